"""Fitting from several starting points, and sorting the results into distinct optima."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mse.base.errors import InputError
from mse.chance.streams import Streams
from mse.estimation.interface import Fit, FitStatus, Method
from mse.estimation.methods import build_method
from mse.estimation.settings import FittedSettings
from mse.fitting.parameters import matching
from mse.observation.data import Data, System

SAME_OBJECTIVE = 0.005
SAME_SSB = 0.01
"""Two fits are at one optimum if their objectives, and their SSB in every year, differ by less than these."""
JITTER_SD = 0.3


@dataclass(frozen=True, eq=False)
class Starts:
    """A fit from each starting point: the scenario's own, then the restarts, then the jitters."""

    fits: tuple[Fit, ...]

    @cached_property
    def best(self) -> Fit:
        return best_of(self.fits)

    @cached_property
    def optima(self) -> list[list[int]]:
        """For each distinct optimum, the best first, the positions of the fits that reached it."""
        groups: list[list[int]] = []
        for i in sorted(range(len(self.fits)), key=lambda i: _rank(self.fits[i])):
            if converged(self.fits[i]):
                same = next((group for group in groups if _same(self.fits[group[0]], self.fits[i])), None)
                groups.append([i]) if same is None else same.append(i)
        return groups


def best_fit(system: System, settings: FittedSettings) -> Fit:
    """The best fit to the system's real data from all the starting points that the settings ask for."""
    return fit_from_starts(build_method(system, settings), system.observed, settings).best


def fit_from_starts(method: Method, data: Data, settings: FittedSettings, part_of_data: bool = False) -> Starts:
    """With `part_of_data`, a restart may name parameters that these data leave out."""
    cold = method.starting_values(data) if settings.restarts or settings.jitters else {}
    bounds = given_bounds(settings, cold)
    places = [None if part_of_data else f"restarts[{i + 1}]" for i in range(len(settings.restarts))]
    restarts = [_expanded(start, cold, bounds, place) for start, place in zip(settings.restarts, places, strict=True)]
    fits = [method.fit(data), *(method.fit(data, start) for start in restarts)]
    centre = cold | estimates(best_of(fits))
    fits += [method.fit(data, _jittered(centre, cold, bounds, i)) for i in range(settings.jitters)]
    return Starts(tuple(fits))


def refit(method: Method, data: Data, settings: FittedSettings, start: Mapping[str, float]) -> Fit | None:
    """A fit to part of the data, or None where too little is left.

    It begins at `start` and, if that fails or the scenario has restarts, at the scenario's starts too.
    """
    try:
        fit = method.fit(data, {name: start[name] for name in method.starting_values(data) if name in start})
        if settings.restarts or not converged(fit):
            without_jitters = settings.model_copy(update={"jitters": 0})
            fit = best_of([fit, fit_from_starts(method, data, without_jitters, part_of_data=True).best])
    except InputError:  # the full data made a possible model, so this part lacks something that it needs
        return None
    return fit


def converged(fit: Fit) -> bool:
    return fit.status == FitStatus.CONVERGED


def best_of(fits: Iterable[Fit]) -> Fit:
    """The converged fit with the lowest objective or, if none converged, the one that got furthest."""
    return min(fits, key=_rank)


def estimates(fit: Fit) -> dict[str, float]:
    """The finite estimates by name, as a start for another fit."""
    return {name: float(value) for name, value in zip(fit.names, fit.estimates, strict=True) if np.isfinite(value)}


def given_bounds(settings: FittedSettings, names: Iterable[str]) -> dict[str, tuple[float, float]]:
    """The bounds that the scenario sets on any of these parameters."""
    names, given = list(names), settings.parameters.items()
    return {name: own.bounds for pattern, own in given if own.bounds for name in matching(pattern, names)}


def _rank(fit: Fit) -> tuple[bool, float]:
    return not converged(fit), fit.objective if np.isfinite(fit.objective) else np.inf


def _same(one: Fit, other: Fit) -> bool:
    close = np.allclose(one.series[one.headline], other.series[one.headline], rtol=SAME_SSB, atol=0, equal_nan=True)
    return close and abs(one.objective - other.objective) < SAME_OBJECTIVE


def _expanded(
    start: Mapping[str, float], names: Iterable[str], bounds: Mapping[str, tuple[float, float]], place: str | None
) -> dict[str, float]:
    """A restart by exact names."""
    found = {name: value for pattern, value in start.items() for name in matching(pattern, names, place)}
    for name, value in found.items():
        if name in bounds and not bounds[name][0] <= value <= bounds[name][1]:
            raise InputError(
                f"found the start {value:g} for {name}, expected it within {list(bounds[name])}", place or ""
            )
    return found


def _jittered(
    centre: Mapping[str, float], cold: Mapping[str, float], bounds: Mapping[str, tuple[float, float]], jitter: int
) -> dict[str, float]:
    """Lognormal noise on a parameter that is positive both cold and at the centre, and normal noise on the rest."""
    noise = JITTER_SD * Streams(0, np.array([jitter], dtype=np.int64)).normal("jitter", size=len(cold))[0]
    found = {}
    for (name, first), z in zip(cold.items(), noise, strict=True):
        moved = centre[name] * np.exp(z) if min(first, centre[name]) > 0 else centre[name] + z
        found[name] = float(np.clip(moved, *bounds.get(name, (-np.inf, np.inf))))
    return found
