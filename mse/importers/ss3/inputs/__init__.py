"""The input files of Stock Synthesis 3.30, read by position."""
