"""Standard errors against closed forms, and against the spread over independent seeds."""

import numpy as np
import pytest
from scipy import stats

from mse.metrics import precision, verdicts
from mse.metrics.decision import MEAN, WORST, decide, stored_metrics
from mse.metrics.intervals import Sample
from mse.metrics.settings import Objective
from mse.metrics.values import Column
from tests.metrics.cubes import fished


def column(values):
    return Sample.of(np.array(values, dtype=float)[:, None])


def tiled(sample, times):
    return Sample.of(np.tile(sample.values, times))


def judge(summary, objective):
    return verdicts.judge(summary, objective, summary.replicates)


def test_a_mean_and_a_paired_difference_have_the_textbook_errors():
    a, b = np.random.default_rng(1).multivariate_normal([0, 1], [[1, 0.9], [0.9, 1]], 40).T
    assert precision.mean(column(a)).se == pytest.approx(stats.sem(a))
    paired = precision.difference(precision.mean(column(a)), precision.mean(column(b)))
    assert paired.value / paired.se == pytest.approx(stats.ttest_rel(a, b).statistic)


def test_years_of_one_replicate_are_not_independent():
    once = column(np.random.default_rng(2).normal(size=60))
    assert precision.mean(tiled(once, 10)).se == pytest.approx(precision.mean(once).se)
    assert precision.quantile(tiled(once, 10), 0.5).se > 0.8 * precision.quantile(once, 0.5).se


@pytest.mark.parametrize("level", [0.1, 0.5])
def test_a_quantile_has_its_asymptotic_error(level):
    n = 5000
    normal = np.random.default_rng(3).permutation(stats.norm.ppf((np.arange(n) + 0.5) / n))
    found = precision.quantile(column(normal), level)
    assert found.value == pytest.approx(np.quantile(normal, level))
    assert found.se == pytest.approx(np.sqrt(level * (1 - level) / n) / stats.norm.pdf(found.value), rel=0.1)


def test_one_replicate_has_a_value_and_no_error():
    for found in (precision.mean(column([3, np.nan])), precision.quantile(column([3]), 0.5)):
        assert found.value == 3 and np.isnan(found.se)


def test_standard_errors_agree_with_the_spread_over_seeds():
    """With 80 seeds a spread is known to 8%, so each ratio is held to three times that."""
    metrics = {name: {} for name in ("risk1", "risk2", "risk3", "mean_catch", "low_catch", "catch_variability")}
    metrics["median"] = {"of": "ssb", "years": "last", "over_replicates": "median"}
    metrics["catch_change"] = {}
    metrics |= {f"pooled {name}": {"base": name, "over_oms": "pooled"} for name in ("risk3", "median_ssb")}
    found = []
    for seed in range(80):
        result = fished(["a", "b"], oms=["x", "y"], replicates=100, years=6, seed=seed, ssb_limit=3800)
        result.attrs["scenario"] = '{"document": {"metrics": {"risk1": {}}}}'
        entries = decide(result, stored_metrics(result, {"metrics": metrics}), "a").entries
        cells = [entries[om, "b"][Column(name)] for om in ("x", MEAN, WORST) for name in metrics]
        found.append([pair for e in cells for pair in ((e.value, e.se), (e.difference, e.difference_se))])
    value, se = np.moveaxis(found, -1, 0)
    ratios = np.sqrt(np.mean(se**2, axis=0)) / value.std(axis=0, ddof=1)
    assert np.abs(np.log(ratios)).max() < 0.24, ratios.round(2)
    assert np.median(ratios) == pytest.approx(1, abs=0.1)


def risk(events, n):
    return precision.mean(Sample.of(1.0 * (np.arange(n) < events)[:, None], (0, 1), is_probability=True))


@pytest.mark.parametrize(
    ("events", "n", "call"),
    [(0, 10, "too close"), (0, 71, "too close"), (0, 72, "met"), (5, 100, "too close"), (20, 100, "missed"),
     (30, 1000, "met"), (45, 1000, "too close"), (70, 1000, "missed"), (1, 1, "too close")],
)  # fmt: skip
def test_calls_on_a_risk_are_those_of_the_exact_interval(events, n, call):
    assert judge(risk(events, n), Objective(at_most=0.05)).call == call
    assert judge(risk(n - events, n), Objective(at_least=0.95)).call == call
    low, high = stats.binomtest(events, n).proportion_ci(method="exact")
    assert risk(events, n).interval() == pytest.approx((low, high))
    assert n == 1 or call == ("met" if high < 0.05 else "missed" if low > 0.05 else "too close")


def test_replicates_needed_for_a_mean():
    values = column([9, 11] * 50)  # sd 1.005, so (1.96 x 1.005 / 0.1)^2 = 388, and a few more for the unseen
    call, needed = judge(precision.mean(values), Objective(at_least=10.1))
    assert call == "too close" and 388 < needed < 420
    calls = [
        judge(precision.mean(column([9, 11] * (n // 2))), Objective(at_least=10.1)).call
        for n in (needed - 2, needed + 2)
    ]
    assert calls == ["too close", "missed"]


def test_replicates_needed_for_a_risk_settle_it():
    needed = judge(risk(3, 100), Objective(at_most=0.05)).replicates_needed
    enough, too_few = needed // 100 * 100 + 100, needed // 100 * 100 - 100
    assert judge(risk(0.03 * enough - 0.5, enough), Objective(at_most=0.05)).call == "met"
    assert judge(risk(0.03 * too_few - 0.5, too_few), Objective(at_most=0.05)).call == "too close"
    assert judge(risk(0, 10), Objective(at_most=0.05)).replicates_needed == 72


def test_a_value_on_its_bound():
    assert judge(precision.mean(column([0.1] * 7)), Objective(at_least=0.1)).call == "met"
    assert judge(precision.mean(column([9, 11])), Objective(at_least=10)) == ("too close", None)
    assert [judge(risk(events, 50), Objective(at_most=0)).call for events in (0, 1)] == ["met", "missed"]
