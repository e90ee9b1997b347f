"""Priors for an objective that is written in Python. A taped model has them as terms: see `Recording.add_prior`."""

import math

import numpy as np

from mse.base.beta import beta_shapes
from mse.base.types import Floats
from mse.fitting.parameters import Parameter, ParameterTable


class Priors:
    """Those of the estimated parameters."""

    def __init__(self, table: ParameterTable) -> None:
        self._table = table
        self.parameters = [parameter for parameter in table.parameters if parameter.prior and parameter.estimated]

    def penalty(self, x: Floats) -> tuple[float, Floats, Floats]:
        """The penalty without constants; and on the search scale its gradient and a positive guess at its curvature."""
        total = 0.0
        gradient, curvature = np.zeros((2, x.size))
        for parameter in self.parameters:
            i, unit = parameter.position, parameter.range.unit
            value = math.exp(min(x[i], 700.0)) if unit is None else x[i] * unit
            penalty, slope, bend = _penalty(parameter, value)
            total += penalty
            gradient[i] = slope * (unit or value)
            curvature[i] = bend * (unit or value) ** 2
        return total, gradient, curvature


def _penalty(parameter: Parameter, value: float) -> tuple[float, float, float]:
    prior = parameter.prior
    assert prior is not None
    if prior.distribution == "beta":
        lower, upper = parameter.range[:2]
        a, b = beta_shapes(prior.centre, prior.sd, lower, upper)
        width = upper - lower
        above = max(value - lower, 1e-12 * width)
        below = max(upper - value, 1e-12 * width)
        penalty = (1 - a) * math.log(above / width) + (1 - b) * math.log(below / width)
        return penalty, (1 - a) / above - (1 - b) / below, prior.sd**-2
    is_logged = prior.distribution == "lognormal"
    z = (np.log(value / prior.centre) if is_logged else value - prior.centre) / prior.sd
    slope = 1 / (np.float64(value) * prior.sd if is_logged else prior.sd)
    return z * z / 2, z * slope, slope * slope
