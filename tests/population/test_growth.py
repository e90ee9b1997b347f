"""Growth curves and the spread of length, against closed forms and against Stock Synthesis's printed tables."""

import numpy as np
import pytest

from mse.base.errors import InputError
from mse.population.growth import grown, mean_length
from mse.population.lengths import length_sd
from tests.support import scenario


def model_of(growth, *changes, ages=(0, 12), spread=0.1):
    population = {
        "population.ages": list(ages),
        "population.weight": {"curve": "power", "a": 1e-5, "b": 3},
        "population.maturity": {"curve": "logistic", "at50": 3, "slope": 2},
        "population.growth": growth,
        "population.length_cv": spread,
        "population.length_bins": {"first": 2, "last": 200, "width": 2},
        "fleets.trawl.selectivity": 1,
    }
    loaded = scenario({**population, **{key: value for change in changes for key, value in change.items()}})
    return loaded.om(loaded.om_names[0]).system.model


def lengths(model, t=0, time=0.0):
    return grown(model, t, mean_length(model, t), time)[0, 0]


def test_a_curve_passes_through_its_two_lengths_and_is_a_line_before():
    model = model_of({"young_age": 2.5, "young_length": 22, "old_age": 9, "old_length": 60, "k": 0.3})
    np.testing.assert_allclose(lengths(model)[0, [0, 1, 2, 9]], [2, 10, 18, 60])
    np.testing.assert_allclose(lengths(model, time=0.5)[0, [1, 2]], [14, 22])
    linf = 22 + 38 / (1 - np.exp(-0.3 * 6.5))
    np.testing.assert_allclose(
        lengths(model, time=0.75)[0, 2:], linf + (22 - linf) * np.exp(-0.3 * np.arange(0.25, 11))
    )


@pytest.mark.parametrize("shape", [-1, 0.5, 1])
def test_richards_curve(shape):
    model = model_of({"curve": "richards", "young_length": 8, "linf": 70, "k": 0.4, "shape": shape})
    expected = (70.0**shape + (8.0**shape - 70.0**shape) * np.exp(-0.4 * np.arange(0.3, 13))) ** (1 / shape)
    np.testing.assert_allclose(lengths(model, time=0.3)[0], expected)


def test_a_plus_group_is_the_mean_of_its_ages():
    model = model_of({"linf": 70, "k": 0.1, "t0": -1, "plus_group": 0.4})
    older = np.arange(25)
    expected = np.average(70 * (1 - np.exp(-0.1 * (13 + older))), weights=np.exp(-0.4 * older))
    np.testing.assert_allclose(lengths(model)[0, -2:], [70 * (1 - np.exp(-1.2)), expected])


def test_petrale_sole_has_the_lengths_of_its_assessment():
    """Figures from the 2023 US West Coast assessment's report (Pacific Fishery Management Council, CC0)."""
    growth = {"young_age": 1, "young_length": 8.84618, "old_age": 17, "old_length": 47.6931, "k": 0.193447}
    spread = {"population.length_cv": False, "population.length_sd": {"young": 1.31684, "old": 4.87428}}
    model = model_of({**growth, "plus_group": "towards_linf"}, spread, ages=(0, 40))
    ages, middle = [0, 1, 3, 17, 40], lengths(model, time=0.5)
    np.testing.assert_allclose(lengths(model)[0, ages], [2, 8.84618, 21.9007, 47.6931, 49.5159], rtol=2e-5)
    np.testing.assert_allclose(middle[0, ages], [5.42309, 12.5974, 24.4484, 47.8629, 49.5177], rtol=2e-5)
    sd = length_sd(model, 0, middle, 0.5).ravel()[ages]
    np.testing.assert_allclose(sd, [1.31684, 1.66036, 2.74562, 4.87428, 4.87428], rtol=2e-5)


def test_growth_that_ceases():
    """The curve of Maunder et al. (2018), by integrating its rate."""
    model = model_of({"curve": "cessation", "young_length": 20, "linf": 100, "rate": 12, "k": 1.5})
    half_way, ages = np.log(np.expm1(1.5 * 80 / 12)) / 1.5, np.arange(0.0005, 12, 0.001)
    expected = 20 + np.cumsum(0.001 * 12 / (1 + np.exp(1.5 * (ages - half_way))))[999::1000]
    np.testing.assert_allclose(lengths(model)[0, 1:], expected, rtol=1e-7)


def test_a_change_in_growth_works_through_the_cohorts():
    model = model_of({"linf": {"base": 70, "blocks": {"2005-2006": 50}}, "k": 0.3, "recruit_length": 10})
    length = 70 - 60 * np.exp(-0.3 * 2)
    for linf in (50, 50, 70):
        length += (linf - length) * (1 - np.exp(-0.3))
    np.testing.assert_allclose(lengths(model, 7)[0, 5], length)
    np.testing.assert_allclose(lengths(model, 19), lengths(model, 0))


def test_spread_that_is_linear_in_age():
    model = model_of({"linf": 70, "k": 0.3, "t0": -1}, spread={"young": 0.2, "old": 0.08, "linear_in": "age"})
    found = length_sd(model, 0, lengths(model)).ravel() / lengths(model)[0]
    np.testing.assert_allclose(found, np.linspace(0.2, 0.08, 13))


@pytest.mark.parametrize(
    ("growth", "message"),
    [
        ({"k": 0.3}, "expected either `linf`"),
        ({"k": 0.3, "old_length": 60, "young_length": 9}, "`old_age` and `old_length` together"),
        ({"k": 0.3, "old_length": 8, "old_age": 9, "young_length": 9}, "at or below"),
        ({"k": 0.3, "linf": 60, "young_age": 2}, "young_length: missing"),
        ({"k": 0.3, "linf": 60, "young_length": 9, "young_age": 12}, "an age below"),
        ({"k": 0.3, "linf": 60, "young_length": 9, "curve": "richards"}, "shape"),
        ({"k": 0.3, "linf": 60, "rate": 9}, "only then"),
        ({"k": 0.3, "linf": 60, "mixing": True, "plus_group": 0.2}, "beside `mixing`"),
    ],
)
def test_growth_that_makes_no_sense_is_refused(growth, message):
    with pytest.raises(InputError, match=message):
        model_of(growth)
