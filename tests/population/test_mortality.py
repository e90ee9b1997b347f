"""The series that stand in for exponentials, against exact arithmetic."""

from decimal import Decimal

import numpy as np

from mse.kernels.decorators import bare_kernel
from mse.kernels.lanes import WIDTH, load, store
from mse.population.mortality import _survival_and_exposure, log_exposure_slope


@bare_kernel
def functions(z, out):
    for i in range(0, z.size, WIDTH):
        survival, exposure = _survival_and_exposure(load(z, i, z.size - i))
        store(out[0], i, z.size - i, survival)
        store(out[1], i, z.size - i, exposure)
        store(out[2], i, z.size - i, log_exposure_slope(load(z, i, z.size - i)))


def test_survival_exposure_and_its_slope_hold_at_any_mortality():
    z = np.random.default_rng(1).permutation(np.r_[np.geomspace(1e-6, 60, 500), np.linspace(0.4, 2.1, 500)])
    exact = [((-x).exp(), (1 - (-x).exp()) / x, 1 / (x.exp() - 1) - 1 / x) for x in map(Decimal, z)]
    found = np.empty((3, z.size))
    functions(z, found)
    for values, expected, tolerance in zip(found, np.array(exact, float).T, (5e-14, 1e-14, 1e-12), strict=True):
        np.testing.assert_allclose(values, expected, rtol=tolerance)
