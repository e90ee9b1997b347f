"""What an assessment says of the year to be advised on: the stock, its reference points and catch at any F."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from mse.base.errors import InputError, unknown
from mse.base.types import Floats
from mse.population import schedule
from mse.population.dynamics import Population
from mse.population.mean_f import partial_f
from mse.population.reference import ReferencePoints
from mse.population.schedule import Fishing, Life
from mse.population.step import Year, fish, fleet_layout

ALL = slice(None)
_TRADES = 200


class Outlook(Protocol):
    """Arrays are (replicate, region), over the regions as the assessment sees them."""

    def value(self, name: str) -> Floats:
        """ "ssb", "biomass", or a reference point. With ages, also "ssb_start" and "last_ssb"."""
        ...

    def estimate(self, name: str) -> Floats:
        """As `value`, for "ssb" or "biomass", but NaN where the one only stands in for the other."""
        ...

    def ssb_taking(self, catch: Floats) -> Floats:
        """As `estimate("ssb")`, if the operating model's fleets take this catch (replicate, fleet)."""
        ...

    def ssb_at(self, f: Floats, times: Floats) -> Floats:
        """SSB if the fleets take their catches at f, multiplied by `times` (replicate, 1)."""
        ...

    def catch_at(self, f: Floats, rows: slice = ALL) -> Floats: ...

    def next_ssb(self, f: Floats) -> Floats:
        """SSB in the year after, if this year is fished at f and that one not at all."""
        ...


@dataclass(frozen=True, eq=False)
class AgeOutlook:
    """Every F that it takes or gives by region is as users see it: see `mse.population.mean_f`."""

    population: Population
    reference: ReferencePoints
    own_fleets: Callable[[Floats], Floats] = np.asarray
    """Turns amounts by the operating model's fleets into amounts by the assessment's."""

    @cached_property
    def _as_before(self) -> Year:
        """The year at last year's F."""
        return self.population.fish(self.population.f)

    def value(self, name: str) -> Floats:
        axes = self.population.model.axes
        if name in ("ssb", "ssb_start", "biomass"):
            return axes.by_region(getattr(self._as_before, name))
        if name == "last_ssb":
            assert self.population.last_ssb is not None
            return axes.by_region(self.population.last_ssb)
        if found := re.fullmatch(r"(f|ssb)_spr([\d.]+)", name):
            values = self.reference.at_spr(float(found[2]) / 100)[found[1] == "ssb"]
        elif not hasattr(type(self.reference), name):
            raise InputError(f'a rule asks for {name}, expected an estimator with method = "length_spr"')
        else:
            values = getattr(self.reference, name)
        return np.broadcast_to(values, (len(self.population.numbers), len(axes.regions)))

    def estimate(self, name: str) -> Floats:
        return self.value(name)

    def ssb_taking(self, catch: Floats) -> Floats:
        if not self._as_before.life.f_before.any():
            return self.value("ssb")
        return self._ssb_after(self.own_fleets(catch))

    def ssb_at(self, f: Floats, times: Floats) -> Floats:
        in_view = ~np.isnan(f)[:, self.population.model.fleet_region]
        return self._ssb_after(np.where(in_view, times, 1.0) * self.fleet_catch_at(f))

    def _ssb_after(self, catch: Floats) -> Floats:
        return self.population.model.axes.by_region(self.population.fish(0.0, catch).ssb)

    def _fleet_f(self, f: Floats, rows: slice = ALL) -> Floats:
        """Each fleet's F at a selectivity of 1, such that each region's is f; or last year's where f is NaN."""
        as_before = np.isnan(f)[:, self.population.model.fleet_region]
        if not as_before.any():
            return self._split(f, rows)
        return np.where(as_before, _rows(self.population.f, rows), self._split(np.nan_to_num(f), rows))

    def _split(self, f: Floats, rows: slice) -> Floats:
        fleet_f = self._scaled(_rows(self.reference.pattern, rows), f, rows)
        model, stated = self.population.model, self.reference.catch_shares
        follows_catch = model.f_ages is not None and self._has_loose_shares
        if stated is None and not follows_catch:
            return fleet_f
        shares = np.zeros((1, len(model.fleets))) if stated is None else _rows(stated, rows)
        for _ in range(_TRADES):  # this year's twin of the search in `mse.population.reference_kernel`
            year = self._year(fleet_f, rows)
            catch, partial = year.catch, partial_f(model, year.fishing) if follows_catch else None
            trading = (shares > 0) & (catch > 0)
            wanted = np.divide(shares * fleet_f, catch, out=np.zeros(catch.shape), where=trading)
            held, needed = (model.fleets_by_region(x)[:, model.fleet_region] for x in (fleet_f * trading, wanted))
            traded = self._scaled(np.divide(wanted * held, needed, out=fleet_f.copy(), where=trading), f, rows, partial)
            moving = (np.abs(traded - fleet_f) > 1e-10 * traded).any(axis=1, keepdims=True)
            if not moving.any():
                break
            fleet_f = np.where(moving, traded, fleet_f)
        return fleet_f

    @property
    def _has_loose_shares(self) -> bool:
        """Whether the seasons' shares of F depend on its level."""
        fleets = self.population.model.fleets
        return self.population.so_far is not None or any(fleet.shares_of != "effort" for fleet in fleets)

    def _scaled(self, pattern: Floats, f: Floats, rows: slice, partial: Floats | None = None) -> Floats:
        """F in proportion to `pattern` within each region. `partial` stands in for the usual `partial_f`."""
        model = self.population.model
        if model.f_ages is not None or self.reference.catch_shares is not None:
            per_unit = model.fleets_by_region(pattern * (_rows(self._partial_f, rows) if partial is None else partial))
            f = f / np.where(f > 0, per_unit, 1.0)
        return f[:, model.fleet_region] * pattern

    @cached_property
    def _partial_f(self) -> Floats:
        return partial_f(self.population.model, self._as_before.fishing)

    def _year(self, fleet_f: Floats, rows: slice) -> Year:
        if rows == ALL:
            return self.population.fish(fleet_f)
        model, whole = self.population.model, self._as_before
        life = Life(*(_rows(values, rows) for values in whole.life))
        usual = schedule.fishing(model, self.population.t, self.population.length) if whole.seasons else whole.fishing
        fishing = Fishing(*(_rows(values, rows) for values in usual))
        f, so_far = np.minimum(fleet_f, fleet_layout(model).f_max), self.population.so_far
        if self.population.effort is not None:
            f = np.minimum(f, _rows(self.population.effort.limit, rows))
        return fish(model, whole.numbers[rows], life, fishing, f, so_far=None if so_far is None else so_far[rows])

    def fleet_catch_at(self, f: Floats) -> Floats:
        """(replicate, fleet)."""
        return self.population.fish(self._fleet_f(f)).catch

    def fleet_f_for(self, catch: Floats) -> Floats:
        """The F, at a selectivity of 1, that would take each fleet's catch (replicate, fleet)."""
        return self.population.fish(0.0, catch).f

    def catch_at(self, f: Floats, rows: slice = ALL) -> Floats:
        return self.population.model.fleets_by_region(self._year(self._fleet_f(f, rows), rows).catch)

    def next_ssb(self, f: Floats) -> Floats:
        population = self.population
        return population.model.axes.by_region(population.after(population.fish(self._fleet_f(f))).rest().ssb)


def _rows(values: Floats, rows: slice) -> Floats:
    return values if len(values) == 1 else values[rows]


@dataclass(frozen=True, eq=False)
class BiomassOutlook:
    """A stock without ages, whose F is catch over biomass. Its biomass stands for SSB too, unless both are given."""

    values: Mapping[str, Floats]
    origin: str
    surplus: Callable[[Floats], Floats] | None = None
    stated: Mapping[str, Floats] | None = None
    """The values without stand-ins, if those have been filled in replicate by replicate."""

    def value(self, name: str) -> Floats:
        stand_in = {"ssb": "biomass", "biomass": "ssb"}.get(name, name)
        if name not in self.values and stand_in not in self.values:
            raise InputError(f"a rule needs what {self.origin} does not give: {unknown('value', name, self.values)}")
        return self.values[name if name in self.values else stand_in]

    def estimate(self, name: str) -> Floats:
        stated = self.values if self.stated is None else self.stated
        return stated[name] if name in stated else np.nan * self.value(name)

    def ssb_taking(self, catch: Floats) -> Floats:
        return self.estimate("ssb")

    def ssb_at(self, f: Floats, times: Floats) -> Floats:
        return self.value("ssb")

    def catch_at(self, f: Floats, rows: slice = ALL) -> Floats:
        return f * self.value("biomass")[rows]

    def next_ssb(self, f: Floats) -> Floats:
        growth = 0.0 if self.surplus is None else self.surplus(self.value("biomass")[:, 0])[:, None]
        return np.maximum(self.value("ssb") + growth - self.catch_at(f), 0.0)


@dataclass(frozen=True, eq=False)
class SprOutlook(BiomassOutlook):
    """A stock of unknown size."""

    def estimate(self, name: str) -> Floats:
        return np.nan * self.value("spr")


@dataclass(frozen=True, eq=False)
class SideBySide:
    """Separate assessments, one for each region."""

    parts: Sequence[Outlook]

    def value(self, name: str) -> Floats:
        return np.hstack([part.value(name) for part in self.parts])

    def estimate(self, name: str) -> Floats:
        return np.hstack([part.estimate(name) for part in self.parts])

    def ssb_taking(self, catch: Floats) -> Floats:
        return np.hstack([part.ssb_taking(catch) for part in self.parts])

    def ssb_at(self, f: Floats, times: Floats) -> Floats:
        return np.hstack([part.ssb_at(f[:, i, None], times) for i, part in enumerate(self.parts)])

    def catch_at(self, f: Floats, rows: slice = ALL) -> Floats:
        return np.hstack([part.catch_at(f[:, i, None], rows) for i, part in enumerate(self.parts)])

    def next_ssb(self, f: Floats) -> Floats:
        return np.hstack([part.next_ssb(f[:, i, None]) for i, part in enumerate(self.parts)])
