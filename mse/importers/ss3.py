"""A Stock Synthesis report as an operating model that repeats its history, and a closed loop on it."""

import math
from pathlib import Path

import numpy as np

from mse.base.types import Floats
from mse.importers import closed_loop, f_basis
from mse.importers.draft import Draft, TidyTable, Toml, plain_name, rounded
from mse.importers.spawning import maturity_from_output
from mse.importers.ss3_model import SURVEY, Fishery, Gear, Ss3
from mse.importers.ss3_recruitment import put_recruitment
from mse.importers.ss3_report import Report, Rows
from mse.scenario.phrases import counted, spans

_MEASURES = {0: "numbers", 1: "biomass", 30: "ssb"}


def convert(path: Path) -> Draft:
    report = Report(path)
    model = Ss3(report)
    draft = Draft(f"the Stock Synthesis {report.version} report {path.name}")
    toml = closed_loop.start(draft, f"the model in {draft.source}")
    closed_loop.put_run(toml)
    toml.section("units")
    toml.put("biomass", "t")
    toml.put("numbers", "thousands")
    history = draft.table("history", year=model.years)
    _population(model, draft, toml)
    put_recruitment(model, draft, toml, history)
    names: list[str] = []
    for fishery in model.fisheries:
        names.append(plain_name(fishery.gear.name, names))
        _fleet(model, draft, toml, fishery, names[-1])
    for gear in model.gears:
        _survey(model, draft, toml, gear, names)
    history.data("ss3_ssb", model.ssb)
    _reference_points(model, draft, toml)
    toml.section("estimators.shortcut", "The truth with error, in place of an assessment.")
    toml.put("method", "shortcut")
    toml.put("sd", 0.2)
    toml.put("autocorrelation", 0.5)
    catch = closed_loop.recent_catch(np.sum([fishery.landings for fishery in model.fisheries], axis=0))
    closed_loop.put_procedures(toml, draft, "shortcut", "f_msy", catch)
    draft.note(
        "Every replicate has the history that Stock Synthesis estimated, without its uncertainty. Growth and whatever "
        "depends on length are folded into values at age, which stay as in the last year. Left out: lengths, ageing "
        "error, discard, mean weight and tag data, priors, and the forecast."
    )
    draft.note("There is no assessment.toml: the report does not hold the age and length samples.")
    gears = f"{counted(len(model.fisheries), 'fleet')}, {counted(len(names) - len(model.fisheries), 'survey')}"
    sexes = "1 sex" if len(model.sexes) == 1 else "2 sexes"
    draft.summary = f"years {spans(model.years)}, ages 0-{model.n_ages - 1}, {sexes}, {gears}"
    return draft


class _AtAge:
    """A table by year, age and, if there are two, sex."""

    def __init__(self, model: Ss3, draft: Draft, stem: str) -> None:
        sexes = {"sex": ("female", "male")} if len(model.sexes) == 2 else {}
        self.table: TidyTable = draft.table(stem, year=model.years, **sexes, age=range(model.n_ages))

    def __call__(self, column: str, values: Floats) -> object:
        return self.table.quantity(column, values if "sex" in self.table.axes else values[:, 0])


def _population(model: Ss3, draft: Draft, toml: Toml) -> None:
    mature = model.series.column("mature_bio", 0).values if model.series.has("mature_bio") else model.ssb
    is_biomass = np.allclose(model.ssb, mature, rtol=0.05) and (model.output <= 3 * model.weight[:, 0] + 1e-3).all()
    weight, maturity = model.weight.copy(), np.zeros(model.weight.shape)
    weight[:, 0], maturity[:, 0] = maturity_from_output(draft, weight[:, 0], model.output, bool(is_biomass))
    biology = _AtAge(model, draft, "biology")
    toml.section("population")
    toml.put("years", [model.years[0], model.years[-1]])
    toml.put("ages", [0, model.n_ages - 1], "The last is a plus group.")
    last_f = sum(float(fishery.f[-1]) for fishery in model.fisheries)
    f_ages = f_basis.from_ss3(draft, model.report, model.n_ages, model.years[-1], last_f)
    toml.put("f_ages", f_ages, "As in the report.")
    toml.put("sexes", len(model.sexes))
    toml.put("natural_mortality", biology("natural_mortality", model.mortality))
    toml.put("weight", biology("weight", weight))
    toml.put("maturity", biology("maturity", maturity), "Spawning output over weight.")
    toml.put("spawning_time", model.spawning_time)
    female = model.unfished[0, 0] / model.unfished[:, 0].sum()
    toml.put("proportion_female", rounded(female, 5) if len(model.sexes) == 2 else model.spawning_share)
    toml.section("start")
    if len(model.sexes) == 2:
        start = draft.table("start", sex=("female", "male"), age=range(model.n_ages)).data("numbers", model.numbers[0])
    else:
        start = draft.table("start", age=range(model.n_ages)).data("numbers", model.numbers[0, 0])
    toml.put("numbers", start)


def _fleet(model: Ss3, draft: Draft, toml: Toml, fishery: Fishery, name: str) -> None:
    by_year, at_age = draft.table(f"fleet_{name}", year=model.years), _AtAge(model, draft, f"fleet_{name}_at_age")
    toml.section(f"fleets.{name}")
    toml.put("history_f", by_year.data("f", fishery.f))
    toml.put("f_max", float(math.ceil(fishery.f.max())) if fishery.f.max() > 3 else None)
    toml.put("selectivity", at_age("selectivity", fishery.gear.selectivity))
    toml.put("weight", at_age("weight", fishery.landed_weight))
    if (fishery.retention < 1).any():
        toml.put("retention", at_age("retention", fishery.retention))
        toml.put("discard_mortality", at_age("discard_mortality", fishery.discard_mortality))
        toml.put("discard_weight", at_age("discard_weight", fishery.discard_weight))
        draft.note(
            f"{name}: the report tells landed from discarded weights at age in one year only. Other years take those "
            f"ratios, scaled to the report's totals (landed weights by {np.abs(fishery.weight_factors - 1).max():.1%} "
            "at most). Catch, a TAC and MSY are landings."
        )
    elif fishery.landings.any() and not model.total("retain(B)", fishery.gear).any():
        draft.note(f"{name} discards all that it catches. Here its dead catch counts as catch, within the TAC.")
    toml.put("catch", {"observed": by_year.data("catch", fishery.landings)})
    _put_ages(model, draft, toml, fishery.gear, f"fleets.{name}")


def _used_rows(model: Ss3, section: str, gear: Gear, *columns: str) -> Rows | None:
    """A gear's observations within history that count in the likelihood."""
    if not model.report.has(section) or not any("Fleet" in line.words for line in model.report.section(section)):
        return None
    rows = model.report.table(section, "Fleet", "Yr", *columns).where(Fleet=gear.number)
    year, use = rows.position("Yr"), rows.position("Use")
    years = set(map(str, model.years))
    rows.lines = [x for x in rows.lines if x.word(year, "Yr") in years and x.word(use, "Use") in ("1", "_")]
    return rows if rows.lines else None


def _put_ages(model: Ss3, draft: Draft, toml: Toml, gear: Gear, key: str) -> None:
    rows = _used_rows(model, "FIT_AGE_COMPS", gear, "Use")
    if rows is None:
        return
    years = rows.column("Yr").values.astype(int) - model.years[0]
    sizes = np.bincount(
        years, rows.column("Nsamp_adj" if rows.has("Nsamp_adj") else "Nsamp", 0).values, len(model.years)
    )
    if not sizes.any():
        return
    toml.section(f"{key}.ages", "Simulated, with the report's usual sample size.")
    toml.put("sample_size", max(round(float(np.median(sizes[sizes > 0]))), 1))
    toml.put("first_year", model.years[int(np.argmax(sizes > 0))])
    draft.note("Age samples are simulated every year from the first that had one, as plain samples without error.")


def _survey(model: Ss3, draft: Draft, toml: Toml, gear: Gear, names: list[str]) -> None:
    rows = _used_rows(model, "INDEX_2", gear, "Obs", "Exp")
    if rows is None:
        if gear.kind == SURVEY:
            draft.note(f"{gear.name} has no index in the likelihood, and is left out.")
        return
    t, observed = rows.column("Yr").values.astype(int) - model.years[0], rows.column("Obs").values
    if gear.index_units not in _MEASURES or len(set(t)) < len(t) or not (observed > 0).all():
        draft.note(f"The index of {gear.name} is left out: it is not one yearly value of numbers, biomass or SSB.")
        return
    months = rows.column("Month").within(0, 13)
    measures, time = _MEASURES[gear.index_units], max(float(np.median(months)) - 1, 0.0) / 12
    if measures == "ssb":
        time, abundance = model.spawning_time, model.ssb
    else:
        amount = gear.selectivity * (gear.weight if measures == "biomass" else 1.0)
        abundance = (model.numbers * np.exp(-time * model.z) * amount).sum(axis=(1, 2))
    expected = rows.column("Exp")
    expected.refuse((expected.values < 1e-30) | (abundance[t] < 1e-30), "an expected index above 0, of selected fish")
    log_q = np.log(expected.values / abundance[t])
    names.append(name := plain_name(gear.name + "_cpue" * (gear.kind != SURVEY), names))
    if np.ptp(log_q) > 0.02:
        draft.note(
            f"{name} has one catchability and one date here. The report's expected index departs from that by up to "
            f"{np.abs(log_q - log_q.mean()).max():.0%}."
        )
    by_year, at_age = draft.table(f"survey_{name}", year=model.years), _AtAge(model, draft, f"survey_{name}_at_age")
    toml.section(f"surveys.{name}")
    toml.put("time", time)
    toml.put("measures", measures)
    toml.put("catchability", rounded(math.exp(log_q.mean()), 6))
    toml.put("selectivity", at_age("selectivity", gear.selectivity) if measures != "ssb" else None)
    toml.put("weight", at_age("weight", gear.weight) if measures == "biomass" else None)
    index, errors = np.full(len(model.years), np.nan), rows.column("SE", 1e-9).values
    index[t] = observed
    sd = np.full(len(model.years), rounded(float(np.median(errors)), 6))
    sd[t] = errors
    toml.section(f"surveys.{name}.index")
    toml.put("observed", by_year.data("index", index))
    toml.put("sd", by_year.quantity("sd", sd), "With what Stock Synthesis added.")
    closed_loop.put_sampling(toml, draft, name, model.years, np.isfinite(index))
    if gear.kind == SURVEY and _used_rows(model, "FIT_AGE_COMPS", gear, "Use"):
        _put_ages(model, draft, toml, gear, f"surveys.{name}")


def _reference_points(model: Ss3, draft: Draft, toml: Toml) -> None:
    labels = {"unfished SSB": ["SSB_unfished"], "SSB at MSY": ["SSB_MSY"], "MSY": ["Ret_Catch_MSY", "RetYield_MSY"]}
    found = [f"{what} {value:g}" for what, names in labels.items() if (value := model.derived(*names))]
    toml.section("reference_points", f"Compare `mse check` with the report: {', '.join(found)}." if found else "")
    line = model.report.find("SPAWN_RECRUIT", "Benchmark_years:")
    if line is None:
        draft.note("The report does not give the years behind its reference points. Here they use the last year.")
    for key, position in (("biology_years", 1), ("fishing_years", 5)):
        span = [line.whole(position + i, "a year", 0, 9999) for i in (0, 1)] if line else [model.years[-1]] * 2
        toml.put(key, sorted(min(max(year, model.years[0]), model.years[-1]) for year in span))
    if line and line.words[3:5] != line.words[5:7]:
        draft.note("Reference points average selectivity over the years of relative F; the report has other years.")
