"""The production model with process error against TMB: the same likelihood, priors, data, start and optimum.

The data are those that the `production` workload gives under this estimator, over 30 to 59 years.
"""

import math
import warnings
from unittest.mock import patch

import numpy as np

import mse
from mse.estimation.interface import FitStatus
from mse.estimation.production.method import Production
from mse.estimation.production.process_refits import TOLERANCE
from mse.simulation.loop import simulate_future, simulate_history
from scripts.benchmarks.peers import agreement, run_tmb, timed
from scripts.benchmarks.processes import HERE
from scripts.tmb.sam import has_tmb

BLOCK, REPLICATES, ROUNDS = 100, 6, 3
"""We fit a block of replicates, as a run does, and TMB fits the first of them."""
PRIORS = {"capacity": (6000.0, 1.0), "r": (0.25, 0.5), "process_sd": (0.1, 0.5)}
PEERS = {"nlminb": "a warm nlminb", "bfgs": "BFGS that keeps last year's curvature"}
AIM = 20


def scenario(years):
    """As is usual with JABBA, K, r and the process sd have priors, and the index's variance is estimated."""
    priors = {name: {"prior": {"distribution": "lognormal", "median": m, "sd": sd}} for name, (m, sd) in PRIORS.items()}
    changes = {
        "run.future_years": years,
        "estimators.schaefer.parameters": priors,
        "estimators.schaefer.assume": {"surveys": {"index": {"index": {"cv": 0}}}},
    }
    return mse.load(HERE / "production.toml", set=changes)


def assessments_in_loop(loaded, block):
    """The estimator, and for each year its data, result and time."""
    calls, estimate = [], Production.estimate

    def recorded(method, data):
        seconds, found = timed(estimate, method, data)
        calls.append((method, data.select(np.arange(block)), found, seconds))
        return found

    with warnings.catch_warnings(action="ignore"):
        history = simulate_history(loaded, loaded.om_names[0], np.arange(block))
    with patch.object(Production, "estimate", recorded):
        simulate_future(history, "production")
    methods, data, estimates, seconds = zip(*calls, strict=True)
    assert all((found.status == FitStatus.CONVERGED).all() for found in estimates)
    return methods[0], data, estimates, np.array(seconds)


def case(method, first, last):
    """One replicate for the peer, from its data at the first assessment and at the last."""
    start = method.starting_values(first)
    medians, sds = np.transpose(list(PRIORS.values()))
    data = {"taken": last.catch["fishery"][0], "log_index": np.log(last.index["index"][0])}
    data |= {"time": method.taped.times[0], "prior_medians": medians, "prior_sds": sds}
    states = np.full(len(first.years) + 1, math.log(0.6 * start["capacity"]))
    return {"data": data, "theta": np.log(list(start.values())), "states": states}


def compare(years=30, block=BLOCK, replicates=REPLICATES, rounds=ROUNDS):
    """Each round's times on our side, its rows from TMB, and our fits by replicate and year."""
    loaded = scenario(years)
    method, data, estimates, _ = assessments_in_loop(loaded, block)
    own = [[one.select(slice(r, r + 1)) for one in data] for r in range(replicates)]
    given = {"cases": [case(method, one[0], one[-1]) for one in own], "first_years": len(data[0].years)}
    ours, theirs = [], []
    for _ in range(rounds):  # in turns, so that both sides share the machine's moods
        cold = np.mean([timed(method.fit, one[0])[0] for one in own])
        ours.append((cold, assessments_in_loop(loaded, block)[-1][1:].mean() / block))
        theirs.append(run_tmb("production", given | {"tolerance": TOLERANCE}))
    fits = [[method.fit(one) for one in by_year] for by_year in own]
    biomass = np.array([found.biomass[:replicates] for found in estimates[1:]]).T.ravel()
    return np.array(ours), theirs, fits, biomass


def ratio(ours, theirs):
    """Of the least times over the rounds."""
    return f"{min(theirs) / min(ours):.0f} times TMB ({1e3 * min(ours):.2f} against {1e3 * min(theirs):.1f} ms)"


def main():
    if not has_tmb():
        print("The production model against TMB: skipped, since R with TMB is not installed (Debian: r-cran-tmb)")
        return
    ours, theirs, fits, biomass = compare()
    objectives = np.array([[fit.objective for fit in by_year] for by_year in fits])
    for name, peer in PEERS.items():
        taping, search, objective, gradients, log_biomass = np.array([one[f"warm_{name}"] for one in theirs]).T
        print(f"A refit in the loop, against {peer}: {ratio(ours[:, 1], search.mean(axis=0))}; aim {AIM}")
        print(f"    with its taping, {ratio(ours[:, 1], (taping + search).mean(axis=0))}")
        print(f"    it takes {gradients.mean():.0f} gradients")
        gap = np.abs(log_biomass[:, 0] - np.log(biomass)).max()
        print(f"    {agreement(objective[:, 0] - objectives[:, 1:].ravel())}; last biomass within {gap:.0e}")
    seconds = [one["cold"][:, :3].sum(axis=1).mean() for one in theirs]
    log_se = np.array([by_year[0].series["ssb_se"] / by_year[0].series["ssb"] for by_year in fits])
    gap = np.abs(theirs[0]["fit_log_se"][:, :-1] / log_se - 1).max()
    print(f"Cold with standard errors, our three starts against one and sdreport: {ratio(ours[:, 0], seconds)}")
    print(f"    {agreement(theirs[0]['cold'][:, 3] - objectives[:, 0])}; standard errors within {gap:.0e}")


if __name__ == "__main__":
    main()
