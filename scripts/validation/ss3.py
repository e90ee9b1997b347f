"""Six Stock Synthesis models, imported from their input files: held at SS3's estimates, fitted, and run in the loop."""

import tempfile
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np

import mse
from mse.importers import convert
from mse.importers.ss3.refit.assessment import AT_ESTIMATES
from mse.importers.ss3.ss3_report import Report
from scripts.validation.case import Case, Claim
from scripts.validation.sam import Loop, loop

REFERENCE = Path(__file__).resolve().parents[3] / "shared" / "reference" / "ss3"
MODELS = {
    "cod_ssmse": "Growth, double normals, samples in other bins and months",
    "simple_small": "Two sexes, mean lengths at age, an equilibrium catch",
    "petrale_wtatage": "Weights from a file, M, a shared curve",
    "flathead_sole": "Conditional ages, offsets between sexes, early deviations",
    "petrale_2023": "Blocks on single parameters, discards, five ageing errors, SSB in eggs",
    "big_skate": "Growth that ceases, survival of discards, a prior and a block on q",
}
COMPONENTS = {
    "Catch": ("catch",),
    "Equil_catch": ("start_catch",),
    "Survey": ("index",),
    "Discard": ("discards", "discard_fraction"),
    "Mean_body_wt": ("mean_weight", "mean_length"),
    "Length_comp": ("lengths",),
    "Age_comp": ("ages", "ages_at_length"),
    "Size_at_age": ("length_at_age",),
}
"""The ends of our components' names, by the report's."""
REPLICATES = dict.fromkeys(MODELS, 20) | {"petrale_2023": 10}
HELD = {"procedures.ramp.estimator": "growth_held"}


class Gaps(NamedTuple):
    """The largest relative ones from the report. A report without a Hessian has no errors."""

    ssb: float
    ssb0: float
    msy: float
    errors: float | None

    @property
    def hold(self) -> bool:
        return max(self.ssb, self.ssb0, self.msy) < 0.01 and (self.errors or 0.0) < 0.1


def imported(name: str, root: Path) -> Path:
    convert.save(convert.convert(REFERENCE / name).files(), root / name)
    return root / name


def _report(name: str) -> Report:
    return Report(REFERENCE / name / "Report.sso.gz")


def likelihoods(name: str, folder: Path) -> dict[str, tuple[float, float]]:
    """Ours and the report's, for each kind of data, with every parameter held at the report's value."""
    nll, report = mse.fit(folder / AT_ESTIMATES).nll.to_series(), _report(name)
    kinds = nll.index.str.rpartition(".").get_level_values(2)
    return {
        label: (float(nll[kinds.isin(ours)].sum()), line.value(1, label))
        for label, ours in COMPONENTS.items()
        if (line := report.find("LIKELIHOOD", label))
    }


def largest_gap(found: dict[str, tuple[float, float]]) -> float:
    return max(abs(ours - theirs) for ours, theirs in found.values())


def gaps(name: str, fit) -> Gaps:
    report = _report(name)
    lines = [report.entry("DERIVED_QUANTITIES", f"SSB_{year}") for year in fit.year.values]
    ssb, errors = np.array([[line.value(1, "SSB"), line.value(2, "its error")] for line in lines]).T
    return Gaps(
        float(np.abs(fit.ssb.values / ssb - 1).max()),
        abs(fit.ssb0.item() / report.derived("SSB_unfished") - 1),
        abs(fit.msy.item() / report.derived("Ret_Catch_MSY") - 1),
        float(np.abs(fit.ssb_se.values / errors - 1).max()) if errors.all() else None,
    )


def holds_growth(folder: Path) -> bool:
    return "growth_held" in (folder / "mse.toml").read_text(encoding="utf-8")


def _likelihood_rows(found: dict[str, dict[str, tuple[float, float]]]) -> str:
    def cell(pair: tuple[float, float] | None) -> str:
        return f"{pair[0]:.3f} / {pair[1]:.3f}" if pair and max(map(abs, pair)) >= 5e-4 else ""

    return "\n".join(
        f"| {label} | {' | '.join(cell(own.get(label)) for own in found.values())} |" for label in COMPONENTS
    )


def _fit_row(name: str, fit, one: Gaps) -> str:
    errors = "" if one.errors is None else f"{one.errors:.2%}"
    figures = f"{one.ssb:.3%} | {one.ssb0:.3%} | {one.msy:.3%} | {errors}"
    return f"| `{name}` | {MODELS[name]} | {fit.attrs['status']} | {figures} |"


def _loop_cells(found: Loop | None) -> str:
    return f"{1 - found.failed / found.fits:.2%} | {found.error:+.1%} ({found.se:.1%})" if found else " | "


def _loop_row(name: str, found: Loop, held: Loop | None) -> str:
    return f"| `{name}` | {REPLICATES[name]} | {_loop_cells(found)} | {_loop_cells(held)} |"


def case() -> Case | None:
    if not REFERENCE.exists():
        return None
    with tempfile.TemporaryDirectory() as root, warnings.catch_warnings(action="ignore", category=UserWarning):
        folders = {name: imported(name, Path(root)) for name in MODELS}
        held_at = {name: likelihoods(name, folder) for name, folder in folders.items()}
        fits = {name: mse.fit(folder / "assessment.toml") for name, folder in folders.items()}
        loops = {name: loop(folder, REPLICATES[name]) for name, folder in folders.items()}
        held = {name: loop(own, REPLICATES[name], HELD) for name, own in folders.items() if holds_growth(own)}
    found = {name: gaps(name, fit) for name, fit in fits.items()}
    fit_rows = "\n".join(_fit_row(name, fits[name], one) for name, one in found.items())
    loop_rows = "\n".join(_loop_row(name, loops[name], held.get(name)) for name in MODELS)
    page = f"""# Stock Synthesis

Each model is [imported from its input files](../stock-synthesis.md) with no edit, and set beside its own report. The
files are test data from public repositories, not advice.

## At the report's estimates

Every parameter, and each year's F, is held at the six digits that the report prints. A cell is our negative
log-likelihood, and then the report's.

| | {" | ".join(f"`{name}`" for name in MODELS)} |
|:--|{"--:|" * len(MODELS)}
{_likelihood_rows(held_at)}

## From the control file's starts

The figures are the largest relative gaps from the report, for SSB and its standard error over all years. MSY is the
landed part.

| Model | Has | Fit | SSB | Unfished SSB | MSY | Standard error |
|:--|:--|:--|--:|--:|--:|--:|
{fit_rows}

- The report of `petrale_2023` has no standard errors.
- Those of `petrale_wtatage` differ most. There our standard error of M, 0.00436, is what the curvature of its
  likelihood profile gives, and the report has 0.00472.
- MSY is no maximum in two. For `cod_ssmse` it is the yield at the forecast file's SPR target. `flathead_sole` has a
  steepness of 1, and the import takes the SPR at which the report's search stopped. The largest yield is 14% more.

## In the loop

The imported procedure `ramp` refits each model yearly for 20 years, on replicates of its own conditioned
operating model. The error is the median of estimated / true SSB - 1 in the year of the advice, with its Monte Carlo
error. The last two columns are with growth held at the report's estimates. Replicates are drawn around the fit and
share its data, so where the stock's size is poorly known, as for `big_skate`, their errors differ widely.

`flathead_sole` is estimated too low because its main deviations move with the last year and must sum to zero. The old
ones would sum to more, so each new cohort is pushed down until the data show it. With `tied_years = 0`, and
`deviation_years` to 2040, the error is under 2%.

| Model | Replicates | Fits converged | Error in SSB | Converged, growth held | Error, growth held |
|:--|--:|--:|--:|--:|--:|
{loop_rows}
"""
    worst = max(map(largest_gap, held_at.values()))
    fit_well = all(one.hold and fits[name].attrs["status"] == "converged" for name, one in found.items())
    ssb, errors = max(one.ssb for one in found.values()), max(one.errors or 0.0 for one in found.values())
    converged = min(1 - one.failed / one.fits for one in (*loops.values(), *held.values()))
    error = max(abs(one.error) for one in (*loops.values(), *held.values()))
    claims = [
        Claim("Stock Synthesis's likelihoods are ours", "Six reports", f"Each within {worst:.3f}", worst < 0.05),
        Claim("Its models are the same fit", "Six reports", f"SSB within {ssb:.3%}, its errors {errors:.1%}", fit_well),
        Claim("They converge in the loop", "Aim: 99%", f"{converged:.1%} in the worst", converged >= 0.99),
        Claim("They estimate their own SSB", "No source", f"Median errors within {error:.0%}", None),
    ]
    return Case(page, claims)
