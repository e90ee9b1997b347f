"""A refit in the loop of six Stock Synthesis models, beside that program's recorded time for a year's new data.

`python -m scripts.benchmarks.ss3 NAME ...` runs only some. The models are imported from ../shared/reference/ss3.
"""

import sys
import tempfile
import time
import warnings
from pathlib import Path
from unittest.mock import patch

import numpy as np

import mse
from mse.estimation.catch_at_age.method import CatchAtAge
from mse.estimation.interface import FitStatus
from mse.simulation.loop import simulate_future, simulate_history
from scripts.benchmarks.processes import command
from scripts.validation.ss3 import HELD, REFERENCE, holds_growth, imported

SS3_SECONDS = {
    "simple_small": 0.6,
    "cod_ssmse": 4.1,
    "petrale_wtatage": 12,
    "flathead_sole": 8.3,
    "big_skate": 3.6,
    "petrale_2023": 63,
}
"""CPU time of the whole process, from its parameter file and without a Hessian, with a year's data changed."""
PROCEDURE = "ramp"
REPLICATES = 4


def refit(folder: Path, changes: dict) -> tuple[float, int]:
    """The mean CPU seconds of the yearly fits after the first, and how many of them failed."""
    seconds, failed, estimate = [], [], CatchAtAge.estimate

    def timed(method, data):
        started = time.process_time()
        found = estimate(method, data)
        seconds.append(time.process_time() - started)
        failed.append(int((found.status != FitStatus.CONVERGED).sum()))
        return found

    with warnings.catch_warnings(action="ignore"):
        scenario = mse.load(folder / "mse.toml", set=changes)
        history = simulate_history(scenario, scenario.om_names[0], np.arange(REPLICATES))
    with patch.object(CatchAtAge, "estimate", timed):
        simulate_future(history, PROCEDURE)
    return float(np.mean(seconds[1:])) / REPLICATES, sum(failed[1:])


def cell(folder: Path, changes: dict, theirs: float) -> str:
    ours, failed = refit(folder, changes)
    return f"{1e3 * ours:.0f} ms, {theirs / ours:.0f} times" + f", {failed} FAILED" * bool(failed)


def main(names=()) -> None:
    if not REFERENCE.is_dir():
        print("skipped, since the reference data are not beside this checkout (../shared/reference/ss3)")
        return
    print(
        f"CPU time of a refit: the mean of {REPLICATES} replicates over 19 years. Aims: 30 times SS3, under 1,000 MB."
    )
    print("SS3's times are from another run, of version 3.30.25 on one core of a busy AMD EPYC, and are rough.")
    print(f"{'':16}{'SS3':>8}{'Growth as in the model':>28}{'Growth held':>28}{'Peak memory':>14}")
    with tempfile.TemporaryDirectory() as root:
        for name in names or SS3_SECONDS:
            folder, theirs = imported(name, Path(root)), SS3_SECONDS[name]
            flags = ("--procedures", PROCEDURE, "--replicates", REPLICATES, "--jobs", 1)
            estimated = cell(folder, {}, theirs)
            held = cell(folder, HELD, theirs) if holds_growth(folder) else "it is fixed already"
            memory = command("run", folder / "mse.toml", "-o", folder / "cube.nc", *flags).peak_mb
            print(f"{name:16}{theirs:6g} s{estimated:>28}{held:>28}{memory:11.0f} MB", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
