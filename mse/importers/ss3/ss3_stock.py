"""A report's stock in plain arrays, with the arithmetic that checks it and converts Pope's approximation.

Arrays are (year, season, area, sex, age), and any axis but the last two may have length 1. A fleet's have its own areas
alone. Rates are per year.
"""

from dataclasses import dataclass, replace

import numpy as np

from mse.base.types import Floats
from mse.importers.ss3.ss3_layout import Layout


@dataclass(frozen=True)
class Fishing:
    """One fleet."""

    areas: slice
    f: Floats
    """(year, season)."""
    selectivity: Floats
    retention: Floats
    discard_mortality: Floats
    weight: Floats
    """Of landed fish."""
    discard_weight: Floats

    @property
    def dying(self) -> Floats:
        """Selectivity of death."""
        return self.selectivity * (self.retention + (1 - self.retention) * self.discard_mortality)

    @property
    def landing(self) -> Floats:
        return self.selectivity * self.retention

    @property
    def rate(self) -> Floats:
        return self.f[..., None, None, None]

    def within(self, by_area: Floats) -> Floats:
        return by_area[:, :, self.areas]


@dataclass(frozen=True)
class Stock:
    """Biology and fishing in some years."""

    layout: Layout
    m: Floats
    weight: Floats
    output: Floats
    """Each fish's part in SSB; 0 for males."""
    arrivals: Floats
    """(year, season, area, sex): recruits, at the first age."""
    movement: Floats
    """(season, from, to, sex, age). After the last season, the age is the one just reached."""
    fleets: tuple[Fishing, ...]

    @property
    def durations(self) -> Floats:
        return self.layout.durations[:, None, None, None]

    @property
    def fishing_mortality(self) -> Floats:
        total = np.zeros((*self.arrivals.shape, self.m.shape[-1]))
        for fleet in self.fleets:
            fleet.within(total)[...] += fleet.rate * fleet.dying
        return total

    @property
    def z(self) -> Floats:
        return self.m + self.fishing_mortality

    def at_f(self, f: list[Floats] | None) -> "Stock":
        """With each fleet's F replaced; None is no fishing."""
        rates = f or [0 * fleet.f for fleet in self.fleets]
        return replace(self, fleets=tuple(replace(x, f=rate) for x, rate in zip(self.fleets, rates, strict=True)))

    def exposure(self) -> Floats:
        """The mean time that a fish lives in each season."""
        z = np.maximum(self.z, 1e-12)
        return -np.expm1(-z * self.durations) / z

    def spawners(self, numbers: Floats) -> Floats:
        """(year, area, sex, age): the parts of SSB."""
        season = self.layout.spawning_season
        return numbers[:, season] * np.exp(-self.layout.spawning_delay * self.z[:, season]) * self.output[:, 0]

    def ssb(self, numbers: Floats) -> Floats:
        return self.spawners(numbers).sum(axis=(1, 2, 3))

    def projected(self, first: Floats) -> Floats:
        """Numbers at the start of each season, from the first year's (area, sex, age) and the arrivals."""
        survival = np.exp(-self.z * self.durations)
        numbers, alive = np.empty(survival.shape), first.copy()
        alive[..., 0] = 0.0
        for t, s in np.ndindex(*survival.shape[:2]):
            alive[..., 0] += self.arrivals[t, s]
            numbers[t, s] = alive
            alive = alive * survival[t, s]
            if s == survival.shape[1] - 1:
                older = np.concatenate([0 * alive[..., :1], alive[..., :-1]], axis=-1)
                older[..., -1] += alive[..., -1]
                alive = older
            alive = (alive[:, None] * self.movement[s]).sum(axis=0)
        return numbers

    def equilibrium(self) -> Floats:
        """The numbers that each year's conditions and arrivals would give if they held for ever."""
        survival = np.exp(-self.z * self.durations)
        years, seasons, areas, sexes, ages = survival.shape
        numbers = np.empty(survival.shape)

        def through_a_year(alive: Floats, age: int) -> Floats:
            for s in range(seasons):
                alive = alive + self.arrivals[:, s] * (age == 0)
                numbers[:, s, ..., age] = alive
                rates = self.movement[s, ..., min(age + (s == seasons - 1), ages - 1)]
                alive = np.einsum("yig,ijg->yjg", alive * survival[:, s, ..., age], rates)
            return alive

        alive = np.zeros((years, areas, sexes))
        for age in range(ages - 1):
            alive = through_a_year(alive, age)
        # The plus group holds those who enter it and its own survivors: n = entering + staying n.
        from_each_area = [through_a_year(0 * alive + one[:, None], ages - 1) for one in np.eye(areas)]
        staying = (1 - 1e-12) * np.stack(from_each_area, axis=-1).transpose(0, 2, 1, 3)
        plus = np.linalg.solve(np.eye(areas) - staying, alive.transpose(0, 2, 1)[..., None])
        through_a_year(plus[..., 0].transpose(0, 2, 1).astype(float), ages - 1)
        return numbers


def ratio(part: Floats, whole: Floats, otherwise: Floats | float) -> Floats:
    return np.where(whole > 0, part / np.where(whole > 0, whole, 1.0), otherwise)


def without_pope(stock: Stock) -> Stock:
    """The continuous F that leaves the survivors of Pope's approximation, whose `f` are shares taken at mid-season.

    With u the summed share at an age, F = -log(1 - u) / duration. Weights take up the small difference in catch.
    """
    taken = stock.fishing_mortality.clip(1e-12, 0.999)
    stretch = -np.log1p(-taken) / taken
    z = stock.m * stock.durations + taken * stretch
    heavier = np.exp(-stock.m * stock.durations / 2) / (stretch * -np.expm1(-z) / z)
    fleets = []
    for fleet in stock.fleets:
        selectivity = fleet.selectivity * fleet.within(stretch)
        peaks = [values.max(axis=(2, 3, 4), keepdims=True) for values in (selectivity, fleet.selectivity)]
        at_peak = ratio(peaks[0], peaks[1], 1.0)
        fleets.append(
            replace(
                fleet,
                f=fleet.f * at_peak[..., 0, 0, 0] / stock.layout.durations,
                selectivity=selectivity / at_peak,
                weight=fleet.weight * fleet.within(heavier),
                discard_weight=fleet.discard_weight * fleet.within(heavier),
            )
        )
    return replace(stock, fleets=tuple(fleets))
