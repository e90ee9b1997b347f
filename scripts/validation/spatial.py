"""The spatial estimator's error on data from its own model, at the size of the sablefish case."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from joblib import Parallel, delayed

import mse
from mse.estimation.catch_at_age.method import CatchAtAge
from mse.simulation.history import simulate_history
from scripts.validation.case import Case, Claim

SCENARIO = Path(__file__).resolve().parents[2] / "scenarios" / "sablefish" / "simulated.toml"
REPLICATES = 90
# What the operating model has, and the estimator does not.
OWN_MODEL = {"population.growth.mixing": False, "recruitment.shares_sd": 0, "recruitment.correlation": 0}


class Recovery(NamedTuple):
    bias: np.ndarray
    """By region: the median error of SSB over years and converged replicates."""
    se: np.ndarray
    converged: int
    emptied: int
    """Fits that give some stock less than a tenth of its R0."""


def _errors(replicates, stock_size):
    changes = {**OWN_MODEL, "run.future_years": 1, "estimators.spatial.stock_size": stock_size}
    scenario = mse.load(SCENARIO, set=changes)
    history, assumed = simulate_history(scenario, "movement", replicates), scenario.estimator("movement", "spatial")
    found, model = CatchAtAge(assumed.system, assumed.settings).estimate(history.data), history.system.model
    ssb = model.axes.by_region(found.ssb) / model.axes.by_region(history.outputs["history_ssb"]) - 1
    r0 = found.values["recruitment.r0"] / model.evaluate(model.recruitment.r0)
    return ssb[found.status == 0], r0.reshape(len(r0), -1).min(axis=1)[found.status == 0]


def recovery(stock_size="marginal"):
    halves = Parallel(2)(delayed(_errors)(half, stock_size) for half in np.split(np.arange(REPLICATES), 2))
    errors, least_r0 = map(np.concatenate, zip(*halves, strict=True))
    resampled = np.random.default_rng(1).integers(len(errors), size=(200, len(errors)))
    se = np.median(errors[resampled], axis=(1, 2)).std(axis=0)
    return Recovery(np.median(errors, axis=(0, 1)), se, len(errors), np.count_nonzero(least_r0 < 0.1))


def _row(label, found):
    cells = (f"{100 * value:+.1f} ({100 * error:.1f})" for value, error in zip(found.bias, found.se, strict=True))
    return f"| {label} | {' | '.join(cells)} | {found.converged} | {found.emptied} |"


def case() -> Case:
    marginal, joint = recovery(), recovery("joint")
    verdict = "met" if np.abs(marginal.bias).max() < 0.05 else "**missed**"
    page = f"""# Sablefish: the spatial estimator against known truth

{REPLICATES} histories from `scenarios/sablefish/simulated.toml` with movement, without the mixing of lengths, the noise
in the split of recruits and the correlation of stocks, so that the data come from the estimator's own model. The data
are weak: four noisy indices and their age samples, from 1980. Cells are the median error in SSB, in per cent, with its
Monte Carlo standard error. The target is within 5% in every region: {verdict}.

| `stock_size` | AK | BC | WC | Converged | With a stock below a tenth of its R0 |
|:--|--:|--:|--:|--:|--:|
{_row('`"marginal"`, the default', marginal)}
{_row('`"joint"`', joint)}

The second row shows why [the default](../catch-at-age.md#several-stocks) is worth its time.
"""
    largest = np.abs(marginal.bias).max()
    figure = f"SSB biased by at most {largest:.1%}"
    return Case(
        page, [Claim("The spatial estimator recovers each region", "Simulated truth", figure, bool(largest < 0.05))]
    )
