"""The cold mackerel fit against a minimal TMB version: the same likelihood, data, starting values and states.

Both sides first fit the middle of the catch bounds roughly, and both times count setting the model up.
"""

import hashlib
import shutil
import subprocess
import time
from pathlib import Path

import numpy as np

import mse
from mse.estimation.state_space.method import StateSpace
from mse.estimation.state_space.observations import sample
from mse.estimation.state_space.starts import cold_start
from mse.kernels.cache import cache_folder

ROOT = Path(__file__).resolve().parents[2]
TEMPLATE = ROOT / "scripts" / "tmb" / "state_space.cpp"
ROUNDS = 3
ORDER = ("catchability", "f_step_sd", "sigma", "survival_sd", "ages.sd[1]", "ages.sd[2]", "ages.sd[3]", "index.sd")


def write_inputs(folder, method, data):
    design, found = method.design, sample(method.design, data)
    yearly, start = design.yearly, method.starting_values(data)
    alive = np.exp(-yearly.m_before * yearly.m)

    def log_start(ending):
        return next(np.log(value) for name, value in start.items() if name.endswith(ending))

    shares = np.exp([log_start(f"values[{age}]") for age in range(1, 5)])
    tables = {
        "catch_weight": yearly.weight,
        "ssb_weight": yearly.ssb * alive,
        "eggs": yearly.amount["eggs"] * alive,
        "logits": found.columns[design.samples[0].series.key, "observed"],
        "start": [*map(log_start, (*ORDER, "alpha", "beta")), *np.log(shares / (1 - shares))],
        "states": cold_start(design, found, design.table.start)[1].states,
    }
    for name, values in tables.items():
        np.savetxt(folder / f"{name}.csv", values, delimiter=",")
    by_year = np.column_stack([data.index["eggs"][0], data.catch_bounds["fishery"][0], yearly.m[:, 0]])
    np.savetxt(folder / "yearly.csv", by_year, delimiter=",", header="index,lower,upper,m", comments="")


def run_tmb(folder):
    done = subprocess.run(["Rscript", TEMPLATE.with_suffix(".R"), folder, "1"], capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(done.stderr[-3000:])
    rows = [line.split() for line in done.stdout.splitlines()]
    return {row[1]: np.array(row[2:], float) for row in rows if row[:1] == ["result"]}


def timed(assessment, what):
    """CPU seconds from nothing but the loaded scenario, and the result."""
    start = time.process_time()
    result = getattr(StateSpace(assessment.system, assessment.settings), what)(assessment.system.observed)
    return time.process_time() - start, result


def main():
    if not shutil.which("Rscript") or subprocess.run(["Rscript", "-e", "library(TMB)"], capture_output=True).returncode:
        print("State space against TMB: skipped, since R with TMB is not installed (Debian: r-cran-tmb)")
        return
    assessment = mse.load(ROOT / "scenarios" / "mackerel" / "assessment.toml").assessment()
    folder = cache_folder() / f"tmb-state_space-{hashlib.sha256(TEMPLATE.read_bytes()).hexdigest()[:12]}"
    folder.mkdir(exist_ok=True)
    shutil.copy(TEMPLATE, folder)
    write_inputs(folder, StateSpace(assessment.system, assessment.settings), assessment.system.observed)
    _, fit = timed(assessment, "fit")
    ours, theirs = [], []
    for _ in range(ROUNDS):  # in turns, so that both sides share the machine's moods
        ours.append([timed(assessment, what)[0] for what in ("estimate", "fit")])
        found = run_tmb(folder)
        theirs.append(np.cumsum([found["fit_seconds"], found["se_seconds"]]))
    labels = ("Mackerel state-space fit, cold", "    with standard errors")
    for label, own, peer in zip(labels, np.min(ours, axis=0), np.min(theirs, axis=0), strict=True):
        print(f"{label}: {peer / own:.1f} times TMB ({own:.2f} against {peer:.1f} s)")
    ssb, se = fit.series["ssb"], fit.series["ssb_se"]
    gaps = np.abs(np.log(ssb) - found["log_ssb"]).max(), np.abs(se / ssb / found["log_ssb_se"] - 1).max()
    objectives = f"{fit.objective:.6f} and {found['objective'][0]:.6f}"
    print(f"    objective {objectives}; SSB within {gaps[0]:.0e}, its standard errors within {gaps[1]:.0e}")


if __name__ == "__main__":
    main()
