import io

import numpy as np
import pandas as pd
import pytest

import mse
from mse.cli.main import main
from mse.simulation.history import simulate_history
from mse.simulation.simtest import medians
from scripts.validation import bottomfish

QUANTITIES = ["ssb_ssbmsy", "f_fmsy", "ssb", "recruits", "f"]


@pytest.fixture(scope="module")
def scenario():
    return mse.load(bottomfish.SCENARIO)


def test_the_two_medians_follow_their_definitions():
    errors = np.array([[0.1, -0.5, np.nan], [-0.2, 0.9, np.nan], [0.3, 0.7, np.nan]])
    assert medians(errors, "by_year") == pytest.approx(((0.2 + 0.7) / 2, (0.1 + 0.7) / 2))
    assert medians(errors, "pooled") == pytest.approx((0.4, 0.2))
    assert np.isnan(medians(errors[:0], "by_year")).all()


def test_the_command_prints_each_case_and_quantity(capsys):
    with pytest.raises(SystemExit) as stop:
        main(["simtest", str(bottomfish.SCENARIO), "--replicates", "2", "--format", "csv", "--jobs", "1"])
    printed, notes = capsys.readouterr()
    table = pd.read_csv(io.StringIO(printed))
    assert stop.value.code == 0
    assert list(table.columns) == ["om", "quantity", "mare", "mre"]
    assert table[["om", "quantity"]].to_numpy().tolist() == [[om, q] for om in bottomfish.PUBLISHED for q in QUANTITIES]
    assert notes.count("2/2") == 6
    # With a quarter of the catch unreported on average, the stock looks a quarter smaller.
    assert table.set_index(["om", "quantity"]).loc[("case6", "ssb"), "mre"] == pytest.approx(-25, abs=6)


def test_nearly_exact_data_give_nearly_no_error(scenario):
    exact = {
        "fleets.fishery": {"catch": {"cv": 1e-4}, "ages": {"sample_size": 1e6}},
        "surveys.survey": {"index": {"cv": 1e-4}, "ages": {"sample_size": 1e6}},
        "estimators.true_forms.assume": False,
    }
    errors = mse.simtest(scenario, replicates=2, oms=["case2"], jobs=1, set=exact).set_index("quantity")
    assert (errors.loc[["f_fmsy", "ssb", "recruits", "f"], "mare"] < 0.2).all()


def test_errors_and_coverage_equal_those_of_mse_fit_on_the_same_data(scenarios):
    changes = {"estimators.production.method": "production", "simtest.estimator": "production", "procedures": False}
    scenario = mse.load(scenarios / "bottomfish" / "mse.toml", changes | {"simtest.years": [11, 30]})
    history = simulate_history(scenario, "base", np.arange(1))
    real = {
        "assessment.method": "production",
        "fleets.fishery.catch.observed": history.data.catch["fishery"][0].tolist(),
        "surveys.survey.index.observed": history.data.index["survey"][0].tolist(),
    }
    fit = mse.fit(scenario, set=real).sel(year=slice(11, 30))
    ratio = fit.ssb / history.outputs["history_biomass"][0, 10:, 0]
    errors = mse.simtest(scenario, replicates=1).set_index("quantity")
    assert errors.loc["ssb", "mre"] == pytest.approx(100 * float((ratio - 1).mean()))
    assert errors.loc["ssb", "coverage"] == pytest.approx(
        100 * np.mean(abs(np.log(ratio)) < 1.96 * fit.ssb_se / fit.ssb)
    )
    assert np.isnan(errors.loc["recruits", "mare"])


def test_failed_fits_are_counted_and_said(scenario):
    with pytest.warns(UserWarning, match="case1: 2 of 2 replicates failed"):
        errors = mse.simtest(scenario, replicates=2, oms=["case1"], set={"estimators.true_forms.max_iterations": 1})
    assert errors[["converged", "replicates"]].drop_duplicates().to_numpy().tolist() == [[0, 2]]
    assert errors["mare"].isna().all()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"oms": ["case7"]}, "unknown operating model 'case7'"),
        ({"jobs": 0}, "expected 1 or more"),
        ({"set": {"simtest.estimator": "perfect"}}, "unknown fitted estimator"),
        ({"set": {"simtest.estimator": False}}, "one of: catch_at_age, true_forms"),
        ({"set": {"simtest.years": [20, 40]}}, "years from 1 to 30"),
        ({"set": {"simtest.year": 3}}, "did you mean 'years'"),
    ],
)
def test_bad_requests_are_refused(scenario, arguments, words):
    with pytest.raises(mse.InputError, match=words):
        mse.simtest(scenario, **arguments)


@pytest.mark.validate
def test_workers_change_nothing(scenario):
    serial, parallel = (mse.simtest(scenario, replicates=30, oms=["case1", "case5"], jobs=jobs) for jobs in (1, 2))
    pd.testing.assert_frame_equal(serial, parallel, check_exact=True)


@pytest.mark.validate
def test_the_published_cases_meet_their_targets(scenario):
    errors = mse.simtest(scenario).set_index(["om", "quantity"]).sort_index()
    assert (errors["replicates"] >= 200).all()
    for case in bottomfish.PUBLISHED.keys() - {bottomfish.INFERRED}:
        assert bottomfish.meets_targets(case, errors.loc[case]), errors.loc[case]
    assert errors.loc[("case1", "ssb"), ["coverage", "last_coverage"]].min() >= 90
