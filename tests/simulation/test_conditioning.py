"""Operating models that are taken from an assessment."""

import shutil

import numpy as np
import pytest

import mse
from mse.simulation.loop import simulate_future
from mse.simulation.mismatches import mismatches
from scripts.validation import experiments, projection
from tests.support import history, scenario

CASES = {"mackerel": None, "menhaden": "BCII"}
NO_ERROR = {"sd": 0, "added_variance": 0}
pytestmark = pytest.mark.filterwarnings("ignore:fleets")  # the published tables have their slips


@pytest.fixture(scope="module", params=CASES)
def case(request, scenarios, tmp_path_factory):
    """A folder with the assessment and its stored fit; and that fit."""
    folder = shutil.copytree(scenarios / request.param, tmp_path_factory.mktemp("case") / "files")
    quick = {"assessment.restarts": [], "assessment.jitters": 0}
    with mse.fit(folder / "assessment.toml", folder / "fit.nc", variant=CASES[request.param], set=quick) as fit:
        return folder, fit.load()


def conditioned(folder, changes=None, **conditioning):
    (folder / "om.toml").write_text("format = 1\nconditioned_on = 'fit.nc'\nprocedures.rest.rule = 'no_fishing'")
    given = {f"conditioned_on.{key}": value for key, value in conditioning.items()}
    given |= {"run.future_years": 5, **(changes or {})}
    return mse.load(folder / "om.toml", set=given)


def test_without_uncertainty_history_is_the_fit(case):
    folder, fit = case
    found = history(conditioned(folder, {"run.keep": ["at_age"]}, uncertainty=False), [0, 1]).outputs
    np.testing.assert_allclose(found["history_ssb"][1, :, 0], fit["ssb"], rtol=1e-8)
    np.testing.assert_allclose(found["history_catch"][1], fit["catch"], rtol=1e-8)
    np.testing.assert_allclose(found["history_numbers"][1], fit["numbers"], rtol=1e-8)
    for name in ("f_spr", "ssb_spr", "ssb0"):
        np.testing.assert_allclose(found[name][1], fit[name], rtol=1e-8)


def test_an_assessment_file_gives_the_same_as_its_stored_fit(case):
    folder, fit = case
    source = {"file": "assessment.toml"} | ({"variant": fit.attrs["variant"]} if fit.attrs["variant"] else {})
    stored, fresh = (history(conditioned(folder, **how), [3]).outputs["history_ssb"] for how in ({}, source))
    np.testing.assert_allclose(fresh, stored, rtol=1e-3)


def test_with_uncertainty_terminal_ssb_has_the_fits_standard_error(case):
    folder, fit = case
    ssb = history(conditioned(folder), range(1000)).outputs["history_ssb"][:, -1, 0]
    assert np.log(ssb).std() == pytest.approx(float(fit["ssb_se"][-1] / fit["ssb"][-1]), rel=0.1)


def test_procedures_see_the_real_data_and_then_data_with_the_fitted_errors(case):
    folder, fit = case
    past = history(conditioned(folder, {"run.keep": ["data"]}, uncertainty=False), range(300))
    np.testing.assert_array_equal(past.outputs["history_observed_index"][7], fit["observed_index"])
    first_year = np.log(simulate_future(past, "rest").outputs["observed_index"][:, 0, 0])
    exact = conditioned(
        folder, {"run.keep": ["data"], "surveys": {str(fit.survey[0].item()): {"index": NO_ERROR}}}, uncertainty=False
    )
    errors = first_year - np.log(simulate_future(history(exact, range(300)), "rest").outputs["observed_index"][:, 0, 0])
    fitted_sd = fit["sd_index"][:, 0].dropna("year")[-1]
    assert errors.std() == pytest.approx(float(fitted_sd), rel=0.12)


def test_a_cube_needs_neither_the_fit_nor_its_tables(case, tmp_path):
    first = mse.run(conditioned(case[0]), tmp_path / "first.nc", replicates=2, progress=False)
    stored = mse.load(tmp_path / "first.nc")
    np.testing.assert_array_equal(mse.run(stored, progress=False)["ssb"], first["ssb"])


@pytest.mark.parametrize("change", [{"population.natural_mortality": 0.9}, {'fleets."*".retention': 0.5}])
def test_a_difference_that_would_change_the_fitted_history_is_refused(case, change):
    with pytest.raises(mse.InputError, match=r"would change the history that fit\.nc fitted"):
        conditioned(case[0], {"oms.other": {}, **{f"oms.other.{key}": value for key, value in change.items()}})


def test_a_conditioned_model_takes_what_its_assessment_assumed(case):
    assumed = "format = 1\nbase = 'assessment.toml'\nassessment.assume.population.natural_mortality = 0.77"
    (case[0] / "assumed.toml").write_text(assumed)
    model = conditioned(case[0], file="assumed.toml").om("base").system.model
    assert (model.evaluate(model.biology.natural_mortality) == 0.77).all()


def test_a_users_estimator_needs_no_base_model(case):
    changes = {
        "oms": {name: {"conditioned_on": "fit.nc"} for name in "ab"},
        "estimators.mine": {"method": "python", "function": lambda state: 1.0},
    }
    assert conditioned(case[0], {**changes, "conditioned_on": False}).estimator("b", "mine").settings.method == "python"


@pytest.mark.validate
def test_the_mackerel_projection_reproduces_table_1():
    probabilities, ratios = projection.largest_gaps(projection.projected())
    assert probabilities <= 0.05 and ratios <= 0.06


@pytest.mark.parametrize("name", experiments.SHIPPED[1:4])
def test_the_shipped_experiments_run(name, scenarios):
    cube = mse.run(scenarios / name, replicates=2, jobs=1, set={"run.future_years": 3}, progress=False)
    assert not cube["failed"].any() and np.isfinite(cube["ssb"]).all() and (cube["fit_status"] <= 0).all()
    assert np.isfinite(mse.decision_table(cube)["value"]).all()


def test_an_override_counts_even_if_it_repeats_the_fits_starting_value(tmp_path):
    fitted = {"assessment.method": "catch_at_age", "surveys.acoustic.catchability": 1.0}
    data = history(scenario({"surveys.acoustic.catchability": 3.0}), [0]).data
    fitted["fleets.trawl.catch.observed"] = data.catch["trawl"][0].tolist()
    fitted["surveys.acoustic.index.observed"] = data.index["acoustic"][0].tolist()
    mse.fit(scenario(fitted), tmp_path / "fit.nc").close()
    changes = {"oms.fitted": {}, 'oms.own.surveys."*".catchability': 1.0}
    loaded = conditioned(tmp_path, changes, uncertainty=False)
    models = [history(loaded, [0], om).system.model for om in ("fitted", "own")]
    estimated, own = (model.evaluate(model.surveys[0].catchability).item() for model in models)
    assert own == 1.0 and abs(estimated - 1) > 0.1
    assert loaded.fingerprint("fitted") != loaded.fingerprint("own")


def test_a_stored_fit_that_failed_is_refused(case, tmp_path):
    case[1].assign_attrs(status="not_converged").to_netcdf(tmp_path / "fit.nc")
    with pytest.raises(mse.InputError, match="expected a converged"):
        conditioned(tmp_path)


def test_a_fleet_may_gain_samples_of_any_kind_but_a_survey_keeps_its_model(case):
    loaded = conditioned(case[0])
    model = loaded.om("base").system.model
    key = f"fleets.{model.fleet_names[0]}.samples.observers.ages"
    series = conditioned(case[0], {key: {"fish": "all_catch", "time": 0.3, "sample_size": 50}}).om("base").system.series
    assert key in [one.key for one in series]
    with pytest.raises(mse.InputError, match="catch_rate_of: this would change the history"):
        conditioned(case[0], {f"surveys.{model.surveys[0].name}.index.catch_rate_of": model.fleet_names[0]})


def test_an_assessment_and_its_stored_fit_may_lie_in_another_folder(case):
    folder = case[0]
    text = (
        "format = 1\nbase = '{0}/assessment.toml'\nconditioned_on = '{0}/fit.nc'\nprocedures.rest.rule = 'no_fishing'"
    )
    (folder.parent / "above.toml").write_text(text.format(folder.name))
    assert mse.load(folder.parent / "above.toml").om("base").tree == conditioned(folder).om("base").tree


@pytest.mark.parametrize(("sigma", "is_warned"), [(1.5, True), (0.1, False)])
def test_draws_that_hold_far_more_fish_than_the_fit_are_warned_of(tmp_path, sigma, is_warned):
    """A noisy index leaves each cohort its prior, whose mean is exp(sigma^2 / 2) times its mode."""
    long_lived = {
        "population": {"ages": [1, 25], "natural_mortality": 0.05, "weight": 1, "maturity": 1},
        "fleets.trawl": {"selectivity": 1, "history_f": 0.02},
    }
    data = history(scenario(long_lived), [0]).data
    fitted = {
        "assessment": {"method": "catch_at_age", "parameters": {"recruitment.r0": {"estimate": False}}},
        "recruitment": {"sigma": sigma, "bias_correction": "none"},
        "fleets.trawl.catch.observed": data.catch["trawl"][0].tolist(),
        "surveys.acoustic.index": {"observed": data.index["acoustic"][0].tolist(), "sd": 2},
    }
    mse.fit(scenario(long_lived, fitted), tmp_path / "fit.nc").close()
    found = dict(mismatches(conditioned(tmp_path, {"oms.fitted": {}}), "fitted", []))
    assert ("conditioned_on.uncertainty" in found) == is_warned
