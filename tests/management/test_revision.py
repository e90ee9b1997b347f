import numpy as np
import pytest
from numpy.testing import assert_allclose

import mse
from mse.base.errors import InputError
from tests.population.test_seasons import FOUR, SEASONAL
from tests.support import TWO_REGIONS, constant_catch, outcome, perfect, scenario

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
KEPT = {"run.keep": ["seasons", "data"]}


def revised_to(catch, **settings):
    return {"season": 3, "rule": {"type": "constant_catch", "catch": catch}, **settings}


@pytest.mark.parametrize("shares", ["effort_by_season", "catch_by_season"])
@pytest.mark.parametrize(
    ("revision", "tac"),
    [
        (revised_to(150), 150),
        (revised_to(80), 80),
        (revised_to(10), 10),
        (revised_to(80, direction="up"), 100),
        (revised_to(150, direction="down"), 100),
    ],
)
def test_the_seasons_before_a_revision_stand_and_the_rest_take_what_is_left(shares, revision, tac):
    changes = SEASONAL, KEPT, {f"fleets.trawl.{shares}": [0.2, 0.2, 0.3, 0.3]}
    unrevised = outcome(constant_catch(100), *changes)["season_catch"][:, 0, :2]
    found = outcome(constant_catch(100, revision=revision), *changes)
    assert (found["provisional_tac"] == 100).all() and (found["tac"] == tac).all() and not found["f_capped"].any()
    assert_allclose(found["season_catch"][:, 0, :2], unrevised)
    assert_allclose(found["catch"], np.maximum(tac, found["season_catch"][:, :, :2].sum(axis=2)))


def test_a_revision_sees_this_years_surveys_only_once_they_have_been_held():
    seen = []

    def look(state):
        data = state.data
        seen.append([np.isfinite(values[-1]) for values in (*data.index.values(), data.catch["trawl"])])
        assert data.years[-1] == state.year
        return data.index["acoustic"][-1] / 100

    surveys = {"surveys.acoustic.time": 0.4, "surveys.autumn": {"time": 0.7, "index": {"cv": 0.1}}}
    found = outcome(constant_catch(10, revision={"season": 3, "rule": look}), FOUR, KEPT, surveys)
    assert seen == [[True, False, False]] * 24
    assert_allclose(found["tac"][..., 0], found["observed_index"][..., 0] / 100)


@pytest.mark.parametrize("control", ["catch", "f"])
def test_perfect_knowledge_within_the_year_mends_a_late_forecast(control):
    procedure = perfect({"type": "constant_f", "f": 0.3}, management_lag=1, control=control)
    changes = TWO_REGIONS, SEASONAL, {"population.f_ages": [1, 4]}
    assert control == "f" or abs(outcome(procedure, *changes)["f"] - 0.3).max() > 0.003
    assert_allclose(outcome(procedure | {"revision": {"season": 2}}, *changes)["f"], 0.3, rtol=1e-6)


def test_a_revision_that_changes_nothing_leaves_the_other_steps_as_they_were():
    others = {
        "fixed_tac": {"2021": 60},
        "banking": {"shares": [0.1, -0.1]},
        "implementation": {"sd": 0.1},
        "max_increase": 0.2,
    }
    outside = {"future.outside_tac.poached": {"mean": 0.1, "of_tac": True, "sd": 0.02, "autocorrelation": 0.5}}
    plain, revised = (
        outcome(constant_catch(100, **others, **more), SEASONAL, KEPT, outside)
        for more in ({}, {"revision": {"season": 3}})
    )
    for name, values in plain.items():
        assert_allclose(revised[name], values, rtol=1e-8, err_msg=name)


def test_a_fit_to_this_years_survey_knows_this_years_recruits():
    changes = {
        "run": {"replicates": 3, "future_years": 3},
        "recruitment.sigma": 0.8,
        "fleets.trawl.ages.sample_size": 1000,
        "surveys.acoustic": {"time": 0.2, "measures": "numbers", "index": {"cv": 0.02, "by_age": True}},
        "estimators.it.method": "catch_at_age",
    }
    procedure = {"estimator": "it", "rule": {"type": "constant_f", "f": 0.3}}
    before, within = (outcome(procedure | more, FOUR, changes) for more in ({}, {"revision": {"season": 2}}))
    errors = [abs(found["biomass_estimate"] / found["biomass"] - 1).mean() for found in (before, within)]
    assert not within["fit_status"].any() and errors[1] < errors[0] / 2


def test_a_revision_without_advice_keeps_the_provisional_tac():
    found = outcome(constant_catch(100, revision={"season": 2, "rule": lambda state: None}), FOUR)
    assert (found["tac"] == 100).all() and found["fallback"].all()


def test_a_revision_in_a_season_that_does_not_exist_is_refused():
    with pytest.raises(InputError, match=r"revision.season.*from 1 to 4"):
        scenario(FOUR, {"procedures.it": constant_catch(100, revision={"season": 5})})


def test_the_cube_has_seasons_only_on_request_even_where_models_differ():
    changes = {"oms": {"annual": {}, "quarterly": {"population": {"seasons": 4}}}, "procedures.it": constant_catch(100)}
    assert "season" not in mse.run(scenario(changes), jobs=1).dims
    cube = mse.run(scenario(changes, {"run.keep": ["seasons"], "population.f_ages": [2, 5]}), jobs=1)
    assert cube["season"].values.tolist() == [1, 2, 3, 4]
    for name in ("catch", "f", "history_catch", "history_f"):
        assert_allclose(cube[name.replace("catch", "season_catch").replace("f", "season_f")].sum("season"), cube[name])
    assert_allclose(cube["season_biomass"].sel(season=1), cube["biomass"])
