"""`mse exceptional`: whether the data observed since a run lie within what it simulated."""
