"""Reference points by long simulation: an MSE whose procedures each fish at one F."""
