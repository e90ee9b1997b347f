"""Faults that users of other tools have reported, where no test of a single package covers them."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import xarray as xr

import mse
from tests.support import constant_catch, outcome, scenario

WITHOUT_STEPS = """
import sys

import mse
from mse.population import hybrid_f
from tests.support import constant_catch, scenario

hybrid_f._MAX_STEPS = 0
procedures = {"open": constant_catch(100), "closed": constant_catch(0)}
mse.run(scenario({"procedures": procedures, "run.future_years": 2}), sys.argv[1], replicates=2, jobs=1, progress=False)
"""


def test_length_bins_are_the_same_on_every_worker_whatever_growth_it_draws():
    lengths = {
        "population.growth": {"linf": {"distribution": "uniform", "bounds": [50, 120]}, "k": 0.3},
        "population.length_cv": 0.1,
        "population.length_bins": {"first": 10, "last": 100, "width": 10},
        "fleets.trawl.lengths.sample_size": 50,
        "procedures.it": constant_catch(50),
        "run.keep": ["data"],
    }
    one, two = (mse.run(scenario(lengths), replicates=12, jobs=jobs, progress=False) for jobs in (1, 2))
    xr.testing.assert_identical(one, two)
    assert one["length"].values.tolist() == list(range(10, 101, 10))
    assert (one["observed_lengths"].sel(source="trawl").sum(["sex", "length"]) == 50).all()


def test_a_search_for_f_that_runs_out_of_steps_is_stored_by_replicate_and_year(tmp_path):
    """No catch is known to defeat the search, so it runs uncompiled here, where its steps can be taken away."""
    command = [sys.executable, "-c", WITHOUT_STEPS, tmp_path / "out.nc"]
    uncompiled = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    subprocess.run(command, cwd=Path(__file__).parents[1], env=uncompiled, check=True)
    with xr.open_dataset(tmp_path / "out.nc") as cube:
        assert (cube["f_capped"].sel(procedure="open") == 2).all()
        assert (cube["f_capped"].sel(procedure="closed") == 0).all()
    counts = mse.decision_table(tmp_path / "out.nc").groupby("procedure")["capped_f"].first()
    assert counts.to_dict() == {"open": 4, "closed": 0}


def test_an_estimator_carries_on_through_a_closure_that_leaves_no_samples():
    def closed_for_a_while(state):
        return 0 if 2022 <= state.year <= 2023 else state.catch_at(0.2)

    fitted = {"estimators.fitted.method": "catch_at_age", "fleets.trawl.ages.sample_size": 100, "run.keep": ["data"]}
    found = outcome({"estimator": "fitted", "rule": closed_for_a_while}, fitted)
    assert np.isnan(found["observed_ages"][:, 1:3, 0]).all() and not found["catch"][:, 1:3].any()
    assert (found["fit_status"] == 0).all() and not found["fallback"].any() and (found["catch"][:, 3:] > 0).all()


def test_history_is_stored_once_and_detail_only_on_request():
    procedures = {"procedures": {"a": constant_catch(50), "b": constant_catch(60)}}
    plain, full = (mse.run(scenario(procedures, {"run.keep": keep}), progress=False) for keep in ([], ["at_age"]))
    assert "age" not in plain.dims and {"numbers", "history_numbers"} <= set(full)
    assert not any({"history_year", "procedure"} <= set(variable.dims) for variable in full.values())
