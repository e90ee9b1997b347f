"""Self-tests, on data simulated from the model."""

import numpy as np
import pytest

from scripts.validation.state_space import TRUTH, fits, medians, simulate, summary, under_reported


@pytest.mark.parametrize(("replicates", "slack"), [(30, 2), pytest.param(200, 1, marks=pytest.mark.validate)])
def test_it_recovers_the_truth(replicates, slack):
    data, truth = simulate(replicates)
    found = fits(data)
    result = summary(found, truth)
    assert result["converged"] >= 0.99
    assert abs(result["bias"]) < 0.025 * slack
    assert abs(result["coverage"] - 0.95) < 0.04 * slack
    assert {name: medians(found)[name] for name in TRUTH} == pytest.approx(TRUTH, rel=0.08 * slack)
    for kind in ("catch", "index", "ages"):
        residuals = [values for fit in found for values in getattr(fit.residuals, kind).values()]
        assert abs(np.nanmean(residuals)) < 0.05
        assert np.nanstd(residuals) == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("replicates", [10, pytest.param(100, marks=pytest.mark.validate)])
def test_censoring_removes_most_of_the_bias_from_under_reporting(replicates):
    data, truth = simulate(replicates)
    trusted, censored = (summary(fits(under_reported(data), censored), truth) for censored in (False, True))
    assert trusted["bias"] < -0.2
    assert abs(censored["bias"]) < abs(trusted["bias"]) / 3
    assert censored["converged"] >= 0.99
