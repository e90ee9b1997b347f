"""The state-space estimator: numbers at age and F as random effects, integrated by the Laplace approximation."""
