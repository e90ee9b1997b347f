"""An operating model that repeats another program's numbers and F at age, and a closed loop on it."""

import math
from typing import Any

import numpy as np

from mse.base.types import Floats
from mse.importers import closed_loop
from mse.importers.draft import Draft, TidyTable, Toml, plain_name, rounded
from mse.importers.lowestoft.lowestoft_discards import Split, landed_share, split_weights
from mse.importers.lowestoft.lowestoft_files import Survey
from mse.importers.r_objects.given_stock import GivenFleet, GivenStock, filled
from mse.scenario.phrases import counted, spans

_SELECTIVITY_YEARS = 5
_USUAL_REPLICATES = 50
_LARGEST_SIGMA = 5.0
_USUAL_F_MAX = 3.0
_FEWEST_RESIDUALS = 3
_USUAL_SD, _SMALLEST_SD = 0.3, 0.05


class _Tables:
    """Quantities over some years. Those that differ between replicates go into tables of their own."""

    def __init__(self, draft: Draft, stock: GivenStock, years: range) -> None:
        self.draft = draft
        self.years = years
        self.at_age = {"sex": ("female", "male")} if stock.numbers.shape[2] == 2 else {}
        self.at_age |= {"age": stock.ages}  # type: ignore[dict-item]
        self.tables: dict[str, TidyTable] = {}

    def __call__(self, column: str, values: Floats) -> Any:
        """From (year, replicate), with sex and age or without."""
        varies = not np.all(values == values[:, :1])
        axes: dict[str, Any] = {"year": self.years} if len(self.years) > 1 else {}
        axes |= {"replicate": range(1, values.shape[1] + 1)} if varies else {}
        axes |= self.at_age if values.ndim > 2 else {}
        stem = ("replicates" if varies else "history") + ("_at_age" if values.ndim > 2 else "_by_year")
        if stem not in self.tables:
            self.tables[stem] = self.draft.table(stem, **axes)
        laid_out = (values if varies else values[:, 0]).reshape([len(labels) for labels in axes.values()])
        return self.tables[stem].data(column, laid_out) if varies else self.tables[stem].quantity(column, laid_out)


def put_given_history(draft: Draft, stock: GivenStock) -> None:
    toml = closed_loop.start(draft, f"the history in {draft.source}")
    replicates = max(each.shape[1] for each in (stock.numbers, stock.f, *stock.biology.values()))
    closed_loop.put_run(toml, replicates if replicates > 1 else _USUAL_REPLICATES)
    toml.section("units", "Labels only.")
    toml.put("biomass", stock.units[0])
    toml.put("numbers", stock.units[1])
    tables = _Tables(draft, stock, stock.years)
    drawn = _Tables(draft, stock, stock.years[-len(stock.draws.numbers) :]) if stock.draws else tables
    _population(toml, stock, tables, drawn)
    has_discards = False
    for k in range(len(stock.fleets)):
        has_discards |= _fleet(toml, stock, k, tables, drawn)
    names = [fleet.name for fleet in stock.fleets]
    for survey in stock.surveys:
        _survey(toml, draft, stock, survey, names)
    if has_discards:
        toml.section("tac")
        toml.put("counts", "all_catch", 'As ICES advice does. Or "landings".')
        draft.note("All discards die. As in ICES advice, a TAC counts all catch, and FMSY maximises landings.")
    _future(toml, draft, stock, has_discards)
    closed_loop.put_shortcut(toml)
    catch = sum(np.median((stock.caught(fleet) * fleet.weight).sum(axis=(2, 3)), axis=1) for fleet in stock.fleets)
    closed_loop.put_procedures(toml, draft, "shortcut", "f_spr", closed_loop.recent_catch(np.asarray(catch)))
    gears = f"{counted(len(stock.fleets), 'fleet')}, {counted(len(names) - len(stock.fleets), 'survey')}"
    iterations = f", {replicates} iterations" * (replicates > 1)
    draft.summary = f"years {spans(stock.years)}, ages {spans(stock.ages)}, {gears}{iterations}"


def _with_draws(estimates: Any, draws: Any, tables: _Tables, drawn: _Tables) -> Any:
    """One quantity from the estimates of all years and the draws of the last."""
    if drawn.years == tables.years:
        return draws
    return {"by": "year", str(tables.years[0]): estimates, str(drawn.years[0]): draws}


def _population(toml: Toml, stock: GivenStock, tables: _Tables, drawn: _Tables) -> None:
    has_sexes = stock.numbers.shape[2] == 2
    toml.section("population")
    toml.put("years", [stock.years[0], stock.years[-1]])
    toml.put("ages", [stock.ages[0], stock.ages[-1]], "The last is a plus group.")
    toml.put("f_ages", stock.f_ages)
    if has_sexes:
        recruits = stock.numbers[..., 0].sum(axis=(0, 1))
        toml.put("sexes", 2)
        toml.put("proportion_female", rounded(recruits[0] / recruits.sum(), 5))
        toml.put("ssb_includes_males", True if stock.biology["maturity"][:, :, 1].any() else None)
    for key, values in stock.biology.items():
        toml.put(key, tables(key, values))
    numbers = tables("numbers", stock.numbers)
    if stock.draws:
        numbers = _with_draws(numbers, drawn("numbers", stock.draws.numbers), tables, drawn)
    toml.put("history_numbers", numbers)
    toml.put("survival_bias_correction", None if stock.survival_sd is None else "median")
    toml.section("recruitment", "History's recruits are given, and the future's are set below.")
    toml.put("curve", "mean")
    if not stock.curve:
        toml.put("sigma", _recruitment_sd(stock), "That of history's log recruits, for any curve that you try below.")


def _recruitment_sd(stock: GivenStock) -> float:
    recruits = np.median(stock.numbers[..., 0].sum(axis=2), axis=1)
    logs = np.log(recruits[recruits > 0])
    return min(rounded(float(logs.std(ddof=1))), _LARGEST_SIGMA) if len(logs) > 1 else 0.0


def _fleet(toml: Toml, stock: GivenStock, k: int, tables: _Tables, drawn: _Tables) -> bool:
    """Returns whether it has discards."""
    fleet = stock.fleets[k]
    suffix = f"_{fleet.name}" * (len(stock.fleets) > 1)
    toml.section(f"fleets.{fleet.name}", "F at age is `history_f` times `selectivity`.")
    parts = _level_and_selectivity(stock, fleet.f)
    drawn_parts = _level_and_selectivity(stock, stock.draws.f[k]) if stock.draws else parts
    for key, values in parts.items():
        given = tables(key + suffix, values)
        if stock.draws:
            given = _with_draws(given, drawn(key + suffix, drawn_parts[key]), tables, drawn)
        toml.put(key, given)
    highest = max(parts["history_f"].max(), drawn_parts["history_f"].max())
    toml.put("f_max", float(math.ceil(highest)) if highest > _USUAL_F_MAX else None)
    split = _split(tables.draft, stock, fleet)
    toml.put("weight", tables(f"catch_weight{suffix}", split.landed_weight if split else fleet.weight))
    if split:
        toml.put("retention", tables(f"retention{suffix}", split.retention))
        toml.put("discard_weight", tables(f"discard_weight{suffix}", split.discard_weight))
        toml.put("data.counts", "all_catch")
    return split is not None


def _level_and_selectivity(stock: GivenStock, f: Floats) -> dict[str, Floats]:
    """The level is the mean F where there is any. A year without F takes the nearest year's selectivity."""
    level = stock.mean_f(f)
    largest = f.max(axis=(2, 3))
    level = np.where(level > 0.01 * largest, level, largest)
    selectivity = filled(f / np.where(level > 0, level, np.nan)[..., None, None])
    return {"history_f": level, "selectivity": np.nan_to_num(selectivity, nan=1.0)}


def _split(draft: Draft, stock: GivenStock, fleet: GivenFleet) -> Split | None:
    """The weights of landings and discards are scaled to make up that of the catch, on which its total rests."""
    if fleet.landed_share is None:
        return None
    roles = {"lf": fleet.landed_share, "lw": fleet.landed_weight, "dw": fleet.discard_weight, "cw": fleet.weight}
    given = {role: values for role, values in roles.items() if values is not None}
    shape = np.broadcast_shapes(*(values.shape for values in given.values()))
    flat = {role: np.broadcast_to(values, shape).reshape(shape[0], -1) for role, values in given.items()}
    retention = landed_share(flat, np.ones(flat["cw"].shape))
    if retention is None or (retention == 1).all():
        return None
    split = Split(*(values.reshape(shape) for values in split_weights(flat, retention, flat["cw"])))
    caught = stock.caught(fleet)
    parts, whole = ((caught * weight).sum(axis=(2, 3)) for weight in (split.catch_weight, fleet.weight))
    ratios = parts[whole > 0] / whole[whole > 0]
    if (np.abs(ratios - 1) > 0.001).any():
        draft.note(
            f"Landings plus discards weigh {rounded(ratios.min(), 4):g} to {rounded(ratios.max(), 4):g} times as much "
            "as the catch weights give. Their weights are scaled to agree."
        )
    factors = np.divide(fleet.weight, split.catch_weight, out=np.ones(shape), where=split.catch_weight > 0)
    return Split(split.retention, factors * split.landed_weight, factors * split.discard_weight)


def _survey(toml: Toml, draft: Draft, stock: GivenStock, survey: Survey, names: list[str]) -> None:
    """Catchability is left to the engine, which finds each replicate's own from the real index."""
    index = np.full((len(stock.years), len(stock.ages) if survey.ages else 1), np.nan)
    ours, theirs = (stock.ages, survey.ages) if survey.ages else (range(1), range(1))
    columns = np.isin(ours, theirs), np.isin(theirs, ours)
    rows = np.isin(stock.years, survey.years), np.isin(survey.years, stock.years)
    index[np.ix_(rows[0], columns[0])] = survey.index[np.ix_(rows[1], columns[1])]
    index[~(index > 0)] = np.nan
    seen = np.flatnonzero(np.isfinite(index).any(axis=0))
    if not seen.size:
        draft.note(f"{survey.name} has no value within the years and ages of history, and is left out of mse.toml.")
        return
    if (lost := int((survey.index > 0).sum() - np.isfinite(index).sum())) > 0:
        draft.note(f"{survey.name}: mse.toml leaves out {counted(lost, 'value')} beyond history's years and ages.")
    time = sum(survey.season) / 2
    present = np.median(stock.numbers * np.exp(-time * stock.z), axis=1)
    if survey.ages is None:
        present = (present * np.median(stock.biology["weight"], axis=1)).sum(axis=2, keepdims=True)
    sd = [_residual_sd(own, fish) for own, fish in zip(index.T, present.sum(axis=1).T, strict=True)]
    names.append(name := plain_name(survey.name, names))
    table = draft.table(f"index_{name}", year=stock.years, **({"age": stock.ages} if survey.ages else {}))
    toml.section(f"surveys.{name}")
    toml.put("time", time)
    toml.put("measures", "numbers" if survey.ages else "biomass")
    toml.put("selected_ages", [stock.ages[seen[0]], stock.ages[seen[-1]]] if survey.ages else None)
    toml.section(f"surveys.{name}.index")
    toml.put("observed", table.data("index", index if survey.ages else index[:, 0]))
    toml.put("by_age", True if survey.ages else None)
    toml.put("sd", sd if survey.ages else sd[0])
    closed_loop.put_sampling(toml, draft, name, stock.years, np.isfinite(index).any(axis=1))
    draft.note(
        "In mse.toml a survey takes place at the middle of its season. Its catchability and its sd at each age are "
        "those of the real index about the given history, and its errors are independent."
    )


def _residual_sd(index: Floats, present: Floats) -> float:
    both = np.isfinite(index) & (present > 0)
    if both.sum() < _FEWEST_RESIDUALS:
        return _USUAL_SD
    return max(rounded(float(np.std(np.log(index[both]) - np.log(present[both]), ddof=1))), _SMALLEST_SD)


def _future(toml: Toml, draft: Draft, stock: GivenStock, has_discards: bool) -> None:
    if stock.survival_sd is not None:
        toml.section("future")
        toml.put("survival_sd", [rounded(sd, 4) for sd in stock.survival_sd], "As the source estimated it.")
    if stock.curve:
        toml.section("future.recruitment", "The source's kind of curve, fitted to each replicate's history.")
        toml.put("fit", stock.curve)
        toml.put("years", [stock.years[min(stock.ages[0], len(stock.years) - 2)], stock.years[-1]])
    recent = stock.years[-_SELECTIVITY_YEARS:]
    is_steady = all(
        np.ptp(_level_and_selectivity(stock, own.f)["selectivity"], axis=0).max() < 1e-9 for own in stock.fleets
    )
    maximise = "landings" if has_discards else None
    closed_loop.put_future(toml, draft, stock.years, bool(stock.curve), None if is_steady else recent, maximise)
