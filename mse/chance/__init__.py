"""Random numbers, keyed by seed, source, replicate and year."""
