"""Refits without the latest years of data, and Mohn's (1999) rho."""

from collections.abc import Sequence

import numpy as np

from mse.assessment.restarts import converged, estimates, refit
from mse.base.errors import InputError
from mse.base.types import Bools
from mse.estimation.interface import Fit, Method
from mse.estimation.settings import FittedSettings
from mse.observation.data import Data, Kind

QUANTITIES = ("ssb", "recruits", "f")
_FEWEST_YEARS = 3
LONGEST_DELAY = 3
"""A series that is overdue by more years than this has stopped."""


def check_peels(peels: int, data: Data) -> None:
    most = max(len(data.years) - _FEWEST_YEARS, 0)
    if isinstance(peels, bool) or not isinstance(peels, int | np.integer) or not 0 <= peels <= most:
        raise InputError(f"found {peels!r}, expected 0 to {most} peels for {len(data.years)} years of data", "retro")


def peeled_data(data: Data, peel: int) -> Data:
    """The data as they stood `peel` years earlier, with each series as late as it is in the full data."""
    shorter = data.until(int(data.years[-1 - peel]))
    entries = []
    for kind, source, values in shorter.entries():
        kept = max(len(shorter.years) - _delay(_years_observed(data, kind, source)), 0)
        values = values.copy()
        values[:, kept:] = np.nan
        entries.append((kind, source, values))
    return Data.collect(shorter.years, iter(entries))


def _years_observed(data: Data, kind: Kind, source: str) -> Bools:
    """A catch and the bounds on it count as one series."""
    kinds = ("catch", "catch_bounds") if kind in ("catch", "catch_bounds") else (kind,)
    found = [getattr(data, own)[source][0] for own in kinds if source in getattr(data, own)]
    by_year = np.hstack([values.reshape(len(values), -1) for values in found])
    return np.asarray(~np.isnan(by_year).all(axis=1))


def _delay(observed: Bools) -> int:
    """How many years late a series arrives. One that has stopped is not late, nor one whose next value is not due."""
    years = np.flatnonzero(observed)
    if years.size < 2:
        return 0
    next_due = years[-1] + np.median(np.diff(years))
    overdue = max(len(observed) - int(next_due), 0)
    return overdue if overdue <= LONGEST_DELAY else 0


def peeled_fits(method: Method, data: Data, settings: FittedSettings, full: Fit, peels: int) -> list[Fit | None]:
    """Fits without the last 1, 2, ... years, or None where too little is left. Each starts from the one before."""
    fits: list[Fit | None] = []
    latest = estimates(full)
    for peel in range(1, peels + 1):
        fit = refit(method, peeled_data(data, peel), settings, latest)
        fits.append(fit)
        if fit is not None and converged(fit):
            latest = estimates(fit)
    return fits


def mohn_rho(full: Fit, peeled: Sequence[Fit | None], quantity: str) -> float:
    """The mean over converged peels of (peel - full) / full in each peel's last year.

    A year in which the full fit's value is zero or missing, such as F in a closure, is left out.
    """
    ends = [fit.series[quantity] for fit in peeled if fit is not None and converged(fit)]
    pairs = [(series[-1], full.series[quantity][len(series) - 1]) for series in ends]
    errors = [peel / whole - 1 for peel, whole in pairs if whole > 0 and np.isfinite(peel)]
    return float(np.mean(errors)) if errors else np.nan
