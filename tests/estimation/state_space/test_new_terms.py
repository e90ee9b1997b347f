"""Terms that the package does not have, written here once each, get exact derivatives."""

import numpy as np
import pytest
from scipy import linalg, stats

from mse.estimation.state_space.densities import normal
from mse.estimation.state_space.design import Design
from mse.estimation.state_space.fields import SD_BOUNDS, Fields
from mse.estimation.state_space.formulas import lagged, log_sum_exp
from mse.estimation.state_space.laplace import TIGHTEST, Laplace, RandomEffectsModel
from mse.estimation.state_space.observations import sample
from mse.estimation.state_space.residuals import standardised
from mse.estimation.state_space.slots import guess
from mse.estimation.state_space.solving import solve_cold
from tests.estimation.state_space.cases import case

YEARS = 7
AGES = 4
M = 0.2


def new_fields():
    method, _, _ = case({"population.years": [2001, 2000 + YEARS]})
    return Fields(method.system.model, method.settings)


def add_autoregressive(joint, component, deviations, log_sd, rho, used):
    """Deviations that are correlated over ages: each is normal, given the one before."""
    joint.add(component, normal(deviations[0], 0, log_sd), used)
    for innovation in deviations[1:] - rho * deviations[:-1]:
        joint.add(component, normal(innovation, 0, log_sd + np.log(1 - rho**2) / 2), used)


def add_f_walk_by_age(fields, log_f):
    log_sd = fields.parameter(guess("step_sd", 0.3))
    rho = fields.parameter(guess("rho", 0.6, (-1, 1), unit=1.0))
    add_autoregressive(fields.joint, "f_walk", log_f - lagged(log_f), log_sd, rho, fields.joint.after_first_year)


def correlation(rho):
    return linalg.toeplitz(rho ** np.arange(AGES))


def laplace_of(fields, columns, states):
    return Laplace(RandomEffectsModel(fields.joint, fields.slots), columns, states)


def differences(function, point, step=1e-5):
    moves = step * np.eye(point.size).reshape(-1, *point.shape)
    return np.array([function(point + move) - function(point - move) for move in moves]) / (2 * step)


def test_a_correlated_walk_seen_with_noise_has_its_closed_form():
    """With a flat first year, the likelihood is that of the observations' differences, which are normal."""
    fields = new_fields()
    log_f = fields.joint.new_states(AGES)
    add_f_walk_by_age(fields, log_f)
    log_sd = fields.parameter(guess("noise_sd", 0.2))
    for state, observed in zip(log_f, fields.joint.data("seen", AGES), strict=True):
        fields.joint.add("seen", normal(state, observed, log_sd), fields.joint.given(1.0))
    seen = np.random.default_rng(0).normal(0, 0.4, (YEARS, AGES))
    laplace = laplace_of(fields, {"seen": seen}, np.zeros((YEARS, AGES)))
    difference = np.kron(np.diff(np.eye(YEARS), axis=0), np.eye(AGES))

    def steps(theta):
        return np.kron(np.eye(YEARS - 1), np.exp(2 * theta[0]) * correlation(theta[1]))

    def exact(theta):
        covariance = steps(theta) + np.exp(2 * theta[2]) * difference @ difference.T
        return -stats.multivariate_normal(cov=covariance).logpdf(difference @ seen.ravel())

    theta = laplace.slots.table.start
    value, gradient = laplace.evaluate(theta)
    assert value == pytest.approx(exact(theta), abs=1e-10)
    np.testing.assert_allclose(gradient, differences(exact, theta), rtol=1e-7)
    posterior = np.linalg.inv(difference.T @ np.linalg.solve(steps(theta), difference) + np.eye(seen.size) / 0.2**2)
    np.testing.assert_allclose(laplace.states.ravel(), posterior @ seen.ravel() / 0.2**2, atol=1e-9)
    np.testing.assert_allclose(laplace.variances(log_f).ravel(), np.diag(posterior))

    is_data = np.arange(2 * AGES) >= AGES
    first_year = 1e6 * np.kron(np.ones((YEARS, YEARS)), np.eye(AGES))
    walked = np.kron(np.minimum.outer(np.arange(YEARS), np.arange(YEARS)), 0.3**2 * correlation(0.6))
    covariance = first_year + walked + 0.2**2 * np.eye(seen.size)
    ahead = standardised(laplace, is_data, one_step_ahead=True)[:, is_data].ravel()
    assert np.isnan(ahead[:AGES]).all()
    innovations = np.linalg.solve(np.linalg.cholesky(covariance), seen.ravel())
    np.testing.assert_allclose(ahead[AGES:], innovations[AGES:], atol=1e-4)
    precision = np.linalg.inv(covariance)
    left_out = standardised(laplace, is_data, one_step_ahead=False)[:, is_data].ravel()
    np.testing.assert_allclose(left_out, precision @ seen.ravel() / np.sqrt(precision.diagonal()), atol=1e-4)


def rich_predictions(log_n, log_f, log_q, power):
    """For formulas or numbers, with age first: log catch by age, a survey with its own plus group, and log SSB."""
    z = np.exp(log_f) + M
    log_catch = log_n + log_f + np.log(-np.expm1(-z) / z)
    alive = np.exp(log_n - 0.5 * z)
    return log_catch, log_q + power * np.log(alive[2:].sum(axis=0)), np.log(alive[1:].sum(axis=0))


def rich_model():
    """F by age, a hockey stick two years on, correlated catch, and a survey whose variance follows its prediction."""
    fields = new_fields()
    joint = fields.joint
    log_n = joint.new_states(AGES)
    log_f = joint.new_states(AGES)
    add_f_walk_by_age(fields, log_f)
    starts = {"sd": 0.25, "catch_rho": 0.4, "q": 0.5, "power": 0.8, "link": 0.7, "plateau": 3.0, "break": 3.7}
    log_sd, log_rho, log_q, log_power, log_link, log_plateau, log_break = (
        fields.parameter(guess(name, start)) for name, start in starts.items()
    )
    log_catch, log_index, log_ssb = rich_predictions(log_n, log_f, log_q, np.exp(log_power))

    shortfall = log_break - lagged(log_ssb, 2)
    survivors = lagged(log_n - np.exp(log_f) - M)
    expected = [log_plateau - shortfall * shortfall.is_positive(), *survivors[:-2], log_sum_exp(survivors[-2:])]
    for deviation in log_n - expected:
        joint.add("numbers", normal(deviation, 0, log_sd), joint.after_first_year)

    always = joint.given(1.0)
    add_autoregressive(joint, "catch", log_catch - joint.data("catch", AGES), log_sd, np.exp(log_rho), always)
    variance = np.log(1 + np.exp(log_sd + (np.exp(log_link) - 1) * log_index))
    joint.add("index", normal(log_index, joint.data("index")[0], np.log(variance) / 2), always)
    return fields


def rich_joint(theta, states, columns):
    """The same model, in plain NumPy."""
    step_sd, _, sd, catch_rho, _, power, link, plateau, _ = np.exp(theta)
    log_n, log_f = states.T[:AGES], states.T[AGES:]
    log_catch, log_index, log_ssb = rich_predictions(log_n, log_f, theta[4], power)
    survivors = (log_n - np.exp(log_f) - M)[:, :-1]
    recruits = np.log(plateau) + np.minimum(log_ssb[np.maximum(np.arange(1, YEARS) - 2, 0)] - theta[8], 0)
    expected = np.vstack([recruits, survivors[:-2], np.logaddexp(*survivors[-2:])])
    total = stats.norm.logpdf(log_n[:, 1:], expected, sd).sum()
    total += stats.multivariate_normal.logpdf(np.diff(log_f).T, cov=step_sd**2 * correlation(theta[1])).sum()
    total += stats.multivariate_normal.logpdf(log_catch.T - columns["catch"], cov=sd**2 * correlation(catch_rho)).sum()
    index_sd = np.sqrt(np.log1p(sd * np.exp((link - 1) * log_index)))
    return -total - stats.norm.logpdf(columns["index"][:, 0], log_index, index_sd).sum()


def test_a_model_with_f_by_age_has_its_joint_hessian_and_exact_gradient():
    rng = np.random.default_rng(1)
    states = np.tile([1.0, 0.5, 0.0, 0.3, -1.2, -1.2, -1.2, -1.2], (YEARS, 1))
    log_catch, log_index, _ = rich_predictions(states.T[:AGES], states.T[AGES:], np.log(0.5), 0.8)
    columns = {"catch": rng.normal(log_catch.T, 0.3), "index": rng.normal(log_index, 0.3)[:, None]}
    laplace = laplace_of(rich_model(), columns, states)
    theta = laplace.slots.table.start
    value, gradient = laplace.evaluate(theta, TIGHTEST)
    mode = laplace.states
    parents = np.exp(rich_predictions(mode.T[:AGES], mode.T[AGES:], 0, 1)[2][:-2])
    assert parents.min() < 3.7 < parents.max(), "both arms of the hockey stick are to be tested"

    assert value - laplace.volume() == pytest.approx(rich_joint(theta, mode, columns), abs=1e-9)
    assert np.abs(differences(lambda x: rich_joint(theta, x, columns), mode)).max() < 1e-6
    volume = laplace.volume()
    hessian = differences(lambda x: differences(laplace.joint, x, 1e-4), mode, 1e-4)
    assert volume == pytest.approx(np.linalg.slogdet(hessian / (2 * np.pi))[1] / 2, abs=1e-4)
    np.testing.assert_allclose(gradient, differences(lambda x: laplace.evaluate(x)[0], theta), rtol=1e-6, atol=1e-6)


class WithEffort(Design):
    """The example of docs/state-space.md."""

    def add_process(self):
        super().add_process()
        joint = self.fields.joint
        log_q = self.fields.parameter(guess("effort.catchability", 1.0))
        log_sd = self.fields.parameter(guess("effort.sd", 0.3, SD_BOUNDS))
        [log_f] = self.fisheries[0].states
        [log_effort] = joint.data("log effort")
        joint.add("effort", normal(log_f - log_q, log_effort, log_sd), used=joint.given(1.0))


def test_a_term_added_to_the_packages_model_is_fitted():
    method, data, past = case()
    design = WithEffort(method.system.model, method.system.series, method.settings)
    found = sample(design, data)
    noise = np.random.default_rng(0).normal(0, 0.2, len(data.years))
    found.columns["log effort"] = (np.log(past.outputs["history_f"][0, :, 0] / 0.01) + noise)[:, None]
    solution = solve_cold(design, found, design.table.start, design.table.estimated)
    assert solution.status == 0
    estimates = design.table.by_name(solution.theta, design.table.estimated)
    assert estimates["effort.catchability"] == pytest.approx(0.01, rel=0.25)
    assert estimates["effort.sd"] == pytest.approx(noise.std(), rel=0.35)
