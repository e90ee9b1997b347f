"""SAM's reference fits, imported and fitted with no edit, and then run in the loop."""

import csv
import shutil
import tempfile
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np

import mse
from mse.importers import convert
from scripts.validation.case import Case, Claim

REFERENCE = Path(__file__).resolve().parents[3] / "shared" / "reference"
STOCKS = {
    "nscod": "Catch scaled in 13 years",
    "nscod_default": "SAM's default model",
    "nscod_correlated": "Autoregressive errors, a survey's plus group, powers",
    "nsher": "Equally correlated F, years without catch",
    "greenland_cod": "Independent F, ages without F",
    "bluefin": "Seven surveys, two autoregressive",
    "haddock": "Variance that follows the prediction",
    "haddock_beverton_holt": "Beverton-Holt at a lag of 3",
    "mackerel_ssb_index": "An index of SSB, Ricker at a lag of 0",
}
YELLOWTAIL = "lowestoft_yellowtail"
REPLICATES = 100
SERIES = {"ssb": "ssb", "f": "fbar", "recruits": "recruits"}
"""SAM's names, by ours."""


class Gaps(NamedTuple):
    """From SAM's fit. The last two are the largest relative ones over the years, for SSB, mean F and recruits."""

    objective: float
    estimates: float
    errors: float

    @property
    def hold(self) -> bool:
        return self.objective < 1e-4 and self.estimates < 1e-3 and self.errors < 0.02


class Loop(NamedTuple):
    fits: int
    failed: int
    error: float
    """The median of estimated over true SSB, less 1."""
    se: float
    """Of that median, from resampling the replicates."""


def imported(name: str, root: Path) -> Path:
    source = REFERENCE / "sam" / name
    if name == YELLOWTAIL:
        source = root / "files"
        source.mkdir()
        stored = REFERENCE / "imports" / name
        for file in [*stored.glob("*.dat"), stored / "expected" / "model.cfg"]:
            shutil.copyfile(file, source / file.name)
    convert.save(convert.convert(source).files(), root / name)
    return root / name


def gaps(name: str, fit) -> Gaps:
    folder = REFERENCE / "sam" / name
    sam = np.genfromtxt(folder / "summary.csv", delimiter=",", names=True)
    with (folder / "objective.csv").open() as stream:
        objective = float(dict(csv.reader(stream))["objective"])
    estimates = [fit[ours].values / sam[theirs] for ours, theirs in SERIES.items()]
    errors = [(fit[f"{ours}_se"] / fit[ours]).values / sam[f"log_{theirs}_se"] for ours, theirs in SERIES.items()]
    return Gaps(abs(fit.objective.item() - objective), *(np.abs(np.array(x) - 1).max() for x in (estimates, errors)))


def yellowtail_gaps(fit) -> tuple[float, float]:
    """The largest for recruits, SSB and mean F, and for their intervals, in units of the last digit that is stored."""
    path = REFERENCE / "imports" / YELLOWTAIL / "expected" / "SAM_tab1.csv"
    stored = np.genfromtxt(path, delimiter=",", skip_header=1)[:, 1:10]
    ours = [
        fit[name].values * np.exp(side * fit[f"{name}_se"].values / fit[name].values)
        for name in ("recruits", "ssb", "f")
        for side in (0, -2, 2)
    ]
    digits = np.abs((np.transpose(ours) - stored) / np.repeat([1, 1, 0.001], 3))
    return float(digits[:, ::3].max()), float(digits.max())


def loop(folder: Path, replicates: int = REPLICATES, settings: dict | None = None) -> Loop:
    """The imported procedure `ramp`, which assesses in each of 20 years."""
    scenario = mse.load(folder / "mse.toml", set=settings or {})
    cube = mse.run(scenario, None, replicates=replicates, procedures=["ramp"], progress=False)
    ratios = (cube.ssb_estimate.sum("region", skipna=False) / cube.ssb.sum("area")).squeeze().values
    resampled = ratios[np.random.default_rng(1).integers(replicates, size=(400, replicates))]
    se = np.nanmedian(resampled, axis=(1, 2)).std()
    return Loop(ratios.size, int((cube.fit_status != 0).sum()), np.nanmedian(ratios) - 1, se)


NO_LIMITS = {"procedures.ramp.max_increase": False, "procedures.ramp.max_decrease": False}


def _holding(f: float) -> dict:
    return {"procedures.ramp.rule": {"type": "constant_f", "f": f}, "procedures.ramp.control": "f", **NO_LIMITS}


def _error(found: Loop) -> str:
    return f"{found.error:+.1%} ({found.se:.1%})"


def case() -> Case | None:
    if not (REFERENCE / "sam").exists():
        return None
    with tempfile.TemporaryDirectory() as root, warnings.catch_warnings(action="ignore", category=UserWarning):
        folders = {name: imported(name, Path(root)) for name in (*STOCKS, YELLOWTAIL)}
        fits = {name: mse.fit(folder / "assessment.toml") for name, folder in folders.items()}
        loops = {name: loop(folder) for name, folder in folders.items()}
        held = {name: loop(folders[name], settings=_holding(fit.f.values[-1].item())) for name, fit in fits.items()}
        sudden = loop(folders["greenland_cod"], 20, NO_LIMITS)
    found = {name: gaps(name, fits[name]) for name in STOCKS}
    fit_rows = "\n".join(
        f"| `{name}` | {STOCKS[name]} | {one.objective:.0e} | {one.estimates:.0e} | {one.errors:.0e} |"
        for name, one in found.items()
    )
    loop_rows = "\n".join(
        f"| `{name}` | {1 - one.failed / one.fits:.2%} | {_error(one)} | {_error(held[name])} |"
        for name, one in loops.items()
    )
    estimates, intervals = yellowtail_gaps(fits[YELLOWTAIL])
    page = f"""# SAM

Each stock is imported with `mse import` and fitted from our own cold start, with no edit. The files and results are
test cases of SAM (`stockassessment` 0.12.0, by Nielsen, Berg and others), not advice. The last two columns are the
largest relative differences over all years, for SSB, mean F and recruits.

| Stock | Has | Objective | Estimates | Standard errors |
|:--|:--|--:|--:|--:|
{fit_rows}

For yellowtail flounder only a rounded table is stored. In units of its last digit, our estimates are within
{estimates:.2f} and our intervals within {intervals:.2f}.

Settings that none of these uses, such as several fleets, unstructured correlations and censored catch, are checked
against our own TMB template in `tests/estimation/state_space/test_against_tmb.py`.

## In the loop

The imported procedure `ramp` assesses each stock yearly for 20 years, on {REPLICATES} replicates of its own
conditioned operating model. The error is the median of estimated / true SSB - 1 in the year of the advice, with its
Monte Carlo error. In the last column the fleet keeps to the last fitted F instead.

| Stock | Fits converged | Error in SSB | With F held |
|:--|--:|--:|--:|
{loop_rows}

[The estimator's page](../state-space.md#why-estimated-ssb-is-off-in-the-loop) gives the causes. Without the
imported limit of 50% on yearly changes in the TAC, the rule cuts F on Greenland cod a hundredfold at once, and only
{1 - sudden.failed / sudden.fits:.0%} of {sudden.fits} fits converge.
"""
    worst = Gaps(*np.max(list(found.values()), axis=0))
    converged = min(1 - one.failed / one.fits for one in loops.values())
    figure = f"Objective within {worst.objective:.0e}; estimates {worst.estimates:.3%}, errors {worst.errors:.2%}"
    claims = [
        Claim("An imported SAM model is the same fit", "Nine fits by SAM", figure, bool(worst.hold)),
        Claim("Those models converge in the loop", "Aim: 99%", f"At least {converged:.1%}", converged >= 0.99),
    ]
    return Case(page, claims)
