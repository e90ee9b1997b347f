"""A few dozen random scenarios here, and some thousands under `make validate`. Rerun one by its truth and seed."""

import pytest

from tests.generated.truths import TRUTHS

QUICK = range(6)
LARGE = range(6, 306)
by_truth = pytest.mark.parametrize("truth", TRUTHS, ids=lambda truth: truth.__name__)


@by_truth
@pytest.mark.parametrize("seed", QUICK)
def test_truth(truth, seed, tmp_path):
    truth(seed, tmp_path)


@pytest.mark.validate
@by_truth
@pytest.mark.parametrize("seed", LARGE)
def test_truth_at_large(truth, seed, tmp_path):
    truth(seed, tmp_path)
