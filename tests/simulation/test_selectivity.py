"""Selectivity that changes in history, and what follows it."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mse
from mse.population import schedule
from tests.support import SMALL, history, scenario

EARLY, LATE = [0.1, 0.3, 0.6, 1, 1, 1, 1, 1], [0.5, 0.9, 1, 1, 1, 0.8, 0.6, 0.4]
CHANGING = {"fleets.trawl.selectivity": {"by": "year", "2001": EARLY, "2020": LATE}}
WALK = {"fleets.trawl.f_walk": {"sd": 0.2, "correlation": "autoregressive", "rho": 0.7}, "run.replicates": 1000}


def selectivity(*changes):
    """(replicate, year, age)."""
    model = history(scenario(*changes)).system.model
    return model.evaluate(model.fleets[0].selectivity)[:, :, 0, 0]


def test_the_future_holds_averages_or_resamples_it():
    assert_allclose(selectivity(CHANGING)[0, 20:], [LATE] * 6)
    averaged = selectivity(CHANGING, {"future.selectivity": {"method": "average", "years": [2017, 2020]}})
    assert_allclose(averaged[0, 19:], [LATE, *[0.75 * np.array(EARLY) + 0.25 * np.array(LATE)] * 6])
    drawn = selectivity(
        CHANGING, {"future.selectivity": {"method": "resample", "years": [2017, 2020]}, "run.replicates": 400}
    )
    is_late = (drawn[:, 20:] == LATE).all(axis=2)
    assert (is_late | (drawn[:, 20:] == EARLY).all(axis=2)).all()
    assert is_late.mean() == pytest.approx(0.25, abs=0.03)


def test_a_curve_of_length_is_averaged_bin_by_bin():
    curves = {
        year: {"curve": "logistic", "of": "length", "at50": at50, "at95": at50 + 10}
        for year, at50 in (("2001", 30), ("2020", 50))
    }
    growth = {"growth": {"linf": 80, "k": 0.3}, "length_cv": 0.1, "length_bins": {"first": 5, "last": 95, "width": 5}}
    changes = {"population": growth, "fleets.trawl.selectivity": {"by": "year", **curves}}
    model = history(
        scenario(changes, {"future.selectivity": {"method": "average", "years": [2019, 2020]}})
    ).system.model
    before, last, coming = (schedule.fishing(model, t).dead for t in (18, 19, 20))
    assert_allclose(coming, (before + last) / 2)


@pytest.mark.parametrize("method", ["hold", "walk"])
def test_a_walk_has_its_steps_between_ages_and_keeps_its_largest_value(method):
    found = selectivity(WALK, {"future.selectivity.method": method})
    assert_allclose(found[:, 0], [SMALL["fleets"]["trawl"]["selectivity"]] * 1000)
    assert_allclose(found.max(axis=2), 1)
    assert_allclose(found[..., 6], found[..., 7])
    steps = np.diff(np.log(found[..., :1] / found[..., 1:3]), axis=1).std(axis=0)
    expected = 0.2 * np.sqrt(2 * (1 - np.array([0.7, 0.49])))
    assert_allclose(steps[:19].mean(axis=0), expected, rtol=0.02)
    assert_allclose(steps[19:].mean(axis=0), expected * (method == "walk"), rtol=0.03, atol=1e-12)


def test_a_walk_needs_a_fleet_that_has_one():
    with pytest.raises(mse.InputError, match=r"future\.selectivity\.method: found 'walk', expected a fleet with"):
        scenario({"future.selectivity.method": "walk"})
