"""State-space fits that have no scale, and their F over `f_ages`."""

import numpy as np
import pytest

import mse
from mse.base.errors import InputError
from mse.estimation.state_space.method import StateSpace
from mse.fitting.convergence import FitStatus
from tests.estimation.state_space.cases import STOCK, by_name, case
from tests.faults.test_fits import COD, ICES, method_and_data
from tests.support import scenario

STATE_SPACE = {"estimators.e.method": "state_space"}
LIGHT = STATE_SPACE | {"fleets.trawl.history_f": 0.004, "run.replicates": 6}


def test_no_runaway_fit_counts_as_converged():
    changes = {"population.final_depletion": 0.3, "fleets.trawl.ages": False, "procedures.p": ICES}
    cube = mse.run(scenario(STATE_SPACE, changes, {"run.replicates": 6}, base=COD), jobs=1, progress=False)
    status = cube["fit_status"].values.ravel()
    ratio = cube["ssb_estimate"].values.ravel() / cube["ssb"].values.ravel()
    assert ratio[status == FitStatus.CONVERGED].max() < 100
    assert (status == FitStatus.SCALE_NOT_FIXED).any()
    assert cube["fallback"].values.ravel()[status == FitStatus.SCALE_NOT_FIXED].all()


@pytest.mark.parametrize(
    "parameters",
    [
        {"surveys.autumn.catchability": {"estimate": False}},
        {"recruitment.r0": {"prior": {"distribution": "lognormal", "median": 2e4, "sd": 1}}},
        {"recruitment.r0": {"bounds": [1e4, 4e4]}},
    ],
)
def test_a_lightly_fished_stock_passes_if_something_else_fixes_its_scale(parameters):
    method, data, _ = method_and_data(LIGHT, {"estimators.e.parameters": parameters}, base=COD)
    assert (method.estimate(data).status == FitStatus.CONVERGED).all()


def test_a_fit_without_scale_is_flagged_alike_everywhere_and_is_no_start_for_the_next():
    method, data, _ = method_and_data(LIGHT, base=COD)
    ran_away = method.estimate(data).status == FitStatus.SCALE_NOT_FIXED
    assert ran_away.any()
    assert method.fit(data.select([ran_away.argmax()])).status == FitStatus.SCALE_NOT_FIXED
    in_grams, other, _ = method_and_data(LIGHT, {"recruitment.r0": 2e10}, base=COD)
    assert (in_grams.estimate(other).status == FitStatus.SCALE_NOT_FIXED).tolist() == ran_away.tolist()
    fresh, informative, _ = method_and_data(LIGHT, {"fleets.trawl.history_f": 0.3}, base=COD)
    np.testing.assert_array_equal(method.estimate(informative).f[ran_away], fresh.estimate(informative).f[ran_away])


def test_f_and_its_error_are_those_of_the_mean_over_f_ages():
    plain, data, _ = case()
    method, _, _ = case({"population.f_ages": [1, 3]})
    fit = method.fit(data)

    def mean_selectivity(values):
        at50, slope = (np.reshape(values[f"fleets.trawl.selectivity.{name}"], (-1, 1)) for name in ("at50", "slope"))
        return (1 / (1 + np.exp(-slope * (np.arange(1, 4) - at50)))).mean(axis=1, keepdims=True)

    at_one = plain.fit(data).series["f"]
    np.testing.assert_allclose(fit.estimate.f[0, :, 0], at_one)
    np.testing.assert_allclose(fit.series["f"], at_one * mean_selectivity(by_name(fit))[0])
    drawn = method.draw(data, fit.state, 1e-5 * np.eye(method.draw_size(fit.state)))
    root = (drawn.f[..., 0] * mean_selectivity(drawn.values) - fit.series["f"]) / 1e-5
    np.testing.assert_allclose(fit.series["f_se"], np.linalg.norm(root, axis=0), rtol=1e-3)


@pytest.mark.parametrize("groups", [{}, {"population.survival_sd": [[2]]}])
def test_a_zero_that_is_held_does_not_become_the_default_start(groups):
    _, data, _ = case()
    held = {
        key: {"estimate": False} for key in ("surveys.acoustic.index", "population.survival_sd", "recruitment.sigma")
    }
    zeros = {"population.survival_sd": 0, "recruitment.sigma": 0}
    fit = case(zeros, {"estimators.it.parameters": held, "estimators.it.age_groups": groups})[0].fit(data)
    written_out = {"surveys.acoustic.index.cv": 0.2, "population.survival_sd": 0.01, "recruitment.sigma": 0.01}
    assert fit.objective == pytest.approx(case()[0].fit(data, fixed=written_out).objective, abs=1e-5)


def test_an_sd_of_ages_that_was_never_given_cannot_be_held():
    loaded = scenario(
        STOCK, {"fleets.trawl.ages.sd": False, "estimators.it.parameters": {"*.ages": {"estimate": False}}}
    )
    with pytest.raises(InputError, match=r"fleets\.trawl\.ages\.sd: missing"):
        assumed = loaded.estimator(loaded.om_names[0], "it")
        StateSpace(assumed.system, assumed.settings)


def test_draws_of_a_poorly_known_sd_stay_where_the_likelihood_allows():
    """Three standard errors up, a normal likelihood is 4.5 above its minimum."""
    for replicate in range(12):
        method, data, _ = case({"population.survival_sd": 0.04}, replicates=[replicate])
        fit = method.fit(data)
        i = fit.names.index("population.survival_sd")
        if 1 < np.sqrt(fit.covariance[i, i]) / fit.estimates[i] < 5:
            break
    else:
        pytest.fail("found no replicate whose survival_sd is poorly known")
    column = fit.state["root"][:, method.design.table.positions["population.survival_sd"]]
    normals = np.zeros((1, method.draw_size(fit.state)))
    normals[0, : len(column)] = 3 * column / np.linalg.norm(column)
    drawn = method.draw(data, fit.state, normals).values["population.survival_sd"].item()
    assert 1 < method.fit(data, fixed={"population.survival_sd": drawn}).objective - fit.objective < 20
