"""The objective's components against SciPy's densities, and against their formulas."""

import numpy as np
import pytest
from scipy import stats

from tests.estimation.catch_at_age import stocks


def at_two_points(*changes):
    """Fits with all parameters held, at two points. Between them, the terms that hold no parameter cancel."""
    method, history = stocks.simulated(*changes)
    start = method.starting_values(history.data)
    moved = {name: value * 1.1 + 0.01 * (i % 3) for i, (name, value) in enumerate(start.items())}
    return history.data, [(point, method.fit(history.data, fixed=point)) for point in (start, moved)]


def assert_follows(fits, component, log_density):
    gaps = [fit.nll[component] + np.sum(log_density(point, fit)) for point, fit in fits]
    assert abs(fits[0][1].nll[component] - fits[1][1].nll[component]) > 0.001
    assert gaps[0] == pytest.approx(gaps[1], abs=1e-6)


def counts(data, n=150):
    return np.round(n * data.ages["trawl"][0, :, 0] / data.ages["trawl"][0].sum(axis=2)).astype(int)


def test_lognormal_catch_and_index_and_multinomial_ages():
    data, fits = at_two_points(
        stocks.survey(index={"added_variance": 0.02}), stocks.named("surveys.cruise.index.added_variance")
    )

    def index(point, fit):
        sd = np.sqrt(np.log1p(0.15**2) + point["surveys.cruise.index.added_variance"])
        return stats.lognorm.logpdf(data.index["cruise"], sd, scale=fit.predicted.index["cruise"])

    def catch(_, fit):
        return stats.lognorm.logpdf(data.catch["trawl"], np.sqrt(np.log1p(0.05**2)), scale=fit.predicted.catch["trawl"])

    assert_follows(fits, "surveys.cruise.index", index)
    assert_follows(fits, "fleets.trawl.catch", catch)
    assert_follows(
        fits,
        "fleets.trawl.ages",
        lambda _, fit: stats.multinomial.logpmf(counts(data), 150, fit.predicted.ages["trawl"][0, :, 0]),
    )
    fit = fits[0][1]
    assert np.log(data.index["cruise"] / fit.predicted.index["cruise"]).mean() == pytest.approx(0, abs=1e-12)
    expected = 150 * fit.predicted.ages["trawl"][0, :, 0]
    np.testing.assert_allclose(
        fit.residuals.ages["trawl"][0, :, 0], (counts(data) - expected) / np.sqrt(expected), atol=1e-7
    )


def test_dirichlet_multinomial_with_a_weight():
    data, fits = at_two_points(stocks.fleet(ages={"likelihood": "dirichlet_multinomial", "theta": 0.3, "weight": 0.5}))

    def ages(point, fit):
        alpha = point["fleets.trawl.ages.theta"] * 150 * fit.predicted.ages["trawl"][0, :, 0]
        return 0.5 * stats.dirichlet_multinomial.logpmf(counts(data), alpha, 150)

    assert_follows(fits, "fleets.trawl.ages", ages)


def test_student_t_discards():
    data, fits = at_two_points(stocks.DISCARDS, stocks.fleet(discards={"degrees_of_freedom": 4}))
    seen = data.discards["trawl"]
    assert_follows(
        fits,
        "fleets.trawl.discards",
        lambda _, fit: stats.t.logpdf(seen, 4, fit.predicted.discards["trawl"], 0.2 * seen),
    )


@pytest.mark.parametrize("likelihood", ["sqrt_normal", "adjusted_lognormal"])
def test_compositions_whose_sd_is_in_closed_form(likelihood):
    data, ((_, fit), _) = at_two_points(stocks.fleet(ages={"likelihood": likelihood, "sd": 0.03}))
    seen, predicted = data.ages["trawl"] / data.ages["trawl"].sum(axis=3, keepdims=True), fit.predicted.ages["trawl"]
    if likelihood == "sqrt_normal":
        misses, spread = np.sqrt(seen) - np.sqrt(predicted), np.ones(seen.shape)
    else:
        misses, spread = np.log(seen / predicted), 1 / np.sqrt(seen)
    sd = np.sqrt(np.mean((misses / spread) ** 2))
    assert fit.estimate.values["fleets.trawl.ages.sd"] == pytest.approx(sd)
    expected = -stats.norm.logpdf(misses, 0, sd * spread).sum() - seen.size * np.log(2 * np.pi) / 2
    assert fit.nll["fleets.trawl.ages"] == pytest.approx(expected)
    np.testing.assert_allclose(fit.residuals.ages["trawl"], misses / (sd * spread), atol=1e-7)


@pytest.mark.parametrize(
    ("distribution", "density"),
    [
        ("normal", lambda h: stats.norm.logpdf(h, 0.77, 0.117)),
        ("lognormal", lambda h: stats.norm.logpdf(np.log(h), np.log(0.77), 0.117)),
        ("beta", lambda h: stats.beta.logpdf(h, 0.7125 * 8.5770326, 0.2875 * 8.5770326, loc=0.2, scale=0.8)),
    ],
)
def test_priors(distribution, density):
    centre = "median" if distribution == "lognormal" else "mean"
    prior = {"bounds": [0.2, 1.0], "prior": {"distribution": distribution, centre: 0.77, "sd": 0.117}}
    _, fits = at_two_points(stocks.estimator(parameters={"recruitment.steepness": prior}))
    assert_follows(fits, "priors", lambda point, _: density(point["recruitment.steepness"]))


def test_deviations_are_autocorrelated_and_correlated_between_stocks():
    _, fits = at_two_points(
        stocks.SPATIAL, {"recruitment": {"autocorrelation": 0.5}}, stocks.named("recruitment.sigma")
    )
    years = np.arange(2, 13)

    def deviations(point, _):
        values = [point[f"recruitment.deviations.{stock}[{year}]"] for year in years for stock in "ns"]
        correlation = np.kron(0.5 ** np.abs(years[:, None] - years), [[1, 0.4], [0.4, 1]])
        return stats.multivariate_normal.logpdf(values, cov=point["recruitment.sigma"] ** 2 * correlation)

    assert_follows(fits, "recruitment.deviations", deviations)
