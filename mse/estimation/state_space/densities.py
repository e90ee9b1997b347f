"""The distributions of terms, each as a negative log-likelihood of one prediction."""

from typing import NamedTuple

import numpy as np

from mse.estimation.state_space.formulas import Formula, Formulas
from mse.estimation.state_space.row_kernels import HALF_LOG_2PI, INTERVAL_LOSS


class Density(NamedTuple):
    nll: Formula
    prediction: Formula
    """With `log_sd`, what residuals and the Gauss-Newton matrices are built from."""
    log_sd: Formula


def normal(prediction: Formula, observed: Formula | float, log_sd: Formula) -> Density:
    """For a process, the prediction is its deviation, and 0 is observed."""
    nll = (prediction - observed) ** 2 * ((-2 * log_sd).exp() / 2) + (log_sd + HALF_LOG_2PI)
    return Density(nll, prediction, log_sd)


def censored_normal(prediction: Formula, lower: Formula, upper: Formula, log_sd: Formula) -> Density:
    """-log(Phi((upper - prediction) / sd) - Phi((lower - prediction) / sd)). Equal bounds are an observed value."""
    below = (lower - prediction) * (-log_sd).exp()
    above = (upper - prediction) * (-log_sd).exp()
    is_observed = 1 - (upper - lower).is_positive()
    nll = below.apply(INTERVAL_LOSS, above) + is_observed * normal(prediction, lower, log_sd).nll
    return Density(nll, prediction, log_sd)


def binomial(logit: Formulas, count: Formula, total: Formula, constant: Formula) -> Density:
    """`count` out of `total`. Over the ages in turn, each against all older ones, these make the multinomial."""
    nll = total * np.log(1 + np.exp(logit)) - count * logit + constant
    return Density(nll, logit, 0 * logit)
