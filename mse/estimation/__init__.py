"""From data to stock status: models, likelihoods and optimisers."""
