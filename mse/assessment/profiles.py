"""Likelihood profiles: the best fit at each of several fixed values of one parameter."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from mse.assessment.restarts import best_of, converged, estimates, given_bounds
from mse.base.errors import InputError, unknown
from mse.base.types import Floats
from mse.estimation.interface import Fit, Method
from mse.estimation.settings import FittedSettings
from mse.observation.data import Data

Requests = str | Sequence[str] | Mapping[str, Sequence[float] | Floats | None]
STEPS = 9
MOST_STEPS = 1000
_FORMS = "NAME, NAME=LOW:HIGH, NAME=LOW:HIGH:STEPS or NAME=A,B,C"


class Profile(NamedTuple):
    name: str
    values: Floats
    fits: list[Fit]


def read_requests(requests: Requests | None) -> dict[str, Floats | None]:
    """The rising values of each parameter, or None where they are to be placed around its estimate."""
    if not isinstance(requests, Mapping):
        pairs = [_parsed(request) for request in ([requests] if isinstance(requests, str) else requests or ())]
        names = [name for name, _ in pairs]
        for name in (name for name in names if names.count(name) > 1):
            raise InputError(f"found {name} twice, expected each parameter once", "profile")
        requests = dict(pairs)
    return {name: None if values is None else _checked(name, values) for name, values in requests.items()}


def _parsed(request: str) -> tuple[str, Floats | None]:
    name, equals, text = (part.strip() for part in request.partition("="))
    if name and not equals:
        return name, None
    try:
        numbers = np.array([float(part) for part in text.split(":" if ":" in text else ",")])
    except ValueError:
        numbers = np.zeros(0)
    steps = numbers[2] if numbers.size == 3 else STEPS
    if name and numbers.size and ":" not in text:
        return name, numbers
    if name and numbers.size in (2, 3) and np.isfinite(numbers).all() and steps in range(2, MOST_STEPS + 1):
        return name, np.linspace(numbers[0], numbers[1], int(steps))
    raise InputError(f"found {request!r}, expected {_FORMS}, with 2 to {MOST_STEPS} steps", "profile")


def _checked(name: str, values: Sequence[float] | Floats) -> Floats:
    try:
        found = np.unique(np.asarray(values, dtype=float))
    except (TypeError, ValueError):
        found = np.zeros(0)
    if not (0 < found.size <= MOST_STEPS and np.isfinite(found).all()):
        raise InputError(f"found {values!r:.80} for {name}, expected 1 to {MOST_STEPS} finite numbers", "profile")
    return found


def profile_of(
    method: Method, data: Data, settings: FittedSettings, best: Fit, name: str, values: Floats | None
) -> Profile:
    """Each point is the better of two fits, started from the best fit and from the point before; if need be, cold."""
    values = _around_estimate(best, settings, name) if values is None else values
    fits: list[Fit] = []
    for value in values:
        fixed = {name: float(value)}
        starts = [estimates(fit) for fit in (best, *fits[-1:]) if converged(fit)]
        tried = [method.fit(data, {k: v for k, v in start.items() if k != name}, fixed) for start in starts]
        fits.append(best_of(tried if any(map(converged, tried)) else [*tried, method.fit(data, None, fixed)]))
    return Profile(name, values, fits)


def _around_estimate(best: Fit, settings: FittedSettings, name: str) -> Floats:
    """Three standard errors each way: on the log scale, and at most a factor of 3, for a positive parameter."""
    ask = f"give its values, as in {name}=LOW:HIGH"
    if name not in best.names:
        known = dict.fromkeys(own.partition("[")[0] + ("[...]" if "[" in own else "") for own in best.names)
        raise InputError(f"{unknown('estimated parameter', name, known)}. If it is fixed, {ask}", "profile")
    i = best.names.index(name)
    centre, se, steps = best.estimates[i], np.sqrt(best.covariance[i, i]), np.linspace(-1, 1, STEPS)
    if not se > 0:
        raise InputError(f"{name} has no standard error to set the range; {ask}", "profile")
    if centre > 0 and "deviations" not in name:
        values = centre * np.exp(steps * min(3 * se / centre, np.log(3)))
    else:
        values = centre + steps * 3 * se
    lowest, highest = given_bounds(settings, [name]).get(name, (0.2001, 1.0) if "steepness" in name else (None, None))
    return np.unique(values if lowest is None else np.clip(values, lowest, highest))
