"""Figures of a run or a fit. None uses pyplot, so none opens a window or changes the user's settings."""
