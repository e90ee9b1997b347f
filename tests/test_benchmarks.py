"""The benchmarks time the same work as their peers do."""

import numpy as np
import pytest

import mse
from mse.estimation.catch_at_age.method import CatchAtAge
from mse.simulation.history import simulate_history
from scripts import bench
from scripts.benchmarks import peers, population
from scripts.benchmarks.processes import HERE

OPTIONS = {"jobs": 1, "progress": False}


def test_reference_points_are_those_of_openmse(reference):
    """MSEtool 3.7.6 gave these for the same biology at age."""
    cube = mse.run(reference("openmse_matched.toml"), replicates=3, set={"run.future_years": 1}, **OPTIONS)
    np.testing.assert_allclose(cube["ssb0"], 3466.80, atol=0.005)
    np.testing.assert_allclose(cube["msy"], 257.742, atol=0.0005)
    np.testing.assert_allclose(cube["f_msy"], 0.26119, atol=0.000005)
    np.testing.assert_allclose(cube["history_ssb"].sel(history_year=30) / 3466.80, 0.4, atol=1e-5)


@pytest.mark.parametrize("workload", ["catch_at_age", "production"])
def test_the_fitted_workloads_ramp_f_from_a_tenth_to_four_tenths_of_unfished_ssb(workload):
    known = {
        f"procedures.{workload}.estimator": "perfect",
        "population.final_depletion": {"distribution": "uniform", "bounds": [0.05, 0.6]},
        "run.future_years": 1,
    }
    cube = mse.run(HERE / f"{workload}.toml", replicates=40, set=known, **OPTIONS).squeeze()
    share = np.clip((cube["ssb"] / cube["ssb0"] - 0.1) / 0.3, 0, 1)
    assert ((share > 0) & (share < 1)).any() and (share == 1).any()
    np.testing.assert_allclose(cube["f"], share * cube["f_msy"], atol=1e-6)


def test_the_catch_at_age_workload_estimates_the_stocks_own_form_of_selectivity():
    scenario = mse.load(HERE / "catch_at_age.toml")
    assumed = scenario.estimator("base", "catch_at_age")
    data = simulate_history(scenario, "base", np.arange(1)).data
    fit = CatchAtAge(assumed.system, assumed.settings).fit(data)
    curve = {
        name.rpartition(".")[2]: value
        for name, value in zip(fit.names, fit.estimates, strict=True)
        if "selectivity" in name
    }
    at_length_25 = np.exp(-0.5 * ((25 - curve["peak"]) / curve["sd"]) ** 2)
    assert curve.keys() == {"peak", "sd"}
    assert curve["peak"] == pytest.approx(45, abs=5) and at_length_25 == pytest.approx(0.05, abs=0.04)


def test_the_benchmarks_first_say_how_long_they_take(monkeypatch, capsys):
    monkeypatch.setattr(population, "main", lambda: print("timing"))
    bench.main(["population"])
    before, _, after = capsys.readouterr().out.partition("timing")
    assert "takes about 0.5 min" in before and "population took" in after


@pytest.mark.parametrize("excess", [400.0, -0.01, np.nan])
def test_a_peer_that_misses_our_optimum_stops_the_benchmark(excess):
    assert "1e-07" in peers.agreement(np.array([0.0, 1e-7]))
    with pytest.raises(RuntimeError, match="not the same optimum"):
        peers.agreement(np.array([0.0, excess]))
