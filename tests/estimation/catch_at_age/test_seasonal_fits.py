import warnings

import numpy as np
import pytest
import tomli_w
from numpy.testing import assert_allclose

import mse
from mse.base.errors import InputError
from mse.simulation.scenario_summary import summary
from tests.population.test_seasons import FOUR, SEASONAL, by_season
from tests.support import CALM, history, outcome, scenario

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
AT_F = {"estimator": "it", "rule": {"type": "constant_f", "f": 0.15}}
AGED = {"fleets.trawl.ages.sample_size": 200, "run": {"replicates": 2, "future_years": 3}}
BY_SEASON = {"fleets.trawl.catch.by_season": True, "fleets.trawl.ages.by_season": True}
EXACT = {
    "run": {"replicates": 1, "future_years": 3},
    "fleets.trawl": {"catch": {"cv": 1e-9}, "ages": {"sample_size": 10**9}},
    "surveys.acoustic": {"time": 0.6, "index": {"cv": 1e-9}},
    "estimators.it": {
        "method": "catch_at_age",
        "assume": {
            "recruitment": {"sigma": 0.3, "bias_correction": "none"},
            "fleets": {"trawl": {"catch": {"cv": 0.01}, "ages": {"sample_size": 2000}}},
            "surveys": {"acoustic": {"index": {"cv": 0.02}}},
        },
    },
}
SEASONAL_F = {
    "fleets.trawl.history_f": {"by": "year", "2001": by_season(0.1, 0, 0.4, 0.2), "2011": by_season(0.5, 0, 0.1, 0.3)}
}
ROAMING = {
    "areas": {"n": {}, "s": {}},
    "movement": {"rates": [[0.7, 0.3], [0.1, 0.9]], "after_seasons": [2, 4]},
    "fleets.trawl.areas": ["n"],
    "population.sexes": 2,
    "start.fished": True,
}


@pytest.mark.parametrize("method", ["catch_at_age", "state_space", "production"])
def test_seasons_that_are_alike_give_the_annual_models_advice(method):
    estimator = {"estimators.it.method": method, "fleets.trawl.history_f": [0.05] * 5 + [0.5] * 8 + [0.1] * 7}
    annual, seasonal = (outcome(AT_F, AGED, estimator, more) for more in ({}, FOUR))
    assert (annual["fit_status"] == 0).any()
    for name in ("advice", "ssb_estimate", "ssb", "fit_status"):
        assert_allclose(seasonal[name], annual[name], rtol=1e-6)


@pytest.mark.parametrize(
    "changes",
    [
        [{"fleets.trawl.effort_by_season": [0.5, 0, 0.2, 0.3], "population.f_ages": [1, 4]}],
        [{"fleets.trawl.catch_by_season": [0.5, 0, 0.2, 0.3]}],
        [BY_SEASON, SEASONAL_F],
        [BY_SEASON, ROAMING],
        [BY_SEASON, {"fleets.trawl.catch.lag": 2, "fleets.trawl.catch_by_season": [0.5, 0, 0.2, 0.3]}],
        [ROAMING, {"estimators.it.observes": ["maturity", "natural_mortality"]}],
    ],
)
def test_exact_data_give_the_true_ssb_and_the_f_that_was_asked_for(changes):
    found = outcome(AT_F, CALM, SEASONAL, EXACT, *changes)
    assert not found["fit_status"].any()
    assert_allclose(found["ssb_estimate"][..., 0], found["ssb"].sum(axis=2), rtol=2e-3)
    assert_allclose(found["f"], 0.15, rtol=2e-3)


def test_an_annual_fit_takes_the_yearly_sums_and_comes_near():
    annual = {"estimators.it.assume.population.seasons": 1}
    loaded = scenario(CALM, SEASONAL, EXACT, BY_SEASON, annual, {"procedures.it": AT_F})
    assumed = loaded.estimator("base", "it").system
    assert not assumed.model.has_seasons and {series.source for series in assumed.series} == {"trawl", "acoustic"}
    found = outcome(AT_F, CALM, SEASONAL, EXACT, BY_SEASON, annual)
    assert 1e-3 < abs(found["ssb_estimate"] / found["ssb"] - 1).max() < 0.05


def test_pooled_areas_keep_their_seasons():
    pooled = {"estimators.it.structure": "pooled", "population.weight": by_season(1.0, 1.2, 1.4, 1.3)}
    found = outcome(AT_F, CALM, SEASONAL, EXACT, BY_SEASON, ROAMING, pooled, {"fleets.trawl.areas": ["n", "s"]})
    assert_allclose(found["ssb_estimate"][..., 0], found["ssb"].sum(axis=2), rtol=2e-3)


def test_a_years_data_are_the_sum_of_its_seasons():
    data = history(scenario(SEASONAL, AGED, BY_SEASON, {"fleets.trawl.closed_seasons": [2]})).data
    catches, samples = (np.array([of[f"trawl, season {s}"] for s in range(1, 5)]) for of in (data.catch, data.ages))
    assert_allclose(catches.sum(axis=0), data.catch["trawl"])
    assert (catches[1] == 0).all() and np.isnan(samples[1]).all()
    assert_allclose(samples[[0, 2, 3], 0, 0].sum(axis=(1, 2)), [57, 29, 114])  # 200 fish, shared as the open time is
    assert_allclose(data.ages["trawl"].sum(axis=(2, 3)), 200)


def test_real_data_by_season_are_fitted_and_condition_a_model(tmp_path):
    truth = scenario(CALM, SEASONAL, EXACT, BY_SEASON, SEASONAL_F, {"run.keep": ["seasons"]})
    past = history(truth)
    rows = [(2001 + t, s, f"trawl, season {s}", t) for t in range(20) for s in range(1, 5)]
    catch = [f"{year},{s},{past.data.catch[name][0, t]}" for year, s, name, t in rows]
    ages = [f"{year},{s},{','.join(map(str, past.data.ages[name][0, t, 0]))}" for year, s, name, t in rows if s != 2]
    (tmp_path / "catch.csv").write_text("\n".join(["year,season,catch", *catch]))
    (tmp_path / "ages.csv").write_text("\n".join(["year,season,0,1,2,3,4,5,6,7", *ages]))
    real = truth.with_changes(
        {
            "fleets.trawl": {"catch": {"observed": "catch.csv"}, "ages": {"observed": "ages.csv"}},
            "surveys.acoustic.index.observed": past.data.index["acoustic"][0].tolist(),
        }
    ).document
    real["assessment"] = real.pop("estimators")["it"]
    del real["fleets"]["trawl"]["history_f"]
    (tmp_path / "real.toml").write_text(tomli_w.dumps(real))
    fit = mse.fit(tmp_path / "real.toml", tmp_path / "fit.nc", retro=1)
    assert_allclose(fit["ssb"], past.outputs["history_ssb"][0, :, 0], rtol=1e-3)
    assert_allclose(fit["predicted_season_catch"], past.outputs["history_season_catch"][0, ..., 0], rtol=1e-3)
    assert "fleets.trawl.f.3[2020]" in fit["parameter"]
    simulated = {key: value for key, value in real.items() if key != "assessment"}
    conditioned = {"format": 1, "run": real["run"], "conditioned_on": {"file": "fit.nc", "uncertainty": False}}
    for document in (simulated, conditioned):
        found = history(scenario(base=document, folder=tmp_path)).outputs
        assert_allclose(found["history_season_f"], past.outputs["history_season_f"], rtol=2e-3)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"estimators.it.f": "solved"}, "cannot be solved in a model with seasons"),
        ({"estimators.it": {"start": "free", "last_free_age": 4}}, "last_free_age.*one season"),
        ({**BY_SEASON, "oms.other.population.seasons": [0.1, 0.2, 0.3, 0.4]}, "other seasons than are sampled"),
    ],
)
def test_what_a_seasonal_fit_cannot_do_is_refused(changes, words):
    with pytest.raises(InputError, match=words):
        outcome(AT_F, FOUR, AGED, {"estimators.it.method": "catch_at_age"}, changes)


def test_the_seasonal_estimator_recovers_ssb_from_its_own_data(scenarios):
    found = mse.simtest(scenarios / "anchovy" / "mse.toml", replicates=40, jobs=1).set_index("quantity").loc["ssb"]
    assert found["converged"] == 40 and abs(found["mre"]) + 2 * found["mre_se"] < 3


@pytest.mark.parametrize(
    ("procedure", "fits"),
    [
        ({**AT_F, "interval": 2, "revision": {"season": 3}}, 2 * (2 + 3)),
        ({**AT_F, "fixed_tac": {"2021": 100}, "revision": {"season": 3}}, 2 * (2 + 2)),
        ({"rule": "no_fishing", "revision": {"season": 3, **AT_F}}, 2 * 3),
    ],
)
def test_check_counts_the_fits_of_a_revision(procedure, fits):
    loaded = scenario(FOUR, AGED, {"estimators.it.method": "catch_at_age", "procedures.it": procedure})
    assert list(summary(loaded))[-1].endswith(f"with {fits} fits")


def test_last_catch_does_not_replace_the_seasons_that_were_fitted(tmp_path):
    rows = [f"{year},{season},50" for year in range(2001, 2021) for season in range(1, 5)]
    (tmp_path / "catch.csv").write_text("\n".join(["year,season,catch", *rows[:-2]]))
    (tmp_path / "index.csv").write_text("\n".join(["year,index", *(f"{year},100" for year in range(2001, 2021))]))
    real = {"fleets.trawl.catch.observed": "catch.csv", "surveys.acoustic.index.observed": "index.csv"}
    assessment = scenario(FOUR, real, {"assessment.method": "catch_at_age"}, folder=tmp_path).document
    (tmp_path / "assessment.toml").write_text(tomli_w.dumps(assessment))
    (tmp_path / "mse.toml").write_text("format = 1\nconditioned_on = { file = 'assessment.toml', last_catch = 200 }")
    with pytest.raises(InputError, match="found a catch for trawl, whose data for 2020 were fitted"):
        mse.load(tmp_path / "mse.toml").om("base")


def test_asking_for_an_annual_fit_is_not_called_idle(tmp_path):
    given = scenario(FOUR, AGED, {"estimators.it.method": "catch_at_age", "procedures.it": AT_F})
    (tmp_path / "mse.toml").write_text(tomli_w.dumps(given.document))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        loaded = mse.load(tmp_path / "mse.toml", set={"estimators.it.assume.population.seasons": 1})
    assert not loaded.estimator("base", "it").system.model.has_seasons
    assert not [str(warning.message) for warning in caught if "seasons" in str(warning.message)]
