"""The 2019 ICES evaluation of North Sea cod, with SAM refitted every year, beside its stored results."""

import shutil
import tempfile
import warnings
from functools import cache
from pathlib import Path

import pandas as pd
import xarray as xr

import mse
from scripts.validation.case import Case, Claim

FOLDER = Path(__file__).resolve().parents[3] / "shared" / "reference" / "ices" / "wknsmse_cod"
SCENARIOS = Path(__file__).with_name("cod_scenarios")
PROCEDURES = {
    "no_fishing": ("No fishing", "F0", 0.0, 0, False),
    "a_31": ("A (0.31, 150 kt)", "A", 0.31, 150000, False),
    "a_38": ("A (0.38, 170 kt)", "A", 0.38, 170000, False),
    "a_40_stable": ("A (0.40, 190 kt), stable", "A", 0.40, 190000, True),
}
"""A title; and the stored row's rule, F and trigger, and whether it has limits, banking and borrowing."""
METRICS = {
    "median_catch": ("Median catch (t)", "catch_median_long", "{:,.0f}"),
    "median_ssb": ("Median SSB (t)", "ssb_median_long", "{:,.0f}"),
    "risk1": ("Risk 1", "risk1_long", "{:.3f}"),
    "risk3": ("Risk 3", "risk3_long", "{:.3f}"),
    "median_f": ("Median F", "fbar_median_long", "{:.3f}"),
    "catch_change": ("Median change in catch", "iav_long", "{:.3f}"),
    "early_catch": ("Median catch, 2019-2023", "catch_median_short", "{:,.0f}"),
    "early_ssb": ("Median SSB, 2019-2023", "ssb_median_short", "{:,.0f}"),
    "early_risk3": ("Risk 3, 2019-2023", "risk3_short", "{:.3f}"),
}


def stored() -> pd.DataFrame:
    """By procedure and metric, under our names."""
    rows = pd.read_csv(FOLDER / "expected_stats.csv").drop_duplicates()
    rows = rows.set_index(["HCR", "Ftrgt", "Btrigger", "TACconstr", "BB"])
    chosen = rows.loc[[(*key, key[-1]) for _, *key in PROCEDURES.values()]].set_axis(list(PROCEDURES))
    return chosen.rename(columns={theirs: ours for ours, (_, theirs, _) in METRICS.items()})[list(METRICS)]


def run(all_landed: bool = False, **options) -> xr.Dataset:
    """With `all_landed`, the fish caught in 2018 have the mean weights of the landings of 2013-2017."""
    with tempfile.TemporaryDirectory() as name, warnings.catch_warnings(action="ignore", category=UserWarning):
        folder = shutil.copytree(SCENARIOS, Path(name) / "cod")
        shutil.copyfile(FOLDER / "surveys.csv", folder / "surveys.csv")
        stock = pd.read_csv(FOLDER / "stock_at_age.csv")
        if all_landed:
            landed = stock[stock["year"].between(2013, 2017)].groupby("age")["landings_wt"].mean()
            stock.loc[stock["year"] == 2018, "catch_wt"] = landed.to_numpy()
        stock.to_csv(folder / "stock_at_age.csv", index=False)
        return mse.run(folder / "mse.toml", progress=False, **options)


def table(cube: xr.Dataset) -> pd.DataFrame:
    return mse.decision_table(cube).set_index(["procedure", "metric"])[["value", "se"]]


@cache
def published_run() -> xr.Dataset:
    return run(jobs=2)


def largest_gaps(ours: pd.DataFrame) -> tuple[float, float]:
    """In median catch and SSB, as a share; and in risk 1."""
    values, theirs = ours["value"].unstack(), stored()
    medians = ["median_catch", "median_ssb"]
    shares = (values[medians] / theirs[medians] - 1).abs().max(axis=None)
    return float(shares), float((values["risk1"] - theirs["risk1"]).abs().max())


def _rows(ours: pd.DataFrame) -> str:
    rows, theirs = [], stored()
    for metric, (title, _, form) in METRICS.items():
        cells = []
        for procedure in PROCEDURES:
            value, se = map(form.format, ours.loc[procedure, metric])
            cells += [f"{value} ({se})", form.format(theirs.loc[procedure, metric])]
        rows.append("| " + " | ".join([title, *cells]) + " |")
    return "\n".join(rows)


def case() -> Case | None:
    if not FOLDER.is_dir():
        return None
    cube = published_run()
    ours, status = table(cube), cube["fit_status"].values
    landed = table(run(all_landed=True, procedures=["no_fishing"])).loc["no_fishing", "value"]
    medians, risk = largest_gaps(ours)
    header = " | ".join(f"{title} | Stored" for title, *_ in PROCEDURES.values())
    page = f"""# North Sea cod: the 2019 ICES evaluation

`scripts/validation/cod_scenarios/` sets up the baseline of the workshop WKNSMSE from
[its published method](https://github.com/ices-taf/WK_WKNSMSE_cod.27.47d20). SAM is refitted in each of 20 years, on
{cube.sizes["replicate"]:,} replicates. Of {(status >= 0).sum():,} fits, {(status > 0).sum()} failed.

Rule A is F x min(1, SSB / trigger). "Stable" adds limits on change of -20% and +25%, and banking and borrowing of 10%.
Figures are for 2029-2038 unless they say otherwise. Monte Carlo standard errors are in brackets, and the stored values
have errors of the same size.

| | {header} |
|:--{"|--:" * 2 * len(PROCEDURES)}|
{_rows(ours)}

## What differs

- **The first years are lower here**, even without fishing. The catch of 2018 is 53,058 t in both. We take it at the
  catch weights of 2017. The published code gives 2018 no share of discards, so it appears to have taken it all at
  the heavier weights of landings, and so to have killed fewer fish. With those weights, no fishing gives us a median
  SSB of {landed["early_ssb"]:,.0f} t in 2019-2023 and a risk 3 of {landed["early_risk3"]:.3f}.
- **Long-term risk is a little higher here**, for two reasons that we do not copy. The published code draws every
  replicate's future selectivity from the first replicate's history, where ours each use their own. And it adds a year's
  survival noise after it has found that year's F, so the fleet does not fish harder when fish have gone missing. In
  paired trials of 500 replicates under A (0.38, 170 kt), these lowered risk 1 by 0.008 and 0.005, each ± 0.002.
- Our forecast is exact, while SAM's is a median of simulations.
"""
    figure = f"Median catch and SSB within {medians:.1%}; risk 1 within {risk:.3f}"
    holds = medians <= 0.05 and risk <= 0.015
    return Case(page, [Claim("North Sea cod, with SAM in the loop", "ICES WKNSMSE", figure, holds)])
