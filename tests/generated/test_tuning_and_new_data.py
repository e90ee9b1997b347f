"""`mse tune` and `mse exceptional` on random scenarios that cross the features."""

import numpy as np
import pandas as pd
import pytest

import mse
from mse.observation.data import KINDS
from tests.generated.scenarios import random_controls, random_plan, random_scenario, random_timing
from tests.support import scenario

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
by_seed = pytest.mark.parametrize("seed", [0, *(pytest.param(i, marks=pytest.mark.validate) for i in range(1, 30))])
NOT_COMPARED = ("catch_bounds", "ages_at_length", "length_at_age")
QUIET = {"jobs": 1, "progress": False}


def random_experiment(seed, changes):
    document = random_scenario(seed)
    timing = random_timing(seed, document)
    procedure = timing | (random_controls(seed, document) if seed % 2 else random_plan(seed, document, timing))
    procedure |= {"estimator": "perfect", "rule": {"type": "constant_f", "f": 0.2}}
    return scenario({"procedures.it": procedure}, changes, base=document)


def tables_of(world, folder):
    """A file for each series of one replicate."""
    for kind in (kind for kind in KINDS if f"observed_{kind}" in world and kind not in NOT_COMPARED):
        data = world[f"observed_{kind}"]
        for source in data[data.dims[1]].values:
            own = data.sel({data.dims[1]: source})
            own = own.sum("sex", min_count=1) if "sex" in own.dims else own
            if own.notnull().any():
                own.to_series().rename(f"{source} {kind}").to_csv(folder / f"{source}-{kind}.csv")
                yield folder / f"{source}-{kind}.csv"


@by_seed
def test_a_replicates_own_data_lie_within_the_range_of_its_run(seed, tmp_path):
    experiment = random_experiment(seed, {"run.replicates": 5})
    stored = mse.run(experiment, set={"run.keep": ["data"]}, **QUIET)
    files = list(tables_of(stored.isel(om=0, procedure=0, replicate=0, year=slice(3)), tmp_path))
    found, again = (mse.exceptional(cube, files, **QUIET) for cube in (stored, mse.run(experiment, **QUIET)))
    assert found.table["series"].str.partition(",")[0].nunique() == len(files) and not found.table["outside"].any()
    pd.testing.assert_frame_equal(found.table, again.table)


@pytest.mark.parametrize("seed", [0, *(pytest.param(i, marks=pytest.mark.validate) for i in range(2, 30, 2))])
def test_under_its_own_exact_catch_a_stock_gives_the_same_data(seed, tmp_path):
    """The seeds are those without size limits and closures."""
    exact = {"fleets.*.catch": False, "run.replicates": 1, "run.keep": ["data"]}
    stored = mse.run(random_experiment(seed, exact), **QUIET)
    files = list(tables_of(stored.isel(om=0, procedure=0, replicate=0, year=slice(3)), tmp_path))
    found = mse.exceptional(stored, files, real_catch=True, **QUIET).table
    index = found[found["series"].str.contains("index")]
    np.testing.assert_allclose(index["median"], index["observed"], rtol=0.01)


@by_seed
def test_the_best_f_is_as_high_as_an_objective_on_f_allows(seed):
    experiment = random_experiment(seed, {"run.replicates": 2, "metrics.f": {"of": "f", "years": "last 2"}})
    usual = mse.decision_table(mse.run(experiment, **QUIET)).set_index("metric")["value"]["f"]
    asked = {"procedure": "it", "setting": "rule.f", "bounds": (0.02, 0.5), "maximise": "f"}
    found = mse.tune(experiment, set={"objectives.f.at_most": usual}, **asked, **QUIET).candidates
    assert found["f"][found["f"] <= usual].max() == pytest.approx(usual, rel=0.02)
