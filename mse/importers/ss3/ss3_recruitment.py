"""The stock-recruit curve of a Stock Synthesis report, and the deviations that give its recruits."""

import math
from dataclasses import dataclass, replace

import numpy as np

from mse.base.types import Floats
from mse.importers.draft import Draft, Toml, rounded
from mse.importers.lines import Line
from mse.importers.ss3.ss3_future import Future
from mse.importers.ss3.ss3_model import VARYING, History
from mse.importers.ss3.ss3_report import Report
from mse.importers.ss3.ss3_steady import has_benchmarks
from mse.importers.ss3.ss3_stock import Stock
from mse.population import stock_recruit

_CURVES = {
    2: "ricker",
    3: "beverton_holt",
    4: "mean",
    5: "hockey_stick",
    6: "beverton_holt",
    7: "survivorship",
    8: "shepherd",
    9: "ricker_power",
    10: "beverton_holt",
}


@dataclass(frozen=True)
class Curve:
    """Through (`ssb0`, `r0`) and (0.2 `ssb0`, `steepness` x `r0`)."""

    name: str
    steepness: float = 1.0
    shape: float = 1.0
    r0: float = 1.0
    ssb0: float = 1.0

    def __call__(self, ssb: Floats | float) -> Floats:
        r0, steepness, ssb0 = (np.full((1, 1), value) for value in (self.r0, self.steepness, self.ssb0))
        curve = stock_recruit.from_steepness(stock_recruit.CODES[self.name], r0, steepness, ssb0, self.shape)
        recruits = curve(np.maximum(ssb, 1e-30).reshape(-1, 1))
        return np.maximum(recruits, 1e-200).reshape(np.shape(ssb))

    def settled(self, per_recruit: Floats) -> Floats:
        """The SSB that replaces itself, by bisection."""
        low, high = (np.full(per_recruit.shape, share * self.ssb0) for share in (1e-6, 1e3))
        for _ in range(40):
            middle = np.sqrt(low * high)
            grows = per_recruit * self(middle) > middle
            low, high = np.where(grows, middle, low), np.where(grows, high, middle)
        return low

    def restated(self, per_recruit: float) -> "Curve":
        """The same curve, by its unfished state at these spawners per recruit, if it has one there."""
        if abs(per_recruit * self.r0 / self.ssb0 - 1) < 1e-4:
            return self
        ssb0 = float(self.settled(np.array(per_recruit)))
        if self.name == "ricker_power" or ssb0 < 1e-3 * self.ssb0:
            return replace(self, ssb0=per_recruit * self.r0)
        steepness = float(self(0.2 * ssb0) / self(ssb0))
        return replace(self, steepness=steepness, r0=ssb0 / per_recruit, ssb0=ssb0)


def read_curve(report: Report) -> Curve:
    """Its form and parameters, for unfished SSB and recruits of 1."""
    code = _function(report)
    lines = [line for label, line in report.parameters.items() if label.startswith("SR_")]
    if len(lines) < 3:
        raise report.section("PARAMETERS")[0].error("found no parameters of the stock-recruit curve, expected them")
    second, third = lines[1:3]
    name = _CURVES[code]
    shape = third.value(2, "the curve's shape", 0.01, 20) if code in (7, 8, 9) else 1.0
    # With the survivorship curve, the log of this is the mortality before recruitment in an unfished stock.
    virgin_ssb, virgin_recruits = report.derived("SSB_Virgin"), report.derived("Recr_Virgin")
    per_recruit = (virgin_ssb or 1.0) / (virgin_recruits or 1.0)
    if code == 2:
        steepness = 0.2 * math.exp(0.8 * second.value(2, "beta", 1e-3, 20))
    elif code == 5:
        steepness = 0.2 / second.value(2, "the break point's share of unfished SSB", 1e-3, 1 - 1e-4)
    elif code == 7:
        steepness = 0.2 * per_recruit ** (second.value(2, "zfrac", 1e-3, 1) * (1 - 0.2**shape))
    elif code == 8:
        steepness = 0.2 + (second.value(2, "steepness", 0.20001, 1) - 0.2) * (0.2 / 0.2**shape - 0.2) / 0.8
    elif code == 10:
        replacement = math.exp(second.value(2, "ln(alpha)", -100, 100)) * per_recruit
        steepness = replacement / (4 + replacement)
    else:
        steepness = 1.0 if code == 4 else second.value(2, "steepness", 0.20001, 100 if code == 9 else 1)
    if not 0.2 < steepness < 1e9:
        raise second.error(f"found a curve with a steepness of {steepness:.3g}, expected one above 0.2")
    return Curve(name, steepness, shape)


def _function(report: Report) -> int:
    lines = report.section("SPAWN_RECRUIT")
    if "Function:" in lines[0].words:
        line, position = lines[0], lines[0].words.index("Function:") + 1
    else:
        line, position = next((line for line in lines if "SR_Function" in line.words), lines[0]), 0
    code = line.whole(position, "the stock-recruit function", 1, 99)
    if code not in _CURVES:
        raise line.error(f"found the unknown stock-recruit function {code}, expected one from 2 to 10")
    return code


def benchmark_curve(history: History, future: Future, curve: Curve) -> Curve:
    """SS3 keeps R0 and steepness where the benchmarks' biology is not the first year's, which makes another curve.

    From 3.30.24 it may keep the first year's curve instead.
    """
    report, r0 = history.layout.report, float(future.benchmark.arrivals.sum())
    virgin_ssb, virgin_recruits, recruits = map(report.derived, ("SSB_Virgin", "Recr_Virgin", "Recr_unfished"))
    keeps_curve = report.search("SPAWN_RECRUIT", r"\n1 +# timevary_bio_4SRR") or not has_benchmarks(history)
    if keeps_curve and virgin_ssb:
        return replace(curve, r0=r0, ssb0=virgin_ssb).restated(future.unfished_ssb / r0)
    level = recruits / virgin_recruits if recruits and virgin_recruits else 1.0  # R0 may change over time.
    return replace(curve, r0=level * r0, ssb0=level * future.unfished_ssb)


def _parents(history: History, stock: Stock, numbers: Floats) -> Floats:
    """By year. Recruits do not count among the spawners of their own year."""
    return stock.spawners(numbers)[..., int(history.tables.lag == 0) :].sum(axis=(1, 2, 3))


def put_curve(history: History, curve: Curve, draft: Draft, toml: Toml) -> Curve:
    """A scenario states its curve for the biology of one year of history. Gives the curve as it is written."""
    unfished, years = history.stock.at_f(None), history.layout.years
    unfished = replace(unfished, arrivals=unfished.arrivals + 1e-100)
    per_recruit = _parents(history, unfished, unfished.equilibrium()) / unfished.arrivals.sum(axis=(1, 2, 3))
    if not per_recruit.all():
        raise history.tables.selex.header.error("found a year without spawners older than recruits, expected some")
    misses = np.abs(np.log(per_recruit * curve.r0 / curve.ssb0))
    t = int((misses < misses.min() + 1e-4).argmax())
    stated = curve.restated(float(per_recruit[t]))
    if misses[t] > 0.002:
        draft.note(
            f"No single year has the biology of the report's benchmarks. Their stock-recruit curve is stated for that "
            f"of {years[t]}, which makes `r0` {stated.r0 / curve.r0:.3f} times and `steepness` "
            f"{stated.steepness / curve.steepness:.3f} times theirs."
        )
    is_steep_stick = curve.name == "hockey_stick" and stated.steepness > 0.9999
    toml.section("recruitment")
    toml.put("curve", curve.name)
    toml.put("r0", rounded(stated.r0, 7))
    if is_steep_stick:
        toml.put("break_point", rounded(0.2 * curve.ssb0 / curve.steepness, 7))
        return curve
    toml.put("steepness", None if curve.name == "mean" else rounded(stated.steepness - 1e-9, 7))
    toml.put("shape", curve.shape if curve.name in stock_recruit.SHAPED else None)
    toml.put("biology_year", years[t] if t and curve.name != "mean" else None, "The nearest to the benchmarks'.")
    return stated


def deviations(history: History, curve: Curve) -> Floats:
    """By year of arrival. The years before the first count as like it, but unfished."""
    stock, lag = history.stock, history.tables.lag
    before = _parents(history, stock.at_f(None), stock.at_f(None).projected(history.numbers[0, 0]))[0]
    parents = np.r_[np.full(lag, before), _parents(history, stock, history.numbers)][: len(history.numbers)]
    return np.log(np.maximum(stock.arrivals.sum(axis=(1, 2, 3)), 1e-100) / curve(parents))


def put_noise(report: Report, toml: Toml) -> None:
    toml.put("sigma", _parameter(report, "SR_sigmaR").value(2, "sigmaR", 0, 5))
    if line := report.parameters.get("SR_autocorr"):
        toml.put("autocorrelation", line.value(2, "SR_autocorr", -0.999, 0.999) or None)


def _parameter(report: Report, label: str) -> Line:
    if label not in report.parameters:
        raise report.section("PARAMETERS")[0].error(f"found no parameter {label}, expected it")
    return report.parameters[label]


def note_differences(report: Report, draft: Draft) -> None:
    code, regime = _function(report), report.parameters.get("SR_regime")
    if code == 6:
        draft.note("The report's Beverton-Holt curve is flat above unfished SSB. Here it goes on rising.")
    if code == 5 and (line := report.parameters.get("SR_hockey_min_R")) and (floor := line.value(2, "min_R")) > 0:
        draft.note(f"The report's hockey stick falls to {floor:.0%} of R0 without spawners. Here it falls to 0.")
    if code == 7:
        draft.note(
            "The survivorship curve is the report's, stated by its steepness. Here no cap keeps a large year class "
            "below the number of pups."
        )
    changes = any(label.startswith("SR_") and sign in label.upper() for label in report.parameters for sign in VARYING)
    if changes or (regime and regime.value(2, "SR_regime")):
        draft.note("Regimes and changes in the stock-recruit curve are part of history's deviations, and do not last.")
