"""Every quarter-hour, tag, price, plan and publish each site."""
