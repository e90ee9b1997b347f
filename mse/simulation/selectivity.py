"""Selectivity that wanders: the walk of F at age, and the drift of any selectivity in the future."""

import numpy as np

from mse.base.types import Floats
from mse.chance.streams import Streams
from mse.population.model import Model
from mse.population.parts import Fleet
from mse.population.quantity import AGE, YEAR
from mse.population.schedule import Averager
from mse.scenario.build_future import Future


def walk(model: Model, fleet: Fleet, streams: Streams, years: slice) -> Floats:
    """Factors on a fleet's selectivity, as each group of ages takes its `f_walk` steps in these years.

    Something else sets the level of F, so the selectivity keeps its largest value.
    """
    given = fleet.f_walk
    assert given is not None
    firsts = given.correlation.ages
    sd = model.evaluate(given.sd)[:, :1, 0, 0]
    normals = streams.normal(f"fleets.{fleet.name}.f_walk", model.axes.years, len(firsts))
    steps = np.zeros(normals.shape)
    steps[:, years] = (sd[..., firsts % sd.shape[-1]] * given.correlation.correlate(model.values, normals))[:, years]
    by_age = np.exp(steps.cumsum(axis=1))[:, :, None, None, np.maximum(given.groups, 0)]
    return _keeping_largest(model.evaluate(fleet.selectivity) * fleet.selected_ages, by_age)


def drift(model: Model, fleet: Fleet, future: Future, streams: Streams) -> Floats:
    """Factors on a fleet's selectivity, by age or by length bin."""
    axes, section = model.axes, future.section.selectivity_drift
    assert section is not None
    by_age, by_bin = Averager(model, axes.n_history - 1, None, fleet).split(fleet.selectivity)
    selectivity, labels = (by_age, axes.ages) if by_bin is None else (by_bin, axes.length_midpoints)
    steps = streams.normal(f"fleets.{fleet.name}.selectivity", axes.years, len(labels))
    if section.plus_group is not None:
        steps = steps[..., np.minimum(np.arange(len(labels)), np.searchsorted(labels, section.plus_group))]
    steps[:, : axes.n_history] = 0.0
    factors = np.exp(model.evaluate(future.quantities["selectivity_drift.sd"]) * steps.cumsum(axis=1)[:, :, None, None])
    return _keeping_largest(selectivity[:, None], factors)


def _keeping_largest(selectivity: Floats, factors: Floats) -> Floats:
    cells = (YEAR + 1, YEAR + 2, AGE)
    changed = (selectivity * factors).max(axis=cells, keepdims=True)
    largest = selectivity.max(axis=cells, keepdims=True)
    return factors * np.divide(largest, changed, where=changed > 0, out=np.ones(changed.shape))
