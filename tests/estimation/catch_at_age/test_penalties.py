"""Penalties, shared parameters and the ages of discards, against their equations in plain NumPy."""

import numpy as np
import pytest

from mse.base.errors import InputError
from mse.simulation.history import simulate_history
from tests.estimation.catch_at_age import stocks
from tests.estimation.catch_at_age.stocks import estimator, fleet, logistic, survey

AGES = np.arange(1, 7)
MEAN = {"recruitment": {"curve": "mean", "steepness": False, "bias_correction": "none"}}


def fitted(*changes, data=None):
    method, history = stocks.simulated(*changes)
    fit = method.fit(data or history.data)
    assert fit.status == 0
    return fit, dict(zip(fit.names, fit.estimates, strict=True))


def selectivity(found, gear="fleets.trawl"):
    return 1 / (1 + np.exp(-found[f"{gear}.selectivity.slope"] * (AGES - found[f"{gear}.selectivity.at50"])))


@pytest.mark.parametrize("around", ["equilibrium", "given"])
def test_the_penalty_on_the_first_year(around):
    given = [900.0, 600, 400, 200, 100, 150]
    settings = estimator(start="free", first_recruits="curve", start_sd=0.5, start_around=around, deviation_weight=0.5)
    logs = estimator(log_expected={"recruits": 0.2, "start": 0.3})
    fit, found = fitted(MEAN, {"start": {"numbers": given}}, settings, logs)
    r0, numbers = found["recruitment.r0"], fit.estimate.numbers[0, 0, 0, 0]
    z = 0.3 + found["fleets.trawl.f[1]"] * selectivity(found)
    expected = r0 * np.exp(z - np.cumsum(z)) / np.where(AGES == 6, -np.expm1(-z), 1)
    expected = expected if around == "equilibrium" else np.array(given)
    deviations = np.log(fit.series["recruits"] / r0)
    assert numbers[0] == pytest.approx(r0 * np.exp(found["recruitment.deviations[1]"]))
    assert fit.nll["start.numbers"] == pytest.approx((np.log(numbers / expected) ** 2).sum() / (2 * 0.5**2))
    assert fit.nll["start.log_expected"] == pytest.approx(0.3 * np.log(expected).sum())
    assert fit.nll["recruitment.log_expected"] == pytest.approx(0.2 * 12 * np.log(r0))
    assert fit.nll["recruitment.deviations"] == pytest.approx(0.5 * (deviations**2).sum() / (2 * 0.4**2))


def test_free_deviations_put_the_curve_at_the_geometric_mean():
    fit, found = fitted(MEAN, estimator(start="free", first_recruits="curve", deviation_weight=0, sum_to_zero=1e4))
    assert found["recruitment.r0"] == pytest.approx(np.exp(np.log(fit.series["recruits"]).mean()), rel=1e-5)


def test_steps_in_f_are_penalised_but_not_across_a_closure():
    data = stocks.copy_of(stocks.simulated()[1].data)
    data.catch["trawl"][0, 5], data.ages["trawl"][0, 5] = 0.0, np.nan
    fit, _ = fitted(estimator(f_step_sd={"trawl": 0.3}), data=data)
    f = fit.estimate.f[0, :, 0]
    steps = np.r_[np.diff(np.log(f[:5])), np.diff(np.log(f[6:]))]
    assert f[5] == 0 and fit.nll["f_steps"] == pytest.approx((steps**2).sum() / (2 * 0.3**2))


@pytest.mark.parametrize("named", [[], [stocks.named("surveys.cruise.catchability")]])
def test_catchability_follows_a_drift_from_one_survey_to_the_next(named):
    sampled = survey(index={"every": 2, "cv": 0.02})
    data = stocks.copy_of(stocks.simulated(sampled)[1].data)
    data.index["cruise"][0, 6:] *= 3
    changes = (sampled, estimator(catchability_step_sd={"cruise": 0.5}), *named)
    fit, found = fitted(*changes, data=data)
    factors = np.array([1, *(found[f"surveys.cruise.drift[{year}]"] for year in (3, 5, 7, 9, 11))])
    assert fit.nll["surveys.cruise.drift"] == pytest.approx((np.diff(np.log(factors)) ** 2).sum() / (2 * 0.5**2))
    assert factors[3] / factors[2] == pytest.approx(3, rel=0.2)
    model = stocks.method_of(stocks.scenario(*changes)).system.model.with_values(fit.estimate.values)
    q = model.by_year(model.surveys[0].catchability)[0, :12]
    np.testing.assert_allclose(q / q[0], np.repeat(factors, 2))


def test_a_shared_curve_is_estimated_once_from_either_gears_samples():
    alike = survey(selectivity=logistic(2.5, 1.5))
    shared = estimator(shared=[["fleets.trawl.selectivity", "surveys.cruise.selectivity"]])
    data = stocks.copy_of(stocks.simulated(alike)[1].data)
    data.ages["trawl"][:] = np.nan
    fit, found = fitted(alike, shared, data=data)
    assert [name for name in found if "selectivity" in name] == [
        f"fleets.trawl.selectivity.{x}" for x in ("at50", "slope")
    ]
    assert fit.estimate.values["surveys.cruise.selectivity.at50"] == found["fleets.trawl.selectivity.at50"] != 2.5


@pytest.mark.parametrize("seasons", [1, 3])
def test_samples_of_discards_are_of_the_fish_that_are_not_kept(seasons):
    kept = np.array([0.1, 0.3, 0.6, 0.9, 1, 1])
    sampled = fleet(retention=kept.tolist(), discard_ages={"sample_size": 1e9})
    history = simulate_history(stocks.scenario(sampled, {"population": {"seasons": seasons}}), "base", np.arange(1))
    numbers = history.outputs["history_numbers"][:, 4]
    selected, f = 1 / (1 + np.exp(-1.5 * (AGES - 2.5))), history.outputs["history_f"][:, 4]
    z = 0.3 + f[0, 0] * selected
    discarded = numbers[0, 0, 0] * selected * (1 - kept) * -np.expm1(-z) / z
    np.testing.assert_allclose(
        history.data.discard_ages["trawl"][0, 4, 0] / 1e9, discarded / discarded.sum(), atol=1e-4
    )


@pytest.mark.parametrize("feature", ["start_penalty", "steps", "shared_selectivity", "discard_ages"])
def test_seasons_that_are_alike_change_no_fit(feature):
    by_age = {"population": {"weight": [0.2, 0.5, 0.9, 1.2, 1.5, 1.7]}} | fleet(retention=[0.2, 0.5, 0.8, 1, 1, 1])
    annual = [*stocks.FEATURES[feature], by_age]
    data = stocks.simulated(*annual)[1].data
    fits = [stocks.method_of(stocks.scenario(*annual, {"population": {"seasons": n}})).fit(data) for n in (1, 2)]
    np.testing.assert_allclose(fits[1].series["ssb"], fits[0].series["ssb"], rtol=1e-4)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (estimator(start_sd=0.5), 'expected start = "free"'),
        (estimator(f="solved", f_step_sd={"trawl": 1}), 'expected f = "estimated"'),
        (estimator(deviation_weight=0), "expected `sum_to_zero`"),
        (estimator(start="free", log_expected={"start": 1}), "expected `start_sd`"),
        (estimator(start="free", start_sd=1, start_around="given"), "expected `start.numbers`"),
        (estimator(f_step_sd={"trawler": 1}), "did you mean 'trawl'"),
        (estimator(catchability_step_sd={"trawl": 1}), "unknown survey with an index"),
        (estimator(shared=[["fleets.trawl.selectivity", "surveys.cruse.selectivity"]]), "unknown parameter"),
        (estimator(shared=[["fleets.trawl.selectivity.at50", "recruitment.r0"]]), "of one kind"),
        (fleet(discard_ages={"sample_size": 50}), "discards nothing"),
    ],
)
def test_refusals(changes, message):
    with pytest.raises(InputError, match=message):
        stocks.method_of(stocks.scenario(changes))
