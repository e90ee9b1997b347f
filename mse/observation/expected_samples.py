"""What a sample of a gear's fish would show in a year, were there no sampling error."""

from collections.abc import Callable
from functools import partial

import numpy as np

from mse.base.types import Floats
from mse.observation.data import LEAST_LENGTH_CV, AgesAtLength, Amounts, Binned, Composition, Fish, Series, with_unsexed
from mse.observation.expected import Scene
from mse.observation.selection import selected, visits
from mse.population.quantity import Quantity
from mse.population.schedule import Averager

Summary = Callable[..., Floats]
"""Of an `Averager`, the fish that are met and some quantities to count each by: (replicate, area, ..., sex, bin)."""


def composition(scene: Scene, series: Composition, reported: Floats | None = None) -> Floats:
    """Numbers (replicate, sex or 1, bin). Ages at length have an axis of ranges of length after the first."""
    gear = scene.model.gear(series.source)
    if isinstance(series, AgesAtLength):
        numbers = _summed(scene, series, reported, partial(_within, series.shares))
    elif series.kind == "lengths":
        numbers = _summed(scene, series, reported, _by_length)
    elif series.time is not None or series.fish not in (None, "discards"):
        numbers = _summed(scene, series, reported, _by_age)
    elif series.fish == "discards":
        numbers = scene.discarded(scene.model.fleet_names.index(gear.name))
    else:
        numbers = scene.usual_ages(gear, reported)
    return with_unsexed(_as_read(series, numbers), series.unsexed_bins, 0.0)


def length_at_age(scene: Scene, series: Binned, reported: Floats | None = None) -> tuple[Floats, Floats]:
    """The mean and the variance of length (replicate, sex or 1, bin of read age). NaN where there are no fish."""
    powers = scene.model.axes.length_midpoints ** np.arange(3)[:, None]
    fish, lengths, squares = _as_read(series, _summed(scene, series, reported, partial(_within, powers))).swapaxes(0, 1)
    mean = _ratio(lengths, fish)
    return mean, _ratio(squares, fish) - mean**2 * (1 - LEAST_LENGTH_CV**2)


def ratio(scene: Scene, series: Amounts, reported: Floats | None = None) -> Floats:
    """(replicate,): a mean weight, a mean length or the fraction that is discarded. NaN where there are no fish."""

    def total(summary: Summary, fish: Fish | None = None, weighed: bool = False) -> Floats:
        by_age = _of_sex(series, _summed(scene, series, reported, summary, fish, weighed))
        return by_age.reshape(len(by_age), -1).sum(axis=1)

    if series.kind == "discard_fraction":
        weighed = not series.in_numbers
        return _ratio(total(_by_age, "discards", weighed), total(_by_age, "all_catch", weighed))
    if (length := series.length) is None:
        return _ratio(total(_by_age, weighed=True), total(_by_age))
    return _ratio(total(lambda *given: _by_age(*given, length)), total(_by_age))


def _ratio(part: Floats, whole: Floats) -> Floats:
    return part / np.where(whole > 0, whole, np.nan)


def _summed(
    scene: Scene,
    series: Series,
    reported: Floats | None,
    summary: Summary,
    fish: Fish | None = None,
    weighed: bool = False,
) -> Floats:
    """A summary of a series' fish, or of other `fish` of its fleet, over all areas and seasons."""
    by_season = []
    for visit in visits(scene.model, series):
        season = scene.in_season(visit.season) if scene.model.has_seasons else scene
        mean = Averager(season.model, season.t, season.length, visit.gear)
        met = season.met(visit, 1.0 if reported is None else reported)
        seen = partial(summary, mean, met, visit.gear.selectivity)
        by_season.append(selected(visit.gear, fish or series.fish, seen, weighed).sum(axis=1))
    return sum(by_season[1:], by_season[0])


def _by_age(mean: Averager, met: Floats, *factors: Quantity) -> Floats:
    return met * mean.mean(*factors)


def _by_length(mean: Averager, met: Floats, *factors: Quantity) -> Floats:
    by_age, by_bin = mean.split(*factors)
    numbers = ((met * by_age)[..., None, :] @ mean.key)[..., 0, :]
    return numbers if by_bin is None else numbers * by_bin


def _within(shares: Floats, mean: Averager, met: Floats, *factors: Quantity) -> Floats:
    """(replicate, area, row, sex, age), where each row of `shares` says how much each length bin counts."""
    by_age, by_bin = mean.split(*factors)
    counted = shares.T if by_bin is None else by_bin[..., None] * shares.T
    return np.moveaxis((met * by_age)[..., None] * (mean.key @ counted), -1, 2)


def _of_sex(series: Series, numbers: Floats) -> Floats:
    return numbers if series.sex is None else numbers[..., series.sex : series.sex + 1, :]


def _as_read(series: Binned, numbers: Floats) -> Floats:
    """From (..., sex, model's bin) to the series' sexes and bins."""
    numbers = _of_sex(series, numbers)
    if not series.by_sex and numbers.shape[-2] > 1:
        numbers = numbers.sum(axis=-2, keepdims=True)
    if series.reading is None:
        return numbers
    return (np.ascontiguousarray(numbers)[..., None, :] @ series.reading)[..., 0, :]
