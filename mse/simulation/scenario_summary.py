"""What a scenario amounts to, in words: sizes, units, reference points and the fits to run."""

import math
import warnings
from collections.abc import Iterator, Sequence

import numpy as np

from mse.base.errors import located
from mse.estimation.methods import build_method
from mse.estimation.settings import FittedSettings
from mse.estimation.structure import parts
from mse.management.settings import Procedure
from mse.management.timing import first_advice, newly_assessed
from mse.observation.data import Series, System
from mse.population.counting import WORDS, catch_words, described
from mse.population.parts import LANDED_WEIGHT, Fleet
from mse.population.seasons import usual_split
from mse.population.stock_recruit import CODES
from mse.scenario.model_schema import Units
from mse.scenario.scenario import Scenario
from mse.simulation.curve_fit import CurveFit
from mse.simulation.history import SAMPLE, sample_history
from mse.simulation.prepare import check_estimators, warn_of_design, warn_of_slips

_SHOWN = 12


def summary(scenario: Scenario) -> Iterator[str]:
    """Lines of text. Likely slips are raised as warnings."""
    settings = scenario.settings
    yield f"{scenario.name} is valid." + f" {settings.title}" * bool(settings.title)
    systems = []
    if settings.assessment is not None:
        yield from _assessment(scenario)
        systems.append(scenario.assessment(None).system)
    if scenario.has_operating_models:
        check_estimators(scenario, scenario.om_names, scenario.procedure_names)
        warn_of_design(scenario, scenario.om_names, scenario.procedure_names)
        first = scenario.om(scenario.om_names[0])
        yield from _sizes(first.system, first.units)
        first_with: dict[tuple[str, ...], str] = {}
        for name in scenario.om_names[:_SHOWN]:
            heading, *figures = _operating_model(scenario, name)
            twin = first_with.setdefault(tuple(figures), name) if figures else name
            yield heading
            yield from figures if twin == name else [f"  the same figures as {twin}"]
        if len(scenario.om_names) > _SHOWN:
            yield f"\n... and {len(scenario.om_names) - _SHOWN} more operating models"
        yield from _procedures(scenario)
        systems += [scenario.om(name).system for name in scenario.om_names]
    warn_of_slips(systems)


def _listed(names: Sequence[str]) -> str:
    return ", ".join(names[: 2 * _SHOWN]) + ", ..." * (len(names) > 2 * _SHOWN)


def _count(n: int, noun: str, plural: str = "") -> str:
    return f"{n:,} {noun if n == 1 else plural or noun + 's'}"


def _sizes(system: System, units: Units) -> Iterator[str]:
    model, axes = system.model, system.model.axes
    past, future = axes.years[: axes.n_history], axes.years[axes.n_history :]
    yield f"\nYears     history {past[0]}-{past[-1]}" + (f", future {future[0]}-{future[-1]}" if len(future) else "")
    yield f"Ages      {axes.ages[0]}-{axes.ages[-1]}+, {_count(len(axes.sexes), 'sex', 'sexes')}"
    if model.has_seasons:
        yield f"Seasons   {axes.seasons}, of {', '.join(f'{duration:.3g}' for duration in axes.durations)} years"
    if len(axes.areas) > 1:
        nesting = f"{_count(len(axes.stocks), 'stock')} and {_count(len(axes.regions), 'region')}"
        yield f"Areas     {_listed(axes.areas)}, in {nesting}, {'with' if model.movement else 'without'} movement"
    if model.f_ages is not None:
        yield f"F         the mean over ages {model.f_ages[0]}-{model.f_ages[1]}"
    if model.tac != LANDED_WEIGHT or model.reference.maximise:
        yields = f"; FMSY maximises {WORDS[model.reference.maximise]}" if model.reference.maximise else ""
        yield f"Catch     a TAC and MSY count {described(model.tac)}{yields}"
    yield f"Units     biomass in {units.biomass}, numbers in {units.numbers}"
    for label, gears in (("Fleet", model.fleets), ("Survey", model.surveys)):
        for gear in gears:
            own = [series for series in system.series if series.source == gear.name]
            own += [s for s in system.series if s.gear == gear.name and s.season == 0 and s.kind not in _kinds(own)]
            own += [s for s in system.series if s.gear == gear.name != s.source and s.season is None]
            kinds = [_described(system, series) for series in own]
            yield f"{label:<10}{gear.name}: {', '.join(kinds) or 'no data'}"
            if isinstance(gear, Fleet) and model.has_seasons:
                shares = usual_split(model, len(axes.years) - 1).shares[0, model.fleets.index(gear)]
                what = "F" if gear.shares_of == "effort" else "catch"
                yield f"{'':<10}shares of {what} by season: {', '.join(f'{share:.3g}' for share in shares)}"


def _kinds(series: Sequence[Series]) -> set[str]:
    return {one.kind for one in series}


def _described(system: System, series: Series) -> str:
    words = series.kind.replace("_", " ") + " by season" * (series.is_sum or series.season is not None)
    if ".samples." in series.key:
        words += f" of the set {series.key.partition('.samples.')[2].rpartition('.')[0]}"
    return words + " (real)" * (system.observed.of(series) is not None)


def _assessment(scenario: Scenario) -> Iterator[str]:
    for variant in (*scenario.settings.variants, None):
        found = scenario.assessment(variant)
        with located(scenario.name, f"in variant {variant}" if variant else ""):
            parameters = build_method(found.system, found.settings).starting_values(found.system.observed)
    if not scenario.has_operating_models:
        yield from _sizes(found.system, found.units)
    yield f"\nAssessment: {found.settings.method}, with {_count(len(parameters), 'parameter')}"
    if scenario.settings.variants:
        yield f"  variants: {_listed(list(scenario.settings.variants))}"


def _operating_model(scenario: Scenario, name: str) -> Iterator[str]:
    om = scenario.om(name)
    origin = f", conditioned on {om.source.file}" if om.source else ""
    if om.source and om.source.redrawn:
        origin += f" and refitted for each draw of {', '.join(om.source.redrawn)}"
    if not om.source and om.system.model.start.history_numbers is not None:
        origin = ", with the given numbers as its history"
    elif not om.source and any(om.system.observed.entries()):
        origin = ", simulated from the scenario's values and not fitted to its data"
    yield f"\nOperating model {name}{origin}" + f", weight {om.weight:g}" * (om.weight != 1)
    history, failures = sample_history(scenario, name)
    for failure in failures:
        warnings.warn(f"in operating model {name}: {failure}", stacklevel=2)
    if history is None:
        return
    found = history.outputs
    axes, spr = om.system.model.axes, om.system.model.reference.spr
    last = axes.by_region(found["history_ssb"][:, -1])
    rows = {
        f"unfished SSB ({om.units.ssb or om.units.biomass})": found["ssb0"],
        f"SSB in {axes.years[axes.n_history - 1]} / unfished": last / found["ssb0"],
        f"MSY ({catch_words([om.system.model], dict(om.units))['catch']})": found["msy"],
        "SSB at MSY": found["ssb_msy"],
        "FMSY": found["f_msy"],
        f"F{100 * spr:g}%": found["f_spr"],
        "F0.1": history.reference.f_01,
        "Fmax": history.reference.f_max,
        "limit SSB": found["ssb_limit"],
    }
    if len(axes.regions) > 1:
        yield " " * 30 + "".join(f"{region:>12}" for region in axes.regions)
    for label, values in rows.items():
        yield f"  {label:<28}" + "".join(f"{_number(value):>12}" for value in np.median(values, axis=0))
    yield f"  (medians of {len(last)} of the first {SAMPLE} replicates)".replace(f"{SAMPLE} of the first ", "")
    if history.curve_fit is not None:
        yield from _fitted_curves(history.curve_fit, axes.stocks)
    _warn_of_limits(name, found, axes.regions)


def _fitted_curves(fit: CurveFit, stocks: Sequence[str]) -> Iterator[str]:
    """Medians over the replicates that take each curve."""
    yield "  These and the future rest on the fitted recruitment:"
    code, p, q, _ = fit.curve
    for k, stock in enumerate(stocks):
        for name in CODES:
            if not (taken := code[:, k] == CODES[name]).any():
                continue
            figures = {
                "hockey_stick": {"break point": p / q, "r0": 1 / q},
                "beverton_holt": {"alpha": 1 / p, "beta": q / p},
                "ricker": {"alpha": 1 / p, "beta": q},
            }[name] | {"sigma": fit.sigma}
            listed = ", ".join(f"{label} {_number(np.median(values[taken, k]))}" for label, values in figures.items())
            yield f"    {f'{stock}: ' * (len(stocks) > 1)}{name} in {taken.sum()} of {len(taken)}: {listed}"


def _warn_of_limits(om: str, found: dict[str, np.ndarray], regions: Sequence[str]) -> None:
    if share := (found["history_f_capped"] > 0).any(axis=(1, 2)).mean():
        warnings.warn(
            f"in operating model {om}, F reaches its cap in history in {share:.0%} of replicates", stacklevel=2
        )
    for bit, what in (
        (1, "FMSY is at a bound"),
        (2, "F%SPR is at a bound"),
        (4, "SSB at MSY is not between 0 and SSB0"),
    ):
        if flagged := [region for i, region in enumerate(regions) if (found["reference_flag"][:, i] & bit).any()]:
            warnings.warn(
                f"in operating model {om}, {what}" + f" in {_listed(flagged)}" * (len(regions) > 1), stacklevel=2
            )


def _number(value: float) -> str:
    if math.isnan(value):
        return "none"
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.3g}" if abs(value) < 100 else f"{value:.0f}"


def _fits(scenario: Scenario, om: str, procedure: Procedure) -> Iterator[int]:
    """In one replicate, by each estimator: for the first advice of a year, and for its revision."""
    axes = scenario.om(om).system.model.axes
    rounds = [(procedure, len(newly_assessed(procedure.settings, axes)))]
    if procedure.revised is not None:
        rounds.append((procedure.revised, int((axes.years >= first_advice(procedure.settings, axes)).sum())))
    for own, assessments in rounds:
        for name in {control.settings.estimator for control in own.controls.values()}:
            if name is not None and isinstance((estimator := scenario.estimator(om, name)).settings, FittedSettings):
                yield assessments * len(parts(estimator.system, estimator.settings))


def _procedures(scenario: Scenario) -> Iterator[str]:
    run, oms = scenario.settings.run, scenario.om_names
    if not scenario.procedure_names:
        return
    yield f"\nProcedures: {_listed(scenario.procedure_names)}"
    fits = sum(sum(_fits(scenario, om, scenario.procedure(name))) for om in oms for name in scenario.procedure_names)
    refits = sum(bool((source := scenario.om(om).source) and source.redrawn) for om in oms)
    counts = (len(oms), "operating model"), (len(scenario.procedure_names), "procedure")
    size = " x ".join(_count(n, noun) for n, noun in (*counts, (run.replicates, "replicate")))
    of_history = f" and {_count(refits * run.replicates, 'refit')} of history" * bool(refits)
    yield f"To run: {size}, with {_count(fits * run.replicates, 'fit')}{of_history}"
