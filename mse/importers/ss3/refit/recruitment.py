"""The stock-recruit curve, its deviations, and the first year."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from mse.importers.ss3.inputs import control_file as options
from mse.importers.ss3.inputs.parameter import MULTIPLY, NO_PRIOR, NORMAL, Parameter
from mse.importers.ss3.inputs.words import lacking
from mse.importers.ss3.refit.parameters import our_phase
from mse.importers.ss3.refit.priors import FROM_LOG, POSITIVE, Scale
from mse.importers.ss3.refit.work import PRIORS, RECRUITMENT, START_REGIME, Work
from mse.scenario.phrases import spans

_SUMMING_TO_ZERO, _WITH_PENALTY_ON_SUM = 1, 4
_FULL_IN_ALL_YEARS, _NONE = (-1, -2), -3
"""Heights of the bias ramp."""
_ADDED_SPAWNERS = 0.1
_STEP = 0.01
_RICKER = Scale(0.2, rate=0.8)


def is_flat(work: Work) -> bool:
    control = work.control
    return control.curve == options.NO_CURVE or (control.curve != options.RICKER and control.steepness.is_fixed_at(1))


def put_recruitment(work: Work) -> dict[str, Any]:
    """Gives its keys of `[assessment]`."""
    control, toml, constant = work.control, work.toml, work.parameters.constant
    phases = deviation_phases(work)
    toml.section("recruitment")
    toml.put("curve", "mean" if is_flat(work) else "ricker" if control.curve == options.RICKER else "beverton_holt")
    toml.put("r0", constant(control.log_r0, "recruitment.r0", FROM_LOG))
    if not control.log_r0.is_estimated:
        work.parameters.entries["recruitment.r0"] = {"estimate": False}
    if not is_flat(work):
        scale = _RICKER if control.curve == options.RICKER else Scale(least=0.2)
        toml.put("steepness", constant(control.steepness, "recruitment.steepness", scale))
    if control.curve == options.FLAT_TOPPED:
        work.draft.note(
            "The Beverton-Holt curve is flat above unfished SSB in Stock Synthesis. Here it goes on rising."
        )
    if phases:
        toml.put("sigma", constant(control.sigma, "recruitment.sigma", POSITIVE))
        toml.put("autocorrelation", constant(control.autocorrelation, "recruitment.autocorrelation") or None)
    if work.data.spawning_month > 1:
        toml.put("lag", 1, "Fish that are spawned after 1 January settle in the next year.")
    _put_start(work)
    added = {"added_spawners": None if is_flat(work) else _ADDED_SPAWNERS}
    return added | _deviations(work, phases) if phases else added


def _put_start(work: Work) -> None:
    control, regime = work.control, work.control.regime
    work.toml.section("start", "An equilibrium, at each fleet's `start_f` if it has one.")
    work.toml.put("recruits", "curve" if control.starts_on_curve else "unfished")
    before = work.data.years[0] - 1
    blocks = {years: block for years, block in regime.blocks.items() if not block.is_fixed_at(0)}
    is_of_start_alone = all(years.stop <= before + 1 for years in blocks)
    if regime.start or regime.is_estimated or regime.deviations or regime.lacked or not is_of_start_alone:
        raise lacking(regime.line, "a regime of recruitment within the model's years")
    for years, block in blocks.items():
        if before in years and regime.block_effect != MULTIPLY:
            factor = work.parameters.constant(_with_regime_penalty(work, block), "start.recruits_factor", FROM_LOG)
            work.toml.put("recruits_factor", factor, "The regime of the year before the first.")


def _with_regime_penalty(work: Work, block: Parameter) -> Parameter:
    """As a normal prior. Its sd is sigmaR over the mean age, 1 / M - 0.5, at the M of middle age."""
    weight = work.weight(START_REGIME)
    if not (weight and block.is_estimated and work.control.recruits.option):
        return block
    if block.prior_type not in (NO_PRIOR, NORMAL) or work.weight(PRIORS) != 1:
        raise lacking(block.line, f"this prior on {block.what}, beside its own penalty")
    control = work.control
    if control.mortality_type == options.ONE_M:
        m = control.sexes[0].mortality[0].estimate or control.sexes[0].mortality[0].start
    else:
        by_age = work.from_report(block.line, "a regime at the start, with M by age").natural_mortality()[0]
        m = by_age[work.data.ages[-1] // 2]
    penalty = weight * ((1 / m - 0.5) / (control.sigma.estimate or control.sigma.start)) ** 2
    own = block.prior_sd**-2 if block.prior_type == NORMAL and block.prior_sd > 0 else 0.0
    work.draft.note("The penalty on the regime of the start is a prior, whose sd does not follow an estimate of M.")
    mean = own * block.prior_mean / (own + penalty)
    return replace(block, prior_type=NORMAL, prior_mean=mean, prior_sd=(own + penalty) ** -0.5)


def deviation_phases(work: Work) -> dict[int, int]:
    """For each year whose deviation is estimated. The late ones come after all else, unless they have a phase."""
    recruits, last = work.control.recruits, work.data.years[-1]
    if not recruits.option:
        return {}
    main = range(recruits.main_years.start, min(recruits.main_years.stop, work.inputs.last_fitted_year + 1))
    latest = max(recruits.main_phase, recruits.early_phase, *(x.phase for x in work.control.parameters))
    late_phase = (recruits.late_phase or latest + 1) if work.inputs.forecast.has_late_deviations else -1
    eras = (
        (range(recruits.first_early_year, main.start), recruits.early_phase),
        (main, recruits.main_phase),
        (range(main.stop, last + 1), late_phase),
    )
    return {year: phase for years, phase in eras if phase >= 0 for year in years}


def _deviations(work: Work, phases: dict[int, int]) -> dict[str, Any]:
    recruits, first_year = work.control.recruits, work.data.years[0]
    years = sorted(phases)
    if len(years) <= years[-1] - years[0]:
        raise lacking(recruits.line, f"recruitment deviations in {spans(years)} alone")
    if recruits.option == _WITH_PENALTY_ON_SUM:
        raise lacking(recruits.line, f"option {recruits.option} for recruitment deviations")
    main = [year for year in recruits.main_years if year in phases and year <= work.inputs.last_fitted_year]
    _enter_deviations(work, phases, main)
    return {
        "start": "deviations" if years[0] < first_year else "equilibrium",
        "first_recruits": "curve",
        "plus_group_deviation": "whole" if years[0] <= first_year - work.data.ages[-1] else None,
        "deviation_years": [_arrival(work, years[0]), _arrival(work, years[-1])],
        "main_years": [_arrival(work, main[0]), _arrival(work, main[-1])]
        if main and recruits.option == _SUMMING_TO_ZERO
        else None,
        "bias_ramp": _ramp(work),
        "deviation_weight": None if work.weight(RECRUITMENT) == 1 else work.weight(RECRUITMENT),
    }


def _arrival(work: Work, year: int) -> int:
    """Stock Synthesis dates a deviation by spawning, and we by the recruits' arrival."""
    return year + int(work.data.spawning_month > 1 and year >= work.data.years[0])


def _name(work: Work, year: int) -> str:
    age = work.data.years[0] - year
    return f"start.deviations[{age}]" if age > 0 else f"recruitment.deviations[{_arrival(work, year)}]"


def _enter_deviations(work: Work, phases: dict[int, int], main: list[int]) -> None:
    recruits, parameters = work.control.recruits, work.parameters
    years = [year for year in phases if _arrival(work, year) <= work.data.years[-1]]
    for stem in dict.fromkeys(_name(work, year).partition("[")[0] for year in years):
        own = [phases[year] for year in years if _name(work, year).startswith(stem)]
        parameters.entries[stem] = {"bounds": recruits.bounds, "phase": our_phase(max(own, key=own.count))}
    if work.reported:
        parameters.estimates |= {_name(work, year): work.reported.deviations.get(year, 0.0) for year in years}
    late = [year for year in years if main and year > main[-1]]
    extra_weight = recruits.late_weight / (work.weight(RECRUITMENT) or 1.0) - 1
    if late and extra_weight > 0:
        sd = work.control.sigma.start / math.sqrt(extra_weight * work.weight(RECRUITMENT) or 1.0)
        for year in late:
            parameters.entries[_name(work, year)] = {"prior": {"distribution": "normal", "mean": 0.0, "sd": sd}}
        work.draft.note(f"The lambda of the late deviations is a prior on those of {spans(late)}, also in the loop.")
    elif late and extra_weight < 0:
        work.draft.note(f"The late deviations, of {spans(late)}, have the same weight as the others.")


def refuse_held_deviations(work: Work) -> None:
    """Those that are not estimated must be 0."""
    phases, recruits, data = deviation_phases(work), work.control.recruits, work.data
    given = {year: value for year, (_, value) in recruits.given.items()}
    for year, value in (work.reported.deviations if work.reported else given).items():
        if value and year not in phases and recruits.option and year <= data.years[-1]:
            line = recruits.given[year][0] if year in recruits.given else recruits.line
            raise lacking(line, f"a recruitment deviation that is fixed at {value:g} in {year}")


def _ramp(work: Work) -> dict[str, Any] | None:
    recruits = work.control.recruits
    height, years = recruits.ramp_height, recruits.ramp_years + int(work.data.spawning_month > 1)
    if work.control.curve == options.NO_CURVE or height == _NONE:
        height = 0.0
    elif height in _FULL_IN_ALL_YEARS:
        return None
    # A year that comes before the one ahead of it makes a step there.
    gaps = np.array([0, 1, 1, 2]) * _STEP
    return {"years": np.maximum.accumulate(years - gaps) + gaps, "largest": height}
