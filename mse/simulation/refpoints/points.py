"""Reference points from curves over F, and the values of F that would make them sharper.

A curve is (sample, F). Its first sample is the estimate, and the others are resamples of the replicates. Each point is
found again in every resample, and their spread is its Monte Carlo error.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.interpolate import PchipInterpolator

from mse.base.types import Floats

RANGE = 0.95
"""The share of the largest yield that bounds the range of FMSY."""
LOW_RISK, EVEN_RISK = 0.05, 0.5
_FINEST = 0.004
"""Of F: the narrowest gap between two simulated values."""
_GAP_IN_ERRORS = 12
_STEPS_IN_GAP = 16
_STEP_UP = 1.4


class Curve(NamedTuple):
    f: Floats
    """Rising, from 0."""
    values: Floats
    """(sample, F)."""

    def filled_in(self) -> "Curve":
        """At many more values of F, by cubics that never overshoot the simulated values."""
        f = np.append(np.linspace(self.f[:-1], self.f[1:], _STEPS_IN_GAP, endpoint=False).T, self.f[-1])
        with np.errstate(all="ignore"):  # a collapsed stock's slopes are next to nothing
            return Curve(f, PchipInterpolator(self.f, self.values, axis=1)(f))

    def at(self, f: Floats) -> Floats:
        """At each sample's own F."""
        grid, values = self.filled_in()
        return np.array([np.interp(x, grid, row) for x, row in zip(f, values, strict=True)])


def error(samples: Floats) -> float:
    """NaN for a value that was not found, or that has no resamples."""
    found = samples[1:][np.isfinite(samples[1:])]
    return float((found - samples[0]).std(ddof=1)) if len(found) > 1 and np.isfinite(samples[0]) else np.nan


def peak(curve: Curve) -> tuple[Floats, Floats]:
    """F and yield at the top of the parabola through the highest point and its neighbours. NaN if that is an end."""
    best = curve.values.argmax(axis=1)
    around = np.clip(best, 1, len(curve.f) - 2)[:, None] + [-1, 0, 1]
    (a, b, c), (at_a, at_b, at_c) = curve.f[around].T, np.take_along_axis(curve.values, around, axis=1).T
    rise, fall = (at_b - at_a) / (b - a), (at_c - at_b) / (c - b)
    with np.errstate(invalid="ignore", divide="ignore"):
        bend = np.where(best == around[:, 1], (fall - rise) / (c - a), np.nan)
        f = (a + b) / 2 - rise / (2 * bend)
        return f, at_a + (f - a) * (rise + bend * (f - b))


def first_crossing(curve: Curve, level: Floats | float, start: Floats | float = 0.0) -> Floats:
    """The lowest F beyond `start` at which the curve rises past the level."""
    curve = curve.filled_in()
    excess = curve.values - np.reshape(level, (-1, 1))
    passes = (excess[:, :-1] <= 0) & (excess[:, 1:] > 0) & (curve.f[1:] > np.reshape(start, (-1, 1)))
    rows, i = np.arange(len(excess)), passes.argmax(axis=1)
    with np.errstate(invalid="ignore", divide="ignore"):
        share = excess[rows, i] / (excess[rows, i] - excess[rows, i + 1])
        return np.where(passes.any(axis=1), curve.f[i] + share * np.diff(curve.f)[i], np.nan)


def f_at_risk(risk: Curve, level: float) -> Floats:
    """NaN where the risk is above the level without fishing, or never gets there."""
    return np.where(risk.values[:, 0] > level, np.nan, first_crossing(risk, level))


def at_msy(yields: Curve) -> dict[str, Floats]:
    f_msy, msy = peak(yields)
    lower = first_crossing(yields, RANGE * msy)
    upper = first_crossing(Curve(yields.f, -yields.values), -RANGE * msy, f_msy)
    return {"f_msy": f_msy, "f_msy_lower": lower, "f_msy_upper": upper, "msy": msy}


def wanted_for_yield(yields: Curve) -> Iterator[float]:
    if not yields.values[0].any():
        return
    found = at_msy(yields)
    if np.isnan(found["f_msy_upper"]).any():
        yield _STEP_UP * yields.f[-1]
    if np.isfinite(found["f_msy"][0]):
        best = int(yields.values[0].argmax())
        for gap in (best - 1, best):
            yield from _halving(yields.f, gap, found["f_msy"])
    for name in ("f_msy_lower", "f_msy_upper"):
        yield from _around(yields.f, found[name])


def wanted_for_risk(risk: Curve, level: float) -> Iterator[float]:
    if (risk.values.max(axis=1) <= level).any():
        yield _STEP_UP * risk.f[-1]
    yield from _around(risk.f, f_at_risk(risk, level))


def _around(grid: Floats, point: Floats) -> Iterator[float]:
    if np.isfinite(point[0]):
        yield from _halving(grid, min(int(np.searchsorted(grid, point[0], "right")), len(grid) - 1) - 1, point)


def _halving(grid: Floats, gap: int, point: Floats) -> Iterator[float]:
    """The middle of a gap, unless it is so narrow that filling it in errs by far less than chance does."""
    low, high = grid[gap], grid[gap + 1]
    by_chance = min(_GAP_IN_ERRORS * np.nan_to_num(error(point)), high / 5)
    if high - low > max(by_chance, _FINEST * high, _FINEST * grid[-1] / 100):
        yield (low + high) / 2
