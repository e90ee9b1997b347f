"""What the readers of all kinds of sample share: which fish they are of, and their own bins."""

from typing import Any, NamedTuple

import numpy as np

from mse.base.errors import InputError
from mse.base.types import Floats
from mse.observation.data import Kind
from mse.population.parts import Axes, Fleet, Gear
from mse.scenario import series_schema as schema
from mse.scenario.bins import bin_edges, shares_within, snapped
from mse.scenario.quantities import Reader
from mse.scenario.series_parts import common_fields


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


def _age_edges(axes: Axes) -> Floats:
    return np.r_[axes.ages, axes.ages[-1] + 1.0]


def _own_edges(given: list[float] | schema.LengthBins, of_model: Floats, are_ages: bool, key: str) -> Floats:
    edges = snapped(bin_edges(given, key), of_model)
    bins = edges[:-1]
    if are_ages and not np.isin(bins, of_model[:-1]).all():
        problem = f"found {bins[~np.isin(bins, of_model[:-1])][0]:g}"
        raise InputError(f"{problem}, expected whole ages from {of_model[0]:g} to {of_model[-2]:g}", key)
    if bins[1] <= of_model[0] or bins[-1] >= of_model[-1]:
        problem = f"found bins from {bins[0]:g} to {bins[-1]:g}, expected each to hold some of the model's lengths"
        raise InputError(f"{problem}, {of_model[0]:g} to {of_model[-1]:g}", key)
    return edges
