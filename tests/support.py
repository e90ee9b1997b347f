"""Small scenarios and runs that many tests start from."""

import numpy as np

import mse
from mse.scenario.files import Files
from mse.scenario.scenario import Scenario
from mse.simulation.loop import simulate_future, simulate_history
from mse.simulation.prepare import prepare

SMALL = {
    "format": 1,
    "run": {"replicates": 4, "future_years": 6},
    "population": {
        "years": [2001, 2020],
        "ages": [1, 8],
        "natural_mortality": 0.3,
        "weight": [0.2, 0.5, 0.9, 1.3, 1.6, 1.9, 2.1, 2.4],
        "maturity": [0, 0.3, 0.8, 1, 1, 1, 1, 1],
    },
    "recruitment": {"r0": 1000, "steepness": 0.7, "sigma": 0.4},
    "fleets": {"trawl": {"selectivity": [0.1, 0.5, 0.9, 1, 1, 1, 1, 1], "history_f": 0.2, "catch": {"cv": 0.05}}},
    "surveys": {"acoustic": {"index": {"cv": 0.2}}},
}
TWO_REGIONS = {
    "areas": {"n": {"stock": "N", "region": "north"}, "s": {"stock": "S", "region": "south"}},
    "movement": {"rates": [[0.9, 0.1], [0.2, 0.8]]},
    "recruitment.r0": [1000, 400],
    "fleets.trawl.areas": ["n"],
    "fleets.line": {"areas": ["s"], "selectivity": [0, 0.1, 0.4, 0.8, 1, 1, 1, 1], "history_f": 0.1},
    "surveys.acoustic.areas": ["n"],
    "surveys.camera": {"areas": ["s"], "index": {"cv": 0.2}},
}
CALM = {"recruitment.sigma": 0}


def scenario(*changes, folder=None, base=SMALL):
    """`base` with changes by dotted key, checked as a file would be."""
    bare = Scenario("test.toml", base, Files(folder))
    for change in changes:
        bare = bare.with_changes(change)
    return mse.load(bare, set={"format": 1})


def history(loaded, replicates=None, om=None):
    om = om or loaded.om_names[0]
    prepare(loaded, [om], loaded.procedure_names)
    chosen = np.arange(loaded.settings.run.replicates) if replicates is None else np.array(replicates)
    return simulate_history(loaded, om, chosen)


def outcome(procedure, *changes, folder=None, replicates=None, base=SMALL):
    """All variables of the history and of one procedure's future, by name."""
    past = history(scenario(*changes, {"procedures.it": procedure}, folder=folder, base=base), replicates)
    return {**past.outputs, **simulate_future(past, "it").outputs}


def perfect(rule, **settings):
    return {"estimator": "perfect", "rule": rule, **settings}


def constant_catch(catch, **settings):
    return {"rule": {"type": "constant_catch", "catch": catch}, **settings}
