"""The spatial estimator's error on data from its own model, at the size of the sablefish case."""

from pathlib import Path

import numpy as np
from joblib import Parallel, delayed

import mse
from mse.estimation.catch_at_age.method import CatchAtAge
from mse.simulation.history import simulate_history

SCENARIO = Path(__file__).resolve().parents[2] / "scenarios" / "sablefish" / "mse.toml"
REPLICATES = 90
# What the operating model has, and the estimator does not.
OWN_MODEL = {"population.growth.mixing": False, "recruitment.shares_sd": 0, "recruitment.correlation": 0}


def _errors(replicates):
    scenario = mse.load(SCENARIO, set={**OWN_MODEL, "run.future_years": 1})
    history, assumed = simulate_history(scenario, "movement", replicates), scenario.estimator("movement", "spatial")
    found, axes = CatchAtAge(assumed.system, assumed.settings).estimate(history.data), history.system.model.axes
    return (axes.by_region(found.ssb) / axes.by_region(history.outputs["history_ssb"]) - 1)[found.status == 0]


def median_bias():
    """Of SSB by region, over years and converged replicates; its standard error; and how many converged."""
    errors = np.concatenate(Parallel(2)(map(delayed(_errors), np.split(np.arange(REPLICATES), 2))))
    resampled = np.random.default_rng(1).integers(len(errors), size=(200, len(errors)))
    return np.median(errors, axis=(0, 1)), np.median(errors[resampled], axis=(1, 2)).std(axis=0), len(errors)


def section() -> str:
    bias, se, converged = median_bias()
    cells = " | ".join(f"{100 * value:+.1f} ({100 * error:.1f})" for value, error in zip(bias, se, strict=True))
    verdict = "met" if np.abs(bias).max() < 0.05 else "**missed**"
    return f"""## Sablefish: the spatial estimator against known truth

Histories from `scenarios/sablefish/mse.toml` with movement, without the mixing of lengths, the noise in the split of
recruits and the correlation of stocks, so that the data come from the estimator's own model. Of {REPLICATES} fits,
{converged} converged. The target is a median error within 5% in every region: {verdict}. The data are weak: four
noisy indices and their age samples, from 1980.

| Region | AK | BC | WC |
|:--|--:|--:|--:|
| Median error in SSB, % (Monte Carlo standard error) | {cells} |
"""
