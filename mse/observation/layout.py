"""Where each series stands in the arrays of a cube or a fit, which hold all the series of one kind."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from mse.base.types import Floats
from mse.observation.data import AgesAtLength, Amounts, Binned, Series, System
from mse.population.counting import by_fleet


def data_labels(system: System) -> dict[str, list[Any]]:
    """Along the dimensions of data, but for years and seasons."""
    model, yearly = system.model, [series for series in system.series if series.season is None]
    lengths = set() if model.axes.length_edges is None else set(model.axes.length_edges[:-1].tolist())
    for series in yearly:
        if isinstance(series, Binned) and series.kind == "lengths":
            lengths.update(series.bins.tolist())
    sources = [gear.name for gear in (*model.fleets, *model.surveys)] + [series.source for series in yearly]
    return {
        "fleet": list(model.fleet_names),
        "survey": [survey.name for survey in model.surveys],
        "sex": list(model.axes.sexes),
        "age": model.axes.ages.tolist(),
        "bound": ["lower", "upper"],
        "source": list(dict.fromkeys(sources)),
        "length": sorted(lengths),
        "length_range": [label for one in yearly if isinstance(one, AgesAtLength) for label in _range_labels(one)],
    }


def _range_labels(series: AgesAtLength) -> list[str]:
    return [f"{series.source}, {lower:g} to {upper:g}" for lower, upper in series.ranges]


def read_range_label(label: str) -> tuple[str, float, float]:
    """The source, and the two ends of the range."""
    source, _, ends = label.rpartition(", ")
    lower, upper = map(float, ends.split(" to "))
    return source, lower, upper


def place(whole: Floats, dims: Sequence[str], labels: Mapping[str, Sequence[Any]], series: Series, own: Floats) -> None:
    """Write a series' `own` values into the `whole`, whose last axes are `dims`: the first is that of sources."""
    if isinstance(series, AgesAtLength):
        names = _range_labels(series)
    else:
        names, own = [series.source], np.expand_dims(own, -len(dims))
    where: list[Any] = [[labels[dims[0]].index(name) for name in names]]
    if isinstance(series, Binned) and "sex" in dims:
        where += [range(2)[series.sexes], [labels[dims[-1]].index(edge) for edge in series.bins.tolist()]]
    else:
        where += [range(len(labels[dim])) for dim in dims[1:]]
    index: Any = (..., *np.ix_(*where))
    whole[index] = own


def discard_words(systems: Iterable[System], units: Mapping[str, str]) -> dict[str, str]:
    """What stands for ``{discarded}`` in the units of results."""
    found = [one for system in systems for one in system.series if isinstance(one, Amounts) and one.kind == "discards"]
    words = [(series.gear, units["numbers" if series.in_numbers else "biomass"]) for series in found]
    return {"discarded": by_fleet(words) if words else units["biomass"]}
