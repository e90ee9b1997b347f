"""Restarts, peels and profiles, against fits that are set up one by one."""

from dataclasses import replace

import numpy as np
import pytest

import mse
from mse.assessment.profiles import read_requests
from mse.assessment.restarts import Starts, best_fit
from mse.estimation.interface import FitStatus


def test_peels_equal_fits_to_shorter_data_and_give_mohns_rho(albacore):
    fit = mse.fit(albacore, retro=3)
    errors = []
    for peel in (1, 2, 3):
        lists = mse.load(albacore).document
        changes = {
            "population.years": [1967, 1989 - peel],
            "fleets.longline.catch.observed": lists["fleets"]["longline"]["catch"]["observed"][:-peel],
            "surveys.cpue.index.observed": lists["surveys"]["cpue"]["index"]["observed"][:-peel],
        }
        shorter = mse.fit(albacore, set=changes).ssb
        np.testing.assert_allclose(fit.retro_ssb.sel(peel=peel).dropna("year"), shorter, rtol=1e-4)
        errors.append(float(shorter[-1] / fit.ssb.sel(year=1989 - peel)) - 1)
    assert fit.mohn_rho.sel(quantity="ssb") == pytest.approx(np.mean(errors), abs=1e-4)


def test_a_peel_without_data_is_recorded_and_left_out(albacore, albacore_data):
    late = np.r_[np.full(17, np.nan), albacore_data[1][17:]].tolist()
    with pytest.warns(UserWarning, match="4 of 6 retrospective peels failed"):
        fit = mse.fit(albacore, retro=6, set={"surveys.cpue.index.observed": late})
    assert fit.retro_status.values.tolist() == [0, 0, 3, 3, 3, 3]
    ends = [fit.retro_ssb[peel - 1, -1 - peel] / fit.ssb[-1 - peel] - 1 for peel in (1, 2)]
    assert fit.mohn_rho.sel(quantity="ssb") == pytest.approx(np.mean(ends))


def test_a_profile_of_a_fixed_parameter_equals_fits_at_its_values(albacore):
    fit = mse.fit(albacore, profile={"shape": [3, 1.5], "r": None})
    profile = fit.sel(profile="shape")
    assert profile.profile_status.values.tolist() == [0, 0] + [-1] * 7
    for step, shape in enumerate([1.5, 3.0]):
        alone = mse.fit(albacore, set={"assessment.shape": shape})
        np.testing.assert_allclose(profile.profile_nll[step], alone.nll, atol=1e-6)
        np.testing.assert_allclose(profile.profile_ssb[step], alone.ssb, rtol=1e-4)


def test_a_profile_has_its_minimum_at_the_estimate_and_the_curvature_of_its_standard_error(albacore):
    fit = mse.fit(albacore, profile="r")
    assert int(fit.profile_objective[0].argmin("step")) == 4
    r, se = (float(fit[name].sel(parameter="r")) for name in ("estimate", "se"))
    near = mse.fit(albacore, profile={"r": [r - se / 10, r + se / 10]})
    assert float((near.profile_objective - near.objective).mean()) == pytest.approx(0.005, rel=0.02)


def test_requests_for_profiles_are_read():
    found = read_requests(["a", "b=1:2:3", "c = 3, 1", "d=0:8"])
    assert found.pop("a") is None
    assert {name: values.tolist() for name, values in found.items()} == {
        "b": [1, 1.5, 2],
        "c": [1, 3],
        "d": [*range(9)],
    }


@pytest.mark.parametrize("given", ["r=", "=1", "r=a", "r=1:2:2.5", "r=1:2:1e9", "r=1:2:3:4", "r=nan", "shape", "rr=1"])
def test_a_bad_profile_is_refused(albacore, given):
    with pytest.raises(mse.InputError, match="profile"):
        mse.fit(albacore, profile=given)


def test_restarts_and_jitters_that_agree_are_one_optimum(albacore):
    changes = {"assessment.restarts": [{"r": 0.1, "capacity": 900}], "assessment.jitters": 4}
    fit = mse.fit(albacore, set=changes)
    assert fit.optimum_starts.values.tolist() == [6]
    assert fit.identical(mse.fit(albacore, set=changes))


def test_optima_are_told_apart_and_the_best_converged_is_kept(albacore):
    assessment = mse.load(albacore).assessment()
    fit = best_fit(assessment.system, assessment.settings)

    def like(objective, scale=1.0, status=FitStatus.CONVERGED):
        return replace(fit, nll={"all": objective}, series={"ssb": scale * fit.series["ssb"]}, status=status)

    stalled, lost = like(1.0, status=FitStatus.NOT_CONVERGED), like(np.nan, status=FitStatus.NOT_FINITE)
    starts = Starts((lost, like(5.0), like(3.001), stalled, like(3.0), like(3.002, scale=2.0)))
    assert starts.optima == [[4, 2], [5], [1]]
    assert starts.best is starts.fits[4]
    assert Starts((lost, stalled)).best is stalled


@pytest.mark.parametrize(
    ("restart", "words"), [({"capacty": 1.0}, "did you mean 'capacity'"), ({"r": 0.9}, r"within \[0.1, 0.5\]")]
)
def test_a_bad_restart_is_refused(albacore, restart, words):
    with pytest.raises(mse.InputError, match=words):
        mse.fit(albacore, set={"assessment.restarts": [restart], "assessment.parameters.r.bounds": [0.1, 0.5]})
