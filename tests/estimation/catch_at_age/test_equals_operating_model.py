"""The estimator's population and predictions are those of the operating model."""

import numpy as np
import pytest

from mse.chance.streams import Streams
from mse.observation import expected_samples
from mse.observation.data import Composition, with_unsexed
from mse.observation.expected import Scene
from mse.population import schedule
from mse.population.ageing import advance
from mse.population.step import fish
from mse.simulation import start
from mse.simulation.recruitment import history_process
from tests.estimation.catch_at_age import sampled_stocks, stocks

FEATURES = stocks.FEATURES | sampled_stocks.FEATURES


def expected(scene, series):
    gear = scene.model.gear(series.source)
    if isinstance(series, Composition):
        fish = expected_samples.composition(scene, series)[0]
        pooled = np.add.reduceat(fish, np.unique(series.groups, True)[1], axis=-1)
        shares = pooled / pooled.sum(axis=(-2, -1), keepdims=True)
        return with_unsexed(shares, series.groups[series.unsexed_bins], np.nan)
    if series.kind == "length_at_age":
        return expected_samples.length_at_age(scene, series)[0][0]
    if series.kind in ("mean_weight", "mean_length", "discard_fraction"):
        return expected_samples.ratio(scene, series)[0]
    if series.kind == "discards":
        return scene.discards(scene.model.fleets.index(gear), series.in_numbers)[0]
    if series.kind == "catch":
        return scene.year.catch[0, scene.model.fleets.index(gear)]
    return scene.index(series, gear)[0]


@pytest.mark.parametrize("feature", FEATURES)
def test_an_operating_model_fed_the_estimate_repeats_the_fit(feature):
    method, history = stocks.simulated(*FEATURES[feature])
    fit = method.fit(history.data)
    assert fit.status == 0
    estimate, model = fit.estimate, method.system.model.with_values(fit.estimate.values)
    for t in range(len(history.data.years)):
        life, fishing = schedule.life(model, t), schedule.fishing(model, t).with_split(estimate.split(t))
        year = fish(model, estimate.numbers[:, t].copy(), life, fishing, estimate.f[:, t])
        np.testing.assert_allclose(year.ssb, estimate.ssb[:, t], rtol=1e-10)
        np.testing.assert_allclose(year.spawners, estimate.spawners[:, t], rtol=1e-10)
        np.testing.assert_allclose(year.catch[0], fit.series["catch"][t], rtol=1e-10)
        for older in estimate.numbers[0, t + 1 : t + 2]:
            aged = advance(year.survivors, schedule.movement(model, t))
            np.testing.assert_allclose(aged[0, ..., 1:], older[..., 1:], rtol=1e-10)
        for series in (series for series in method.system.series if series.sampled[t]):
            predicted, wanted = (
                np.ravel(fit.predicted.of(series)[0, t]),
                np.ravel(expected(Scene(model, t, year, None), series)),
            )
            np.testing.assert_allclose(
                predicted[~np.isnan(predicted)], wanted[~np.isnan(wanted)], rtol=1e-9, atol=1e-14
            )


_OWN_START = {"free_start", "recruitment_penalty", "start_penalty", "spatial_start_penalty"}


@pytest.mark.parametrize("feature", sorted(stocks.FEATURES.keys() - _OWN_START))
def test_the_true_parameters_give_the_true_history(feature):
    method, history = stocks.simulated(*stocks.FEATURES[feature], stocks.estimator(f="estimated"))
    model = history.system.model
    process, cohorts = history_process(model, Streams(history.scenario.settings.run.seed, np.arange(1)))
    correction = (model.recruitment.bias_correction == "mean") * 0.4**2 / 2
    fitter, true = method._loaded(history.data), {}
    for k, stock in enumerate(model.axes.stocks):
        label = f".{stock}" * (len(model.axes.stocks) > 1)
        for year, factor in zip(history.data.years, process.factors[0, :, k], strict=False):
            true[f"recruitment.deviations{label}[{year}]"] = np.log(factor) + correction
        for age, factor in zip(model.axes.ages, cohorts[0, :, k % cohorts.shape[2]], strict=True):
            true[f"start.deviations{label}[{age}]"] = np.log(factor) + correction
    for k, name in enumerate(model.fleet_names):
        true |= {f"fleets.{name}.f[{t + 1}]": f for t, f in enumerate(history.outputs["history_f"][0, :, k])}
    f = start.start_f(model, start.stated_drive(model, history.streams), history.streams)[0]
    true |= {f"fleets.{name}.start_f": rate for name, rate in zip(model.fleet_names, f, strict=True)}
    x = fitter.taped.table.searched(np.array([true.get(one.name, one.start) for one in fitter.taped.table.parameters]))
    found = method.draw(
        history.data,
        {"parameters": x[: fitter.taped.count(12)], "root": np.zeros((fitter.taped.count(12), 0))},
        np.zeros((1, 0)),
    )
    np.testing.assert_allclose(found.ssb, history.outputs["history_ssb"], rtol=1e-10)
    np.testing.assert_allclose(found.recruits, history.outputs["history_recruits"], rtol=1e-10)
