"""Lowestoft files, with SAM's configuration and results. Start at `lowestoft`."""
