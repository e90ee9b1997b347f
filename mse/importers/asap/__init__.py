"""ASAP3's input and results. Start at `asap`."""
