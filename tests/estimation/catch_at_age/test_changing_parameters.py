"""Estimated growth, yearly deviations of a parameter, and the years of recruitment deviations, in fits and loops."""

import numpy as np
import pytest

import mse
from mse.base.errors import InputError
from mse.estimation.catch_at_age import method as module
from tests.estimation.catch_at_age import stocks
from tests.estimation.catch_at_age.test_derivatives import differences, gradient_at, near_the_start


def wandering(walk):
    at50 = {"base": 2.5, "deviations": {"sd": 0.15, "years": [3, 12], "walk": walk}}
    return stocks.fleet(selectivity={"at50": at50}, ages={"sample_size": 20000})


@pytest.mark.parametrize("walk", [False, True])
def test_yearly_deviations_are_recovered_from_large_samples(walk):
    method, history = stocks.simulated(wandering(walk), stocks.survey(ages={"sample_size": 20000}))
    fitter, x, free = near_the_start(method, history.data)
    np.testing.assert_allclose(gradient_at(fitter, x)[free], differences(fitter.nll, x, free), rtol=1e-5, atol=1e-4)
    fit = method.fit(history.data)
    assert fit.status == 0
    fitted, true = method.system.model.with_values(fit.estimate.values), history.system.model
    ours, theirs = (model.evaluate(model.fleets[0].selectivity)[0, :11, 0, 0] for model in (fitted, true))
    assert np.ptp(theirs[:, 1]) > 0.15
    np.testing.assert_allclose(ours, theirs, atol=0.04)
    deviations = fit.estimates[["at50.deviations" in name for name in fit.names]]
    assert fit.nll["fleets.trawl.selectivity.at50.deviations"] == pytest.approx((deviations**2).sum() / (2 * 0.15**2))


def test_growth_is_recovered_from_a_wrong_start():
    wrong = {"population.growth.linf": {"start": 75}, "population.growth.k": {"start": 0.2}, "population.length_cv": {}}
    method, history = stocks.simulated(stocks.LENGTHS, stocks.estimator(parameters=wrong), replicates=30)
    found = method.estimate(history.data)
    assert not found.status.any()
    for key, true in {"growth.linf": 60, "growth.k": 0.35, "length_cv": 0.12}.items():
        assert np.median(found.values[f"population.{key}"]) == pytest.approx(true, rel=0.02)


@pytest.mark.parametrize("held", [{"population.growth": {"estimate": False}}, {"*": {"phase": 1, "estimate": True}}])
def test_growth_that_is_held_or_not_spelt_out_stays_off_the_tape(held):
    method, _ = stocks.simulated(stocks.LENGTHS, stocks.estimator(parameters=held))
    assert not [name for name in method._fitter().taped.table.positions if "growth" in name or "length_cv" in name]


@pytest.mark.parametrize(
    ("changes", "message"),
    [([], "without a spread"), ([stocks.LENGTHS, {"population": {"growth": {"mixing": True}}}], "where lengths mix")],
)
def test_growth_that_cannot_be_estimated_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        stocks.simulated(*changes, stocks.named("population.growth.k"))


def test_only_the_main_deviations_sum_to_zero():
    settings = stocks.estimator(start="deviations", deviation_years=[-3, 12], main_years=[-1, 8], tied_years=0)
    method, history = stocks.simulated({"start": {"deviations": True}}, settings)
    fit = method.fit(history.data)
    found = dict(zip(fit.names, fit.estimates, strict=True))
    main = [found[f"start.deviations[{age}]"] for age in (2, 3)]
    main += [found[f"recruitment.deviations[{year}]"] for year in range(1, 9)]
    assert abs(sum(main)) < 1e-3
    assert abs(sum(value for name, value in found.items() if "deviations" in name)) > 0.1


def test_one_recording_follows_the_last_year_as_a_new_one_would(monkeypatch):
    ramp = {"years": [1.5, 4, 9.2, 11.7], "largest": 0.8}
    settings = stocks.estimator(deviation_years=[2, 11], main_years=[3, 9], bias_ramp=ramp)
    method, history = stocks.simulated({"recruitment": {"autocorrelation": 0.3}}, settings)
    expected = {year: method.fit(history.data.until(year)).series["ssb"] for year in (9, 10, 12)}
    method.estimate(history.data.until(8))
    monkeypatch.setattr(module, "AgeModel", None)
    for year, ssb in expected.items():
        np.testing.assert_allclose(method.estimate(history.data.until(year)).ssb[0, :, 0], ssb, rtol=1e-4)


def test_the_first_recruits_of_a_fished_start_lie_on_the_curve():
    start = {"start": {"recruits": "unfished"}, "population": {"ages": [0, 5]}}
    settings = stocks.estimator(start="equilibrium", first_recruits="curve", deviation_years=[2, 12], f="solved")
    start |= stocks.estimator(added_spawners=50)
    method, history = stocks.simulated(start, stocks.fleet(start_f=0.5), settings)
    fit = method.fit(history.data)
    r0, numbers = fit.estimates[fit.names.index("recruitment.r0")], fit.estimate.numbers[0, 0, 0, 0]
    model = method.system.model
    output = model.evaluate(model.biology.maturity).ravel() * 1e-5 * (60 * -np.expm1(-0.35 * np.arange(0.5, 6))) ** 3
    unfished = np.exp(-0.3 * np.arange(6)) / np.r_[np.ones(5), -np.expm1(-0.3)]
    share = (numbers[1:] @ output[1:] + 50) / (r0 * unfished[1:] @ output[1:])
    assert numbers[0] == pytest.approx(4 * 0.7 * r0 * share / (0.3 + 2.5 * share))


@pytest.mark.parametrize(
    ("change", "name"),
    [
        ({"deviations": {"sd": 0.1}}, "deviations[5]"),
        ({"blocks": {"4-6": 0.0}, "block_effect": "add"}, "blocks.4-6"),
        ({"offset": 0.0}, "offset"),
    ],
)
def test_the_bounds_start_and_prior_of_a_number_are_not_those_of_its_changes(change, name):
    key = "fleets.trawl.selectivity.at50"
    entry = {"bounds": [1, 5], "start": 2, "prior": {"distribution": "lognormal", "median": 2.5, "sd": 0.5}}
    changed = stocks.fleet(selectivity={"at50": {"base": 2.5, **change}})

    def started(entries):
        method, history = stocks.simulated(changed, stocks.estimator(parameters=entries))
        assert method.fit(history.data).status == 0
        return method.starting_values(history.data)

    starts = started({key: entry})
    assert (starts[f"{key}.base"], starts[f"{key}.{name}"]) == pytest.approx((2, 0))
    own = {f"{key}.{name}": {"start": 0.05}}
    assert started(own | {key: entry})[f"{key}.{name}"] == pytest.approx(0.05)


@pytest.mark.filterwarnings("error")
def test_deviations_that_a_wider_entry_holds_are_warned_of(tmp_path):
    text = """format = 1
population = { years = [2001, 2004], ages = [1, 4], natural_mortality = 0.3, weight = 1, maturity = 1 }
recruitment = { r0 = 100, steepness = 0.7 }
surveys.cruise.index = { observed = [5, 5, 4, 5], cv = 0.2 }
[fleets.trawl]
catch.observed = [1, 2, 3, 2]
selectivity = { curve = "logistic", at50 = { base = 2.5, deviations = { sd = 0.1 } }, slope = 2 }
[assessment]
method = "catch_at_age"
[assessment.parameters]
"recruitment.r0" = { estimate = false }
"fleets.trawl.selectivity" = { estimate = false }
"""
    path = tmp_path / "assessment.toml"
    path.write_text(text)
    with pytest.warns(UserWarning, match=r"at50\.deviations: a wider entry of `parameters` holds them"):
        mse.fit(path)
    for estimate in ("true", "false"):
        path.write_text(f'{text}"fleets.trawl.selectivity.at50.deviations" = {{ estimate = {estimate} }}')
        mse.fit(path)
