"""Real sablefish data, beside the assessments of Alaska, British Columbia and the US West Coast."""

import numpy as np
import pytest

import mse
from scripts.validation import experiments, sablefish


@pytest.mark.parametrize("region", sablefish.REGIONS)
def test_a_region_alone_comes_near_its_own_assessment(reference, region):
    found = sablefish.fitted(reference("sablefish"), region)
    assert found.fit.status == 0 and not found.fit.on_bound
    assert found.ratio[region].mean() == pytest.approx(1, abs=sablefish.NEAR)


@pytest.mark.validate
def test_the_spatial_model_is_fitted_to_real_ages_and_discards(reference):
    fit = sablefish.fitted(reference("sablefish")).fit
    assert fit.status == 0 and not fit.on_bound and not fit.unidentified
    assert (fit.series["region_ssb_se"] < fit.series["region_ssb"]).all()
    fitted = [*fit.residuals.discards.values(), *fit.residuals.discard_fraction.values()]
    assert len(fitted) == 5 and all(abs(np.nanmean(residuals)) < 1 for residuals in fitted)


def test_the_shipped_fit_leaves_alaska_as_depleted_as_its_readme_says():
    """The search over the stocks' sizes can stall where Alaska has eight times as much."""
    fit = mse.fit(experiments.FOLDER / "sablefish" / "assessment.toml").sel(region="AK")
    assert fit.attrs["status"] == "converged"
    assert (fit.region_ssb[-1] / fit.ssb0).item() == pytest.approx(0.08, abs=0.005)
