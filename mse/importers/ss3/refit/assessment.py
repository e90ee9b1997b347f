"""The input files as assessment.toml, and a closed loop that is conditioned on its fit and refits it."""

import json
from typing import Any

import numpy as np

from mse.importers import closed_loop
from mse.importers.draft import Draft, Toml
from mse.importers.ss3.inputs.folder import Inputs
from mse.importers.ss3.refit import amounts, benchmarks, biology, recruitment
from mse.importers.ss3.refit.gears import Gears
from mse.importers.ss3.refit.reported import Reported
from mse.importers.ss3.refit.work import Work
from mse.scenario.phrases import counted, spans

AT_ESTIMATES = "at_ss3_estimates.toml"
_SOFT_BOUNDS = 0.001
_FOR_DRAWS, _CATCH_SD_FOR_DRAWS = "for_draws", 0.005
_GROWTH = ("population.growth", "population.length_cv", "population.length_sd")


def convert(inputs: Inputs, reported: Reported | None) -> Draft:
    draft = Draft(f"the Stock Synthesis files {', '.join(inputs.files)}")
    toml = draft.scenarios["assessment.toml"] = Toml(
        f"A catch-at-age assessment from {draft.source}: mse fit assessment.toml -o fit.nc. Estimated numbers are "
        "where the fit starts. NOTES.md lists what the import simplified."
    )
    work = Work(inputs, reported, draft, toml)
    _put_assessment(work)
    _put_closed_loop(work)
    if reported and reported.has_estimates:
        draft.results = benchmarks.results(work, reported)
        _put_estimates(work, reported)
    _note_the_rest(work)
    data = work.data
    sizes = f"years {spans(data.years)}, ages {spans(data.ages)}, {('1 sex', '2 sexes')[data.n_sexes - 1]}"
    draft.summary = f"{sizes}, {counted(len(data.fleets), 'fleet')}, {counted(len(work.surveys), 'survey')}"
    return draft


def _put_assessment(work: Work) -> None:
    toml, starter, settings = work.toml, work.inputs.starter, {}
    if starter.reads_parameter_file:
        with work.obstacles.gathering():
            work.from_report(starter.reads_parameter_file, "values that come from a parameter file")
    toml.table("units", {"biomass": "t", "numbers": "thousands"}, "Labels only.")
    biology.put_population(work)
    with work.obstacles.gathering():
        recruitment.refuse_held_deviations(work)
    with work.obstacles.gathering():
        settings = recruitment.put_recruitment(work)
    Gears(work).put()
    work.obstacles.refuse()
    benchmarks.put_reference_points(work)
    toml.section("assessment")
    toml.put("method", "catch_at_age")
    toml.put("f", "solved" if amounts.solves_f(work) else "estimated")
    has_curves = any(".selectivity" in name or ".retention" in name for name in work.parameters.entries)
    toml.put("soft_bounds", _SOFT_BOUNDS if starter.has_soft_bounds and has_curves else None)
    toml.table("assessment", settings)
    toml.put("shared", [names for names in work.parameters.shared.values() if len(names) > 1] or None)
    _put_entries(toml, "assessment", work.parameters.entries, "As in the control file, on our scales.")


def _put_entries(toml: Toml, estimator: str, entries: dict[str, Any], comment: str = "") -> None:
    toml.table(f"{estimator}.parameters", {json.dumps(name): entry for name, entry in entries.items()}, comment)


def _put_closed_loop(work: Work) -> None:
    draft, control = work.draft, work.control
    is_solved = amounts.solves_f(work)
    toml = closed_loop.start_conditioned(draft, _put_variant_for_draws(work) if is_solved else None)
    if not recruitment.deviation_phases(work) and control.sigma.start > 0:
        toml.table("future.recruitment", {"sigma": control.sigma.start}, "The control file's sigmaR.")
        draft.note(
            f"No recruitment deviation is estimated. In the closed loop, recruits vary with an sd of "
            f"{control.sigma.start:g}, and the assessment still takes them to lie on the curve."
        )
    estimator = "refit" if is_solved else "assessment"
    if is_solved:
        toml.table("estimators.refit", {"base": "assessment", "f": "solved"}, "The assessment, and not its variant.")
    _put_growth_held(work, toml, estimator)
    fleets, catch = work.data.fleets, None
    if not any(gear.catch_in_numbers for gear in fleets):
        catch = closed_loop.recent_catch(np.sum([amounts.catch_of(work, gear)[:, 0] for gear in fleets], axis=0))
    closed_loop.put_procedures(toml, draft, estimator, "f_spr" if benchmarks.needs_proxy(work) else "f_msy", catch)


def _put_variant_for_draws(work: Work) -> str:
    """A drawn stock that takes the catches exactly can stray far from the data after years of heavy fishing."""
    comment = "The operating model's source. With F drawn too, each replicate's history stays near the data."
    work.toml.table(f"variants.{_FOR_DRAWS}", {"assessment.f": "estimated"}, comment)
    for gear in work.data.fleets:
        work.toml.put(f"fleets.{work.names[gear.number]}.catch.sd", _CATCH_SD_FOR_DRAWS)
    work.draft.note(
        f"The operating model, and the check, rest on the variant `{_FOR_DRAWS}`. There F is a parameter, and catch "
        f"has an sd of {_CATCH_SD_FOR_DRAWS:g}. The estimator `refit` solves F from the catch."
    )
    return _FOR_DRAWS


def _put_growth_held(work: Work, toml: Toml, base: str) -> None:
    parameters = work.parameters
    growth = [name for name in parameters.entries if name.startswith(_GROWTH) and not name.endswith(".deviations")]
    if not growth:
        return
    values = "the report's estimates" if work.reported and work.reported.has_estimates else "the control file's starts"
    comment = f'Faster, with growth held at {values}. To use it, give a procedure estimator = "growth_held".'
    toml.table("estimators.growth_held", {"base": base}, comment)
    for name in filter(parameters.estimates.__contains__, growth):
        toml.put(f"assume.{name}", parameters.estimates[name])
    _put_entries(toml, "estimators.growth_held", dict.fromkeys(growth, False))


def _put_estimates(work: Work, reported: Reported) -> None:
    toml = work.draft.scenarios[AT_ESTIMATES] = Toml(
        f"The assessment held at the report's estimates: mse fit {AT_ESTIMATES} prints the parts of the objective, "
        "to set beside the report's LIKELIHOOD."
    )
    toml.put("base", "assessment.toml")
    toml.table("assessment", {"f": "estimated"}, "F is held too. Solved from catch, it would magnify the rounding.")
    entries = {name: {"estimate": False, "start": value} for name, value in work.parameters.estimates.items()}
    for gear in work.data.fleets:
        for year, f in zip(work.data.years, reported.history(f"F:_{gear.number}").tolist(), strict=True):
            if f > 0:
                entries[f"fleets.{work.names[gear.number]}.f[{year}]"] = {"estimate": False, "start": f}
    _put_entries(toml, "assessment", entries)


def _note_the_rest(work: Work) -> None:
    data, control, note = work.data, work.control, work.draft.note
    heads = [row.head for row in (*data.indices, *data.discards, *data.mean_sizes)]
    heads += [row.head for row in (*data.lengths, *data.age_samples, *data.sizes_at_age)]
    if unfitted := sum(head.year in data.years for head in heads) - work.n_fitted:
        note(
            f"Left out: {counted(unfitted, 'row')} of data outside the likelihood, by a negative fleet, a lambda of 0 "
            "or a retrospective year."
        )
    if work.ended:
        ended = "; ".join(f"{what} ({year})" for what, year in work.ended.items())
        note(f"These have ended, and are not collected in the closed loop: {ended}.")
    note(
        "In the closed loop each series that has not ended goes on as often as of late, with its last sample size or "
        "error. Blocks and deviations that reach the last year go on."
    )
    if control.estimated_f and amounts.solves_f(work):
        note("F is a parameter in Stock Synthesis. Its catches are so precise that here F is solved from them.")
    if control.has_weights_file:
        note("The future has the last year's weights and spawning output. Later rows of wtatage.ss are left out.")
    if control.ballpark_year in data.years:
        note("Left out: the penalty on the ballpark F.")
    if work.inputs.starter.last_phase <= 0:
        note("The starter file asks for a run without estimation. Here each parameter with a phase is estimated.")
    note("Left out: the forecast's control rule and catches, and MCMC. Units are taken to be thousands of fish and kg.")
