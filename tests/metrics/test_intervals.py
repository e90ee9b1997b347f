"""With the bound at the true value, each side of an interval is wrong in at most about 2.5% of runs."""

from functools import partial

import numpy as np
import pytest
from scipy import stats

from mse.metrics import precision
from mse.metrics.intervals import Sample
from mse.metrics.settings import Objective
from mse.metrics.verdicts import judge

RUNS = 200


def probability(events):
    return precision.mean(Sample.of(1.0 * events.reshape(len(events), -1), (0, 1), is_probability=True))


def amount(values):
    return Sample.of(values.reshape(len(values), -1), (0, np.inf))


def highest_year(random, years=10, risk=0.05):
    return precision.extreme([probability(year) for year in random.random((years, 100)) < risk], highest=True)


def over_models(combine):
    return lambda random: combine([highest_year(random, years=4) for _ in range(3)])


def rare_collapse(random):
    """A share of years: 1 in the 2% of replicates that collapse, and otherwise 0.01 on average."""
    return probability(np.where(random.random(100) < 0.02, 1, random.binomial(20, 0.01, 100) / 20))


def constant_catch(random):
    return precision.mean(amount(np.where(random.random(100) < 0.01, 300.0, 900.0)))


def pooled_quantile(random):
    return precision.quantile(amount(np.exp(random.normal(0, 0.8, (50, 1)) + random.normal(0, 0.6, (50, 8)))), 0.1)


def lowest_median(random):
    medians = [precision.quantile(amount(year), 0.5) for year in random.lognormal(0, 1, (3, 40))]
    return precision.extreme(medians, highest=False)


CASES = {
    "highest year": (highest_year, 0.05),
    "worst case of highest years": (over_models(partial(precision.extreme, highest=True)), 0.05),
    "weighted mean of highest years": (over_models(partial(precision.weighted_sum, weights=[0.5, 0.3, 0.2])), 0.05),
    "rare collapse": (rare_collapse, 0.02 + 0.98 * 0.01),
    "constant catch": (constant_catch, 894),
    "skewed mean": (lambda random: precision.mean(amount(random.lognormal(0, 1, 50))), np.exp(0.5)),
    "pooled quantile": (pooled_quantile, np.exp(stats.norm.ppf(0.1))),
    "lowest median": (lowest_median, 1),
}


@pytest.mark.parametrize("case", CASES)
def test_each_side_is_seldom_wrong_and_the_stated_error_is_the_spread(case):
    summarise, truth = CASES[case]
    random = np.random.default_rng(1)
    runs = [summarise(random) for _ in range(RUNS)]
    lower, upper = np.transpose([summary.interval() for summary in runs])
    assert max((lower > truth).sum(), (upper < truth).sum()) <= stats.binom.ppf(0.99, RUNS, 0.025)
    values, errors = np.transpose([(summary.value, summary.se) for summary in runs])
    assert 0.75 < values.std() / np.sqrt(np.mean(errors**2)) < 1.25


def test_an_ordinary_mean_has_nearly_students_interval():
    values = stats.norm.ppf((np.arange(400) + 0.5) / 400, 100, 10)
    lower, upper = precision.mean(amount(values)).interval()
    assert 1 <= (upper - lower) / (2 * stats.t.ppf(0.975, 399) * stats.sem(values)) < 1.1


@pytest.mark.parametrize(("n", "level"), [(20, 0.5), (100, 0.1), (100, 0.95)])
def test_a_quantile_has_the_interval_of_order_statistics(n, level):
    values = np.random.default_rng(2).lognormal(size=n)
    expected = np.sort(values)[[int(stats.binom.ppf(0.025, n, level)) - 1, int(stats.binom.ppf(0.975, n, level))]]
    assert precision.quantile(amount(values), level).interval() == tuple(expected)


def test_a_highest_year_is_called_when_it_is_clear():
    random = np.random.default_rng(3)
    calls = [judge(highest_year(random, risk=risk), Objective(at_most=0.1), 100).call for risk in (0.005, 0.25)]
    assert calls == ["met", "missed"]


def test_the_bias_of_a_highest_value_is_that_of_normal_order_statistics():
    """The mean of the highest of 10 standard normal values is 1.539. One far ahead of the rest has no bias."""
    random = np.random.default_rng(4)

    def highest(lead):
        years = random.normal(size=(10, 100)) + lead * np.eye(10)[:, :1]
        return precision.extreme([precision.mean(Sample.of(year[:, None])) for year in years], highest=True)

    assert np.mean([highest(0).bias for _ in range(100)]) == pytest.approx(0.1539, abs=0.015)
    assert highest(5).bias == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize("events", [[1, 3, 2], [0, 0, 2], [0, 9, 1]])
def test_the_replicates_needed_settle_a_highest_year(events):
    def verdict(copies):
        years = [probability(np.tile(np.roll(np.arange(100) < n, 10 * i), copies)) for i, n in enumerate(events)]
        return judge(precision.extreme(years, highest=True), Objective(at_most=0.05), 100 * copies)

    call, needed = verdict(1)
    assert call == "too close" and verdict(-(-needed // 100)).call != "too close"
    assert verdict(needed // 200 or 1).call == "too close"
