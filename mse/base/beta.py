"""The beta distribution, as scenarios state it."""


def beta_shapes(mean: float, sd: float, lower: float, upper: float) -> tuple[float, float]:
    """For one that spans the bounds. Where none has this mean and sd, a shape is not above 0."""
    share = (mean - lower) / (upper - lower)
    size = max((mean - lower) * (upper - mean) / sd**2 - 1, 0.0)
    return size * share, size * (1 - share)
