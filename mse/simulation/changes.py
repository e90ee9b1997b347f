"""How an operating model's biology, selectivity and catchability change in the future, as values by key."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from mse.base.types import Floats, Ints
from mse.chance.streams import Streams
from mse.population.growth_curve import GrowthCurve
from mse.population.model import Model
from mse.population.quantity import (
    AGE,
    YEAR,
    BySeason,
    Quantity,
    Tabulated,
    along,
    as_field,
    each_season,
    with_age_parts,
)
from mse.scenario.build_future import Future
from mse.scenario.future_schema import FutureBiology, FutureSelectivity
from mse.simulation.selectivity import drift, walk

_RECENT_YEARS = 10


def future_model(model: Model, future: Future, streams: Streams) -> Model:
    """The model for the future years. In those of history it is the same as before."""
    model = model.with_values(_unseen_weights(model, future))
    model = model.with_values(_biology(model, future, streams) | _selectivity(model, future, streams))
    weights = dict.fromkeys(_weights(model))
    model = _with_growth_factors(model, future)
    targets: dict[str, list[Any]] = {
        "natural_mortality": [model.biology.natural_mortality],
        "weight": list(weights),
        **{f"catchability.{survey.name}": [survey.catchability] for survey in model.surveys},
    }
    for name, quantities in targets.items():
        if factor := future.quantities.get(f"factors.{name}"):
            for quantity in _distinct(quantities):
                model = _scaled(model, quantity, _from_now(model, 1.0, model.evaluate(factor)))
    if future.section.selectivity.method == "walk":
        model = with_walks(model, streams, slice(model.axes.n_history, None))
    if future.section.selectivity_drift is not None:
        for fleet in {fleet.selectivity.key: fleet for fleet in reversed(model.fleets)}.values():
            model = _scaled(model, fleet.selectivity, drift(model, fleet, future, streams))
    for name in ("survival_sd", "f_before_spawning"):
        if after := future.quantities.get(name):
            before = getattr(model.biology, name)
            model = model.with_values(
                _replaced(before, _from_now(model, model.evaluate(before), model.evaluate(after)))
            )
    return model


def _with_growth_factors(model: Model, future: Future) -> Model:
    """Each of Linf and k changes alone, however the curve is given."""
    growth = model.biology.growth
    given = [future.quantities.get(f"factors.{name}") for name in ("linf", "k")]
    if growth is None or not any(given):
        return model
    on_linf, on_k = (_from_now(model, 1.0, model.evaluate(factor) if factor else 1.0) for factor in given)
    changed = _scaled(model, growth.k, on_k) if given[1] else model
    if growth.linf is not None:
        return _scaled(changed, growth.linf, on_linf) if given[0] else changed
    assert growth.old_length is not None
    linf = GrowthCurve(growth, model.axes.ages, model.evaluate).linf * on_linf
    to_linf = replace(growth, linf=Tabulated("future linf", linf), plus_group="last_age")
    old_length = GrowthCurve(to_linf, np.array([growth.old_age]), changed.evaluate).first_lengths()
    return _scaled(changed, growth.old_length, _from_now(model, 1.0, old_length / model.evaluate(growth.old_length)))


def creep(model: Model, future: Future) -> Floats:
    """(replicate or 1, year, fleet): the F of a unit of effort, relative to that in history."""
    by_fleet = []
    for name in model.fleet_names:
        rate = future.quantities.get(f"creep.{name}")
        rise = _from_now(model, 0.0, 0.0 if rate is None else model.evaluate(rate))
        by_fleet.append(np.cumprod(1 + rise[:, :, 0, 0, 0], axis=YEAR))
    return np.stack(np.broadcast_arrays(*by_fleet), axis=2)


def with_walks(model: Model, streams: Streams, years: slice) -> Model:
    """The model in which each fleet's `f_walk` moves its selectivity in these years."""
    for fleet in {fleet.selectivity.key: fleet for fleet in reversed(model.fleets) if fleet.f_walk}.values():
        model = _scaled(model, fleet.selectivity, walk(model, fleet, streams, years))
    return model


def with_deviations(model: Model, streams: Streams, first: int) -> Model:
    """The model with the yearly deviations of its parameters drawn, from the year at position `first` on."""
    values = {}
    for one in model.deviations:
        drawn = one.sd * streams.normal(one.key, model.axes.years)[..., 0] * one.years
        values[f"{one.key}.values"] = np.where(np.arange(one.years.size) < first, one.steps(model.values), drawn)
    return model.with_values(values)


def _distinct(quantities: Iterable[Quantity]) -> Iterable[Quantity]:
    """Those that are the same as another have its key, and so its changes."""
    return {quantity.key: quantity for quantity in quantities}.values()


def _from_now(model: Model, before: Floats | float, after: Floats | float) -> Floats:
    return np.where(along(YEAR, np.arange(len(model.axes.years))) < model.axes.n_history, before, after)


def _scaled(model: Model, quantity: Quantity, factor: Floats) -> Model:
    key = f"{quantity.key}.times"
    return model.with_values({key: factor * as_field(model.values.get(key, np.ones(1)))})


def _replaced(quantity: Quantity, field: Floats) -> dict[str, Floats]:
    return {quantity.key: field, f"{quantity.key}.times": np.ones(1)}


def _weights(model: Model) -> list[Quantity]:
    gears = [gear.weight for gear in (*model.fleets, *model.surveys)]
    return [model.biology.weight, *gears, *(fleet.discard_weight for fleet in model.fleets)]


def _chosen_years(model: Model, section: FutureBiology | FutureSelectivity) -> Ints:
    axes = model.axes
    return np.arange(axes.n_history)[-_RECENT_YEARS:] if section.years is None else axes.positions(section.years)


def _unseen_weights(model: Model, future: Future) -> dict[str, Floats]:
    """Tables give a weight of 0 where no fish was discarded, or none landed, but another year's retention may meet it.

    Such a weight becomes the mean of the chosen years that have one. History multiplies it by no fish.
    """
    if future.section.biology.method == future.section.selectivity.method == "hold":
        return {}
    years, values = _chosen_years(model, future.section.biology), dict[str, Floats]()
    for fleet in model.fleets:
        for weight, retention in ((fleet.weight, 0), (fleet.discard_weight, 1)):
            if _weights(model).count(weight) > 1 or weight.by_length or fleet.retention.by_length:
                continue
            kept = fleet.retention.in_seasons() if isinstance(weight, BySeason) else (fleet.retention,)
            for s, own in enumerate(each_season(weight)):
                field = model.evaluate(own)
                unseen = (field == 0) & (model.evaluate(kept[s % len(kept)]) == retention)
                if field.shape[YEAR] > 1 and unseen.any():
                    seen = np.maximum((field[:, years] > 0).sum(axis=YEAR, keepdims=True), 1)
                    mean = field[:, years].sum(axis=YEAR, keepdims=True) / seen
                    values |= _replaced(own, np.where(unseen, mean, field))
    return values


def _biology(model: Model, future: Future, streams: Streams) -> dict[str, Floats]:
    biology = model.biology
    others = (biology.natural_mortality, biology.maturity, biology.fecundity, biology.proportion_female, biology.length)
    timing = (biology.m_before_spawning, biology.f_before_spawning)
    every = with_age_parts(*filter(None, dict.fromkeys([*_weights(model), *others, *timing])))
    tables = [quantity for quantity in every if not quantity.by_length]
    return _from_past_years(model, tables, future.section.biology, "biology", streams)


def _selectivity(model: Model, future: Future, streams: Streams) -> dict[str, Floats]:
    curves = [quantity for fleet in model.fleets for quantity in (fleet.selectivity, fleet.retention)]
    return _from_past_years(model, curves, future.section.selectivity, "selectivity", streams)


def _from_past_years(
    model: Model, quantities: list[Quantity], section: FutureBiology | FutureSelectivity, name: str, streams: Streams
) -> dict[str, Floats]:
    """All quantities take the same years or noise, so that they vary together as they did."""
    axes = model.axes
    if section.method in ("hold", "walk"):
        return {}
    years = _chosen_years(model, section)
    values: dict[str, Floats] = {}
    for quantity in with_age_parts(*each_season(*quantities)):
        if quantity.by_length:
            field = quantity.evaluate(model.values, along(AGE, axes.length_midpoints))
        else:
            field = model.evaluate(quantity)
        if field.shape[YEAR] == 1:
            continue
        if section.method == "average":
            coming = field[:, years].mean(axis=YEAR, keepdims=True)
        elif section.method == "resample":
            picks = years[(streams.uniform(f"{name}/resample", axes.years)[..., 0] * len(years)).astype(int)]
            coming = np.take_along_axis(field, picks[..., None, None, None], axis=YEAR)
        else:
            normals = streams.normal(f"{name}/perturb", axes.years, len(years))
            coming = _perturbed(field[:, : axes.n_history], years, normals)
        values |= _replaced(quantity, _from_now(model, field, coming))
    return values


def _perturbed(past: Floats, years: Ints, normals: Floats) -> Floats:
    """A sum of the years' departures from their mean, with normal weights, has the covariance of those years."""
    departures = (past[:, years] - past[:, years].mean(axis=YEAR, keepdims=True)) / np.sqrt(max(len(years) - 1, 1))
    noise = sum(normals[..., i, None, None, None] * departures[:, i, None] for i in range(len(years)))
    return np.clip(past[:, -1:] + noise, past.min(axis=YEAR, keepdims=True), past.max(axis=YEAR, keepdims=True))
