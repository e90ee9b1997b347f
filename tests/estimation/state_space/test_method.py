"""Gaps in the data, settings, refusals, and what conditioning and the loop rely on."""

from dataclasses import replace

import numpy as np
import pytest

from mse.base.errors import InputError
from mse.estimation.interface import FitStatus
from mse.estimation.state_space.method import StateSpace
from mse.population import schedule
from mse.population.step import fish
from tests import support
from tests.estimation.state_space.cases import AT_AGE, STOCK, by_name, case, edited

WALK = {"recruitment.curve": "mean", "recruitment.steepness": False, "estimators.it.recruitment": "random_walk"}
BOUNDS = {"fleets.trawl.catch.bound_factors": [0.8, 1.25]}
BLOCKS = {
    "by": "year",
    "2001": {"curve": "logistic", "at50": 2, "at95": 4},
    "2011": {"curve": "free", "first_age": 1, "values": [0.2, 0.6, 1], "fixed": 3},
}
GROWTH = {
    "population.growth": {"linf": 80, "k": 0.3},
    "population.length_cv": 0.1,
    "population.length_bins": {"first": 0, "last": 100, "width": 5},
    "population.weight": {"curve": "power", "of": "length", "a": 1e-5, "b": 3},
}
BY_LENGTH = {"fleets.trawl.selectivity": {"curve": "logistic", "of": "length", "at50": 35, "at95": 50}}
NO_SELECTIVITY = {"fleets.trawl.selectivity": False}


@pytest.fixture(scope="module")
def plain():
    method, data, _ = case()
    return method, data, method.fit(data)


@pytest.mark.parametrize(
    "changes",
    [
        [],
        [WALK, AT_AGE],
        [BOUNDS, {"population.ages": [0, 7], "population.maturity": 0.8}],
        [NO_SELECTIVITY, {"fleets.trawl.selectivity": BLOCKS, "fleets.trawl.retention": 0.7}],
        [{"fleets.trawl.discard_mortality": 0.4, "fleets.trawl.retention": [0.1, 0.5, 1, 1, 1, 1, 1, 1]}],
        [GROWTH, NO_SELECTIVITY, BY_LENGTH, {"estimators.it.parameters": {"*.selectivity": {"estimate": False}}}],
        [{"estimators.it.parameters": {"population.natural_mortality": {"bounds": [0.2, 0.4]}}}],
    ],
)
def test_the_operating_model_reproduces_the_fit_and_its_draws(changes):
    method, data, _ = case(*changes)
    fit = method.fit(data)
    assert fit.status == FitStatus.CONVERGED
    normals = np.random.default_rng(0).normal(size=(3, method.draw_size(fit.state))) * [[0], [1], [1]]
    drawn = method.draw(data, fit.state, normals)
    model = method.system.model.with_values(drawn.values)
    for t in range(len(data.years)):
        year = fish(
            model, drawn.numbers[:, t].copy(), schedule.life(model, t), schedule.fishing(model, t), drawn.f[:, t]
        )
        np.testing.assert_allclose(year.ssb, drawn.ssb[:, t], rtol=1e-10)
        np.testing.assert_allclose(year.spawners, drawn.spawners[:, t], rtol=1e-10)
        assert year.ssb[0, 0] == pytest.approx(fit.series["ssb"][t], rel=1e-10)
        assert year.catch[0, 0] == pytest.approx(fit.series["catch"][t, 0], rel=1e-10)
    for key, values in fit.estimate.values.items():
        np.testing.assert_allclose(drawn.values[key][:1], values)


def test_values_by_age_are_fields():
    groups = {"fleets.trawl.ages.sd": [[1, 7], [2]], "population.survival_sd": [[8]], "surveys.camera.index.sd": [[4]]}
    method, data, _ = case(AT_AGE, {"estimators.it.age_groups": groups})
    fit = method.fit(data)
    expected = {
        "fleets.trawl.ages.sd": [1, 2, 3, 3, 3, 3, 1, 1],
        "population.survival_sd": [2, 2, 2, 2, 2, 2, 2, 8],
        "surveys.camera.index.sd": [2, 2, 2, 4, 4, 4, 4, 4],
        "surveys.camera.catchability": [2, 2, 3, 4, 4, 4, 4, 4],
    }
    for key, labels in expected.items():
        values = np.reshape([by_name(fit)[f"{key}[{age}]"] for age in labels], (1, 1, 1, 1, 8))
        np.testing.assert_array_equal(fit.estimate.values[key], values)


def test_a_closure_has_no_fishing_and_a_missing_catch_has_some():
    rates = [0.35] * 20
    rates[9] = rates[19] = 0.0
    method, data, past = case({"fleets.trawl.history_f": rates})
    fit = method.fit(edited(data, "catch", "trawl", 5, np.nan))
    assert fit.status == FitStatus.CONVERGED
    assert not fit.series["f"][[9, 19]].any()
    assert not fit.series["catch"][[9, 19]].any()
    assert fit.series["catch"][5, 0] == pytest.approx(data.catch["trawl"][0, 5], rel=0.5)
    np.testing.assert_allclose(fit.series["ssb"], past.outputs["history_ssb"][0, :, 0], rtol=0.35)


def test_a_last_year_without_data_is_a_forecast_that_changes_nothing(plain):
    method, data, _ = plain
    blank = data
    for kind, source, _ in data.entries():
        blank = edited(blank, kind, source, -1, np.nan)
    longer, shorter = method.fit(blank), method.fit(data.until(2019))
    assert longer.objective == pytest.approx(shorter.objective, abs=1e-7)
    np.testing.assert_allclose(longer.series["ssb"][:-1], shorter.series["ssb"], rtol=1e-4)
    assert longer.series["f"][-1] == pytest.approx(longer.series["f"][-2])


def test_ages_that_start_late_leave_a_model_that_fits(plain):
    method, data, full = plain
    fit = method.fit(edited(data, "ages", "trawl", slice(10), np.nan))
    assert fit.status == FitStatus.CONVERGED
    assert "first_year" in fit.nll
    assert "first_year" not in full.nll
    assert fit.series["ssb"][-1] == pytest.approx(full.series["ssb"][-1], rel=0.3)


def test_a_zero_at_age_is_half_the_smallest_count_or_skipped(plain):
    method, data, _ = plain
    zero = edited(data, "ages", "trawl", (6, 0, 3), 0.0)
    half = edited(data, "ages", "trawl", (6, 0, 3), np.delete(data.ages["trawl"][0, 6, 0], 3).min() / 2)
    scaled = replace(zero, ages={"trawl": 1000 * zero.ages["trawl"]})
    assert [method.fit(one).objective for one in (zero, scaled)] == pytest.approx([method.fit(half).objective] * 2)
    missing = method.fit(edited(data, "ages", "trawl", (6, 0, 3), np.nan))
    assert case({"fleets.trawl.ages.skip_zeros": True})[0].fit(zero).objective == pytest.approx(missing.objective)
    assert np.isnan(missing.residuals.ages["trawl"][0, 6, 0]).tolist() == [age in (4, 8) for age in range(1, 9)]
    assert missing.predicted.ages["trawl"][0, 6, 0, 3] > 0.01


def test_a_zero_index_is_missing(plain):
    method, data, _ = plain
    zero, missing = (method.fit(edited(data, "index", "acoustic", 3, value)) for value in (0.0, np.nan))
    assert zero.objective == missing.objective


def test_a_series_of_weight_zero_is_predicted_but_not_fitted(plain):
    _, _, without = plain
    method, data, _ = case(AT_AGE, {"surveys.camera.index.weight": 0, "surveys.camera.catchability": 1e-3})
    fit = method.fit(replace(data, index_at_age={"camera": 50 * data.index_at_age["camera"]}))
    assert fit.names == without.names
    assert fit.objective == pytest.approx(without.objective)
    np.testing.assert_allclose(fit.residuals.index_at_age["camera"][0, :, 1:4].mean(axis=0), 0, atol=1e-6)


def test_holding_m_equals_writing_it_in_the_scenario(plain):
    method, data, _ = plain
    written = case({"population.natural_mortality": 0.15})[0].fit(data)
    for fixed in ({"population.natural_mortality": 0.15}, {"population.natural_mortality.times": 0.5}):
        fit = method.fit(data, fixed=fixed)
        assert fit.objective == pytest.approx(written.objective, abs=1e-7)
        drawn = method.draw(data, fit.state, np.zeros((1, method.draw_size(fit.state))))
        np.testing.assert_allclose(drawn.ssb[0, :, 0], written.series["ssb"], rtol=1e-4)
        assert {key: drawn.values[key].item() for key in fixed} == fixed


def test_bounds_phases_and_held_parameters(plain):
    method, data, free = plain
    settings = {"recruitment.sigma": {"bounds": [0.9, 2]}, "*.at50": {"phase": 2}, "*.slope": {"estimate": False}}
    fit = case({"estimators.it.parameters": settings})[0].fit(data)
    held = method.fit(data, fixed={"recruitment.sigma": 0.9, "fleets.trawl.selectivity.slope": 1.5})
    assert "recruitment.sigma" in fit.on_bound
    assert not fit.covariance[fit.names.index("recruitment.sigma")].any()
    assert fit.objective == pytest.approx(held.objective, abs=1e-6)
    assert fit.objective > free.objective + 1


def test_a_survey_without_data_is_unidentified():
    method, data, _ = case({"surveys.late.index": {"sd": 0.2, "first_year": 2023}})
    fit = method.fit(data)
    assert fit.status == FitStatus.CONVERGED
    assert {"surveys.late.catchability", "surveys.late.index.sd"} <= set(fit.unidentified)
    assert np.isfinite(fit.series["ssb_se"]).all()


def test_too_little_data_is_a_status(plain):
    method, data, _ = plain
    assert method.fit(data.until(2003)).status == FitStatus.TOO_LITTLE_DATA
    assert method.estimate(edited(data, "catch", "trawl", slice(None), 0.0)).status == FitStatus.TOO_LITTLE_DATA


def test_warm_refits_agree_with_cold_ones_and_ignore_the_block():
    method, data, _ = case(replicates=range(3))
    alone = StateSpace(method.system, method.settings)
    for year in (2017, 2018, 2020):
        block, single = method.estimate(data.until(year)), alone.estimate(data.until(year).select(slice(2, 3)))
    assert block.numbers.shape == (3, 1, 1, 1, 8)
    np.testing.assert_array_equal(block.ssb[2:], single.ssb)
    np.testing.assert_allclose(single.ssb[0, :, 0], method.fit(data.select(slice(2, 3))).series["ssb"], rtol=1e-3)


def test_each_replicate_may_assume_its_own_biology(plain):
    method, data, _ = plain
    model = method.system.model.with_values({"population.natural_mortality": np.array([0.3, 0.15])})
    found = StateSpace(replace(method.system, model=model), method.settings).estimate(data.select([0, 0]))
    for ssb, m in zip(found.ssb, (0.3, 0.15), strict=True):
        np.testing.assert_allclose(ssb[:, 0], method.fit(data, fixed={"population.natural_mortality": m}).series["ssb"])


@pytest.mark.parametrize("more", [{"fleets.trawl.ages.lag": 2}, BOUNDS, WALK])
def test_a_procedure_refits_it_in_the_loop(more):
    found = support.outcome({"estimator": "it", "rule": {"type": "constant_f", "f": 0.25}}, STOCK, more)
    assert (found["fit_status"] == FitStatus.CONVERGED).all()
    assert np.median(np.abs(found["ssb_estimate"] / found["ssb"] - 1)) < 0.3


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ([{"population.sexes": 2}], "population.sexes: found 2 sexes"),
        ([{"areas": {"a": {}, "b": {}}}], "areas: found 2 areas"),
        ([{"estimators.it.recruitment": "random_walk"}], "needs 'mean'"),
        ([{"fleets.trawl.ages.likelihood": "sqrt_normal"}], "ages.likelihood: found 'sqrt_normal'"),
        ([{"population.ageing_error": {"sd": 0.5}}], "found ageing error"),
        ([{"fleets.trawl.discards": {"cv": 0.2}}], "found data on discards"),
        ([GROWTH, {"fleets.trawl.lengths": {"sample_size": 50}}], "found data on lengths"),
        ([GROWTH, NO_SELECTIVITY, BY_LENGTH], "fleets.trawl.selectivity: found a curve of length"),
        ([{"fleets.trawl.catch.weight": 0}], "found no catch to fit"),
        ([{"estimators.it.age_groups": {"fleets.trawl.age.sd": [[1]]}}], "did you mean 'fleets.trawl.ages.sd'"),
        ([{"estimators.it.age_groups": {"fleets.trawl.ages.sd": [[1, 8]]}}], "found age 8"),
        ([{"estimators.it.age_groups": {"fleets.trawl.ages.sd": [[1], [1]]}}], "found age 1"),
        ([{"estimators.it.parameters": {"recruitment.sigmaa": {}}}], "did you mean 'recruitment.sigma'"),
        ([{"estimators.it.parameters": {"recruitment.sigma": {"start": 0}}}], "expected a value above 0"),
    ],
)
def test_what_it_cannot_represent_is_refused_by_name(changes, words):
    with pytest.raises(InputError, match=words):
        case(*changes)


@pytest.mark.parametrize("bounds", [[9, 8], [0, 8], [-1, 8], [np.nan, 8]])
def test_bad_bounds_in_the_data_name_their_year(bounds):
    method, data, _ = case(BOUNDS)
    with pytest.raises(InputError, match="in 2004"):
        method.fit(edited(data, "catch_bounds", "trawl", 3, bounds))


@pytest.mark.parametrize("fixed", [{"population.mortality": 0.2}, {"recruitment.sigma": 0}, {"population.weight": -1}])
def test_a_bad_fixed_value_is_an_input_error(plain, fixed):
    with pytest.raises(InputError, match=next(iter(fixed))):
        plain[0].fit(plain[1], fixed=fixed)


@pytest.mark.parametrize(("years", "counted"), [(99, slice(None)), (5, slice(-5, None)), ([2011, 2020], slice(10, 18))])
def test_a_random_walks_level_is_that_of_the_reference_points_years(years, counted):
    method, data, _ = case(WALK, {"reference_points.recruitment_years": years})
    found = method.estimate(data.until(2018))
    recruits = found.recruits[0, counted, 0]
    assert found.values["recruitment.r0"] == pytest.approx(recruits.mean())
    assert found.values["recruitment.sigma"] == pytest.approx(np.log(recruits).std(ddof=1))


def test_r0_needs_no_start(plain):
    method, data, fit = plain
    model = method.system.model.with_values({"recruitment.r0": np.array([np.nan])})
    unstarted = StateSpace(replace(method.system, model=model), method.settings)
    assert unstarted.fit(data).objective == pytest.approx(fit.objective)
