"""Each rule against values worked from its definition, on a stock whose catch is 1000 F."""

import numpy as np
import pytest

import mse
from mse.estimation.forecast import BiomassOutlook
from mse.management.background import Background
from mse.management.limits import CAP, DEAD_BAND, DOWN, FLOOR, NONE, UP, limited
from mse.management.rules import read_rule
from mse.management.settings import RegionSettings
from mse.management.shape import rule_shape
from mse.management.view import View
from mse.observation.data import Data
from tests.support import scenario

LEVELS = {"biomass": 1000, "ssb0": 1000, "ssb_msy": 300, "f_msy": 0.2, "msy": 70, "ssb_limit": 120, "ssb_upper": 240}
LEVELS |= {"f_spr40": 0.1, "f_spr45": 0.08, "ssb_spr40": 400}
NAN = np.nan


def view(ssb=None, index=None, since=0, growth=0.0, **data):
    index = np.ones((len(ssb), 1)) if index is None else np.array(index, dtype=float)
    n = len(index)
    values = {name: np.full((n, 1), float(value)) for name, value in LEVELS.items()}
    values["ssb"] = np.array(ssb or [0] * n, dtype=float)[:, None]
    outlook = BiomassOutlook(values, "a test", lambda biomass: np.full(n, growth))
    seen = Data(2001 + np.arange(index.shape[1]), index={"s": index}, catch={"f": 10 * index + 1}, **data)
    system = scenario({"fleets.trawl.ages.sample_size": 4}).om("base").system
    axes, background = system.model.axes, Background(system, None, None)
    status, last_tac = np.zeros((n, 1), int), np.full((n, 1), 100.0)
    return View(2030, "all", axes, seen, ["f"], ["s"], last_tac, outlook, status, [0], since, None, background)


def advice(rule, **given):
    with np.errstate(all="ignore"):
        return read_rule(rule, "rule").advise(view(**given))[:, 0]


@pytest.mark.parametrize(
    ("rule", "ssb", "catch"),
    [
        ("no_fishing", [500], [0]),
        ({"type": "constant_catch", "catch": 42}, [0, 500], [42, 42]),
        ({"type": "constant_catch", "catch": "0.5 * msy"}, [500], [35]),
        ({"type": "constant_f", "f": "0.75 * f_msy"}, [0, 500], [150, 150]),
        ({"type": "hockey_stick", "limit": 100, "f_min": 0.02}, [0, 100, 200, 300, 900], [20, 20, 110, 200, 200]),
        ({"type": "hockey_stick", "limit": 300}, [299.999, 300], [0, 200]),
        ("three_zone", [119, 120, 150, 240, 241], [0, 0, 50, 200, 200]),
        ({"type": "ices", "limit": 0}, [0, 60, 240, 500], [0, 50, 200, 200]),
        ({"type": "ices", "below_limit": "proportional"}, [30, 90, 120, 500], [25, 75, 100, 200]),
        ({"type": "ices", "below_limit": "constant"}, [30, 90, 120, 500], [50, 50, 100, 200]),
        ({"type": "ices", "below_limit": "floor"}, [30, 90, 120, 500], [50, 75, 100, 200]),
        ({"type": "ices", "below_limit": "zero"}, [30, 119, 120, 500], [0, 0, 100, 200]),
        ("tier_3", [0, 20, 210, 400, 401], [0, 0, 50, 100, 100]),
        ({"type": "sixty_forty", "harvest_rate": 0.055}, [100, 120, 150, 180, 999], [0, 0, 27.5, 55, 55]),
        ({"type": "forty_ten", "buffer": 0.9}, [0, 100, 250, 400, 800], [0, 0, 72 * 0.8, 72, 72]),
        ({"type": "escapement", "escapement": 200, "f": 0.3}, [150, 200, 260, 500, 900], [0, 0, 60, 300, 300]),
        (
            {"type": "piecewise_linear", "knots": [100, 100, "ssb_msy"], "values": [0, 0.1, "f_msy"]},
            [99, 100, 200, 400],
            [0, 100, 150, 200],
        ),
        ({"type": "piecewise_linear", "knots": [0, 100], "values": [0.5, 1.5], "output": "tac_factor"}, [25], [75]),
    ],
)
def test_rules_of_stock_status(rule, ssb, catch):
    np.testing.assert_allclose(advice(rule, ssb=ssb), catch, atol=1e-7)


def test_below_blim_the_ices_rule_cuts_f_until_ssb_recovers():
    """SSB grows by 60 a year; Blim is 120, and the line gives a catch of SSB x 200 / 240."""
    np.testing.assert_allclose(advice("ices", ssb=[50, 60, 100, 120], growth=60), [0, 0, 40, 100], atol=1e-7)
    np.testing.assert_allclose(advice("ices", ssb=[60], growth=500), [50])


def test_the_forty_ten_buffer_shrinks_as_the_assessment_ages():
    rule = {"type": "forty_ten", "buffer": [0.935, 0.93]}
    assert [advice(rule, ssb=[500], since=years)[0] for years in (0, 1, 7)] == pytest.approx([74.8, 74.4, 74.4])


def test_missing_status_gives_no_advice():
    for rule in ("constant_f", "hockey_stick", "forty_ten", "ices", {"type": "escapement", "escapement": 1}):
        assert np.isnan(advice(rule, ssb=[NAN, 100])).tolist() == [True, False]


@pytest.mark.parametrize(
    ("rule", "index", "catch"),
    [
        ({"type": "index_ratio", "last": 2, "times": 0.8}, [9, 1, 2, 3, 4, 6], 100 * 0.8 * 5 / 2),
        ({"type": "index_ratio", "last": 2}, [1, 2, NAN, 3, 4, NAN, 6, NAN], 100 * 5 / 2),
        ({"type": "index_ratio", "last": 2}, [NAN, 4, 6], NAN),
        ({"type": "index_ratio", "last": 1, "average": "geometric"}, [1, 2, 4, 3], 150),
        ({"type": "index_ratio", "reference_years": [2001, 2002]}, [1, 3, 4, 5, 6], 21 * 5 / 2),
        ({"type": "index_target", "target": 4, "gain": 0.5}, [1, 4, 5, 6], 112.5),
        ({"type": "index_target", "target": 4, "gain": 2, "last": 1}, [1], 0),
        ({"type": "index_target", "reference_years": [2001, 2001], "last": 1}, [4, 5], 125),
        ({"type": "index_slope", "gain": 2, "last": 3}, [7, 1, np.exp(0.1), NAN, np.exp(0.3)], 120),
    ],
)
def test_index_rules(rule, index, catch):
    np.testing.assert_allclose(advice(rule, index=[index]), [catch])


def test_a_ramp_in_mean_age():
    rule = {"type": "piecewise_linear", "indicator": "mean_age", "source": "trawl", "last": 1, "output": "catch"}
    counts = np.array([1, 0, 0, 0, 3, 0, 0, 0.0]).reshape(1, 1, 1, 8)
    assert advice({**rule, "knots": [2, 6], "values": [0, 80]}, ssb=[0], ages={"trawl": counts}) == [40]


def line(base, index):
    return min(base + (25000 - base) * (index - 78.5) / (389.2 - 78.5), 25000)


@pytest.fixture(scope="module")
def shipped(scenarios):
    return mse.load(scenarios / "mackerel" / "mse.toml")


@pytest.mark.parametrize("index", [10, 78.4, 78.5001, 200, 389.2, 900])
def test_the_shipped_egg_index_rules_follow_their_table(index, shipped):
    low = index < 78.5
    expected = {
        1: 0,
        2: 0,
        3: 100 / 1.2 ** (2 / 3),
        4: 0 if low else line(0, index),
        5: 0 if low else line(8000, index),
    }
    expected[6] = 8000 * (index / 78.5) ** 3 if low else line(8000, index)
    expected |= {6 + i: 2000 * i if low else line(2000 * i, index) for i in range(1, 6)}
    for number, catch in expected.items():
        rule = shipped.procedure(f"hcr{number}").control("all").rule
        series = 1e12 * index * np.array([[1.2**2, 0.5, 2, 1]])
        assert rule.advise(view(index=series))[0, 0] == pytest.approx(catch), number


@pytest.mark.parametrize(
    ("settings", "asked", "last", "tac", "limit"),
    [
        ({"max_increase": 0.2, "max_decrease": 0.1}, 150, 100, 120, UP),
        ({"max_increase": 0.25}, 125, 100, 125, NONE),
        ({"max_increase": 0.2}, 150, 0, 150, NONE),
        ({"max_decrease": 0.1}, 0, 100, 90, DOWN),
        ({"max_decrease": 0.1, "limits_above": 200.001}, 10, 100, 10, NONE),
        ({"max_decrease": 0.1, "limits_above": 200}, 10, 100, 90, DOWN),
        ({"floor": 30}, 10, 100, 30, FLOOR),
        ({"cap": "msy", "max_decrease": 0.1}, 10, 100, 70, CAP),
        ({"ignore_increase": 20}, 120, 100, 100, DEAD_BAND),
        ({"ignore_increase": 20}, 121, 100, 121, NONE),
        ({"ignore_increase": 20}, 99, 100, 99, NONE),
        ({"ignore_decrease": "0.05 * last_tac"}, 96, 100, 100, DEAD_BAND),
    ],
)
def test_limits(settings, asked, last, tac, limit):
    found = limited(
        np.full((1, 1), asked * 1.0), np.full((1, 1), last * 1.0), RegionSettings(**settings), view([200]).level
    )
    assert (found[0].item(), found[1].item()) == (pytest.approx(tac), limit)


def test_a_rules_shape_is_its_curve():
    shape = rule_shape({"type": "three_zone"}, LEVELS.__getitem__)
    np.testing.assert_allclose(shape.y, np.interp(shape.x, [120, 240], [0, 0.2]))
    relative = rule_shape({"type": "tier_3"}, {}.__getitem__)
    assert (relative.x_name, relative.y_name, relative.y.max()) == ("SSB / SSB40%", "F / F40%", 1)
    assert rule_shape("mine.py:rule", LEVELS.__getitem__) is None
