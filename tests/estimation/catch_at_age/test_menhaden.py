"""Against menhaden_refit.csv, a model-made, independent refit of Butterworth and Rademeyer (2014)."""

import csv
from pathlib import Path

import pytest

import mse
from mse.estimation.catch_at_age.method import CatchAtAge

REFIT = {"BCI": (-1657.881, 126.54, 0.188), "BCII": (-964.419, 105.84, 0.163), "BCIII": (-632.429, 2580.6, 0.483)}


@pytest.fixture(scope="module", params=REFIT)
def run(request, scenarios):
    estimator = mse.load(scenarios / "menhaden" / "assessment.toml").assessment(request.param)
    with Path(__file__).with_name("menhaden_refit.csv").open() as file:
        refit = {row["parameter"]: float(row[request.param]) for row in csv.DictReader(file) if row[request.param]}
    return CatchAtAge(estimator.system, estimator.settings), estimator.system.observed, refit, REFIT[request.param]


def test_the_objective_at_the_refit(run):
    method, data, refit, (nll, _, _) = run
    assert method.starting_values(data).keys() == refit.keys()
    assert method.fit(data, fixed=refit).objective == pytest.approx(nll, abs=0.002)


def test_the_shipped_start_reaches_the_refit(run):
    method, data, refit, (nll, ssb, cv) = run
    fit = method.fit(data)
    assert fit.status == 0
    assert fit.objective == pytest.approx(nll, abs=0.005)
    assert fit.series["ssb"][-1] == pytest.approx(ssb, rel=0.005)
    assert fit.series["ssb_se"][-1] / fit.series["ssb"][-1] == pytest.approx(cv, abs=0.005)
    assert {name for name, value in refit.items() if ".f[" in name and value > 5.9999} <= set(fit.on_bound)
