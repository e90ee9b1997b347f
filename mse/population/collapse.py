"""A one-area model of several areas, as an assessment that takes them for one closed stock would describe them.

Biology becomes tables by year, sex and age: means over the areas, weighted by their unfished numbers.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from mse.base.errors import InputError
from mse.base.types import Bools, Floats
from mse.population import schedule
from mse.population.equilibrium import constant, equilibrium, regime
from mse.population.growth import mean_length
from mse.population.lengths import has_spread, length_sd
from mse.population.model import Model
from mse.population.parts import Biology, Fleet, Gear, Recruitment, Survey
from mse.population.quantity import (
    AREA,
    BySeason,
    LengthAndAge,
    Number,
    Pieces,
    Quantity,
    Tabulated,
    along,
    in_year,
    joined_tables,
)
from mse.population.regulations import MeanWeight
from mse.population.schedule import Averager
from mse.population.seasons import seasons_of

G = TypeVar("G", Fleet, Survey)
Ratio = Callable[[Averager], tuple[Floats, Floats | float]]


def collapse(model: Model, areas: Bools, name: str) -> Model:
    """The model of these areas alone, with the fleets of their regions and the surveys that lie within them."""
    zero, given = np.zeros(1, np.int64), model.recruitment.r0
    r0 = np.nan_to_num(model.by_stock(given)[:, 0], nan=1.0) if given else np.ones((1, len(model.axes.stocks)))
    unfished = equilibrium(model, regime(model, 0, constant(r0))).numbers
    mixer, regions = _Mixer(model, areas, unfished), model.axes.area_region[areas]
    by_season = [_Mixer(season, areas, unfished) for season in seasons_of(model)] if model.has_seasons else []

    def gear(given: G) -> G:
        return _joined(mixer.gear(given), [own.gear(own.model.gear(given.name)) for own in by_season], model)

    return replace(
        model,
        axes=replace(model.axes, areas=(name,), stocks=(name,), regions=(name,), area_stock=zero, area_region=zero),
        biology=_joined(mixer.biology(), [own.biology() for own in by_season], model),
        recruitment=mixer.recruitment(),
        movement=None,
        fleets=tuple(replace(gear(fleet), region=0) for fleet in model.fleets if fleet.region in regions),
        surveys=tuple(gear(survey) for survey in model.surveys if not (survey.areas & ~areas).any()),
        start=replace(model.start, numbers=mixer.start_numbers()),
        lasting={},
    )


def _joined(whole: Any, by_season: list[Any], model: Model) -> Any:
    """A part of the model, in which the tables that mixing has made are by season."""
    changes = {}
    for name in vars(whole) if by_season else ():
        pieces = [getattr(own, name) for own in by_season]
        if all(isinstance(piece, MeanWeight) for piece in pieces):
            changes[name] = MeanWeight.by_season(pieces, model.axes.durations)
        elif all(isinstance(piece, Tabulated) for piece in pieces):
            changes[name] = joined_tables(pieces[0].key, [piece.table for piece in pieces], model.axes.durations)
    return replace(whole, **changes)


class _Mixer:
    def __init__(self, model: Model, areas: Bools, unfished: Floats) -> None:
        self.model, self.areas = model, areas
        self.numbers = (unfished + 1e-300) * areas[:, None, None]

    def _table(self, key: str, ratio: Ratio, gear: Gear | None = None) -> Quantity:
        """By year, the ratio of two sums over the fish of these areas."""
        numbers = self.numbers if gear is None else self.numbers * gear.areas[:, None, None]

        def one_year(model: Model, t: int, _: None) -> Floats:
            above, below = ((numbers * part).sum(axis=1) for part in ratio(Averager(model, t, None, gear)))
            return np.divide(above, below, out=np.zeros(above.shape), where=below > 0)

        part = ("mixed", key, self.areas.tobytes())
        by_year = [schedule.kept(self.model, part, t, None, one_year) for t in range(len(self.model.axes.years))]
        steady = all(values is by_year[0] for values in by_year)
        return Tabulated(key, np.stack(by_year[:1] if steady else by_year, axis=1)[:, :, None])

    def _mean(self, quantity: Any, weights: tuple[Quantity, ...] = ()) -> Any:
        """A quantity that is the same in all areas stays as it is, and so can still be estimated."""
        if quantity is None or not (quantity.by_length or self.model.evaluate(quantity).shape[AREA] > 1):
            return quantity
        return self._table(quantity.key, lambda mean: (mean.mean(quantity, *weights), mean.mean(*weights)))

    def biology(self) -> Biology:
        given, changes = self.model.biology, dict[str, Any]()
        plain = ("natural_mortality", "weight", "proportion_female", "m_before_spawning", "f_before_spawning")
        for name in (*plain, "survival_sd"):
            changes[name] = self._mean(getattr(given, name))
        if len(self.model.axes.sexes) == 2:
            changes["proportion_female"] = _in_area(given.proportion_female, int(self.areas.argmax()))
        changes["maturity"] = maturity = self._mean(given.maturity, (given.weight,))
        if given.fecundity is not None:
            eggs = (given.maturity, given.fecundity)
            changes["fecundity"] = self._table(
                given.fecundity.key, lambda mean: (mean.mean(*eggs), in_year(maturity.evaluate({}), mean.t))
            )
        if mean_length(self.model, 0) is not None:
            changes |= {"growth": None, "length": self._table("population.length", lambda mean: (mean.length, 1.0))}
            if has_spread(self.model):
                changes |= {"length_cv": None, "old_spread": None, "length_sd": self._length_sd(changes["length"])}
        return replace(given, **changes)

    def _length_sd(self, length: Quantity) -> Quantity:
        """Differences between the areas' means add to the spread."""

        def variance(mean: Averager) -> tuple[Floats, float]:
            sd = length_sd(self.model, mean.t, mean.length, mean.time)
            return sd**2 + (mean.length - in_year(length.evaluate({}), mean.t)) ** 2, 1.0

        return Tabulated("population.length_sd", np.sqrt(self._table("length variance", variance).evaluate({})))

    def recruitment(self) -> Recruitment:
        given, axes = self.model.recruitment, self.model.axes
        recruits = self.numbers[0, :, :, 0].sum(axis=1)
        if given.r0 is None and (len(axes.stocks) > 1 or not self.areas.all()):
            raise InputError("areas can be merged only with `r0` and `steepness`, not `alpha`", "recruitment.alpha")

        def mean(quantity: Any) -> Any:
            values = None if quantity is None else self.model.evaluate(quantity)
            if values is None or values.shape[AREA] == 1:
                return quantity
            return Number(quantity.key, float((values[0, 0, :, 0, 0] * recruits).sum() / recruits.sum()))

        known = given.r0 is not None and np.isfinite(self.model.evaluate(given.r0)).all()
        return replace(
            given,
            r0=given.r0 and Number("recruitment.r0", recruits.sum() if known else np.nan),
            **{name: mean(getattr(given, name)) for name in ("steepness", "sigma", "autocorrelation")},
            shares=Number("recruitment.shares", 1.0),
            correlation=np.ones((1, 1)),
            deviations=None,
            settlement=given.settlement and self._settlement(given.settlement, recruits),
        )

    def _settlement(self, given: Quantity, recruits: Floats) -> Quantity:
        weights = along(AREA, recruits / recruits.sum())
        shares = [(self.model.evaluate(own) * weights).sum(axis=AREA, keepdims=True) for own in given.in_seasons()]
        return joined_tables(given.key, shares, self.model.axes.durations)

    def gear(self, gear: Any) -> Any:
        area = int((gear.areas & self.areas).argmax())
        key = f"{'fleets' if isinstance(gear, Fleet) else 'surveys'}.{gear.name}"
        caught: tuple[Quantity, ...] = (gear.selectivity,)
        changes: dict[str, Any] = {"areas": np.ones(1, bool), "selectivity": _in_area(gear.selectivity, area)}
        kept = (*caught, gear.retention) if isinstance(gear, Fleet) else caught
        if isinstance(gear, Fleet):
            changes |= {name: _in_area(getattr(gear, name), area) for name in ("retention", "discard_mortality")}

            def discarded(mean: Averager) -> tuple[Floats, Floats]:
                weight = mean.mean(*caught, gear.discard_weight) - mean.mean(*kept, gear.discard_weight)
                return np.maximum(weight, 0.0), np.maximum(mean.mean(*caught) - mean.mean(*kept), 0.0)

            changes["discard_weight"] = self._table(f"{key}.discard_weight", discarded, gear)

        def weighed(mean: Averager) -> tuple[Floats, Floats]:
            tiny = 1e-100  # gives the ages that are not selected now a weight, in case an estimate selects them
            return mean.mean(*kept, gear.weight) + tiny * mean.mean(gear.weight), mean.mean(*kept) + tiny * mean.mean()

        changes["weight"] = self._table(f"{key}.weight", weighed, gear)
        for name in ("weight", "discard_weight") if isinstance(gear, Fleet) else ():
            if (given := getattr(gear, name)).by_length:
                curve = replace(_in_area(given, area), key=f"{key}.{name} by length")
                changes[name] = MeanWeight(changes[name].key, changes[name].table, curve)
        if gear.length is not None or mean_length(self.model, 0) is not None:
            changes["length"] = self._table(f"{key}.length", lambda mean: (mean.length, 1.0), gear)
        return replace(gear, **changes)

    def start_numbers(self) -> Quantity | None:
        given = self.model.start.numbers
        if given is None:
            return None
        return Tabulated(given.key, (given.evaluate({}) * self.areas[:, None, None]).sum(axis=AREA, keepdims=True))


def _in_area(quantity: Quantity, area: int) -> Quantity:
    if isinstance(quantity, Pieces) and quantity.axis == AREA:
        return _in_area(quantity.pieces[quantity.choice[area]], area)
    if isinstance(quantity, Pieces | BySeason):
        return replace(quantity, pieces=tuple(_in_area(piece, area) for piece in quantity.pieces))
    if isinstance(quantity, LengthAndAge):
        return replace(quantity, length=_in_area(quantity.length, area), age=_in_area(quantity.age, area))
    if isinstance(quantity, Tabulated) and quantity.table.shape[AREA] > 1:
        return replace(quantity, table=quantity.table[:, :, area : area + 1])
    return quantity
