"""The menhaden runs, beside Tables 1-4 of Butterworth and Rademeyer (2014) and an independent refit."""

from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import mse
from scripts.validation.case import Case, Claim

FOLDER = Path(__file__).resolve().parents[2] / "scenarios" / "menhaden"
BASE_CASES = ("BCI", "BCII", "BCIII")
WEIGHTING = ("III_2", "III_3", "III_4", "III_5", "III_6", "III_7")
TITLES = ("base cases and bridges", "the weight on compositions", "sensitivities of BCII", "sensitivities of BCIII")
ROWS = {
    "nll_total": ("-lnL", 1),
    "nll_index": ("indices", 1),
    "nll_caa": ("ages", 1),
    "nll_cal": ("lengths", 1),
    "nll_catch": ("catch", 1),
    "nll_rec": ("recruitment", 1),
    "ssb_y0": ("first SSB", 0),
    "ssb_y0_cv": ("its CV", 2),
    "ssb_2013": ("SSB 2013", 0),
    "ssb_2013_cv": ("its CV", 2),
    "ssb_2013_over_y0": ("SSB 2013 / first", 2),
    "ssb_2013_over_mean_1990_2005": ("SSB 2013 / mean 1990-2005", 2),
    "F_2013": ("F 2013 at age 3", 2),
    **{f"q_{name}": (f"q {name}", 1) for name in ("JAI", "SAD", "NAD")},
    **{f"addvar_{name}": (f"added variance {name}", 2) for name in ("JAI", "SAD", "NAD")},
    "sigma_Rout": ("sd of recruitment deviations", 2),
}
Fits = Mapping[str, xr.Dataset]


def paper_quantities(fit: xr.Dataset) -> dict[str, float]:
    """What the paper tabulates, by the names in published.csv."""
    nll, estimates, ssb = fit.nll.to_series(), fit.estimate.to_series(), fit.ssb.to_series()
    parts = {"index": r"\.index$", "caa": r"\.ages$", "cal": r"\.lengths$", "catch": r"\.catch$", "rec": "^recruitment"}
    last, cv = fit.sel(year=2013), (fit.ssb_se / fit.ssb).values
    at_age_3 = last.selectivity.sel(source=last.fleet.values, age=3).values[:, 0]
    found = {f"nll_{name}": nll.filter(regex=pattern).sum() or np.nan for name, pattern in parts.items()}
    found |= {
        "nll_total": float(fit.objective),
        "ssb_y0": ssb.iloc[0],
        "ssb_y0_cv": cv[0],
        "ssb_2013": ssb[2013],
        "ssb_2013_cv": cv[-1],
        "ssb_2013_over_y0": ssb[2013] / ssb.iloc[0],
        "ssb_2013_over_mean_1990_2005": ssb[2013] / ssb.loc[1990:2005].mean(),
        "F_2013": float(last.fleet_f.values @ at_age_3),
        "F_sum": float(last.f),
        "sigma_Rout": np.sqrt((estimates.filter(like="recruitment.deviations") ** 2).mean()),
    }
    fitted = fit.survey.values[fit.likelihood_weight_index.values > 0]
    for name in {"JAI", *fitted}:  # the others' q means nothing without their estimated selectivity
        found[f"q_{name}"] = float(last.catchability.sel(survey=name))
    for name in fitted:
        found[f"addvar_{name}"] = estimates[f"surveys.{name}.index.added_variance"]
    return found


def published() -> pd.DataFrame:
    """A row for each table and run, and a column for each quantity."""
    rows = pd.read_csv(FOLDER / "published.csv").set_index(["table", "run", "quantity"])
    order = rows.index.droplevel("quantity").unique()
    return rows["value"].unstack().join(rows["cv"].unstack().add_suffix("_cv")).loc[order]


def against_refit(run: str, fit: xr.Dataset) -> tuple[float, float, float]:
    """The refit's objective, the largest relative difference in SSB, and the largest difference in its CV."""
    summary = pd.read_csv(FOLDER / "independent_refit_summary.csv").set_index(["run", "quantity"])
    series = pd.read_csv(FOLDER / "independent_refit.csv").set_index("run").loc[run]
    ssb, cv = fit.ssb.values / series["ssb"] - 1, (fit.ssb_se / fit.ssb).values - series["ssb_cv"]
    return summary.loc[(run, "nll_total"), "value"], np.abs(ssb.values).max(), np.abs(cv.values).max()


def objectives_by_mode(fit: xr.Dataset) -> dict[bool, float]:
    """The best objective among the optima with F above 1 in 2013 (True), and among the others (False)."""
    optima = zip(fit.optimum_f.sel(year=2013).values, fit.optimum_objective.values, strict=True)
    return {bool(f > 1): objective for f, objective in reversed(list(optima))}


def _table(header: Iterable[str], rows: Iterable[Iterable[object]]) -> str:
    header = list(header)
    lines = [header, [":--"] + ["--:"] * (len(header) - 1), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def _number(value: float, digits: int) -> str:
    return "-" if np.isnan(value) else f"{value:.{digits}f}"


def _refit(fits: Fits) -> str:
    rows = []
    for run in BASE_CASES:
        objective, ssb, cv = against_refit(run, fits[run])
        rows.append([run, f"{float(fits[run].objective):.3f}", f"{objective:.3f}", f"{ssb:.3%}", f"{cv:.4f}"])
    table = _table(["Run", "-lnL", "Refit", "Largest difference in SSB", "In its CV"], rows)
    return f"""## Against an independent refit

The refit is a separate, model-made implementation in TMB of the same equations and data. The targets are 0.05 in -lnL,
2% in SSB and 0.02 in its CV, in every year.

{table}"""


def _differences(paper: pd.DataFrame, ours: pd.DataFrame) -> str:
    def spread(values: pd.Series, digits: int = 2) -> str:
        return f"{values.median():.{digits}f} (from {values.min():.{digits}f} to {values.max():.{digits}f})"

    paper = paper.droplevel("table").loc[lambda rows: ~rows.index.duplicated()].drop(["III_2", "III_5"])
    ours = ours.loc[paper.index]
    other_mode = paper.index[(paper["F_2013"] > 1) != (ours["F_2013"] > 1)].tolist()
    lognormal = ["IIc", "IIIc"]
    ratio, change = (paper / ours).drop(other_mode + lognormal), (ours - paper).drop(other_mode + lognormal)
    q, added = (["q_JAI", "q_SAD", "q_NAD"], ["addvar_SAD", "addvar_NAD"])
    high = paper.loc[ratio.index, "F_2013"] > 1
    points = [
        "**The scale differs by a factor of about two.** In the high-F runs the paper's SSB in 2013 is "
        f"{spread(ratio.loc[high, 'ssb_2013'])} times ours, and its q {spread(ratio.loc[high, q].stack())} times ours. "
        "Doubling all landings would have that effect. The cause is unknown, and nothing here is rescaled. In the "
        f"low-F runs, whose scale the data barely fix, the factor in SSB is {spread(ratio.loc[~high, 'ssb_2013'])}.",
        f"Our -lnL less the paper's is {spread(change['nll_total'], 1)}. The data were rebuilt from a damaged text.",
        "**The first year's SSB is not reproduced**, with or without that factor: the paper's is "
        f"{spread(ratio['ssb_y0'])} times ours.",
        "**The added variances are not reproduced**: those of SAD and NAD are higher than the paper's by "
        f"{spread(change[added].stack())}. We use the variance as printed, ln(1 + CV²) plus the added variance.",
        f"In the low-F runs the paper's F ({paper.loc['BCIII', 'F_2013']:.2f} in BCIII) is near the sum of the fleets' "
        f"F (ours is {ours.loc['BCIII', 'F_sum']:.2f}), and not F at age 3.",
        "The paper does not print M for IIf and IIIf; ours is assumed.",
        "**IIc and IIIc, with adjusted lognormal compositions, are not reproduced.** The cause is unknown.",
        f"Our best fit is at the other of the two optima in: {', '.join(other_mode) or 'no run'}.",
    ]
    opening = "Figures are medians and ranges over the runs, without those of the last two points."
    return f"## What differs from the paper\n\n{opening}\n\n" + "\n".join(f"- {point}" for point in points)


def _modes(fits: Fits, paper: pd.DataFrame) -> str:
    rows = []
    for run in WEIGHTING:
        found, weight = objectives_by_mode(fits[run]), float(fits[run].likelihood_weight_ages.max())
        best = ["high F" if f > 1 else "low F" for f in (fits[run].f[-1], paper.loc[(2, run), "F_2013"])]
        rows.append([run, f"{weight:g}", *(_number(found.get(high, np.nan), 2) for high in (True, False)), *best])
    table = _table(["Run", "Weight on ages", "-lnL at high F", "-lnL at low F", "Best", "In the paper"], rows)
    return f"""## Two optima

As the weight on compositions falls, the best fit jumps from a small, heavily fished stock to a large, lightly fished
one. A dash is an optimum that none of the three starts reached.

{table}"""


def _retrospectives(fits: Fits) -> str:
    rows = []
    for run in ("BCII", "BCIII"):
        fit = fits[run]
        ssb = [*fit.retro_ssb.sel(year=2008).values[::-1], float(fit.ssb.sel(year=2008))]
        rows.append([run, *(f"{value:.0f}" for value in ssb), *(f"{rho:+.2f}" for rho in fit.mohn_rho.values)])
    table = _table(["Run", *map(str, range(2008, 2014)), "Mohn's rho: SSB", "Recruits", "F"], rows)
    return f"""## Retrospectives

SSB in 2008, by the last year of the data. In the paper, BCII's SSB falls as years are added and BCIII's rises.

{table}"""


def _paper_table(number: int, paper: pd.DataFrame, ours: pd.DataFrame) -> str:
    runs = paper.loc[number]
    rows = [
        [label, *(" / ".join(_number(side.loc[run, name], digits) for side in (runs, ours)) for run in runs.index)]
        for name, (label, digits) in ROWS.items()
        if runs[name].notna().any()
    ]
    return f"## Table {number}: {TITLES[number - 1]} (paper / ours)\n\n{_table(['', *runs.index], rows)}"


def case() -> Case:
    scenario, paper = mse.load(FOLDER / "assessment.toml"), published()
    runs = paper.index.get_level_values("run").unique()
    fits = {run: mse.fit(scenario, variant=run, retro=5 if run in ("BCII", "BCIII") else 0) for run in runs}
    ours = pd.DataFrame({run: paper_quantities(fit) for run, fit in fits.items()}).T
    converged = sum(fit.attrs["status"] == "converged" for fit in fits.values())
    opening = f"""# Menhaden: the catch-at-age and length model

The runs of Butterworth and Rademeyer (2014), each by `mse fit scenarios/menhaden/assessment.toml --variant NAME`.
{converged} of {len(fits)} converged. SSB is in thousand t."""
    parts = [opening, _refit(fits), _differences(paper, ours), _modes(fits, paper), _retrospectives(fits)]
    page = "\n\n".join([*parts, *(_paper_table(number, paper, ours) for number in (1, 2, 3, 4))])
    gap = max(against_refit(run, fits[run])[1] for run in BASE_CASES)
    ratio = paper["ssb_2013"].xs("BCII", level="run").iloc[0] / ours.loc["BCII", "ssb_2013"]
    claims = [
        Claim(
            "Menhaden: the same model's optimum",
            "An independent refit in TMB",
            f"SSB within {gap:.2%}",
            bool(gap < 0.02),
        ),
        Claim(
            "Menhaden: the published SSB",
            "Butterworth and Rademeyer (2014)",
            f"Theirs is {ratio:.1f} times ours",
            bool(abs(ratio - 1) < 0.1),
        ),
    ]
    return Case(page, claims)
