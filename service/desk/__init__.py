"""What the trading desk sees of the fleet, and how it steers it."""
