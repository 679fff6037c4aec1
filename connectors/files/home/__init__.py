"""What a home's own devices export: counters, powers and energies, at any few minutes."""
