"""The cube, metrics, decision tables, plots and reports."""
