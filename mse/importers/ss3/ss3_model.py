"""The history in a Stock Synthesis report. It is refused unless the report's own totals follow from what was read."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mse.base.types import Floats, Ints
from mse.importers.obstacles import Obstacles
from mse.importers.ss3.ss3_layout import Gear, Layout
from mse.importers.ss3.ss3_lengths import Fates, Lengths
from mse.importers.ss3.ss3_stock import Fishing, Stock, ratio, without_pope
from mse.importers.ss3.ss3_tables import Tables, shares_of_fates

TOLERANCE = 0.005  # The report prints six digits, which is far closer.
VARYING = ("_BLK", "_ENV", "_DEV", "_TREND")
"""In the label of a parameter that makes another change over time."""
_CELLS = (2, 3, 4)
_WEIGHT_FACTORS = (0.5, 2.0)


@dataclass(frozen=True)
class Catches:
    """One fleet's, by year and season."""

    selected: Floats
    dead: Floats
    landed: Floats


class History:
    """`reported` has the F of the report, which may be Pope's. `stock` has continuous F."""

    def __init__(self, layout: Layout, obstacles: Obstacles) -> None:
        self.layout = layout
        self.tables = tables = Tables(layout)
        self.lengths = Lengths(tables)
        self._obstacles = obstacles
        self.is_pope = layout.report.search("TIME_SERIES", "Pope") is not None
        self.numbers = tables.numbers(layout.years)
        self.in_weight = [self._catches(gear, "B") for gear in layout.fleets]
        self.in_numbers = [self._catches(gear, "N") for gear in layout.fleets]
        self._spawning_rows = tables.series_rows[:, layout.spawning_season]
        self.ssb = tables.series.column("SpawnBio", self._spawning_rows, 0).values.sum(axis=1)
        self.spawning_share = 1.0
        """Of the fish of a model with one sex."""
        self.reported = self._with_reported_catch(self._with_reported_ssb(self._read()))
        obstacles.refuse()
        self.stock = self.continuous(self.reported)
        self.drift = self._check_survivors()
        """How far SSB or catch would stray from the first year on, where one matrix cannot give the movement."""
        obstacles.refuse()

    def continuous(self, stock: Stock) -> Stock:
        return without_pope(stock) if self.is_pope else stock

    def _catches(self, gear: Gear, unit: str) -> Catches:
        return Catches(*(self.tables.total(f"{fate}({unit})", gear) for fate in ("sel", "dead", "retain")))

    def _read(self) -> Stock:
        layout, tables, years = self.layout, self.tables, self.layout.years
        fleets = tuple(self.fleet(k, years, tables.f(gear)) for k, gear in enumerate(layout.fleets))
        if not any(fleet.f.any() for fleet in fleets):
            raise tables.series.header.error("found no fleet that fishes, expected at least one")
        arrivals = tables.arrivals(self.numbers)
        stock = Stock(
            layout, tables.m(years), tables.weight(years), tables.output(years), arrivals, tables.movement(), fleets
        )
        return replace(stock, m=tables.m_from_numbers(years, stock.m, self.continuous(stock).fishing_mortality))

    def fleet(self, k: int, years: Sequence[int], f: Floats) -> Fishing:
        """Fleet k in history, or in the year of the benchmarks or of the forecast."""
        gear, caught = self.layout.fleets[k], self.in_numbers[k]
        selectivity, weight = (self.tables.factor(name, gear, years) for name in ("Asel2", "bodywt"))
        areas, ones = self.layout.areas_of(gear), np.ones(weight.shape)
        if np.allclose(caught.landed, caught.selected, rtol=1e-5, atol=0):
            return Fishing(areas, f, selectivity, ones, ones, weight, weight)
        fates = self.lengths.fates(gear, years) if self.lengths.is_printed else self._fates_of_one_year(gear)
        retention, mortality = (years == self.layout.years and self.tables.fates(gear)) or fates[:2]
        lands_any = caught.landed.sum() > 1e-9 * caught.selected.sum()
        weights = weight * fates.landed_ratio, weight * fates.discard_ratio
        return Fishing(areas, f, selectivity, ones * retention * lands_any, ones * mortality, *weights)

    def _fates_of_one_year(self, gear: Gear) -> Fates:
        """For a report without its tables by length. That year is the forecast's."""
        names = ("sel_nums", "sel*ret_nums", "dead_nums", "sel*wt", "sel*ret*wt")
        selected, kept, killed, selected_weight, kept_weight = (self.tables.factor(name, gear, None) for name in names)
        mean = ratio(selected_weight, selected, 0.0)
        landed = ratio(ratio(kept_weight, kept, 0.0), mean, 0.0)
        discarded = ratio(ratio(selected_weight - kept_weight, selected - kept, 0.0), mean, 0.0)
        told_apart = (selected - kept > 1e-3 * selected) & (discarded > 0) & (discarded < 100)
        return Fates(
            *shares_of_fates(selected, kept, killed),
            np.where((landed > 0) & (landed < 100), landed, 1.0),
            np.where(told_apart, discarded, 1.0),
        )

    def as_spawning(self, stock: Stock, z: Floats) -> Stock:
        """With the output that gives the report's SSB at our time of spawning."""
        layout = self.layout
        output = stock.output * self.spawning_share
        if abs(overstated := layout.delay_in_ssb - layout.spawning_delay) > 1e-4:
            output = output * np.exp(-overstated * z[:, layout.spawning_season, None])
        return replace(stock, output=output)

    def _with_reported_ssb(self, stock: Stock) -> Stock:
        z = self.continuous(stock).z
        rebuilt = self.continuous(self.as_spawning(stock, z)).ssb(self.numbers)
        share = float(np.median(ratio(self.ssb, rebuilt, 1.0)))
        if self.layout.n_sexes == 1 and 0.01 < share < 0.99:
            self.spawning_share = round(share, 4)
        self._require("SpawnBio", self.spawning_share * rebuilt, self.ssb, self._spawning_rows[:, 0])
        return self.as_spawning(stock, z)

    def _with_reported_catch(self, stock: Stock) -> Stock:
        """Scale each season's weights to the report's catch, as those of landed fish rest on one year's lengths."""
        open_to_f = np.exp(-stock.m * stock.durations / 2) if self.is_pope else stock.exposure()
        self.weight_changes: list[float] = []
        """The largest, by fleet."""
        fleets = []
        for k, (gear, fleet) in enumerate(zip(self.layout.fleets, stock.fleets, strict=True)):
            counted, weighed, rows = self.in_numbers[k], self.in_weight[k], self.tables.series_rows[..., gear.area]
            caught = fleet.rate * fleet.selectivity * fleet.within(self.numbers * open_to_f)
            landed = caught * fleet.retention
            killed = (caught - landed) * fleet.discard_mortality
            self._require(f"sel(N):_{gear.number}", caught.sum(_CELLS), counted.selected, rows)
            self._require(f"retain(N):_{gear.number}", landed.sum(_CELLS), counted.landed * fleet.retention.any(), rows)
            on_landings = _factors(weighed.landed, (landed * fleet.weight).sum(_CELLS), weighed.dead)
            on_discards = _factors(
                weighed.dead - weighed.landed, (killed * fleet.discard_weight).sum(_CELLS), weighed.dead
            )
            fleet = replace(fleet, weight=fleet.weight * on_landings, discard_weight=fleet.discard_weight * on_discards)
            landings = (landed * fleet.weight).sum(_CELLS)
            self._require(f"retain(B):_{gear.number}", landings, weighed.landed * fleet.retention.any(), rows)
            self.weight_changes.append(float(np.abs(on_landings - 1).max()))
            fleets.append(fleet)
        return replace(stock, fleets=tuple(fleets))

    def _check_survivors(self) -> float:
        """Project the first year's numbers and the recruits, as the operating model will."""
        stock, projected = self.stock, self.stock.projected(self.numbers[0, 0])
        checks = [("SpawnBio", stock.ssb(projected), self.ssb, self._spawning_rows[:, 0])]
        exposed = projected * stock.exposure()
        for gear, fleet, weighed in zip(self.layout.fleets, stock.fleets, self.in_weight, strict=True):
            landed = fleet.rate * fleet.selectivity * fleet.retention * fleet.weight * fleet.within(exposed)
            rows = self.tables.series_rows[:, 0, gear.area]
            reported = weighed.landed.sum(axis=1) * fleet.retention.any()
            checks.append((f"retain(B):_{gear.number}", landed.sum(_CELLS).sum(axis=1), reported, rows))
        drift = max(float(_gaps(rebuilt, reported).max()) for _, rebuilt, reported, _ in checks)
        if drift > TOLERANCE / 2 and self._movement_varies():
            return drift
        for check in checks:
            self._require(*check)
        self.numbers = projected
        return 0.0

    def _movement_varies(self) -> bool:
        """By year, which the report does not show."""
        labels = (label.upper() for label in self.layout.report.parameters if label.startswith("MoveParm"))
        return any(sign in label for label in labels for sign in VARYING)

    def _require(self, what: str, rebuilt: Floats, reported: Floats, rows: Ints) -> None:
        wrong = ~(_gaps(rebuilt, reported) <= TOLERANCE)
        if wrong.any():
            at = np.unravel_index(wrong.argmax(), wrong.shape)
            error = self.tables.series.line(int(rows[at])).error(
                f"found {reported[at]:g} for {what} in {self.layout.years[at[0]]}, but the report's own tables by age "
                f"give {rebuilt[at]:.6g}: the file was altered, or the model has a feature that cannot be represented"
            )
            self._obstacles.add(error.problem, error.place)


def _gaps(rebuilt: Floats, reported: Floats) -> Floats:
    return np.abs(rebuilt - reported) / (reported + 2e-4 * reported.max() + 1e-30)


def _factors(reported: Floats, rebuilt: Floats, dead: Floats) -> Floats:
    """(year, season, 1, 1, 1). They are 1 where the report's six digits show no difference."""
    differs = (reported > 0) & (rebuilt > 1e-30) & (np.abs(reported - rebuilt) > 5e-5 * dead)
    return np.where(differs, ratio(reported, rebuilt, 1.0), 1.0).clip(*_WEIGHT_FACTORS)[..., None, None, None]
