"""Stated errors and verdicts against what happens over many seeds of the shipped scenarios."""

import warnings
from functools import cache
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

import mse
from scripts.validation.case import Case, Claim

FOLDER = Path(__file__).resolve().parents[2] / "scenarios"
SEEDS = range(1, 101)
RUNS: dict[str, dict[str, Any]] = {
    "anchovy/mse.toml": {"procedures": ["before", "within"], "replicates": 100},
    "bottomfish/mse.toml": {"procedures": ["no_fishing", "constant_catch", "index_target"]},
    "mackerel/projection.toml": {"procedures": ["tac0", "tac10000"], "replicates": 200},
    "mackerel/mse.toml": {"procedures": ["hcr2", "hcr3", "hcr8"], "oms": ["base", "mean"], "replicates": 50},
    "menhaden/mse.toml": {"procedures": ["catch170", "catch400", "known_f_spr30"], "replicates": 100},
    "sablefish/simulated.toml": {"procedures": ["index"], "oms": ["movement"]},
}
"""Procedures that fit nothing, and few enough of them to take some minutes in all."""
ADDED = ["risk1", "risk2", "risk3", "lowest_ssb", "low_catch", "catch_variability"]
CELL = ["om", "procedure", "metric", "region"]


def cubes(name: str) -> list[xr.Dataset]:
    scenario = mse.load(FOLDER / name)  # which keeps the fit that it is conditioned on
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return [mse.run(scenario, seed=seed, jobs=1, progress=False, **RUNS[name]) for seed in SEEDS]


def compare(runs: list[xr.Dataset]) -> pd.DataFrame:
    """For each cell that varies: its spread over its stated error, and how often the truth lay beyond each end.

    The truth is the value over all the runs' replicates, and the stated error is the root mean square over runs.
    """

    def table(cube: xr.Dataset) -> pd.DataFrame:
        return mse.decision_table(cube, metrics=ADDED).fillna({"region": ""}).set_index(CELL)

    pooled = xr.concat(runs, "replicate", data_vars="minimal", coords="minimal", compat="override")
    truth = table(pooled)["value"].rename("truth")
    found = pd.concat(map(table, runs)).join(truth)
    rounding = 1e-9 * found["truth"].abs()
    found["variance"] = found["se"] ** 2
    found["too_high"] = found["lower"] > found["truth"] + rounding
    found["too_low"] = found["upper"] < found["truth"] - rounding
    cells = found.groupby(CELL, sort=False)
    summary = cells[["truth", "too_high", "too_low"]].mean()
    spread = cells["value"].std()
    summary["ratio"] = spread / cells["variance"].mean() ** 0.5
    return summary[spread > 1e-9 * summary["truth"].abs()]


@cache
def measured(name: str) -> pd.DataFrame:
    return compare(cubes(name))


def _row(name: str) -> str:
    cells = measured(name)
    ratios, wrong = cells["ratio"], cells[["too_high", "too_low"]]
    spread = f"{ratios.median():.2f} ({ratios.min():.2f} to {ratios.max():.2f})"
    rates = " | ".join(f"{wrong[side].mean():.1%} ({wrong[side].max():.0%})" for side in wrong)
    return f"| `{name}` | {len(cells)} | {spread} | {(~ratios.between(0.75, 1.25)).sum()} | {rates} |"


def case() -> Case:
    rows = "\n".join(map(_row, RUNS))
    page = f"""# Errors and verdicts over {len(SEEDS)} seeds

Some procedures of each shipped scenario, none with a fitted estimator, were run from each seed (`RUNS` in
`scripts/validation/seeds.py`). A cell is one metric that varies, under one operating model and procedure. The metrics
are the scenario's and {", ".join(f"`{name}`" for name in ADDED)}. The ratio is the spread over seeds divided by the
root mean square of the stated errors, and should be 0.75 to 1.25. With a bound at the true value, taken from all the
seeds together, a verdict is wrong when the interval lies wholly above or below it; each should be in at most 2.5% of
runs.

| Scenario | Cells | Ratio: median (range) | Cells outside 0.75 to 1.25 | Above: mean (worst cell) | Below |
|:--|--:|--:|--:|--:|--:|
{rows}

These seeds fix a ratio only to about 7%, and a cell's rate to about 1.6 points, so the extremes of many cells stray by
chance. The error of `low_catch` is too large where the quantile lies at the edge of a long tail.
"""
    cells = pd.concat(map(measured, RUNS))
    within = cells["ratio"].between(0.75, 1.25)
    wrong = max(cells[side].mean() for side in ("too_high", "too_low"))
    figure = f"{within.sum()} of {len(cells)} cells within 25%; {wrong:.1%} of verdicts wrong"
    holds = bool(within.mean() >= 0.95 and wrong <= 0.025)
    return Case(page, [Claim("Stated errors are the spread over seeds", f"{len(SEEDS)} seeds", figure, holds)])
