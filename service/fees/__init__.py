"""Tag each site and day with its trade fee."""
