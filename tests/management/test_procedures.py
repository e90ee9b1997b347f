"""What surrounds a rule, in the running loop."""

import numpy as np
import pytest

from mse.base.errors import ReplicateError
from mse.simulation.loop import simulate_future
from tests.support import CALM, TWO_REGIONS, constant_catch, history, outcome, perfect, scenario

AT_F = {"type": "constant_f", "f": 0.25}
TWO_FLEETS = {"fleets.pot": {"history_f": 0.1, "selectivity": [0, 0, 0, 0.5, 1, 1, 1, 1]}}
MANY = range(2000)


def test_between_assessments_the_tac_is_held_or_forecast():
    held = outcome(perfect(AT_F, interval=3))
    assert np.array_equal(held["tac"][:, [1, 2, 4, 5]], held["tac"][:, [0, 0, 3, 3]])
    assert np.isnan(held["advice"][0, :, 0]).tolist() == [False, True, True] * 2
    np.testing.assert_allclose(held["f"][:, [0, 3]], 0.25)
    np.testing.assert_allclose(outcome(perfect(AT_F, interval=3, between="forecast"), CALM)["f"], 0.25)


def test_a_forecast_bridges_the_management_lag():
    lagged = perfect(AT_F, management_lag=2)
    calm = outcome(lagged, CALM)
    np.testing.assert_allclose(calm["f"], 0.25)
    np.testing.assert_allclose(calm["ssb_estimate"], calm["ssb"])
    assert np.abs(outcome(lagged)["f"] - 0.25).min() > 1e-6  # recruits were a surprise
    assert outcome({**lagged, "forecast": "f"}, CALM)["f"][0, 1, 0] > 0.251  # it assumed history's lower F


def test_a_rule_sees_each_source_up_to_its_lag():
    seen = {}

    def look(state):
        data = state.data
        seen[state.year] = [data.years[np.isfinite(v)][-1] for v in (data.catch["trawl"], data.index["acoustic"])]
        with pytest.raises(ValueError, match="read-only"):
            data.catch["trawl"][0] = 0
        return 100

    outcome({"rule": look, "management_lag": 1, "data_lag": {"trawl": 2}}, {"surveys.acoustic.index.lag": 0})
    assert seen[2021] == [2018, 2020] and seen[2026] == [2023, 2025]


@pytest.mark.parametrize("procedure", [{"rule": "index_slope"}, {"rule": "constant_f", "estimator": "fitted"}])
def test_data_after_the_cut_off_do_not_change_advice(procedure):
    fitted = {"estimators.fitted.method": "catch_at_age", "fleets.trawl.ages.sample_size": 100}

    def advice(first_changed_year):
        q = {"future.factors.catchability.acoustic": {"by": "year", str(first_changed_year): 3}}
        return outcome({**procedure, "data_lag": 2}, fitted, q)["advice"][..., 0]

    changed, plain = advice(2022), advice(2040)
    assert np.array_equal(changed[:, :3], plain[:, :3]) and (changed[:, 3] != plain[:, 3]).all()


def test_fleets_share_the_tac_by_f_by_history_or_as_stated():
    np.testing.assert_allclose(outcome(perfect(AT_F), TWO_FLEETS)["f"][0], [[0.25 * 2 / 3, 0.25 / 3]] * 6)
    usual = outcome(constant_catch(90), TWO_FLEETS)
    last = usual["history_catch"][:, -1]
    np.testing.assert_allclose(usual["catch"][:, 3], 90 * last / last.sum(axis=1, keepdims=True))
    stated = outcome(perfect(AT_F, fleet_shares={"trawl": 0.25, "pot": 0.75}), TWO_FLEETS)
    np.testing.assert_allclose(stated["catch"], stated["tac"] * [0.25, 0.75])


def test_regions_have_their_own_rules_or_share_one_advice():
    own = outcome(perfect(AT_F, regions={"south": constant_catch(20, cap=15)}), TWO_REGIONS)
    np.testing.assert_allclose(own["f"][..., 0], 0.25)
    assert (
        (own["tac"][..., 1] == 15).all() and (own["advice"][..., 1] == 20).all() and (own["tac_limit"] == [0, 4]).all()
    )
    shared = outcome(constant_catch(100, region_shares={"north": 0.8, "south": 0.2}), TWO_REGIONS)
    np.testing.assert_allclose(shared["catch"][0], [[80, 20]] * 6)
    surveyed = constant_catch(100, region_shares={"north": "acoustic", "south": ["camera"]})
    found = outcome(surveyed, TWO_REGIONS, {"run.keep": ["data"]})
    recent = found["history_observed_index"][:, -3:].mean(axis=1)
    np.testing.assert_allclose(found["tac"][:, 0], 100 * recent / recent.sum(axis=1, keepdims=True))


def test_f_control_fixes_effort_where_catch_control_fixes_catch():
    shortcut = {"estimators.high": {"method": "shortcut", "bias": 0.5, "sd": 0}}
    by_f, by_catch = (outcome({"rule": AT_F, "estimator": "high", "control": c}, shortcut) for c in ("f", "catch"))
    np.testing.assert_allclose(by_f["f"], 0.25)
    np.testing.assert_allclose(by_f["tac"], 1.5 * by_f["catch"])
    np.testing.assert_allclose(by_catch["catch"], by_catch["tac"])
    assert (by_catch["f"] > 0.37).all()


def test_implementation_error_has_its_mean_and_spread():
    found = outcome(constant_catch(50, implementation={"bias": 0.1, "sd": 0.3}), replicates=MANY)
    assert found["catch"].mean() == pytest.approx(55, rel=0.01) and (found["tac"] == 50).all()
    assert np.log(found["catch"]).std() == pytest.approx(0.3, rel=0.02)


def test_the_shortcut_has_its_bias_spread_and_autocorrelation():
    shortcut = {"estimators.rough": {"method": "shortcut", "bias": 0.2, "sd": 0.3, "autocorrelation": 0.7}}
    found = outcome({"rule": AT_F, "estimator": "rough"}, shortcut, replicates=MANY)
    errors = np.log(found["ssb_estimate"] / found["ssb"])[..., 0]
    assert (errors.mean(), errors.std()) == pytest.approx((np.log(1.2), 0.3), abs=0.02)
    assert np.corrcoef(errors[:, :-1].ravel(), errors[:, 1:].ravel())[0, 1] == pytest.approx(0.7, abs=0.02)


def test_catch_outside_the_tac_is_taken_and_reported_only_if_it_says_so():
    outside = {
        "future.outside_tac": {"foreign": {"mean": 30, "reported": True}, "illegal": {"mean": 0.1, "of_tac": True}}
    }
    exact = {"run.keep": ["data"], "fleets.trawl.catch.cv": 0}
    found = outcome(constant_catch(100, catch_outside_tac=5), outside, exact)
    for name, expected in {"tac": 100, "catch": 145, "catch_outside_tac": 45, "observed_catch": 130}.items():
        np.testing.assert_allclose(found[name], expected, err_msg=name)
    assert not outcome(constant_catch(0, outside_tac=False), outside)["catch"].any()


def test_escapement_leaves_its_ssb():
    found = outcome(perfect({"type": "escapement", "escapement": 900}), CALM)
    np.testing.assert_allclose(found["ssb"][:, 1:], 900, rtol=1e-8)


def test_a_users_rule_gets_levels_settings_and_a_memory(tmp_path):
    (tmp_path / "mine.py").write_text(
        "def rule(state, share):\n"
        "    state.memory['calls'] = state.memory.get('calls', 0) + 1\n"
        "    assert state.memory['calls'] == state.year - 2020\n"
        "    return state.catch_at(share * state.f_msy * min(state.ssb / state.ssb_msy, 1))\n"
    )
    own = perfect({"type": "python", "function": "mine.py:rule", "settings": {"share": 0.8}})
    built_in = perfect({"type": "hockey_stick", "f": "0.8 * f_msy"})
    np.testing.assert_allclose(outcome(own, folder=tmp_path)["tac"], outcome(built_in)["tac"], rtol=1e-12)


def test_a_users_estimator_feeds_a_rule():
    def from_index(state, q):
        return {"ssb": state.data.index["acoustic"][-1] / q, "f_msy": 0.1}

    estimator = {"estimators.mine": {"method": "python", "function": from_index, "settings": {"q": 2}}}
    found = outcome({"rule": "constant_f", "estimator": "mine"}, estimator, {"run.keep": ["data"]})
    np.testing.assert_allclose(found["tac"][:, 1:], 0.1 * found["observed_index"][:, :-1] / 2)


@pytest.mark.parametrize(("fallback", "tac"), [({}, 80), ({"fallback": 0}, 0), ({"fallback": "0.5 * last_tac"}, 40)])
def test_missing_advice_falls_back_is_counted_and_is_named(fallback, tac, tmp_path):
    (tmp_path / "mine.py").write_text(
        "def rule(s):\n    return float('nan') if (s.replicate, s.year) == (7, 2023) else 80"
    )
    past = history(scenario({"procedures.it": {"rule": "mine.py:rule", **fallback}}, folder=tmp_path), [5, 7])
    future = simulate_future(past, "it")
    assert future.warnings == {7: "mine.py:rule returned nan in replicate 7, year 2023; the fallback applied"}
    assert future.outputs["fallback"].sum() == 1 and future.outputs["catch"][1, 2, 0] == pytest.approx(tac)


def test_a_rule_that_raises_is_named_with_its_replicate_and_year(tmp_path):
    (tmp_path / "mine.py").write_text("def rule(s):\n    return 1 / ((s.replicate, s.year) != (2, 2024))")
    with pytest.raises(ReplicateError) as failure:
        outcome({"rule": "mine.py:rule"}, folder=tmp_path)
    message = "mine.py:rule raised ZeroDivisionError at line 2 in replicate 2, year 2024: division by zero"
    assert failure.value.messages == {2: message}


def test_a_failed_fit_is_stored_and_falls_back():
    no_data = {"estimators.fitted.method": "production", "surveys.acoustic.index.first_year": 2024}
    found = outcome({"rule": "constant_f", "estimator": "fitted", "fallback": 12}, no_data)
    assert (
        (found["fit_status"][:, :4] > 0).all() and found["fallback"][:, :4].all() and (found["tac"][:, :4] == 12).all()
    )
    assert np.isnan(found["biomass_estimate"][:, :4]).all()


def test_a_region_without_a_share_adds_nothing_to_the_last_tac():
    unchanged = constant_catch("last_tac", region_shares={"north": 1, "south": 0})
    found = outcome(unchanged, TWO_REGIONS)
    np.testing.assert_allclose(found["tac"][:, -1, 0], found["history_catch"][:, -1].sum(axis=1))


def test_regions_that_share_one_advice_share_its_estimated_limits():
    shared = {"region_shares": {"north": 0.8, "south": 0.2}, "cap": "0.1 * msy"}
    found = outcome(perfect(AT_F, **shared), TWO_REGIONS)
    np.testing.assert_allclose(found["tac"][:, 0], 0.1 * found["msy"].sum(axis=1, keepdims=True) * [0.8, 0.2])


def test_a_harvest_rate_by_region_applies_to_each_regions_biomass():
    rule = {"type": "piecewise_linear", "output": "harvest_rate", "knots": [0], "values": ["f_msy"]}
    found = outcome(perfect(rule, region_shares={"north": 0.5, "south": 0.5}), TWO_REGIONS)
    np.testing.assert_allclose(found["tac"][:, 0].sum(axis=1), (found["f_msy"] * found["biomass"][:, 0]).sum(axis=1))


def test_perfect_forecasts_from_history_know_the_future_biology_as_later_ones_do():
    found = outcome(perfect(AT_F, management_lag=2), CALM, {"future.factors.natural_mortality": 1.5})
    np.testing.assert_allclose(found["f"], 0.25)


def test_a_users_estimator_that_fails_in_one_replicate_leaves_the_others_alone():
    def estimate(state):
        return None if state.replicate == 1 else {"biomass": 500, **({"ssb": 300} if state.replicate == 2 else {})}

    estimator = {"estimators.mine": {"method": "python", "function": estimate}}
    procedure = {"rule": {"type": "hockey_stick", "f": 0.1, "trigger": 1000}, "estimator": "mine"}
    together, alone = (outcome(procedure, estimator, replicates=block) for block in ([0, 1, 2], [0]))
    np.testing.assert_allclose(together["tac"][[0, 2], 0, 0], [25, 15])
    for name in ("tac", "fallback", "ssb_estimate", "biomass_estimate"):
        np.testing.assert_array_equal(together[name][0], alone[name][0], err_msg=name)


def test_two_estimators_of_one_function_keep_their_own_memories():
    def count(state, step):
        state.memory["ssb"] = state.memory.get("ssb", 0) + step
        return state.memory["ssb"]

    estimators = {
        name: {"method": "python", "function": count, "settings": {"step": len(name)}} for name in ("a", "bb")
    }
    procedure = constant_catch("ssb", estimator="a", regions={"south": {"estimator": "bb"}})
    found = outcome(procedure, TWO_REGIONS, {"estimators": estimators})
    np.testing.assert_allclose(found["tac"][0, 2], [3, 6])


def test_keeping_the_data_changes_no_advice():
    fitted = {"estimators.fitted.method": "production", "fleets.trawl.ages.sample_size": 50}
    late = {"fleets.trawl.catch.lag": 2, "surveys.acoustic.index.lag": 2, "run.future_years": 2}
    procedure = {"rule": AT_F, "estimator": "fitted"}
    plain, kept = (outcome(procedure, fitted, late, {"run.keep": keep}) for keep in ([], ["data"]))
    assert not plain["fallback"].all()
    np.testing.assert_array_equal(plain["advice"], kept["advice"])


def test_slips_in_a_users_rule_are_named():
    past = history(
        scenario({"procedures": {"a": {"rule": lambda s: None}, "b": {"rule": lambda s: s.data.index["x"]}}})
    )
    assert "returned None" in simulate_future(past, "a").warnings[0]
    with pytest.raises(ReplicateError, match="expected one of: acoustic"):
        simulate_future(past, "b")


def test_a_limit_in_per_cent_and_a_history_left_unfitted_are_warned_of():
    with pytest.warns(UserWarning, match="max_increase: 20 allows a rise of 2000%"):
        outcome(constant_catch(1, max_increase=20))
    real = {"assessment.method": "production", "surveys.acoustic.index.observed": 900, "fleets.trawl.catch.observed": 9}
    with pytest.warns(UserWarning, match="conditioned_on"):
        outcome(constant_catch(1), real)


def test_autocorrelated_error_in_f_is_stationary_and_may_be_shared():
    """EqSim's u(y) = 0.42 u(y-1) + 0.24 z, by which F is multiplied as exp(u)."""
    sd = 0.24 / np.sqrt(1 - 0.42**2)
    error = {"sd": sd, "autocorrelation": 0.42, "bias_correction": "none"}

    def log_errors(**keys):
        f = outcome(perfect(AT_F, control="f", implementation=error | keys), TWO_FLEETS, replicates=MANY)["f"]
        return np.log(f / [0.25 * 2 / 3, 0.25 / 3])

    own, shared = log_errors(), log_errors(shared=True)
    assert abs(np.corrcoef(own[..., 0].ravel(), own[..., 1].ravel())[0, 1]) < 0.04
    np.testing.assert_allclose(shared[..., 0], shared[..., 1], atol=1e-8)
    for u in (own[..., 1], shared[..., 0]):
        np.testing.assert_allclose(u.mean(axis=0), 0, atol=0.02)
        np.testing.assert_allclose(u.std(axis=0), sd, rtol=0.05)
        np.testing.assert_allclose((u[:, 1:] - 0.42 * u[:, :-1]).std(axis=0), 0.24, rtol=0.05)
    np.testing.assert_allclose(log_errors(bias_correction="mean"), own - sd**2 / 2, atol=1e-8)
