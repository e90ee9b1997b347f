"""What all estimators share: parameters, the search, the verdict on a fit, covariance and draws."""
