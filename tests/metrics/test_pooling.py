"""Relative changes, and metrics that pool operating models."""

import numpy as np
import pytest
from scipy import optimize, stats

import mse
from mse.metrics import precision
from mse.metrics.decision import MEAN, decide, stored_metrics
from mse.metrics.intervals import Sample
from mse.metrics.values import Column
from tests.metrics.cubes import cube, fished
from tests.support import perfect, scenario

POOLED = {"over_oms": "pooled"}


def entries(result, metrics, om=MEAN):
    found = decide(result, stored_metrics(result, {"metrics": metrics})).entries[om, "a"]
    return {name: found[Column(name)] for name in metrics}


def test_a_change_over_two_years_reaches_into_history():
    result = cube(replicates=1, years=4, catch=[12, 12, 6, 6], tac=[12, 12, 6, 6], history_catch=[1, 8, 10])
    metrics = {name: {"of": name, "change_over": 2} for name in ("catch", "tac")}
    found = entries(result, metrics, "base")
    assert found["catch"].value == pytest.approx((0.5 + 0.2 + 0.5 + 0.5) / 4) and found["tac"].value == 0.5


def test_a_pooled_risk3_takes_one_year_for_all_models():
    ssb = np.array([[[10, 30], [10, 30]], [[30, 10], [30, 30]]])[:, None]
    result = cube(years=2, oms=["x", "y"], weights=[1, 3], ssb=ssb)
    found = entries(result, {"risk3": {}, "pooled": {"base": "risk3", **POOLED}})
    assert found["risk3"].value == 0.25 * 1 + 0.75 * 0.5 and found["pooled"].value == 0.75 * 0.5


@pytest.mark.parametrize(("weights", "copies"), [([1, 1, 0], [0, 1]), ([1, 3, 2], [0, 1, 1, 1, 2, 2])])
def test_a_pooled_quantile_is_that_of_models_repeated_by_weight(weights, copies):
    result = fished(["a"], oms=["x", "y", "z"], replicates=200, weights=weights)
    found = entries(result, {"low_catch": POOLED})["low_catch"]
    expected = np.quantile(result.catch.values[copies], 0.1)
    assert found.value == pytest.approx(expected, rel=1e-12 if 0 in weights else 1e-3)


@pytest.mark.parametrize(("apart", "level"), [(1, 0.5), (3, 0.1), (3, 0.5), (12, 0.3)])
def test_the_error_and_interval_of_a_pooled_quantile_hold_over_seeds(apart, level):
    """Both models share their draws. With 200 seeds, a spread is known to 5%.

    The last quantile lies in the gap between them, where its error assumes a longer tail than the normal's.
    """
    weights, shifts = [0.3, 0.7], np.array([0, apart])
    true = optimize.brentq(lambda x: stats.norm.cdf(x - shifts) @ weights - level, -9, 9)
    found = []
    for seed in range(200):
        random = np.random.default_rng(seed)
        draws = 0.8 * random.normal(size=(100, 1)) + 0.6 * random.normal(size=(100, 3))
        summary = precision.pooled_quantile([Sample.of(draws + shift) for shift in shifts], weights, level)
        found.append((summary.value, summary.se, *summary.interval()))
    value, se, lower, upper = np.transpose(found)
    assert 0.85 < np.sqrt(np.mean(se**2)) / value.std() < (1.5 if apart == 12 else 1.15)
    assert np.mean((lower <= true) & (true <= upper)) > 0.92


def test_pooling_a_mean_is_warned_of():
    with pytest.warns(UserWarning, match="over_oms: no effect, since a mean"):
        entries(fished(["a"], oms=["x", "y"]), {"risk1": POOLED})


def test_fixed_years_are_named_where_they_decide_a_metric():
    procedure = perfect({"type": "constant_f", "f": 0.02}, fixed_catch={"2021": 600, "2022": 600})
    metrics = {"least": {"of": "ssb", "over_years": "lowest_year"}, "most": {"of": "catch", "over_years": "max"}}
    loaded = scenario({"procedures.it": procedure, "metrics": metrics})
    table = mse.decision_table(mse.run(loaded, None, jobs=1, progress=False))
    assert table.set_index("metric").decided_by_years[["least", "most"]].tolist() == ["2021-2023", "2021-2022"]
