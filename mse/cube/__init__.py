"""The NetCDF result of a run: its variables, and how it is written and read."""
