import numpy as np
import pytest

import mse
from tests.population.plain_model import best_f, one_stock_equilibrium
from tests.support import CALM, SMALL, TWO_REGIONS, history, outcome, perfect, scenario

LONG = {"run": {"future_years": 150, "replicates": 1}}
WEIGHT, MATURITY = (np.array(SMALL["population"][name]) for name in ("weight", "maturity"))
SELECTIVITY = np.array(SMALL["fleets"]["trawl"]["selectivity"])


def sustained(f, recruits_at):
    return one_stock_equilibrium(f, 0.3, SELECTIVITY, WEIGHT, MATURITY, recruits_at)


SSB0 = sustained(0, lambda ssb: 1000)[1]
CURVES = {
    "beverton_holt": lambda ssb: 4 * 0.7 * 1000 * ssb / (0.3 * SSB0 + 2.5 * ssb),
    "ricker": lambda ssb: 1000 * ssb / SSB0 * 3.5 ** (1.25 * (1 - ssb / SSB0)),
    "hockey_stick": lambda ssb: min(700 * ssb / (0.2 * SSB0), 1000),
}


def at_f(f, *changes):
    """The last year of a long run without noise, in which each region fishes at its own F."""
    rules = {region: {"rule": {"type": "constant_f", "f": float(rate)}} for region, rate in f.items()}
    found = outcome({"estimator": "perfect", "regions": rules}, CALM, LONG, *changes)
    return found["catch"][0, -1], found["ssb"][0, -1]


@pytest.mark.parametrize("name", CURVES)
def test_each_curves_msy_and_crash_match_a_long_projection(name):
    found = {key: values[0, 0] for key, values in history(scenario({"recruitment.curve": name})).outputs.items()}
    catch, ssb = sustained(found["f_msy"], CURVES[name])
    assert found["ssb0"] == pytest.approx(SSB0) and found["reference_flag"] == 0
    assert found["f_msy"] == pytest.approx(best_f(lambda f: sustained(f, CURVES[name])[0]), rel=2e-3)
    assert (found["msy"], found["ssb_msy"]) == pytest.approx((catch, ssb), rel=1e-3)
    assert sustained(0.9 * found["f_crash"], CURVES[name])[1] > 1 > sustained(1.1 * found["f_crash"], CURVES[name])[1]


def test_f_spr_leaves_that_share_and_its_ssb_is_at_mean_recruitment():
    changes = {"reference_points": {"spr": 0.35, "recruitment_years": [2005, 2010], "limit": "0.4 * ssb_spr"}}
    found = history(scenario(changes)).outputs
    assert sustained(found["f_spr"][0, 0], lambda ssb: 1000)[1] == pytest.approx(0.35 * SSB0)
    np.testing.assert_allclose(found["ssb_spr"], 0.35 * SSB0 / 1000 * found["history_recruits"][:, 4:10].mean(axis=1))
    np.testing.assert_allclose(found["ssb_limit"], 0.4 * found["ssb_spr"])
    np.testing.assert_allclose(found["ssb_lowest"], found["history_ssb"].min(axis=1))


@pytest.mark.parametrize("changes", [{}, {"population.spawning_time": 0.5, "fleets.pot.history_f": 0.1}, TWO_REGIONS])
def test_fishing_at_f_msy_is_exactly_that_and_settles_at_msy(changes):
    past = history(scenario(CALM, changes))
    by_region, found = past.system.model.fleets_by_region, outcome(perfect("constant_f"), CALM, LONG, changes)
    np.testing.assert_allclose(by_region(found["f"]) / found["f_msy"][:, None], 1, rtol=1e-9)
    np.testing.assert_allclose(by_region(found["catch"])[:, -1], found["msy"], rtol=1e-8)
    np.testing.assert_allclose(found["ssb"][:, -1], found["ssb_msy"], rtol=1e-8)


@pytest.mark.parametrize("others", ["same", "unfished"])
def test_no_region_gains_by_leaving_its_f_msy(others):
    changes = {**TWO_REGIONS, "reference_points.other_regions": others, "movement.rates": 0.98}
    found = history(scenario(CALM, changes)).outputs
    for i, region in enumerate(("north", "south")):
        rates = dict(zip(("north", "south"), found["f_msy"][0] * (others == "same"), strict=True))
        catch = [at_f({**rates, region: factor * found["f_msy"][0, i]}, changes)[0][i] for factor in (0.97, 1, 1.03)]
        assert catch[0] < catch[1] > catch[2] and catch[1] == pytest.approx(found["msy"][0, i], rel=1e-8)


def test_regional_f_spr_matches_a_long_projection_under_constant_recruitment():
    changes = {**TWO_REGIONS, "recruitment.steepness": 1}
    found = history(scenario(CALM, changes)).outputs
    ssb = at_f(dict(zip(("north", "south"), found["f_spr"][0], strict=True)), changes)[1]
    np.testing.assert_allclose([ssb, found["ssb_spr"][0]], 0.4 * found["ssb0"][:2], rtol=1e-7)


def test_an_f_msy_at_its_bound_is_flagged():
    changes = {"recruitment.steepness": 1, "population.weight": 1, "fleets.trawl.f_max": 0.25}
    found = history(scenario(changes)).outputs
    assert (found["f_msy"] == 0.25).all() and (found["reference_flag"] & 1).all() and np.isnan(found["f_crash"]).all()


def test_biology_years_choose_the_biology():
    changes = {"population.natural_mortality": {"by": "year", "2001": 0.3, "2011": 0.5}}
    early = history(scenario(changes, {"reference_points.biology_years": [2001, 2010]})).outputs["f_spr"]
    both = history(scenario(changes, {"reference_points.biology_years": 20})).outputs["f_spr"]
    for found, m in ((early, 0.3), (both, 0.4), (history(scenario(changes)).outputs["f_spr"], 0.5)):
        np.testing.assert_allclose(found, history(scenario({"population.natural_mortality": m})).outputs["f_spr"])


@pytest.mark.parametrize(("correction", "r0", "steepness"), [("median", 1e6, 0.75), ("mean", 1215146, 0.7822135)])
def test_bias_corrections_give_the_published_msy(correction, r0, steepness, scenarios):
    """Li et al. (2021), cases 10 and 11. Their FMSY is the best point of a grid of 0.001."""
    given = {"recruitment": {"sigma": 0.6, "bias_correction": correction, "r0": r0, "steepness": steepness}}
    found = history(mse.load(scenarios / "bottomfish" / "mse.toml", set={**given, "procedures": False}), [0]).outputs
    assert found["f_msy"][0, 0] == pytest.approx(0.204, abs=0.001)
    assert found["msy"][0, 0] == pytest.approx(1309.9, abs=0.1)
    assert found["ssb_msy"][0, 0] == pytest.approx(3928.9, rel=0.003)
