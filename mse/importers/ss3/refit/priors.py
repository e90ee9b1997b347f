"""Stock Synthesis's priors as ours, on the scale of our parameter."""

import math
from typing import Any, NamedTuple

from mse.importers.draft import Draft, rounded
from mse.importers.ss3.inputs import parameter as codes
from mse.importers.ss3.inputs.parameter import Parameter
from mse.importers.ss3.inputs.words import lacking


class Scale(NamedTuple):
    """Our value is `plus` + `times` x, or with a `rate`, `times` exp(`rate` x)."""

    times: float = 1.0
    plus: float = 0.0
    rate: float = 0.0
    least: float = -math.inf
    """A lower bound below this is raised to it."""

    def of(self, x: float) -> float:
        return self.times * math.exp(min(max(self.rate * x, -90), 90)) if self.rate else self.plus + self.times * x

    def bounds(self, parameter: Parameter) -> list[float]:
        low, high = sorted((self.of(parameter.low), self.of(parameter.high)))
        return [max(low, self.least), high]


PLAIN, POSITIVE, FROM_LOG = Scale(), Scale(least=0.0), Scale(rate=1.0)


def prior(parameter: Parameter, scale: Scale, weight: float, draft: Draft) -> dict[str, Any] | None:
    """`weight` is the lambda of all priors."""
    kind, mean, sd = parameter.prior_type, parameter.prior_mean, parameter.prior_sd
    if kind <= codes.NO_PRIOR or not weight:
        return None
    if not sd > 0:
        raise parameter.line.error(f"found {sd:g}, expected the prior's sd of {parameter.what}: a number above 0")
    if kind in (codes.SYMMETRIC_BETA, codes.BETA):
        return _beta(parameter, scale, weight, draft)
    if kind == codes.NORMAL:
        return _normal(mean, sd / math.sqrt(weight), scale)
    if kind == codes.GAMMA and mean > sd:
        shape = (mean / sd) ** 2
        mean, sd = math.log(mean * (1 - 1 / shape)), 1 / math.sqrt(shape - 1)
        draft.note(f"The gamma prior of {parameter.what} is a lognormal with the same mode and curvature there.")
    elif kind == codes.UNBIASED_LOGNORMAL:
        mean -= sd**2 / 2
    elif kind != codes.LOGNORMAL:
        raise lacking(parameter.line, f"prior type {kind} with these values for {parameter.what}")
    if scale.rate or scale.plus or scale.times < 0:
        raise lacking(parameter.line, f"prior type {kind} for {parameter.what}")
    return _normal(mean, sd / math.sqrt(weight), Scale(scale.times, rate=1.0))


def _normal(mean: float, sd: float, scale: Scale) -> dict[str, Any]:
    if scale.rate:
        return {"distribution": "lognormal", "median": rounded(scale.of(mean), 7), "sd": rounded(sd * scale.rate, 7)}
    return {"distribution": "normal", "mean": scale.of(mean), "sd": rounded(sd * abs(scale.times), 7)}


def _beta(parameter: Parameter, scale: Scale, weight: float, draft: Draft) -> dict[str, Any]:
    """Its density is (x - low)^below (high - x)^above."""
    low, high, mean, sd = parameter.low, parameter.high, parameter.prior_mean, parameter.prior_sd
    below = above = sd
    if parameter.prior_type == codes.BETA:
        size, share = (mean - low) * (high - mean) / sd**2 - 1, (mean - low) / (high - low)
        below, above = size * share - 1, size * (1 - share) - 1
    below, above = weight * below, weight * above
    is_on_our_bounds = not scale.rate and scale.of(low) >= scale.least
    if min(below, above) <= (-1 if is_on_our_bounds else 0):
        raise lacking(parameter.line, f"a beta prior of this shape for {parameter.what}")
    if is_on_our_bounds:
        share = (below + 1) / (below + above + 2)
        spread = (high - low) * math.sqrt(share * (1 - share) / (below + above + 3))
        return _normal(low + share * (high - low), spread, scale) | {"distribution": "beta"}
    draft.note(f"The beta prior of {parameter.what} is a normal with the same mode and curvature there.")
    share = below / (below + above)
    return _normal(low + share * (high - low), (high - low) * math.sqrt(share * (1 - share) / (below + above)), scale)
