"""Stock-recruit curves with a shape, reference points on a stated basis, and SSB as a spawning output."""

import numpy as np
import pytest

from mse.base.errors import InputError
from mse.estimation.structure import parts
from mse.population import stock_recruit
from tests.support import CALM, SMALL, TWO_REGIONS, history, outcome, perfect, scenario

SHAPES = [("shepherd", 0.7), ("shepherd", 1.6), ("survivorship", 0.8), ("survivorship", 1.5), ("ricker_power", 0.8)]
LINE = {"fleets.line": {"selectivity": [0, 0.1, 0.4, 0.8, 1, 1, 1, 1], "history_f": 0.1}}


def share_of_r0(curve, x, h, c):
    """By steepness h and shape c, at x times the unfished spawners."""
    k = 0.2**c
    if curve == "shepherd":
        return 5 * h * (1 - k) * x / (1 - 5 * h * k + (5 * h - 1) * x**c)
    if curve == "survivorship":
        return x * (5 * h) ** ((1 - x**c) / (1 - k))
    return np.minimum(x, 1) * (5 * h) ** (((1 - np.minimum(x, 1)) / 0.8) ** c)


def per_recruit(f):
    """Spawners and yield of `SMALL`."""
    selectivity, weight = np.array(SMALL["fleets"]["trawl"]["selectivity"]), np.array(SMALL["population"]["weight"])
    z = 0.3 + f * selectivity
    alive = np.exp(z - z.cumsum())
    alive[-1] /= 1 - np.exp(-z[-1])
    return alive @ (weight * SMALL["population"]["maturity"]), alive @ (weight * f * selectivity * -np.expm1(-z) / z)


def shaped(curve, c):
    return {"recruitment.curve": curve, "recruitment.shape": c, "recruitment.steepness": 0.55}


@pytest.mark.parametrize(("curve", "c"), SHAPES)
def test_a_curve_has_its_equation(curve, c):
    one, x = np.ones((1, 1)), np.array([[0.01], [0.2], [0.6], [1], [1.7]])
    found = stock_recruit.from_steepness(stock_recruit.CODES[curve], 300 * one, 0.55 * one, 2e4 * one, c)
    np.testing.assert_allclose(found(2e4 * x), 300 * share_of_r0(curve, x, 0.55, c), rtol=1e-12)
    np.testing.assert_allclose(found.times(1.3)(2e4 * x), 1.3 * found(2e4 * x), rtol=1e-12)
    np.testing.assert_allclose(found(2e4 * x)[[1, 3], 0], [165, 300], rtol=1e-12)


@pytest.mark.parametrize("others", [{}, TWO_REGIONS], ids=["one stock", "two that mix"])
@pytest.mark.parametrize(("curve", "c"), SHAPES)
def test_fishing_at_f_msy_settles_at_msy(curve, c, others):
    rule = perfect({"type": "constant_f", "f": "f_msy"}, control="f")
    found = outcome(rule, CALM, others, shaped(curve, c), {"run.future_years": 150}, replicates=[0])
    np.testing.assert_allclose(found["ssb"][0, -1], found["ssb_msy"][0], rtol=1e-4)
    np.testing.assert_allclose(found["catch"][0, -1], found["msy"][0], rtol=1e-4)


def test_the_future_may_change_a_shaped_curve():
    changed = history(scenario(CALM, shaped("shepherd", 1.6), {"future.recruitment.steepness": 1.2}))
    curve, ssb0 = changed.populations[-1].process.curve, 1000 * per_recruit(0)[0]
    assert curve(np.array([[0.6 * ssb0]]))[0, 0] == pytest.approx(1000 * share_of_r0("shepherd", 0.6, 1.2, 1.6))


def test_a_proxy_for_f_msy_settles_on_the_curve():
    found = history(scenario({"reference_points.msy_spr": 0.35})).outputs
    spawners, catch = per_recruit(found["f_msy"][0, 0])
    assert spawners / per_recruit(0)[0] == pytest.approx(0.35)
    recruits = 1000 * (4 * 0.7 * 0.35 - 0.3) / (5 * 0.7 - 1) / 0.35
    assert (found["ssb_msy"][0, 0], found["msy"][0, 0]) == pytest.approx((recruits * spawners, recruits * catch))


def test_relative_f_stands_for_a_history_of_that_f():
    stated = history(scenario(LINE, {"reference_points.relative_f": {"trawl": 1, "line": 3}})).outputs
    fished = history(scenario(LINE, {"fleets.line.history_f": 0.6})).outputs
    for name in ("f_msy", "msy", "ssb_msy"):
        np.testing.assert_allclose(stated[name], fished[name], rtol=1e-6)


def test_selectivity_years_may_lie_in_the_future():
    later = [0, 0, 0.2, 0.6, 1, 1, 1, 1]
    blocks = {"by": "year", "2001": SMALL["fleets"]["trawl"]["selectivity"], "2021": later}
    ahead = scenario({"fleets.trawl.selectivity": blocks, "reference_points.selectivity_years": [2021, 2021]})
    always = scenario({"fleets.trawl.selectivity": later})
    np.testing.assert_allclose(history(ahead).outputs["msy"], history(always).outputs["msy"], rtol=1e-9)


def test_ssb_in_eggs():
    eggs = {"units.ssb": "eggs", "population.maturity": [1e4 * share for share in SMALL["population"]["maturity"]]}
    found, plain = history(scenario(eggs)).outputs, history(scenario()).outputs
    np.testing.assert_allclose(found["history_ssb"], 1e4 * plain["history_ssb"], rtol=1e-10)
    np.testing.assert_allclose(found["history_catch"], plain["history_catch"], rtol=1e-10)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (shaped("shepherd", 0.5), r"recruitment\.steepness: found 0\.55.*0\.447"),
        ({"recruitment": {"curve": "shepherd", "alpha": 2, "beta": 0.01}}, "one with a `shape`"),
        ({"reference_points.relative_f": {"trawls": 1}}, r"relative_f\.trawls"),
        ({"reference_points.relative_f": {"trawl": 0}}, "found no F in region"),
        ({"population.maturity": 2}, r"population\.maturity"),
    ],
)
def test_refusals(changes, message):
    with pytest.raises(InputError, match=message):
        scenario(changes)


@pytest.mark.parametrize("method", ["catch_at_age", "state_space"])
def test_an_estimator_must_assume_a_curve_that_it_can_fit(method):
    procedure = {"estimator": "it", "rule": {"type": "constant_f", "f": 0.2}}
    with pytest.raises(InputError, match=r"cannot fit.*assume\.recruitment\.curve"):
        outcome(procedure, shaped("shepherd", 1.6), {"estimators.it.method": method})


def test_an_estimator_with_another_curve_runs():
    procedure = {"estimator": "it", "rule": {"type": "constant_f", "f": 0.2}}
    estimator = {"method": "catch_at_age", "assume": {"recruitment": {"curve": "ricker"}}}
    found = outcome(procedure, shaped("shepherd", 1.6), {"estimators.it": estimator}, replicates=[0])
    assert (found["catch"] > 0).all()


def test_a_forecast_through_history_keeps_its_bycatch():
    shrimp = {"fleets.shrimp": {"selectivity": [1, 0.5, 0, 0, 0, 0, 0, 0], "retention": 0, "history_f": 0.3}}
    basis = {"reference_points.relative_f": {"trawl": 1, "shrimp": 0.1}}
    found = outcome(perfect({"type": "constant_f", "f": 0.15}, management_lag=1), CALM, shrimp, basis)
    np.testing.assert_allclose(found["f"].sum(axis=2), 0.15, rtol=1e-6)


def test_a_pool_of_fleets_has_the_sum_of_their_relative_f():
    line = {"selectivity": 1, "history_f": 0.1}
    changes = {"fleets.line": line, "reference_points.relative_f": {"trawl": 0.2, "line": 0.1}}
    pooled = {"estimators.e": {"method": "catch_at_age", "pool": {"both": ["trawl", "line"]}}}
    estimator = scenario(changes, pooled).estimator("base", "e")
    [part] = parts(estimator.system, estimator.settings)
    assert part.system.model.reference.relative_f == pytest.approx({"both": 0.3})
