"""Reference points on the basis that the forecast file gives, and the report's results to check our fit by."""

from pathlib import Path
from typing import Any

from mse.importers.results import Results
from mse.importers.ss3.inputs import control_file as options
from mse.importers.ss3.inputs import forecast as codes
from mse.importers.ss3.inputs.forecast import Span
from mse.importers.ss3.refit.recruitment import is_flat
from mse.importers.ss3.refit.reported import Reported
from mse.importers.ss3.refit.work import Work

_NEARLY_FLAT = 0.9


def needs_proxy(work: Work) -> bool:
    """Where recruitment hardly falls with SSB, FMSY is no safe guide."""
    is_high = work.control.curve != options.RICKER and work.control.steepness.start > _NEARLY_FLAT
    return (is_flat(work) or is_high) and _msy_spr(work) is None


def _msy_spr(work: Work) -> float | None:
    """The share of unfished spawners per recruit whose F stands for FMSY, if one does."""
    forecast, steepness = work.inputs.forecast, work.control.steepness
    if forecast.msy_option == codes.MSY_AT_SPR:
        return _share(forecast.spr_target)
    target, h = _share(forecast.biomass_target or 0), steepness.estimate or steepness.start
    if forecast.msy_option != codes.MSY_AT_BIOMASS or target is None or work.control.curve == options.RICKER:
        return None
    return target if is_flat(work) else round((target * (5 * h - 1) + 1 - h) / (4 * h), 5)


def _where_search_stopped(work: Work) -> float | None:
    """Without a curve, yield may rise with F for ever, and the report's MSY is wherever its search ended."""
    reported = work.reported
    if not (is_flat(work) and _has_our_msy(work) and reported and reported.has_estimates):
        return None
    ssb_msy, unfished = map(reported.report.derived, ("SSB_MSY", "SSB_unfished"))
    share = _share(round(ssb_msy / unfished, 5)) if ssb_msy and unfished else None
    if share:
        work.draft.note(
            f"FMSY, MSY and SSB at MSY are those of F{100 * share:.3g}%, which is the report's FMSY. With a steepness "
            "of 1 its search can stop short of the largest yield."
        )
    return share


def _share(value: float) -> float | None:
    return value if 0 < value < 1 else None


def _years(work: Work, span: Span) -> Any:
    """Those that reach the last year are the latest so many, and so move with each assessment."""
    return span[1] - span[0] + 1 if span[1] == work.data.years[-1] else span


def put_reference_points(work: Work) -> None:
    forecast, toml = work.inputs.forecast, work.toml
    discards = any(pattern.discard_option for pattern in (*work.control.by_length, *work.control.by_age))
    toml.section("reference_points", "On the basis of the forecast file's benchmarks.")
    toml.put("biology_years", _years(work, forecast.biology_years))
    toml.put("selectivity_years", _years(work, forecast.selectivity_years))
    fleets = [gear.number for gear in work.data.fleets]
    if len(fleets) > 1 and any(forecast.relative_f.get(fleet) for fleet in fleets):
        toml.put("relative_f", {work.names[fleet]: forecast.relative_f.get(fleet, 0.0) for fleet in fleets})
    else:
        toml.put("fishing_years", _years(work, forecast.fishing_years))
    toml.put("spr", _share(forecast.spr_target))
    msy_spr = _msy_spr(work) or _where_search_stopped(work)
    toml.put("msy_spr", msy_spr, "This F stands for FMSY. Remove it for a maximum, as when you change steepness.")
    if discards and not msy_spr:
        toml.put("maximise", "dead_catch", "As in Stock Synthesis. MSY is the part of that which is landed.")
    if needs_proxy(work):
        toml.put("limit", "0.5 * ssb_spr")
        toml.put("upper", "ssb_spr")
        work.draft.note(
            "Recruitment hardly falls with SSB, so the example procedures and limits rest on the SPR target."
        )
    if not _has_our_msy(work):
        work.draft.note(f"FMSY maximises yield, where the forecast file has option {forecast.msy_option} for MSY.")


def _has_our_msy(work: Work) -> bool:
    return work.inputs.forecast.msy_option == codes.MSY_AT_MAXIMUM or _msy_spr(work) is not None


def results(work: Work, reported: Reported) -> Results:
    report, basis = reported.report, ""
    virgin, unfished = report.derived("SSB_Virgin"), report.derived("SSB_unfished")
    labels = {"ssb0": ["SSB_unfished"]}
    if _has_our_msy(work):
        labels |= {"msy": ["Ret_Catch_MSY", "RetYield_MSY"], "ssb_msy": ["SSB_MSY"]}
    if virgin and unfished and abs(unfished / virgin - 1) > 1e-3:
        labels = {}
        basis = (
            "Its benchmarks are not compared. Their biology is not the first year's, and Stock Synthesis may then keep "
            "R0 and steepness where we keep the curve."
        )
    return Results(
        "Stock Synthesis",
        Path(report.file).name,
        work.data.years,
        ssb=reported.history("SpawnBio"),
        recruits=None if work.data.spawning_month > 1 else reported.history("Recruit_0"),
        points={name: value for name, own in labels.items() if (value := report.derived(*own))},
        basis=basis,
    )
