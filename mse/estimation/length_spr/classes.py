"""A cohort's life as classes of sex, age and step within the year, with all that does not depend on a parameter."""

from typing import NamedTuple

import numpy as np

from mse.base.types import Floats
from mse.observation.data import Composition
from mse.population import schedule
from mse.population.growth import gear_length, grown, mean_length
from mse.population.lengths import length_key
from mse.population.model import Model
from mse.population.spatial import recruit_shares


class Exposure(NamedTuple):
    """Some sums of mortality, each of which is M's factor x `natural` + F x `fishing` @ selectivity at length."""

    natural: Floats
    fishing: Floats
    """(sum, length bin)."""


class Classes(NamedTuple):
    adult_m: float
    """The M of the oldest females, by which F is measured."""
    longest: float
    """The largest mean length."""
    within: Exposure
    """Of each class."""
    before: Exposure
    """From recruitment to the start of each class."""
    sampled: Floats
    """(length bin, class): its share of the recruits, spread over lengths. 0 for a sex that is not sampled."""
    before_spawning: Exposure
    """Of each sex and age."""
    spawning: Floats
    """Likewise: its share of the recruits, times a fish's spawning output."""
    oldest: Exposure
    """Of each sex, over a year in the plus group."""
    is_oldest: Floats
    """(class, sex)."""
    is_oldest_age: Floats
    """(sex and age, sex)."""


def classes_of(model: Model, series: Composition, t: int, steps: int) -> Classes:
    """With the biology of year t, in the first of the fleet's areas."""
    gear, (_, sexes, ages) = model.gear(series.source), model.axes.shape
    area, life = int(np.argmax(gear.areas)), schedule.life(model, t)

    def own(field: Floats) -> Floats:
        return np.broadcast_to(field[0], (*model.axes.shape, *field.shape[4:]))[area]

    start = mean_length(model, t)
    if steps == 1:
        lengths = [(gear_length(model, gear, t, start), gear.time)]
    else:
        assert start is not None
        lengths = [(grown(model, t, start, time), time) for time in (np.arange(steps) + 0.5) / steps]
    key = np.stack([own(length_key(model, t, length, time=time)) for length, time in lengths], axis=2)  # type: ignore[arg-type]
    bins, m = key.shape[-1], own(life.m)

    def sums(natural: Floats, fishing: Floats) -> Exposure:
        return Exposure(natural.ravel(), fishing.reshape(-1, bins))

    step_m, step_f = np.repeat(m, steps, axis=1) / steps, key.reshape(sexes, -1, bins) / steps
    year_f = key.mean(axis=2)
    to_spawning = _earlier(m) + own(life.m_before) * m, _earlier(year_f) + own(life.f_before)[..., None] * year_f
    recruits = np.broadcast_to(recruit_shares(model, t)[0], model.axes.shape[:2]).sum(axis=0)
    is_sampled = np.ones(sexes) if series.sex is None else np.eye(sexes)[series.sex]
    is_oldest_age = np.repeat(np.eye(sexes), ages, axis=0) * np.tile(np.eye(ages)[-1], sexes)[:, None]
    return Classes(
        adult_m=float(m[0, -1]),
        longest=float(own(lengths[-1][0]).max()),  # type: ignore[arg-type]
        within=sums(step_m, step_f),
        before=sums(_earlier(step_m), _earlier(step_f)),
        sampled=np.ascontiguousarray(((recruits * is_sampled)[:, None, None] * step_f).reshape(-1, bins).T),
        before_spawning=sums(*to_spawning),
        spawning=(recruits[:, None] * own(life.spawners)).ravel(),
        oldest=sums(m[:, -1], year_f[:, -1]),
        is_oldest=np.repeat(is_oldest_age, steps, axis=0),
        is_oldest_age=is_oldest_age,
    )


def _earlier(by_class: Floats) -> Floats:
    """(sex, class, ...): the sum over the classes before each."""
    return np.cumsum(by_class, axis=1) - by_class
