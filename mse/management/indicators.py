"""Indicators taken straight from the data. Results are columns, (replicate, 1)."""

from typing import Literal

import numpy as np

from mse.base.types import Floats

Average = Literal["arithmetic", "geometric"]


def without_zeros(index: Floats) -> Floats:
    """An index of 0 counts as missing, as it does in fits."""
    return np.where(index > 0, index, np.nan)


def latest(series: Floats, n: int) -> tuple[Floats, Floats]:
    """The last n values that are not missing, oldest first and padded with NaN in front, and their positions."""
    years = series.shape[1]
    if years >= n and not np.isnan(tail := series[:, years - n :]).any():
        return tail, np.broadcast_to(np.arange(years - n, years, dtype=float), tail.shape)
    padded = np.pad(series, ((0, 0), (n, 0)), constant_values=np.nan)
    order = np.argsort(~np.isnan(padded), axis=1, kind="stable")[:, -n:]
    return np.take_along_axis(padded, order, axis=1), (order - n).astype(float)


def mean(values: Floats, average: Average = "arithmetic") -> Floats:
    """Over each row's values that are not missing; NaN if there are none."""
    values = np.log(values) if average == "geometric" else values
    columns = np.ascontiguousarray(values.T)[..., None]
    known, total = ~np.isnan(columns), np.zeros((len(values), 1))
    for column in columns if known.all() else np.where(known, columns, 0.0):
        total += column
    count = known.sum(axis=0)
    return np.exp(total / count) if average == "geometric" else total / count


def log_slope(series: Floats, n: int) -> Floats:
    """The least-squares slope, per year, of the logs of the last n values."""
    values, years = latest(series, n)
    logs = np.log(values)
    years = np.where(np.isnan(logs), np.nan, years)
    years = years - mean(years)
    return mean(years * logs) / mean(years**2)


def composition_mean(counts: Floats, bins: Floats) -> Floats:
    """Mean age or length by year, from samples (replicate, year, sex, bin)."""
    pooled = np.nansum(counts, axis=2)
    return (pooled * bins).sum(axis=2) / pooled.sum(axis=2)


def length_at_first_capture(counts: Floats, bins: Floats, years: int) -> Floats:
    """The first bin with at least half the fish of the fullest, in the last so many samples together."""
    by_bin = np.nansum(counts, axis=2)
    is_sampled = by_bin.sum(axis=2) > 0
    is_recent = is_sampled[:, ::-1].cumsum(axis=1)[:, ::-1] <= years
    pooled = (by_bin * is_recent[..., None]).sum(axis=1)
    first = (pooled >= pooled.max(axis=1, keepdims=True) / 2).argmax(axis=1)
    return np.where(is_sampled.any(axis=1), bins[first], np.nan)[:, None]


def mean_length_from(counts: Floats, bins: Floats, shortest: Floats) -> Floats:
    """By year, over the bins from `shortest` (replicate, 1) on."""
    is_counted = bins >= shortest * (1 - 1e-9)
    return composition_mean(counts * is_counted[:, None, None], bins)
