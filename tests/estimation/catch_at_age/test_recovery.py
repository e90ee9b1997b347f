"""Fits to data from the model that they assume."""

import numpy as np
import pytest

from scripts.validation import spatial
from tests.estimation.catch_at_age import stocks


def median_bias(method, history):
    """By region: the median over replicates and years of the relative error in SSB."""
    found, axes = method.estimate(history.data), history.system.model.axes
    assert (found.status == 0).all()
    return np.median(axes.by_region(found.ssb) / axes.by_region(history.outputs["history_ssb"]) - 1, axis=(0, 1))


def test_a_small_spatial_stock_is_recovered():
    method, history = stocks.simulated(stocks.SPATIAL, {"population": {"years": [1, 25]}}, replicates=60)
    assert np.abs(median_bias(method, history)).max() < 0.05


def test_residuals_centre_on_zero_and_intervals_cover():
    method, history = stocks.simulated({"population": {"years": [1, 25]}}, replicates=60)
    fits = [method.fit(history.data.select(slice(r, r + 1))) for r in range(60)]
    for kind in ("index", "ages"):
        residuals = np.array([getattr(fit.residuals, kind)["cruise"] for fit in fits])
        assert abs(residuals.mean()) < 0.05 and 0.8 < residuals.std() < 1.05
    ssb, se = (np.array([fit.series[name] for fit in fits]) for name in ("ssb", "ssb_se"))
    assert np.mean(np.abs(np.log(history.outputs["history_ssb"][..., 0] / ssb)) < 1.96 * se / ssb) > 0.9


@pytest.mark.validate
def test_regional_ssb_of_the_transboundary_stock_is_recovered():
    found = spatial.recovery()
    assert np.abs(found.bias).max() < 0.05 and found.converged >= 0.99 * spatial.REPLICATES
