"""The indices and age samples of a Stock Synthesis report, as surveys that go on into the future."""

import numpy as np

from mse.base.types import Floats, Ints
from mse.importers import closed_loop
from mse.importers.draft import Draft, Toml, plain_name, rounded
from mse.importers.ss3.ss3_columns import Columns, gear_areas
from mse.importers.ss3.ss3_layout import SURVEY, Gear
from mse.importers.ss3.ss3_model import History
from mse.importers.ss3.ss3_report import Table

_MEASURES = {0: "numbers", 1: "biomass", 30: "ssb"}
_DEPARTURE = 0.02


def _used_rows(history: History, section: str, gear: Gear, *columns: str) -> tuple[Table, Ints] | None:
    """A gear's observations within history that count in the likelihood."""
    table = history.layout.report.find_table(section, "Fleet", "Yr", "Use", *columns)
    if table is None:
        return None
    year, years = table.position("Yr"), set(map(str, history.layout.years))
    use = -1 if table.header.words[-1] == "Use" else table.position("Use")  # Unused rows may lack some columns.
    lines = {row: table.line(row) for row in table.where(Fleet=gear.number)}
    rows = [row for row, x in lines.items() if x.word(year, "Yr") in years and x.word(use, "Use") in ("1", "_")]
    return (table, np.array(rows)) if rows else None


def put_ages(history: History, draft: Draft, toml: Toml, gear: Gear, key: str) -> None:
    if (found := _used_rows(history, "FIT_AGE_COMPS", gear)) is None:
        return
    (table, rows), years = found, history.layout.years
    t = table.column("Yr", rows).values.astype(int) - years[0]
    sizes = np.bincount(t, table.column("Nsamp_adj" if table.has("Nsamp_adj") else "Nsamp", rows).values.clip(0, 1e6))
    if sizes.any():
        toml.section(f"{key}.ages", "Simulated, with the report's usual sample size.")
        toml.put("sample_size", max(round(float(np.median(sizes[sizes > 0]))), 1))
        toml.put("first_year", years[int(np.argmax(sizes > 0))])
        draft.note("Age samples are simulated every year from the first that had one, as plain samples without error.")


def _has_no_weight(history: History, gear: Gear) -> bool:
    lambdas = history.layout.report.find("LIKELIHOOD", "Surv_lambda:")
    return lambdas is not None and lambdas.words[gear.number + 1 : gear.number + 2] == ["0"]


def put_surveys(history: History, draft: Draft, toml: Toml, gear: Gear, names: list[str]) -> None:
    """One for each season in which the gear has an index. Their names join `names`."""
    found = _used_rows(history, "INDEX_2", gear, "Obs", "Exp")
    if found is None or _has_no_weight(history, gear):
        if found or gear.kind == SURVEY:
            draft.note(f"{gear.name} has no index in the likelihood, and is left out.")
        return
    if gear.index_units not in _MEASURES:
        draft.note(f"The index of {gear.name} is left out: it is not of numbers, biomass or SSB.")
        return
    table, rows = found
    is_positive = (table.column("Obs", rows).values > 0) & (table.column("Exp", rows).values > 1e-30)
    if not is_positive.all():
        draft.note(f"{gear.name}: {(~is_positive).sum()} values of its index are left out, as they are not above 0.")
    rows, n_seasons = rows[is_positive], len(history.layout.durations)
    seasons = table.column("Seas", rows).whole(1, n_seasons) if table.has("Seas") else np.ones(len(rows), int)
    for season in np.unique(seasons).tolist():
        suffix = "_cpue" * (gear.kind != SURVEY) + f"_season{season}" * bool(np.ptp(seasons))
        index = _Index(history, gear, table, rows[seasons == season], season - 1)
        if not index.abundance[index.t].all():
            draft.note(f"The index of {gear.name} is left out: the report's tables by age give it no fish.")
            continue
        names.append(plain_name(gear.name + suffix, names))
        index.put(draft, toml, names[-1])
        if gear.kind == SURVEY and season == seasons.min():
            put_ages(history, draft, toml, gear, f"surveys.{names[-1]}")


class _Index:
    """One gear's observations in one season."""

    def __init__(self, history: History, gear: Gear, table: Table, rows: Ints, season: int) -> None:
        self.history, self.gear, self.table = history, gear, table
        layout = history.layout
        self.t, first = np.unique(table.column("Yr", rows).values.astype(int) - layout.years[0], return_index=True)
        self.rows, self.n_repeats = rows[first], len(rows) - len(first)
        self.measures = _MEASURES[gear.index_units]
        if self.measures == "ssb":
            self.time = layout.starts[layout.spawning_season] + layout.spawning_delay
            self.abundance = history.ssb
            return
        duration = layout.durations[season]
        delay = duration / 2 if gear.samples_catch else self._usual_time() - layout.starts[season]
        delay = float(np.clip(delay, 0, duration - 2e-3))
        self.time = layout.starts[season] + delay
        cells = (slice(None), slice(season, season + 1), layout.areas_of(gear))
        self.selectivity, self.weight = (values[cells[:2]] for values in self._selected())
        amount = self.selectivity * (self.weight if self.measures == "biomass" else 1.0)
        alive = history.numbers[cells] * np.exp(-delay * history.stock.z[cells])
        self.abundance = (alive * amount).sum(axis=(1, 2, 3, 4))

    def _usual_time(self) -> float:
        """As a share of the year. Before 3.30.13 there is no month, but a year with its fraction."""
        if self.table.has("Month"):
            return (float(np.median(self.table.column("Month", self.rows).values % 1000)) - 1) / 12
        return float(np.median(self.table.column("Yr.frac", self.rows).values % 1))

    def _selected(self) -> tuple[Floats, Floats]:
        """Selectivity and weight. A fleet's index is of the fish that it lands."""
        history, layout = self.history, self.history.layout
        fleet = dict(zip(layout.fleets, history.reported.fleets, strict=True)).get(self.gear)
        if fleet and fleet.landing.any():
            return fleet.landing, fleet.weight
        selectivity, weight = (history.tables.factor(name, self.gear, layout.years) for name in ("Asel2", "bodywt"))
        if self.gear.samples_catch or not (history.lengths.is_printed and self.table.has("Subseas")):
            return selectivity, weight
        subseason = int(np.median(self.table.column("Subseas", self.rows).whole(1, 100)))
        if not history.lengths.has_key(subseason):
            return selectivity, weight
        on_selectivity, on_weight = history.lengths.in_subseason(self.gear, subseason)
        return selectivity * on_selectivity, weight * on_weight

    def _column(self, name: str) -> Floats:
        return self.table.column(name, self.rows, 1e-30).values

    def _power(self) -> float:
        ending = f"({self.gear.number})"
        for label, line in self.history.layout.report.parameters.items():
            if label.startswith("Q_power_") and label.endswith(ending):
                return 1 + line.value(2, "the power of catchability", -0.99, 5)
        return 1.0

    def _catchability(self, draft: Draft, name: str) -> Floats:
        """By year, where the report's changes. Between observations it runs in a line."""
        log_q = np.log(self._column("Exp")) - self._power() * np.log(self.abundance[self.t])
        years = np.arange(len(self.abundance))
        if self.table.has("Calc_Q") and np.ptp(self.table.column("Calc_Q", self.rows).values) > 0:
            if np.ptp(log_q) > _DEPARTURE:
                draft.note(f"The catchability of {name} changes as in the report, and then stays as it last was.")
                return np.exp(np.interp(years, self.t, log_q))
        if (departure := np.abs(log_q - log_q.mean()).max()) > _DEPARTURE:
            draft.note(
                f"{name} has one catchability and one date here. The report's expected index departs from that by "
                f"up to {departure:.0%}."
            )
        return np.full(len(years), np.exp(log_q.mean()))

    def _log_sd(self) -> Floats:
        """Normal errors become lognormal ones with the same CV."""
        errors = self._column("SE")
        return np.sqrt(np.log1p((errors / self._column("Exp")) ** 2)) if self.gear.has_normal_errors else errors

    def put(self, draft: Draft, toml: Toml, name: str) -> None:
        layout, columns = self.history.layout, Columns(self.history, draft, f"survey_{name}")
        toml.section(f"surveys.{name}")
        toml.put("areas", gear_areas(layout, self.gear) if self.measures != "ssb" else None)
        toml.put("time", rounded(self.time, 6))
        toml.put("measures", self.measures)
        toml.put("catchability", columns.quantity("catchability", self._catchability(draft, name)))
        toml.put("power", self._power() if self._power() != 1 else None)
        if self.measures != "ssb":
            toml.put("selectivity", columns.quantity("selectivity", self.selectivity))
        if self.measures == "biomass":
            toml.put("weight", columns.quantity("weight", self.weight))
        index, sd = np.full(len(layout.years), np.nan), np.full(len(layout.years), np.median(self._log_sd()))
        index[self.t], sd[self.t] = self._column("Obs"), self._log_sd()
        toml.section(f"surveys.{name}.index")
        toml.put("observed", columns.data("index", index))
        toml.put("sd", columns.quantity("sd", sd), "With what Stock Synthesis added.")
        closed_loop.put_sampling(toml, draft, name, layout.years, np.isfinite(index))
        if self.gear.has_normal_errors:
            draft.note(f"{name} has normal errors in the report. Here they are lognormal, with the same CV.")
        if self.n_repeats:
            draft.note(f"{name} has several values in one season, of which the first is kept.")
