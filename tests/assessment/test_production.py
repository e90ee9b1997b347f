"""The production model, against a plain implementation that SciPy minimises."""

import numpy as np
import pytest
from scipy import optimize, stats

import mse
from mse.estimation.interface import FitStatus
from mse.estimation.methods import build_method
from mse.estimation.production.biomass import ANCHOR, BEST_ANCHOR, GUESS
from mse.estimation.production.method import at_msy, surplus
from mse.observation.data import Data


def plain_biomass(catch, capacity, r, shape=2.0, depletion=1.0):
    biomass = [depletion * capacity]
    for taken in catch:
        b = biomass[-1]
        growth = -np.log(b / capacity) if shape == 1 else (1 - (b / capacity) ** (shape - 1)) / (shape - 1)
        biomass.append(max(b + r * b * growth - taken, 1e-6, key=np.real))
    return np.array(biomass)


def plain_nll(catch, index, capacity, r, q, shape=2.0, depletion=1.0, variance=0.01, time=0.0):
    biomass = plain_biomass(catch, capacity, r, shape, depletion)
    errors = np.log(index / (q * ((1 - time) * biomass[:-1] + time * biomass[1:])))
    return np.nansum(np.log(variance) + errors**2 / variance) / 2


def plain_minimum(nll, start):
    found = optimize.minimize(
        lambda x: nll(*np.exp(x)), np.log(start), method="Nelder-Mead", options={"xatol": 1e-7, "maxfev": 9999}
    )
    return np.exp(found.x), found.fun


def slopes(function, x, step=1e-6):
    moves = np.diag(step * np.abs(x))
    return np.array([(function(x + move) - function(x - move)) / (2 * move.sum()) for move in moves])


def method_for(path, changes=None):
    assessment = mse.load(path, changes).assessment()
    return build_method(assessment.system, assessment.settings), assessment.system.observed


@pytest.mark.parametrize(("shape", "depletion", "time"), [(2.0, 1.0, 0.0), (1.0, 1.0, 0.5), (3.5, 0.8, 1.0)])
def test_estimates_and_errors_match_a_plain_implementation(albacore, albacore_data, shape, depletion, time):
    catch, index = albacore_data
    changes = {"assessment.shape": shape, "assessment.initial_depletion": depletion, "surveys.cpue.time": time}
    fit = mse.fit(albacore, set=changes)

    def nll(*x):
        return plain_nll(catch, index, *x, shape, depletion, time=time)

    best, lowest = plain_minimum(nll, [400, 0.3, 0.2])
    assert float(fit.objective) == pytest.approx(lowest, abs=1e-6)
    np.testing.assert_allclose(fit.estimate, best, rtol=1e-4)
    covariance = np.linalg.inv(slopes(lambda x: slopes(lambda y: nll(*y), x, 1e-5), fit.estimate.values, 1e-5))
    np.testing.assert_allclose(fit.covariance, covariance, rtol=0.01)
    by_parameter = slopes(lambda x: plain_biomass(catch, x[0], x[1], shape, depletion)[:-1], best)
    np.testing.assert_allclose(fit.ssb, plain_biomass(catch, *best[:2], shape, depletion)[:-1], rtol=1e-4)
    np.testing.assert_allclose(fit.ssb_se**2, np.diag(by_parameter.T @ covariance @ by_parameter), rtol=0.01)
    np.testing.assert_allclose(fit.f, catch / fit.ssb)


def test_priors_shape_and_added_variance_match_a_plain_implementation(albacore, albacore_data):
    parameters = {
        "r": {"prior": {"distribution": "lognormal", "median": 0.25, "sd": 0.4}},
        "shape": {"prior": {"distribution": "normal", "mean": 2, "sd": 0.5}, "phase": 2},
        "initial_depletion": {
            "start": 0.8,
            "bounds": [0.5, 1],
            "prior": {"distribution": "beta", "mean": 0.9, "sd": 0.05},
        },
        "*.added_variance": {},
    }
    fit = mse.fit(albacore, set={"assessment.parameters": parameters, "surveys.cpue.index.sd": 0.05})
    beta = stats.beta(12, 3, loc=0.5, scale=0.5)
    assert (beta.mean(), beta.std()) == pytest.approx((0.9, 0.05))

    def nll(capacity, r, shape, depletion, q, added):
        priors = stats.norm.logpdf([np.log(r), shape], [np.log(0.25), 2], [0.4, 0.5]).sum() + beta.logpdf(depletion)
        return plain_nll(*albacore_data, capacity, r, q, shape, depletion, 0.05**2 + added) - priors

    np.testing.assert_allclose(fit.estimate, plain_minimum(nll, [280, 0.25, 2, 0.9, 0.25, 0.01])[0], rtol=1e-3)


@pytest.mark.parametrize("anchored", [False, True])
@pytest.mark.parametrize("capacity", [300.0, 175.0], ids=["catch taken", "catch not taken"])
@pytest.mark.parametrize("shape", [0.6, 1.0, 1.00002, 2.0])
def test_derivatives_match_differences(albacore, albacore_data, capacity, shape, anchored):
    catch, index = albacore_data
    parameters = {
        "*": {"estimate": True},
        "capacity": {"prior": {"distribution": "lognormal", "median": 250, "sd": 0.5}},
        "r": {"prior": {"distribution": "normal", "mean": 0.2, "sd": 0.1}},
        "initial_depletion": {"prior": {"distribution": "beta", "mean": 0.9, "sd": 0.2}},
        "surveys.cpue.catchability": {"bounds": [0.01, 1]},
    }
    other = {"time": 0.3, "index": {"observed": index[::-1].tolist(), "sd": 0.2, "weight": 0.5}}
    method, data = method_for(albacore, {"assessment.parameters": parameters, "surveys.other": other})
    own = np.array([capacity, 0.3 if shape == 2 else 0.18, shape, 0.9, 0.25, 0.9, 0.05, 0.02, 0.1, 1.2, 0.1, 0.03])
    years = 23 if capacity == 300 else int(np.argmax(plain_biomass(catch, *own[:4]) < 1e-5)) + 1
    fitter, x = method._fitter, method.table.searched(own)
    fitter.cold_start(*method._checked(data.until(1966 + years)), x, np.ones(x.size, bool))
    given, results = fitter._plan.given, fitter._plan.results
    if anchored:
        given[[ANCHOR, GUESS]] = given[BEST_ANCHOR], capacity
        x[0] = np.log(results[1 + int(given[ANCHOR])])
    gradient = fitter.evaluate(x)[1]
    assert (fitter.components()["catch_shortfall"] > 0) == (capacity < 300)
    np.testing.assert_allclose(results[1:6], plain_biomass(catch, *own[:4])[:5])
    expected = [(fitter.nll(x + step) - fitter.nll(x - step)) / 2e-6 for step in 1e-6 * np.eye(x.size)]
    np.testing.assert_allclose(gradient, expected, rtol=1e-5, atol=1e-4)


@pytest.mark.parametrize("shape", [0.5, 1.0, 2.0, 4.0])
def test_msy_is_the_top_of_the_production_curve(shape):
    biomass = np.linspace(0.01, 100, 100_000)
    production = surplus(100.0, 0.4, shape, biomass)
    f_msy, biomass_msy = at_msy(100.0, 0.4, shape)
    assert (biomass_msy, f_msy * biomass_msy) == pytest.approx((biomass[production.argmax()], production.max()), 1e-4)
    assert plain_biomass([0], 100, 0.4, shape, 0.3)[1] == pytest.approx(30 + surplus(100.0, 0.4, shape, 30.0))


def test_a_stock_held_far_below_bmsy_is_recovered(albacore):
    """Here a change of one part in a million in K decides between collapse and recovery."""
    biomass, harvest = [1000.0], np.r_[np.linspace(0.1, 0.8, 8), np.full(42, 0.7)]
    for rate in harvest:
        biomass.append(biomass[-1] * (1 + 0.8 * (1 - biomass[-1] / 1000) - rate))
    truth = np.array(biomass[:-1])
    changes = {
        "population.years": [1, 50],
        "fleets.longline.catch.observed": (truth * harvest).tolist(),
        "surveys.cpue.index.observed": (0.01 * truth).tolist(),
    }
    fit = mse.fit(albacore, set=changes)
    np.testing.assert_allclose(fit.estimate, [1000, 0.8, 0.01], rtol=1e-5)
    np.testing.assert_allclose(fit.ssb, truth, rtol=1e-4)
    # Differences would be lost to rounding here; a complex step is not.
    moved = [plain_biomass(truth * harvest, *x)[:-1] for x in ([1000 + 1e-30j, 0.8], [1000, 0.8 + 1e-30j])]
    by_stock = np.imag(moved).T * [1000e30, 0.8e30] / truth[:, None]
    design = np.c_[by_stock, np.ones(50)]
    cv = 0.1 * np.linalg.norm(by_stock @ np.linalg.pinv(design)[:2], axis=1)
    np.testing.assert_allclose(fit.ssb_se / fit.ssb, cv, rtol=0.02)


def test_the_units_of_catch_and_index_do_not_matter(albacore, albacore_data):
    catch, index = albacore_data
    scaled = {
        "fleets.longline.catch.observed": (1e6 * catch).tolist(),
        "surveys.cpue.index.observed": (1e-9 * index).tolist(),
    }
    ratio = mse.fit(albacore, set=scaled).estimate / mse.fit(albacore).estimate
    np.testing.assert_allclose(ratio, [1e6, 1, 1e-15], rtol=1e-5)


@pytest.mark.filterwarnings("ignore:.*missing year")
def test_zero_and_missing_index_values_are_left_out(albacore, albacore_data):
    catch, index = albacore_data
    given = np.r_[0, np.nan, index[2:]]
    fit = mse.fit(albacore, set={"surveys.cpue.index.observed": given.tolist()})
    best, _ = plain_minimum(lambda *x: plain_nll(catch, np.where(given > 0, given, np.nan), *x), [400, 0.3, 0.2])
    np.testing.assert_allclose(fit.estimate, best, rtol=1e-4)


def test_an_index_without_a_trend_is_named_as_uninformative(albacore):
    fit = mse.fit(albacore, set={"surveys.cpue.index.observed": np.linspace(1, 1.2, 23).tolist()})
    assert fit.on_bound.sel(parameter="capacity") or fit.unidentified.sel(parameter="capacity")


def test_the_loop_refits_each_replicate_on_its_own(albacore, albacore_data):
    catch, index = albacore_data
    noisy = index * np.random.default_rng(1).lognormal(0, 0.1, (4, 23))
    noisy[3, 2:] = np.nan
    block = Data(np.arange(1967, 1990), catch={"longline": np.tile(catch, (4, 1))}, index={"cpue": noisy})
    together, alone = method_for(albacore)[0], method_for(albacore)[0]
    for year in (1987, 1988, 1989):
        found, second = together.estimate(block.until(year)), alone.estimate(block.until(year).select(slice(1, 2)))
    assert found.status.tolist() == [FitStatus.CONVERGED] * 3 + [FitStatus.TOO_LITTLE_DATA]
    assert found.biomass[1] == second.biomass[0]
    for i in range(3):
        best, _ = plain_minimum(lambda *x, i=i: plain_nll(catch, noisy[i], *x), [400, 0.3, 0.2])
        biomass = plain_biomass(catch, *best[:2])
        assert (found.biomass[i], found.f[i]) == pytest.approx((biomass[-2], catch[-1] / biomass[-2]), 1e-4)
        assert (found.f_msy[i], found.biomass_msy[i]) == pytest.approx((best[1] / 2, best[0] / 2), 1e-4)
        assert (found.biomass + found.surplus(found.biomass))[i] - catch[-1] == pytest.approx(biomass[-1], 1e-4)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"surveys.cpue.index.weight": 0}, "no index"),
        ({"surveys.cpue.index.observed": [0] * 23}, "no observed index"),
        ({"fleets.longline.catch.observed": [1, np.nan] + [1] * 21}, "no catch in 1968"),
        ({"fleets.longline.catch.observed": [0] * 23}, "no catch above 0"),
        ({"assessment.parameters.capacty": {}}, "did you mean 'capacity'"),
        ({"assessment.parameters.r": {"start": 0.9, "bounds": [0.1, 0.5]}}, "start of 0.9"),
        ({"assessment.parameters.r": {"estimate": False}}, "no `start`"),
        ({"assessment.parameters.r.prior": {"distribution": "beta", "mean": 0.3, "sd": 3}}, "a beta that fits"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*missing year")
def test_an_impossible_model_names_the_cause(albacore, changes, words):
    with pytest.raises(mse.InputError, match=words):
        mse.fit(albacore, set=changes)
