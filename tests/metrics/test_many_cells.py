"""The ways of saving time on many cells give what the plain ways do."""

import numpy as np
import pandas as pd
import pytest

import mse
from mse.metrics import precision, series
from mse.metrics.intervals import Sample
from mse.reports.pages.page import picture
from mse.reports.plots import canvas, fans
from mse.reports.plots.selection import View
from tests.support import perfect, scenario


@pytest.mark.parametrize("highest", [True, False])
@pytest.mark.parametrize(("replicates", "chance"), [(10, 0.0), (10, 0.05), (40, 0.5), (1200, 0.98), (5, 1.0)])
def test_the_extreme_of_yearly_events_is_that_of_their_means(replicates, chance, highest):
    events = (np.random.default_rng(1).random((replicates, 12)) < chance).astype(float)
    plain = precision.extreme([precision.mean(Sample.of(year[:, None], (0, 1), True)) for year in events.T], highest)
    fast = precision.extreme_probability(events, highest)
    assert (fast.value, fast.se, fast.bias) == pytest.approx((plain.value, plain.se, plain.bias), abs=1e-12)
    for growth in (1, 7.5):
        assert fast.interval(growth) == pytest.approx(plain.interval(growth), abs=1e-10)


@pytest.fixture(scope="module")
def cube():
    failing = {"population": {"natural_mortality": {"distribution": "normal", "mean": 0.2, "sd": 0.3}}}
    oms = {"oms": {"usual": {}, "failing": failing, "calm": {"recruitment": {"sigma": 0}}}, "run.replicates": 8}
    procedures = {f"procedures.f{i}": perfect({"type": "constant_f", "f": 0.4 * i}) for i in (1, 2)}
    with pytest.warns(UserWarning, match="failed"):
        return mse.run(scenario(oms, procedures, {"objectives.risk3.at_most": 0.2}), jobs=1, progress=False)


def test_operating_models_that_are_read_together_score_as_they_do_alone(cube, monkeypatch):
    asked = {"metrics": ["catch_change", "low_catch", "estimation_error"], "baseline": "f1"}
    together = mse.decision_table(cube, **asked)
    monkeypatch.setattr(series, "_MOST_ROWS", cube.sizes["replicate"])
    pd.testing.assert_frame_equal(together, mse.decision_table(cube, **asked))


def test_panels_that_are_used_again_keep_nothing_of_the_figure_before(cube):
    fresh = picture(fans.fan(View(cube, 0), "catch"), "")
    with canvas.reusing_grids():
        picture(fans.fan(View(cube, 1), "ssb"), "")
        assert picture(fans.fan(View(cube, 0), "catch"), "") == fresh
