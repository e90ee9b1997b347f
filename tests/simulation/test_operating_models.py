"""Uncertain parameters, and futures that differ from history."""

import numpy as np
import pytest
from scipy import stats

from mse.base.errors import InputError, ReplicateError
from mse.simulation.loop import simulate_future
from tests.support import CALM, SMALL, TWO_REGIONS, constant_catch, history, outcome, perfect, scenario

REST, MANY = {"rule": "no_fishing"}, range(3000)
FLAT = {"recruitment.steepness": 1}
AT_AGE = {"run.keep": ["at_age"]}
WEIGHT = np.array(SMALL["population"]["weight"])


def everything(replicates, order):
    changes = {
        "population": {
            "survival_sd": 0.05,
            "natural_mortality": {"distribution": "lognormal", "median": 0.3, "sd": 0.1},
        },
        "movement.sd": 0.1,
        "start.deviations": True,
        "population.final_depletion": 0.3,
        "future": {"selectivity_drift": {"sd": 0.1}, "outside_tac": {"x": {"fleet": "line", "mean": 9, "cv": 0.3}}},
        "fleets.trawl.ages": {"sample_size": 50, "likelihood": "dirichlet_multinomial"},
        "estimators.rough.method": "shortcut",
        "run.keep": ["data"],
    }
    procedures = {
        "a": {"rule": "index_slope", "implementation": {"sd": 0.1}},
        "b": {"rule": "ices", "estimator": "rough"},
    }
    past = history(
        scenario(TWO_REGIONS, changes, {"procedures": {name: procedures[name] for name in order}}), replicates
    )
    return {name: {**past.outputs, **simulate_future(past, name).outputs} for name in order}


def test_a_replicate_is_the_same_in_any_block_and_beside_any_procedure():
    together, alone = everything(range(9), "ab")["b"], everything([6], "b")["b"]
    for name, values in together.items():
        np.testing.assert_array_equal(values[6:7], alone[name], err_msg=name)


def test_procedures_and_horizons_share_their_recruitment_deviations():
    short, long = outcome(REST, FLAT), outcome(perfect("constant_f"), FLAT, {"run.future_years": 9})
    np.testing.assert_allclose(short["recruits"], long["recruits"][:, :6], rtol=1e-14)


@pytest.mark.parametrize(("correction", "centre"), [("mean", -0.18), ("median", 0), ("none", 0)])
def test_deviations_have_their_spread_autocorrelation_and_correlation(correction, centre):
    given = {"sigma": 0.6, "autocorrelation": 0.5, "correlation": 0.4, "bias_correction": correction}
    found = outcome(REST, TWO_REGIONS, FLAT, {"recruitment": given}, replicates=MANY)
    logs = np.log(np.concatenate([found["history_recruits"][:, -3:], found["recruits"]], axis=1) / [1000, 400])
    assert (logs.mean(), logs.std()) == pytest.approx((centre, 0.6), abs=0.02)
    assert np.corrcoef(logs[:, 2, 0], logs[:, 3, 0])[0, 1] == pytest.approx(0.5, abs=0.04)  # from history to future
    assert np.corrcoef(logs.reshape(-1, 2).T)[0, 1] == pytest.approx(0.4, abs=0.03)


def test_start_deviations_give_each_cohort_its_own_and_keep_the_mean():
    numbers = history(scenario(AT_AGE, {"start.deviations": True}), MANY).outputs["history_numbers"][:, 0, 0, 0]
    unfished = 1000 * np.exp(-0.3 * np.arange(8)) / np.r_[np.ones(7), 1 - np.exp(-0.3)]
    np.testing.assert_allclose(numbers.mean(axis=0), unfished, rtol=0.03)
    np.testing.assert_allclose(np.cov(np.log(numbers[:, :7]).T), 0.16 * np.eye(7), atol=0.015)


@pytest.mark.parametrize(
    ("given", "law"),
    [
        ({"distribution": "lognormal", "median": 1000, "sd": 0.3}, stats.lognorm(0.3, scale=1000)),
        ({"distribution": "uniform", "bounds": [500, 700]}, stats.uniform(500, 200)),
        ({"distribution": "normal", "mean": 100, "sd": 50, "bounds": [50, 300]}, stats.truncnorm(-1, 4, 100, 50)),
        ({"distribution": "beta", "mean": 140, "sd": 20, "bounds": [100, 200]}, stats.beta(2, 3, 100, 100)),
    ],
)
def test_a_parameter_follows_its_distribution_and_so_do_its_reference_points(given, law):
    found = history(scenario({"recruitment.r0": given, "population.years": [2001, 2002]}), MANY).outputs
    r0 = found["history_recruits"][:, 0, 0]
    assert stats.kstest(r0, law.cdf).pvalue > 0.001
    np.testing.assert_allclose(found["msy"][:, 0] / r0, found["msy"][0, 0] / r0[0])


def test_a_table_of_draws_gives_each_replicate_one_row(tmp_path):
    (tmp_path / "draws.csv").write_text("m,at50\n0.2,2\n0.3,3\n0.4,2.5\n")

    def model(m, at50):
        changes = {
            "population.natural_mortality": m,
            "fleets.trawl.selectivity": {"curve": "logistic", "at50": at50, "slope": 2},
        }
        return history(scenario(changes, folder=tmp_path)).outputs

    drawn = model(*({"draws": "draws.csv", "column": name} for name in ("m", "at50")))
    for replicate, row in ((1, (0.3, 3)), (2, (0.4, 2.5)), (3, (0.2, 2))):
        for name in ("history_ssb", "f_msy"):
            np.testing.assert_allclose(drawn[name][replicate], model(*row)[name][replicate], rtol=1e-12)


def test_impossible_draws_fail_their_replicates_by_name():
    with pytest.raises(ReplicateError) as failure:
        history(scenario({"recruitment.steepness": {"distribution": "normal", "mean": 0.9, "sd": 0.1}}), range(1000))
    assert len(failure.value.messages) == pytest.approx(159, abs=35)
    assert all("recruitment.steepness was drawn as 1" in message for message in failure.value.messages.values())


def test_effort_is_scaled_to_each_replicates_depletion():
    found = history(
        scenario({"population.final_depletion": 0.25, "fleets.trawl.history_f": list(range(1, 21))}), range(50)
    ).outputs
    np.testing.assert_allclose(found["history_ssb"][:, -1] / found["ssb0"], 0.25, rtol=1e-6)
    np.testing.assert_allclose(
        found["history_f"][..., 0] / found["history_f"][:, :1, 0], np.tile(range(1, 21), (50, 1))
    )
    with pytest.raises(ReplicateError, match="depletion cannot be reached"):
        history(scenario({"population.final_depletion": 0.99}), range(50))


@pytest.mark.parametrize("curve", ["ricker", "hockey_stick"])
def test_the_future_may_follow_another_curve(curve):
    found = outcome(constant_catch(250), CALM, {"future.recruitment": {"curve": curve, "steepness": 0.3}})
    x = found["ssb"][:, :-1] / found["ssb0"][:, None]
    expected = x * 1.5 ** (1.25 * (1 - x)) if curve == "ricker" else np.minimum(1.5 * x, 1)
    np.testing.assert_allclose(found["recruits"][:, 1:], 1000 * expected)


def test_future_recruits_may_be_a_recent_mean_or_resampled():
    recent = {"curve": "mean", "years": [2011, 2020], "average": "geometric", "sigma": 0, "autocorrelation": 0.8}
    found = outcome(REST, {"future.recruitment": recent})
    past = np.log(found["history_recruits"][:, 10:])
    expected = (
        past.mean(axis=1, keepdims=True)
        + (past - past.mean(axis=1, keepdims=True))[:, -1:] * 0.8 ** np.arange(1, 7)[:, None]
    )
    np.testing.assert_allclose(np.log(found["recruits"]), expected)
    found = outcome(REST, {"future.recruitment": {"curve": "mean", "years": [2011, 2020]}}, replicates=MANY)
    ratios = found["recruits"] / found["history_recruits"][:, 10:].mean(axis=1, keepdims=True)
    assert ratios.mean() == pytest.approx(1, abs=0.01) and np.log(ratios).std() == pytest.approx(0.4, abs=0.02)
    found = outcome(REST, {"future.recruitment": {"curve": "resample", "years": [2018, 2020]}, "run.future_years": 40})
    assert all(
        set(new.ravel()) == set(old[-3:].ravel())
        for new, old in zip(found["recruits"], found["history_recruits"], strict=True)
    )


def survival(found):
    numbers = found["numbers"][:, :, 0, 0]
    return numbers[:, 1:, 1:-1] / numbers[:, :-1, :-2]


def test_survival_has_process_error_steps_and_trends():
    noisy = np.log(survival(outcome(REST, AT_AGE, {"future.survival_sd": 0.2}, replicates=range(500))))
    assert (noisy.mean(), noisy.std()) == pytest.approx((-0.3, 0.2), abs=0.005)
    for factor, expected in [
        ({"by": "year", "2023": 2}, [1, 1, 2, 2, 2]),
        ({"curve": "piecewise_linear", "knots": [2020, 2024], "values": [1, 2]}, [1.25, 1.5, 1.75, 2, 2]),
    ]:
        found = outcome(REST, AT_AGE, {"future.factors.natural_mortality": factor})
        np.testing.assert_allclose(-np.log(survival(found)[0, :, 0]), 0.3 * np.array(expected))
        np.testing.assert_array_equal(found["history_ssb"], outcome(REST)["history_ssb"])


def test_factors_change_recruitment_weight_growth_and_catchability():
    keep = {"run.keep": ["at_age", "data"], **FLAT}
    plain = outcome(REST, keep)
    factors = {"recruitment": 0.5, "weight": 0.9, "catchability": {"acoustic": 2}}
    changed = outcome(REST, keep, {"future.factors": factors})
    np.testing.assert_allclose(changed["recruits"], 0.5 * plain["recruits"])
    np.testing.assert_allclose(changed["biomass"], 0.9 * changed["numbers"][:, :, 0] @ WEIGHT)
    np.testing.assert_allclose(
        changed["observed_index"] / changed["biomass"], 2 * plain["observed_index"] / plain["biomass"]
    )
    growing = {"population": {"growth": {"linf": 100, "k": 0.2}, "weight": {"curve": "power", "a": 1, "b": 1}}}
    found = outcome(REST, keep, growing, {"future.factors.linf": 0.5, "run.future_years": 12})
    np.testing.assert_allclose(
        found["biomass"][:, -1], found["numbers"][:, -1, 0] @ (50 * (1 - np.exp(-0.2 * np.arange(1, 9))))
    )


def future_weights(method, replicates):
    """The stock is all of one weight in each year: 1, 2, ... 20 in history."""
    changes = {"population.weight": [[year] * 8 for year in range(1, 21)], "future.biology": method}
    found = outcome(REST, AT_AGE, changes, replicates=replicates)
    return found["biomass"][..., 0] / found["numbers"].sum(axis=(2, 3, 4))


def test_future_biology_is_held_averaged_resampled_or_perturbed():
    np.testing.assert_allclose(future_weights({"method": "hold"}, [0]), 20)
    np.testing.assert_allclose(future_weights({"method": "average"}, [0]), 15.5)
    assert set(future_weights({"method": "resample", "years": [2003, 2005]}, range(20)).round(9).ravel()) == {3, 4, 5}
    perturbed = future_weights({"method": "perturb", "years": [2016, 2020]}, MANY)
    assert perturbed.max() == pytest.approx(20)
    assert np.quantile(perturbed, stats.norm.cdf(-1)) == pytest.approx(20 - np.sqrt(2.5), abs=0.06)


def test_selectivity_drifts_as_a_random_walk_and_keeps_its_peak():
    drift = {"future.selectivity_drift": {"sd": 0.2, "plus_group": 4}}
    found = outcome(constant_catch(50), AT_AGE, drift, replicates=MANY)
    selectivity = (-np.log(survival(found)) - 0.3) / found["f"][:, :-1]
    np.testing.assert_allclose(selectivity.max(axis=2), 1)
    np.testing.assert_allclose(selectivity[..., 4], selectivity[..., 3])
    np.testing.assert_allclose(
        np.log(selectivity[..., 0] / selectivity[..., 3]).var(axis=0), 0.08 * np.arange(1, 6), rtol=0.1
    )


def test_catch_outside_the_tac_follows_its_series():
    def taken(replicates=None, **series):
        found = outcome(REST, {"future.outside_tac.x": series}, replicates=replicates)
        return found["catch"][..., 0], found["ssb_start"][..., 0]

    np.testing.assert_allclose(taken(mean=20, last=4, autocorrelation=0.5)[0][0], 20 - 16 * 0.5 ** np.arange(1, 7))
    np.testing.assert_allclose(taken(mean=50, last=4, max_ratio=2, cap=40)[0][0], [8, 16, 32, 40, 40, 40])
    catch, ssb = taken(mean=1, ssb_range=[0.05, 0.3])
    np.testing.assert_allclose(catch, 0.05 * ssb)
    assert taken(MANY, mean=40, cv=0.125)[0].std() == pytest.approx(5, rel=0.03)
    shares = taken(MANY, mean=10, share=[0.25, 0.5], share_sd=0.08)[0] / 10
    assert stats.kstest(shares[:, 0], stats.uniform(0.25, 0.25).cdf).pvalue > 0.001
    assert (shares.min(), shares.max()) == pytest.approx((0.25, 0.5))


@pytest.mark.parametrize(
    ("key", "curve", "name", "words"),
    [
        ("fleets.trawl.selectivity", {"at50": 2, "at95": 4}, "at50", "at95 was drawn at or below at50"),
        ("population.maturity", {"at50": 2, "slope": 3}, "times", "population.maturity was drawn as"),
    ],
)
def test_a_draw_that_makes_its_curve_impossible_fails_its_replicate(key, curve, name, words, tmp_path):
    (tmp_path / "draws.csv").write_text("x\n0.9\n5\n0.8\n")
    given = {"curve": "logistic", **curve, name: {"draws": "draws.csv", "column": "x"}}
    with pytest.raises(ReplicateError) as failure:
        history(scenario({key: given}, folder=tmp_path), range(3))
    assert list(failure.value.messages) == [1] and words in failure.value.messages[1]


def test_reference_points_in_the_future_take_the_recruitment_of_their_own_years():
    step = {"future.factors.recruitment": {"by": "year", "2024": 0.5}, "recruitment.steepness": 1}
    before, after = (
        history(scenario(step, {"reference_points.biology_years": [year, year]})).outputs["ssb0"]
        for year in (2022, 2025)
    )
    np.testing.assert_allclose(before, history(scenario(step)).outputs["ssb0"])
    np.testing.assert_allclose(after, before / 2)


def test_catch_outside_the_tac_comes_back_after_a_year_without_any():
    paused = {"future.outside_tac.foreign": {"mean": [10, 0, 10, 50], "max_ratio": 2}}
    found = outcome(constant_catch(0), paused)["catch_outside_tac"]
    np.testing.assert_allclose(found[0, :, 0], [10, 0, 10, 20, 40, 50])


def test_catch_that_follows_the_tac_is_not_upset_by_a_closure():
    follows = {"mean": 0.1, "of_tac": True, "autocorrelation": 0.5, "ssb_range": [0.001, 0.5]}
    found = outcome({"rule": lambda state: 100 * (state.year != 2022)}, {"future.outside_tac.illegal": follows})
    np.testing.assert_allclose(found["catch_outside_tac"][0, :, 0], [10, 0, 10, 10, 10, 10])


def test_a_catch_that_history_could_not_yield_is_warned_of():
    too_much = {"fleets.trawl.history_catch": {"by": "year", "2001": 10, "2015": 3000}}
    past = history(scenario(too_much, {"procedures.it.rule": "no_fishing"}), [3])
    assert simulate_future(past, "it").warnings == {3: "F reached its cap in history, first in 2015"}


def test_an_estimator_cannot_assume_a_lag():
    estimator = {"method": "catch_at_age", "assume": {"surveys": {"acoustic": {"index": {"lag": 3}}}}}
    procedure = {"estimator": "fit", "rule": {"type": "constant_f", "f": 0.1}}
    with pytest.raises(InputError, match="data_lag"):
        scenario({"estimators.fit": estimator, "procedures.it": procedure})
