"""An ASAP3 input file as a catch-at-age assessment and a closed loop conditioned on it."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from mse.base.types import Bools, Floats, Ints
from mse.importers import closed_loop, f_basis
from mse.importers.asap_file import BY_AGE, LOGISTIC, Asap, Fleet, Index, Selectivity, log_sd, read_asap
from mse.importers.draft import Draft, Toml, plain_name, rounded
from mse.importers.spawning import maturity_from_output
from mse.scenario.phrases import counted, spans

_FREE_RECRUITMENT_SD = 2.0
_SMALLEST_SELECTIVITY = 1e-4


@dataclass
class _Work:
    asap: Asap
    draft: Draft
    toml: Toml
    names: list[str] = field(default_factory=list)
    parameters: dict[str, dict[str, Any]] = field(default_factory=dict)
    """What goes under `assessment.parameters`."""

    def name(self, given: str) -> str:
        self.names.append(plain_name(given, self.names))
        return self.names[-1]

    def years_where(self, chosen: Bools) -> str:
        return spans(np.array(self.asap.years)[chosen])


def convert(path: Path) -> Draft:
    asap, draft = read_asap(path), Draft(f"the ASAP3 file {path.name}")
    toml = draft.scenarios["assessment.toml"] = Toml(
        f"A catch-at-age assessment from {draft.source}: mse fit assessment.toml -o fit.nc. "
        "NOTES.md lists what the import simplified."
    )
    work = _Work(asap, draft, toml)
    toml.section("units", "Labels only. The format's custom is thousands of fish and weights in kg.")
    toml.put("biomass", "t")
    toml.put("numbers", "thousands")
    _population(work)
    _recruitment(work)
    for fleet in asap.fleets:
        _fleet(work, fleet)
    for index in asap.indices:
        if index.used and (index.values > 0).any():
            _survey(work, index)
        else:
            draft.note(f"The index {index.name} is {'empty' if index.used else 'switched off'}, and left out.")
    toml.section("assessment")
    toml.put("method", "catch_at_age")
    toml.put("start", "free")
    toml.put("sum_to_zero", 1e4, "In ASAP the deviations of recruitment sum to zero.")
    toml.section("assessment.parameters", "ASAP's fixed values, bounds and penalties.")
    for name, settings in work.parameters.items():
        toml.put(f'"{name}"', settings)
    _left_out(asap, draft)
    catch = closed_loop.recent_catch(np.sum([np.maximum(fleet.catch, 0) for fleet in asap.fleets], axis=0))
    closed_loop.from_assessment(draft, asap.years, catch, has_curve=asap.steepness < 1 or asap.phases["steepness"] > 0)
    gears = f"{counted(len(asap.fleets), 'fleet')}, {counted(len(work.names) - len(asap.fleets), 'survey')}"
    draft.summary = f"years {spans(asap.years)}, ages {spans(asap.ages)}, {gears}"
    return draft


def _population(work: _Work) -> None:
    asap, toml = work.asap, work.toml
    table = work.draft.table("biology", year=asap.years, age=asap.ages)
    weight, maturity = asap.ssb_weight, asap.maturity
    if asap.maturity_is_fecundity:
        work.draft.note("The maturity matrix holds fecundity (option 1).")
        weight, maturity = maturity_from_output(work.draft, weight, maturity, is_biomass=False)
    toml.section("population")
    toml.put("years", [asap.years[0], asap.years[-1]])
    toml.put("ages", [1, asap.ages[-1]], "As ASAP counts them. The last is a plus group.")
    toml.put("f_ages", f_basis.from_asap(work.draft, asap.report_ages, asap.mean_f_is_weighted), "ASAP's mean F.")
    toml.put("natural_mortality", table.quantity("natural_mortality", asap.natural_mortality))
    toml.put("weight", table.quantity("weight", weight), "ASAP's weights for SSB.")
    toml.put("maturity", table.quantity("maturity", maturity))
    toml.put("spawning_time", asap.spawning_time)
    if not np.array_equal(asap.january_weight, asap.ssb_weight):
        table.quantity("january_weight", asap.january_weight)
        work.draft.note("Total biomass uses the weights for SSB, not those for 1 January.")
    toml.section("start", "Where the fit starts.")
    toml.put("numbers", np.maximum(asap.start_numbers, max(1e-6 * asap.start_numbers.max(), 1e-6)))
    if asap.phases["first numbers"] <= 0:
        work.parameters |= {f"start.numbers[{age}]": {"estimate": False} for age in asap.ages[1:]}


def _recruitment(work: _Work) -> None:
    asap, toml, note = work.asap, work.toml, work.draft.note
    weight = float(asap.lambdas["recruitment"][0])
    sigma = log_sd(asap.recruitment_cv) / np.sqrt(weight) if weight > 0 else np.full(len(asap.years), np.inf)
    if (sigma > _FREE_RECRUITMENT_SD).any():
        note(f"Where ASAP's penalty on recruitment is weak or absent, sigma is {_FREE_RECRUITMENT_SD:g}: nearly free.")
    estimated = asap.phases["steepness"] > 0
    toml.section("recruitment")
    if asap.steepness == 1 and not estimated:
        toml.put("curve", "mean", "ASAP's steepness is fixed at 1.")
    else:
        toml.put("steepness", min(max(asap.steepness, 0.21), 0.99) if estimated else max(asap.steepness, 0.20001))
        toml.put("biology_year", asap.years[-1])
    if estimated:
        weight = float(asap.lambdas["steepness"][0])
        prior = _prior(asap.steepness, float(log_sd(asap.steepness_cv) / np.sqrt(weight)) if weight else np.inf)
        work.parameters["recruitment.steepness"] = {"estimate": True, "prior": prior}
    caught = sum(np.maximum(fleet.catch_at_age, 0).sum(axis=1).mean() for fleet in asap.fleets)
    toml.put("r0", rounded(max(asap.start_numbers[0], 2 * caught, 1.0)), "Where the fit starts.")
    table = work.draft.table("recruitment", year=asap.years)
    toml.put("sigma", table.quantity("sigma", np.minimum(sigma, _FREE_RECRUITMENT_SD)), "From ASAP's CV and lambda.")
    toml.put("bias_correction", "none")


def _prior(median: float, sd: float) -> dict[str, Any] | None:
    return {"distribution": "lognormal", "median": median, "sd": rounded(sd, 6)} if sd < np.inf and median > 0 else None


def _fleet(work: _Work, fleet: Fleet) -> None:
    asap, toml, note = work.asap, work.toml, work.draft.note
    name = work.name(fleet.name)
    totals = work.draft.table(f"fleet_{name}", year=asap.years)
    at_age = work.draft.table(f"fleet_{name}_at_age", year=asap.years, age=asap.ages)
    toml.section(f"fleets.{name}")
    toml.put("weight", at_age.quantity("weight", _weighed(work, name, fleet.weight)))
    toml.put("f_max", asap.f_max)
    if fleet.ages != (1, asap.ages[-1]):
        toml.put("selected_ages", fleet.ages)
        note(f"{name} catches ages {fleet.ages[0]}-{fleet.ages[1]} only. In ASAP its selectivity may kill others too.")
    if fleet.release.any():
        toml.put("retention", at_age.quantity("retention", 1 - fleet.release))
        toml.put("discard_mortality", fleet.release_mortality)
        toml.put("discard_weight", at_age.quantity("discard_weight", fleet.discard_weight))
    sizes = np.where(fleet.catch > 0, fleet.sample_size, 0.0)
    ages, sizes = _composition(work, name, fleet.catch_at_age, sizes, fleet.ages)
    _put_selectivity(work, f"fleets.{name}", fleet.blocks, asap.selectivities, fleet.ages, sizes > 0)
    toml.section(f"fleets.{name}.catch")
    if (fleet.catch < 0).any():
        note(f"{name}: the negative catch of {work.years_where(fleet.catch < 0)} is taken as missing.")
    toml.put("observed", totals.data("catch", np.where(fleet.catch < 0, np.nan, fleet.catch)))
    toml.put("cv", totals.quantity("cv", _where_sampled(fleet.catch_cv, fleet.catch > 0)))
    toml.put("weight", fleet.catch_lambda if fleet.catch_lambda != 1 else None, "ASAP's lambda.")
    if sizes.any():
        toml.section(f"fleets.{name}.ages")
        toml.put("observed", at_age.data("numbers", ages))
        toml.put("sample_size", totals.quantity("sample_size", _where_sampled(sizes, sizes > 0)))
    discarded = fleet.discards > 0
    if discarded.any() and fleet.release.any() and fleet.release_mortality > 0:
        toml.section(f"fleets.{name}.discards", "ASAP's dead discards, divided by the release mortality.")
        released = np.where(discarded & fleet.release.any(axis=1), fleet.discards / fleet.release_mortality, np.nan)
        toml.put("observed", totals.data("discards", released))
        toml.put("cv", totals.quantity("discards_cv", _where_sampled(fleet.discards_cv, discarded)))
        toml.put("likelihood", "lognormal")
        toml.put("weight", fleet.discards_lambda if fleet.discards_lambda != 1 else None, "ASAP's lambda.")
    elif discarded.any():
        note(f"{name}: its discards are left out, since in ASAP it releases no fish that die.")
    if (discarded & (fleet.discards_sample_size > 0)).any():
        note(f"{name}: the ages of its discards are not fitted.")
    if not fleet.directed:
        note(f"{name} is not a directed fleet in ASAP's projections. Here it takes its share of the TAC.")


def _weighed(work: _Work, name: str, weight: Floats) -> Floats:
    """ASAP files have zero weights where no fish were caught, but the model catches some at every selected age."""
    empty = weight == 0
    if not empty.any():
        return weight
    counts = (~empty).sum(axis=0)
    usual = np.where(counts > 0, weight.sum(axis=0) / np.maximum(counts, 1), work.asap.ssb_weight.mean(axis=0))
    work.draft.note(f"{name}: {counted(empty.sum(), 'weight')} of zero replaced by the mean weight of that age.")
    return np.where(empty, usual, weight)


def _where_sampled(values: Floats, sampled: Bools) -> Floats:
    """Years without data take the latest value before them, which is what a closed loop carries on with."""
    if not sampled.any():
        return values
    known = np.flatnonzero(sampled)
    return values[known[np.maximum(np.searchsorted(known, np.arange(len(values)), side="right") - 1, 0)]]


def _composition(work: _Work, name: str, at_age: Floats, sizes: Floats, ages: tuple[int, int]) -> tuple[Floats, Floats]:
    """The samples that ASAP fits, and their sizes; NaN and 0 in the other years."""
    inside = np.isin(work.asap.ages, range(ages[0], ages[1] + 1))
    counts = np.where(inside, at_age, 0.0)
    usable = (sizes > 0) & (counts >= 0).all(axis=1) & (counts > 0).any(axis=1)
    if (lost := ~usable & (counts > 0).any(axis=1)).any():
        cause = "no total, no sample size or a negative value"
        work.draft.note(f"{name}: the ages of {work.years_where(lost)} are left out, having {cause}.")
    return np.where(usable[:, None], counts, np.nan), np.where(usable, sizes, 0.0)


def _survey(work: _Work, index: Index) -> None:
    asap, toml, note = work.asap, work.toml, work.draft.note
    name, sampled = work.name(index.name), index.values > 0
    totals = work.draft.table(f"survey_{name}", year=asap.years)
    at_age = work.draft.table(f"survey_{name}_at_age", year=asap.years, age=asap.ages)
    toml.section(f"surveys.{name}")
    if index.month == -1:
        note(f"{name} follows the mean abundance of the year in ASAP, and here that of mid-year.")
    toml.put("time", 0.5 if index.month == -1 else max(index.month - 1, 0.0) / 12)
    toml.put("measures", "biomass" if index.in_biomass else "numbers")
    toml.put("weight", at_age.quantity("weight", index.weight) if index.in_biomass else None)
    toml.put("selected_ages", index.ages if index.ages != (1, asap.ages[-1]) else None)
    counts = index.at_age * index.has_ages
    if index.ages_in_biomass and index.has_ages:
        note(f"{name}: its proportions at age are turned from biomass into numbers.")
        counts = counts / np.maximum(_weighed(work, name, index.weight), 1e-30)
    ages, sizes = _composition(work, name, counts, np.where(sampled, index.sample_size, 0.0), index.ages)
    blocks, choices = np.zeros(len(asap.years), np.int64), [index.selectivity]
    if index.linked_fleet is not None:
        blocks, choices = asap.fleets[index.linked_fleet].blocks, asap.selectivities
        fleet = work.names[index.linked_fleet]
        note(f"{name} shares the selectivity of {fleet} in ASAP. Here it has its own, from the same starting values.")
    _put_selectivity(work, f"surveys.{name}", blocks, choices, index.ages, sizes > 0)
    toml.section(f"surveys.{name}.index")
    toml.put("observed", totals.data("index", np.where(sampled, index.values, np.nan)))
    toml.put("cv", totals.quantity("cv", _where_sampled(index.cv, sampled)))
    toml.put("weight", index.index_lambda if index.index_lambda != 1 else None, "ASAP's lambda.")
    closed_loop.put_sampling(toml, work.draft, name, asap.years, sampled)
    if sizes.any():
        toml.section(f"surveys.{name}.ages")
        toml.put("observed", at_age.data("numbers", ages))
        toml.put("sample_size", totals.quantity("sample_size", _where_sampled(sizes, sizes > 0)))
        closed_loop.put_sampling(toml, work.draft, name, asap.years, sampled)


def _put_selectivity(
    work: _Work, gear: str, blocks: Ints, choices: list[Selectivity], ages: tuple[int, int], aged: Bools
) -> None:
    """One curve for each run of years. `aged` tells the years whose ages are fitted."""
    starts = np.flatnonzero(np.diff(blocks, prepend=-1))
    name, key = gear.split(".")[1], f"{gear}.selectivity"
    if len(starts) > 1:
        work.toml.section(key, "A curve from each of these years on. The values are where the fit starts.")
        work.toml.put("by", "year")
    for start, stop in zip(starts, [*starts[1:], len(blocks)], strict=True):
        year, selectivity = work.asap.years[start], choices[blocks[start]]
        place = f"{key}.{year}" if len(starts) > 1 else key
        informed = aged[start:stop].any()
        if selectivity.estimated.any() and not informed:
            work.draft.note(
                f"{name} has no ages in the block from {year}: its selectivity stays at the starting values."
            )
        build = _free_curve if selectivity.option == BY_AGE else _logistic_curve
        curve = build(work, place, selectivity, ages, selectivity.estimated & informed)
        work.toml.put(str(year) if len(starts) > 1 else "selectivity", curve)


def _free_curve(work: _Work, key: str, selectivity: Selectivity, ages: tuple[int, int], estimated: Bools) -> Any:
    values, labels = selectivity.start, np.array(work.asap.ages)
    inside = (labels >= ages[0]) & (labels <= ages[1])
    estimated = estimated & inside
    if not estimated.any():
        return values
    held = inside & ~estimated & (values > 0)
    anchor = int(np.argmax(np.where(held if held.any() else inside, values, -1)))
    if not held.any():
        work.draft.note(f"{key}: ASAP fixes no age. Here age {labels[anchor]} is fixed, to set the scale.")
    first = int(np.argmax(inside & (estimated | (values > 0))))
    values = np.maximum(values, np.where(estimated, 0.01, _SMALLEST_SELECTIVITY))
    if (selectivity.start[first : ages[1]] == 0)[~estimated[first : ages[1]]].any():
        work.draft.note(f"{key}: values fixed at 0 above the first selected age become {_SMALLEST_SELECTIVITY:g}.")
    if held.any():
        values = np.where(estimated, np.minimum(values, 1.0), values)
        work.parameters[key] = {"bounds": [_SMALLEST_SELECTIVITY, max(1.0, values.max())]}
    for i in range(first, ages[1]):
        prior = _prior(selectivity.start[i], selectivity.prior_sd[i])
        if i != anchor and (prior or not estimated[i]):
            work.parameters[f"{key}.values[{labels[i]}]"] = {"prior": prior} if estimated[i] else {"estimate": False}
    return {"curve": "free", "first_age": labels[first], "values": values[first : ages[1]], "fixed": labels[anchor]}


def _logistic_curve(work: _Work, key: str, selectivity: Selectivity, ages: tuple[int, int], estimated: Bools) -> Any:
    """ASAP's slope parameters are the inverses of ours, which leaves a lognormal penalty as it is."""
    names = ("at50", "slope", "falling_at50", "falling_slope")[: len(selectivity.start)]
    values = [1 / value if "slope" in name else value for name, value in zip(names, selectivity.start, strict=True)]
    oldest = work.asap.ages[-1]
    for name, value, free, sd in zip(names, values, estimated, selectivity.prior_sd, strict=True):
        bounds = [min(1 / oldest, value), max(50.0, value)] if "slope" in name else [0.0, max(float(oldest), value)]
        settings = {"bounds": bounds, "prior": _prior(value, sd)} if free else {"estimate": False}
        work.parameters[f"{key}.{name}"] = settings
    if selectivity.option == LOGISTIC:
        work.draft.note("A logistic selectivity tends to 1, where ASAP scales it to reach 1 at the last age.")
    return {"curve": "logistic" if selectivity.option == LOGISTIC else "double_logistic"} | dict(
        zip(names, values, strict=True)
    )


def _left_out(asap: Asap, draft: Draft) -> None:
    used = [block for fleet in asap.fleets for block in fleet.blocks[np.diff(fleet.blocks, prepend=-1) != 0]]
    if len(set(used)) < len(used):
        draft.note("A selectivity block that serves several fleets or periods is estimated apart for each.")
    for what, weights in asap.lambdas.items():
        if weights.any() and what not in ("recruitment", "steepness"):
            draft.note(f"ASAP's penalty on {what} is left out.")
    if asap.phases["q deviations"] > 0:
        draft.note("Catchability follows a random walk in ASAP, and is constant here.")
    for step in ("first F", "F", "recruitment", "q", "stock-recruit scale"):
        if asap.phases[step] <= 0:
            draft.note(f"ASAP's phase for {step} is switched off. Here that is estimated.")
    draft.note(
        "Left out: the order of the phases, the starting values of F, catchability and the stock-recruit scale, and "
        f"the settings for {'projections and ' * asap.projects}MCMC. Units are taken to be thousands of fish and kg."
    )
