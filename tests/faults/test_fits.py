"""Fits that have no scale, settings and peels that follow the last year of data, and F over `f_ages`."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mse
from mse.assessment.fit_summary import summary
from mse.assessment.retrospective import peeled_data
from mse.estimation.catch_at_age.settings import CatchAtAgeSettings
from mse.estimation.methods import build_method
from mse.fitting.convergence import FitStatus
from mse.observation.data import Data
from tests.support import TWO_REGIONS, history, outcome, scenario

RAGGED = Path(__file__).parent / "inputs" / "ragged_end"
ICES = {"estimator": "e", "rule": "ices"}
COD = {
    "format": 1,
    "run": {"replicates": 200, "future_years": 3},
    "population": {
        "years": [1995, 2024],
        "ages": [1, 8],
        "natural_mortality": 0.25,
        "weight": [0.2, 0.7, 1.5, 2.6, 3.8, 5.0, 6.1, 7.5],
        "maturity": {"curve": "logistic", "at50": 3, "at95": 5},
    },
    "recruitment": {"r0": 20000, "steepness": 0.75, "sigma": 0.5},
    "fleets": {
        "trawl": {
            "selectivity": {"curve": "logistic", "at50": 2.5, "at95": 4},
            "history_f": {"curve": "piecewise_linear", "knots": [1995, 2010], "values": [0.1, 0.3]},
            "catch": {"cv": 0.05},
            "ages": {"sample_size": 100},
        }
    },
    "surveys": {"autumn": {"time": 0.75, "index": {"cv": 0.25}}},
    "estimators": {"e": {"method": "catch_at_age"}},
}
LIGHT = {"fleets.trawl.history_f": 0.004, "run.replicates": 12}


def method_and_data(*changes, **options):
    loaded = scenario(*changes, {"procedures.it": ICES}, **options)
    assumed = loaded.estimator(loaded.om_names[0], "e")
    past = history(loaded)
    return build_method(assumed.system, assumed.settings), past.data, past


@pytest.mark.parametrize("depletion", [0.7, 0.8])
@pytest.mark.parametrize("estimator", [{}, {"f": "solved"}, {"method": "production"}], ids=str)
def test_no_runaway_fit_counts_as_converged(depletion, estimator):
    changes = {"population.final_depletion": depletion, "estimators.e": estimator, "procedures.p": ICES}
    with pytest.warns(UserWarning):  # some histories cannot reach so high a depletion
        cube = mse.run(scenario(changes, base=COD), jobs=1, progress=False)
    status = cube["fit_status"].values.ravel()
    name = "biomass" if "method" in estimator else "ssb"
    ratio = cube[f"{name}_estimate"].values.ravel() / cube[name].values.ravel()
    assert ratio[status == FitStatus.CONVERGED].max() < 100
    assert (status == FitStatus.SCALE_NOT_FIXED).any()
    assert cube["fallback"].values.ravel()[status == FitStatus.SCALE_NOT_FIXED].all()


@pytest.mark.parametrize(
    ("method", "parameters"),
    [
        ("catch_at_age", {"surveys.autumn.catchability": {"estimate": False}}),
        ("catch_at_age", {"recruitment.r0": {"estimate": False}}),
        ("catch_at_age", {"recruitment.r0": {"prior": {"distribution": "lognormal", "median": 2e4, "sd": 1}}}),
        ("catch_at_age", {"recruitment.r0": {"bounds": [1e4, 4e4]}}),
        ("production", {"surveys.autumn.catchability": {"estimate": False}}),
        ("production", {"capacity": {"prior": {"distribution": "lognormal", "median": 2e5, "sd": 1}}}),
    ],
)
def test_a_lightly_fished_stock_passes_if_something_else_fixes_its_scale(method, parameters):
    free, data, _ = method_and_data(LIGHT, {"estimators.e.method": method}, base=COD)
    assert (free.estimate(data).status == FitStatus.SCALE_NOT_FIXED).any()
    fixed, *_ = method_and_data(LIGHT, {"estimators.e": {"method": method, "parameters": parameters}}, base=COD)
    assert (fixed.estimate(data).status == FitStatus.CONVERGED).all()


@pytest.mark.parametrize("name", ["catch_at_age", "production"])
def test_the_verdict_on_scale_depends_on_neither_units_nor_the_last_fit(name):
    changes = LIGHT | {"estimators.e.method": name}
    method, data, _ = method_and_data(changes, base=COD)
    cold = method.estimate(data).status
    assert cold.tolist() == [method.fit(data.select(slice(r, r + 1))).status for r in range(len(cold))]
    in_grams, other, _ = method_and_data(changes, {"recruitment.r0": 2e10}, base=COD)
    assert in_grams.estimate(other).status.tolist() == cold.tolist()
    _, informative, _ = method_and_data(changes, {"fleets.trawl.history_f": 0.3}, base=COD)
    fresh, *_ = method_and_data(changes, base=COD)
    ran_away = cold == FitStatus.SCALE_NOT_FIXED
    np.testing.assert_array_equal(method.estimate(informative).f[ran_away], fresh.estimate(informative).f[ran_away])


def test_mse_fit_says_that_it_has_no_scale(tmp_path):
    path = tmp_path / "rising.toml"
    path.write_text(
        f"""format = 1
        population.years = [1, 20]
        fleets.net.catch.observed = {np.linspace(10, 30, 20).tolist()}
        surveys.cpue.index = {{ observed = {np.linspace(1, 1.5, 20).tolist()}, sd = 0.02 }}
        assessment.method = "production"
        """
    )
    with pytest.warns(UserWarning, match="do not fix the size of the stock"):
        fit = mse.fit(path)
    assert fit.attrs["status"] == "scale_not_fixed" and "FAILED (scale not fixed)" in summary(fit)


@pytest.mark.parametrize(
    ("last_year", "written", "tied_years", "moved"),
    [
        (2025, 2018, 10, 2023),
        (2017, 2018, 10, 2015),
        (2025, 2010, 10, 2010),
        (2025, 2010, 11, 2015),
        (2025, 2020, 0, 2020),
    ],
)
def test_the_end_of_a_span_keeps_its_distance_from_the_last_year(last_year, written, tied_years, moved):
    ramp = {"years": [1990, 1995, written - 3, written]}
    settings = CatchAtAgeSettings(deviation_years=(1990, written), bias_ramp=ramp, tied_years=tied_years)
    found = settings.for_data_until(last_year, 2020)
    assert found.deviation_years == (1990, moved) and found.bias_ramp.years == (1990, 1995, moved - 3, moved)


@pytest.mark.parametrize("end", [2020, 2022])
def test_a_span_that_reaches_the_last_year_gives_every_new_cohort_a_deviation(end):
    stock = {"fleets.trawl.ages.sample_size": 100, "estimators.e.method": "catch_at_age"}
    spanned = outcome(ICES, stock, {"estimators.e.deviation_years": [2001, end]})
    np.testing.assert_allclose(spanned["ssb_estimate"], outcome(ICES, stock)["ssb_estimate"], rtol=1e-6)


def test_refits_equal_fits_with_the_years_written_out():
    def estimator(last, **others):
        ramp = {"years": [2001, 2004, last - 4, last + 1]}
        return {"estimators.e": {"deviation_years": [2001, last - 2], "bias_ramp": ramp, **others}}

    few = {"run.replicates": 2, "run.future_years": 4}
    _, data, _ = method_and_data(few, {"population.years": [1995, 2028]}, base=COD)
    moving, *_ = method_and_data(few, estimator(2024), base=COD)
    for last in (2022, 2024, 2025, 2028):
        written, *_ = method_and_data(few, estimator(last, tied_years=0), base=COD)
        expected = written.estimate(data.until(last)).recruits
        np.testing.assert_allclose(moving.estimate(data.until(last)).recruits, expected, rtol=1e-3)
        np.testing.assert_allclose(moving.fit(data.until(last)).series["recruits"], expected[0, :, 0], rtol=1e-3)


def test_peels_of_a_ragged_end_equal_separate_fits():
    table, ages = pd.read_csv(RAGGED / "rl.csv"), pd.read_csv(RAGGED / "rl_ages.csv", index_col="year")
    full = mse.fit(RAGGED / "assessment.toml", retro=3)
    assumed = mse.load(RAGGED / "assessment.toml").assessment()
    errors = []
    for n in (20, 19, 18):
        data = Data(
            table["year"].to_numpy()[:n],
            catch={"trawl": np.r_[table["catch"][: n - 1], np.nan][None]},
            index={"s": table["index"].to_numpy()[None, :n]},
            ages={"trawl": np.vstack([ages[: n - 1], np.full(6, np.nan)])[None, :, None]},
        )
        recruits = build_method(assumed.system, assumed.settings).fit(data).series["recruits"]
        errors.append(recruits[-1] / float(full.recruits[n - 1]) - 1)
    assert float(full.mohn_rho.sel(quantity="recruits")) == pytest.approx(np.mean(errors), abs=1e-4)
    assert np.mean(errors) == pytest.approx(0.248, abs=1e-3)


def test_a_peel_spares_series_that_stopped_or_are_not_due():
    def observed(years):
        return np.where(np.isin(np.arange(20), years), 1.0, np.nan)[None]

    index = {"late": range(18), "stopped": range(10), "biennial": range(0, 19, 2), "current": range(20)}
    data = Data(
        np.arange(20),
        catch={"net": observed(range(19))},
        catch_bounds={"net": np.dstack([observed(range(17))] * 2)},
        index={name: observed(years) for name, years in index.items()},
    )
    ends = {
        (kind, name): np.nonzero(np.isfinite(values))[1].max() for kind, name, values in peeled_data(data, 1).entries()
    }
    assert [ends["index", name] for name in index] == [16, 9, 18, 18]
    assert (ends["catch", "net"], ends["catch_bounds", "net"]) == (17, 16)


TWO_FLEETS = {
    "run.replicates": 1,
    "population.f_ages": [2, 5],
    "fleets.trawl.selectivity": {
        "by": "year",
        "1995": {"curve": "logistic", "at50": 2.5, "at95": 4},
        "2012": {"curve": "logistic", "at50": 3.5, "at95": 5},
    },
    "fleets.line": {
        "selectivity": {"curve": "logistic", "at50": 4, "at95": 6},
        "history_f": 0.1,
        "catch": {"cv": 0.05},
        "ages": {"sample_size": 100},
    },
}


def test_f_and_its_error_are_those_of_the_mean_over_f_ages():
    method, data, _ = method_and_data({"fleets.trawl.selectivity": [1] * 8}, TWO_FLEETS, base=COD)
    fit = method.fit(data)

    def mean_f(values, year):
        given, total = dict(zip(fit.names, values, strict=True)), 0.0
        for fleet, block in (("trawl", ".1995" if year < 2012 else ".2012"), ("line", "")):
            at50, at95 = (given[f"fleets.{fleet}.selectivity{block}.{name}"] for name in ("at50", "at95"))
            selectivity = 1 / (1 + 19 ** -((np.arange(2, 6) - at50) / (at95 - at50)))
            total += given[f"fleets.{fleet}.f[{year}]"] * selectivity.mean()
        return total

    for year in (2000, 2024):
        slopes = np.array([mean_f(fit.estimates + 1e-20j * step, year).imag * 1e20 for step in np.eye(len(fit.names))])
        assert fit.series["f"][year - 1995] == pytest.approx(mean_f(fit.estimates, year))
        assert fit.series["f_se"][year - 1995] == pytest.approx(np.sqrt(slopes @ fit.covariance @ slopes), rel=1e-3)


def test_a_fits_file_and_summary_name_the_ages():
    plain = mse.fit(RAGGED / "assessment.toml", retro=1)
    fit = mse.fit(RAGGED / "assessment.toml", retro=1, set={"population.f_ages": [1, 3]})
    for name in ("f", "f_se", "fleet_f", "retro_f", "optimum_f"):
        np.testing.assert_allclose(fit[name], plain[name] * np.mean([0.1, 0.5, 0.9]), rtol=1e-5)
        assert "ages 1-3" in fit[name].long_name
    np.testing.assert_allclose(fit.f / fit.f_msy, plain.f / plain.f_msy, rtol=1e-5)
    assert fit.attrs["f_ages"].tolist() == [1, 3] and "F1-3" in summary(fit) and "f_ages" not in plain.attrs


@pytest.mark.parametrize("structure", ["spatial", "separate"])
def test_simtest_compares_like_with_like_under_f_ages(structure):
    exact = {"catch.cv": 0.001, "ages.sample_size": 1e6}
    changes = {f"fleets.{fleet}.{key}": value for fleet in ("trawl", "line") for key, value in exact.items()}
    changes |= {"population.f_ages": [2, 4], "recruitment.sigma": 0, "movement.rates": [[1, 0], [0, 1]]}
    loaded = scenario(TWO_REGIONS, changes, {"estimators.e": {"method": "catch_at_age", "structure": structure}})
    errors = mse.simtest(loaded, replicates=2, jobs=1).set_index("quantity")["mare"]
    assert errors["f"] < 2 and errors["f_fmsy"] < 2


def test_a_fleet_that_lands_nothing_is_fitted_by_its_discards():
    shrimp = {"selectivity": [1, 0.6, 0.2, 0, 0, 0, 0, 0], "retention": 0, "discard_mortality": 1, "history_f": 0.3}
    seen = {"fleets.shrimp": shrimp | {"discards": {"cv": 0.05}}, "run.replicates": 1}
    method, data, _ = method_and_data(seen, base=COD)
    fit = method.fit(data)
    assert fit.status == FitStatus.CONVERGED and np.median(fit.estimate.f[0, :, 1]) == pytest.approx(0.3, rel=0.15)
    method, data, _ = method_and_data({"fleets.shrimp": shrimp, "run.replicates": 1}, base=COD)
    with pytest.warns(UserWarning, match="shrimp lands nothing in 1995, so its F is taken as 0"):
        method.fit(data)
