"""The population model: its parts, the values of their parameters, and the arrays of any one year."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from mse.base.types import Bools, Floats, Ints
from mse.population.parts import (
    LANDED_WEIGHT,
    Axes,
    Biology,
    Fleet,
    Measure,
    Movement,
    Recruitment,
    ReferenceBasis,
    Start,
    Survey,
    gear_name,
    sum_groups,
)
from mse.population.quantity import Deviations, Quantity, Values


@dataclass(frozen=True, eq=False)
class Model:
    """Immutable. It stands for a block of replicates when `values` differ between them.

    `mse.population.schedule` turns it into the arrays of a year.
    """

    axes: Axes
    biology: Biology
    recruitment: Recruitment
    movement: Movement | None
    fleets: tuple[Fleet, ...]
    surveys: tuple[Survey, ...]
    start: Start
    reference: ReferenceBasis
    f_ages: tuple[int, int] | None = None
    """The first and last age of the mean F that users see: see `mse.population.mean_f`."""
    tac: Measure = LANDED_WEIGHT
    """What a TAC counts. That is what "catch" means everywhere but in data."""
    deviations: tuple[Deviations, ...] = ()
    """The yearly deviations that lie within its quantities."""
    season: int | None = None
    """Set where this stands for one season of a model: see `mse.population.seasons`."""
    values: Values = field(default_factory=dict)
    lasting: dict[Any, Any] = field(default_factory=dict)
    """Like `memo`, for results that `values` do not affect. `with_values` hands it on."""

    def with_values(self, values: Values) -> "Model":
        """The same model with some quantities replaced, by scenario key: see `mse.population.quantity`."""
        return replace(self, values={**self.values, **values}) if values else self

    @cached_property
    def memo(self) -> dict[Any, Any]:
        """Results that depend on this model alone, kept by the functions that compute them."""
        return {}

    @property
    def has_seasons(self) -> bool:
        """Whether it runs through several."""
        return self.season is None and len(self.axes.durations) > 1

    def evaluate(self, quantity: Quantity) -> Floats:
        """The field of a quantity that is not a curve of length."""
        if quantity not in self.memo:
            self.memo[quantity] = quantity.evaluate(self.values)
        return self.memo[quantity]

    def by_year(self, quantity: Quantity) -> Floats:
        """(replicate or 1, year), for a quantity that varies by year at most."""
        values = self.evaluate(quantity)[:, :, 0, 0, 0]
        return np.broadcast_to(values, (len(values), len(self.axes.years)))

    def by_stock(self, quantity: Quantity) -> Floats:
        """(replicate or 1, year or 1, stock), for a quantity that is the same throughout a stock."""
        values = self.evaluate(quantity)[:, :, :, 0, 0]
        first_areas = np.unique(self.axes.area_stock, return_index=True)[1]
        return values[:, :, first_areas % values.shape[2]]

    @cached_property
    def fleet_names(self) -> tuple[str, ...]:
        return tuple(fleet.name for fleet in self.fleets)

    @cached_property
    def fleet_region(self) -> Ints:
        return np.array([fleet.region for fleet in self.fleets], dtype=np.int64)

    @cached_property
    def fleet_areas(self) -> Bools:
        """(fleet, area)."""
        return np.array([fleet.areas for fleet in self.fleets])

    @cached_property
    def counts_landed_weight(self) -> bool:
        """Whether the TAC and all catch data do."""
        return self.tac == LANDED_WEIGHT and all(fleet.data == LANDED_WEIGHT for fleet in self.fleets)

    def fleets_by_region(self, by_fleet: Floats) -> Floats:
        """Sum a last axis of fleets into regions. A region's F is the sum of its fleets' F."""
        return sum_groups(by_fleet, self.fleet_region, len(self.axes.regions))

    def gear(self, name: str) -> Fleet | Survey:
        """A fleet or a survey; no two share a name. The source of one season's data leads to its fleet."""
        name = gear_name(name)
        gears: tuple[Fleet | Survey, ...] = (*self.fleets, *self.surveys)
        return next(gear for gear in gears if gear.name == name)
