"""A surplus-production model, fitted to catch and indices of biomass."""
