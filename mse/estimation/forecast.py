"""What an assessment says of the year to be advised on: the stock, its reference points and catch at any F."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from mse.base.errors import InputError, unknown
from mse.base.types import Floats
from mse.population.dynamics import Population
from mse.population.reference import ReferencePoints
from mse.population.schedule import Fishing, Life
from mse.population.step import Year, fish

ALL = slice(None)


class Outlook(Protocol):
    """Arrays are (replicate, region), over the regions as the assessment sees them."""

    def value(self, name: str) -> Floats:
        """ "ssb", "biomass", or a reference point."""
        ...

    def estimate(self, name: str) -> Floats:
        """As `value`, for "ssb" or "biomass", but NaN where the one only stands in for the other."""
        ...

    def catch_at(self, f: Floats, rows: slice = ALL) -> Floats: ...

    def next_ssb(self, f: Floats) -> Floats:
        """SSB in the year after, if this year is fished at f and that one not at all."""
        ...


@dataclass(frozen=True, eq=False)
class AgeOutlook:
    population: Population
    reference: ReferencePoints

    @cached_property
    def _as_before(self) -> Year:
        """Where fishing comes before spawning, SSB is that at last year's F."""
        return self.population.fish(self.population.f)

    def value(self, name: str) -> Floats:
        axes = self.population.model.axes
        if name in ("ssb", "biomass"):
            return axes.by_region(getattr(self._as_before, name))
        if found := re.fullmatch(r"(f|ssb)_spr([\d.]+)", name):
            values = self.reference.at_spr(float(found[2]) / 100)[found[1] == "ssb"]
        else:
            values = getattr(self.reference, name)
        return np.broadcast_to(values, (len(self.population.numbers), len(axes.regions)))

    def estimate(self, name: str) -> Floats:
        return self.value(name)

    def _fleet_f(self, f: Floats, rows: slice = ALL) -> Floats:
        return f[:, self.population.model.fleet_region] * _rows(self.reference.pattern, rows)

    def fleet_catch_at(self, f: Floats) -> Floats:
        """(replicate, fleet)."""
        return self.population.fish(self._fleet_f(f)).catch

    def fleet_f_for(self, catch: Floats) -> Floats:
        """The F that would take each fleet's catch (replicate, fleet)."""
        return self.population.fish(0.0, catch).f

    def catch_at(self, f: Floats, rows: slice = ALL) -> Floats:
        model = self.population.model
        if rows == ALL:
            return model.fleets_by_region(self.fleet_catch_at(f))
        whole, f_max = self._as_before, [fleet.f_max for fleet in model.fleets]
        life = Life(*(_rows(values, rows) for values in whole.life))
        fishing = Fishing(*(_rows(values, rows) for values in whole.fishing))
        year = fish(model, whole.numbers[rows], life, fishing, np.minimum(self._fleet_f(f, rows), f_max))
        return model.fleets_by_region(year.catch)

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

    def catch_at(self, f: Floats, rows: slice = ALL) -> Floats:
        return f * self.value("biomass")[rows]

    def next_ssb(self, f: Floats) -> Floats:
        growth = 0.0 if self.surplus is None else self.surplus(self.value("biomass")[:, 0])[:, None]
        return np.maximum(self.value("ssb") + growth - self.catch_at(f), 0.0)


@dataclass(frozen=True, eq=False)
class SideBySide:
    """Separate assessments, one for each region."""

    parts: Sequence[Outlook]

    def value(self, name: str) -> Floats:
        return np.hstack([part.value(name) for part in self.parts])

    def estimate(self, name: str) -> Floats:
        return np.hstack([part.estimate(name) for part in self.parts])

    def catch_at(self, f: Floats, rows: slice = ALL) -> Floats:
        return np.hstack([part.catch_at(f[:, i, None], rows) for i, part in enumerate(self.parts)])

    def next_ssb(self, f: Floats) -> Floats:
        return np.hstack([part.next_ssb(f[:, i, None]) for i, part in enumerate(self.parts)])
