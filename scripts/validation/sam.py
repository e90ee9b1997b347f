"""SAM's reference fits, imported and fitted with no edit, and then run in the loop."""

import csv
import shutil
from pathlib import Path
from typing import NamedTuple

import numpy as np

import mse
from mse.importers import convert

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
REPLICATES = 20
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


def yellowtail_gap(fit) -> float:
    """The largest over recruits, SSB, mean F and their intervals, in units of the last digit that is stored."""
    path = REFERENCE / "imports" / YELLOWTAIL / "expected" / "SAM_tab1.csv"
    stored = np.genfromtxt(path, delimiter=",", skip_header=1)[:, 1:10]
    ours = [
        fit[name].values * np.exp(side * fit[f"{name}_se"].values / fit[name].values)
        for name in ("recruits", "ssb", "f")
        for side in (0, -2, 2)
    ]
    return float(np.abs((np.transpose(ours) - stored) / np.repeat([1, 1, 0.001], 3)).max())


def loop(folder: Path, replicates: int = REPLICATES, settings: dict | None = None) -> Loop:
    """The imported procedure `ramp`, which assesses in each of 20 years."""
    scenario = mse.load(folder / "mse.toml", set=settings or {})
    cube = mse.run(scenario, None, replicates=replicates, procedures=["ramp"], progress=False)
    ratios = (cube.ssb_estimate.sum("region", skipna=False) / cube.ssb.sum("area")).squeeze().values
    resampled = ratios[np.random.default_rng(1).integers(replicates, size=(400, replicates))]
    se = np.nanmedian(resampled, axis=(1, 2)).std()
    return Loop(ratios.size, int((cube.fit_status != 0).sum()), np.nanmedian(ratios) - 1, se)
