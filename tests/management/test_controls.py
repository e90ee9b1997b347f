"""Effort, size limits and closures, against calculations that share no code with the engine."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import norm

import mse
from tests.generated.truths import FOR_STATE_SPACE, exact_fit
from tests.support import CALM, SMALL, TWO_REGIONS, constant_catch, history, outcome, perfect, scenario

pytestmark = pytest.mark.filterwarnings("ignore")

AGES = np.arange(1, 9)
EDGES = np.arange(0, 121, 4.0)
M = 0.3
MATURITY = np.array(SMALL["population"]["maturity"])
WEIGHT = np.array(SMALL["population"]["weight"])
SELECTIVITY = np.array(SMALL["fleets"]["trawl"]["selectivity"])
LENGTHS = {
    "population.growth": {"linf": 80, "k": 0.3, "t0": -0.5},
    "population.length_cv": 0.1,
    "population.length_bins": {"first": 0, "last": 116, "width": 4},
}
PER_RECRUIT = {"recruitment": {"curve": "mean", "r0": 1000, "sigma": 0}, "run": {"replicates": 1, "future_years": 90}}
TWO_AREAS = {"areas": {"bank": {}, "deep": {}}, "recruitment.shares": [0.25, 0.75]}
LINE = {"fleets.line": {"selectivity": [0, 0.1, 0.4, 0.8, 1, 1, 1, 1], "history_f": 0.1}}
SHRIMP = {"fleets.shrimp": {"selectivity": [1, 0.3, 0, 0, 0, 0, 0, 0], "retention": 0, "history_f": 0.1}}
KEEP_SEASONS = {"run.keep": ["seasons"]}
SIMPLE = {"fleets": 1, "seasons": False, "first_age": 1}


def survivors(z):
    """Per recruit, at the start of each age, with a plus group."""
    alive = np.exp(-np.r_[0, np.cumsum(z[:-1])])
    alive[-1] /= 1 - np.exp(-z[-1])
    return alive


def length_key(time):
    mean = 80 * (1 - np.exp(-0.3 * (AGES + time + 0.5)))
    below = norm.cdf(EDGES[1:-1], mean[:, None], 0.1 * mean[:, None])
    return np.diff(below, prepend=0, append=1)


@pytest.mark.parametrize(("low", "high", "dying"), [(44, None, 0.2), (45, 70, 0.5), (None, 60, 0.0), (44, None, 1.0)])
def test_a_size_limit_matches_yield_and_spawners_per_recruit(low, high, dying):
    middles = EDGES[:-1] + 2
    weight, caught = 1e-5 * middles**3, 1 / (1 + np.exp(-np.log(19) * (middles - 35) / 12))
    legal = np.clip((np.minimum(EDGES[1:], high or 999) - np.maximum(EDGES[:-1], low or 0)) / 4, 0, 1)
    key, f = length_key(0.5), 1.5 * 0.2
    z = M + f * key @ (caught * (legal + (1 - legal) * dying))
    exposed = survivors(z) * (1 - np.exp(-z)) / z
    by_length = {
        "population.weight": {"curve": "power", "of": "length", "a": 1e-5, "b": 3},
        "fleets.trawl.selectivity": {"curve": "logistic", "of": "length", "at50": 35, "at95": 47},
        "fleets.trawl.discard_mortality": dying,
    }
    limits = {key: value for key, value in (("min_size", low), ("max_size", high)) if value}
    found = outcome({"effort": 1.5, **limits}, PER_RECRUIT, LENGTHS, by_length)
    assert_allclose(found["catch"][0, -1] / 1000, f * exposed @ (key @ (caught * legal * weight)), rtol=1e-9)
    assert_allclose(found["discards"][0, -1] / 1000, f * exposed @ (key @ (caught * (1 - legal) * weight)), rtol=1e-9)
    assert_allclose(found["ssb"][0, -1] / 1000, survivors(z) @ (MATURITY * (length_key(0) @ weight)), rtol=1e-9)


def per_recruit(f_by_season):
    """Yield and spawners in one area, with seasons of equal length."""
    z = [M / len(f_by_season) + f * SELECTIVITY for f in f_by_season]
    alive = at_start = survivors(sum(z))
    landed = 0.0
    for f, own in zip(f_by_season, z, strict=True):
        landed += (f * SELECTIVITY * alive * (1 - np.exp(-own)) / own) @ WEIGHT
        alive = alive * np.exp(-own)
    return np.array([landed, at_start @ (MATURITY * WEIGHT)])


@pytest.mark.parametrize(
    ("closure", "bank", "deep", "spent"),
    [
        ({"areas": ["bank"], "effort": "removed"}, [0, 0], [0.1, 0.1], 0.75),
        ({"areas": ["bank"]}, [0, 0], [0.1 / 0.75] * 2, 1),
        ({"seasons": [1], "effort": "removed"}, [0, 0.1], [0, 0.1], 0.5),
        ({"seasons": [1]}, [0, 0.2], [0, 0.2], 1),
        ({"areas": "deep", "seasons": 2}, [0.16, 0.16], [0.16, 0], 1),
        ({"areas": ["deep"], "share": 0.4, "effort": "removed"}, [0.1, 0.1], [0.06, 0.06], 0.7),
        ({}, [0, 0], [0, 0], 0),
    ],
)
def test_a_closure_matches_yield_and_spawners_per_recruit(closure, bank, deep, spent):
    found = outcome({"closures": {"it": closure}}, PER_RECRUIT, TWO_AREAS, {"population.seasons": 2})
    in_bank, in_deep = 250 * per_recruit(bank), 750 * per_recruit(deep)
    assert_allclose(found["catch"][0, -1], in_bank[0] + in_deep[0], rtol=1e-9)
    assert_allclose(found["ssb"][0, -1], [in_bank[1], in_deep[1]], rtol=1e-9)
    assert_allclose(found["effort"], spent, atol=1e-12)


@pytest.mark.parametrize("f_ages", [False, [2, 5]])
def test_constant_effort_is_constant_f(f_ages):
    changes = LINE | {"population.f_ages": f_ages} if f_ages else LINE
    by_effort = outcome({"effort": 0.7}, changes)
    f = 0.7 * by_effort["history_f"][0, -1].sum()
    by_f = outcome(perfect({"type": "constant_f", "f": float(f)}), changes)
    for name in ("f", "catch", "ssb"):
        assert_allclose(by_effort[name], by_f[name], rtol=1e-9)
    assert np.isnan(by_effort["tac"]).all() and not by_effort["fallback"].any()


def test_effort_is_relative_to_its_years_by_fleet_and_creeps():
    rising = {"fleets.trawl.history_f": {"by": "year", "2001": 0.1, "2011": 0.3}, "future.creep.trawl": 0.02}
    found = outcome({"effort": {"trawl": 0.5}, "effort_years": [2010, 2011]}, LINE, rising)
    assert_allclose(found["f"][0, :, 0], 0.5 * 0.2 * 1.02 ** np.arange(1, 7))
    assert_allclose(found["f"][0, :, 1], 0.1)
    assert_allclose(found["effort"][0], [[0.5, 1]] * 6)
    assert_allclose(found["effort_limit"], found["effort"])


def test_a_fleet_stops_at_its_quota_or_its_effort():
    found = outcome(constant_catch(270, effort=1.0, fleet_shares={"trawl": 0.75, "line": 0.25}), LINE)
    of_quota, of_effort = found["catch"] / [202.5, 67.5], found["f"] / [0.2, 0.1]
    assert_allclose(np.maximum(of_quota, of_effort), 1)
    assert (of_quota < 0.99).any() and (of_effort < 0.99).any() and not found["f_capped"].any()


def test_fleets_without_a_quota_fish_at_their_effort_whatever_the_tac():
    shares = {"trawl": 0.8, "line": 0.2}
    found = outcome(constant_catch(100, without_quota=["line"], effort={"line": 1.5}, fleet_shares=shares), LINE)
    assert_allclose(found["catch"][..., 0], 80)
    assert_allclose(found["f"][..., 1], 0.15)


def test_bycatch_follows_a_quota_up_to_its_own_effort():
    found = outcome(constant_catch(200, effort={"shrimp": 0.9}), SHRIMP)
    assert_allclose(found["f"][..., 1], np.minimum(found["f"][..., 0] / 2, 0.09))
    assert 0 < (found["f"][..., 1] < 0.089).mean() < 1
    assert_allclose(outcome({"effort": {"trawl": 0, "shrimp": 0.5}}, SHRIMP)["f"], [[[0, 0.05]] * 6] * 4)


def test_a_rule_advises_effort_within_its_limits():
    ramp = {"type": "piecewise_linear", "output": "effort", "knots": [0, 3000], "values": [0, 1]}
    found = outcome(perfect(ramp, effort={"line": 0.5}), LINE)
    assert_allclose(found["f"], found["ssb"] / 3000 * [0.2, 0.05])
    slope = {"rule": {"type": "index_slope", "gain": 5}, "advises": "effort", "first_tac": 0.5, "max_decrease": 0.1}
    found = outcome(slope | {"max_increase": 0.2, "fixed_catch": {"2021": 100}})
    change = found["effort"][:, 1:, 0] / np.c_[np.full(4, 0.5), found["effort"][:, 1:-1, 0]]
    assert_allclose([change.min(), change.max()], [0.9, 1.2])
    assert_allclose(found["catch"][:, 0], 100)
    assert np.isnan(found["tac"][:, 1:]).all() and np.isnan(found["effort_limit"][:, 0]).all()


def test_regions_have_their_own_controls():
    regions = {"north": {"effort": 0.5}, "south": constant_catch(20)}
    found = outcome({"regions": regions, "interval": 2}, TWO_REGIONS)
    assert_allclose(found["f"][..., 0], 0.1)
    assert_allclose(found["catch"][..., 1], 20)
    assert np.isnan(found["tac"][..., 0]).all() and (found["tac"][..., 1] == 20).all()


def test_error_multiplies_effort_and_outside_catch_comes_on_top():
    noisy = {"implementation": {"sd": 0.2}}
    of_quota = outcome(constant_catch(100, **noisy))["catch"] / 100
    assert_allclose(outcome({"effort": 0.5, **noisy})["effort"], 0.5 * of_quota)
    poaching = {"future.outside_tac.poaching": {"mean": 0.2, "of_tac": True}}
    alone, found = outcome({"effort": 0.5}), outcome({"effort": 0.5}, poaching)
    assert_allclose(found["catch"][:, 0], 1.2 * alone["catch"][:, 0])
    assert not outcome({"closures": {"all": {}}, "catch_outside_tac": 10})["catch"].any()


def test_banked_quota_is_still_held_to_effort_and_a_revision_to_open_seasons():
    found = outcome(constant_catch(150, banking={"shares": [0.5, -0.5]}, effort=0.7), CALM)
    assert_allclose(found["catch"][:, 1::2], 0, atol=1e-9)
    assert_allclose(found["f"][:, ::2], 0.14)
    revised = {"season": 3, "rule": {"type": "constant_catch", "catch": 120}}
    procedure = constant_catch(90, revision=revised, closures={"spring": {"seasons": [2]}})
    found = outcome(procedure, {"population.seasons": 4, "fleets.trawl.catch_by_season": [0.25] * 4, **KEEP_SEASONS})
    assert_allclose(found["season_catch"][0, 0, :, 0], [30, 0, 45, 45])


def test_samples_under_a_size_limit_are_of_the_fish_that_are_landed():
    exact = {"sample_size": 10**9}
    sampled = {"fleets.trawl": {"lengths": exact, "ages": exact, "discard_ages": exact}, "run.keep": ["data", "at_age"]}
    found = outcome({"min_size": 44, "discard_mortality": 0.0}, LENGTHS, sampled)
    legal = length_key(0.5)[:, EDGES[:-1] >= 44].sum(axis=1)
    z = M + 0.2 * SELECTIVITY * legal
    caught = found["numbers"][0, 0, 0, 0] * SELECTIVITY * (1 - np.exp(-z)) / z
    by_length = (caught @ length_key(0.5)) * (EDGES[:-1] >= 44)
    for name, fish in (("lengths", by_length), ("ages", caught * legal), ("discard_ages", caught * (1 - legal))):
        assert_allclose(found[f"observed_{name}"][0, 0, 0, 0] / 1e9, fish / fish.sum(), atol=1e-4)
    assert not found["observed_lengths"][:, :, 0, 0, :11].any() and found["history_observed_lengths"][..., 8].any()


@pytest.mark.parametrize(
    "controls", [{"min_size": 50, "discard_mortality": 0.4}, {"closures": {"ban": {"fleets": "line"}}}]
)
def test_f_msy_is_the_best_f_under_the_controls(controls):
    long = {"run": {"replicates": 1, "future_years": 80}}
    rules = [{"type": "constant_f", "f": f"{factor} * f_msy"} for factor in (0.95, 1, 1.05)]
    low, best, high = (outcome(perfect(rule, **controls), CALM, LENGTHS, LINE, long)["catch"][0, -1] for rule in rules)
    assert best.sum() > max(low.sum(), high.sum())


RULES = """
import numpy as np

def in_turn(state):
    if state.year == 2023:
        return {"effort": np.nan}
    return 50 if state.year == 2024 else {"effort": {"trawl": np.float32(0.5)}, "min_size": state.year - 1980}

def at_f(state):
    controls = {"min_size": 40 + 10 * (state.year > 2022), "discard_mortality": 0.2} if state.replicate else {}
    return {"tac": state.catch_at(0.2, **controls), **controls}

def given(state, result):
    return result
"""


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "rules.py").write_text(RULES)
    return tmp_path


def test_a_rule_returns_each_year_s_controls_and_a_failure_keeps_the_last(folder):
    found = outcome({"rule": "rules.py:in_turn", "max_size": 90}, LENGTHS, folder=folder)
    assert_array_equal(found["min_size"][0, :, 0], [41, 42, 42, np.nan, 45, 46])
    assert_array_equal(found["effort_limit"][0, :, 0], [0.5, 0.5, 0.5, np.nan, 0.5, 0.5])
    assert_array_equal(found["tac"][0, :, 0], [np.nan] * 3 + [50] + [np.nan] * 2)
    assert_array_equal(found["fallback"][0, :, 0], [0, 0, 1, 0, 0, 0])
    assert (found["max_size"] == 90).all()


@pytest.mark.parametrize("method", ["catch_at_age", "state_space"])
def test_fits_and_catch_at_allow_for_what_a_rule_returns(method, folder):
    document = exact_fit(6, method, **SIMPLE, **({} if method == "state_space" else FOR_STATE_SPACE))
    document["run"] |= {"replicates": 2, "future_years": 5}
    procedure = {"rule": "rules.py:at_f", "estimator": "it"}
    found = outcome(procedure, LENGTHS, base=document, folder=folder)
    assert_allclose(found["f"], 0.2, rtol=0.01)
    assert_allclose(found["ssb_estimate"], found["ssb"], rtol=0.01)
    alone = outcome(procedure, LENGTHS, base=document, folder=folder, replicates=[1])
    assert_array_equal(alone["tac"][0], found["tac"][1])


def test_the_steps_after_a_rule_know_the_controls_that_it_returned(folder):
    procedure = perfect("rules.py:at_f", control="f")
    found = outcome(procedure, LENGTHS, {"population.spawning_time": 0.5}, folder=folder)
    assert_allclose(found["catch"], found["tac"])
    assert_allclose(found["ssb_estimate"], found["ssb"])


ELSEWHERE = {"closures": {"it": {"areas": "deep"}}}
TRAWL_IN_DEEP = TWO_AREAS | LINE | {"fleets.trawl.areas": ["deep"]}


@pytest.mark.parametrize(
    ("procedure", "changes", "message"),
    [
        ({"min_size": 40}, {}, "it.min_size: found a size limit, .* `growth` or `length`, and `length_cv`"),
        (
            {"max_size": 40},
            {"population.growth": {"linf": 80, "k": 0.3}},
            "`population`: `length_cv` or `length_sd`, and",
        ),
        (
            {"min_size": 400},
            LENGTHS,
            "found 400, which leaves no fish to land, since the length bins run from 0 to 120",
        ),
        ({"min_size": 50, "max_size": {"trawl": 45}}, LENGTHS, "found 50 for trawl, expected less than `max_size`, 45"),
        ({"effort": {"trawler": 1}}, {}, "effort: unknown fleet 'trawler' .did you mean 'trawl'"),
        ({"effort": -1}, {}, "it.effort: found -1, expected greater than or equal to 0"),
        ({"effort": 1, "effort_years": [2019, 2022]}, {}, "expected years of history, from 2001 to 2020"),
        ({"closures": {"it": {"seasons": [2]}}}, {}, "closures.it.seasons: found season 2, expected one from 1 to 1"),
        (ELSEWHERE, {}, "closures.it.areas: unknown area 'deep'"),
        (constant_catch(9, closures={"it": {}}), LINE, "nowhere to take the TAC, .* closed to trawl, line; expected"),
        (
            constant_catch(9, **ELSEWHERE, without_quota=["line"]),
            TRAWL_IN_DEEP,
            "nowhere to take the TAC, .* to trawl;",
        ),
        (
            constant_catch(9, **ELSEWHERE, fleet_shares={"trawl": 1}),
            TRAWL_IN_DEEP,
            "leave trawl nowhere to take its share",
        ),
        (constant_catch(9, closures={"it": {"areas": "s"}}), TWO_REGIONS, "nowhere to take the TAC of region south"),
        (constant_catch(9, without_quota=["trawl"]), {}, "found every fleet that could take the TAC"),
        (constant_catch(9, advises="effort"), {}, "beside the rule constant_catch, which gives no effort"),
        ({"effort": 1, "banking": {"shares": [0.1]}}, {}, "it.banking: found a setting that rests on a TAC"),
        ({"effort": 1, "revision": {"season": 1}}, {}, "found a revision of no TAC"),
        ({"regions": {"north": {"effort": {"line": 1}}}, "effort": 1}, TWO_REGIONS, "fleet of region north 'line'"),
        ({"effort": 1}, {"future.creep.trawl": 2}, "future.creep.trawl: found 2, expected a number of at least -0.5"),
    ],
)
def test_controls_that_cannot_work_are_refused(procedure, changes, message):
    with pytest.raises(mse.InputError, match=message):
        scenario(changes, {"procedures.it": procedure})


PRODUCTION = {"estimators.it.method": "production"}


@pytest.mark.parametrize(
    ("procedure", "changes", "message"),
    [
        (constant_catch(9, **ELSEWHERE), TRAWL_IN_DEEP, "everything is closed to trawl, so the whole TAC goes to line"),
        ({"min_size": 40}, LENGTHS, "fleets.trawl.discard_mortality: missing, so all the fish that are released"),
        (perfect("ices", min_size=50, discard_mortality=0.1), LENGTHS, "reference points allow for its size limits"),
        ({"estimator": "it", "rule": "ices", "min_size": 40}, LENGTHS | PRODUCTION, "ignore the size limit"),
        ({"estimator": "it", "rule": "ices", **ELSEWHERE}, TWO_AREAS | PRODUCTION, "ignore which are closed"),
        (constant_catch(9, **ELSEWHERE), TWO_AREAS | SHRIMP, "shrimp is not in it and lands nothing"),
        ({"effort": 1, "max_increase": 0.1}, {}, "max_increase: no effect, since there is no TAC"),
        ({"discard_mortality": 0.5}, {}, "discard_mortality: no effect, since nothing is discarded"),
        (constant_catch(9, closures={"it": {"areas": "deep", "effort": "removed"}}), TWO_AREAS, "effort: no effect"),
    ],
)
def test_what_may_surprise_is_warned_of(procedure, changes, message):
    with pytest.warns(UserWarning, match=message):
        history(mse.load(scenario(changes), set={"procedures.it": procedure}), [0])


def test_the_share_of_a_closed_fleet_passes_to_the_others():
    assert_allclose(outcome(constant_catch(90, **ELSEWHERE), TRAWL_IN_DEEP)["catch"], [[[0, 90]] * 6] * 4)


@pytest.mark.parametrize(
    ("result", "failed", "message"),
    [
        ({"tac": 9, "closures": [{}]}, 0, "fleet trawl had a quota in 2021 but nowhere to fish"),
        ({"min_size": 40}, 1, "in its controls, min_size: found a size limit, but the model does not say how long"),
        ({"efort": 1}, 1, "unknown key 'efort' (did you mean 'effort'?)"),
        ({"effort": -1}, 0, "returned {'effort': -1} in replicate 0, year 2021; the fallback applied"),
    ],
)
def test_a_rule_is_told_what_is_wrong_with_its_controls(result, failed, message, folder):
    rule = {"type": "python", "function": "rules.py:given", "settings": {"result": result}}
    loaded = scenario({"procedures": {"it": {"rule": rule}, "other": constant_catch(9)}}, folder=folder)
    cube = mse.run(loaded, jobs=1, progress=False).isel(om=0, procedure=0, replicate=0)
    assert cube["failed"] == failed and message in cube["message"].item()


def test_the_cube_holds_the_controls_and_metrics_read_effort():
    procedures = {"shut": {"effort": 0.8, **ELSEWHERE}, "quota": constant_catch(100)}
    changes = {"procedures": procedures, "metrics.effort.of": "effort", "run.keep": ["closures"]}
    cube = mse.run(scenario(TWO_AREAS, changes), set={"procedures.shut.closures.it.share": 0.5}, jobs=1, progress=False)
    assert_allclose(cube["closed"].isel(om=0, replicate=0, year=0, season=0, fleet=0), [[0, 0.5], [0, 0]])
    assert_allclose(cube["closed_share"].sel(procedure="shut"), 0.375)
    rows = mse.decision_table(cube).query("metric == 'effort'")
    assert_allclose(rows["value"], [0.8, cube["f"].sel(procedure="quota").mean() / 0.2])
    assert "effort" not in mse.run(scenario({"procedures.it": constant_catch(9)}), jobs=1, progress=False)
