"""Numbers that change by block, year and sex; shared quantities; products of length and age; the double normal."""

import numpy as np
import pytest
from scipy.special import expit
from scipy.stats import norm

from mse.base.errors import InputError, ReplicateError
from mse.population import schedule
from mse.population.quantity import AGE, along
from tests.support import CALM, history, outcome, perfect, scenario

LENGTHS = {
    "population.growth": {"linf": 60, "k": 0.3, "t0": -0.5},
    "population.length_cv": 0.1,
    "population.length_bins": {"first": 4, "last": 78, "width": 2},
}
MIDDLES = np.arange(5.0, 80, 2)


def model_of(*changes):
    loaded = scenario(*changes)
    return loaded.om(loaded.om_names[0]).system.model


def m_by_year(given, *changes):
    model = model_of({"population.natural_mortality": given}, *changes)
    return model.evaluate(model.biology.natural_mortality)[0, :, 0, :, 0]


@pytest.mark.parametrize(
    ("effect", "first", "second"),
    [("replace", 0.1, 0.2), ("add", 0.4, 0.5), ("step", 0.4, 0.6), ("multiply", 0.3 * np.e**0.1, 0.3 * np.e**0.2)],
)
def test_blocks_leave_other_years_at_the_base_and_the_last_goes_on(effect, first, second):
    m = m_by_year({"base": 0.3, "blocks": {"2003-2004": 0.1, "2019-2020": 0.2}, "block_effect": effect})
    np.testing.assert_allclose(m[:, 0], np.repeat([0.3, first, 0.3, second], [2, 2, 14, 8]))


def test_an_offset_follows_the_other_sex_through_its_blocks():
    given = {"base": 0.3, "blocks": {"2002": 0.2}, "male_offset": np.log(2), "offset_effect": "multiply"}
    np.testing.assert_allclose(m_by_year(given, {"population.sexes": 2})[:3], [[0.3, 0.6], [0.2, 0.4], [0.3, 0.6]])


@pytest.mark.parametrize("walk", [False, True])
def test_deviations_are_drawn_in_their_years_and_go_on(walk):
    given = {"base": 0.3, "deviations": {"sd": 0.1, "years": [2011, 2020], "walk": walk}}
    loaded = scenario({"population.natural_mortality": given})
    model = history(loaded, np.arange(400)).system.model
    logs = np.log(model.evaluate(model.biology.natural_mortality)[:, :, 0, 0, 0] / 0.3)
    np.testing.assert_allclose(logs[:, :10], 0, atol=1e-15)
    steps = np.diff(logs[:, 9:]) if walk else logs[:, 10:]
    assert steps.shape == (400, 16)
    assert steps.std() == pytest.approx(0.1, rel=0.03)
    assert abs(np.corrcoef(steps[:, 1:].ravel(), steps[:, :-1].ravel())[0, 1]) < 0.04
    alone = history(loaded, [7]).system.model
    np.testing.assert_array_equal(
        alone.evaluate(alone.biology.natural_mortality)[0], model.evaluate(model.biology.natural_mortality)[7]
    )


def test_blocks_on_one_parameter_equal_blocks_of_whole_curves():
    def curve(at50):
        return {"curve": "logistic", "at50": at50, "slope": 1.5}

    rule = perfect({"type": "constant_f", "f": 0.2})
    one = outcome(rule, {"fleets.trawl.selectivity": curve({"base": 2, "blocks": {"2008-2012": 4}})})
    whole = {"by": "year", "2001": curve(2), "2008": curve(4), "2013": curve(2)}
    other = outcome(rule, {"fleets.trawl.selectivity": whole})
    for name in ("history_ssb", "history_catch", "catch", "f_msy"):
        np.testing.assert_allclose(one[name], other[name], rtol=1e-12)


def test_a_shared_curve_has_the_same_draws_and_takes_a_change_once():
    at50 = {"distribution": "uniform", "bounds": [2, 4]}
    changes = {
        "fleets.trawl.selectivity": {"curve": "logistic", "at50": at50, "slope": 1.5},
        "future.selectivity_drift.sd": 0.2,
    }
    line = {"fleets.line": {"selectivity": {"same_as": "fleets.trawl.selectivity"}, "history_f": 0.1}}
    alone, both = (history(scenario(changes, *more)).system.model for more in ([], [line]))
    expected = schedule.fishing(alone, 24).dead[:, 0]
    assert np.ptp(expected[:, 0, 0, 2]) > 0.05
    for k in range(2):
        np.testing.assert_array_equal(schedule.fishing(both, 24).dead[:, k], expected)


def test_selectivity_by_length_and_age_is_their_product():
    by_age = np.array([0, 0.5, 1, 1, 1, 1, 0.7, 0.2])
    given = {"length": {"curve": "logistic", "at50": 35, "width": 10}, "age": by_age.tolist()}
    model = model_of(LENGTHS, {"fleets.trawl.selectivity": given})
    mean = 60 * (1 - np.exp(-0.3 * (np.arange(1, 9)[:, None] + 1)))
    key = np.diff(norm.cdf(np.r_[-np.inf, MIDDLES[1:] - 1, np.inf], mean, 0.1 * mean))
    expected = by_age * (key @ expit(np.log(19) * (MIDDLES - 35) / 10))
    np.testing.assert_allclose(schedule.fishing(model, 0).dead.ravel(), expected, rtol=1e-10)


@pytest.mark.parametrize("ends", [{}, {"first_logit": -2.0, "last_logit": 0.5}])
@pytest.mark.parametrize("is_relative", [True, False])
def test_the_double_normal(ends, is_relative):
    """Methot and Wetzel (2013), appendix A, with a height."""
    given = {"curve": "double_normal", "of": "length", "peak": 36, "top_logit": -1.2, "rise_log": 4.5, "fall_log": 5}
    given |= {"height": 0.7, "first": 12, "last_is_relative": is_relative, **ends}
    model = model_of(LENGTHS, {"fleets.trawl.selectivity": given})
    x, top = np.maximum(MIDDLES, 13), 38 + (0.99 * 79 - 38) * expit(-1.2)
    u, v = np.exp(-((x - 36) ** 2) / np.exp(4.5)), np.exp(-((x - top) ** 2) / np.exp(5))
    rise, fall = 0.7 * u, 0.7 * v
    if ends:
        rise = expit(-2) + (0.7 - expit(-2)) * (u - u[0]) / (1 - u[0])
        fall = 0.7 + (expit(0.5) * (0.7 if is_relative else 1) - 0.7) * (1 - v) / (1 - v[-1])
    first, second = (expit(20 * z / (1 + abs(z))) for z in (x - 36, x - top))
    expected = (rise * (1 - first) + first * (0.7 * (1 - second) + fall * second)) * (MIDDLES / x) ** 2
    found = model.fleets[0].selectivity.evaluate({}, along(AGE, MIDDLES))
    np.testing.assert_allclose(found.ravel(), expected, rtol=1e-9, atol=1e-14)


@pytest.mark.parametrize("recruits", ["curve", "unfished"])
def test_a_start_catch_is_the_catch_of_the_first_equilibrium(recruits):
    changes = {"fleets.trawl.history_f": False, "fleets.trawl.history_catch": 150, "fleets.trawl.start_catch": 150}
    found = history(scenario(CALM, changes, {"start.recruits": recruits})).outputs
    first = found["history_recruits"][0, 0, 0]
    assert first == pytest.approx(1000) if recruits == "unfished" else first < 990
    np.testing.assert_allclose(found["history_f"][0, 1], found["history_f"][0, 0], rtol=1e-7 if first < 990 else 0.01)
    assert found["history_f"][0, 0, 0] < found["f_msy"][0, 0]


def test_a_start_catch_above_msy_is_refused():
    with pytest.raises((ReplicateError, InputError), match="start_catch"):
        history(scenario({"fleets.trawl.start_catch": 5000}))


def test_steps_in_log_selectivity():
    steps = [0.3, 1.0, {"base": 0.5, "blocks": {"2010": -2}}, -0.2]
    model = model_of({"fleets.trawl.selectivity": {"curve": "log_steps", "first_age": 2, "values": steps}})
    np.testing.assert_allclose(schedule.fishing(model, 0).dead.ravel(), np.exp([-np.inf, -1.5, -0.5, 0, *[-0.2] * 4]))
    np.testing.assert_allclose(schedule.fishing(model, 9).dead.ravel(), np.exp([-np.inf, -1, 0, -2, *[-2.2] * 4]))


def test_uneven_length_bins():
    edges = [5, 20, 25, 30, 40, 55]
    curve = {"curve": "piecewise_linear", "of": "length", "knots": [0, 100], "values": [0, 1]}
    model = model_of(LENGTHS, {"population.length_bins": edges, "fleets.trawl.selectivity": curve})
    mean = 60 * (1 - np.exp(-0.3 * (np.arange(1, 9)[:, None] + 1)))
    key = np.diff(norm.cdf([-np.inf, *edges[1:], np.inf], mean, 0.1 * mean))
    np.testing.assert_allclose(schedule.fishing(model, 0).dead.ravel(), key @ [0.125, 0.225, 0.275, 0.35, 0.475, 0.625])


def test_ssb_in_eggs():
    eggs = [0, 1, 3, 6, 9, 11, 12, 13]
    model = model_of({"population.fecundity": eggs, "population.ssb_measures": "eggs", "units.ssb": "eggs"})
    np.testing.assert_allclose(schedule.life(model, 0).ssb.ravel(), np.multiply(eggs, [0, 0.3, 0.8, 1, 1, 1, 1, 1]))


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"base": 0.3, "blocks": {"2003-2008": 0.1, "2005-2010": 0.2}}, "after the one that ends in 2008"),
        ({"base": 0.3, "blocks": {"early": 0.1}}, "a span such as"),
        ({"base": 0.3, "blocks": {"2008-2003": 0.1}}, "the earlier year first"),
        ({"base": 0.3, "blocks": {"2003": -0.5}, "block_effect": "add"}, "the changes give -0.2"),
        ({"base": 0.3, "male_offset": 0.1}, "population.sexes = 2"),
        ({"base": 0.3, "block": {}}, "blocks"),
        ({"same_as": "population.natural_mortality"}, "leads back here"),
        ({"same_as": "population.wieght"}, "weight"),
        ({"length": 0.3, "age": 1}, "expected a curve of length"),
    ],
)
def test_changes_that_make_no_sense_are_refused(given, message):
    with pytest.raises(InputError, match=message):
        m_by_year(given)


@pytest.mark.parametrize("factors", [{"k": 0.5}, {"linf": 0.8}, {"k": 1.3, "linf": 0.9}])
def test_factors_on_growth_do_not_depend_on_how_the_curve_is_given(factors):
    young = {"young_age": 1, "young_length": 20, "k": 0.3}
    old = {"old_age": 6, "old_length": 60 - 40 * np.exp(-0.3 * 5)}
    changes = {"population.weight": {"curve": "power", "a": 1e-5, "b": 3}, "future.factors": factors}
    by_linf, by_two = (
        outcome({"rule": "no_fishing"}, changes, {"population.growth": young | end}) for end in ({"linf": 60}, old)
    )
    np.testing.assert_allclose(by_two["biomass"], by_linf["biomass"], rtol=1e-10)


def test_a_factor_on_k_is_refused_where_k_is_no_rate():
    growth = {"curve": "cessation", "young_length": 10, "linf": 60, "rate": 8, "k": 5}
    with pytest.raises(InputError, match="how sharply growth ends"):
        scenario(LENGTHS, {"population.growth": growth, "future.factors.k": 0.5})


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("change", [{"deviations": {"sd": 0.1}}, {"blocks": {"2015-2017": 50}}])
def test_a_change_among_large_fish_alone_is_seen_to_vary_by_year(change):
    curve = {"curve": "double_normal", "of": "length", "peak": 30, "top_logit": -2, "rise_log": 4}
    changes = {"fleets.trawl.selectivity": curve | {"fall_log": {"base": 5, **change}}}
    loaded = scenario(LENGTHS, changes, {"future.selectivity.method": "average"})
    model = history(loaded, [0]).system.model
    by_year = model.fleets[0].selectivity.evaluate(model.values, along(AGE, MIDDLES))[0, :, 0, 0]
    np.testing.assert_allclose(by_year[-1], by_year[10:20].mean(axis=0))


@pytest.mark.parametrize(
    ("key", "given"),
    [
        ("fleets.trawl.retention", {"base": 0.9, "deviations": {"sd": 0.3}}),
        ("population.natural_mortality", {"base": 0.1, "deviations": {"sd": 0.2, "effect": "add"}}),
    ],
)
def test_deviations_that_leave_the_range_fail_their_replicate(key, given):
    with pytest.raises(ReplicateError, match=f"{key} was drawn as"):
        history(scenario({key: given}), [0])
