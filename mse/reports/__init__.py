"""Plots and HTML reports, of a run or a fit."""
