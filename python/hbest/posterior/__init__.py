"""A record of draws, and the arithmetic on it."""
