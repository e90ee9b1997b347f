"""Fits as users meet them: defaults, gaps, bounds, the loop, draws and impossible models."""

import gc
import weakref

import numpy as np
import pytest

from mse.base.errors import InputError
from mse.estimation.interface import FitStatus
from mse.observation.data import Data
from tests.estimation.catch_at_age import stocks
from tests.estimation.catch_at_age.stocks import estimator, fleet, survey

LONGER = {"population": {"years": [1, 20]}}


@pytest.fixture(scope="module")
def block():
    return stocks.simulated(LONGER, replicates=6)[1]


@pytest.fixture
def data(block):
    return stocks.copy_of(block.data.select(slice(1)))


def method(*changes):
    return stocks.method_of(stocks.scenario(LONGER, *changes))


def by_name(fit):
    return dict(zip(fit.names, fit.estimates, strict=True))


@pytest.mark.parametrize("f", ["estimated", "solved"])
@pytest.mark.parametrize("r0", [False, 1e-3, 1e12])
def test_the_start_of_r0_and_selectivity_does_not_matter(data, r0, f):
    poor = {"recruitment.r0": r0, "fleets.trawl.selectivity.at50": 5.0}
    changes = {"recruitment": {"r0": poor["recruitment.r0"]}, **fleet(selectivity={"at50": 5.0, "slope": 0.5})}
    found = method(estimator(f=f, assume=changes)).fit(data)
    assert found.status == FitStatus.CONVERGED
    assert found.objective == pytest.approx(method(estimator(f=f)).fit(data).objective, abs=1e-6)


def test_solved_f_is_the_limit_of_precise_catch(data):
    solved, precise = method(estimator(f="solved")).fit(data), method(fleet(catch={"cv": 2e-4})).fit(data)
    np.testing.assert_allclose(solved.series["catch"][:, 0], data.catch["trawl"][0], rtol=1e-12)
    for name in ("ssb", "ssb_se", "f"):
        np.testing.assert_allclose(solved.series[name], precise.series[name], rtol=3e-3)


@pytest.mark.parametrize("f", ["estimated", "solved"])
def test_zero_catch_is_a_closure_and_missing_catch_is_not(data, f):
    data.catch["trawl"][0, [8, 9, 14, 19]] = 0, np.nan, np.nan, np.nan
    data.ages["trawl"][0, [8, 9, 19]] = np.nan
    fit = method(estimator(f=f)).fit(data)
    assert fit.status == FitStatus.CONVERGED
    assert fit.series["f"][8] == fit.series["f"][9] == 0
    assert "fleets.trawl.f[9]" not in fit.names
    np.testing.assert_allclose(fit.series["f"][[14, 19]], fit.series["f"][[13, 18]], rtol=0.3)
    assert np.isfinite(fit.series["ssb_se"]).all()


def test_a_zero_index_is_left_out_with_a_warning(data):
    data.index["cruise"][0, 5] = np.nan
    without = method().fit(data)
    data.index["cruise"][0, 5] = 0
    with pytest.warns(UserWarning, match="zeros of 6 are left out"):
        assert method().fit(data).objective == without.objective
    assert np.isnan(without.residuals.index["cruise"][0, 5]) and without.predicted.index["cruise"][0, 5] > 0


def test_a_missing_cell_is_not_a_zero(data):
    data.ages["trawl"][0, 3, 0, 2] = np.nan
    missing = method().fit(data)
    assert np.nansum(missing.predicted.ages["trawl"][0, 3]) == pytest.approx(1)
    assert np.isnan(missing.predicted.ages["trawl"][0, 3, 0, 2])
    data.ages["trawl"][0, 3, 0, 2] = 0
    assert method().fit(data).residuals.ages["trawl"][0, 3, 0, 2] < -3


def test_a_series_of_no_weight_is_predicted_and_its_selectivity_is_held(data):
    fit = method(survey(ages={"weight": 0})).fit(data)
    assert fit.nll["surveys.cruise.ages"] == 0 and np.isfinite(fit.predicted.ages["cruise"]).all()
    assert not any(name.startswith("surveys") for name in fit.names)


def test_parameters_on_a_bound_or_unidentified_are_named(data):
    bounded = {"fleets.trawl.selectivity.at50": {"start": 1.5, "bounds": [1, 2]}}
    fit = method(estimator(parameters=bounded)).fit(data)
    assert fit.status == FitStatus.CONVERGED and fit.on_bound == (*bounded,) and not fit.unidentified
    assert not fit.covariance[fit.names.index(*bounded)].any()
    # Only the sum of the variances that these two give can be known.
    twice = stocks.named("surveys.cruise.index.added_sd", "surveys.cruise.index.added_variance")
    fit = method(survey(index={"cv": 0.01, "added_sd": 0.05, "added_variance": 0.005}), twice).fit(data)
    assert fit.unidentified and all("added" in name for name in fit.unidentified)


def test_any_parameter_can_be_fixed_for_one_fit(data):
    fitted = method()
    best = fitted.fit(data)
    assert fitted.fit(data, fixed={"recruitment.r0": 1.2 * by_name(best)["recruitment.r0"]}).objective > best.objective
    for m in (0.25, 0.35):
        held = fitted.fit(data, start=by_name(best), fixed={"population.natural_mortality": m})
        assert held.objective == pytest.approx(method({"population": {"natural_mortality": m}}).fit(data).objective)
        assert held.estimate.values["population.natural_mortality"] == pytest.approx(m)
    assert fitted.fit(data).objective == best.objective


def test_a_failed_fit_keeps_its_diagnostics(data):
    fit = method(estimator(max_iterations=1)).fit(data)
    assert fit.status == FitStatus.NOT_CONVERGED and fit.max_gradient > 1e-3
    assert np.isfinite(fit.series["ssb"]).all() and np.isfinite(fit.residuals.index["cruise"]).all()


def lagged(data, year):
    seen = stocks.copy_of(data.until(year))
    seen.catch["trawl"][:, -1] = seen.ages["trawl"][:, -1] = seen.ages["cruise"][:, -2:] = np.nan
    return seen


@pytest.mark.parametrize("f", ["estimated", "solved"])
def test_refits_of_growing_data_equal_cold_fits_whatever_the_block(block, f):
    together, alone = method(estimator(f=f)), method(estimator(f=f))
    for year in (12, 13, 17, 20):
        data = lagged(block.data, year)
        found, single = together.estimate(data), alone.estimate(data.select(slice(4, 5)))
        assert (found.status == FitStatus.CONVERGED).all() and found.numbers.shape == (6, 1, 1, 1, 6)
        np.testing.assert_array_equal(found.ssb[4], single.ssb[0])
        cold = method(estimator(f=f)).fit(data.select(slice(4, 5))).estimate
        np.testing.assert_allclose(found.ssb[4], cold.ssb[0], rtol=1e-3)
        np.testing.assert_allclose(found.numbers[4, 0], cold.numbers[0, -1], rtol=1e-3)
        for key, value in cold.values.items():
            np.testing.assert_allclose(found.values[key][4], value[0], rtol=1e-3)


def test_a_replicate_without_data_does_not_stop_the_others(block):
    data = stocks.copy_of(block.data)
    data.index["cruise"][2] = data.ages["cruise"][2] = data.ages["trawl"][2] = np.nan
    assert method().estimate(data).status.tolist() == [0, 0, FitStatus.TOO_LITTLE_DATA, 0, 0, 0]


def test_each_replicate_may_have_its_own_biology(block):
    from dataclasses import replace

    fitted, m = method(), np.array([0.25, 0.35])
    system = replace(fitted.system, model=fitted.system.model.with_values({"population.natural_mortality": m}))
    found = type(fitted)(system, fitted.settings).estimate(block.data.select(slice(2)))
    expected = method({"population": {"natural_mortality": 0.35}}).estimate(block.data.select(slice(1, 2)))
    np.testing.assert_allclose(found.ssb[1], expected.ssb[0], rtol=1e-4)


def test_draws_spread_as_the_standard_errors_say(data):
    fitted = method()
    fit = fitted.fit(data)
    normals = np.random.default_rng(3).standard_normal((1000, fitted.draw_size(fit.state)))
    normals[0] = 0
    drawn = method().draw(data, fit.state, normals)
    np.testing.assert_array_equal(drawn.numbers[0], fit.estimate.numbers[0])
    np.testing.assert_allclose(
        np.log(drawn.ssb[..., 0]).std(axis=0), fit.series["ssb_se"] / fit.series["ssb"], rtol=0.1
    )


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ([survey(index={"weight": 0}, ages=False), fleet(ages=False)], "no data to fit"),
        ([estimator(parameters={"recruitment.steepness": {"bounds": [0.8, 1]}})], "within its bounds"),
        ([estimator(parameters={"recruitment.steepness": {"bounds": [0, 1]}})], "from 0.2 to 1"),
        ([estimator(parameters={"recruitment.stepness": {}})], "did you mean 'recruitment.steepness'"),
        ([estimator(parameters={"population.weight.a": {}})], "unknown parameter"),
        ([estimator(parameters={"population.*": {"start": 0.2}})], "not estimated"),
        (
            [
                estimator(
                    parameters={"recruitment.steepness": {"prior": {"distribution": "beta", "mean": 0.7, "sd": 1}}}
                )
            ],
            "sd",
        ),
        ([estimator(last_free_age=3)], 'start = "free"'),
        ([estimator(start="free", last_free_age=9)], "an age from 1 to 6"),
        (
            [estimator(bias_ramp={"years": [1, 2, 3, 4]}), {"recruitment": {"bias_correction": "none"}}],
            "bias_correction",
        ),
        ([fleet(ages={"likelihood": "continuation_logit", "sd": 0.3})], "cannot fit"),
        ([fleet(catch={"bound_factors": [1.0, 1.2]})], "bounds on catch"),
        ([fleet(discards={"cv": 0.2})], "discards nothing"),
        ([{"population": {"survival_sd": 0.1}}], "state_space"),
        ([survey(index={"cv": 0.0})], "no error"),
    ],
)
def test_impossible_models_are_refused(changes, words):
    with pytest.raises(InputError, match=words):
        method(*changes)


def test_impossible_data_are_refused(data):
    with pytest.raises(InputError, match="unknown source of ages 'trawll'"):
        method().fit(Data(data.years, catch=data.catch, ages={"trawll": data.ages["trawl"]}))
    with pytest.raises(InputError, match="no data to fit"):
        method().fit(Data(data.years, catch=data.catch))
    with pytest.raises(InputError, match="found no catch"):
        method().fit(Data(data.years, index=data.index))
    with pytest.raises(InputError, match="unknown parameter 'r0'"):
        method().fit(data, start={"r0": 1.0})
    data.index["cruise"][0, 2] = -1
    with pytest.raises(InputError, match="negative or infinite value in 3"):
        method().fit(data)


def test_the_work_arrays_of_a_block_are_freed_with_its_estimator():
    method, history = stocks.simulated(LONGER)
    method.estimate(history.data)  # compiling keeps frames alive
    gc.disable()
    try:
        method, _ = stocks.simulated(LONGER)
        method.estimate(history.data)
        information = weakref.ref(method._fitter().objective.information)
        del method
        assert information() is None
    finally:
        gc.enable()
