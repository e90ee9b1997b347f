"""Restarts, retrospective peels, fits without a survey and profiles, by the names of `variables.DIAGNOSTICS`."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from mse.assessment.profiles import Profile
from mse.assessment.restarts import Starts
from mse.assessment.retrospective import mohn_rho
from mse.base.types import Floats
from mse.estimation.interface import Fit, FitStatus


class Refits(NamedTuple):
    """What was asked for beyond the fit itself. None is a fit for which too little was left."""

    peeled: Sequence[Fit | None] = ()
    left_out: Mapping[str, Fit | None] = {}
    """By the survey that is left out."""
    profiles: Sequence[Profile] = ()


def start_arrays(starts: Starts, years: int) -> dict[str, np.ndarray]:
    reached = {i: optimum for optimum, group in enumerate(starts.optima) for i in group}
    optima = [starts.fits[group[0]] for group in starts.optima]
    found = {
        "start_objective": np.array([fit.objective for fit in starts.fits]),
        "start_status": np.array([fit.status for fit in starts.fits]),
        "start_optimum": np.array([reached.get(i, -1) for i in range(len(starts.fits))]),
    }
    if optima:
        found["optimum_objective"] = np.array([fit.objective for fit in optima])
        found["optimum_starts"] = np.array([len(group) for group in starts.optima])
        names = [name for name in (starts.best.headline, "f") if name in starts.best.series]
        found |= {f"optimum_{name}": _stacked(optima, name, years) for name in names}
    return found


def retro_arrays(full: Fit, peeled: Sequence[Fit | None], quantities: Sequence[str]) -> dict[str, np.ndarray]:
    rho = np.array([mohn_rho(full, peeled, name) for name in quantities])
    return {"mohn_rho": rho, **refit_arrays("retro", full, peeled, quantities)}


def refit_arrays(
    prefix: str, full: Fit, fits: Sequence[Fit | None], quantities: Sequence[str]
) -> dict[str, np.ndarray]:
    return {
        f"{prefix}_status": np.array([FitStatus.TOO_LITTLE_DATA if fit is None else fit.status for fit in fits]),
        **{f"{prefix}_{name}": _stacked(fits, name, len(full.series[name])) for name in quantities},
    }


def profile_arrays(profiles: Sequence[Profile], components: Sequence[str], years: int) -> dict[str, np.ndarray]:
    shape = (len(profiles), max(len(profile.values) for profile in profiles))
    value, objective, status = np.full(shape, np.nan), np.full(shape, np.nan), np.full(shape, FitStatus.NOT_FITTED)
    headline = profiles[0].fits[0].headline
    nll, series = np.full((*shape, len(components)), np.nan), np.full((*shape, years), np.nan)
    for i, (_, values, fits) in enumerate(profiles):
        steps = i, slice(len(values))
        value[steps], series[steps] = values, _stacked(fits, headline, years)
        objective[steps], status[steps] = [fit.objective for fit in fits], [fit.status for fit in fits]
        nll[steps] = [[fit.nll.get(name, 0.0) for name in components] for fit in fits]
    parts = {"value": value, "objective": objective, "status": status, "nll": nll, headline: series}
    return {f"profile_{name}": values for name, values in parts.items()}


def _stacked(fits: Sequence[Fit | None], quantity: str, years: int) -> Floats:
    """(fit, year), with NaN past the end of a shorter fit."""
    found = np.full((len(fits), years), np.nan)
    for row, fit in zip(found, fits, strict=True):
        if fit is not None and quantity in fit.series:
            row[: len(fit.series[quantity])] = fit.series[quantity]
    return found
