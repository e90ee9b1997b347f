"""SAM's model on North Sea cod and herring, against a lean TMB version with the same data, starts and optimum.

`python -m scripts.benchmarks.sam loop --replicates 50` runs only the whole loop, at that size, and `... fits` only the
comparison. The stocks are imported from ../shared/reference/sam.
"""

import argparse
import tempfile
import time
import warnings
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch

import numpy as np
import xarray as xr

import mse
from mse.estimation.interface import Estimate, FitStatus
from mse.estimation.state_space.method import StateSpace
from mse.estimation.state_space.solving import GRADIENT_TOLERANCE
from mse.observation.data import Data
from mse.simulation.loop import simulate_future, simulate_history
from scripts.benchmarks.peers import agreement, run_tmb, timed
from scripts.benchmarks.processes import command
from scripts.tmb import sam

REFERENCE = Path(__file__).resolve().parents[3] / "shared" / "reference" / "sam"
STOCKS = {"Cod": "nscod", "Herring": "nsher"}
PROCEDURE = "ramp"
YEARS = 20
REPLICATES = 2
ROUNDS = 3
PEERS = {"nlminb": ("a warm nlminb", 30), "bfgs": ("BFGS that keeps last year's curvature", 5)}


class Call(NamedTuple):
    """One year's assessment of all replicates."""

    method: StateSpace
    data: Data
    estimate: Estimate
    seconds: float


def imported(stock, folder):
    command("import", REFERENCE / stock, "-o", folder / stock)
    return folder / stock


def ratio(ours, theirs):
    """Of the least times over the rounds."""
    return f"{min(theirs) / min(ours):.1f} times TMB ({1e3 * min(ours):.1f} against {1e3 * min(theirs):.0f} ms)"


def cold_fits(label, folder, rounds):
    """Both times count setting the model up. Ours also has residuals, and what conditioning needs."""
    assessment = mse.load(folder / "assessment.toml").assessment()
    system, settings = assessment.system, assessment.settings

    def from_nothing():
        return StateSpace(system, settings).fit(system.observed)

    fit = from_nothing()
    given = {"cold": [sam.cold_case(system, settings, fit)]}
    ours, theirs = [], []
    for _ in range(rounds):  # in turns, so that both sides share the machine's moods
        ours.append(timed(from_nothing)[0])
        found = run_tmb("sam", given)
        theirs.append(found["cold"][0, :3].sum())
    gap = sam.gaps(fit, found)["their standard errors"]
    print(f"{label}, cold with standard errors, against nlminb and sdreport: {ratio(ours, theirs)}; aim 10")
    print(f"    {agreement(found['cold'][:, 3] - fit.objective)}; standard errors within {gap:.0e}")


def assessments_in_loop(folder):
    """The procedure's yearly calls to the estimator, timed where they happen."""
    calls, estimate = [], StateSpace.estimate

    def recorded(method, data):
        started = time.process_time()
        found = estimate(method, data)
        seconds = time.process_time() - started
        calls.append(Call(method, data.select(np.arange(REPLICATES)), found, seconds))
        return found

    scenario = mse.load(folder / "mse.toml", set={"run.future_years": YEARS})
    with warnings.catch_warnings(action="ignore"):
        history = simulate_history(scenario, scenario.om_names[0], np.arange(REPLICATES))
    with patch.object(StateSpace, "estimate", recorded):
        simulate_future(history, PROCEDURE)
    assert len(calls) == YEARS
    assert all((call.estimate.status == FitStatus.CONVERGED).all() for call in calls)
    return calls


def refits(label, folder, rounds):
    """The peers refit to the data that our own loop simulated. TMB must tape anew each year, which is timed apart."""
    calls = assessments_in_loop(folder)
    system, settings = calls[0].method.system, calls[0].method.settings
    cases, objectives = [], []
    for r in range(REPLICATES):
        by_year = [call.data.select(slice(r, r + 1)) for call in calls]
        template, start = sam.start_of(system, settings, by_year[0])
        cases.append({"data": [template.data(data) for data in by_year], **start})
        objectives += [calls[0].method.fit(data).objective for data in by_year[1:]]
    last_recruits = np.array([call.estimate.recruits[:, -1, 0] for call in calls[1:]]).T.ravel()

    ours, theirs = [], []
    for _ in range(rounds):
        ours.append(np.mean([call.seconds for call in assessments_in_loop(folder)[1:]]) / REPLICATES)
        theirs.append(run_tmb("sam", {"warm": cases, "tolerance": GRADIENT_TOLERANCE}))
    for name, (peer, aim) in PEERS.items():
        taping, search, objective, gradients, log_recruits = np.array([one[f"warm_{name}"] for one in theirs]).T
        gap = np.abs(log_recruits[:, 0] - np.log(last_recruits)).max()
        print(f"{label}, refit in the loop, against {peer}: {ratio(ours, search.mean(axis=0))}; aim {aim}")
        print(f"    with its taping, {ratio(ours, (taping + search).mean(axis=0))}")
        print(f"    it takes {gradients.mean():.0f} gradients")
        print(f"    {agreement(objective[:, 0] - objectives)}; last recruits within {gap:.0e}")


def whole_loop(folder, replicates, jobs=2):
    """By the clock, with start-up. Peak memory is that of the largest process, so the total is at most their sum."""
    flags = ("--procedures", PROCEDURE, "--set", f"run.future_years={YEARS}", "--jobs", jobs)
    command("run", folder / "mse.toml", "-o", folder / "compiled.nc", "--replicates", 1, *flags)
    cost = command("run", folder / "mse.toml", "-o", folder / "cube.nc", "--replicates", replicates, *flags)
    with xr.open_dataset(folder / "cube.nc") as cube:
        status = cube["fit_status"].values
    fits = (status != FitStatus.NOT_FITTED).sum()
    print(
        f"Cod, {replicates:,} replicates of {YEARS} yearly assessments on {jobs} cores: {cost.seconds / 60:.1f} minutes"
    )
    print(f"    {cost.cpu_seconds:.0f} CPU s; {(status == FitStatus.CONVERGED).sum():,} of {fits:,} fits converged")
    print(f"    peak memory {cost.peak_mb:.0f} MB in one process, at most {(jobs + 1) * cost.peak_mb:.0f} MB in all")
    print("    the aims, for 1,000 replicates, are 10 minutes and 1,000 MB")


def main(parts=("fits", "loop"), replicates=1000, rounds=ROUNDS):
    if not REFERENCE.is_dir():
        print("SAM's model: skipped, since the reference data are not beside this checkout (../shared/reference/sam)")
        return
    with tempfile.TemporaryDirectory() as name:
        folders = {label: imported(stock, Path(name)) for label, stock in STOCKS.items()}
        if "fits" in parts and not sam.has_tmb():
            print("SAM's model against TMB: skipped, since R with TMB is not installed (Debian: r-cran-tmb)")
        elif "fits" in parts:
            for label, folder in folders.items():
                cold_fits(label, folder, rounds)
                refits(label, folder, rounds)
        if "loop" in parts:
            whole_loop(folders["Cod"], replicates)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", nargs="?", choices=("fits", "loop"), help="by default, both")
    parser.add_argument("--replicates", type=int, default=1000, help="of the whole loop")
    parser.add_argument("--rounds", type=int, default=ROUNDS, help="of the comparison")
    asked = parser.parse_args()
    main([asked.part] if asked.part else ("fits", "loop"), asked.replicates, asked.rounds)
