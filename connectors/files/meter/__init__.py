"""Quarter-hour meter data, from our plain CSV and from the distributors' exports."""
