"""Fits to real data, their diagnostics and their file."""
