"""The gradient and the information matrix against finite differences."""

import numpy as np
import pytest

from mse.fitting.objective import evaluate, inform
from tests.estimation.catch_at_age import sampled_stocks, stocks

FEATURES = stocks.FEATURES | sampled_stocks.FEATURES


def near_the_start(method, data):
    fitter = method._loaded(data)
    x, free = (
        fitter.cold_start(fitter.taped.table.start, fitter.taped.table.start_is_set, larger=0.5),
        np.flatnonzero(fitter.free),
    )
    x[free] += np.random.default_rng(1).uniform(0.01, 0.1, free.size)
    return fitter, x, free


def gradient_at(fitter, x):
    gradient = np.zeros(x.size)
    evaluate(fitter.objective, 0, fitter.years, x, gradient)
    return gradient


def differences(function, x, free, step=1e-5):
    return np.array([(function(x + unit) - function(x - unit)) / (2 * step) for unit in step * np.eye(x.size)[free]])


@pytest.mark.parametrize("feature", FEATURES)
def test_the_gradient_is_exact(feature):
    method, history = stocks.simulated(*FEATURES[feature])
    fitter, x, free = near_the_start(method, history.data)
    expected = differences(fitter.nll, x, free)
    assert np.count_nonzero(expected) == free.size
    np.testing.assert_allclose(gradient_at(fitter, x)[free], expected, rtol=2e-6, atol=2e-6)


@pytest.mark.parametrize("f", ["estimated", "solved"])
def test_the_gradient_is_exact_with_gaps_closures_and_capped_f(f):
    method, history = stocks.simulated(stocks.SPATIAL, stocks.fleet(f_max=0.5), stocks.estimator(f=f))
    data = stocks.copy_of(history.data)
    data.catch["line"][0, [3, 7, 11]] = 0, np.nan, np.nan
    data.catch["trawl"][0, 9] *= 20
    data.index["cruise"][0, 4] = data.ages["cruise"][0, 2] = data.ages["trawl"][0, 5, 1, 2] = np.nan
    fitter, x, free = near_the_start(method, data)
    np.testing.assert_allclose(gradient_at(fitter, x)[free], differences(fitter.nll, x, free), rtol=2e-6, atol=2e-5)


@pytest.mark.parametrize(
    "feature", ["plain", "index_at_age", "free_start", "solved_f", "lognormal_discards", "spatial"]
)
def test_the_information_is_the_hessian_where_the_data_fit_exactly(feature):
    exact = [stocks.survey(ages={"likelihood": "multinomial"})]
    if feature in ("solved_f", "spatial"):
        exact.append(stocks.fleet(discards={"likelihood": "lognormal"}))
    if feature == "spatial":
        exact.append({"fleets": {"line": {"ages": {"likelihood": "multinomial"}}}})
    method, history = stocks.simulated(*stocks.FEATURES[feature], *exact)
    fitter, x, free = near_the_start(method, history.data)
    fitter.nll(x)
    observed, values = fitter.objective.observed, fitter.objective.values
    for term in fitter.taped.terms:
        for i, sample in enumerate(term.samples):
            rows = term.first_row + i * term.groups + np.arange(term.groups)
            predicted = values[sample.predicted.address :][: term.groups]
            if term.series is not None and sample.year < fitter.years:
                observed[rows] += predicted / (predicted.sum() if term.groups > 1 else 1) - observed[rows]
    hessian = differences(lambda point: gradient_at(fitter, point)[free], x, free)
    gradient_at(fitter, x)
    inform(fitter.objective, fitter.years, 0.0)
    information = fitter.objective.information.reshape(fitter.objective.stride, -1)[np.ix_(free, free)]
    scale = np.sqrt(np.outer(hessian.diagonal(), hessian.diagonal()))
    np.testing.assert_allclose(np.triu(information / scale), np.triu(hessian / scale), atol=1e-5)


def test_the_covariance_is_the_inverse_hessian():
    method, history = stocks.simulated(stocks.fleet(ages={"likelihood": "dirichlet_multinomial"}))
    fit, fitter = method.fit(history.data), method._loaded(history.data)
    taped, free = fitter.taped, np.flatnonzero(fitter.free)
    x = np.r_[fit.state["parameters"], taped.table.start[len(fit.state["parameters"]) :]]
    searched = np.linalg.inv(differences(lambda point: gradient_at(fitter, point)[free], x, free))
    slope = taped.table.slopes(x)[free]
    np.testing.assert_allclose(np.sqrt(fit.covariance.diagonal()), slope * np.sqrt(searched.diagonal()), rtol=2e-3)

    def ssb(point):
        fitter.nll(point)
        return fitter.objective.values[taped.reports["ssb"][: fitter.years, 0]]

    change = differences(ssb, x, free)
    np.testing.assert_allclose(fit.series["ssb_se"], np.sqrt((change.T @ searched @ change).diagonal()), rtol=2e-3)


@pytest.mark.parametrize("feature", stocks.FEATURES)
def test_the_information_is_the_same_by_rows_and_by_columns(feature, monkeypatch):
    found = []
    for cost in (0.0, np.inf):
        monkeypatch.setattr("mse.fitting.autodiff.program._COST_OF_EDGE", cost)
        method, history = stocks.simulated(*stocks.FEATURES[feature])
        fitter, x, free = near_the_start(method, history.data)
        assert fitter.taped._is_by_columns == (cost == 0)
        for _ in range(2):  # the first must leave nothing behind
            fitter.nll(x)
            information = fitter.information(free)
        found.append(information)
    scale = np.sqrt(found[1].diagonal()) + 1e-6
    np.testing.assert_allclose(*(one / scale / scale[:, None] for one in found), atol=1e-8)
