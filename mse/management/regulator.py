"""One procedure's controls besides the TAC, from year to year.

With e(s, a) a fleet's usual shares of effort by season and area, its F in an open cell under an effort of E is

    F(s, a) = E x reference F x creep x share of season s x open(s, a) x sum of e not_removed / sum of e open

so displaced effort spreads over all that is open, in the usual proportions.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mse.base.types import Bools, Floats, Ints
from mse.estimation.planned_controls import PlannedControls
from mse.estimation.user_code import UserCode
from mse.management import timing
from mse.management.advice import Region
from mse.management.controls import Controls
from mse.management.in_force import InForce, differ, in_force, no_controls, open_share, weighted_mean
from mse.management.settings import Procedure
from mse.population import schedule
from mse.population.effort import Effort, ReferenceF
from mse.population.equilibrium import equilibrium
from mse.population.model import Model
from mse.population.reference import ReferencePoints
from mse.population.regulations import Regulations, regulated
from mse.population.seasons import usual_split


class BlindSpots(NamedTuple):
    """Why a procedure's estimators cannot allow for size limits, and for closed areas. Empty if they can."""

    sizes: str
    areas: str
    new_sizes: str
    """For size limits that are not known in advance."""


def stated_controls(procedure: Procedure, model: Model) -> InForce:
    """Those that the procedure's own keys give."""
    return in_force(model, [{0: procedure.control(region).settings} for region in model.axes.regions])


def stated_regulations(procedure: Procedure, model: Model) -> Regulations:
    """They start with the first advice."""
    first = timing.first_advice(procedure.settings, model.axes) - int(model.axes.years[0])
    return stated_controls(procedure, model).from_year(model, first)


class Regulator:
    """Each year of advice takes `decide` or nothing, and then `enforce`."""

    def __init__(
        self,
        procedure: Procedure,
        model: Model,
        reference: ReferencePoints,
        creep: Floats,
        code: UserCode,
        blind: BlindSpots,
    ) -> None:
        """`creep` (replicate or 1, year, fleet) multiplies the F of a unit of effort."""
        settings = procedure.settings
        self._model = model
        self._reference = reference
        self._creep = creep
        self._code = code
        self._blind = blind
        self._effort_years: Ints = reference.years(
            settings.effort_years or model.reference.fishing_years, known_only=True
        )
        self._without_quota = np.isin(model.fleet_names, settings.without_quota)
        self._stated = stated_controls(procedure, model)
        self._in_force = no_controls(model)
        self._decided: int | None = None
        self._allowed = self._in_force.effort
        """The effort of each fleet, or its limit; NaN where it has none."""
        self._efforts: dict[int, Effort] = {}
        """By calendar year, as multiples of the reference F."""
        self.stated = self._regulations = stated_regulations(procedure, model)

    @property
    def model(self) -> Model:
        """The operating model under the controls so far."""
        return regulated(self._model, self._regulations)

    def decide(self, t: int, regions: Sequence[Region], fallback: Bools) -> None:
        """What the rules returned is laid over the procedure's own. Where a rule failed, last year's controls stay."""
        model, year = self._model, int(self._model.axes.years[t])
        new, returned = self._stated, [region.view.returned for region in regions]
        if any(own.has_controls for by_row in returned for own in by_row.values()):
            new = new.beneath(in_force(model, returned, len(fallback)))
        if year in self._efforts:
            is_other = differ(new, self._stated) & differ(new, self._in_force)
            self._warn(is_other, f"kept its controls of {year}, since a revision sets only the TAC")
            return
        if new is not self._stated:
            self._warn_of_blind_spots(new, year)
        if self._efforts and fallback.any() and new is not self._in_force:
            new = self._in_force.where(fallback[:, model.fleet_region], new)
        self._in_force, self._decided = new, year

    @property
    def departs(self) -> bool:
        """Whether any rule has departed from the procedure's own controls."""
        return self._in_force is not self._stated

    def _warn_of_blind_spots(self, new: InForce, year: int) -> None:
        """The procedure's own controls were warned of before the run."""
        stated, reach = self._stated, self._model.fleet_areas[:, None]
        if self._blind.new_sizes:
            has_limit = differ((new.min_size, new.max_size), (stated.min_size, stated.max_size))
            self._warn(has_limit, f"got a size limit from a rule in {year}, but {self._blind.new_sizes}")
        if self._blind.areas:
            is_uneven = np.where(reach, new.open, 1.0).min(axis=3) < np.where(reach, new.open, 0.0).max(axis=3)
            has_closure = is_uneven.any(axis=2) & differ([new.open], [stated.open])
            self._warn(has_closure, f"got a closure from a rule in {year}, but {self._blind.areas}")

    def is_open(self, t: int) -> Bools:
        """(replicate or 1, fleet): whether it has anywhere to fish."""
        return open_share(self._in_force, self._model, t) > 0

    def enforce(self, t: int, tac: Floats, advised_effort: Floats) -> Effort:
        """The year's limits on F. Both amounts are (replicate, region), and NaN where there is none."""
        model, controls = self._model, self._in_force
        is_spent = np.isnan(tac)[:, model.fleet_region] | self._without_quota
        advised = np.nan_to_num(advised_effort, nan=1.0)[:, model.fleet_region]
        self._allowed = np.where(is_spent, advised * np.nan_to_num(controls.effort, nan=1.0), controls.effort)
        is_open = self.is_open(t)
        limit = self._allowed * self._usual_share(controls.not_removed, t) * self._concentration(t)
        effort = Effort(np.where(is_open, np.where(np.isnan(limit), np.inf, limit), 0.0), is_spent, is_open)
        self._efforts[int(model.axes.years[t])] = effort
        self._regulations = self._regulations.with_year(t, controls.regulations)
        f = self._f_of_unit_effort(t)
        self._warn((f == 0) & (self._allowed > 0) & is_open, "did not fish in the `effort_years`, so it has no effort")
        return effort.times(f)

    def warn_of_lost_quota(self, t: int, tac: Floats, shares: Floats) -> None:
        """`shares` are the fleets' of their region's `tac`."""
        is_lost = (tac[:, self._model.fleet_region] * shares > 0) & ~self.is_open(t)
        self._warn(is_lost, f"had a quota in {self._model.axes.years[t]} but nowhere to fish, so that was not taken")

    def _warn(self, where: Bools, text: str) -> None:
        for row, k in np.argwhere(where):
            self._code.note(row, f"fleet {self._model.fleet_names[k]} {text}")

    def planned(self, t: int, region: int | None = None, tried: Controls | None = None) -> PlannedControls:
        """What a forecast for year t assumes: the controls so far and, until year t is decided, the procedure's own.

        `tried` are laid over those, for the fleets of a `region` or of all.
        """
        model, year = self._model, int(self._model.axes.years[t])
        controls = self._in_force if year == self._decided or year in self._efforts else self._stated
        if tried is not None:
            by_region = [{0: tried} if region in (i, None) else {} for i in range(len(model.axes.regions))]
            controls = self._stated.beneath(in_force(model, by_region))
        regulations = self._regulations.with_year(t, controls.regulations)
        is_open = open_share(controls, model, t) > 0
        unlimited = Effort(np.where(is_open, np.inf, 0.0), np.zeros(is_open.shape, bool), is_open)
        return PlannedControls(regulations, self._efforts | {year: unlimited}, model.axes.years[self._effort_years])

    def outputs(self, t: int, f: Floats, with_closures: bool) -> dict[str, Floats]:
        """Variables of the cube, for a year in which the fleets fished at `f`."""
        controls = self._in_force
        per_effort = self._f_of_unit_effort(t) * self._concentration(t)
        found = {
            "effort": np.divide(f, per_effort, out=np.where(f > 0, np.nan, 0.0), where=per_effort > 0),
            "effort_limit": self._allowed,
            "min_size": controls.min_size,
            "max_size": controls.max_size,
            "discard_mortality": controls.discard_mortality,
            "closed_share": 1 - self._usual_share(controls.open, t),
        }
        if with_closures:
            found["closed"] = 1 - controls.open.swapaxes(1, 2)
        return {name: np.broadcast_to(values, (len(f), *values.shape[1:])) for name, values in found.items()}

    @cached_property
    def _reference_f(self) -> ReferenceF:
        return ReferenceF(self._model, self._reference.past_f, self._effort_years)

    def _f_of_unit_effort(self, t: int) -> Floats:
        return self._reference_f.in_year(t) * self._creep[:, t]

    def _concentration(self, t: int) -> Floats:
        """How many times the usual F a unit of effort gives, when it is all spent in what is open."""
        room = self._usual_share(self._in_force.open, t)
        return open_share(self._in_force, self._model, t) / np.where(room > 0, room, 1.0)

    def _usual_share(self, by_cell: Floats, t: int) -> Floats:
        """The mean of (replicate, fleet, season, area) over where each fleet usually spends its effort."""
        if (by_cell == 1).all():
            return np.ones(by_cell.shape[:2])
        return weighted_mean(by_cell, usual_split(self._model, t).shares[..., None] * self._area_sizes[:, :, None])

    @cached_property
    def _area_sizes(self) -> Floats:
        """(replicate or 1, fleet, area). Each area's unfished biomass, as the fleet selects it, stands for its size."""
        model, axes = self._model, self._model.axes
        fishing = schedule.fishing(model, axes.n_history - 1)
        caught = fishing.landed_weight + fishing.discarded_weight
        by_season = caught.reshape(*caught.shape[:2], axes.seasons, *axes.shape)
        numbers = equilibrium(model, self._reference.regime).numbers[:, None]
        biomass = sum(by_season[:, :, s] for s in range(axes.seasons)) * numbers
        return biomass.reshape(*biomass.shape[:3], -1).sum(axis=3)
