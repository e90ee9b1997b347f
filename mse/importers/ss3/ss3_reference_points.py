"""Reference points on the basis of a Stock Synthesis report's benchmarks, and the report's own beside them."""

from dataclasses import dataclass, replace

import numpy as np

from mse.importers.draft import Draft, Toml, rounded
from mse.importers.ss3.ss3_future import Future
from mse.importers.ss3.ss3_layout import BYCATCH
from mse.importers.ss3.ss3_model import History
from mse.importers.ss3.ss3_recruitment import Curve
from mse.importers.ss3.ss3_steady import has_benchmarks
from mse.scenario.phrases import spans

_SAME_SSB = 0.012
_MULTIPLIERS = np.exp(np.sinh(np.arange(-20, 21) / 4) / 100)  # From half to twice, and finest around 1.
_LOWEST_SSB_MSY = 0.15  # Of unfished SSB. Below it, FMSY is no guide for an example.


@dataclass(frozen=True)
class Basis:
    points: dict[str, float]
    """The report's, by our names."""
    words: str
    example_f: str
    """The reference point at which the example procedures fish."""


def put_reference_points(
    history: History, future: Future, curve: Curve, draft: Draft, toml: Toml, names: list[str]
) -> Basis:
    """`names` are the fleets'."""
    report = history.layout.report
    ssb_msy = report.derived("SSB_MSY") if has_benchmarks(history) else None
    maximises_landings = report.search("Kobe_Plot", r"MSY_basis:\S*retained") is not None
    target = reason = _stated_target(history) if ssb_msy else ""
    if ssb_msy and not target:
        reason = _why_our_maximum_differs(history, future, curve, ssb_msy, maximises_landings)
    msy_spr = _spr(curve, ssb_msy) if reason else None
    discards = any((fleet.landing < fleet.dying).any() for fleet in future.benchmark.fleets)
    maximises_dead = discards and not (msy_spr or maximises_landings)

    toml.section("reference_points", "On the basis of the report's benchmarks.")
    _put_years(history, future, draft, toml, names)
    toml.put("spr", spr := _spr(curve, report.derived("SSB_SPR", "SSB_SPRtgt")))
    toml.put("msy_spr", msy_spr, "FMSY is the report's. Remove this for a maximum, as when you change steepness.")
    toml.put("maximise", "dead_catch" if maximises_dead else None)
    is_flat = curve.name == "mean" or (curve.name == "beverton_holt" and curve.steepness > 0.99)
    is_low = ssb_msy is not None and ssb_msy < _LOWEST_SSB_MSY * curve.ssb0
    if needs_proxy := is_low or (is_flat and not target):
        toml.put("limit", "0.5 * ssb_spr")
        toml.put("upper", "ssb_spr")
        draft.note(
            "Recruitment hardly falls with SSB, so FMSY is no safe guide. The example procedures and the limit and "
            f"upper reference points rest on a proxy, F{100 * (spr or 0.4):.3g}%."
        )
    words = "FMSY maximises dead catch, and MSY is the part of that which is landed." if maximises_dead else ""
    if msy_spr:
        words = f"FMSY, MSY and SSB at MSY are those of F{100 * msy_spr:.3g}%, and no maximum."
        draft.note(f"{words} {reason}")
    if discards and (dead := report.derived("Dead_Catch_MSY", "TotYield_MSY")):
        draft.note(
            'A TAC, catch and MSY are landings. With `tac.counts = "dead_catch"` they take in dead discards, as does '
            f"the report's Dead_Catch_MSY of {dead:g}."
        )
    example_f = "f_spr" if needs_proxy else "f_msy"
    if not has_benchmarks(history):
        draft.note("The report has no benchmarks. Reference points rest on its latest biology and fishing.")
        return Basis({}, words, example_f)
    _note_a_benchmark_off_the_curve(history, curve, draft)
    labels = {"ssb0": ["SSB_unfished"], "msy": ["Ret_Catch_MSY", "RetYield_MSY"], "ssb_msy": ["SSB_MSY"]}
    return Basis({name: value for name, own in labels.items() if (value := report.derived(*own))}, words, example_f)


def _stated_target(history: History) -> str:
    """Empty if the report's MSY is meant as a maximum of yield."""
    report = history.layout.report
    if found := report.search("Kobe_Plot", r"MSY_basis:_(\S{1,80})"):
        is_maximum = any(word in found[1] for word in ("calculate", "dead_catch", "retained"))
        return "" if is_maximum else f"So are the report's, whose basis is {found[1]}."
    is_target = report.derived("SSB_MSY") in (report.derived("SSB_SPR"), report.derived("SSB_Btgt"))
    return "The report's SSB at MSY is that of one of its targets." * is_target


def _why_our_maximum_differs(history: History, future: Future, curve: Curve, ssb_msy: float, landings: bool) -> str:
    """Empty unless the report's FMSY gives its SSB here too, while the largest yield lies at another."""
    stock = future.benchmark
    stock = replace(stock, arrivals=stock.arrivals.repeat(len(_MULTIPLIERS), axis=0) / stock.arrivals.sum())
    stock = stock.at_f([_MULTIPLIERS[:, None] * fleet.f for fleet in stock.fleets])
    numbers = stock.equilibrium()
    per_recruit, exposed = stock.ssb(numbers), numbers * stock.exposure()
    ssb, catch = curve.settled(per_recruit), np.zeros(len(_MULTIPLIERS))
    for fleet in stock.fleets:
        counted = fleet.landing * fleet.weight + (fleet.dying - fleet.landing) * fleet.discard_weight * (not landings)
        catch += curve(ssb) * (fleet.rate * counted * fleet.within(exposed)).sum(axis=(1, 2, 3, 4))
    best, theirs = int(catch.argmax()), int(np.flatnonzero(_MULTIPLIERS == 1)[0])
    if abs(ssb[theirs] / ssb_msy - 1) > _SAME_SSB or abs(ssb[best] / ssb_msy - 1) < _SAME_SSB or not catch[theirs] > 0:
        return ""
    cause = "Its search stopped short of the maximum"
    if history.is_pope:
        cause = "Its F is Pope's, which grows unlike ours"
    elif any(gear.kind == BYCATCH for gear in history.layout.fleets):
        cause = "Its search may hold the F of a bycatch fleet fixed, or leave out that catch"
    return (
        f"That is the report's FMSY. {cause}: here yield is {catch[best] / catch[theirs] - 1:.1%} larger at "
        f"{_MULTIPLIERS[best]:.3g} times that F."
    )


def _spr(curve: Curve, ssb: float | None) -> float | None:
    """The share of unfished spawners per recruit at which the stock settles at this SSB."""
    share = 0.0 if ssb is None else ssb / float(curve(ssb)) * curve.r0 / curve.ssb0
    share = round(share, 2) if abs(share - round(share, 2)) < 2e-4 else round(share, 5)
    return share if 0 < share < 1 else None


def _note_a_benchmark_off_the_curve(history: History, curve: Curve, draft: Draft) -> None:
    report = history.layout.report
    stated, implied = report.derived("SPR_MSY"), _spr(curve, report.derived("SSB_MSY"))
    if stated and implied and abs(stated / implied - 1) > 0.02:
        draft.note(
            f"The report's SSB at MSY is not an equilibrium of the curve imported here: that takes an SPR of "
            f"{implied:.3f}, where the report has {stated:.3f}. Expect MSY to differ."
        )


def _put_years(history: History, future: Future, draft: Draft, toml: Toml, names: list[str]) -> None:
    layout = history.layout
    fishing_years = future.fishing_years
    toml.put("biology_years", future.biology.years)
    toml.put("selectivity_years", future.selectivity.years if future.selectivity.years != fishing_years else None)
    toml.put("fishing_years", fishing_years)
    if future.has_own_pattern and len(names) > 1:
        f = np.array([fleet.f[0] @ layout.durations for fleet in future.benchmark.fleets])
        toml.put("relative_f", {name: rounded(rate, 6) for name, rate in zip(names, f, strict=True)})
    courses = {"biology": future.biology, "selectivity": future.selectivity}
    as_forecast = []
    for what, course in courses.items():
        if course.loses_forecast:
            draft.note(
                f"The future has the {what} of the report's benchmarks, and not of its forecast, as no years of "
                "history give the former to reference points."
            )
        elif len(course.future) > 1:
            first = layout.years[-1] + 1
            draft.note(
                f"The forecast's biology gives {future.forecast_ratio:.2f} times the benchmarks' unfished SSB. It "
                f"holds in {spans(range(first, first + len(course.future) - 1))}, and the benchmarks' from then on."
            )
        else:
            as_forecast.append(what)
    if as_forecast:
        what = " and ".join(as_forecast)
        draft.note(f"The future has the {what} of the report's forecast, or without one, of its last year.")
