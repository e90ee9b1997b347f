"""The package version, and the version of the scenario, cube and fit formats."""

__version__ = "0.1.0"
FORMAT_VERSION = 1
