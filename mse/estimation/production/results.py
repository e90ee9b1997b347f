"""What the production model's two fitters hand back."""

from typing import NamedTuple

import numpy as np

from mse.base.types import Bools, Floats, Ints
from mse.fitting.convergence import FitStatus, Outcome

CAPACITY, R, SHAPE, DEPLETION, PROCESS_SD = range(5)
"""The positions of the stock's parameters."""


class Details(NamedTuple):
    """One fit with its errors. Arrays by parameter are on the search scale, and those of indices are (index, year)."""

    status: FitStatus
    outcome: Outcome
    x: Floats
    on_bound: Bools
    root: Floats
    """Of the covariance of x."""
    nll: dict[str, float]
    biomass: Floats
    biomass_se: Floats
    predicted: Floats
    residuals: Floats
    sd: Floats | None = None
    """Of the indices, where the residuals do not show it."""
    deviations: Floats | None = None
    """Of log biomass from what the year before leads one to expect."""


class Refits(NamedTuple):
    """The latest fit of each replicate of a block."""

    status: Ints
    x: Floats
    """(replicate, parameter), on the search scale."""
    biomass: Floats
    """(replicate, year), to the start of the year after the data."""

    @classmethod
    def none(cls, replicates: int, parameters: int, years: int) -> "Refits":
        status = np.full(replicates, FitStatus.TOO_LITTLE_DATA, dtype=np.int64)
        return cls(status, np.full((replicates, parameters), np.nan), np.full((replicates, years + 1), np.nan))
