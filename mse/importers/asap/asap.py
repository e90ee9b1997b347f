"""An ASAP3 input file as a catch-at-age assessment and a closed loop conditioned on it."""

from pathlib import Path

import numpy as np

from mse.base.errors import InputError
from mse.importers import closed_loop, f_basis
from mse.importers.asap import asap_gears, asap_penalties, asap_results
from mse.importers.asap.asap_file import Asap, log_sd, read_asap
from mse.importers.asap.asap_results import Run
from mse.importers.asap.asap_work import Work, prior
from mse.importers.draft import Draft, Toml, rounded
from mse.importers.spawning import maturity_from_output
from mse.scenario.phrases import counted, spans

_FEWEST_RESIDUALS = 10


def convert(path: Path) -> Draft:
    """From the input file; or from a run's results, which then decide where they differ from the input beside them."""
    names_run = path.suffix.lower() in asap_results.SUFFIXES
    source = asap_results.input_beside(path) if names_run else path
    asap, draft = read_asap(source), Draft(f"the ASAP3 file {source.name}")
    run = asap_results.read_run(path, asap) if names_run else _run_beside(source, asap, draft)
    other_months = "" if run is None else _settle_months(asap, run, draft, follow_run=names_run)
    toml = draft.scenarios["assessment.toml"] = Toml(
        f"A catch-at-age assessment from {draft.source}: mse fit assessment.toml -o fit.nc. "
        "NOTES.md lists what the import simplified."
    )
    work = Work(asap, draft, toml)
    toml.section("units", "Labels only. The format's custom is thousands of fish and weights in kg.")
    toml.put("biomass", "t")
    toml.put("numbers", "thousands")
    ssb_unit = _population(work)
    _recruitment(work)
    for fleet in asap.fleets:
        asap_gears.put_fleet(work, fleet)
    for position, index in enumerate(asap.indices):
        if index.used and (index.values > 0).any():
            asap_gears.put_survey(work, position)
        else:
            draft.note(f"The index {index.name} is {'empty' if index.used else 'switched off'}, and left out.")
    asap_penalties.put_estimator(work)
    _left_out(asap, draft)
    catch = closed_loop.recent_catch(np.sum([np.maximum(fleet.catch, 0) for fleet in asap.fleets], axis=0))
    residual_years = _years_with_seen_recruits(asap) if asap.has_curve and asap.phases["recruitment"] > 0 else None
    closed_loop.from_assessment(draft, asap.years, catch, asap.has_curve, residual_years=residual_years)
    if run is not None:
        draft.results = asap_results.as_results(run, asap, ssb_unit, other_months)
    gears = f"{counted(len(asap.fleets), 'fleet')}, {counted(len(work.surveys), 'survey')}"
    draft.summary = f"years {spans(asap.years)}, ages {spans(asap.ages)}, {gears}"
    return draft


def _run_beside(source: Path, asap: Asap, draft: Draft) -> Run | None:
    for file in asap_results.results_beside(source):
        try:
            return asap_results.read_run(file, asap)
        except InputError as error:
            draft.note(f"The results in {file.name} cannot be used: {InputError(error.problem, error.place)}.")
    return None


def _settle_months(asap: Asap, run: Run, draft: Draft, follow_run: bool) -> str:
    """Results record the months that were input. Returns what to say if the model keeps other ones."""
    used = [index for index in asap.indices if index.used]
    given = [index.month for index in used]
    if np.allclose(given, run.months, rtol=1e-4):
        return ""
    in_run, in_file = (", ".join(f"{month:g}" for month in months) for months in (run.months, given))
    difference = f"That run was given the months {in_run} for its indices, where the input file has {in_file}"
    if not follow_run:
        return f"{difference}. To repeat the run, import {Path(run.file).name}."
    for index, month in zip(used, run.months, strict=True):
        index.month = month
    draft.note(f"The months are those of {Path(run.file).name}. {difference}.")
    return ""


def _population(work: Work) -> float:
    """Returns ASAP's SSB over ours."""
    asap, toml = work.asap, work.toml
    table = work.draft.table("biology", year=asap.years, age=asap.ages)
    is_mature = asap.maturity > 0
    weight, maturity = np.maximum(asap.ssb_weight, 0), asap.maturity
    if (asap.ssb_weight[is_mature] < 0).any():
        weight = work.weighed("SSB", asap.ssb_weight, zero_is_missing=False)
    if asap.maturity_is_fecundity:
        work.draft.note("The maturity matrix holds fecundity (option 1).")
        weight, maturity = maturity_from_output(work.draft, weight, maturity, is_biomass=False)
    toml.section("population")
    toml.put("years", [asap.years[0], asap.years[-1]])
    toml.put("ages", [1, asap.ages[-1]], "As ASAP counts them. The last is a plus group.")
    toml.put("f_ages", f_basis.over_ages(work.draft, asap.report_ages, asap.mean_f_is_weighted), "ASAP's mean F.")
    toml.put("natural_mortality", table.quantity("natural_mortality", asap.natural_mortality))
    toml.put("weight", table.quantity("weight", weight), "ASAP's weights for SSB.")
    toml.put("maturity", table.quantity("maturity", maturity))
    toml.put("spawning_time", asap.spawning_time)
    if not np.array_equal(asap.january_weight, asap.ssb_weight):
        table.quantity("january_weight", asap.january_weight)
        work.draft.note("Total biomass uses the weights for SSB, not those for 1 January.")
    toml.section("start", "Where the fit starts.")
    toml.put("numbers", np.maximum(asap.start_numbers, max(1e-6 * asap.start_numbers.max(), 1e-6)))
    return float(asap.output.sum() / max((weight * maturity).sum(), 1e-300)) if asap.maturity_is_fecundity else 1.0


def _recruitment(work: Work) -> None:
    asap, toml = work.asap, work.toml
    estimated = asap.phases["steepness"] > 0
    toml.section("recruitment")
    if asap.has_curve:
        toml.put("steepness", min(max(asap.steepness, 0.21), 0.99) if estimated else max(asap.steepness, 0.20001))
        biology = (asap.natural_mortality, asap.ssb_weight, asap.maturity)
        toml.put("biology_year", asap.years[-1] if any((each != each[0]).any() for each in biology) else None)
    else:
        toml.put("curve", "mean", "ASAP's steepness is fixed at 1.")
    if estimated:
        penalty = prior(asap.steepness, asap.penalty_sd("steepness"))
        work.parameters["recruitment.steepness"] = {"estimate": True, "prior": penalty}
    toml.put("r0", rounded(_first_r0(asap)), "Where the fit starts.")
    if asap.phases["recruitment"] <= 0:
        work.draft.note("Recruitment has no deviations in ASAP, and so none in the closed loop.")
        return
    table = work.draft.table("recruitment", year=asap.years)
    toml.put("sigma", table.quantity("sigma", log_sd(asap.cvs["recruitment"])), "From ASAP's CV.")
    toml.put("bias_correction", "none")


def _first_r0(asap: Asap) -> float:
    """The first year's guess, unless the largest catch would then be over 30% or under 1% of the unfished stock."""
    m = asap.natural_mortality[0]
    per_recruit = np.exp(m - np.cumsum(m)) @ np.maximum(asap.ssb_weight, 0).mean(axis=0)
    caught = np.sum([np.maximum(fleet.catch, 0) for fleet in asap.fleets], axis=0).max() / max(per_recruit, 1e-30)
    return max(float(np.clip(asap.start_numbers[0], caught / 0.3, caught / 0.01)), 1.0)


def _years_with_seen_recruits(asap: Asap) -> range:
    """From the first age samples on. The last recruits are barely seen."""
    aged = [(fleet.sample_size > 0) & (fleet.catch > 0) for fleet in asap.fleets]
    aged += [(index.sample_size > 0) & (index.values > 0) for index in asap.indices if index.used and index.has_ages]
    first = min(int(np.any(aged, axis=0).argmax()), max(len(asap.years) - 1 - _FEWEST_RESIDUALS, 0))
    return asap.years[first:-1]


def _left_out(asap: Asap, draft: Draft) -> None:
    if asap.ignores_guesses:
        draft.note("ASAP was told to ignore its guesses, so what it holds fixed is not at them. Here it is.")
    draft.note(
        "Left out: the order of the phases, the starting values of F, catchability and the stock-recruit scale, and "
        f"the settings for {'projections and ' * asap.projects}MCMC. Units are taken to be thousands of fish and kg."
    )
