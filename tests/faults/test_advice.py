"""Advice, its reference points and the truth that it meets. The right values come from a separate NumPy model."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq, minimize_scalar

import mse
from mse.simulation.loop import simulate_future
from tests.support import CALM, SMALL, constant_catch, history, outcome, perfect, scenario

INPUTS = Path(__file__).parent / "inputs"
M, WEIGHT = 0.25, np.array([0.2, 0.7, 1.5, 2.6, 3.8, 5.0])
MATURITY = np.array([0, 0.2, 0.7, 1, 1, 1])
TRAWL, SEINE = np.array([0.1, 0.5, 0.9, 1, 1, 1]), np.array([1, 1, 0.3, 0.1, 0, 0])


def run(name, procedure, changes=None):
    past = history(mse.load(INPUTS / name / "mse.toml", set=changes))
    return {**past.outputs, **simulate_future(past, procedure).outputs}


def equilibrium(f, selectivities):
    """SSB and each fleet's catch, for the stock of the inputs."""

    def per_recruit(z):
        numbers = np.exp(-np.r_[0, np.cumsum(z[:-1])])
        numbers[-1] /= 1 - np.exp(-z[-1])
        return numbers

    by_fleet = np.array(f)[:, None] * selectivities
    z = M + by_fleet.sum(axis=0)
    unfished, fished = (per_recruit(rates) @ (WEIGHT * MATURITY) for rates in (np.full(6, M), z))
    numbers = per_recruit(z) * 1000 * (4 * 0.7 - 0.3 * unfished / fished) / (5 * 0.7 - 1)
    return numbers @ (WEIGHT * MATURITY), by_fleet @ (numbers * WEIGHT * (1 - np.exp(-z)) / z)


def best(value, high):
    return minimize_scalar(lambda x: -value(x), bounds=(0.01, high), method="bounded", options={"xatol": 1e-9}).x


def test_advice_and_its_reference_points_use_the_shares_that_take_it():
    def at(total):
        def state(part):
            return equilibrium([total * part, total * (1 - part)], [TRAWL, SEINE])

        return state(brentq(lambda part: state(part)[1][0] / state(part)[1].sum() - 0.3, 0.01, 0.99))

    ssb, catch = at(best(lambda total: at(total)[1].sum(), 0.5))
    assert (round(catch.sum()), ssb) == (242, pytest.approx(2800, rel=0.01))
    with pytest.warns(UserWarning, match=r"fleet_shares: its advice assumes them: \d\.\d\d times the FMSY"):
        found = run("fleet_shares_advice", "p")
    assert_allclose(found["catch"][0, -1], catch, rtol=1e-4)
    assert_allclose(found["ssb"][0, -1], ssb, rtol=1e-4)


def test_a_fleet_that_lands_nothing_goes_on_and_the_stock_ends_at_msy():
    gears = [TRAWL, 0.5 * np.array([1, 0.6, 0.2, 0, 0, 0])]
    f = best(lambda f: equilibrium([f, f], gears)[1][0], 0.4)
    found = run("discard_only_fleet", "msy")
    assert_allclose(found["f"][0, -1], [f, f], rtol=1e-5)
    assert_allclose([found["ssb"][0, -1, 0], found["ssb_msy"][0, 0]], equilibrium([f, f], gears)[0], rtol=1e-4)


@pytest.mark.parametrize("catch", [0, 150])
def test_it_follows_the_others_under_any_procedure(catch):
    changes = {"procedures.fixed": constant_catch(catch), "fleets.shrimp.history_f": 0.1, "run.future_years": 5}
    found = run("discard_only_fleet", "fixed", changes)
    assert_allclose(found["catch"][0], [[catch, 0]] * 5)
    assert_allclose(found["f"][0, :, 1], 0.5 * found["f"][0, :, 0])
    assert not found["f_capped"].any()


def test_it_keeps_its_f_where_the_others_did_not_fish_and_gets_no_share():
    changes = {"procedures.fixed": constant_catch(100), "fleets.trawl.history_f": 0, "run.future_years": 3}
    assert_allclose(run("discard_only_fleet", "fixed", changes)["f"][0, :, 1], 0.2)
    with pytest.raises(mse.InputError, match=r"fleet_shares\.shrimp: found 0\.5, expected no share"):
        run("discard_only_fleet", "msy", {"procedures.msy.fleet_shares": {"trawl": 0.5, "shrimp": 0.5}})


def test_f_ages_make_every_f_the_mean_over_those_ages():
    """With two fleets, one of which changes its selectivity in the future."""
    later = [0.0, 0.1, 0.4, 2.0, 2.0, 2.0]
    changes = {
        "population.f_ages": [2, 4],
        "fleets.trawl.selectivity": {"by": "year", "2001": TRAWL.tolist(), "2023": later},
        "procedures.p": {"fleet_shares": False, "rule": {"type": "constant_f", "f": 0.33}},
        "run": {"future_years": 5, "keep": ["at_age"]},
    }
    found = run("fleet_shares_advice", "p", changes)
    numbers = found["numbers"][0, :, 0, 0]
    f_at_age = np.log(numbers[:-1, 1:4] / numbers[1:, 2:5]) - M
    assert_allclose(f_at_age.mean(axis=1), 0.33)
    assert_allclose(found["f"][0].sum(axis=1), 0.33)
    assert_allclose(found["history_f"][0, -1], [0.25 * TRAWL[1:4].mean(), 0.1 * SEINE[1:4].mean()])
    usual = np.array([0.25, 0.1])
    times = best(lambda times: equilibrium(times * usual, [TRAWL, SEINE])[1].sum(), 1.5)
    assert_allclose(found["f_msy"], times * (usual @ [TRAWL, SEINE])[1:4].mean(), rtol=1e-5)
    del changes["population.f_ages"]
    plain = run("fleet_shares_advice", "p", changes)
    for name in ("f_spr", "f_crash"):
        assert_allclose(found[name] / plain[name], found["f_msy"] / plain["f_msy"])


def test_a_python_rule_gets_the_catch_at_the_mean_f_and_at_the_shares():
    changes = {"population.f_ages": [2, 4], "run": {"future_years": 3, "replicates": 2}, "recruitment.sigma": 0.4}
    with pytest.warns(UserWarning, match="fleet_shares"):
        found = run("fleet_shares_advice", "p", changes | {"procedures.p.rule": lambda state: state.catch_at(0.2)})
    assert_allclose(found["f"].sum(axis=2), 0.2, rtol=1e-8)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"population.f_ages": [2, 9]}, "f_ages: found .2, 9., expected ages from 1 to 8"),
        ({"population.f_ages": [1, 1], "fleets.trawl.selected_ages": [2, 8]}, "f_ages: .*no fleet .* catches"),
    ],
)
def test_impossible_f_ages_are_refused(changes, message):
    with pytest.raises(mse.InputError, match=message):
        scenario(changes)


def test_an_f_given_as_a_number_is_warned_of_where_selectivity_rises_above_1():
    with pytest.warns(UserWarning, match=r"gets 2\.5 times as much.*f_ages"):
        outcome(perfect({"type": "constant_f", "f": 0.1}), {"fleets.trawl.selectivity": [0.5, 1, 2, *[2.5] * 5]})


@pytest.mark.parametrize("forecast", ["tac", "f"])
def test_a_survey_past_the_catch_leaves_exact_advice_exact(forecast):
    found = run("late_index", "index_later", {"procedures.index_later.forecast": forecast})
    if forecast == "tac":
        assert_allclose(found["f"], 0.6, rtol=1e-3)
        assert_allclose(found["tac"], run("late_index", "same_year")["tac"], rtol=1e-5)
    else:  # only while F changes is "last year's F" wrong
        assert_allclose(found["f"][0, -1], 0.6, rtol=0.03)


INDEX_RULES = [
    {"type": "index_ratio", "last": 2},
    {"type": "index_slope"},
    {"type": "index_target", "reference_years": [2014, 2016]},
    {"type": "piecewise_linear", "indicator": "index", "output": "tac_factor", "knots": [0, 1e5], "values": [0.5, 9]},
]


@pytest.mark.parametrize("rule", INDEX_RULES, ids=lambda rule: rule["type"])
def test_each_value_of_an_index_moves_the_tac_once(rule):
    found = run("stale_index", "p", {"procedures.p.rule": rule})
    assert found["tac"][0, 0, 0] != pytest.approx(found["history_catch"][0, -1, 0], rel=0.01)
    assert_allclose(found["tac"], found["tac"][0, 0, 0])
    every_third = {"procedures.p.rule": rule, "surveys.s.index": {"last_year": False, "every": 3}}
    tac = run("stale_index", "p", every_third)["tac"][0, :, 0]
    assert (2022 + np.flatnonzero(np.diff(tac))).tolist() == [2023, 2026, 2029, 2032]


def test_the_stale_index_holds_its_first_tac():
    assert_allclose(run("stale_index", "p")["tac"], 551, atol=0.5)


def test_a_zero_in_an_index_is_left_out_and_counted():
    with pytest.warns(UserWarning, match=r"rules leave out 1 value of zero \(2019\)"):
        slope, ratio = (run("zero_index_closes_fishery", name) for name in ("slope", "geometric"))
    last_catch = slope["history_catch"][0, -1, 0]
    years, index = [2015, 2016, 2017, 2018, 2020], np.log([2408, 2380, 2397, 2455, 2681])
    assert slope["tac"][0, 0, 0] == pytest.approx(last_catch * (1 + np.polyfit(years, index, 1)[0]))
    assert slope["tac"][0, 0, 0] == pytest.approx(470, abs=0.5)
    earlier = np.log([2498, 2408, 2380])
    assert ratio["tac"][0, 0, 0] == pytest.approx(last_catch * np.exp(index[2:].mean() - earlier.mean()))


LATE_SPAWNING = {"population.spawning_time": 0.67}


@pytest.mark.parametrize("choice", ["at_last_f", "at_advised_f", "start_of_year", "last_year"])
def test_perfect_knowledge_has_no_error_whichever_ssb_the_rule_reads(choice):
    rule = {"type": "hockey_stick", "f": 0.9, "trigger": 9000}
    found = outcome(perfect(rule, rule_ssb=choice, implementation={"sd": 0.2}), LATE_SPAWNING)
    assert_allclose(found["ssb_estimate"], found["ssb"])


def test_by_default_a_rule_reads_ssb_at_last_years_f():
    rule = {"type": "hockey_stick", "f": 0.9, "trigger": 9000}
    found = outcome(perfect(rule), LATE_SPAWNING, {"run.keep": ["at_age"]})
    biology = SMALL["population"]
    z = 0.3 + 0.2 * np.array(SMALL["fleets"]["trawl"]["selectivity"])
    ssb = found["numbers"][:, 0, 0, 0] @ (np.exp(-0.67 * z) * biology["weight"] * biology["maturity"])
    assert_allclose(found["f"][:, 0, 0], 0.9 * ssb / 9000)


def test_a_python_rule_is_solved_for_its_own_ssb_and_remembers_one_call_a_year():
    def rule(state):
        state.memory["calls"] = state.memory.get("calls", 0) + 1
        return 0.1 * state.ssb * (state.memory["calls"] == state.year - 2020)

    found = outcome(perfect(rule, rule_ssb="at_advised_f"), LATE_SPAWNING, CALM)
    assert_allclose(found["catch"], 0.1 * found["ssb"], rtol=1e-8)


def test_ssb_and_reference_points_at_different_times_are_warned_of():
    changes = LATE_SPAWNING | {"reference_points.at_start_of_year": True}
    with pytest.warns(UserWarning, match="rule_ssb: the rule reads SSB at spawning.* 18%"):
        outcome(perfect("ices"), changes)
    with pytest.raises(mse.InputError, match=r"rule_ssb: .* gives one SSB only"):
        outcome({"estimator": "p", "rule": "ices", "rule_ssb": "last_year"}, {"estimators.p.method": "production"})
