"""From a site's facts, history and needs to a checked plan."""
