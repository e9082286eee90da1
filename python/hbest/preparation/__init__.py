"""From recordings to periodograms."""
