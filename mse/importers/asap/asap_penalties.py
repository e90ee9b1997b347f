"""The estimator's settings that make its objective ASAP's: penalties, what is held, and what is shared."""

import math
from typing import Any

import numpy as np

from mse.importers.asap.asap_file import Asap
from mse.importers.asap.asap_work import Work, prior
from mse.importers.draft import rounded
from mse.scenario.phrases import spans

_NO_STEP = 1e-3  # The sd of the steps of an F that ASAP holds constant.
_FREE_STEP = 100.0


def put_estimator(work: Work) -> None:
    asap, toml = work.asap, work.toml
    toml.section("assessment")
    toml.put("method", "catch_at_age")
    toml.put("start", "free")
    toml.put("first_recruits", "curve")
    log_expected = {"start": _put_start(work), "recruits": _put_deviations(work)}
    if log_expected := {key: weight for key, weight in log_expected.items() if weight}:
        toml.put("log_expected", log_expected, "Terms of ASAP's objective that change its estimates.")
        causes = {"start": "its penalty on the first year's numbers", "recruits": "its switch for likelihood constants"}
        work.draft.note(
            f"With {' and '.join(causes[key] for key in log_expected)}, ASAP adds logs of expected numbers to the "
            "objective, which favours a smaller stock. So does this fit, by `log_expected`."
        )
    toml.put("f_step_sd", _f(work) or None, "From ASAP's CV and lambda.")
    toml.put("catchability_step_sd", _catchability(work) or None, "From ASAP's CV and lambda.")
    toml.put("shared", [keys for keys in work.curves.values() if len(keys) > 1] or None, "Each is one block in ASAP.")
    _hold_or_pull(work, "recruitment.r0", _r0(asap), "stock-recruit scale", asap.penalty_sd("the stock-recruit scale"))
    toml.section("assessment.parameters", "ASAP's fixed values, bounds and penalties.")
    for name, settings in work.parameters.items():
        toml.put(f'"{name}"', settings)


def _put_start(work: Work) -> float:
    """Returns the penalty's lambda."""
    asap, what = work.asap, "the first year's numbers"
    if asap.phases["first numbers"] <= 0:
        work.parameters |= {f"start.numbers[{age}]": {"estimate": False} for age in asap.ages[1:]}
        return 0.0
    if asap.penalty_sd(what) == math.inf:
        _hold_unseen_ages(work)
        return 0.0
    work.toml.put("start_sd", rounded(asap.penalty_sd(what), 6), "From ASAP's CV and lambda.")
    work.toml.put("start_around", "given" if asap.start_around == 2 else "equilibrium")
    return float(asap.lambdas[what][0])


def _hold_unseen_ages(work: Work) -> None:
    """ASAP's search leaves a parameter that touches nothing at its guess."""
    asap = work.asap
    ranges = [fleet.ages for fleet in asap.fleets] + [asap.indices[i].ages for i in work.surveys.values()]
    unseen = asap.ages[max(last for _, last in ranges) :]
    if unseen and not asap.has_curve:
        work.parameters |= {f"start.numbers[{age}]": {"estimate": False} for age in unseen}
        work.draft.note(
            f"No data are of ages {spans(unseen)}. As in ASAP, their numbers in {asap.years[0]} are the file's guesses."
        )


def _put_deviations(work: Work) -> float:
    """Returns the weight of the log of expected recruits."""
    if work.asap.phases["recruitment"] <= 0:
        return 0.0
    weight = float(work.asap.lambdas["recruitment"][0])
    work.toml.put("sum_to_zero", 1e4, "In ASAP the deviations of recruitment sum to zero.")
    work.toml.put("deviation_weight", weight if weight != 1 else None, "ASAP's lambda.")
    return weight * work.asap.uses_constants


def _f(work: Work) -> dict[str, float]:
    """Returns the sd of each fleet's steps."""
    asap, steps = work.asap, {}
    for k, (name, fleet) in enumerate(zip(work.names, asap.fleets, strict=False)):
        if fleet.catch[0] != 0:
            first_f, sd = min(fleet.first_f, asap.f_max), asap.penalty_sd("the first year's F", k)
            _hold_or_pull(work, f"fleets.{name}.f[{asap.years[0]}]", first_f, "first F", sd)
        sd = asap.penalty_sd("yearly changes in F", k) if asap.phases["F"] > 0 else _NO_STEP
        if sd < math.inf:
            steps[name] = rounded(sd, 6)
            if (fleet.catch == 0).any():
                work.draft.note(f"{name} has no F in years without catch, so steps to and from them have no penalty.")
    return steps


def _catchability(work: Work) -> dict[str, float]:
    """Returns the sd of each survey's steps."""
    asap, steps = work.asap, {}
    for name, i in work.surveys.items():
        index = asap.indices[i]
        _hold_or_pull(work, f"surveys.{name}.catchability", index.first_q, "q", asap.penalty_sd("catchability", i))
        if asap.phases["q deviations"] > 0 and (index.values > 0).sum() > 1:
            steps[name] = rounded(min(asap.penalty_sd("yearly changes in catchability", i), _FREE_STEP), 6)
    if steps:
        work.draft.note("Catchability is a random walk in the fit. In the closed loop the true one stays as it ended.")
    return steps


def _hold_or_pull(work: Work, name: str, guess: float, phase: str, sd: float) -> None:
    """ASAP holds a parameter at its guess if its phase is off, and otherwise may pull it towards that."""
    settings: dict[str, Any] = {}
    if work.asap.phases[phase] <= 0:
        settings = {"estimate": False, "start": guess}
    elif sd < math.inf:
        settings = {"prior": prior(guess, sd)}
    if settings and guess > 0:
        work.parameters[name] = settings
    elif settings:
        work.draft.note(f"{name} is estimated freely, since ASAP's guess of {guess:g} has no logarithm.")


def _r0(asap: Asap) -> float:
    """ASAP's guess. Unfished SSB is that of the last year's biology."""
    if asap.scale_is_r0:
        return asap.scale
    m = asap.natural_mortality[-1]
    survivors = np.exp(m - np.cumsum(m))
    survivors[-1] /= -np.expm1(-m[-1])
    per_recruit = float(survivors @ (asap.output[-1] * np.exp(-asap.spawning_time * m)))
    return asap.scale / per_recruit if per_recruit > 0 else 0.0
