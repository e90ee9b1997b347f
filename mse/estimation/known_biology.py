"""The weights, maturity, M and retention that an estimator in the loop takes for each year, beyond its own tables."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from mse.base.errors import InputError
from mse.base.types import Floats
from mse.estimation.methods import WITHOUT_NUMBERS
from mse.estimation.settings import FittedSettings, Trait
from mse.estimation.structure import Part, parts
from mse.observation.data import System
from mse.population.annual import annual
from mse.population.model import Model
from mse.population.parts import Fleet, Gear
from mse.population.quantity import YEAR, Quantity, Tabulated, along, each_season, joined_tables
from mse.population.reference import mean_over_years
from mse.population.schedule import Averager
from mse.population.seasons import seasons_of


class Place(NamedTuple):
    """Where a model keeps one of these quantities."""

    trait: Trait
    gear: Gear | None
    """None for the population."""
    name: str
    quantity: Quantity

    @property
    def key(self) -> str:
        """Its own, even where a gear shares the population's quantity."""
        if self.gear is None:
            return f"population.{self.name}"
        return f"{'fleets' if isinstance(self.gear, Fleet) else 'surveys'}.{self.gear.name}.{self.name}"


def places(model: Model) -> Iterator[Place]:
    biology = model.biology
    yield Place("natural_mortality", None, "natural_mortality", biology.natural_mortality)
    yield Place("weight", None, "weight", biology.weight)
    yield Place("maturity", None, "maturity", biology.maturity)
    if biology.fecundity is not None:
        yield Place("maturity", None, "fecundity", biology.fecundity)
    for survey in model.surveys:
        yield Place("weight", survey, "weight", survey.weight)
    for fleet in model.fleets:
        yield Place("weight", fleet, "weight", fleet.weight)
        yield Place("weight", fleet, "discard_weight", fleet.discard_weight)
        yield Place("retention", fleet, "retention", fleet.retention)


def after_year(model: Model, last: int, field: Floats, later: Floats) -> Floats:
    """The field up to the year at position `last`, and `later` from then on."""
    return np.where(along(YEAR, range(len(model.axes.years))) <= last, field, later)


def with_mean_future(system: System, span: tuple[int, int]) -> System:
    """After history, whatever differs between years is its mean over the span."""
    model = system.model

    def table(place: Place, s: int) -> Floats | None:
        if place.quantity.by_length or (field := model.evaluate(place.quantity)).shape[YEAR] == 1:
            return None
        mean = mean_over_years(field, model.axes.positions(span))[:, None]
        return after_year(model, model.axes.n_history - 1, field, mean)

    return replace(system, model=_with_tables(model, table))


def check_averageable(assumed: Model, place: str) -> None:
    """A mean is of given values, so it would put an end to the estimates of yearly deviations."""
    averaged = tuple(f"{own.quantity.key}." for own in places(assumed) if not own.quantity.by_length)
    for one in assumed.deviations:
        if one.key.startswith(averaged):
            raise InputError(f"found it beside {one.key}, which are estimated; expected one of them", place)


def check_observable(assumed: Model, settings: FittedSettings, om: Model, place: str) -> None:
    if (assumed.axes.areas, assumed.axes.sexes) != (om.axes.areas, om.axes.sexes):
        problem = "it assumes other areas or sexes than the operating model has"
        raise InputError(f'{problem}; expected the same, as with based_on = "om"', place)
    if assumed.has_seasons and assumed.axes.durations != om.axes.durations:
        raise InputError("it assumes other seasons than the operating model has; expected the same, or one", place)
    mixes = om.biology.growth is not None and om.biology.growth.mixing
    for true in places(om):
        if true.trait not in settings.observes:
            continue
        if true.quantity.by_length and (mixes or true.trait == "retention"):
            why = "lengths mix" if mixes else "only retention at age can be observed"
            raise InputError(f"found {true.trait!r}, but {true.key} is a curve of length, and {why}", place)
        for name in (name for name in settings.parameters if name.startswith(true.key)):
            raise InputError(f"found {true.trait!r} beside the parameter {name}, expected one of them", place)
        stated: Any = settings.assume
        for step in true.key.split("."):
            stated = stated.get(step, stated.get("*")) if isinstance(stated, dict) else None
        if stated is not None:
            raise InputError(f"found {true.trait!r} beside `assume.{true.key}`, expected one of them", place)


def informed_parts(system: System, settings: FittedSettings, om: Model) -> list[Part]:
    """`parts`, with what the estimator `observes` of a block's operating model.

    They hold it for all years. A fit reads only those of its data, and `forecast_basis` replaces the others.
    """
    if not settings.observes or settings.method in WITHOUT_NUMBERS:
        return parts(system, settings)
    seasons = seasons_of(om if system.model.has_seasons else annual(om))
    true = [{place.key: place for place in places(own) if place.trait in settings.observes} for own in seasons]
    skipped = int(system.model.axes.years[0] - om.axes.years[0])

    def table(place: Place, s: int) -> Floats | None:
        if place.key not in true[s]:
            return None
        field = _at_age(seasons[s], true[s][place.key])
        return field[:, skipped:] if field.shape[YEAR] > 1 else field

    informed = replace(system, model=_with_tables(system.model, table))
    return [replace(part, system=_tables_as_values(part.system)) for part in parts(informed, settings)]


def _at_age(om: Model, place: Place) -> Floats:
    """A curve of length becomes the mean at age with which numbers at age give the true biomass, SSB or catch."""
    if not any(other.quantity.by_length for other in places(om) if other.trait == place.trait):
        return om.evaluate(place.quantity)
    by_year = [_mean_at_age(Averager(om, t, None, place.gear), place) for t in range(len(om.axes.years))]
    return np.stack(np.broadcast_arrays(*by_year), axis=YEAR)


def _mean_at_age(mean: Averager, place: Place) -> Floats:
    biology, gear, quantity = mean.model.biology, place.gear, place.quantity
    plain = mean.mean(quantity)

    def ratio(above: Floats, below: Floats) -> Floats:
        return np.where(below > 0, above / np.where(below > 0, below, 1.0), plain)

    def among(*factors: Quantity) -> Floats:
        return ratio(mean.mean(*factors, quantity), mean.mean(*factors))

    if place.name == "maturity":
        return among(biology.weight)
    if place.name == "fecundity":
        mature = _mean_at_age(mean, Place("maturity", None, "maturity", biology.maturity))
        return ratio(mean.mean(biology.maturity, quantity), mature)
    if not isinstance(gear, Fleet):
        return plain if gear is None else among(gear.selectivity)
    caught, kept = (gear.selectivity,), (gear.selectivity, *gear.kept)
    if place.name == "weight":
        return among(*kept)
    discarded = mean.mean(*caught) - mean.mean(*kept)
    is_real = discarded > 1e-9 * mean.mean(*caught)
    return ratio(mean.mean(*caught, quantity) - mean.mean(*kept, quantity), discarded * is_real)


def _with_tables(model: Model, table: Callable[[Place, int], Floats | None]) -> Model:
    """The model with each place's quantity replaced, unless its `table` is None in every season."""
    changes: dict[Gear | None, dict[str, Any]] = {}
    for place, *by_season in zip(places(model), *map(places, seasons_of(model)), strict=True):
        fields = [table(own, s) for s, own in enumerate(by_season)]
        if any(field is not None for field in fields):
            tables = [
                model.evaluate(own.quantity) if f is None else f for own, f in zip(by_season, fields, strict=True)
            ]
            changes.setdefault(place.gear, {})[place.name] = joined_tables(place.key, tables, model.axes.durations)
    return replace(
        model,
        biology=replace(model.biology, **changes.get(None, {})),
        fleets=tuple(replace(fleet, **changes.get(fleet, {})) for fleet in model.fleets),
        surveys=tuple(replace(survey, **changes.get(survey, {})) for survey in model.surveys),
        lasting={},
    )


def _tables_as_values(system: System) -> System:
    """Estimators look in a model's values for what differs between replicates."""
    model = system.model
    holders = (model.biology, *model.fleets, *model.surveys)
    quantities = [value for holder in holders for value in vars(holder).values() if isinstance(value, Quantity)]
    tables = [own for own in each_season(*quantities) if isinstance(own, Tabulated)]
    return replace(system, model=model.with_values({one.key: one.table for one in tables if len(one.table) > 1}))
