import pytest

from mse.r.process import find_rscript, stop_r


@pytest.fixture
def rscript():
    if (found := find_rscript()) is None:
        pytest.skip("R is not installed")
    yield found
    stop_r()
