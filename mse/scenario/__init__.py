"""The validated description of an experiment, and the files it is read from."""
