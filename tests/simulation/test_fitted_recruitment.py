"""The future's recruitment, fitted to history, and history from another program's numbers."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import mse
from mse.population.stock_recruit import CODES
from mse.simulation.curve_fit import chosen, fit_curve
from tests.support import CALM, TWO_REGIONS, history, outcome, perfect, scenario

pytestmark = pytest.mark.filterwarnings("ignore:future.recruitment.fit")

SHAPES = {
    "hockey_stick": np.minimum,
    "beverton_holt": lambda s, b: s / (1 + s / b),
    "ricker": lambda s, b: s * np.exp(-s / b),
}
CONTRAST = {"fleets.trawl.history_f": np.linspace(0.1, 1.2, 20).tolist()}
UNFISHED = {"rule": "no_fishing"}
LEVEL = {"fit": "hockey_stick", "break_point": 1}


def pairs(seed, replicates, n=25):
    rng = np.random.default_rng(seed)
    spawners = rng.lognormal(7, 0.7, (replicates, n, 1))
    return spawners, np.minimum(spawners, 1000) * rng.lognormal(0, 0.5, spawners.shape)


@pytest.mark.parametrize("name", SHAPES)
def test_no_point_of_a_fine_grid_fits_better(name):
    spawners, recruits = pairs(1, 40)
    spawners[:, 5:8] = spawners[:, :3]  # as in a bootstrap
    fit = fit_curve(name, spawners, recruits)
    for s, r, sigma in zip(spawners, recruits, fit.sigma[:, 0], strict=True):
        grid = np.geomspace(s.min() / (1 if name == "ricker" else 100), s.max() * 10, 4000)
        best = np.log(r / SHAPES[name](s, grid)).std(axis=0).min()
        assert best - 1e-3 < sigma <= best + 1e-12
    expected = np.stack([fit.curve(spawners[:, i]) for i in range(25)], axis=1)
    assert_allclose(np.log(recruits / expected), fit.residuals, atol=1e-12)


@pytest.mark.parametrize("name", SHAPES)
def test_exact_pairs_give_back_their_curve_and_it_is_chosen(name):
    spawners = pairs(2, 3)[0]
    fits = [fit_curve(one, spawners, 3 * SHAPES[name](spawners, 1100)) for one in SHAPES]
    best = chosen(fits, "best", np.zeros((3, 1)), [2, 2, 2])
    assert (best.curve.code == CODES[name]).all()
    assert_allclose(best.curve(np.array([[10.0], [900], [9000]]))[:, 0], 3 * SHAPES[name](np.r_[10, 900, 9000], 1100))


def test_curves_are_drawn_by_their_weights():
    spawners, recruits = (np.repeat(values, 1000, axis=0) for values in pairs(3, 1))
    fits = [fit_curve(name, spawners, recruits) for name in ("hockey_stick", "ricker")]
    likelihoods = [stats.norm.pdf(fit.residuals[0], scale=fit.sigma[0]).prod() for fit in fits]
    chance = np.linspace(0.0005, 0.9995, 1000)[:, None]
    for choose, share in (("akaike", likelihoods[1] / sum(likelihoods)), ([1, 3], 0.75)):
        codes = chosen(fits, choose, chance, [2, 2]).curve.code
        assert (codes == CODES["ricker"]).mean() == pytest.approx(share, abs=0.001)


@pytest.mark.parametrize("lag", [0, 1, 3])
@pytest.mark.parametrize("name", SHAPES)
def test_a_calm_stock_keeps_its_curve_at_any_lag(name, lag):
    stock = [CALM, CONTRAST, TWO_REGIONS, {"recruitment": {"curve": name, "lag": lag}, "fleets.line.history_f": 1.0}]
    stock.append({"recruitment.steepness": 0.4})
    procedure = perfect({"type": "constant_f", "f": 0.1})
    own, fitted = outcome(procedure, *stock), outcome(procedure, *stock, {"future.recruitment.fit": name})
    for variable in ("recruits", "ssb0", "msy"):
        assert_allclose(fitted[variable], own[variable], rtol=1e-5)


def test_a_replicate_is_the_same_in_any_block():
    future = {"fit": list(SHAPES), "bootstrap": True, "choose": "akaike", "residuals": "smoothed"}
    changes = (CONTRAST, TWO_REGIONS, {"future.recruitment": future | {"autocorrelation": "history"}})
    together = outcome(perfect("ices"), *changes, replicates=range(12))
    assert len(np.unique(history(scenario(*changes), range(12)).curve_fit.curve.code)) == 3
    for replicate in (0, 7):
        alone = outcome(perfect("ices"), *changes, replicates=[replicate])
        for name in ("recruits", "catch", "ssb0", "f_msy"):
            assert_array_equal(alone[name][0], together[name][replicate])


def test_a_mix_of_curves_settles_at_its_reference_points():
    future = {"fit": list(SHAPES), "choose": [1, 1, 1], "sigma": 0}
    changes = {"future.recruitment": future, "run": {"future_years": 250, "replicates": 6}}
    found = outcome(UNFISHED, CONTRAST, TWO_REGIONS, changes)
    assert_allclose(found["ssb"][:, -100:].mean(axis=1), found["ssb0"], rtol=0.02)


def test_a_bootstrap_spreads_the_level_by_its_standard_error():
    numbers = np.outer(np.random.default_rng(4).lognormal(6, 0.5, 20), 0.6 ** np.arange(8))
    changes = {"population.history_numbers": numbers.tolist(), "future.recruitment": LEVEL | {"bootstrap": True}}
    levels = -np.log(history(scenario(changes), range(2000)).curve_fit.curve.q)
    logs = np.log(numbers[1:, 0])
    assert levels.mean() == pytest.approx(logs.mean(), abs=0.01)
    assert levels.std() == pytest.approx(logs.std() / np.sqrt(19), rel=0.06)


def logs_of_recruits(future, years=4000):
    """Of history's chosen years, and of the future."""
    numbers = np.outer(np.random.default_rng(5).lognormal(6, 0.5, 20), 0.6 ** np.arange(8))
    changes = {"population.history_numbers": numbers.tolist(), "run": {"future_years": 100, "replicates": years // 100}}
    found = outcome(UNFISHED, changes, {"future.recruitment": LEVEL | {"years": [2006, 2020]} | future})
    return np.log(numbers[5:, 0]), np.log(found["recruits"][..., 0]), found


def test_resampled_residuals_are_the_pasts():
    past, future, _ = logs_of_recruits({"residuals": "resampled"})
    assert_allclose(np.unique(future.round(9)), np.sort(past), atol=1e-8)


def test_smoothed_residuals_follow_the_kernel_density():
    past, future, _ = logs_of_recruits({"residuals": "smoothed"}, 40000)
    bandwidth = 0.9 * min(past.std(ddof=1), stats.iqr(past) / 1.34) * 15**-0.2
    test = stats.kstest(future.ravel(), lambda x: stats.norm.cdf(x[:, None], past, bandwidth).mean(axis=1))
    assert test.pvalue > 0.001 and future.var() == pytest.approx(past.var() + bandwidth**2, rel=0.03)


def test_clipped_residuals_stop_at_their_limits():
    past, future, _ = logs_of_recruits({"clip": 1.5})
    distance = np.abs(future - past.mean()) / past.std()
    assert distance.max() == pytest.approx(1.5) and (distance > 1.499).mean() == pytest.approx(0.134, abs=0.02)


@pytest.mark.parametrize("noise", [{}, {"clip": 1}, {"residuals": "resampled"}, {"residuals": "smoothed"}], ids=str)
def test_autocorrelated_residuals_have_ssb0_as_their_mean(noise):
    _, future, found = logs_of_recruits(noise | {"autocorrelation": 0.6}, 100000)
    ratios = found["ssb"][:, 40:, 0].mean(axis=1) / found["ssb0"][:, 0]
    assert abs(ratios.mean() - 1) < 4 * stats.sem(ratios) < 0.02
    assert np.corrcoef(future[:, 1:].ravel(), future[:, :-1].ravel())[0, 1] == pytest.approx(0.6, abs=0.05)


def test_a_factor_on_recruitment_leaves_the_reference_points_of_a_fit():
    fitted = {"future.recruitment": LEVEL}
    usual, halved = outcome(UNFISHED, fitted), outcome(UNFISHED, fitted, {"future.factors.recruitment": 0.5})
    assert_allclose(halved["recruits"], usual["recruits"] / 2)
    assert_array_equal(halved["ssb0"], usual["ssb0"])


@pytest.mark.parametrize("place", ["recruitment", "future.recruitment"])
def test_a_hockey_stick_by_its_break_point(place):
    stick = {place: {"curve": "hockey_stick", "r0": [900, 300], "break_point": [2500, 700]}}
    found = outcome(perfect({"type": "constant_f", "f": 0.3}), CALM, TWO_REGIONS, stick)
    expected = np.minimum(found["ssb"][:, :-1] / [2500, 700], 1) * [900, 300]
    assert_allclose(found["recruits"][:, 1:], expected)
    assert (expected < [900, 300]).any()


def test_history_takes_given_numbers_and_f():
    rng = np.random.default_rng(6)
    numbers, f = rng.uniform(100, 900, (20, 8)), rng.uniform(0.1, 0.5, (20, 8))
    changes = {"population.history_numbers": numbers.tolist(), "recruitment": False, "run.keep": ["at_age"]}
    fleet = {"recruitment.curve": "mean", "fleets.trawl": {"selectivity": f.tolist(), "history_f": 1}}
    found = outcome(UNFISHED, changes, fleet)
    assert_allclose(found["history_numbers"][0, :, 0, 0], numbers)
    assert_allclose(found["history_catch_at_age"][0, :, 0, 0], numbers * f / (f + 0.3) * -np.expm1(-f - 0.3))
    assert_allclose(found["numbers"][0, 0, 0, 0, 1:7], (numbers * np.exp(-f - 0.3))[-1, :6])
    assert_allclose(found["recruits"], numbers[:, 0].mean())


@pytest.mark.parametrize("biology", ["hold", "average", "resample"])
def test_a_year_without_discards_lends_no_weight_of_zero(biology):
    fleet = {
        "retention": {"by": "year", "2001": 0.5, "2016": 1},
        "discard_weight": {"by": "year", "2001": 0.4, "2016": 0},
    }
    future = {"biology.method": biology, "selectivity.method": "average"}
    changes = {"fleets.trawl": fleet, "run.keep": ["at_age"]} | {f"future.{key}": v for key, v in future.items()}
    found = outcome(perfect({"type": "constant_f", "f": 0.2}), changes)
    assert_allclose(found["discards"][..., 0], 0.4 * found["catch_at_age"].sum(axis=(2, 3, 4)) / 3)


@pytest.mark.parametrize(
    ("future", "words"),
    [
        ({"fit": "ricker", "years": [2017, 2020]}, r"years: found too few pairs .* \(4\), expected at least 5"),
        ({"fit": "ricker", "years": [2001, 2005]}, "are those of 2002"),
        ({"fit": "segreg"}, "expected one of hockey_stick"),
        ({"fit": ["ricker", "ricker"]}, "a list of different ones"),
        ({"fit": "ricker", "curve": "mean"}, "both `curve` and `fit`"),
        ({"fit": "ricker", "break_point": 100}, 'expected "hockey_stick"'),
        ({"fit": list(SHAPES), "choose": [1, 2]}, "a weight for each curve"),
        ({"fit": "ricker", "r0": 5}, "the curve is fitted"),
        ({"bootstrap": True}, "there is no `fit`"),
        ({"residuals": "smoothed", "clip": 3}, "past residuals"),
    ],
)
def test_bad_settings_are_refused(future, words):
    with pytest.raises(mse.InputError, match=words):
        mse.load(scenario(), {"future.recruitment": future})


def test_pairs_without_a_bend_are_warned_of():
    straight = {"recruitment": {"curve": "hockey_stick", "steepness": 0.2001}, "future.recruitment.fit": "ricker"}
    with pytest.warns(UserWarning, match="rises throughout the pairs"):
        history(scenario(CALM, CONTRAST, straight))
