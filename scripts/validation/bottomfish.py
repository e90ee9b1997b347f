"""The catch-at-age estimator's error in the six test cases of Brodziak et al."""

from pathlib import Path

import pandas as pd

import mse
from scripts.validation.case import Case, Claim

SCENARIO = Path(__file__).resolve().parents[2] / "scenarios" / "bottomfish" / "simtest.toml"
RATIOS = ("ssb_ssbmsy", "f_fmsy")
PUBLISHED = {  # Supplementary Table 3, in per cent: the MARE of the two ratios, and then their MRE
    "case1": (4.2, 2.5, -0.5, 0.0),
    "case2": (4.1, 2.4, -1.1, 0.2),
    "case3": (5.1, 2.3, -0.9, -0.1),
    "case4": (4.6, 3.3, -2.4, 1.4),
    "case5": (3.8, 1.8, -0.5, -0.1),
    "case6": (4.2, 5.3, -0.4, -0.8),
}
INFERRED = "case6"


def meets_targets(case: str, errors: pd.DataFrame) -> bool:
    """`errors` holds the case's rows, by quantity."""
    ratios = errors.loc[list(RATIOS)]
    accurate = (ratios["mare"].to_numpy() - PUBLISHED[case][:2] <= 0.7).all() and (ratios["mre"].abs() <= 3).all()
    return bool(accurate and (ratios["converged"] >= 0.99 * ratios["replicates"]).all())


def _row(case: str, errors: pd.DataFrame) -> str:
    ours = [errors.loc[ratio, [kind, f"{kind}_se"]] for kind in ("mare", "mre") for ratio in RATIOS]
    cells = [f"{paper:.1f} / {value:.2f} ({se:.2f})" for paper, (value, se) in zip(PUBLISHED[case], ours, strict=True)]
    ssb = errors.loc["ssb"]
    verdict = "none set" if case == INFERRED else "met" if meets_targets(case, errors) else "**missed**"
    converged = f"{ssb.converged:.0f}/{ssb.replicates:.0f}"
    rest = [f"{ssb.mre:.1f}", f"{ssb.coverage:.1f}, {ssb.last_coverage:.1f}", converged]
    return "| " + " | ".join([case, *cells, *rest, verdict]) + " |"


def case() -> Case:
    errors = mse.simtest(SCENARIO).set_index(["om", "quantity"]).sort_index()
    rows = "\n".join(_row(case, errors.loc[case]) for case in PUBLISHED)
    ratios = " | ".join(f"{kind} {ratio}" for kind in ("MARE", "MRE") for ratio in ("SSB/SSBMSY", "F/FMSY"))
    page = f"""# Bottomfish: the estimator's error against known truth

From `mse simtest scenarios/bottomfish/simtest.toml`, beside Supplementary Table 3 of Brodziak et al. Cells are in
per cent, as published / ours (Monte Carlo standard error). The targets are a MARE at most 0.7 above the published one,
an MRE within 3 of zero, and 99% of fits converged. Coverage is that of 95% intervals for SSB, over all years and in the
last; the target is 90 in case 1.

| Case | {ratios} | MRE SSB | Coverage | Converged | Targets |
|:--|--:|--:|--:|--:|--:|--:|--:|:--|
{rows}

The paper's main text was not available, so the cases are inferred (see `scenarios/bottomfish/README.md`). **The
definition of case 6, under-reported catch, could not be verified.** There the estimator trusts the catch, so SSB is too
low by about the share that goes unreported and its intervals miss, while the ratios stay nearly unbiased. The published
figures rest on 100 replicates and on other deviations of F. As published, the estimator is told twice the true CVs of
catch and index.

Our error in SSB/SSBMSY is well below the published one, and we have not found out why. It is about what the data allow:
SSBMSY scales with R0, and a mean of 30 recruitments with sd 0.2 has a median error of 2.5%.
"""
    cases = [name for name in PUBLISHED if name != INFERRED]
    ours = [errors.loc[(name, "ssb_ssbmsy"), "mare"] for name in cases]
    theirs = [PUBLISHED[name][0] for name in cases]
    claim = Claim(
        "Catch-at-age is as accurate as published",
        f"Brodziak et al.: {min(theirs)}-{max(theirs)}%",
        f"Error in SSB/SSBMSY {min(ours):.1f}-{max(ours):.1f}%",
        all(meets_targets(name, errors.loc[name]) for name in cases),
    )
    return Case(page, [claim])
