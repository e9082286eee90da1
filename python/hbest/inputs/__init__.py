"""What a caller gives, checked once: recordings, the design, bands and priors."""
