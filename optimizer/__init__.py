"""Arrays in, plans out. Pure numpy."""
