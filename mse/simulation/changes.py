"""How an operating model's biology, selectivity and catchability change in the future, as values by key."""

import numpy as np

from mse.base.types import Floats, Ints
from mse.chance.streams import Streams
from mse.population.model import Model
from mse.population.parts import Fleet
from mse.population.quantity import AGE, YEAR, Quantity, along, as_field
from mse.population.schedule import Averager
from mse.scenario.build_future import Future

_RECENT_YEARS = 10


def future_model(model: Model, future: Future, streams: Streams) -> Model:
    """The model for the future years. In those of history it is the same as before."""
    model = model.with_values(_biology(model, future, streams))
    weights = dict.fromkeys(_weights(model))
    growth = model.biology.growth
    targets = {
        "natural_mortality": [model.biology.natural_mortality],
        "weight": list(weights),
        **({"linf": [growth.linf], "k": [growth.k]} if growth else {}),
        **{f"catchability.{survey.name}": [survey.catchability] for survey in model.surveys},
    }
    for name, quantities in targets.items():
        if factor := future.quantities.get(f"factors.{name}"):
            for quantity in quantities:
                model = _scaled(model, quantity, _from_now(model, 1.0, model.evaluate(factor)))
    if future.section.selectivity_drift is not None:
        for fleet in model.fleets:
            model = _scaled(model, fleet.selectivity, _drift(model, fleet, future, streams))
    for name in ("survival_sd", "f_before_spawning"):
        if after := future.quantities.get(name):
            before = getattr(model.biology, name)
            model = model.with_values(
                _replaced(before, _from_now(model, model.evaluate(before), model.evaluate(after)))
            )
    return model


def _from_now(model: Model, before: Floats | float, after: Floats) -> Floats:
    return np.where(along(YEAR, np.arange(len(model.axes.years))) < model.axes.n_history, before, after)


def _scaled(model: Model, quantity: Quantity, factor: Floats) -> Model:
    key = f"{quantity.key}.times"
    return model.with_values({key: factor * as_field(model.values.get(key, np.ones(1)))})


def _replaced(quantity: Quantity, field: Floats) -> dict[str, Floats]:
    return {quantity.key: field, f"{quantity.key}.times": np.ones(1)}


def _weights(model: Model) -> list[Quantity]:
    gears = [gear.weight for gear in (*model.fleets, *model.surveys)]
    return [model.biology.weight, *gears, *(fleet.discard_weight for fleet in model.fleets)]


def _biology(model: Model, future: Future, streams: Streams) -> dict[str, Floats]:
    """All quantities take the same years or noise, so that they vary together as they did."""
    section, axes, biology = future.section.biology, model.axes, model.biology
    if section.method == "hold":
        return {}
    years = np.arange(axes.n_history)[-_RECENT_YEARS:] if section.years is None else axes.positions(section.years)
    others = (biology.natural_mortality, biology.maturity, biology.fecundity, biology.proportion_female, biology.length)
    timing = (biology.m_before_spawning, biology.f_before_spawning)
    values: dict[str, Floats] = {}
    for quantity in dict.fromkeys([*_weights(model), *others, *timing]):
        if quantity is None or quantity.by_length or (field := model.evaluate(quantity)).shape[YEAR] == 1:
            continue
        if section.method == "average":
            coming = field[:, years].mean(axis=YEAR, keepdims=True)
        elif section.method == "resample":
            picks = years[(streams.uniform("biology/resample", axes.years)[..., 0] * len(years)).astype(int)]
            coming = np.take_along_axis(field, picks[..., None, None, None], axis=YEAR)
        else:
            coming = _perturbed(
                field[:, : axes.n_history], years, streams.normal("biology/perturb", axes.years, len(years))
            )
        values |= _replaced(quantity, _from_now(model, field, coming))
    return values


def _perturbed(past: Floats, years: Ints, normals: Floats) -> Floats:
    """A sum of the years' departures from their mean, with normal weights, has the covariance of those years."""
    departures = (past[:, years] - past[:, years].mean(axis=YEAR, keepdims=True)) / np.sqrt(max(len(years) - 1, 1))
    noise = sum(normals[..., i, None, None, None] * departures[:, i, None] for i in range(len(years)))
    return np.clip(past[:, -1:] + noise, past.min(axis=YEAR, keepdims=True), past.max(axis=YEAR, keepdims=True))


def _drift(model: Model, fleet: Fleet, future: Future, streams: Streams) -> Floats:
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
    selectivity, others = selectivity[:, None], (2, 3, AGE)
    drifted = (selectivity * factors).max(axis=others, keepdims=True)
    return factors * np.divide(
        selectivity.max(axis=others, keepdims=True), drifted, where=drifted > 0, out=np.ones(drifted.shape)
    )
