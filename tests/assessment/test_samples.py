"""Fits to real tables of every kind of sample, against a separate calculation from the fitted numbers and F."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import mse
from mse.base.errors import InputError
from mse.scenario.merge import merge
from tests import support
from tests.generated.key_files import write_toml

YEARS, AGES, EDGES = np.arange(2001, 2009), np.arange(6), np.arange(10.0, 71, 4)
MIDDLES, BINS, AGE_BINS = EDGES[:-1] + 2, np.array([20, 25, 31, 42, 50]), np.array([1, 2, 4])
RANGES = [(2003, 22, 4, 3.5), (2003, 26, 12, 0.4), (2006, 26, 12, 7), (2006, 30, 3, 2), (2006, 50, 30, 1)]
"""Year, length, width and sample size."""
READING = {"sd": 0.6, "bias": -0.3}
HELD = {"estimate": False}
STOCK = {
    "format": 1,
    "population": {
        "years": [2001, 2008],
        "ages": [0, 5],
        "sexes": 2,
        "natural_mortality": 0.3,
        "growth": {"linf": {"by": "sex", "female": 60, "male": 50}, "k": 0.4, "t0": -1},
        "length_cv": 0.15,
        "length_bins": {"first": 10, "last": 66, "width": 4},
        "weight": {"curve": "power", "a": 1e-5, "b": 3},
        "maturity": [0, 0.2, 0.8, 1, 1, 1],
    },
    "recruitment": {"r0": 1000, "steepness": 0.7, "sigma": 0.3},
    "fleets": {
        "trawl": {
            "selectivity": {"curve": "logistic", "of": "length", "at50": 30, "slope": 0.3},
            "retention": {"curve": "logistic", "of": "length", "at50": 36, "slope": 0.5},
            "discard_mortality": 0.5,
            "catch": {"observed": [100.0, 120, 150, 180, 160, 140, 150, 130]},
            "discards": {"observed": [50.0] * 8, "unit": "numbers", "likelihood": "normal", "cv": 0.4},
            "discard_fraction": {"observed": [0.0] + [0.1] * 7, "sd": 0.05},
            "lengths": {
                "observed": "lengths.csv",
                "sample_size": 20.5,
                "by_sex": True,
                "bins": BINS.tolist(),
                "added_constant": 0.01,
                "tail_compression": 0.08,
            },
            "samples": {
                "thrown": {
                    "mean_weight": {"observed": [0.3] * 8, "fish": "discards", "cv": 0.3, "likelihood": "student_t"},
                    "mean_length": {"observed": [31.0] * 8, "fish": "discards", "sd": 0.1},
                },
                "all": {
                    "lengths": {
                        "observed": "lengths.csv",
                        "fish": "all_catch",
                        "by_sex": True,
                        "bins": BINS.tolist(),
                        "unsexed_below": 31,
                        "added_constant": 0.001,
                    }
                },
            },
        }
    },
    "surveys": {
        "cruise": {
            "time": 0.6,
            "index": {"observed": [9.0, 8, 8, 7, 6, 6, 5, 6], "cv": 0.2},
            "ages_at_length": {
                "observed": "key.csv",
                "sample_size": {"table": "key.csv", "column": "n"},
                "sex": "male",
                "time": 0.2,
                "bins": AGE_BINS.tolist(),
                "ageing_error": READING,
                "added_constant": 0.001,
            },
            "length_at_age": {"observed": "means.csv", "sample_size": 4, "by_sex": True, "ageing_error": READING},
        },
        "logbooks": {"index": {"observed": [5.0, 5, 4, 4, 3, 3, 3, 4], "sd": 0.2, "catch_rate_of": "trawl"}},
    },
    "assessment": {"method": "catch_at_age", "parameters": {"*.selectivity": HELD, "recruitment.r0": HELD}},
}
LENGTHS = np.array([[[1, 2, 20, 14, 2], [0, 6, 9, 2, 1]], [[5, 8, 12, 9, 6], [0, 1, 1, 0, 0]]])
KEY = np.array([[0.9, 0.1, 0], [0.4, 0.5, 0.1], [0.3, 0.7, 0], [0.5, 0.5, 0], [0, 0, 1]])


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("samples")
    rows = pd.MultiIndex.from_product([[2002, 2007], ["female", "male"]], names=["year", "sex"])
    pd.DataFrame(LENGTHS.reshape(4, -1), rows, BINS).to_csv(folder / "lengths.csv")
    keys = pd.DataFrame(RANGES, columns=["year", "length", "bin_width", "n"])
    keys.join(pd.DataFrame(KEY, columns=AGE_BINS)).to_csv(folder / "key.csv", index=False)
    (folder / "means.csv").write_text("year,sex,1,3\n2004,F,38,50\n2004,M,,41\n")
    return folder


@pytest.fixture(scope="module")
def fit(folder):
    return mse.fit(support.scenario(base=STOCK, folder=folder))


def table(fit, year, time, is_fleet):
    """Fish by sex, age and length that are met, from the equations of the manual."""
    numbers, f = fit.numbers.sel(year=year).values[0], fit.fleet_f.sel(year=year).item()

    def key(time):
        mean = np.array([[60], [50]]) * (1 - np.exp(-0.4 * (AGES + 1 + time)))[None]
        return np.diff(norm.cdf(np.r_[-np.inf, EDGES[1:-1], np.inf], mean[..., None], 0.15 * mean[..., None]))

    z = 0.3 + f * key(0.5) @ (SELECTED * (KEPT + 0.5 * (1 - KEPT)))
    if is_fleet:
        return (numbers * (1 - np.exp(-z)) / z)[..., None] * key(0.5) * SELECTED
    return (numbers * np.exp(-z * time))[..., None] * key(time)


SELECTED, KEPT = 1 / (1 + np.exp(-0.3 * (MIDDLES - 30))), 1 / (1 + np.exp(-0.5 * (MIDDLES - 36)))
WEIGHT = 1e-5 * MIDDLES**3


def in_bins(by_length):
    below = np.c_[np.zeros(2), by_length.cumsum(axis=1)]
    return np.diff([np.interp(np.r_[0, BINS[1:], 99], EDGES, own) for own in below])


def read_as(bins):
    return np.diff(norm.cdf(np.r_[-np.inf, bins[1:], np.inf], AGES[:, None] + 0.5 - 0.3, 0.6))


def multinomial(n, seen, fish, added):
    o, p = ((x / x.sum() + added) / (1 + added * x.size) for x in (seen, fish))
    return n * (o * np.log(o / p)).sum()


def caught(fit):
    return np.array([table(fit, year, 0.5, True).sum(axis=(0, 1)) for year in YEARS])


def nll(fit, component):
    return fit.nll.sel(component=component).item()


def test_lengths_in_bins_of_their_own_with_compressed_tails(fit):
    pools = [[[0, 1, 2], [3, 4]], [[0, 1], [2, 3, 4]]], [[[0], [1], [2], [3], [4]], [[0, 1, 2, 3, 4]]]
    expected = 0
    for year, seen, own in zip((2002, 2007), LENGTHS, pools, strict=True):
        fish = in_bins(table(fit, year, 0.5, True).sum(axis=1) * KEPT)
        pooled = (np.array([x[sex, bins].sum() for sex in (0, 1) for bins in own[sex]]) for x in (seen, fish))
        expected += multinomial(20.5, *pooled, 0.01)
    assert nll(fit, "fleets.trawl.lengths") == pytest.approx(expected, rel=1e-8)


def test_small_fish_that_are_not_sexed(fit):
    expected = 0
    for year, seen in zip((2002, 2007), LENGTHS, strict=True):
        fish = in_bins(table(fit, year, 0.5, True).sum(axis=1))
        pooled = (np.r_[x[:, :2].sum(axis=0), x[:, 2:].ravel()] for x in (seen, fish))
        expected += multinomial(seen.sum(), *pooled, 0.001)
    assert nll(fit, "fleets.trawl.samples.all.lengths") == pytest.approx(expected, rel=1e-8)


def test_ages_at_length_have_each_their_own_range_and_size(fit):
    expected = 0
    for (year, length, width, n), seen in zip(RANGES, KEY, strict=True):
        within = np.clip((length + width - EDGES[:-1]) / 4, 0, 1) - np.clip((length - EDGES[:-1]) / 4, 0, 1)
        expected += multinomial(n, seen, table(fit, year, 0.2, False)[1] @ within @ read_as(AGE_BINS), 0.001)
    assert nll(fit, "surveys.cruise.ages_at_length") == pytest.approx(expected, rel=1e-8)
    row = fit.sel(year=2003, length_range="cruise, 26 to 38", sex="male", age=AGE_BINS)
    assert row.sample_size_ages_at_length == pytest.approx(0.4)
    np.testing.assert_allclose(row.observed_ages_at_length, KEY[1])


def test_mean_lengths_have_the_sd_of_the_fish_read_as_that_age(fit):
    expected = 0
    for sex, age, seen in ((0, 1, 38), (0, 3, 50), (1, 3, 41)):
        fish = read_as(AGES)[:, age] @ table(fit, 2004, 0.6, False)[sex]
        mean = np.average(MIDDLES, weights=fish)
        sd = np.sqrt(np.average((MIDDLES - mean) ** 2, weights=fish) / 4)
        expected += ((seen - mean) / sd) ** 2 / 2 + np.log(sd)
    assert nll(fit, "surveys.cruise.length_at_age") == pytest.approx(expected, rel=1e-5)


def test_discards_in_numbers_and_as_a_fraction_that_may_be_zero(fit):
    fish = caught(fit)
    numbers = fit.fleet_f.values[:, 0] * (fish @ (1 - KEPT))
    assert nll(fit, "fleets.trawl.discards") == pytest.approx((((50 - numbers) / 20) ** 2 / 2 + np.log(20)).sum())
    misses = np.r_[0, [0.1] * 7] - fish @ (WEIGHT * (1 - KEPT)) / (fish @ WEIGHT)
    assert nll(fit, "fleets.trawl.discard_fraction") == pytest.approx(((misses / 0.05) ** 2 / 2 + np.log(0.05)).sum())
    assert fit.observed_discards.units == "fish"


def test_mean_sizes_of_discards(fit):
    fish = caught(fit) * (1 - KEPT)
    weight, length = (fish @ each / fish.sum(axis=1) for each in (WEIGHT, MIDDLES))
    expected = 15.5 * np.log1p((0.3 - weight) ** 2 / (30 * 0.09**2)) + np.log(0.09)
    assert nll(fit, "fleets.trawl.samples.thrown.mean_weight") == pytest.approx(expected.sum())
    np.testing.assert_allclose(fit.predicted_mean_length.sel(source="trawl, set thrown"), length)


def test_a_catch_rate_is_landings_over_f(fit):
    q = fit.catchability.sel(survey="logbooks")
    np.testing.assert_allclose(fit.predicted_index.sel(survey="logbooks"), q * (caught(fit) @ (KEPT * WEIGHT)))


def test_the_file_holds_the_models_bins_beside_the_samples(fit):
    assert fit.length.values.tolist() == sorted({*EDGES[:-1], *BINS})
    selectivity = fit.selectivity_at_length.sel(year=2001, source="trawl", sex="male")
    np.testing.assert_allclose(selectivity.dropna("length"), SELECTED)
    seen = fit.observed_lengths.sel(year=2007, source="trawl", length=BINS)
    np.testing.assert_allclose(seen, LENGTHS[1] / LENGTHS[1].sum())


def test_peels_and_fits_without_a_survey_leave_its_samples_out(folder):
    changes = {"surveys.cruise.samples.more.mean_length": {"observed": [60.0] * 8, "cv": 0.01}}
    full = mse.fit(support.scenario(changes, base=STOCK, folder=folder), retro=1, leave_out=True)
    without = mse.fit(support.scenario({"surveys.cruise": False}, base=STOCK, folder=folder))
    np.testing.assert_allclose(full.leave_out_ssb.sel(left_out="cruise"), without.ssb, rtol=1e-3)
    assert full.retro_status == 0


def test_ages_that_may_be_counted_twice_are_named(folder):
    (folder / "ages.csv").write_text("year,1,2,3\n2003,5,9,2\n2004,4,4,1\n")
    with pytest.warns(UserWarning, match=r"cruise\.ages and surveys\.cruise\.ages_at_length are both fitted in 2003;"):
        mse.fit(support.scenario({"surveys.cruise.ages.observed": "ages.csv"}, base=STOCK, folder=folder))


def test_a_finer_bin_where_no_fish_are_changes_nothing(folder, fit):
    longer = {"population.length_bins": [*EDGES[:-1].tolist(), 70.0, 200.0, 201.0]}
    split = {"population.length_bins": [*EDGES[:-1].tolist(), 70.0, 200.0, 200.5, 201.0]}
    one, other = (mse.fit(support.scenario(own, base=STOCK, folder=folder)) for own in (longer, split))
    assert one.objective.item() == pytest.approx(other.objective.item())
    listed = mse.fit(support.scenario({"population.length_bins": EDGES[:-1].tolist()}, base=STOCK, folder=folder))
    assert listed.objective == fit.objective != one.objective


@pytest.mark.filterwarnings("ignore")
def test_a_conditioned_model_goes_on_with_the_samples_and_can_be_tested(folder):
    write_toml(folder / "assessment.toml", merge(STOCK, {"surveys": {"cruise": {"ages_at_length": {"weight": 3}}}}))
    procedure = {"estimator": "assessment", "rule": {"type": "constant_f", "f": 0.1}}
    run = {"replicates": 2, "future_years": 2, "keep": ["data"]}
    write_toml(
        folder / "mse.toml",
        {"format": 1, "conditioned_on": "assessment.toml", "run": run, "procedures": {"it": procedure}},
    )
    cube = mse.run(folder / "mse.toml", jobs=1)
    assert (cube.fit_status == 0).all()
    aged = cube.observed_ages_at_length.fillna(0)
    np.testing.assert_allclose(aged.sum(["length_range", "sex", "age"]), 7 + 2 + 1)
    np.testing.assert_allclose(3 * aged, np.rint(3 * aged), atol=1e-9)
    assert cube.observed_length_at_age.sel(source="cruise").notnull().all()
    assert (mse.simtest(folder / "mse.toml", jobs=1).converged == 2).all()


_KEY, _LENGTHS = "surveys.cruise.ages_at_length", "fleets.trawl.lengths"


@pytest.mark.parametrize(
    ("changes", "text", "message"),
    [
        ({f"{_KEY}.sample_size": False}, None, "do not say how many fish were aged"),
        ({f"{_KEY}.observed": "bad.csv"}, "year,length,1,2,4\n2003,23,1,1,0", "length 23 .* or a column `bin_width`"),
        ({f"{_KEY}.observed": "bad.csv"}, "year,length,1,2,4\n2003,34,1,1,0", "no value for 2003 at length 34"),
        ({f"{_KEY}.observed": "bad.csv"}, "year,length,bin_width,1,2,4\n2003,90,2,1,1,0", "lengths 90 to 92"),
        ({f"{_KEY}.observed": "bad.csv"}, "year,length,bin_width,1,2,4\n2003,22,0,1,1,0", "a width above 0"),
        ({f"{_KEY}.observed": "bad.csv"}, "year,1,2,4\n2003,1,1,0", "expected one by year, length, age"),
        ({f"{_KEY}.bins": [1, 2.5]}, None, "found 2.5, expected whole ages"),
        ({f"{_KEY}.by_sex": True}, None, "both `by_sex` and `sex`"),
        ({f"{_KEY}.fish": "discards"}, None, "only for a fleet"),
        ({f"{_LENGTHS}.bins": False}, None, "give any others as `bins`"),
        ({f"{_LENGTHS}.bins": [20, 18]}, None, "in rising order"),
        ({f"{_LENGTHS}.bins": [20, 40, 70]}, None, "some of the model's lengths"),
        ({f"{_LENGTHS}.likelihood": "sqrt_normal"}, None, "added_constant: .* expected a multinomial"),
        ({"fleets.trawl.discard_fraction.observed": [12.0] * 8}, None, "at most 1"),
        ({"surveys.cruise.length_at_age.bins": [1, 2]}, None, "a length at age 3"),
        ({"surveys.logbooks.index.catch_rate_of": "trowl"}, None, "trowl"),
    ],
)
def test_bad_samples_are_refused(folder, changes, text, message):
    (folder / "bad.csv").write_text(text or "")
    with pytest.raises(InputError, match=message):
        mse.fit(support.scenario(changes, base=STOCK, folder=folder))
