"""The model's schedule over all its years, for one area, sex and fleet."""

from typing import NamedTuple

import numpy as np

from mse.base.types import Floats
from mse.population import schedule
from mse.population.model import Model


class Yearly(NamedTuple):
    """The arrays of `mse.population.schedule`, each (year, age)."""

    m: Floats
    weight: Floats
    ssb: Floats
    spawners: Floats
    m_before: Floats
    f_before: Floats
    dead: Floats
    landed: Floats
    landed_weight: Floats
    selected: dict[str, Floats]
    """By survey, as is the next."""
    amount: dict[str, Floats]


def yearly(model: Model) -> Yearly:
    years = range(len(model.axes.years))
    life = _stacked([schedule.life(model, t) for t in years])
    fishing = _stacked([schedule.fishing(model, t)[:3] for t in years])
    sighted = {s.name: _stacked([schedule.sighting(model, s, t) for t in years]) for s in model.surveys}
    selected, amount = ({name: arrays[i] for name, arrays in sighted.items()} for i in range(2))
    return Yearly(*life, *fishing, selected, amount)  # type: ignore[call-arg, arg-type]


def _stacked(by_year: list) -> list[Floats]:
    return [np.array(arrays).reshape(len(by_year), -1) for arrays in zip(*by_year, strict=True)]
