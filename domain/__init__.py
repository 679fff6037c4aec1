"""Days, prices, sites, tariffs and the fee rule. Pure: no I/O and no clock."""
