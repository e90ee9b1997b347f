"""The mackerel assessment, beside Smith et al. (2022) and, where they are at hand, the authors' inputs and results."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

import mse
from mse.estimation.state_space.method import StateSpace
from mse.observation.data import Data
from scripts.validation.case import Case, Claim

ROOT = Path(__file__).resolve().parents[2]
SCENARIO = ROOT / "scenarios" / "mackerel" / "assessment.toml"
REFERENCE = ROOT.parent / "shared" / "reference" / "mackerel"
PUBLISHED_LIMIT = 47207
COLD_START = {"surveys.eggs.catchability": 1.0}
"""The authors' cold start differs from the scenario's in this alone."""
NAMES = {
    "log_q": "surveys.eggs.catchability",
    "log_sd_f": "fleets.fishery.f_step_sd",
    "log_sd_recruitment": "recruitment.sigma",
    "log_sd_n_2_10": "population.survival_sd",
    "log_sd_crl_1": "fleets.fishery.ages.sd[1]",
    "log_sd_crl_2_9": "fleets.fishery.ages.sd[2]",
    "log_sd_crl_3_8": "fleets.fishery.ages.sd[3]",
    "log_sd_egg": "surveys.eggs.index.sd",
    "log_alpha": "recruitment.alpha",
    "log_beta": "recruitment.beta",
    **{f"logit_sel_{age}": f"fleets.fishery.selectivity.values[{age}]" for age in range(1, 5)},
}


def on_our_scale(published: pd.Series) -> dict[str, float]:
    """Parameters by our names, from the authors' logs and logits."""
    logs = {name: published[name] for name in NAMES}
    return {NAMES[name]: 1 / (1 + np.exp(-x)) if "logit" in name else np.exp(x) for name, x in logs.items()}


def authors_model(folder: Path, changes: dict | None = None) -> tuple[StateSpace, Data]:
    """The scenario with the inputs that the authors' likelihood saw, their transformed compositions included."""
    inputs = folder / "inputs"
    tables = {f"population.{name}": str(inputs / f"{name}_at_age.csv") for name in ("weight", "maturity", "fecundity")}
    tables["population.proportion_female"] = str(inputs / "proportion_female.csv")
    assessment = mse.load(SCENARIO, set=tables | (changes or {})).assessment()
    data = assessment.system.observed
    odds = np.exp(pd.read_csv(inputs / "catch_at_age_crl.csv", index_col="year").to_numpy())
    left = np.cumprod(1 / (1 + odds), axis=1)
    bounds = pd.read_csv(inputs / "catch_bounds.csv")[["lower", "upper"]].to_numpy()
    eggs = pd.read_csv(inputs / "egg_index.csv", index_col="year").tep.reindex(data.years).to_numpy() * 1e12
    ages = np.column_stack([odds * left, left[:, -1]])[None, :, None]
    data = replace(data, catch_bounds={"fishery": bounds[None]}, index={"eggs": eggs[None]}, ages={"fishery": ages})
    return StateSpace(assessment.system, assessment.settings), data


def _from_the_report() -> tuple[list[str], Claim]:
    published = pd.read_csv(SCENARIO.with_name("published_summary.csv"), index_col="year")
    fits = {name: mse.fit(SCENARIO, variant=name) for name in (None, "f_before", "trust_catch", "low_m")}
    base = fits[None]
    gap, limit = base.ssb.to_series() / published.ssb - 1, base.ssb_limit.item()
    lines = [
        "`mse fit scenarios/mackerel/assessment.toml` uses the report's own tables. Its SSB is within",
        f"{gap.abs().max():.1%} of Table S13 in every year, and {gap.abs().mean():.1%} on average. Its limit reference",
        f"point is {limit:,.0f} t, {limit / PUBLISHED_LIMIT - 1:+.1%} from the published {PUBLISHED_LIMIT:,} t.",
        "",
        "| Year | SSB (t) | Table S13 | Difference | F | Table S13 |",
        "|---|--:|--:|--:|--:|--:|",
    ]
    for year in (1968, 1980, 1990, 2000, 2010, 2015, 2018, 2020):
        ours, theirs = base.sel(year=year), published.loc[year]
        cells = f"{ours.ssb:,.0f} | {theirs.ssb:,.0f} | {gap[year]:+.1%} | {ours.f:.2f} | {theirs.f_5_10:.2f}"
        lines.append(f"| {year} | {cells} |")
    lines += ["", "| Variant | Objective | SSB 2020 (t) | F 2020 | Limit (t) |", "|---|--:|--:|--:|--:|"]
    for name, fit in fits.items():
        cells = f"{fit.objective:.3f} | {fit.ssb[-1]:,.0f} | {fit.f[-1]:.2f} | {fit.ssb_limit.item():,.0f}"
        lines.append(f"| {f'`{name}`' if name else 'base'} | {cells} |")
    largest = gap.abs().max()
    return lines, Claim(
        "The mackerel assessment", "Smith et al. (2022)", f"SSB within {largest:.1%}", bool(largest < 0.05)
    )


def _from_the_authors_inputs() -> tuple[list[str], Claim]:
    method, data = authors_model(REFERENCE)
    theirs = pd.read_csv(REFERENCE / "results" / "time_series.csv")
    parameters = pd.read_csv(REFERENCE / "results" / "parameters.csv", index_col="parameter").estimate
    objective = pd.read_csv(REFERENCE / "results" / "objective.csv", index_col="quantity").value.objective
    fit, held = method.fit(data, COLD_START), method.fit(data, fixed=on_our_scale(parameters))
    ssb, se = fit.series["ssb"], fit.series["ssb_se"]
    gap = abs(fit.objective - objective)
    claim = Claim(
        "The same, on the authors' inputs", "Their program, CCAM", f"Objective within {gap:.0e}", bool(gap < 1e-3)
    )
    lines = [
        "On the authors' exact inputs, beside their program (CCAM 0.1.1):",
        "",
        "| | Here | CCAM |",
        "|---|--:|--:|",
        f"| Objective at their parameters | {held.objective:.6f} | {objective:.6f} |",
        f"| Objective from their cold start | {fit.objective:.6f} | {objective:.6f} |",
        f"| Largest relative difference in SSB | {np.abs(ssb / theirs.ssb - 1).max():.0e} | |",
        f"| The same for its standard error | {np.abs(se / ssb / theirs.se_log_ssb - 1).max():.1%} | |",
    ]
    return lines, claim


def case() -> Case | None:
    if not REFERENCE.exists():
        return None
    report, published = _from_the_report()
    inputs, exact = _from_the_authors_inputs()
    return Case("\n".join(["# The mackerel assessment", "", *report, "", *inputs]), [published, exact])
