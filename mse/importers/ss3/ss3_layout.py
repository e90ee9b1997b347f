"""The dimensions of a Stock Synthesis model: its years, seasons, areas, groups of fish and fleets."""

from dataclasses import dataclass

import numpy as np

from mse.base.size_limits import LIMITS
from mse.base.types import Floats
from mse.importers.lines import Line
from mse.importers.obstacles import Obstacles
from mse.importers.ss3.ss3_report import Labels, Report, each

FISHERY, BYCATCH, SURVEY, PREDATOR = 1, 2, 3, 4
SECTIONS = (
    "PARAMETERS",
    "DERIVED_QUANTITIES",
    "MORPH_INDEXING",
    "TIME_SERIES",
    "SPAWN_RECRUIT",
    "AGE_SELEX",
    "NUMBERS_AT_AGE",
    "Natural_Mortality",
    "MEAN_BODY_WT(Begin)",
)
_KIND_WORDS = {"Bio_Pattern": "pattern", "Settlement": "settlement", "Platoon": "platoon"}
_GROUP_COLUMNS = (*_KIND_WORDS, "Sex", "Morph")


@dataclass(frozen=True)
class Gear:
    number: int
    name: str
    kind: int
    area: int
    """From 0."""
    samples_catch: bool
    """Whether its index is of the season's landings, and not of one moment."""
    catch_in_numbers: bool
    index_units: int
    has_normal_errors: bool


class Layout:
    """The report's tables are by group, or morph: one sex, growth pattern, date of settlement and platoon.

    Ours are (year, season, area, sex, age), where each kind of fish in each of the report's areas has an area of its
    own. A kind is a group of females with its males.
    """

    def __init__(self, report: Report, obstacles: Obstacles) -> None:
        self.report = report
        if report.find("DEFINITIONS", "Start_year:") is None:
            problem = f"found no Start_year in the DEFINITIONS of version {report.version}"
            raise report.section("DEFINITIONS")[0].error(f"{problem}; run the model in 3.30.12 or later")
        for read in (self._read_years, self._read_seasons, self._read_sizes, self._read_gears, self._refuse_sex_change):
            with obstacles.gathering():
                read()

    def _defined(self, label: str, low: int, high: int) -> int:
        return self.report.entry("DEFINITIONS", label).whole(1, label.rstrip(":"), low, high)

    def _read_years(self) -> None:
        first = self._defined("Start_year:", 0, 9000)
        self.years = range(first, self._defined("End_year:", first + 1, first + 1000) + 1)

    def _read_seasons(self) -> None:
        line = self.report.entry("DEFINITIONS", "Season_Durations:")
        seasons = range(self._defined("N_seasons:", 1, 24))
        lengths = np.array([line.value(1 + s, "a season's length", 1e-3, 10) for s in seasons])
        months = self.report.find("DEFINITIONS", "Sum_of_months_on_read_was:_")
        if abs(lengths.sum() - 1) > 2e-3 or (months and months.value(1, "the sum of months") < 11.5):
            raise line.error("found a time step other than a year: seasons as years cannot be imported")
        self.durations: Floats = lengths / lengths.sum()
        self.starts = np.cumsum(self.durations) - self.durations
        time = (self.report.entry("DEFINITIONS", "Spawn_month:").value(1, "the month", 1, 13) - 1) / 12
        self.spawning_season = self.season_at(time)
        if self.report.find("DEFINITIONS", "Spawn_seas:"):
            self.spawning_season = self._defined("Spawn_seas:", 1, len(seasons)) - 1
        latest = self.durations[self.spawning_season] - 2e-3
        self.spawning_delay = float(np.clip(time - self.starts[self.spawning_season], 0, latest).round(8))
        """In years, from the start of that season."""
        timing = self.report.find("DEFINITIONS", "Spawn_timing_in_season:")
        self.delay_in_ssb = timing.value(1, "the time of spawning", 0, 1) if timing else self.spawning_delay
        """What multiplied Z. Up to 3.30.22 that is the share of the season, and not of the year."""

    def season_at(self, time: float) -> int:
        return int(np.searchsorted(self.starts[1:], time + 1e-3, side="right"))

    def _read_sizes(self) -> None:
        self.n_ages = self._defined("Max_age:", 1, 300) + 1
        self.n_sexes = max(self._defined("N_sexes:", -1, 2), 1)
        self.n_areas = self._defined("N_areas:", 1, 100)

    def _read_gears(self) -> None:
        table = self.report.table("DEFINITIONS", "fleet_type", "Fleet", "survey_units")
        if len(table.rows) > 200:
            raise table.header.error(f"found {len(table.rows)} fleets, expected at most 200")
        self.gears = [self._gear(table.line(row), row + 1) for row in table.rows]
        self.fleets = [gear for gear in self.gears if gear.kind in (FISHERY, BYCATCH)]
        if not self.fleets:
            raise table.header.error("found no fleet that fishes, expected at least one")

    def _gear(self, line: Line, number: int) -> Gear:
        line.whole(0, "the fleet's number", number, number)
        kind = line.whole(1, "the type of fleet", 1, 4)
        return Gear(
            number,
            " ".join(line.words[8:]) or line.word(8, "the fleet's name"),
            kind,
            area=line.whole(3, "its area", 1, self._defined("N_areas:", 1, 100)) - 1,
            samples_catch=kind != SURVEY and line.value(2, "its timing") < 0,
            catch_in_numbers=line.value(4, "the units of its catch") == 2,
            index_units=line.whole(6, "the units of its index", -1, 99),
            has_normal_errors=line.value(7, "the errors of its index") == -1,
        )

    def _refuse_sex_change(self) -> None:
        for label, line in self.report.parameters.items() if self.report.has("PARAMETERS") else ():
            if label.startswith("Herm"):
                raise line.error("found hermaphroditism, which cannot be represented")

    def read_groups(self) -> None:
        """Those that have numbers; a morph to which no recruits are assigned has none."""
        table = self.report.table("NUMBERS_AT_AGE", "Beg/Mid", "Sex", "Yr")
        morphs = self.report.table("MORPH_INDEXING", "Index", "Sex")
        found = {}
        for row in table.where(**{"Yr": self.years[0], "Beg/Mid": "B"}):
            line = table.line(row)
            group = {name: line.whole(table.position(name), name, 1, 999) for name in _GROUP_COLUMNS if table.has(name)}
            if "Morph" not in group:
                group["Morph"] = int(morphs.column("Index", morphs.choose("morphs", group)).whole(1, 999))
            found[group["Sex"], group["Morph"]] = group
        self.groups = [found[key] for key in sorted(found)]
        self.sex = np.array([group["Sex"] - 1 for group in self.groups], int)
        self.n_kinds = len(self.groups) // self.n_sexes
        if not self.groups or self.sex.tolist() != np.repeat(range(self.n_sexes), self.n_kinds).tolist():
            raise table.header.error(f"expected numbers in {self.years[0]} for the same morphs of {self.n_sexes} sexes")
        if self.n_areas * self.n_kinds > LIMITS["areas"]:
            raise table.header.error(f"found over {LIMITS['areas']} pairs of area and morph, expected fewer")

    def by_kind(self, by_group: Floats) -> Floats:
        """(..., area, group, age) as (..., area x kind, sex, age)."""
        *first, areas, _, ages = by_group.shape
        split = by_group.reshape(*first, areas, self.n_sexes, self.n_kinds, ages)
        return split.swapaxes(-2, -3).reshape(*first, areas * self.n_kinds, self.n_sexes, ages)

    def everywhere(self, by_kind: Floats) -> Floats:
        """The values of one of the report's areas, in all of them."""
        return np.tile(by_kind, (self.n_areas, 1, 1)) if self.n_kinds > 1 else by_kind

    def areas_of(self, gear: Gear) -> slice:
        return slice(gear.area * self.n_kinds, (gear.area + 1) * self.n_kinds)

    @property
    def area_names(self) -> list[str]:
        """Such as area2, or area2_platoon3."""
        kinds = self.groups[: self.n_kinds]
        differing = [column for column in _KIND_WORDS if len({kind.get(column) for kind in kinds}) > 1] or ["Morph"]
        names = ["_".join(f"{_KIND_WORDS.get(x, 'morph')}{kind[x]}" for x in differing) for kind in kinds]
        names = names if len(set(names)) == len(names) else [f"morph{kind['Morph']}" for kind in kinds]
        if self.n_areas == 1:
            return names
        return [f"area{area + 1}" + f"_{name}" * (len(names) > 1) for area in range(self.n_areas) for name in names]

    @property
    def seasons(self) -> Labels:
        return each("Seas", range(1, len(self.durations) + 1))

    @property
    def areas(self) -> Labels:
        return each("Area", range(1, self.n_areas + 1))

    @property
    def morphs(self) -> Labels:
        """The groups, for the tables that number them."""
        return [{"Sex": group["Sex"], "Morph": group["Morph"]} for group in self.groups]

    @property
    def without_platoons(self) -> Labels:
        """The groups, for the tables in which platoons share a row."""
        return [{x: group[x] for x in group if x not in ("Morph", "Platoon")} for group in self.groups]

    @property
    def has_table_of_weights(self) -> bool:
        """Whether wtatage.ss gave the weights and spawning output at age."""
        return self.report.search("DEFINITIONS", r"Empirical_wt_at_age\(0,1\): +1") is not None
