import numpy as np
import pytest

import mse
from tests.population.test_seasons import FOUR
from tests.support import scenario


def test_a_revision_with_its_own_rule_has_its_own_panel():
    revision = {"season": 3, "estimator": "perfect", "rule": {"type": "hockey_stick", "f": 0.2, "trigger": 1000}}
    procedure = {"rule": {"type": "constant_catch", "catch": 10}, "revision": revision}
    loaded = scenario(FOUR, {"procedures.it": procedure, "run": {"replicates": 1, "future_years": 1}})
    figure = mse.plot(mse.run(loaded, jobs=1, progress=False), "rules")
    panels = {axes.get_title("left") or axes.get_title(): axes for axes in figure.axes}
    assert list(panels) == ["it, provisional", "it, revised"]
    assert np.interp([500, 1200], *panels["it, revised"].lines[0].get_data()) == pytest.approx([0.1, 0.2])
