import shutil

import numpy as np
import pytest
import xarray as xr

import mse
from mse.simulation.batch import request

ONCE, TWICE = dict.fromkeys(range(6), 1), dict.fromkeys(range(6), 2)


def test_100_replicates_extended_to_200_equal_200_run_at_once(study):
    at_once = study.in_memory(replicates=200)
    study.run(replicates=100)
    study.calls()
    xr.testing.assert_identical(study.run(replicates=200), at_once)
    assert study.calls() == dict.fromkeys(range(100, 200), 2)
    assert sorted(path.name for path in study.output.parent.glob("*out*")) == ["out.nc"]


def test_a_new_procedure_or_operating_model_is_all_that_is_computed(study):
    whole = study.in_memory()
    study.run(oms=["usual"], procedures=["fixed"])
    study.run(oms=["usual"])
    assert study.calls() == ONCE
    xr.testing.assert_identical(study.run(), whole)
    assert study.calls() == ONCE


def test_a_cube_alone_can_be_extended_and_keeps_its_own_choice(study):
    expected = study.in_memory(replicates=9, oms=["usual"])
    study.run(oms=["usual"])
    study.calls()
    shutil.rmtree(study.folder)
    xr.testing.assert_identical(study.run(study.output, replicates=9), expected)
    cube = mse.run(study.output, set={"procedures.closed.rule": "no_fishing"}, jobs=1)
    assert cube["procedure"].values.tolist() == ["mine", "fixed", "closed"]
    assert study.calls() == {6: 1, 7: 1, 8: 1}


@pytest.mark.parametrize(
    ("file", "old", "new", "recomputed"),
    [
        ("mortality.csv", "0.4", "0.41", ONCE),
        ("weight.csv", "1.5", "1.6", TWICE),
        ("rule.py", "0.1 *", "0.2 *", TWICE),
        ("mse.toml", "future_years = 3", "future_years = 3\nseed = 2", TWICE),
        ("mse.toml", "catch = 200", "catch = 210", {}),
    ],
)
def test_a_change_invalidates_what_it_should_and_needs_overwrite(study, file, old, new, recomputed):
    before = study.run()
    study.edit(file, old, new)
    expected = study.in_memory()
    with pytest.raises(mse.InputError, match=r"other settings, tables or code.*--overwrite"):
        study.run()
    xr.testing.assert_identical(study.stored(), before)
    xr.testing.assert_identical(study.run(overwrite=True), expected)
    assert study.calls() == recomputed
    assert not expected["ssb"].equals(before["ssb"])


def test_titles_weights_and_metrics_need_no_new_simulation(study):
    study.run()
    study.calls()
    study.edit("mse.toml", "Small", "Renamed")
    study.edit("mse.toml", "weight = 0.5", "weight = 2")
    study.add('[metrics.last]\nfunction = "rule.py:last_ssb"\n')
    study.order("metric 1 raise once")
    with pytest.warns(UserWarning, match="1 of 24 simulations gave a warning.*no survey today"):
        study.run()
    cube = study.run()
    assert not study.calls()
    assert (cube.attrs["title"], cube["om_weight"].values.tolist()) == ("Renamed", [1, 2])
    np.testing.assert_array_equal(cube["metric_last"].isel(year=0), cube["ssb"].isel(year=-1, area=0))
    assert (cube["message"] == "").all()


def test_another_engine_shares_no_work(study, monkeypatch):
    study.run()
    study.calls()
    monkeypatch.setattr(request, "engine_stamp", lambda: "another")
    study.run(overwrite=True)
    assert study.calls() == TWICE


@pytest.mark.parametrize(
    ("options", "lost"),
    [({"replicates": 5}, "replicate 5"), ({"oms": ["usual"]}, "operating model"), ({"procedures": "mine"}, "'fixed'")],
)
def test_a_smaller_run_does_not_replace_a_larger(study, options, lost):
    study.run()
    with pytest.raises(mse.InputError, match=f"{lost}.*leaves out"):
        study.run(**options)


@pytest.mark.parametrize(
    "cut",
    [
        lambda cube: cube.isel(replicate=[0, 2, 1]),
        lambda cube: cube.isel(year=[0, 1]),
        lambda cube: cube.isel(om=0),
        lambda cube: cube.drop_vars("tac"),
        lambda cube: cube.transpose("year", ...),
    ],
)
def test_a_cube_that_was_cut_since_is_not_trusted(study, cut):
    whole = study.run()
    cut(whole).drop_encoding().to_netcdf(study.output)
    xr.testing.assert_identical(study.run(overwrite=True), whole)


def test_one_replicate_is_rerun_alone_with_full_detail(study):
    cube = study.run()
    study.calls()
    alone = mse.run(study.output, rerun=4, oms=["usual"])
    assert study.calls() == {4: 1}
    for name in ("ssb", "tac", "history_catch"):
        xr.testing.assert_identical(alone[name], cube[name].sel(om=["usual"], replicate=[4]))
    biomass = alone["numbers"].sum("sex") @ xr.DataArray([0.5, 1, 1.5, 2], dims="age")
    np.testing.assert_allclose(biomass, alone["biomass"])
    assert alone["observed_index"].notnull().all()
