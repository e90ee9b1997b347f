"""The shipped menhaden assessment, against an independent refit and the paper."""

import numpy as np
import pandas as pd
import pytest

import mse
from scripts.validation import menhaden

pytestmark = pytest.mark.filterwarnings("ignore:.*possible slips")  # oddities of the published tables


@pytest.fixture(scope="module")
def scenario(scenarios):
    return mse.load(scenarios / "menhaden" / "assessment.toml")


@pytest.fixture(scope="module")
def bciii(scenario):
    return mse.fit(scenario, variant="BCIII")


def assert_matches_refit(run, fit):
    objective, ssb, cv = menhaden.against_refit(run, fit)
    assert fit.attrs["status"] == "converged"
    assert fit.start_objective[0] == pytest.approx(objective, abs=0.05)
    assert fit.objective == pytest.approx(objective, abs=0.05)
    assert ssb < 0.02
    assert cv < 0.02


def test_every_run_of_the_paper_is_a_variant(scenario):
    assert set(scenario.settings.variants) == set(menhaden.published().index.get_level_values("run"))


@pytest.mark.parametrize("run", ["BCI", "BCII"])
def test_the_base_cases_match_the_refit(scenario, run):
    assert_matches_refit(run, mse.fit(scenario, variant=run))


def test_bciii_matches_the_refit_and_names_its_bounds(bciii):
    assert_matches_refit("BCIII", bciii)
    refit = pd.read_csv(menhaden.FOLDER / "independent_refit_summary.csv").set_index(["run", "quantity"]).loc["BCIII"]
    ours = pd.Series(menhaden.paper_quantities(bciii)).drop(["ssb_y0_cv", "ssb_2013_cv", "F_sum"])
    np.testing.assert_allclose(ours, refit.loc[ours.index, "value"], rtol=0.002, atol=0.002)
    assert bciii.sizes["parameter"] == refit.loc["n_parameters", "value"]
    assert bciii.on_bound.sel(parameter="start.harvest_rate")


def test_the_best_optimum_switches_as_the_weight_on_compositions_falls(scenario, bciii):
    heavier, lighter = map(menhaden.objectives_by_mode, (mse.fit(scenario, variant="III_3"), bciii))
    assert heavier[True] < heavier[False] - 1
    assert lighter[True] > lighter[False] + 1


def test_the_file_of_an_age_structured_fit_is_consistent(bciii, scenarios):
    assert all({"units", "long_name"} <= variable.attrs.keys() for variable in bciii.variables.values())
    weight, maturity = (
        pd.read_csv(scenarios / "menhaden" / name, index_col=0).loc[1980:]
        for name in ("weight_start.csv", "maturity.csv")
    )
    np.testing.assert_allclose((bciii.numbers.squeeze().values * weight * maturity).sum(axis=1), bciii.ssb)
    for kind, dim in (("ages", "age"), ("lengths", "length")):
        observed, predicted = bciii[f"observed_{kind}"], bciii[f"predicted_{kind}"]
        assert predicted.notnull().values[observed.notnull()].all()
        np.testing.assert_allclose(observed.sum(dim, min_count=1).fillna(1), 1)
        assert (np.sign(observed - predicted) * bciii[f"residual_{kind}"]).min() >= 0
    index = bciii.sel(survey="SAD")
    np.testing.assert_allclose(
        index.residual_index, np.log(index.observed_index / index.predicted_index) / index.sd_index
    )
    assert bciii.selectivity_at_length.sel(source="NAD", year=2013).max() > 0.9
    # Recruits are the curve's, less the bias correction, times the deviation.
    on_curve = np.interp(bciii.parent_spawners[1:, 0], bciii.curve_spawners[:, 0], bciii.curve_recruits[:, 0])
    deviations = bciii.estimate.to_series().filter(like="recruitment.deviations")
    np.testing.assert_allclose(on_curve * np.exp(deviations - 0.18), bciii.stock_recruits[1:, 0], rtol=1e-3)


def test_a_profile_over_fixed_m_equals_a_fit_with_that_m(scenario):
    single = {"assessment.restarts": [], "variants": False, "population.years": [1980, 2013], "surveys.SAD": False}
    shorter = scenario.with_changes(single | {"surveys.NAD": False})
    fit = mse.fit(shorter, profile={"population.natural_mortality.times": [1.1]})
    m = (1.1 * np.array(scenario.document["population"]["natural_mortality"])).tolist()
    np.testing.assert_allclose(
        fit.profile_nll[0, 0], mse.fit(shorter, set={"population.natural_mortality": m}).nll, atol=2e-3
    )


@pytest.mark.validate
@pytest.mark.parametrize(("run", "direction"), [("BCII", -1), ("BCIII", 1)])
def test_ssb_moves_as_in_the_paper_as_years_are_added(scenario, run, direction):
    fit = mse.fit(scenario, variant=run, retro=5)
    assert not fit.retro_status.any()
    in_2008 = [*fit.retro_ssb.sel(year=2008).values[::-1], fit.ssb.sel(year=2008)]
    assert (direction * np.diff(in_2008) > 0).all()
    assert direction * fit.mohn_rho.sel(quantity="ssb") < 0
