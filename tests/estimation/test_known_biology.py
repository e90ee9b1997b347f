"""What an estimator in the loop knows of biology, and what its forecast assumes."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mse
from mse.base.errors import InputError
from mse.estimation.in_loop import Plan, assessor
from mse.population import schedule
from tests import aged_stock
from tests.generated.truths import exact_fit, run
from tests.support import SMALL, TWO_REGIONS, history, outcome, scenario

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
ALL = ["weight", "maturity", "natural_mortality", "retention"]
WEIGHT = np.array(SMALL["population"]["weight"])
FACTORS = 1 + 0.2 * np.sin(np.arange(20))
VARYING = {
    "population.weight": np.outer(FACTORS, WEIGHT).tolist(),
    "population.natural_mortality": np.outer(FACTORS[::-1], np.full(8, 0.3)).tolist(),
    "future.biology.method": "resample",
    "fleets.trawl.ages.sample_size": 200,
}
AT_F = {"estimator": "it", "rule": {"type": "constant_f", "f": 0.15}}


def outlook_for(loaded, year, last):
    """From the first replicates' data up to the year `last`."""
    past = history(loaded)
    estimator = loaded.estimator(past.om.name, "it")
    plan = Plan(lambda _: np.full((1, 1), np.nan))
    method = assessor(estimator.system, estimator.settings, past.system.model, past.streams, None)
    return method.assess(year, past.data.until(last), None, plan).outlook(year, plan), past


@pytest.mark.parametrize(("seed", "method"), [(1, "catch_at_age"), (4, "catch_at_age"), (2, "state_space")])
def test_exact_data_and_observed_biology_get_their_f_once_a_change_has_been_seen(seed, method):
    document = exact_fit(seed, method)
    document.pop("tac", None)
    document["future"] = {"factors": {"weight": 0.7, "natural_mortality": 1.3}}
    document["estimators"]["it"] |= {"observes": ALL, "forecast": {"biology_years": 2}}
    found, model = run(document, AT_F)
    f = model.fleets_by_region(found["f"])[0]
    assert_allclose(f[2:], 0.15, rtol=0.01)
    assert (f[0] > 0.2).all() and (f[1] > 0.17).all()  # it has seen none of the change, and then half


@pytest.mark.parametrize("method", ["catch_at_age", "state_space"])
def test_no_later_year_reaches_the_advice(method):
    """The survey of 2023 is known for the advice of 2024, but not that year's catch, nor so its weights."""
    common = {"estimators.it": {"method": method, "observes": ALL}, "run.replicates": 1, "run.future_years": 5}
    procedure = AT_F | {"management_lag": 1, "data_lag": {"acoustic": 0}, "control": "f", "forecast": "f"}
    common |= {"surveys.acoustic.index.cv": 0.05, "fleets.trawl.ages.sample_size": 500}
    later = {"oms.a.fleets.trawl.weight": {"by": "year", "2001": WEIGHT.tolist(), "2023": (2 * WEIGHT).tolist()}}
    after = outcome(procedure, common, later)["tac"][0, :, 0]
    same = outcome(procedure, common)["tac"][0, :, 0]
    assert_allclose(after[:4], same[:4], rtol=1e-4)
    assert after[4] > 1.2 * same[4]


@pytest.mark.parametrize(
    "estimator",
    [{"method": "state_space"}, {"method": "catch_at_age"}, {"method": "catch_at_age", "structure": "separate"}],
)
def test_each_replicate_observes_its_own_biology_in_any_block(estimator):
    regions = TWO_REGIONS | {"fleets.line.ages.sample_size": 200} if "structure" in estimator else {}
    changes = VARYING, regions, {"estimators.it": estimator | {"observes": ALL}, "run.future_years": 3}
    together, alone = (outcome(AT_F, *changes, replicates=chosen) for chosen in ([0, 1], [1]))
    assert not together["fallback"].any()
    assert np.array_equal(together["tac"][1:], alone["tac"])


def test_curves_of_length_are_observed_as_means_at_age():
    lengths = {
        "population.growth": {"linf": 80, "k": 0.3},
        "population.length_cv": 0.15,
        "population.length_bins": {"first": 10, "last": 90, "width": 5},
        "population.weight": {"curve": "power", "a": 1e-5, "b": 3},
        "population.maturity": {"curve": "logistic", "of": "length", "at50": 45, "at95": 60},
        "fleets.trawl.selectivity": {"curve": "logistic", "of": "length", "at50": 40, "at95": 55},
        "fleets.trawl.retention": 0.8,
        "estimators.it": {"method": "catch_at_age", "observes": ALL},
    }
    outlook, past = outlook_for(scenario(lengths, {"procedures.it": AT_F, "run.replicates": 1}), 2021, 2020)
    for part in (schedule.life, schedule.fishing):
        for ours, true in zip(part(outlook.population.model, 20), part(past.system.model, 20), strict=True):
            assert_allclose(ours, true, rtol=1e-9)


def test_the_future_can_be_the_mean_of_some_years():
    changes = {"estimators.it": {"method": "catch_at_age", "future_biology_years": [2003, 2007]}, "procedures.it": AT_F}
    model = scenario(VARYING, changes).estimator("base", "it").system.model
    assert_allclose(schedule.life(model, 19).weight.ravel(), FACTORS[19] * WEIGHT)
    assert_allclose(schedule.life(model, 22).weight.ravel(), FACTORS[2:7].mean() * WEIGHT)
    assert_allclose(schedule.fishing(model, 22).counted.ravel()[3:], FACTORS[2:7].mean() * WEIGHT[3:])


@pytest.mark.parametrize(
    ("name", "average"),
    [("mean", np.mean), ("median", np.median), ("geometric_mean", lambda x: np.exp(np.log(x).mean()))],
)
def test_a_forecast_is_the_one_worked_out_by_hand(tmp_path, name, average):
    factors = 1 + 0.2 * np.sin(np.arange(40))
    forecast = {"biology_years": 4, "selectivity_years": 3, "recruitment": name, "recruitment_years": [1998, 2100]}
    changes = {
        "population.weight": np.outer(factors, aged_stock.WEIGHT).tolist(),
        "fleets.trawl.history_f": 0.2,
        "estimators.it": {"base": "assessment", "forecast": forecast},
        "procedures.it": AT_F,
        "run.replicates": 1,
    }
    loaded = aged_stock.scenario(tmp_path, changes)
    fit = mse.fit(loaded)
    outlook, _ = outlook_for(loaded, 2022, 2020)

    f_at_age = fit["f_at_age"].values[:, 0, 0]
    pattern = f_at_age[-3:].mean(axis=0) / f_at_age[-3:, 1:4].mean()
    numbers = fit["numbers"].values[-1, 0, 0]
    for f in (f_at_age[-1], pattern * f_at_age[-1, 1:4].mean()):
        alive = numbers * np.exp(-aged_stock.M - f)
        numbers = np.r_[average(fit["recruits"].sel(year=slice(1998, None)).values), alive[:-2], alive[-2:].sum()]
    z = aged_stock.M + 0.3 * pattern
    catch = (numbers * 0.3 * pattern / z * -np.expm1(-z)) @ aged_stock.WEIGHT * factors[-4:].mean()
    assert outlook.catch_at(np.full((1, 1), 0.3)).item() == pytest.approx(catch, rel=1e-4)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"observes": ["growth"]}, "observes.*expected 'weight'"),
        ({"observes": ["natural_mortality"], "assume": {"population": {"natural_mortality": 0.2}}}, "one of them"),
        ({"observes": ["natural_mortality"], "parameters": {"population.natural_mortality": {}}}, "the parameter"),
        ({"future_biology_years": [2015, 2025]}, "future_biology_years: .*expected years from 2001 to 2020"),
        ({"forecast": {"selectivity_years": [1990, 2025]}}, "forecast.selectivity_years: found 1990"),
    ],
)
def test_refusals(settings, message):
    with pytest.raises(InputError, match=message):
        scenario({"estimators.it": {"method": "catch_at_age", **settings}, "procedures.it": AT_F})


def test_a_mean_future_does_not_silently_drop_estimated_deviations():
    settings = {"method": "catch_at_age", "future_biology_years": [2003, 2007]}
    wandering = {"population.natural_mortality": {"base": 0.3, "deviations": {"sd": 0.1}}}
    with pytest.raises(InputError, match=r"future_biology_years: found it beside population\.natural_mortality\.dev"):
        scenario(wandering, {"estimators.it": settings, "procedures.it": AT_F})
