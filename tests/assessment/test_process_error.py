"""The production model with process error, against a dense Laplace approximation and against quadrature."""

import numpy as np
import pytest
from scipy import optimize

import mse
from mse.estimation.interface import FitStatus
from mse.estimation.methods import build_method
from mse.observation.data import Data
from scripts.benchmarks.production import compare
from scripts.tmb.sam import has_tmb

FIXED_SD = {"assessment.process_sd": 0.08}


def expected_next(x, catch, capacity, r, shape):
    biomass = np.exp(x)
    log_share = x - np.log(capacity)
    growth = -log_share if shape == 1 else (1 - np.exp((shape - 1) * log_share)) / (shape - 1)
    left = biomass * (1 + r * growth) - catch
    return np.log((left + np.sqrt(left**2 + (0.02 * catch) ** 2)) / 2)


class Plain:
    """Each index is (values, q, variance, time, power, weight). Constants of the indices are left out."""

    def __init__(self, catch, indices, capacity, r, sd, shape=2.0, depletion=1.0):
        self.catch, self.indices, self.sd = catch, indices, sd
        self.stock, self.first = (capacity, r, shape), np.log(depletion * capacity)
        self.mode = np.full(catch.size + 1, self.first)
        for _ in range(60):
            step = np.linalg.solve(self.hessian(), self.gradient(self.mode))
            self.mode -= step / max(1, 5 * np.abs(step).max())
            if np.abs(step).max() < 1e-11:
                break

    def joint(self, x):
        """For states along the last axis."""
        deviations = x[..., 1:] - expected_next(x[..., :-1], self.catch, *self.stock)
        total = ((x[..., 0] - self.first) ** 2 + (deviations**2).sum(axis=-1)) / (2 * self.sd**2)
        for values, q, variance, time, power, weight in self.indices:
            errors = np.log(values / q) - power * ((1 - time) * x[..., :-1] + time * x[..., 1:])
            total += weight * (errors**2 / variance + np.log(variance))[..., np.isfinite(values)].sum(axis=-1) / 2
        return total + x.shape[-1] * np.log(self.sd)

    def gradient(self, x):
        return self.joint(x[..., None, :] + 1e-30j * np.eye(x.shape[-1])).imag / 1e-30

    def hessian(self):
        steps = 1e-5 * np.eye(self.mode.size)
        return (self.gradient(self.mode + steps) - self.gradient(self.mode - steps)) / 2e-5

    def nll(self):
        return self.joint(self.mode) + np.linalg.slogdet(self.hessian())[1] / 2


def one_index(values, q, variance=0.01, time=0.0):
    return [(values, q, variance, time, 1.0, 1.0)]


def method_for(path, changes):
    assessment = mse.load(path, changes).assessment()
    return build_method(assessment.system, assessment.settings), assessment.system.observed


@pytest.mark.parametrize("shape", [0.6, 1.0, 1.0003, 2.0])
@pytest.mark.filterwarnings("ignore:.*missing year")
def test_the_objective_and_its_gradient_match_a_dense_calculation(albacore, albacore_data, shape):
    catch, index = albacore_data
    second = np.r_[np.nan, index[:0:-1] ** 0.1]
    other = {"time": 0.3, "index": {"observed": second.tolist(), "sd": 0.2, "weight": 0.5}}
    changes = {**FIXED_SD, "assessment.parameters": {"*": {"estimate": True}}, "surveys.other": other}
    method, data = method_for(albacore, changes)
    own = np.array([200, 0.4, shape, 0.9, 0.15, 0.5, 0.9, 0.05, 0.02, 0.1, 0.6, 0.1, 0.03])
    fitter, x = method._fitter, method.table.searched(own)
    fitter.cold_start(*method._checked(data), x, np.ones(x.size, bool))
    nll, gradient = fitter.evaluate(x)
    indices = [(index, 0.5, 0.15**2 + 0.02, 0.0, 0.9, 1.0), (second, 0.1, 0.3**2 + 0.03, 0.3, 0.6, 0.5)]
    assert nll == pytest.approx(Plain(catch, indices, 200, 0.4, 0.15, shape, 0.9).nll(), abs=1e-6)
    expected = [(fitter.nll(x + step) - fitter.nll(x - step)) / 2e-5 for step in 1e-5 * np.eye(x.size)]
    np.testing.assert_allclose(gradient, expected, rtol=1e-5, atol=1e-5)


def test_the_approximation_is_close_to_the_integral(albacore, albacore_data):
    """A filter on a grid of log biomass sums over the states."""
    catch, index = albacore_data
    fit = mse.fit(albacore, set=FIXED_SD)
    capacity, r, q = fit.estimate.values
    grid = np.linspace(np.log(40), np.log(600), 500)

    def spread(mean):
        return np.exp(-((grid - mean) ** 2) / (2 * 0.08**2)) / (0.08 * np.sqrt(2 * np.pi)) * (grid[1] - grid[0])

    chances = spread(np.log(capacity))
    for taken, seen in zip(catch, index, strict=True):
        chances = chances * np.exp(-((np.log(seen / q) - grid) ** 2) / (2 * 0.01)) / 0.1
        likelihood = chances.sum()
        chances = chances @ spread(expected_next(grid, taken, capacity, r, 2.0)[:, None])
    assert float(fit.objective) == pytest.approx(-np.log(likelihood), abs=0.01)


def test_estimates_errors_and_residuals_match_the_dense_calculation(albacore, albacore_data):
    catch, index = albacore_data
    prior = {"distribution": "lognormal", "median": 0.1, "sd": 0.5}
    fit = mse.fit(albacore, set={"assessment.parameters.process_sd.prior": prior, "surveys.cpue.time": 0.5})
    assert fit.parameter.values.tolist() == ["capacity", "r", "process_sd", "surveys.cpue.catchability"]

    def plain(x, values=index):
        capacity, r, sd, q = np.exp(x)
        return Plain(catch, one_index(values, q, time=0.5), capacity, r, sd)

    def objective(x):
        return plain(x).nll() + ((x[2] - np.log(0.1)) / 0.5) ** 2 / 2

    best = np.log(fit.estimate.values)
    steps = 1e-3 * np.eye(4)
    assert float(fit.objective) == pytest.approx(objective(best), abs=1e-6)
    hessian = [
        [sum(a * b * objective(best + a * i + b * j) for a in (1, -1) for b in (1, -1)) for i in steps] for j in steps
    ]
    covariance = np.linalg.inv(np.array(hessian) / 4e-6)
    assert np.abs(covariance @ optimize.approx_fprime(best, objective, 1e-5)).max() < 2e-3
    np.testing.assert_allclose(fit.se / fit.estimate, np.sqrt(covariance.diagonal()), rtol=0.01)

    at_best = plain(best)
    moves = np.array([(plain(best + step).mode - plain(best - step).mode) / 2e-3 for step in steps])
    variance = np.diag(np.linalg.inv(at_best.hessian()) + moves.T @ covariance @ moves)
    np.testing.assert_allclose(np.log(fit.ssb), at_best.mode[:-1], atol=1e-6)
    np.testing.assert_allclose(fit.ssb_se / fit.ssb, np.sqrt(variance[:-1]), rtol=0.01)
    expected = expected_next(at_best.mode[:-2], catch[:-1], *at_best.stock)
    np.testing.assert_allclose(fit.process_deviations[1:], at_best.mode[1:-1] - expected, atol=1e-6)

    without = plain(best, np.where(np.arange(23) == 6, np.nan, index))
    sd = np.sqrt(0.01 + np.linalg.inv(without.hessian())[6:8, 6:8].mean())
    residual = (np.log(index[6]) - best[3] - without.mode[6:8].mean()) / sd
    assert fit.attrs["residuals"] == "leave_one_out"
    assert float(fit.residual_index[6, 0]) == pytest.approx(residual, rel=0.02)
    np.testing.assert_allclose(fit.sd_index, 0.1)


def test_a_vanishing_process_error_gives_the_model_without(albacore):
    without, nearly = mse.fit(albacore), mse.fit(albacore, set={"assessment.process_sd": 1e-4})
    assert nearly.attrs["status"] == "converged"
    assert float(nearly.objective) == pytest.approx(float(without.objective), abs=1e-3)
    for name in ("estimate", "se", "ssb", "ssb_se"):
        np.testing.assert_allclose(nearly[name], without[name], rtol=5e-3)


def test_a_wildcard_does_not_turn_process_error_on(albacore):
    method = method_for(albacore, {"assessment.parameters": {"*": {"estimate": True}}})[0]
    assert "process_sd" not in method.table.positions


def test_diagnostics_work_and_an_unfitted_index_changes_nothing(albacore, albacore_data):
    other = {"index": {"observed": (3 * albacore_data[1]).tolist(), "sd": 0.3, "weight": 0}}
    changes = {**FIXED_SD, "assessment.jitters": 2, "surveys.other": other}
    fit = mse.fit(albacore, set=changes, retro=2, profile={"process_sd": [0.04, 0.08]})
    assert float(fit.objective) == pytest.approx(float(mse.fit(albacore, set=FIXED_SD).objective))
    assert float(np.log(fit.observed_index / fit.predicted_index).sel(survey="other").mean()) == pytest.approx(0)
    assert fit.retro_status.values.tolist() == [0, 0]
    assert fit.sizes["optimum"] == 1
    assert float(fit.profile_objective[0, 1]) == pytest.approx(float(fit.objective))
    assert mse.plot(fit, "process_error").axes


def test_the_loop_refits_each_replicate_on_its_own(albacore, albacore_data):
    catch, index = albacore_data
    noisy = index * np.random.default_rng(1).lognormal(0, 0.1, (4, 23))
    noisy[3, 2:] = np.nan
    changes = {**FIXED_SD, "surveys.cpue.time": 0.9}
    block = Data(np.arange(1967, 1990), catch={"longline": np.tile(catch, (4, 1))}, index={"cpue": noisy})
    together, alone = method_for(albacore, changes)[0], method_for(albacore, changes)[0]
    for year in (1985, 1988, 1989):
        found, second = together.estimate(block.until(year)), alone.estimate(block.until(year).select(slice(1, 2)))
    assert found.status.tolist() == [FitStatus.CONVERGED] * 3 + [FitStatus.TOO_LITTLE_DATA]
    assert (found.biomass[1], found.f_msy[1]) == (second.biomass[0], second.f_msy[0])
    capacity, r, q = alone.fit(block.select(slice(1, 2))).estimates
    mode = Plain(catch, one_index(noisy[1], q, time=0.9), capacity, r, 0.08).mode
    assert (found.biomass[1], found.next_biomass[1], found.f_msy[1]) == pytest.approx((*np.exp(mode[-2:]), r / 2), 1e-3)


def simulated(replicates, years=60):
    """A stock with K = 1000, r = 0.4 and a process sd of 0.08, which is fished down and then recovers.

    Catch follows the index, as a TAC does. The model assumes that it tells nothing more of the true biomass.
    """
    rng = np.random.default_rng(0)
    harvest = np.interp(np.arange(years), [0, 20, 28, 36, 60], [0.02, 0.36, 0.36, 0.1, 0.2])
    biomass, index = np.empty((2, replicates, years))
    expected = 1000.0
    for t, rate in enumerate(harvest):
        biomass[:, t] = now = expected * rng.lognormal(0, 0.08, replicates)
        index[:, t] = now * rng.lognormal(0, 0.15, replicates)
        expected = now * (1 + 0.4 * (1 - now / 1000)) - rate * index[:, t]
    return biomass, Data(np.arange(1, years + 1), catch={"longline": index * harvest}, index={"cpue": 0.01 * index})


def test_the_truth_is_recovered_without_priors(albacore):
    biomass, data = simulated(600)
    changes = {
        "population.years": [1, 60],
        "fleets.longline.catch.observed": [1] * 60,
        "surveys.cpue.index": {"observed": [1] * 60, "sd": 0.15},
        "assessment.parameters.process_sd": {},
    }
    found = method_for(albacore, changes)[0].estimate(data)
    is_used = found.status == FitStatus.CONVERGED
    assert is_used.mean() > 0.98
    ratios = {
        "capacity": found.capacity / 1000,
        "f_msy": found.f_msy / 0.2,
        "msy": found.f_msy * found.biomass_msy / 100,
        "biomass": found.biomass / biomass[:, -1],
        "biomass / biomass_msy": found.biomass / found.biomass_msy / (biomass[:, -1] / 500),
        "f / f_msy": found.f / found.f_msy / (data.catch["longline"][:, -1] / biomass[:, -1] / 0.2),
    }
    bias = {name: float(np.median(ratio[is_used]) - 1) for name, ratio in ratios.items()}
    assert max(map(abs, bias.values())) < 0.05, bias


@pytest.mark.validate
def test_tmb_finds_the_same_optima_and_errors():
    if not has_tmb():
        pytest.skip("R with TMB is not installed")
    _, (theirs,), fits, biomass = compare(years=4, block=2, replicates=2, rounds=1)
    objectives = np.array([[fit.objective for fit in by_year] for by_year in fits])
    np.testing.assert_allclose(theirs["cold"][:, 3], objectives[:, 0], atol=1e-6)
    np.testing.assert_allclose(theirs["warm_nlminb"][:, 2], objectives[:, 1:].ravel(), atol=1e-6)
    np.testing.assert_allclose(theirs["warm_nlminb"][:, 4], np.log(biomass), atol=1e-3)
    first = fits[0][0].series
    np.testing.assert_allclose(theirs["fit_log_se"][0, :-1], first["ssb_se"] / first["ssb"], rtol=1e-3)
