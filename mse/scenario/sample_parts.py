"""What the readers of all kinds of sample share: which fish they are of, and their own bins."""

from typing import Any, NamedTuple

import numpy as np

from mse.base.errors import InputError
from mse.base.size_limits import check_limit
from mse.base.types import Floats
from mse.observation.data import Kind
from mse.population.parts import Axes, Fleet, Gear
from mse.scenario import series_schema as schema
from mse.scenario.quantities import Reader
from mse.scenario.series_parts import common_fields

SAME_EDGE = 1e-6


class Place(NamedTuple):
    """Of a series of samples."""

    key: str
    source: str
    kind: Kind
    gear: Gear


def sampled_fields(place: Place, section: schema.SampledSection, reader: Reader) -> dict[str, Any]:
    """The fields of a `Series` that say which fish it is of."""
    key, sexes = place.key, reader.axes.sexes
    if section.fish is not None and not isinstance(place.gear, Fleet):
        raise InputError(f"found {section.fish!r}, expected it only for a fleet; a survey keeps all", f"{key}.fish")
    if place.kind == "discard_ages" and section.fish not in (None, "discards"):
        raise InputError(f'found {section.fish!r}, expected "discards"; other fish go under `ages`', f"{key}.fish")
    if section.sex is not None and len(sexes) == 1:
        raise InputError(f"found {section.sex!r}, expected `population.sexes = 2` too", f"{key}.sex")
    sex = None if section.sex is None else sexes.index(section.sex)
    return {"fish": "discards" if place.kind == "discard_ages" else section.fish, "sex": sex, "time": section.time}


def binned_fields(place: Place, section: schema.BinnedSection, error: Floats | None, reader: Reader) -> dict[str, Any]:
    """Those of a `Binned`, but for its sample size."""
    key, axes = place.key, reader.axes
    if section.by_sex and len(axes.sexes) == 1:
        raise InputError("found samples by sex, expected `population.sexes = 2` too", f"{key}.by_sex")
    if section.by_sex and section.sex is not None:
        raise InputError("found both `by_sex` and `sex`, expected one or other", key)
    of_model = axes.length_edges if place.kind == "lengths" else _age_edges(axes)
    assert of_model is not None
    edges, binning = of_model, None
    if section.bins is not None:
        edges = _own_edges(section.bins, of_model, place.kind != "lengths", f"{key}.bins")
        binning = shares_within(np.c_[np.r_[0, edges[1:-1]], np.r_[edges[1:-1], np.inf]], of_model).T
    return {
        **common_fields(key, place.source, place.kind, section, reader),
        **sampled_fields(place, section, reader),
        "by_sex": section.by_sex,
        "edges": edges,
        "binning": binning,
        "ageing_error": error,
    }


def shares_within(ranges: Floats, edges: Floats) -> Floats:
    """(range, bin): the share of each bin that lies between a range's two ends."""
    overlap = np.minimum(ranges[:, 1:], edges[1:]) - np.maximum(ranges[:, :1], edges[:-1])
    return np.maximum(overlap, 0.0) / np.diff(edges)


def snapped(values: Floats, edges: Floats) -> Floats:
    """Those that differ from an edge only by rounding become that edge."""
    nearest = edges[np.abs(values[..., None] - edges).argmin(axis=-1)]
    return np.where(np.abs(values - nearest) < SAME_EDGE, nearest, values)


def _age_edges(axes: Axes) -> Floats:
    return np.r_[axes.ages, axes.ages[-1] + 1.0]


def _own_edges(given: list[float] | schema.LengthBins, of_model: Floats, are_ages: bool, key: str) -> Floats:
    """The last bin is taken to be as wide as the one before it."""
    bins = snapped(lower_edges(given, key), of_model)
    if are_ages and not np.isin(bins, of_model[:-1]).all():
        problem = f"found {bins[~np.isin(bins, of_model[:-1])][0]:g}"
        raise InputError(f"{problem}, expected whole ages from {of_model[0]:g} to {of_model[-2]:g}", key)
    if bins[1] <= of_model[0] or bins[-1] >= of_model[-1]:
        problem = f"found bins from {bins[0]:g} to {bins[-1]:g}, expected each to hold some of the model's lengths"
        raise InputError(f"{problem}, {of_model[0]:g} to {of_model[-1]:g}", key)
    return np.r_[bins, 2 * bins[-1] - bins[-2]]


def lower_edges(given: list[float] | schema.LengthBins, key: str) -> Floats:
    if isinstance(given, list):
        check_limit("length_bins", len(given), key)
        if len(given) < 2 or (np.diff(given) <= SAME_EDGE).any():
            raise InputError(f"found {given!r:.60}, expected two or more lower edges, in rising order", key)
        return np.array(given, float)
    count = (given.last - given.first) / given.width + 1
    check_limit("length_bins", round(min(count, 1e9)), key)
    if count < 2 or abs(count - round(count)) > 1e-6:
        problem = f"found {given.first:g} to {given.last:g}, expected a whole number of steps of {given.width:g}"
        raise InputError(problem, key)
    return given.first + given.width * np.arange(round(count))
