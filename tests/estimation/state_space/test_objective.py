"""The Laplace objective against a plain implementation, and every derivative against differences."""

import numpy as np
import pytest
from scipy import special, stats

from mse.estimation.state_space import band
from mse.estimation.state_space.laplace import TIGHTEST, Laplace
from mse.estimation.state_space.observations import sample
from mse.estimation.state_space.starts import cold_start
from mse.population.equilibrium import stock_recruit
from tests.estimation.state_space.cases import AT_AGE, case, edited
from tests.support import SMALL

SHORT = {"population.years": [2001, 2009]}
CENSORED = {"fleets.trawl.catch": {"sd": 0.1, "bound_factors": [0.9, 1.1]}}
MODELS = {
    "plain": {},
    "censored": CENSORED,
    "ricker": {"recruitment.curve": "ricker", "recruitment.bias_correction": "none"},
    "lag 0": {"recruitment.lag": 0},
    "lag 3, autocorrelated": {"recruitment.lag": 3, "recruitment.autocorrelation": 0.5},
    "mean": {"recruitment.curve": "mean", "recruitment.steepness": False},
    "walk": {"recruitment.curve": "mean", "recruitment.steepness": False, "estimators.it.recruitment": "random_walk"},
    "survival in the mean": {"population.survival_bias_correction": "mean"},
    "multinomial": {"fleets.trawl.ages": False},
    "at age": AT_AGE | {"surveys.acoustic.power": 0.7},
}
MULTINOMIAL = {"fleets.trawl.ages": {"sample_size": 80}}


def model_case(name):
    return case(SHORT, MODELS[name], *[MULTINOMIAL] * (name == "multinomial"))


def plain_joint(method, data, states):
    """The joint negative log-likelihood of states (case, year, state), at the parameters of the scenario."""
    model, normal = method.system.model, stats.norm.logpdf
    given, weight = model.recruitment, np.array(SMALL["population"]["weight"])
    log_n, numbers, log_f = states[..., :-1], np.exp(states[..., :-1]), states[..., -1]
    f = np.exp(log_f)[..., None] * special.expit(1.5 * (np.arange(1, 9) - 2.2))
    z = f + 0.3
    survivors, caught = numbers * np.exp(-z), numbers * f / z * (1 - np.exp(-z))
    expected = np.concatenate([survivors[:, :-1, :-2], survivors[:, :-1, -2:].sum(axis=2, keepdims=True)], axis=2)
    if model.biology.survival_bias_correction == "mean":
        expected = expected * np.exp(-(0.15**2) / 2)
    total = normal(np.diff(log_f), 0, 0.25).sum(axis=1) + normal(log_n[:, 1:, 1:], np.log(expected), 0.15).sum((1, 2))
    if method.settings.recruitment == "random_walk":
        total += normal(np.diff(log_n[..., 0]), 0, 0.6).sum(axis=1)
    else:
        ssb = (numbers * np.exp(-0.3 * z) * weight * SMALL["population"]["maturity"]).sum(axis=2)
        parents = ssb[:, np.maximum(np.arange(1, 9) - given.lag, 0)]
        median = stock_recruit(model)(parents.reshape(-1, 1)).reshape(parents.shape)
        deviations = log_n[:, 1:, 0] - np.log(median) + 0.4**2 / 2 * (given.bias_correction == "mean")
        rho = model.evaluate(given.autocorrelation).item()
        total += stats.multivariate_normal(cov=0.4**2 * rho ** abs(np.arange(8) - np.arange(8)[:, None])).logpdf(
            deviations
        )
    if data.catch_bounds:
        below, above = np.moveaxis(np.log(data.catch_bounds["trawl"] / (caught @ weight)[..., None]) / 0.1, 2, 0)
        total += np.log(special.ndtr(above) - special.ndtr(below)).sum(axis=1)
    else:
        total += normal(np.log(data.catch["trawl"]), np.log(caught @ weight), np.log1p(0.05**2) ** 0.5).sum(axis=1)
    seen = data.ages["trawl"][:, :, 0]
    if any(series.likelihood == "multinomial" for series in method.system.series):
        total += (special.xlogy(seen, caught / caught.sum(2, keepdims=True)) - special.xlogy(seen, seen / 80)).sum(
            (1, 2)
        )
    else:
        for a in range(7):
            observed, predicted = (np.log(x[..., a] / x[..., a + 1 :].sum(axis=2)) for x in (seen, caught))
            total += normal(observed, predicted, 0.3).sum(axis=1)
    biomass = ((numbers * np.exp(-0.4 * z)) @ weight) ** model.evaluate(model.surveys[0].power).item()
    total += normal(np.log(data.index["acoustic"]), np.log(biomass), np.log1p(0.2**2) ** 0.5).sum(axis=1)
    if data.index_at_age:
        total += normal(np.log(data.index_at_age["camera"][..., 1:4]), (log_n - 0.6 * z)[..., 1:4], 0.3).sum((1, 2))
    return -total


@pytest.mark.parametrize("name", MODELS)
def test_objective_is_the_laplace_approximation_of_a_plain_joint(name):
    if name == "censored":
        method, data, _ = case(SHORT, {"fleets.trawl.catch": False}, CENSORED)
    else:
        method, data, _ = model_case(name)
    table = method.design.table
    values = dict(zip(table.positions, table.own(table.start), strict=True))
    steps = {"fleets.trawl.f_step_sd": 0.25} | ({"recruitment.step_sd": 0.6} if name == "walk" else {})
    fit = method.fit(data, fixed=values | steps)
    mode = fit.state["states"]
    moves = 2e-4 * np.eye(mode.size).reshape(-1, *mode.shape)
    i, j = np.triu_indices(mode.size)
    corners = [a * b * plain_joint(method, data, mode + a * moves[i] + b * moves[j]) for a in (1, -1) for b in (1, -1)]
    hessian = np.zeros((mode.size, mode.size))
    hessian[i, j] = hessian[j, i] = sum(corners) / 4e-4**2
    slopes = (plain_joint(method, data, mode + moves) - plain_joint(method, data, mode - moves)) / 4e-4
    assert np.abs(slopes).max() < 1e-4
    assert fit.objective - fit.nll["laplace"] == pytest.approx(plain_joint(method, data, mode[None]).item(), abs=1e-8)
    assert fit.nll["laplace"] == pytest.approx(np.linalg.slogdet(hessian / (2 * np.pi))[1] / 2, abs=1e-4)


NAMED = {
    "population.natural_mortality": {"prior": {"distribution": "lognormal", "median": 0.25, "sd": 0.3}},
    "fleets.trawl.catch": {"start": 0.08},
    "surveys.acoustic.index.added_sd": {"prior": {"distribution": "normal", "mean": 0.2, "sd": 0.1}},
    "recruitment.steepness": {"prior": {"distribution": "beta", "mean": 0.6, "sd": 0.1}},
}
SURVEY_AGES = {
    "surveys.acoustic.selectivity": {"curve": "piecewise_linear", "knots": [1, 4, 8], "values": [0.3, 1, 0.7]},
    "surveys.acoustic.ages": {"sample_size": 50, "minus_group": 2, "plus_group": 6, "weight": 0.5},
    "fleets.trawl.retention": [0.2, 0.6, 1, 1, 1, 1, 1, 1],
}


def assert_gradient(method, data):
    design, found = method.design, sample(method.design, data)
    theta, rough = cold_start(design, found, design.table.start)
    theta += 0.05 * np.random.default_rng(1).normal(size=len(theta))
    laplace = Laplace(design.random_effects, found.columns, rough.states)
    gradient = laplace.evaluate(theta, TIGHTEST)[1]
    ends = [[laplace.evaluate(theta + step)[0] for step in sign * np.eye(len(theta))] for sign in (1e-5, -1e-5)]
    assert np.abs(gradient).max() > 1
    np.testing.assert_allclose(gradient, np.subtract(*ends) / 2e-5, atol=2e-6, rtol=1e-6)


@pytest.mark.parametrize("name", MODELS)
def test_gradient_is_exact(name):
    assert_gradient(*model_case(name)[:2])


@pytest.mark.parametrize("more", [{}, {"fleets.trawl.catch.bound_factors": [0.95, 1.1]}, SURVEY_AGES])
def test_gradient_is_exact_for_optional_parameters_and_through_a_closure(more):
    method, data, _ = case(SHORT, {"estimators.it.parameters": NAMED}, more)
    assert "population.natural_mortality" in method.starting_values(data)
    for kind in {"catch", "catch_bounds"} & {kind for kind, *_ in data.entries()}:
        data = edited(data, kind, "trawl", 4, 0.0)
    assert_gradient(method, data)


@pytest.mark.parametrize(("n", "width"), [(1, 1), (7, 3), (12, 6), (9, 9), (30, 13)])
def test_band_algebra_matches_dense(n, width):
    rng, (rows, columns) = np.random.default_rng(n), np.indices((n, n))
    inside = abs(rows - columns) < width
    dense = rng.normal(size=(n, n)) * inside
    dense = dense + dense.T + 4 * width * np.eye(n)
    factors = np.zeros((n, width))
    inverse = np.zeros((n, 2 * width - 1))
    right = rng.normal(size=n)
    x = np.zeros(n)
    lower = inside & (rows >= columns)
    factors[columns[lower], (rows - columns)[lower]] = dense[lower]
    assert not band.factor(-factors)
    assert band.factor(factors)
    band.solve(factors, right, x)
    band.invert(factors, inverse)
    band.correlate(factors, root := np.eye(n))
    np.testing.assert_allclose(dense @ x, right)
    np.testing.assert_allclose(
        inverse[rows[inside], width - 1 + (columns - rows)[inside]], np.linalg.inv(dense)[inside]
    )
    np.testing.assert_allclose(root.T @ root, np.linalg.inv(dense), atol=1e-14)
