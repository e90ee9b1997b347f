"""Vector lanes against NumPy and libm."""

import os
import subprocess
import sys

import numpy as np
import pytest

from mse.kernels.decorators import bare_kernel
from mse.kernels.lanes import WIDTH, any_lane, load, spread, sqrt, store, total, where
from mse.kernels.lanes_math import exp, log, log1p


@bare_kernel
def functions(x, out):
    for i in range(0, x.size, WIDTH):
        left, lanes = x.size - i, load(x, i, x.size - i, 1.0)
        store(out[0], i, left, exp(lanes))
        store(out[1], i, left, log(lanes))
        store(out[2], i, left, log1p(lanes))


def each(x):
    out = np.empty((3, x.size))
    functions(x, out)
    return out


def test_exp_matches_libm_over_its_whole_range():
    x = np.r_[np.linspace(-708, 708, 200_001), np.geomspace(1e-300, 1, 1000), np.nan]
    np.testing.assert_allclose(each(x)[0], np.exp(x), rtol=5e-16)
    np.testing.assert_allclose(each(np.array([-np.inf, -1e4, 1e4]))[0], np.exp([-708, -708, 708]), rtol=5e-16)


def test_log_matches_libm_over_its_whole_range():
    near_one = 1 + np.outer([-1, 1], np.geomspace(1e-16, 0.5, 2000)).ravel()
    x = np.r_[np.geomspace(1.1e-307, 9e306, 200_001), np.linspace(0.5, 2, 50_001), near_one]
    _, logs, of_one_more = each(x)
    np.testing.assert_allclose(logs, np.log(x), rtol=5e-16)
    np.testing.assert_allclose(of_one_more, np.log1p(x), rtol=5e-16)
    assert np.isnan(each(np.array([0.0, -1.0, np.inf, np.nan]))[1]).all()


@bare_kernel
def mixed(a, n, out):
    sums, negative = spread(0.0), False
    for i in range(0, n, WIDTH):
        x = load(a, i + 1, n - i)
        store(out, i + 1, n - i, where((x > 0) & (x <= 1), sqrt(x * x), 2 - x / 3))
        sums, negative = sums + -x, negative or any_lane(x < 0)
    return total(sums), negative


@pytest.mark.parametrize("n", range(19))
def test_nothing_beyond_the_count_is_read_or_written(n):
    x = np.random.default_rng(n).normal(size=n)
    out = np.full(n + 2, 7.0)
    found, negative = mixed(np.r_[np.nan, x, np.nan], n, out)
    np.testing.assert_allclose(out, [7, *np.where((x > 0) & (x <= 1), x, 2 - x / 3), 7], rtol=1e-15)
    assert found == pytest.approx(-x.sum()) and negative == (x < 0).any()


def test_a_processor_without_wide_registers_gives_the_same(tmp_path):
    plain = {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": "", "MSE_CACHE_DIR": str(tmp_path)}
    files = [__file__, "tests/fitting/test_cholesky.py"]
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", "-k", "not processor", *files]
    done = subprocess.run(command, env=os.environ | plain, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout
