"""The operating model against its own reference points, its real data and its seed."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mse
from mse.simulation.loop import simulate_future
from mse.simulation.scenario_summary import summary
from tests.faults.test_advice import INPUTS, MATURITY, WEIGHT, M, run
from tests.support import CALM, constant_catch, history, outcome, scenario


def test_a_shared_history_is_part_of_the_scenario_whatever_the_seed():
    shared = {"fleets.trawl": {"history_f_sd": 0.3, "history_f_shared": True}}
    one, other = (history(scenario(shared, {"run.seed": seed})).outputs["history_f"] for seed in (1, 2))
    assert_array_equal(one, other)
    assert np.ptp(one, axis=0).max() == 0 < np.ptp(one)


def test_the_demos_replicates_are_independent(scenarios):
    f = history(mse.load(scenarios / "bottomfish" / "mse.toml"), range(50)).outputs["history_f"]
    assert np.log(f).std(axis=0).mean() == pytest.approx(0.2, rel=0.1)


def unfished_ssb(survival):
    numbers = survival ** np.arange(6)
    numbers[-1] /= 1 - survival
    return 1000 * numbers @ (WEIGHT * MATURITY)


@pytest.mark.parametrize(("correction", "gain"), [("mean", 1), ("median", np.exp(0.4**2 / 2))])
def test_process_error_can_keep_the_unfished_stock_at_ssb0(correction, gain):
    changes = {"population.survival_bias_correction": correction, "run.future_years": 60}
    changes["recruitment"] = {"curve": "mean", "steepness": False}
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        found = run("process_error_mean", "none", changes)
    assert_allclose(found["ssb0"], unfished_ssb(np.exp(-M) * gain))
    assert found["ssb"][:, -20:].mean() / found["ssb0"].mean() == pytest.approx(1, abs=0.04)


def test_under_the_old_convention_check_and_run_say_how_far_apart_they_are():
    said = r"survival_bias_correction: .* settles at about (1\.9|2\.0)\d times ssb0"
    with pytest.warns(UserWarning, match=said):
        found = run("process_error_mean", "none")
    assert found["ssb"][:, -10:].mean() / found["ssb0"].mean() == pytest.approx(1.9, abs=0.1)
    with pytest.warns(UserWarning, match=said):
        list(summary(mse.load(INPUTS / "process_error_mean" / "mse.toml")))


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"future.survival_sd": 0.3}, r"survival_bias_correction: .* about 1\.[34]"),
        ({"population.survival_sd": 0.8}, "grows without limit"),
        ({"recruitment": {"sigma": 0.8, "bias_correction": "none"}}, r"recruitment\.bias_correction: .* about 1\.4"),
    ],
)
def test_any_noise_that_lifts_the_mean_is_warned_of(changes, said):
    with pytest.warns(UserWarning, match=said):
        outcome({"rule": "no_fishing"}, changes)


def test_equilibria_cannot_use_a_mean_that_grows_without_limit():
    with pytest.raises(mse.InputError, match=r"survival_bias_correction: .*plus group"):
        scenario({"population": {"survival_sd": 0.8, "survival_bias_correction": "median"}})


def test_catchability_follows_the_real_index():
    exact = {"surveys.s.index.cv": 1e-9, "run.keep": ["data"]}
    found = run("real_index_scale", "ratio", exact)
    assert_allclose(found["observed_index"] / found["biomass"], 0.002, rtol=1e-3)
    doubled = run("real_index_scale", "ratio", exact | {"future.factors.catchability.s": 2})
    assert_allclose(doubled["observed_index"] / doubled["biomass"], 0.004, rtol=1e-3)
    fitted = run("real_index_scale", "ices")
    assert_allclose(fitted["ssb_estimate"], fitted["ssb"], rtol=0.2)


def test_it_does_so_for_each_age_and_replicate(tmp_path):
    real = np.outer(np.linspace(2, 1, 20), np.arange(8, 0, -1))
    rows = [",".join(map(str, [year, *row])) for year, row in zip(range(2001, 2021), real, strict=True)]
    (tmp_path / "index.csv").write_text("\n".join(["year,1,2,3,4,5,6,7,8", *rows]))
    survey = {"measures": "numbers", "index": {"by_age": True, "observed": "index.csv", "cv": 1e-9}}
    changes = {"surveys.acoustic": survey, "run.keep": ["data", "at_age"]}
    found = outcome(constant_catch(100), changes, folder=tmp_path)
    q = np.exp(np.log(real / found["history_numbers"][:, :, 0, 0]).mean(axis=1, keepdims=True))
    assert_allclose(found["observed_index_at_age"][:, :, 0], q * found["numbers"][:, :, 0, 0], rtol=1e-6)


def test_a_given_catchability_stands_and_a_series_far_from_history_is_warned_of():
    with pytest.warns(UserWarning, match=r"surveys\.s\.index\.observed: in 2001-2020 it is 0\.002 times"):
        found = run("real_index_scale", "ratio", {"surveys.s.catchability": 1, "run.keep": ["data"]})
    assert found["observed_index"][0, 0, 0] > 1000
    rising = {"surveys.acoustic.index.observed": np.linspace(1, 9, 20).tolist()}
    with pytest.warns(UserWarning, match=r"index\.observed: in 2018-2020 it is [23]\.\d+ times"):
        outcome(constant_catch(100), rising, CALM)


@pytest.mark.parametrize(("changes", "size"), [({}, 21), ({"fleets.trawl.ages.sample_size": 100}, 100)])
def test_samples_are_simulated_at_the_size_that_the_fit_gave_them(changes, size):
    found = run("composition_weight", "p", changes)
    seen, true = found["observed_ages"][:, :, 0, 0], found["catch_at_age"][:, :, 0, 0]
    seen, true = (counts / counts.sum(axis=-1, keepdims=True) for counts in (seen, true))
    assert (true * (1 - true)).sum() / ((seen - true) ** 2).sum() == pytest.approx(size, rel=0.1)


def test_so_is_an_index_unless_the_fit_estimated_its_error(tmp_path):
    def log_sd(*lines):
        for file in (INPUTS / "composition_weight").iterdir():
            (tmp_path / file.name).write_text(file.read_text().replace("cv = 0.15", "sd = 0.05, weight = 0.25"))
        with (tmp_path / "assessment.toml").open("a") as assessment:
            assessment.writelines(lines)
        past = history(mse.load(tmp_path / "mse.toml"))
        found = simulate_future(past, "p").outputs
        added = past.system.model.values.get("surveys.s.index.added_sd", np.zeros(1)).flat[0]
        return np.log(found["observed_index"] / found["biomass"]).std(), added

    assert log_sd()[0] == pytest.approx(0.1, rel=0.1)
    simulated, added = log_sd('assessment.parameters."surveys.s.index.added_sd" = { start = 0.05 }\n')
    assert simulated == pytest.approx(0.05 + added, rel=0.1)


def test_without_a_fit_a_weight_is_only_warned_of():
    real = mse.load(INPUTS / "composition_weight" / "assessment.toml", set={"procedures.p": constant_catch(300)})
    with pytest.warns(UserWarning) as said:
        history(real)
    assert any("ages.weight: samples are simulated at 10 times the size" in str(one.message) for one in said)
