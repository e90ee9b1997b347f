"""What a Stock Synthesis report says about its model, as arrays over (year, sex, age)."""

import math
from dataclasses import dataclass

import numpy as np

from mse.base.errors import InputError
from mse.base.types import Bools, Floats
from mse.importers.lines import Line
from mse.importers.ss3_report import Report, Rows

FISHERY, BYCATCH, SURVEY, PREDATOR = 1, 2, 3, 4
_TOLERANCE = 0.005  # The report prints six digits, which is far closer.


@dataclass
class Gear:
    number: int
    name: str
    kind: int
    index_units: int
    selectivity: Floats
    weight: Floats
    """Of the fish that it selects."""


@dataclass
class Fishery:
    gear: Gear
    f: Floats
    landings: Floats
    retention: Floats
    discard_mortality: Floats
    landed_weight: Floats
    discard_weight: Floats
    weight_factors: Floats
    """By year, what the landed weights were multiplied by to give the report's landings."""

    @property
    def dying(self) -> Floats:
        """F by year, sex and age."""
        dead = self.retention + (1 - self.retention) * self.discard_mortality
        return self.f[:, None, None] * self.gear.selectivity * dead


class Ss3:
    """Reads the model, and refuses it unless its own history follows from what was read."""

    def __init__(self, report: Report) -> None:
        self.report = report
        _refuse_structure(report)
        first = self._defined("Start_year:", 0, 9000)
        self.years = range(first, self._defined("End_year:", first + 1, first + 1000) + 1)
        self.n_ages = self._defined("Max_age:", 1, 300) + 1
        self.sexes = range(1, self._defined("N_sexes:", 1, 2) + 1)
        self.spawning_time = (report.entry("DEFINITIONS", "Spawn_month:").value(1, "the month", 1, 13) - 1) / 12
        self._selex = report.table("AGE_SELEX", "Factor", "Fleet", "Yr", "Sex")
        self.series = report.table("TIME_SERIES", "Yr", "Era").where(Era="TIME").ordered("Yr", self.years, "results")
        self.ssb = self.series.column("SpawnBio", 1e-30).values
        at_start = report.table("NUMBERS_AT_AGE", "Sex", "Yr").where(Beg_Mid="B")
        self.numbers = self._by_sex(at_start, "numbers")
        self.unfished = (
            at_start.where(Era="VIRG").ordered("Sex", self.sexes, "unfished numbers").by_age(self.n_ages, "N")
        )
        if not (self.numbers[:, :, 0].all() and self.unfished[:, 0].all()):
            raise at_start.header.error("found no fish of age 0; settlement at a later age cannot be represented")
        self.mortality = self._natural_mortality()
        self.weight = self._weight()
        self.output = self._by_year(self._selex.where(Factor="Fecund", Sex=1), "fecundity")
        self.gears = [self._gear(line, number) for number, line in enumerate(_fleet_lines(report), 1)]
        self.fisheries = [self._fishery(gear) for gear in self.gears if gear.kind in (FISHERY, BYCATCH)]
        if not any(fishery.f.any() for fishery in self.fisheries):
            raise self.series.header.error("found no fleet that fishes, expected at least one")
        self.z = self.mortality + sum(fishery.dying for fishery in self.fisheries)
        self.spawning_share = self._check_history()
        for fishery in self.fisheries:
            self._match_catch(fishery)

    def _defined(self, label: str, low: int, high: int) -> int:
        return self.report.entry("DEFINITIONS", label).whole(1, label.rstrip(":"), low, high)

    def _by_year(self, rows: Rows, what: str) -> Floats:
        return rows.ordered("Yr", self.years, what).by_age(self.n_ages, what)

    def _by_sex(self, rows: Rows, what: str) -> Floats:
        return np.stack([self._by_year(rows.where(Sex=sex), f"{what} of sex {sex}") for sex in self.sexes], axis=1)

    def _natural_mortality(self) -> Floats:
        rows = self.report.table("Natural_Mortality", "Bio_Pattern", "Sex")
        if rows.has("Yr"):
            return self._by_sex(rows, "natural mortality")
        first_year = rows.ordered("Sex", self.sexes, "natural mortality").by_age(self.n_ages, "natural mortality")
        return np.broadcast_to(first_year, self.numbers.shape)

    def _weight(self) -> Floats:
        rows = self.report.table("MEAN_BODY_WT(Begin)", "Morph", "Yr")
        morphs = self.report.table("MORPH_INDEXING", "Index", "Sex").ordered("Sex", self.sexes, "morphs")
        return np.stack([self._by_year(rows.where(Morph=line.words[0]), "weight") for line in morphs.lines], axis=1)

    def _gear(self, line: Line, number: int) -> Gear:
        name = " ".join(line.words[8:]) or line.word(8, "the fleet's name")
        line.whole(0, "the fleet's number", number, number)
        kind, units = line.whole(1, "the type of fleet", 1, 4), line.whole(6, "the units of its index", 0, 99)
        if kind == PREDATOR:
            raise line.error(f"{name} is a predator fleet; predators cannot be represented")
        rows = self._selex.where(Fleet=number)
        selectivity = self._by_sex(rows.where(Factor="Asel2"), f"Asel2 of {name}")
        return Gear(
            number, name, kind, units, selectivity, self._by_sex(rows.where(Factor="bodywt"), f"bodywt of {name}")
        )

    def total(self, what: str, gear: Gear) -> Floats:
        return self.series.column(f"{what}:_{gear.number}", 0).values

    def _fishery(self, gear: Gear) -> Fishery:
        ones, f = np.ones(self.numbers.shape), self.total("F", gear)
        retained, dead, caught = (self.total(what, gear) for what in ("retain(B)", "dead(B)", "sel(B)"))
        if np.allclose(retained, caught, rtol=1e-5, atol=0) or (not retained.any() and np.allclose(dead, caught)):
            return Fishery(gear, f, dead, ones, ones, gear.weight, gear.weight, np.ones(len(f)))
        rows = self.report.table("DISCARD_AT_AGE", "Fleet", "Type").where(Fleet=gear.number)
        selected, kept, killed, discarded = (
            self._by_sex(rows.where(Type=kind), f"{kind} numbers of {gear.name}")
            for kind in ("sel", "ret", "dead", "disc")
        )
        retention = _ratio(kept, selected, selected > 0)
        # Six digits tell little about the fate of a few discards among many landed fish.
        mortality = _ratio(killed - kept, discarded, discarded > 1e-3 * selected)
        landed, thrown = self._weight_ratios(gear)
        weights = gear.weight * landed, gear.weight * thrown
        return Fishery(gear, f, retained, retention, mortality.round(3), *weights, np.ones(len(f)))

    def _weight_ratios(self, gear: Gear) -> tuple[Floats, Floats]:
        """The weights of landed and of discarded fish over those of all selected fish. The report has one year's."""
        rows = self._selex.where(Fleet=gear.number)
        selected, kept, selected_weight, kept_weight = (
            rows.where(Factor=factor).ordered("Sex", self.sexes, f"{factor} of {gear.name}").by_age(self.n_ages, factor)
            for factor in ("sel_nums", "sel*ret_nums", "sel*wt", "sel*ret*wt")
        )
        with np.errstate(all="ignore"):
            mean = selected_weight / selected
            landed, thrown = kept_weight / kept / mean, (selected_weight - kept_weight) / (selected - kept) / mean
        told_apart = (selected - kept > 1e-3 * selected) & (thrown > 0) & (thrown < 100)
        return np.where((landed > 0) & (landed < 100), landed, 1.0), np.where(told_apart, thrown, 1.0)

    def _check_history(self) -> float:
        """Project the first year's numbers and the recruits. Gives the share of a one-sex model's fish that spawn."""
        numbers = self.numbers.copy()
        for t in range(1, len(numbers)):
            survivors = numbers[t - 1] * np.exp(-self.z[t - 1])
            numbers[t, :, 1:] = survivors[:, :-1]
            numbers[t, :, -1] += survivors[:, -1]
        self.numbers = numbers
        ssb = (numbers[:, 0] * np.exp(-self.spawning_time * self.z[:, 0]) * self.output).sum(axis=1)
        share = min(round(self.ssb[0] / ssb[0], 3), 1.0) if len(self.sexes) == 1 and ssb[0] > 0 else 1.0
        self._require("SpawnBio", share * ssb, self.ssb)
        return share

    def _match_catch(self, fishery: Fishery) -> None:
        gear = fishery.gear
        caught = fishery.f[:, None, None] * gear.selectivity * self.numbers * _dying_share(self.z)
        landed, thrown = caught * fishery.retention, caught * (1 - fishery.retention)
        self._require(f"sel(N):_{gear.number}", caught.sum(axis=(1, 2)), self.total("sel(N)", gear))
        if (fishery.retention < 1).any():
            self._require(f"retain(N):_{gear.number}", landed.sum(axis=(1, 2)), self.total("retain(N)", gear))
            discards = self.total("sel(B)", gear) - fishery.landings
            fishery.weight_factors = _factors(fishery.landings, (landed * fishery.landed_weight).sum(axis=(1, 2)))
            fishery.landed_weight = fishery.landed_weight * fishery.weight_factors[:, None, None]
            factors = _factors(discards, (thrown * fishery.discard_weight).sum(axis=(1, 2)))
            fishery.discard_weight = fishery.discard_weight * factors[:, None, None]
        self._require(
            f"the landings of {gear.name}", (landed * fishery.landed_weight).sum(axis=(1, 2)), fishery.landings
        )

    def _require(self, what: str, rebuilt: Floats, reported: Floats) -> None:
        wrong = ~(np.abs(rebuilt - reported) <= _TOLERANCE * reported + 1e-6 * reported.max())
        if wrong.any():
            t = int(wrong.argmax())
            raise self.series.lines[t].error(
                f"found {reported[t]:g} for {what} in {self.years[t]}, but the report's own tables by age give "
                f"{rebuilt[t]:.6g}: the file was altered, or the model has a feature that cannot be represented"
            )

    def parameter(self, label: str) -> float | None:
        line = self.parameter_line(label)
        return None if line is None else line.value(2, label)

    def parameter_line(self, label: str) -> Line | None:
        return next((line for line in self.report.section("PARAMETERS") if line.words[1:2] == [label]), None)

    def derived(self, *labels: str) -> float | None:
        """A derived quantity, under any of its names in any letter case."""
        wanted = [label.lower() for label in labels]
        lines = [line for line in self.report.section("DERIVED_QUANTITIES") if line.words[0].lower() in wanted]
        return lines[0].value(1, labels[0]) if lines else None


def _dying_share(z: Floats) -> Floats:
    return -np.expm1(-np.maximum(z, 1e-12)) / np.maximum(z, 1e-12)


def _ratio(part: Floats, whole: Floats, known: Bools) -> Floats:
    """A share by year, sex and age. Where it is not known: the nearest year's, or else that of the age below."""
    ratio = np.ones(part.shape)
    for sex, age in np.ndindex(*part.shape[1:]):
        years = np.flatnonzero(known[:, sex, age])
        if years.size:
            nearest = years[np.abs(np.arange(len(part))[:, None] - years).argmin(axis=1)]
            ratio[:, sex, age] = part[nearest, sex, age] / whole[nearest, sex, age]
        elif age:
            ratio[:, sex, age] = ratio[:, sex, age - 1]
    return ratio.clip(0, 1)


def _factors(reported: Floats, rebuilt: Floats) -> Floats:
    known = (reported > 0) & (rebuilt > 1e-30)
    return np.where(known, reported / np.where(known, rebuilt, 1.0), 1.0).clip(0.5, 2.0)


def _fleet_lines(report: Report) -> list[Line]:
    return report.table("DEFINITIONS", "Fleet", "fleet_type", "survey_units").lines


def _refuse_structure(report: Report) -> None:
    if report.find("DEFINITIONS", "Start_year:") is None:
        problem = (
            f"found no Start_year in the DEFINITIONS of version {report.version}; run the model in 3.30.12 or later"
        )
        raise report.section("DEFINITIONS")[0].error(problem)
    features = {
        "N_seasons:": "seasons",
        "N_areas:": "areas",
        "N_bio_patterns:": "growth morphs",
        "N_platoons:": "platoons",
    }
    for label, feature in features.items():
        line = report.entry("DEFINITIONS", label)
        if (count := line.whole(1, label.rstrip(":"), 1, 1000)) > 1:
            raise line.error(f"found {count} {feature}, expected 1: a model with several {feature} cannot be imported")
    duration = report.entry("DEFINITIONS", "Season_Durations:")
    if not math.isclose(duration.value(1, "the season's length"), 1, rel_tol=1e-3):
        raise duration.error("found a time step other than a year: seasons as years cannot be imported")
    morphs = report.table("MORPH_INDEXING", "Index", "Sex")
    if len(morphs.lines) > report.entry("DEFINITIONS", "N_sexes:").whole(1, "N_sexes", 1, 2):
        raise morphs.header.error("found several morphs of one sex: several settlement events cannot be imported")
    for line in report.section("PARAMETERS"):
        if line.words[1:] and line.words[1].startswith("Herm"):
            raise line.error("found hermaphroditism, which cannot be represented")
    heading = report.section("TIME_SERIES")[0]
    if "pope" in " ".join(heading.words).lower():
        raise InputError(
            "found Pope's approximation (F_Method 1), expected continuous F; run the model with F_Method 3 or 4",
            f"line {heading.number}",
            report.file,
        )
