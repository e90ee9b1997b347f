import numpy as np
import pytest
from numpy.testing import assert_allclose

from mse.estimation.catch_at_age.recruitment import Curve
from tests.support import outcome


def test_the_corner_alone_is_rounded():
    curve = Curve("hockey_stick", np.array([2.0]), np.array([0.001]))
    assert_allclose(curve(np.array([1.0, 1980, 2000, 2020, 1e6])), [0.5, 990, 997.5, 1000, 1000])


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_fits_converge_though_ssb_lingers_at_the_break_point():
    stock = {
        "run": {"replicates": 20, "future_years": 5},
        "recruitment": {"curve": "hockey_stick", "steepness": 0.4},
        "fleets.trawl": {"history_f": [0.2] * 8 + [0.4] * 4 + [0.15] * 8, "ages": {"sample_size": 100}},
        "estimators.it.method": "catch_at_age",
    }
    assert not outcome({"estimator": "it", "rule": {"type": "constant_f", "f": 0.15}}, stock)["fit_status"].any()
