"""Separate, pooled and spatial assessments of the same stocks."""

import numpy as np
import pytest

from mse.estimation.structure import parts
from mse.population.equilibrium import equilibrium, regime, stock_recruit
from tests.support import TWO_REGIONS, history, outcome, scenario

SAMPLED = {
    'fleets."*".ages.sample_size': 2000,
    'fleets."*".catch.cv': 0.01,
    'surveys."*".index.cv': 0.02,
    "run.future_years": 2,
}
GROWTH = {
    "population.growth": {"linf": {"by": "area", "n": 80, "s": 50}, "k": 0.3},
    "population.weight": {"curve": "power", "a": 1e-5, "b": 3},
    "population.maturity": {"curve": "logistic", "of": "length", "at50": 35, "slope": 0.3},
    "population.length_cv": 0.1,
    "population.length_bins": {"first": 5, "last": 110, "width": 5},
}


def assessed(**settings):
    return {"estimators.it": {"method": "catch_at_age", **settings}}


def parts_of(*changes):
    loaded = scenario(TWO_REGIONS, SAMPLED, *changes)
    estimator = loaded.estimator("base", "it")
    return parts(estimator.system, estimator.settings), loaded


@pytest.mark.parametrize("structure", ["separate", "pooled"])
def test_merged_areas_keep_their_unfished_ssb(structure):
    found, loaded = parts_of(GROWTH, {"movement": False}, assessed(structure=structure))
    models, true = [part.system.model for part in found], history(loaded).outputs["ssb0"][0]
    ssb0 = [equilibrium(model, regime(model, 0, stock_recruit(model))).ssb.item() for model in models]
    np.testing.assert_allclose(ssb0, true if structure == "separate" else [true.sum()], rtol=1e-10)
    assert [model.fleet_names for model in models] == (
        [("trawl",), ("line",)] if structure == "separate" else [("trawl", "line")]
    )


def test_pools_sum_amounts_and_weight_compositions_by_catch():
    pools = {"both": ["trawl", "line"], "all_surveys": ["acoustic", "camera"]}
    (part,), loaded = parts_of(assessed(structure="pooled", pool=pools))
    data = history(loaded).data
    pooled, trawl, line = part.data(data), data.catch["trawl"], data.catch["line"]
    np.testing.assert_allclose(pooled.catch["both"], trawl + line)
    np.testing.assert_allclose(pooled.index["all_surveys"], data.index["acoustic"] + data.index["camera"])
    share = (trawl / (trawl + line))[..., None, None]
    np.testing.assert_allclose(pooled.ages["both"], 2 * (share * data.ages["trawl"] + (1 - share) * data.ages["line"]))
    assert [series.key for series in part.system.series] == [
        "fleets.both.catch",
        "fleets.both.ages",
        "surveys.all_surveys.index",
    ]


def error(structure, *changes, **settings):
    procedure = {"rule": {"type": "constant_f", "f": 0.1}, "estimator": "it", **settings}
    found = outcome(procedure, TWO_REGIONS, SAMPLED, assessed(structure=structure), *changes)
    assert not found["fit_status"].any()
    return found["ssb_estimate"] / found["ssb"] - 1, found


def test_closed_stocks_are_assessed_well_apart_and_open_ones_only_together():
    assert np.abs(error("separate", {"movement": False})[0]).max() < 0.05
    assert np.abs(error("spatial")[0]).max() < 0.05
    assert np.abs(error("separate", {"movement.rates": [[0.6, 0.4], [0, 1]]})[0]).mean() > 0.1


def test_a_pooled_assessment_is_apportioned_by_survey():
    same_gear = {"movement.rates": 0.5, "recruitment.r0": [1000, 1000], 'fleets."*".history_f': 0.1}
    errors, found = error("pooled", same_gear, region_shares={"north": "acoustic", "south": "camera"})
    assert np.abs(errors).max() < 0.2
    np.testing.assert_allclose(
        found["tac"][..., 0] / found["tac"][..., 1], found["ssb_estimate"][..., 0] / found["ssb_estimate"][..., 1]
    )


def test_f_control_works_through_separate_assessments():
    np.testing.assert_allclose(error("separate", control="f")[1]["f"], 0.1)


def test_a_pool_keeps_the_samples_of_years_without_an_index():
    sampled = {'surveys."*".ages.sample_size': 100, "surveys.camera.index.every": 2}
    (part,), loaded = parts_of(sampled, assessed(structure="pooled", pool={"all_surveys": ["acoustic", "camera"]}))
    data = history(loaded).data
    added = data.ages["acoustic"] + data.ages["camera"]
    np.testing.assert_allclose(part.data(data).ages["all_surveys"][:, 1::2], added[:, 1::2])


@pytest.mark.parametrize("seasons", [{}, {"population.seasons": 2}])
def test_under_a_size_limit_areas_that_are_alike_give_the_same_advice_pooled(seasons):
    lengths = {
        **seasons,
        "population.growth": {"linf": 60, "k": 0.3, "t0": -0.5},
        "population.length_sd": 5,
        "population.length_bins": {"first": 4, "last": 78, "width": 2},
        "population.weight": {"curve": "power", "a": 1e-5, "b": 3},
        "areas": {"north": {}, "south": {}},
        "recruitment.shares": [0.5, 0.5],
        "fleets.trawl.ages.sample_size": 500,
        "run.future_years": 3,
    }
    procedure = {"estimator": "it", "rule": {"type": "constant_f", "f": 0.3}, "min_size": 45, "discard_mortality": 0.2}
    spatial, pooled = (
        outcome(
            procedure, lengths, {"estimators.it": {"method": "catch_at_age", "structure": structure}}, replicates=[0]
        )
        for structure in ("spatial", "pooled")
    )
    np.testing.assert_allclose(pooled["tac"], spatial["tac"], rtol=1e-3)
