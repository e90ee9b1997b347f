"""The closed loop that every import comes with: a first experiment, meant to be edited."""

from collections.abc import Sequence

import numpy as np

from mse.base.types import Bools, Floats
from mse.importers.draft import Draft, Toml, rounded
from mse.scenario.phrases import spans

_RECENT_YEARS = 20
_SILENT_YEARS = 5  # A survey without a value in so many of the last years has ended.


def start(draft: Draft, subject: str) -> Toml:
    toml = draft.scenarios["mse.toml"] = Toml(
        f"A closed loop on {subject}: mse run mse.toml -o results.nc. NOTES.md lists what the import simplified."
    )
    toml.put("title", f"Procedures for {draft.source}")
    return toml


def put_run(toml: Toml, replicates: int = 50) -> None:
    toml.section("run")
    toml.put("replicates", replicates, "Enough for a first look. Risks need several hundred.")
    toml.put("future_years", 20)
    toml.put("seed", 1)


def start_conditioned(draft: Draft, variant: str | None = None) -> Toml:
    toml = start(draft, "the fit of assessment.toml")
    toml.put("base", "assessment.toml")
    toml.put("conditioned_on", {"file": "assessment.toml", "variant": variant} if variant else "assessment.toml")
    put_run(toml)
    return toml


def from_assessment(
    draft: Draft,
    years: range,
    catch: float,
    has_curve: bool = False,
    selectivity_years: range | None = None,
    residual_years: range | None = None,
) -> None:
    """An operating model conditioned on the imported assessment, which is also the procedures' estimator.

    `selectivity_years` are for a selectivity that changes yearly. `residual_years` are for a curve whose sigma was only
    a penalty, and says nothing of how recruits vary.
    """
    toml = start_conditioned(draft)
    assessment = draft.scenarios["assessment.toml"]
    put_future(toml, draft, years, has_curve, selectivity_years, residual_years=residual_years, base=assessment)
    put_procedures(toml, draft, "assessment", "f_spr", catch, f_walks=bool(selectivity_years))


def put_future(
    toml: Toml,
    draft: Draft,
    years: range,
    has_curve: bool,
    selectivity_years: range | None,
    maximise: str | None = None,
    residual_years: range | None = None,
    base: Toml | None = None,
) -> None:
    """The future and the reference points of a stock that has no more than a history.

    Where the loop has a `base` file, the reference points go there, so that its fit has the same limits.
    """
    # The last recruits are barely seen by the data.
    recent = [max(years[0], years[-1] - _RECENT_YEARS), years[-2]]
    if not has_curve:
        toml.section(
            "future.recruitment",
            'Try a curve too: curve = "beverton_holt" and steepness = 0.75. It rests on the recruits of all years, so '
            "then remove `reference_points.recruitment_years`.",
        )
        toml.put("curve", "resample")
        toml.put("years", recent)
        draft.note(
            f"In the closed loop, recruits are resampled from {recent[0]}-{recent[1]} whatever the SSB, which "
            "understates the risk of overfishing."
        )
    if residual_years:
        toml.section("future.recruitment", "Recruits vary about the fitted curve as they did in these years.")
        toml.put("residuals", "resampled")
        toml.put("years", [residual_years[0], residual_years[-1]])
        toml.put("bias_correction", "median", "The curve is their median, and reference points rest on their mean.")
        draft.note(f"In the closed loop, recruits vary about the curve as they did in {spans(residual_years)}.")
    if selectivity_years:
        walk = ', or "walk" without `years`' if base else ""  # Only an assessment has a walk to go on.
        toml.section("future.selectivity", f'Try "resample" too{walk}.')
        toml.put("method", "average")
        toml.put("years", [selectivity_years[0], selectivity_years[-1]])
    selectivity = f"is the mean of {spans(selectivity_years)}" if selectivity_years else "too"
    draft.note(f"In the closed loop, biology stays as in the last year, and selectivity {selectivity}.")
    points = base or toml
    points.section("reference_points", "From the F that leaves 40% of unfished spawners per recruit.")
    points.put("recruitment_years", recent)
    points.put("limit", "0.5 * ssb_spr")
    points.put("upper", "ssb_spr")
    points.put("maximise", maximise, "The yield behind FMSY, as in ICES.")
    toml.section("oms.base", "Add operating models beside this one, each as its differences.")
    toml.put("reference_points.biology_years", [years[-1] + 1] * 2, "So that MSY rests on the future's recruitment.")


def put_shortcut(toml: Toml) -> None:
    toml.section("estimators.shortcut", "The truth with error, in place of an assessment.")
    toml.put("method", "shortcut")
    toml.put("sd", 0.2)
    toml.put("autocorrelation", 0.5)


def put_procedures(
    toml: Toml, draft: Draft, estimator: str, f: str, catch: float | None, f_walks: bool = False
) -> None:
    """`catch` is the recent one, if it is known in weight."""
    rule = {"type": "hockey_stick", "f": f, "limit": "0.25 * ssb_upper", "trigger": "ssb_upper"}
    toml.section("procedures.no_fishing", "For comparison.")
    toml.put("rule", "no_fishing")
    recent = "last year's catch" if catch is None else "mean catch of the last three years"
    toml.section("procedures.recent_catch", f"The {recent}, whatever happens.")
    toml.put("rule", {"type": "constant_catch", "catch": "last_tac" if catch is None else rounded(catch)})
    toml.section("procedures.ramp", "Less F as the estimated SSB falls below the upper reference point.")
    toml.put("estimator", estimator)
    toml.put("rule", rule)
    if f_walks:
        toml.put("max_increase", 0.5, "The assessment takes F as a random walk, and misreads a sudden change.")
        toml.put("max_decrease", 0.5)
    limits = "" if f_walks else ", with limits on change while the stock is sound"
    toml.section("procedures.steady_ramp", f"The same every third year{limits}.")
    toml.put("base", "ramp")
    toml.put("interval", 3)
    if not f_walks:
        toml.put("max_increase", 0.25)
        toml.put("max_decrease", 0.25)
        toml.put("limits_above", "ssb_upper")
    toml.section("metrics", "The first years follow from history, whatever the procedure, so risk is judged later.")
    toml.put("risk3.years", "last 10")
    for name in ("depletion", "mean_catch", "catch_variability"):
        toml.put(name, {})
    draft.note("The procedures and the limit and upper reference points are examples, not the source's.")


def recent_catch(catch: Floats) -> float:
    known = catch[np.isfinite(catch)]
    return float(known[-3:].mean()) if known.size else 0.0


def usual_interval(taken: Sequence[int]) -> int:
    """Between the latest of a series' years."""
    return int(np.median(np.diff(taken[-6:]))) if len(taken) > 1 else 1


def has_ended(taken: Sequence[int], years: range) -> bool:
    return years[-1] - taken[-1] >= max(_SILENT_YEARS, 2 * usual_interval(taken))


def put_sampling(toml: Toml, draft: Draft, name: str, years: range, sampled: Bools) -> None:
    """When a closed loop samples a survey: as often as of late, unless it has ended."""
    taken = np.array(years)[sampled]
    every = usual_interval(taken.tolist())
    if has_ended(taken.tolist(), years):
        toml.put("last_year", taken[-1], "It has ended.")
        draft.note(f"{name} ends in {taken[-1]}, and is not sampled in the closed loop.")
    elif every > 1:
        toml.put("every", every)
    toml.put("first_year", taken[0] + (taken[-1] - taken[0]) % every)
