"""Catch-at-age fits against TMB: the same likelihood, data, starting values and optimum.

Each side's time is the CPU time of its fit. The second ratio also counts setting the model up, which TMB must do
again whenever the data grow, and `mse` does once, here shared among the fits of one block of replicates.
The haddock is imported from ../shared/reference/formats/asap3.
"""

import tempfile
import warnings
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch

import numpy as np

import mse
from mse.estimation.catch_at_age.method import CatchAtAge
from mse.estimation.interface import FitStatus
from mse.simulation.loop import simulate_future, simulate_history
from scripts.benchmarks.peers import agreement, run_tmb, timed
from scripts.benchmarks.processes import command
from scripts.tmb import catch_at_age, haddock, menhaden
from scripts.tmb.sam import has_tmb

ROOT = Path(__file__).resolve().parents[2]
HADDOCK = ROOT.parent / "shared" / "reference" / "formats" / "asap3" / "gb_haddock"
REPLICATES, BLOCK, ROUNDS = 3, 24, 3
"""TMB fits a few replicates. We fit copies of the same ones, in a block of the size that a run has."""
FIRST, LAST = 30, 60
SIXTY_YEARS = {
    "population.years": [1, LAST],
    "fleets.fishery.history_f": {"curve": "piecewise_linear", "knots": [1, 30, 45], "values": [0.01, 0.39, 0.19]},
    "run.future_years": 1,
    "metrics.risk3.years": "last 1",
}
WARM_PEERS = {"bfgs": "BFGS that keeps last year's curvature", "nlminb": "a warm nlminb"}
COLD_PEERS = {"bfgs": "BFGS from the exact Hessian", "nlminb": "nlminb"}
TAPING, SEARCH, OBJECTIVE, GRADIENTS, LAST_SSB = range(5)
"""The columns of scripts/tmb/refits.R. Menhaden's driver has the first three."""


class Refits(NamedTuple):
    """Ours. The first three are means for one refit."""

    seconds: float
    gradients: float
    matrices: float
    last_ssb: np.ndarray
    """By replicate, and then by year."""


def set_up(estimator):
    """The CPU time of setting up from nothing, and the method."""
    estimator.system.model.memo.clear()
    return timed(CatchAtAge, estimator.system, estimator.settings)


def least_set_up(estimator, rounds):
    seconds, methods = zip(*(set_up(estimator) for _ in range(rounds)), strict=True)
    return min(seconds), methods[-1]


def singles(data):
    return [data.select([r]) for r in range(REPLICATES)]


def block_of(data):
    return data.select(np.arange(BLOCK) % REPLICATES)


def converged(estimate):
    assert (estimate.status == FitStatus.CONVERGED).all()
    return estimate


def our_cold_seconds(estimator, data):
    method = CatchAtAge(estimator.system, estimator.settings)
    seconds, estimate = timed(method.estimate, block_of(data))
    converged(estimate)
    return seconds / BLOCK


def our_refits(estimator, by_year):
    method = CatchAtAge(estimator.system, estimator.settings)
    converged(method.estimate(block_of(by_year[0])))
    counts = method._fitter().search.counts
    counts[:] = 0
    seconds, estimates = zip(*(timed(method.estimate, block_of(data)) for data in by_year[1:]), strict=True)
    gradients, matrices = counts / (BLOCK * len(estimates))
    last_ssb = np.array([converged(estimate).ssb[:REPLICATES, -1, 0] for estimate in estimates])
    at_start = 1  # the search counts only the gradients of its steps
    return Refits(np.mean(seconds) / BLOCK, at_start + gradients, matrices, last_ssb.T.ravel())


def report(label, ours, setting_up, theirs):
    """From the least time of the rounds, for each side. `theirs` is (round, fit, column)."""
    own = min(ours)
    taping, search = theirs[..., [TAPING, SEARCH]].mean(axis=1).min(axis=0)
    with_set_up = (search + taping) / (own + setting_up)
    print(f"{label}: {search / own:.1f} times TMB ({1e3 * own:.2f} against {1e3 * search:.1f} ms)")
    print(f"    with set-up {with_set_up:.1f} times ({1e3 * setting_up:.2f} against {1e3 * taping:.1f} ms)")


def compare_cold(estimator, data, rounds):
    setting_up, method = least_set_up(estimator, rounds)
    objectives = [method.fit(one).objective for one in singles(data)]
    cases = [
        {
            "data": catch_at_age.data(estimator.system, one),
            "start": catch_at_age.parameters(method.starting_values(one), one.years),
        }
        for one in singles(data)
    ]
    ours, theirs = [], []
    for _ in range(rounds):  # in turns, so that both sides share the machine's moods
        ours.append(our_cold_seconds(estimator, data))
        theirs.append(run_tmb("catch_at_age", {"cold": cases, "tolerance": estimator.settings.gradient_tolerance}))
    for name, peer in COLD_PEERS.items():
        rows = np.array([found[f"cold_{name}"] for found in theirs])
        report(f"Cold fit, {len(data.years)} years, against {peer}", ours, setting_up / BLOCK, rows)
        print(f"    it takes {rows[..., GRADIENTS].mean():.0f} gradients")
        print(f"    {agreement(rows[..., OBJECTIVE] - objectives)}")


def compare_refits(label, template, estimator, by_year, rounds):
    """`template` is a module of scripts/tmb. Both sides start from our fit to the first of the years' data.

    A warm nlminb is so slow that it gets only the first replicate, in the last round.
    """
    setting_up, method = least_set_up(estimator, rounds)
    cases, objectives = [], []
    for own in zip(*map(singles, by_year), strict=True):
        first, *later = map(method.fit, own)
        values = dict(zip(first.names, first.estimates, strict=True))
        data = [template.data(estimator.system, one) for one in own]
        cases.append({"data": data, "first": template.parameters(values, own[0].years)})
        objectives += [fit.objective for fit in later]
    ours, theirs = [], []
    for turn in range(rounds):
        ours.append(our_refits(estimator, by_year))
        cases[0]["with_nlminb"] = turn == rounds - 1
        theirs.append(run_tmb(template.NAME, {"warm": cases, "tolerance": estimator.settings.gradient_tolerance}))
    own = ours[0]
    print(f"{label}, {len(by_year[1].years)} to {len(by_year[-1].years)} years")
    print(f"    ours takes {own.gradients:.1f} gradients and {own.matrices:.2f} information matrices")
    for name, peer in WARM_PEERS.items():
        rows = np.array([found[f"warm_{name}"] for found in theirs if f"warm_{name}" in found])
        seconds = [one.seconds for one in ours[-len(rows) :]]
        fits = rows.shape[1]
        gap = np.abs(rows[..., LAST_SSB] / own.last_ssb[:fits] - 1).max()
        report(f"{label}, against {peer}", seconds, setting_up / (BLOCK * len(by_year[1:])), rows)
        print(f"    it takes {rows[..., GRADIENTS].mean():.1f} gradients")
        print(f"    {agreement(rows[..., OBJECTIVE] - objectives[:fits])}; last SSB within {gap:.0e}")


def compare_bottomfish(rounds):
    scenario = mse.load(ROOT / "scenarios" / "bottomfish" / "mse.toml", set=SIXTY_YEARS)
    om = scenario.om_names[0]
    estimator = scenario.estimator(om, "catch_at_age")
    data = simulate_history(scenario, om, np.arange(REPLICATES)).data
    compare_refits("Small refit", catch_at_age, estimator, [data.until(t) for t in range(FIRST, LAST + 1)], rounds)
    for years in (FIRST, LAST):
        compare_cold(estimator, data.until(years), rounds)


def compare_haddock(rounds):
    """The data are those of each yearly assessment in the imported loop."""
    if not HADDOCK.is_dir():
        print("Haddock: skipped, since the reference data are not beside this checkout (../shared/reference/formats)")
        return
    with tempfile.TemporaryDirectory() as name, warnings.catch_warnings(action="ignore"):
        folder = Path(name) / "haddock"
        command("import", HADDOCK, "-o", folder)
        scenario = mse.load(folder / "mse.toml")
        om = scenario.om_names[0]
        history = simulate_history(scenario, om, np.arange(REPLICATES))
        with patch.object(CatchAtAge, "estimate", autospec=True, side_effect=CatchAtAge.estimate) as estimate:
            simulate_future(history, "ramp")
        by_year = [call.args[1] for call in estimate.call_args_list]
        compare_refits("Haddock refit", haddock, scenario.estimator(om, "assessment"), by_year, rounds)


def compare_menhaden(rounds):
    estimator = mse.load(ROOT / "scenarios" / "menhaden" / "assessment.toml").assessment("BCI")
    data = estimator.system.observed
    given = menhaden.case(estimator.system, set_up(estimator)[1].starting_values(data))
    given["tolerance"] = estimator.settings.gradient_tolerance
    setting_up, ours, theirs = [], [], []
    for _ in range(rounds):
        seconds, method = set_up(estimator)
        setting_up.append(seconds)
        seconds, fit = timed(method.fit, data)
        ours.append(seconds)
        theirs.append(run_tmb("menhaden", given)["fit"])
    report("Menhaden BCI with standard errors, against L-BFGS-B and then BFGS", ours, min(setting_up), np.array(theirs))
    *_, objective, ssb, se = theirs[0][0]
    print(f"    {agreement(objective - fit.objective)}")
    print(f"    last SSB {fit.series['ssb'][-1]:.1f} ({fit.series['ssb_se'][-1]:.1f}) and {ssb:.1f} ({se:.1f})")


def main(rounds=ROUNDS):
    if not has_tmb():
        print("Catch-at-age against TMB: skipped, since R with TMB is not installed (Debian: r-cran-tmb)")
        return
    compare_bottomfish(rounds)
    compare_haddock(rounds)
    compare_menhaden(rounds)


if __name__ == "__main__":
    main()
