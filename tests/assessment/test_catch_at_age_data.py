"""Catch at age and F at age in a fit's file, peels, summary and report."""

import numpy as np
import pytest
from scipy.stats import norm

import mse
from mse.assessment.fit_summary import summary
from tests import aged_stock
from tests.aged_stock import WEIGHT, M

SCALED = {"fleets.trawl.catch_at_age.scaled_years": [2000, 2019]}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("aged")


@pytest.fixture(scope="module")
def fit(folder):
    return mse.fit(aged_stock.scenario(folder, SCALED), retro=2)


def table(path):
    return np.genfromtxt(path, delimiter=",", skip_header=1)[:, 1:]


def test_predictions_follow_baranov_from_the_stored_f_and_numbers(fit, folder):
    f = fit.f_at_age.squeeze()
    caught = fit.numbers.squeeze() * f / (f + M) * -np.expm1(-f - M)
    scale = np.ones(fit.sizes["year"])
    for year in (2000, 2019):
        scale[year - 1981] = fit.estimate.sel(parameter=f"fleets.trawl.catch_at_age.scale[{year}]")
    np.testing.assert_allclose(fit.observed_catch_at_age.squeeze(), table(folder / "both.csv"))
    np.testing.assert_allclose(fit.predicted_catch_at_age.squeeze(), caught / scale[:, None])
    np.testing.assert_allclose(fit.catch.squeeze(), caught.values @ WEIGHT)
    np.testing.assert_allclose(f.sel(age=[2, 3, 4]).mean("age"), fit.f)


def test_the_index_follows_from_the_stored_catchability(fit):
    alive = (fit.numbers * np.exp(-0.3 * (fit.f_at_age.squeeze() + M))).squeeze().values
    counted = np.column_stack([alive[:, :4], alive[:, 4:].sum(axis=1), np.full(len(alive), np.nan)])
    np.testing.assert_allclose(fit.predicted_index_at_age.squeeze(), fit.catchability_at_age.squeeze() * counted)


@pytest.mark.parametrize("error", [{}, {"variance_power": 1.8}])
def test_the_stored_sds_give_the_likelihood(folder, error):
    fit = mse.fit(aged_stock.scenario(folder, {"fleets.trawl.catch_at_age": {"observed": "both.csv", **error}}))
    densities = norm.logpdf(np.log(fit.observed_catch_at_age), np.log(fit.predicted_catch_at_age), fit.sd_catch_at_age)
    assert -np.nansum(densities) == pytest.approx(fit.nll.sel(component="fleets.trawl.catch_at_age").item())


def test_a_peel_equals_a_fit_to_shorter_tables_and_keeps_the_catch_a_year_late(folder, tmp_path):
    def until(last, changes):
        scenario = aged_stock.scenario(tmp_path)
        for name, end in {"both": last - 1, "landings": last - 1, "spring": last}.items():
            lines = (tmp_path / f"{name}.csv").read_text().splitlines()
            (tmp_path / f"short_{name}.csv").write_text("\n".join(lines[: end - 1979]))
        short = {
            "population.years": [1981, last],
            "fleets.trawl.catch.observed": "short_landings.csv",
            "fleets.trawl.catch_at_age.observed": "short_both.csv",
            "surveys.spring.index.observed": "short_spring.csv",
        }
        return mse.load(scenario, set=short | changes)

    peeled = mse.fit(until(2020, SCALED), retro=2).sel(peel=2)
    alone = mse.fit(until(2018, {"fleets.trawl.catch_at_age.scaled_years": [2000]}))
    for name in ("ssb", "recruits", "f"):
        np.testing.assert_allclose(peeled[f"retro_{name}"].dropna("year"), alone[name], rtol=1e-4)


def test_the_file_summary_and_report_name_the_kind_of_residuals(fit, folder, albacore):
    assert fit.attrs["residuals"] == "one_step_ahead"
    residuals = fit.residual_catch_at_age.values[np.isfinite(fit.residual_catch_at_age.values)]
    row = next(line for line in summary(fit).splitlines() if line.startswith("trawl: catch at age"))
    expected = [residuals.size, residuals.mean(), residuals.std(ddof=1)]
    assert list(map(float, row.split()[-3:])) == pytest.approx(expected, abs=0.005)
    page = mse.report(fit, folder / "fit.html").read_text("utf-8")
    assert all(words in page for words in ("One-step-ahead residuals", "trawl, age 6", "ages 5-6", "F by year and age"))

    other = mse.fit(aged_stock.scenario(folder, {"assessment.residuals": "leave_one_out"}))
    assert mse.plot(other, "residuals").legends[0].get_texts()[0].get_text() == "Leave-one-out residuals:"
    assert "residuals" not in summary(other)
    assert mse.fit(albacore).attrs["residuals"] == "plain"


def test_a_fit_with_too_few_years_is_still_summarised_and_reported(folder):
    few = {"population.years": [1981, 1984], "fleets.trawl.catch_at_age.variance_power": 1.8}
    with pytest.warns(UserWarning) as caught:
        fit = mse.fit(aged_stock.scenario(folder, few), leave_out=True)
    assert "too few observations" in str(caught[-1].message)
    assert "FAILED (too little data)" in summary(fit)
    assert "do not use the estimates" in mse.report(fit, folder / "failed.html").read_text("utf-8")
