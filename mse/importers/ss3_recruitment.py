"""The stock-recruit curve of a Stock Synthesis report, and the deviations that give its recruits."""

import math

import numpy as np

from mse.base.types import Floats
from mse.importers.draft import Draft, TidyTable, Toml, rounded
from mse.importers.lines import Line
from mse.importers.ss3_model import Ss3
from mse.population import stock_recruit

_CURVES = {2: "ricker", 3: "beverton_holt", 4: "mean", 6: "beverton_holt"}
_REFUSED = {5: "hockey stick", 7: "survivorship", 8: "Shepherd", 9: "Ricker-power", 10: "alpha-beta Beverton-Holt"}


def put_recruitment(model: Ss3, draft: Draft, toml: Toml, history: TidyTable) -> None:
    code = _function(model)
    curve, r0 = _CURVES[code], float(model.unfished[:, 0].sum())
    steepness = 1.0 if curve == "mean" else _steepness(model, curve)
    expected = _expected_recruits(model, curve, r0, steepness)
    toml.section("recruitment")
    toml.put("curve", curve)
    toml.put("r0", r0)
    toml.put("steepness", None if curve == "mean" else steepness)
    toml.put("sigma", _parameter(model, "SR_sigmaR").value(2, "sigmaR", 0, 10))
    autocorrelation = model.parameter_line("SR_autocorr")
    toml.put(
        "autocorrelation", (autocorrelation.value(2, "SR_autocorr", -0.999, 0.999) or None) if autocorrelation else None
    )
    recruits = model.numbers[:, :, 0].sum(axis=1)
    toml.put(
        "deviations", history.data("deviation", np.log(recruits / expected)), "Those that give the report's recruits."
    )
    history.data("ss3_recruits", recruits)
    toml.put("bias_correction", "none", "So that history stays the same if sigma is changed.")
    toml.section("future.recruitment")
    toml.put("bias_correction", "mean", "As in Stock Synthesis, the curve gives mean recruitment.")
    if code == 6:
        draft.note("The report's Beverton-Holt curve is flat above unfished SSB. Here it goes on rising.")
    labels = [line.words[1] for line in model.report.section("PARAMETERS") if line.words[1:]]
    if model.parameter("SR_regime") or any(
        x.startswith("SR_") and ("_BLK" in x or "_ENV" in x or "_dev" in x) for x in labels
    ):
        draft.note("Regimes and changes in the stock-recruit curve are part of history's deviations, and do not last.")
    if (model.output[:, 0] > 0).any():
        draft.note("Fish of age 0 add to SSB, but not to the spawners behind their own year's recruits.")


def _function(model: Ss3) -> int:
    lines = model.report.section("SPAWN_RECRUIT")
    if "Function:" in lines[0].words:
        line, position = lines[0], lines[0].words.index("Function:") + 1
    else:
        line, position = next((line for line in lines if "SR_Function" in line.words), lines[0]), 0
    code = line.whole(position, "the stock-recruit function", 1, 99)
    if code not in _CURVES:
        raise line.error(
            f"found the {_REFUSED.get(code, 'unknown')} stock-recruit function ({code}), which cannot be imported; "
            "expected Beverton-Holt (3, 6), Ricker (2) or none (4)"
        )
    return code


def _parameter(model: Ss3, *labels: str) -> Line:
    for label in labels:
        if line := model.parameter_line(label):
            return line
    raise model.report.section("PARAMETERS")[0].error(f"found no parameter {labels[0]}, expected it")


def _steepness(model: Ss3, curve: str) -> float:
    if curve == "ricker":  # Stock Synthesis writes R = R0 (S / S0) exp(beta (1 - S / S0)).
        return rounded(
            0.2 * math.exp(0.8 * _parameter(model, "SR_Ricker_beta", "SR_Ricker").value(2, "beta", 1e-3, 20)), 8
        )
    return _parameter(model, "SR_BH_steep", "SR_BH_flat_steep").value(2, "steepness", 0.20001, 1)


def _expected_recruits(model: Ss3, curve: str, r0: float, steepness: float) -> Floats:
    """The curve at each year's SSB, through the unfished state of the first year's biology."""
    rows = model.report.table("TIME_SERIES", "Yr", "Era").ordered("Era", ["VIRG"], "results")
    reported = rows.column("SpawnBio", 1e-30)
    mortality = model.mortality[0, 0]
    survivors = np.exp(-np.concatenate([[0.0], np.cumsum(mortality[:-1])]))
    survivors[-1] /= max(-math.expm1(-mortality[-1]), 1e-9)
    per_recruit = model.spawning_share * survivors * np.exp(-model.spawning_time * mortality) * model.output[0]
    unfished = model.unfished[0, 0] * per_recruit.sum()
    reported.refuse(
        np.abs(unfished / reported.values - 1) > 0.01,
        f"{unfished:.6g}, the unfished SSB of the first year's biology; another basis cannot be represented",
    )
    reported.refuse(np.array([not per_recruit[1:].any()]), "it to come from fish older than age 0")
    # Recruits do not count among the spawners of their own year.
    arguments = (np.full((1, 1), value) for value in (r0, steepness, model.unfished[0, 0] * per_recruit[1:].sum()))
    _, p, q = stock_recruit.from_steepness(stock_recruit.CODES[curve], *arguments)
    spawning = model.numbers[:, 0] * np.exp(-model.spawning_time * model.z[:, 0]) * model.output
    ssb = np.maximum(model.spawning_share * spawning[:, 1:].sum(axis=1), 1e-30)
    return np.maximum(ssb * np.exp(-q[0] * ssb) / p[0] if curve == "ricker" else ssb / (p[0] + q[0] * ssb), 1e-300)
