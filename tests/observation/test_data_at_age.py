"""Catch and indices at age, against their expected values in plain NumPy and the laws of their errors."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mse
from tests.support import CALM, SMALL, constant_catch, outcome

KEEP = {"run.keep": ["data", "at_age"]}
MANY = KEEP | CALM | {"run.replicates": 1500}
WEIGHT, MATURITY = (np.array(SMALL["population"][name]) for name in ("weight", "maturity"))
SELECTIVITY = np.array(SMALL["fleets"]["trawl"]["selectivity"])
Z = 0.3 + 0.2 * SELECTIVITY


def past(*changes):
    found = outcome(constant_catch(100), KEEP, *changes)
    return found, found["history_numbers"][:, :, 0, 0]


def test_catch_at_age_is_what_was_landed_over_its_scale_with_a_plus_group():
    series = {"sd": 1e-12, "plus_group": 6, "scale": {"by": "year", "2001": 1, "2011": 2}}
    found, numbers = past({"fleets.trawl.catch_at_age": series})
    landed = numbers * 0.2 * SELECTIVITY / Z * (1 - np.exp(-Z)) / np.repeat([1, 2], 10)[:, None]
    seen = found["history_observed_catch_at_age"][:, :, 0]
    assert_allclose(seen[..., :5], landed[..., :5])
    assert_allclose(seen[..., 5], landed[..., 5:].sum(axis=-1))
    assert np.isnan(seen[..., 6:]).all()


def test_a_surveys_plus_group_is_summed_before_its_power():
    power = [1, 1, 0.8, 1.2, 1, 1, 1, 1]
    index = {"cv": 1e-12, "by_age": True, "plus_group": 4}
    found, numbers = past({"surveys.acoustic": {"measures": "numbers", "time": 0.5, "power": power, "index": index}})
    alive = numbers * np.exp(-Z / 2)
    pooled = np.concatenate([alive[..., :3], alive[..., 3:].sum(axis=-1, keepdims=True)], axis=-1)
    assert_allclose(found["history_observed_index_at_age"][:, :, 0, :4], pooled ** power[:4])


def test_indices_of_ssb_at_spawning_and_of_exploitable_biomass():
    timing = {"population": {"m_before_spawning": 0.6, "f_before_spawning": np.linspace(0.1, 0.8, 8).tolist()}}
    eggs = {"measures": "ssb", "at_spawning": True, "index": {"cv": 1e-12}}
    found, numbers = past(
        timing, {"surveys.acoustic": {"selectivity_of": "trawl", "index": {"cv": 1e-12}}, "surveys.eggs": eggs}
    )
    assert_allclose(found["history_observed_index"][..., 0], numbers @ (WEIGHT * SELECTIVITY / SELECTIVITY.sum()))
    assert_allclose(found["history_observed_index"][..., 1], found["history_ssb"][..., 0])


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({}, [0, 0, 0]),
        ({"correlation": "equal", "rho": 0.4}, [0.4, 0.4, 0.4]),
        ({"correlation": "autoregressive", "rho": [0.8, 0.5, *[0.9] * 6]}, [0.8, 0.4, 0.36]),
    ],
)
def test_errors_are_correlated_over_ages(keys, expected):
    found, _ = past(MANY, {"fleets.trawl.catch_at_age": {"sd": 0.3, **keys}})
    errors = np.log(found["observed_catch_at_age"][:, :, 0] / found["catch_at_age"][:, :, 0, 0]).reshape(-1, 8)
    assert_allclose(errors.std(axis=0), 0.3, rtol=0.03)
    assert_allclose(np.corrcoef(errors.T)[0, 1:4], expected, atol=0.04)


def test_variance_follows_a_power_of_the_expected_value():
    found, _ = past(MANY, {"fleets.trawl.catch_at_age": {"cv": 1, "variance_power": 1.3}})
    true, seen = found["catch_at_age"][0, :, 0, 0], found["observed_catch_at_age"][:, :, 0]
    assert_allclose(np.log(seen).std(axis=0), np.sqrt(np.log(1 + true**-0.7)), rtol=0.07)


def test_the_catch_of_a_last_year_that_was_yet_to_be_reported_is_simulated():
    real = [*[300.0] * 8, np.nan, *[300.0] * 10, np.nan]
    with pytest.warns(UserWarning):
        found, _ = past({"fleets.trawl.catch": {"observed": real, "cv": 1e-12}})
    assert np.isnan(found["history_observed_catch"][:, 8]).all()
    assert_allclose(found["history_observed_catch"][:, -1], found["history_catch"][:, -1])


@pytest.mark.parametrize("method", ["catch_at_age", "production"])
def test_other_estimators_refuse_what_they_cannot_fit_unless_it_has_no_weight(method):
    procedure = {"estimator": "e", "rule": "constant_f"}
    changes = {"estimators.e.method": method, "fleets.trawl.ages.sample_size": 100}
    with pytest.raises(mse.InputError, match=r"acoustic\.index: found a variance_power, which .* cannot fit"):
        outcome(procedure, changes, {"surveys.acoustic.index.variance_power": 1.5})
    ignored = outcome(procedure, changes, {"fleets.trawl.catch_at_age": {"sd": 0.2, "weight": 0}})
    assert_allclose(ignored["tac"], outcome(procedure, changes)["tac"])
