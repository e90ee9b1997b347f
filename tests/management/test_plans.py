"""The parts of a management plan around its rule: fixed years, assessment years, banking, and lifted limits."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from mse.base.errors import InputError
from tests.support import CALM, TWO_REGIONS, constant_catch, outcome, perfect, scenario

AT_F = {"type": "constant_f", "f": 0.25}
TWO_FLEETS = {"fleets.pot": {"history_f": 0.1, "selectivity": [0, 0, 0, 0.5, 1, 1, 1, 1]}}
IN_TURN = {"shares": [-0.1, 0.1]}


def test_a_fixed_tac_is_implemented_and_limits_start_from_it():
    fixed = {"fixed_tac": {"2021": 50, "2022": 100}, "implementation": {"bias": 0.1}}
    found = outcome(constant_catch(400, max_increase=0.5, **fixed))
    assert_allclose(found["tac"][0, :, 0], [50, 100, 150, 225, 337.5, 400])
    assert_allclose(found["catch"][..., 0], 1.1 * found["tac"][..., 0])
    assert np.isnan(found["advice"][0, :, 0]).tolist() == [True] * 2 + [False] * 4


def test_a_fixed_catch_is_exact_and_stands_for_the_tac_unless_that_is_given():
    keys = {"fixed_catch": {"2021": 80}, "implementation": {"sd": 0.3}, "max_increase": 0.5, "catch_outside_tac": 5}
    found = outcome(constant_catch(400, **keys))
    assert_allclose(found["catch"][:, 0], 85)
    assert_allclose(found["tac"][0, :2, 0], [80, 120])
    found = outcome(constant_catch(400, fixed_tac={"2021": 60}, **keys))
    assert_allclose(found["catch"][:, 0], 85)
    assert_allclose(found["tac"][0, :2, 0], [60, 90])


@pytest.mark.parametrize("key", ["fixed_tac", "fixed_catch"])
@pytest.mark.parametrize("control", ["catch", "f"])
def test_forecasts_assume_the_fixed_years(key, control):
    fixed = {key: {"2021": {"trawl": 300, "pot": 20}, "2022": 40}}
    found = outcome(perfect(AT_F, management_lag=2, control=control, **fixed), CALM, TWO_FLEETS)
    assert_allclose(found["catch"][0, 0], [300, 20])
    assert_allclose(found["catch"][0, 1].sum(), 40)
    assert_allclose(found["f"][:, 2:].sum(axis=2), 0.25)


def test_fixed_amounts_go_by_region_or_by_fleet():
    fixed = {"2021": {"north": 70, "south": 30}, "2022": {"trawl": 10, "line": 0}}
    found = outcome(perfect(AT_F, fixed_tac=fixed), TWO_REGIONS)
    assert_allclose(found["tac"][0, :2], [[70, 30], [10, 0]])
    assert_allclose(found["catch"][0, :2], [[70, 30], [10, 0]])


@pytest.mark.parametrize(
    ("keys", "advised"),
    [
        ({"interval": 2, "fixed_tac": {"2021": 90}}, [2022, 2024, 2026]),
        ({"assessment_years": [2021, 2022, 2025, 2040]}, [2021, 2022, 2025]),
        ({"assessment_years": [2020, 2023], "management_lag": 1}, [2021, 2024]),
        ({"assessment_years": [2021, 2022], "interval": 2}, [2021, 2022, 2024, 2026]),
    ],
)
def test_the_years_of_assessments(keys, advised):
    found = outcome(perfect(AT_F, **keys))
    assert (2021 + np.flatnonzero(np.isfinite(found["advice"][0, :, 0]))).tolist() == advised
    assert (2022 + np.flatnonzero(np.diff(found["tac"][0, :, 0]))).tolist() == [y for y in advised if y > 2021]


def test_listed_years_equal_their_interval():
    rule = {"type": "forty_ten", "buffer": [0.9, 0.8, 0.7]}
    listed = outcome(perfect(rule, between="forecast", assessment_years=[2021, 2024]))
    assert np.array_equal(listed["catch"], outcome(perfect(rule, between="forecast", interval=3))["catch"])


def test_banking_moves_catch_and_leaves_the_tac_and_its_limits_alone():
    found = outcome(constant_catch(200, fixed_tac={"2021": 80}, max_increase=0.25, banking=IN_TURN), TWO_FLEETS)
    tac = [80, 100, 125, 156.25, 195.3125, 200]
    assert_allclose(found["tac"][0, :, 0], tac)
    catch = [80, 90, 137.5 + 10, 140.625 - 12.5, 214.84375 + 15.625, 180 - 19.53125]
    assert_allclose(found["catch"][0].sum(axis=1), catch)


def test_a_debt_outlasts_a_closure():
    def closes(state):
        return 0 if state.year in (2022, 2023) else 100

    found = outcome({"rule": closes, "banking": {"shares": [0.2]}})
    assert_allclose(found["catch"][0, :, 0], [120, 0, 0, 100, 100, 100])


@pytest.mark.parametrize("further", [{}, {"if_f_above": 0.2}, {"if_f_above": 0.26, "if_next_ssb_below": 1500}])
def test_banking_stops_at_a_low_ssb_but_is_still_settled(further):
    """The conditions are worked out from the true numbers, on a grid of F. Recruits are immature."""
    banking = {**IN_TURN, "stop_below": 1600, **further}
    stock = {"recruitment.sigma": 0.6, "population.maturity": [0, 1, 1, 1, 1, 1, 1, 1], "run.keep": ["at_age"]}
    found = outcome(constant_catch(330, estimator="perfect", banking=banking), stock, replicates=range(60))
    numbers = found["numbers"][:, :, 0, 0]
    weight, selected = np.array([0.2, 0.5, 0.9, 1.3, 1.6, 1.9, 2.1, 2.4]), np.array([0.1, 0.5, 0.9, 1, 1, 1, 1, 1])
    rates = np.linspace(0, 3, 3001)
    z = 0.3 + rates[:, None] * selected
    f = rates[(numbers @ (weight * (z - 0.3) / z * (1 - np.exp(-z))).T < 330).sum(axis=2).clip(max=3000)]
    next_ssb = (numbers * np.exp(-0.3 - f[..., None] * selected)) @ np.r_[weight[1:], weight[-1]]
    risky = (f > further.get("if_f_above", 0) + 1e-9) | (next_ssb < further.get("if_next_ssb_below", 0))
    stopped = (found["ssb"][..., 0] < 1600) & risky
    borrowed = np.where(stopped, 0, [-33, 33] * 3)
    expected = 330 + np.diff(borrowed, prepend=0)
    assert 0.1 < stopped.mean() < 0.9
    assert np.isclose(found["catch"][..., 0], expected)[found["f_capped"][..., 0] == 0].mean() > 0.99


def test_forecasts_may_know_of_banking():
    plain = outcome(perfect(AT_F, management_lag=1, banking=IN_TURN), CALM)
    knowing = outcome(perfect(AT_F, management_lag=1, banking={**IN_TURN, "in_forecasts": True}), CALM)
    assert_allclose(knowing["ssb_estimate"], knowing["ssb"])
    assert plain["ssb_estimate"][0, 1, 0] < 0.995 * plain["ssb"][0, 1, 0]


@pytest.mark.parametrize(("trigger", "last"), [("1.4 * index_lowest", 1), ("index_mean", 2), ("index.2015", 1)])
def test_limits_are_lifted_below_an_index_whose_trigger_is_fixed_at_first_use(trigger, last):
    condition = {"trigger": trigger, "last": last}
    procedure = constant_catch("0.9 * last_tac", max_decrease=0.05, limits_above_index=condition)
    found = outcome(procedure, {"run.keep": ["data"]}, replicates=range(30))
    past = found["history_observed_index"][..., 0]
    index = np.hstack([past, found["observed_index"][..., 0]])
    level = {"1.4 * index_lowest": 1.4 * past.min(axis=1), "index_mean": past.mean(axis=1), "index.2015": past[:, 14]}
    recent = np.column_stack([index[:, t - last : t].mean(axis=1) for t in range(20, 26)])
    applies = recent >= level[trigger][:, None]
    assert 0.05 < applies.mean() < 0.95 and np.array_equal(found["tac_limit"][..., 0] == 2, applies)


@pytest.mark.parametrize(
    ("keys", "stock", "message"),
    [
        ({"fixed_tac": {"2022": 9}}, {}, "unbroken run from the first future year, 2021"),
        ({"fixed_tac": {"soon": 9}}, {}, "expected years"),
        ({"fixed_catch": {"2021": 9}}, TWO_REGIONS, r"one number, expected a table of every region \(north, south\)"),
        ({"fixed_catch": {"2021": {"pot": 9}}}, TWO_FLEETS, r"every fleet with a TAC \(trawl, pot\)"),
        ({"fixed_catch": {"2021": 9}, "first_tac": 5}, {}, "TAC of 2021 in `fixed_tac`"),
        ({"fixed_tac": {"2021": 9}, "catch_outside_tac": "0.1 * msy"}, {}, "fixed years have no estimates"),
        ({"assessment_years": [2021], "management_lag": 1}, {}, "start in 2020, to set the TAC for 2021"),
        ({"assessment_years": [2021, 2021]}, {}, "rising order"),
        ({"banking": IN_TURN, "control": "f"}, {}, "held to a quota"),
        ({"banking": {**IN_TURN, "if_f_above": 0.3}}, {}, "`stop_below` too"),
        ({"max_increase": 0.1, "limits_above_index": {"trigger": "index.2021"}}, {}, "no index for 2021"),
        ({"max_increase": 0.1, "limits_above_index": {"trigger": "ssb0"}}, {}, "index_lowest"),
    ],
)
def test_a_plan_that_cannot_run_is_refused(keys, stock, message):
    with pytest.raises(InputError, match=message):
        scenario(stock, {"procedures.it": perfect(AT_F, **keys)})
