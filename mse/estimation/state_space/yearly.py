"""The model's schedule over all its years, for one area and sex."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mse.base.types import Floats
from mse.population import schedule
from mse.population.model import Model
from mse.population.quantity import REPLICATE, YEAR, Quantity

_OF_LIFE = schedule.Life._fields.index("spawning")
"""The fields that a model without seasons needs."""


class Yearly(NamedTuple):
    """The arrays of `mse.population.schedule`, each (year, age)."""

    m: Floats
    weight: Floats
    ssb: Floats
    spawners: Floats
    m_before: Floats
    f_before: Floats
    dead: dict[str, Floats]
    """By fleet, as are the next two."""
    sampled: dict[str, Floats]
    recorded: dict[str, Floats]
    selected: dict[str, Floats]
    """By survey, as is the next."""
    amount: dict[str, Floats]


def yearly(model: Model) -> Yearly:
    shape = len(model.axes.years), len(model.axes.ages)
    folded = _years_as_replicates(model)
    model, years = (model, range(shape[0])) if folded is None else (folded, range(1))

    def stacked(by_year: list) -> list[Floats]:
        joined = (np.concatenate(arrays).reshape(-1, shape[1]) for arrays in zip(*by_year, strict=True))
        return [np.broadcast_to(values, shape) for values in joined]

    life = stacked([schedule.life(model, t)[:_OF_LIFE] for t in years])
    fleets = [(one.dead, one.sampled, one.recorded) for one in (schedule.fishing(model, t) for t in years)]
    fished = {
        name: stacked([[by_fleet[:, k] for by_fleet in arrays] for arrays in fleets])
        for k, name in enumerate(model.fleet_names)
    }
    fishing = ({name: arrays[i] for name, arrays in fished.items()} for i in range(3))
    surveys = [replace(survey, selectivity_of=None) for survey in model.surveys]  # which the terms add, from the states
    sighted = {s.name: stacked([schedule.sighting(model, s, t) for t in years]) for s in surveys}
    selected, amount = ({name: arrays[i] for name, arrays in sighted.items()} for i in range(2))
    return Yearly(*life, *fishing, selected, amount)  # type: ignore[call-arg, arg-type]


def _years_as_replicates(model: Model) -> Model | None:
    """A model whose first year in replicate t is year t, so that one pass gives all. None if lengths matter."""
    parts = (model.biology, *model.fleets, *model.surveys)
    quantities = [value for part in parts for value in vars(part).values() if isinstance(value, Quantity)]
    if model.biology.growth is not None or any(quantity.by_length for quantity in quantities):
        return None
    return replace(model, values={q.key: model.evaluate(q).swapaxes(REPLICATE, YEAR) for q in quantities})
