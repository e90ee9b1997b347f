"""Effort, size limits and closures, against calculations that share no code with the engine."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

from tests.support import SMALL, constant_catch, outcome, perfect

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
