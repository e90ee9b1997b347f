"""Each observed series beside its simulated twins, as one number a year."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mse.base.errors import InputError
from mse.base.types import Floats, Ints
from mse.metrics.series import labels, ratio
from mse.observation.data import Binned, System
from mse.simulation.exceptional.new_data import Observed, axis_of
from mse.simulation.exceptional.simulated import Simulated

_SAME_SCALE = 0.01


class Pair(NamedTuple):
    name: str
    units: str
    years: Ints
    observed: Floats
    """(year), with NaN where there is none."""
    simulated: Floats
    """(om, replicate, year)."""


def pairs(observed: Observed, simulated: Simulated, years: Ints) -> Iterator[Pair]:
    """Numbers at age give a pair for each age, and samples one for their mean. `years` are the first of the future."""
    series, cube, axis = observed.series, simulated.cube, axis_of(observed.series)
    variable = f"observed_{series.kind}"
    twins = simulated.values(variable, series.source)[:, :, : len(years)]
    real = np.full((len(years), *observed.values.shape[1:]), np.nan)
    real[np.isin(years, observed.years)] = observed.values[np.isin(observed.years, years)]
    units = str(cube[variable].attrs.get("units", ""))
    if axis is None or observed.bins is None:
        yield Pair(series.key, units, years, real, twins)
    elif isinstance(series, Binned):
        bins = np.array(labels(cube, axis), float)
        shared = np.intersect1d(series.bins, observed.bins)
        if len(shared) < 2:
            problem = f"found {axis}s from {observed.bins[0]:g} to {observed.bins[-1]:g}, expected those of the run"
            raise InputError(f"{problem}: {', '.join(f'{edge:g}' for edge in series.bins[:4])}, ...", series.key)
        middles = shared + (np.diff(shared, append=2 * shared[-1] - shared[-2]) / 2 if axis == "length" else 0)
        means = (
            _mean(counts, middles[np.maximum(np.searchsorted(shared, edges, side="right") - 1, 0)])
            for counts, edges in ((real, observed.bins), (np.nansum(twins, axis=3), bins))
        )
        yield Pair(f"{series.key}, mean", str(cube[axis].attrs.get("units", "")), years, *means)
    else:
        ages = labels(cube, "age")
        for age, at_age in zip(observed.bins.astype(int).tolist(), real.T, strict=True):
            own = twins[..., ages.index(age)] if age in ages else np.full(twins.shape[:3], np.nan)
            yield Pair(f"{series.key}, age {age}", units, years, at_age, own)


def _mean(counts: Floats, values: Floats) -> Floats:
    return ratio(np.nansum(counts * values, axis=-1), np.nansum(counts, axis=-1))


def on_scale_of_run(observed: Observed, system: System, notes: list[str]) -> Observed:
    """An index that is standardised anew changes its scale. The years that the run's own real data share restore it."""
    series, before = observed.series, system.observed.of(observed.series)
    if "index" not in series.kind or before is None:
        return observed
    old = before[0, np.isin(system.observed.years, observed.years)]
    new = observed.values[np.isin(observed.years, system.observed.years)]
    if observed.bins is not None:
        ages = system.model.axes.ages
        old, new = old[:, np.isin(ages, observed.bins)], new[:, np.isin(observed.bins, ages)]
    shared = (old > 0) & (new > 0)
    factor = float(np.exp(np.log(old[shared] / new[shared]).mean())) if shared.any() else 1.0
    if abs(factor - 1) < _SAME_SCALE:
        return observed
    notes.append(f"{series.key} is multiplied by {factor:.4g}, which puts its earlier years on the scale of the run's.")
    return observed._replace(values=factor * observed.values)
