"""Stock sizes with the recruitment deviations integrated out."""

import numpy as np
import pytest
from scipy.optimize import minimize

from mse.estimation.catch_at_age.width import WIDTH
from tests.estimation.catch_at_age import stocks

# One survey and one fishery over two stocks, which only their growth tells apart.
SHARED = {
    "areas": {"a": {"stock": "a"}, "b": {"stock": "b"}},
    "population": {"years": [1, 25], "growth": {"linf": stocks.by("stock", a=60, b=50)}},
    "recruitment": {"r0": stocks.by("stock", a=1000, b=600), "sigma": 0.5},
    "estimators": {"fit": {"f": "solved", "parameters": {"*.selectivity": {"estimate": False}}}},
}
APART = {"surveys": {"cruise": {"areas": ["a"]}, "beach": {"index": {"cv": 0.15}, "ages": {"sample_size": 100}}}}
R0 = ["recruitment.r0.a", "recruitment.r0.b"]


def laplace(method, data, sizes):
    """The penalised objective at the deviations' mode, plus half the log-determinant of their Hessian."""
    fit = method.fit(data, fixed=dict(zip(R0, np.exp(sizes), strict=True)))
    return fit.objective - 0.5 * np.linalg.slogdet(fit.covariance)[1]


def test_the_estimate_and_its_errors_are_those_of_laplaces_method():
    method, history = stocks.simulated(SHARED, APART)
    joint = stocks.simulated(SHARED, APART, stocks.estimator(stock_size="joint"))[0]
    fit = method.fit(history.data)
    where = [fit.names.index(name) for name in R0]
    found, se = np.log(fit.estimates[where]), np.sqrt(fit.covariance.diagonal()[where]) / fit.estimates[where]

    def objective(z):
        return laplace(joint, history.data, found + se * z)

    best = minimize(objective, [0.3, 0.3], method="Nelder-Mead", options={"xatol": 0.02, "fatol": 1e-3}).x
    assert fit.status == 0 and WIDTH in fit.nll and np.abs(best).max() < 0.15
    steps = 0.2 * np.eye(2)
    hessian = [[sum(i * j * objective(i * a + j * b) for i in (1, -1) for j in (1, -1)) for a in steps] for b in steps]
    np.testing.assert_allclose(np.sqrt(np.linalg.inv(np.array(hessian) / 0.16).diagonal()), 1, rtol=0.1)


def test_stocks_that_share_all_data_are_not_emptied():
    shares = {}
    for kind in ("joint", "marginal"):
        method, history = stocks.simulated(SHARED, stocks.estimator(stock_size=kind), replicates=30)
        found = method.estimate(history.data)
        r0 = found.values["recruitment.r0"].reshape(30, 2)[found.status == 0]
        shares[kind] = r0.min(axis=1) / r0.sum(axis=1)
    assert len(shares["marginal"]) == 30
    assert np.median(shares["joint"]) < 0.02 < 0.2 < np.median(shares["marginal"])


@pytest.mark.parametrize("f", ["solved", "estimated"])
def test_a_refit_agrees_with_a_cold_fit(f):
    changes = SHARED, APART, stocks.estimator(f=f)
    warm, history = stocks.simulated(*changes, replicates=4)
    warm.estimate(history.data.until(22))
    refit, cold = warm.estimate(history.data), stocks.simulated(*changes)[0].estimate(history.data)
    assert not refit.status.any() and not cold.status.any()
    np.testing.assert_allclose(refit.ssb, cold.ssb, rtol=0.01)


def test_f_that_a_precise_catch_fixes_gives_the_same_sizes_as_solved_f():
    precise = SHARED, APART, stocks.fleet(catch={"cv": 0.002})
    fits = [stocks.simulated(*precise, stocks.estimator(f=f)) for f in ("solved", "estimated")]
    solved, estimated = (method.fit(history.data).estimate.values["recruitment.r0"] for method, history in fits)
    np.testing.assert_allclose(estimated, solved, rtol=0.005)


def test_a_size_stays_within_its_bounds_or_where_it_is_fixed():
    held = {R0[0]: {"bounds": [1500, 3000], "start": 2000}, R0[1]: {"estimate": False}}
    method, history = stocks.simulated(SHARED, APART, stocks.estimator(parameters=held))
    fit = method.fit(history.data)
    assert fit.status == 0 and fit.on_bound == (R0[0],)
    np.testing.assert_allclose(fit.estimate.values["recruitment.r0"].ravel(), [1500, 600])
    assert np.isfinite(method.fit(history.data, fixed={R0[0]: 1600}).nll[WIDTH])
