"""A stock as another program estimated it: numbers, F and biology at age, with the data of its surveys.

Each array is (year, replicate or 1, sex, age), over the years of history.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from mse.base.types import Floats
from mse.importers.lowestoft.lowestoft_files import Survey
from mse.importers.lowestoft.lowestoft_stock import nearest_years


@dataclass
class GivenFleet:
    name: str
    f: Floats
    weight: Floats
    """Of all its catch."""
    landed_share: Floats | None = None
    """Of numbers. This and the next two may have gaps."""
    landed_weight: Floats | None = None
    discard_weight: Floats | None = None


class StateDraws(NamedTuple):
    """Draws of the states of the last so many years of history. Before those, all replicates are alike."""

    numbers: Floats
    f: list[Floats]
    """By fleet."""


@dataclass
class GivenStock:
    years: range
    ages: range
    f_ages: list[int] | None
    numbers: Floats
    biology: dict[str, Floats]
    """By key of `population`."""
    fleets: list[GivenFleet]
    units: tuple[str, str] = ("t", "thousands")
    """Of biomass and of numbers."""
    surveys: list[Survey] = field(default_factory=list)
    """One without ages is of biomass."""
    draws: StateDraws | None = None
    curve: str | None = None
    """The stock-recruit curve that the source fitted."""
    survival_sd: Floats | None = None
    """By age."""

    @property
    def f(self) -> Floats:
        return np.asarray(sum(fleet.f for fleet in self.fleets))

    @property
    def z(self) -> Floats:
        return self.f + self.biology["natural_mortality"]

    @property
    def ssb(self) -> Floats:
        """(year, replicate), of all sexes."""
        given = self.biology
        before = given["f_before_spawning"] * self.f + given["m_before_spawning"] * given["natural_mortality"]
        return np.asarray((self.numbers * np.exp(-before) * given["weight"] * given["maturity"]).sum(axis=(2, 3)))

    def mean_f(self, f: Floats) -> Floats:
        """(year, replicate): over the sexes and `f_ages`, or else the largest."""
        if self.f_ages is None:
            return np.asarray(f.max(axis=(2, 3)))
        first, last = (self.ages.index(age) for age in self.f_ages)
        return np.asarray(f[..., first : last + 1].mean(axis=(2, 3)))

    def caught(self, fleet: GivenFleet) -> Floats:
        """Numbers, by Baranov's equation."""
        return self.numbers * fleet.f / self.z * -np.expm1(-self.z)


def filled(values: Floats) -> Floats:
    """Each gap takes the nearest year's value. A series without any stays empty."""
    return nearest_years(values.reshape(len(values), -1)).reshape(values.shape)
