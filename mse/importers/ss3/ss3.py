"""A Stock Synthesis report as an operating model that repeats its history, and a closed loop on it."""

import math
from operator import attrgetter
from pathlib import Path

import numpy as np

from mse.base.types import Floats
from mse.importers import closed_loop, f_basis
from mse.importers.draft import Draft, plain_name, rounded
from mse.importers.obstacles import Obstacles
from mse.importers.results import Results
from mse.importers.ss3 import ss3_recruitment, ss3_surveys
from mse.importers.ss3.ss3_columns import Columns, gear_areas
from mse.importers.ss3.ss3_future import Future, area_shares, female_share, season_shares
from mse.importers.ss3.ss3_layout import PREDATOR, SECTIONS, Layout
from mse.importers.ss3.ss3_model import TOLERANCE, History
from mse.importers.ss3.ss3_recruitment import Curve
from mse.importers.ss3.ss3_reference_points import put_reference_points
from mse.importers.ss3.ss3_report import Report
from mse.importers.ss3.ss3_stock import Stock, ratio
from mse.scenario.phrases import counted, spans

_USUAL_F_CAP = 3.0


def convert(path: Path) -> Draft:
    with np.errstate(under="ignore"):
        return _Import(*_read(Report(path)), path.name).draft


def _read(report: Report) -> tuple[History, Curve]:
    obstacles = Obstacles(report.file)
    layout = Layout(report, obstacles)
    with obstacles.gathering():
        report.require(*SECTIONS)
    if report.has("PARAMETERS") and report.has("SPAWN_RECRUIT") and report.has("DERIVED_QUANTITIES"):
        with obstacles.gathering():
            curve = ss3_recruitment.read_curve(report)
    obstacles.refuse()
    layout.read_groups()
    return History(layout, obstacles), curve


class _Import:
    def __init__(self, history: History, curve: Curve, file: str) -> None:
        self.history = history
        self.layout = layout = history.layout
        self.future = Future(history)
        self.draft = draft = Draft(f"the Stock Synthesis {layout.report.version} report {file}")
        self.toml = toml = closed_loop.start(draft, f"the model in {draft.source}")
        self.by_year = Columns(history, draft, "history")
        curve = ss3_recruitment.benchmark_curve(history, self.future, curve)
        closed_loop.put_run(toml)
        f_ages = self._put_population()
        self._put_areas()
        self._put_recruitment(curve)
        names: list[str] = []
        for k, gear in enumerate(layout.fleets):
            names.append(plain_name(gear.name, names))
            self._put_fleet(k, names[-1])
        fleets = list(names)
        for gear in layout.gears:
            ss3_surveys.put_surveys(history, draft, toml, gear, names)
        basis = put_reference_points(history, self.future, curve, draft, toml, fleets)
        landings = {name: catches.landed.sum(axis=1) for name, catches in zip(fleets, history.in_weight, strict=True)}
        closed_loop.put_shortcut(toml)
        recent_catch = closed_loop.recent_catch(np.sum(list(landings.values()), axis=0))
        closed_loop.put_procedures(toml, draft, "shortcut", basis.example_f, recent_catch)
        self._note_the_rest()
        self._summarise(len(names) - len(fleets))
        recruits = history.stock.arrivals.sum(axis=(1, 2, 3))
        self.by_year.data("ss3_ssb", history.ssb)
        self.by_year.data("ss3_recruits", recruits)
        draft.results = Results(
            "Stock Synthesis",
            file,
            layout.years,
            ssb=history.ssb,
            recruits=recruits,
            f=None if history.is_pope else f_basis.of_ss3_history(history, f_ages),
            catch={name: catch for name, catch in landings.items() if catch.any()},
            points=basis.points,
            basis=basis.words,
            tolerance=TOLERANCE,
        )

    def _put_population(self) -> list[int] | None:
        """Gives the ages of mean F."""
        history, layout, toml, future = self.history, self.layout, self.toml, self.future.biology.future
        columns, ages = Columns(history, self.draft, "biology"), history.tables.ages
        self._put_units()
        toml.section("population")
        toml.put("years", [layout.years[0], layout.years[-1]])
        toml.put("ages", [ages[0], ages[-1]], "The last is a plus group.")
        if len(layout.durations) > 1:
            toml.put("seasons", list(layout.durations) if np.ptp(layout.durations) > 1e-5 else len(layout.durations))
        f_ages = f_basis.from_ss3(self.draft, history)
        toml.put("f_ages", f_ages, "As in the report.")
        toml.put("sexes", layout.n_sexes)
        toml.put("natural_mortality", columns.course("natural_mortality", attrgetter("m"), future))
        toml.put("weight", columns.course("weight", _weight, future))
        toml.put("maturity", columns.course("maturity", self._maturity, future), "Spawning output over weight.")
        toml.put("spawning_time", layout.starts[layout.spawning_season] + layout.spawning_delay)
        female = columns.course("female", female_share, future) if layout.n_sexes == 2 else history.spawning_share
        toml.put("proportion_female", female)
        numbers = history.numbers[:, :1].copy()
        numbers[..., 0] = history.stock.arrivals.sum(axis=1, keepdims=True)
        if history.drift:
            toml.put("history_numbers", Columns(history, self.draft, "numbers").data("numbers", numbers))
            self.draft.note(
                "Movement changes over time, and the report has only the last year's, with which history would be "
                f"up to {history.drift:.1%} off. So it takes the report's numbers each year, whatever else is changed."
            )
        else:
            toml.section("start")
            toml.put("numbers", Columns(history, self.draft, "start").data("numbers", numbers[:1]))
        return f_ages

    def _maturity(self, stock: Stock) -> Floats:
        weight = _weight(stock)[:, self.layout.spawning_season, None]
        maturity = ratio(stock.output / self.history.spawning_share, weight, 0.0)
        return np.where(np.abs(maturity - 1) < 1e-4, np.minimum(maturity, 1.0), maturity)

    def _put_units(self) -> None:
        stocks = (self.history.stock, *self.future.biology.future)
        is_biomass = _ssb_is_biomass(self.layout, self._maturity(self.history.stock))
        self.toml.section("units")
        self.toml.put("biomass", "t")
        self.toml.put("numbers", "thousands")
        if not is_biomass:
            self.toml.put("ssb", "spawning output")
            self.draft.note(
                "SSB is the report's spawning output, such as eggs, in its own units. It is no biomass, and `maturity` "
                "is that output per unit of weight."
            )
        elif any((self._maturity(stock) > 1).any() for stock in stocks):
            self.toml.put("ssb", "t", "Spawners are heavier than `weight`, so `maturity` passes 1.")

    def _put_areas(self) -> None:
        layout, toml, rates = self.layout, self.toml, self.future.benchmark.movement
        if len(names := layout.area_names) == 1:
            return
        toml.section("areas", "They share one stock-recruit curve and one TAC.")
        for name in names:
            toml.put(name, {})
        moves = (rates * (1 - np.eye(len(names)))[:, :, None, None]).any(axis=(1, 2, 3, 4))
        if not moves.any():
            return
        axes = {"season": range(1, len(rates) + 1), "from": names, "to": names, "sex": ("female", "male")}
        if not np.ptp(rates, axis=3).any():
            rates = rates[:, :, :, 0]
            del axes["sex"]
        if len(rates) == 1:
            rates = rates[0]
            del axes["season"]
        toml.section("movement")
        toml.put("rates", self.draft.table("movement", **axes, age=self.history.tables.ages).data("rate", rates))

    def _put_recruitment(self, curve: Curve) -> None:
        history, toml, columns = self.history, self.toml, Columns(self.history, self.draft, "recruits")
        stated = ss3_recruitment.put_curve(history, curve, self.draft, toml)
        toml.put("lag", history.tables.lag if history.tables.lag != history.tables.first_age else None)
        ss3_recruitment.put_noise(self.layout.report, toml)
        if len(self.layout.area_names) > 1:
            toml.put("shares", columns.course("share", area_shares, self.future.biology.future))
        if history.stock.arrivals[:, 1:].any():
            toml.put("settlement", columns.course("settlement", season_shares, self.future.biology.future))
        if not history.drift:
            deviations = self.by_year.data("deviation", ss3_recruitment.deviations(history, stated).round(7))
            toml.put("deviations", deviations, "Those that give the report's recruits.")
            toml.put("bias_correction", "none", "So that history stays the same if sigma is changed.")
            toml.section("future.recruitment")
            toml.put("bias_correction", "mean", "As in Stock Synthesis, the curve gives mean recruitment.")
        ss3_recruitment.note_differences(self.layout.report, self.draft)

    def _put_fleet(self, k: int, name: str) -> None:
        history, layout, toml, future = self.history, self.layout, self.toml, self.future
        gear, fleet, columns = layout.fleets[k], history.stock.fleets[k], Columns(history, self.draft, f"fleet_{name}")

        def put(key: str, stocks: list[Stock]) -> None:
            toml.put(key, columns.course(key, lambda stock: getattr(stock.fleets[k], key), stocks))

        at_msy = future.benchmark.fleets[k].f[0] * layout.durations
        highest_f = max((fleet.f @ layout.durations).max(), at_msy.sum())
        toml.section(f"fleets.{name}")
        toml.put("areas", gear_areas(layout, gear))
        toml.put("history_f", columns.data("f", fleet.f))
        toml.put("f_max", float(math.ceil(2 * highest_f)) if 2 * highest_f > _USUAL_F_CAP else None)
        if future.has_own_pattern and len(at_msy) > 1 and at_msy.any():
            toml.put("effort_by_season", [rounded(share, 6) for share in at_msy / at_msy.sum()], "The benchmarks'.")
        put("selectivity", future.selectivity.future)
        if any(stock.fleets[k].retention.any() for stock in (history.stock, *future.selectivity.future)):
            put("weight", future.biology.future)
        if any((stock.fleets[k].retention < 1).any() for stock in (history.stock, *future.selectivity.future)):
            put("retention", future.selectivity.future)
            put("discard_mortality", future.selectivity.future)
            put("discard_weight", future.biology.future)
        toml.put("data", {"unit": "numbers"} if gear.catch_in_numbers else None)
        catches = (history.in_numbers if gear.catch_in_numbers else history.in_weight)[k]
        toml.put("catch", {"observed": columns.data("catch", catches.landed.sum(axis=1))})
        ss3_surveys.put_ages(history, self.draft, toml, gear, f"fleets.{name}")
        if gear.catch_in_numbers:
            self.draft.note(f"The catch data of {name} are numbers. A TAC, and catch in the results, are in weight.")
        if fleet.f.any() and not fleet.landing.any():
            self.draft.note(f"{name} lands nothing. It has no share of a TAC, and its F follows the other fleets'.")
        if history.weight_changes[k] > TOLERANCE:
            self.draft.note(
                f"{name}: the weights at age of its landed fish do not follow from the report's tables, and are scaled "
                f"to its landings, by {history.weight_changes[k]:.1%} at most."
            )

    def _note_the_rest(self) -> None:
        history, layout, note = self.history, self.layout, self.draft.note
        if layout.n_kinds > 1:
            note(
                f"The report keeps {layout.n_kinds} groups of fish apart for life, by date of settlement, growth "
                "pattern or platoon. They are not merged: here each is an area of its own, and fleets and surveys meet "
                "them together. Sum results over those areas."
            )
        if history.tables.is_waiting.any():
            note("Recruits that settle at an older age enter with the others, and until then neither die nor weigh.")
        if history.is_pope:
            note(
                "The report uses Pope's approximation. Here F is the continuous rate that leaves the same survivors, "
                "and catch weights are adjusted to give the same catch."
            )
        if predators := [gear.name for gear in layout.gears if gear.kind == PREDATOR]:
            note(f"Deaths by predators ({', '.join(predators)}) are part of M.")
        note(
            "Every replicate has the history that Stock Synthesis estimated, without its uncertainty. Growth and "
            "whatever depends on length are folded into values at age. Catch is the model's landings, which may differ "
            "from the data that it was fitted to. Left out: lengths, ageing error, discard, mean weight and tag data, "
            "priors, and the forecast's catches."
        )
        note("There is no assessment.toml, which takes the model's input files: the report does not hold its samples.")

    def _summarise(self, n_surveys: int) -> None:
        layout, ages = self.layout, self.history.tables.ages
        parts = [f"years {spans(layout.years)}", f"ages {ages[0]}-{ages[-1]}", ("1 sex", "2 sexes")[layout.n_sexes - 1]]
        sizes = {"season": len(layout.durations), "area": layout.n_areas, "group": layout.n_kinds}
        parts += [counted(size, what) for what, size in sizes.items() if size > 1]
        self.draft.summary = ", ".join([*parts, counted(len(layout.fleets), "fleet"), counted(n_surveys, "survey")])


def _weight(stock: Stock) -> Floats:
    """A fish that spawns must weigh something."""
    return np.where(stock.weight > 0, stock.weight, stock.output)


def _ssb_is_biomass(layout: Layout, maturity: Floats) -> bool:
    """By the parameters of fecundity. Where a table stands in for those, by old fish's output over weight."""
    report = layout.report
    found = [line.value(2, label) for label, line in report.parameters.items() if label.startswith("Eggs")][:2]
    label = next((label for label in report.parameters if label.startswith("Eggs")), "")
    by_weight = [line.value(2, name) for name, line in report.parameters.items() if name.startswith("Wtlen")][:2]
    as_weight = [[1.0, 0.0]] if label.startswith("Eggs/kg") else [[1.0, 1.0], [0.0, 1.0], by_weight]
    is_from_table = layout.has_table_of_weights or report.search("DEFINITIONS", "Maturity: [45]") or not found
    is_plausible = 0.3 < np.median(maturity[..., 0, maturity.shape[-1] // 2 :]) < 3
    return bool(is_plausible and (is_from_table or found in as_weight))
