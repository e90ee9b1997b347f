import json
import shutil
import subprocess

import netCDF4
import numpy as np
import pytest
import xarray as xr

import mse
from mse.cube.opening import open_result
from mse.simulation.loop import simulate_future, simulate_history


def test_the_file_holds_what_the_loop_gave_under_its_labels(study):
    study.run(seed=2**70)
    history = simulate_history(mse.load(study.file, {"run.seed": 2**70}), study.low, np.arange(6))
    with xr.open_dataset(study.output) as cube:
        cell = cube.sel(om=study.low, procedure="fixed")
        for name, values in (history.outputs | simulate_future(history, "fixed").outputs).items():
            np.testing.assert_array_equal(cell[name], values)
        assert cube["ssb"].dims == ("om", "procedure", "replicate", "year", "area")
        assert cube["history_ssb"].dims == ("om", "replicate", "history_year", "area")
        assert cube["year"].values.tolist() == [2005, 2006, 2007]
        assert cube["om_weight"].values.tolist() == [1, 0.5]
        assert cube["catch"].groupby("fleet_region").sum().sizes["fleet_region"] == 1
        assert all({"units", "long_name"} <= set(variable.attrs) for variable in cube.variables.values())
        assert cube.attrs["seed"] == str(2**70)
        assert "rule.py" in json.loads(cube.attrs["scenario"])["files"]["texts"]


def test_a_cube_in_memory_is_the_cube_in_a_file(study, tmp_path):
    detail = {"set": {"run.keep": ["at_age", "data"]}}
    in_memory = study.in_memory(**detail)
    xr.testing.assert_identical(study.run(**detail), in_memory)
    assert {name: v.dtype for name, v in study.stored().variables.items()} == {
        name: v.dtype for name, v in in_memory.variables.items()
    }
    study.run(**detail).isel(replicate=[0, 2]).to_netcdf(tmp_path / "part.nc")
    xr.testing.assert_identical(open_result(tmp_path / "part.nc").load(), in_memory.isel(replicate=[0, 2]))


def test_the_cube_is_chunked_compressed_and_lazy(study):
    with mse.run(study.file, study.output, procedures=["fixed"], replicates=4200, jobs=1) as cube:
        for name in ("ssb", "fit_status"):
            assert cube[name].encoding["zlib"]
            assert cube[name].encoding["chunksizes"][:3] == (1, 1, 4096)
            assert not cube[name].variable._in_memory
        assert not cube["message"].variable._in_memory
        alone = study.in_memory(procedures=["fixed"], rerun=4150)
        np.testing.assert_array_equal(cube["ssb"].sel(replicate=[4150]), alone["ssb"])


def test_operating_models_may_differ_in_first_year_and_surveys(study):
    keep = {"run.keep": ["data"]}
    before = study.run(set=keep)
    study.add("[oms.long]\npopulation.years = [1999, 2004]\nsurveys.autumn.index.cv = 0.3\n")
    cube = study.run(set=keep)
    xr.testing.assert_identical(cube, study.in_memory(set=keep))
    assert cube["history_year"].values.tolist() == list(range(1999, 2005))
    assert cube["history_ssb"].sel(om="usual", history_year=[1999, 2000]).isnull().all()
    assert cube["observed_index"].sel(om="usual", survey="autumn").isnull().all()
    assert cube["observed_index"].sel(om="long").notnull().all()
    xr.testing.assert_equal(study.run(set=keep, oms=["usual", study.low], overwrite=True), before)
    assert not study.calls()


def test_r_reads_the_cube_with_its_labels(study):
    if (
        not shutil.which("Rscript")
        or subprocess.run(["Rscript", "-e", "library(ncdf4)"], capture_output=True).returncode
    ):
        pytest.skip("needs Rscript with the ncdf4 package")
    study.order("rule 2 raise")
    with pytest.warns(UserWarning):
        cube = study.run()
    script = """
        nc <- ncdf4::nc_open(commandArgs(TRUE)[1])
        ssb <- ncdf4::ncvar_get(nc, "ssb", collapse_degen = FALSE)
        dimnames(ssb) <- lapply(nc$var$ssb$dim, function(d) d$vals)
        writeLines(c(nc$dim$om$vals, sprintf("%.17g", ssb["all", "2006", c("4", "2"), "mine", "usual"])))
        writeLines(c(ncdf4::ncatt_get(nc, "ssb", "units")$value, ncdf4::ncvar_get(nc, "message")[3, 1, 1]))
    """
    done = subprocess.run(["Rscript", "-e", script, study.output], capture_output=True, encoding="utf-8", check=True)
    *oms, ssb, failed, units, message = done.stdout.splitlines()
    assert oms == ["usual", study.low]
    assert float(ssb) == cube["ssb"].sel(om="usual", procedure="mine", replicate=4, year=2006).item()
    assert (failed, units) in [("NaN", "t"), ("NA", "t")]
    assert "no survey today" in message
    assert not done.stderr


def test_other_files_are_refused_with_a_reason(study, tmp_path):
    study.run()
    xr.Dataset({"depth": ("x", [1.0])}).to_netcdf(tmp_path / "foreign.nc")
    (tmp_path / "cut.nc").write_bytes(study.output.read_bytes()[:5000])
    with pytest.raises(mse.InputError, match="found the result of `mse run`, expected that of `mse fit`"):
        open_result(study.output, "fit")
    with netCDF4.Dataset(study.output, "a") as file:
        file.format_version = 2
    for path, reason in [
        (tmp_path / "absent.nc", "no such file"),
        (tmp_path, "found a folder"),
        (study.file, "must be run first"),
        (tmp_path / "foreign.nc", "another program's"),
        (tmp_path / "cut.nc", "damaged"),
        (study.output, "found format 2.*upgrade"),
    ]:
        with pytest.raises(mse.InputError, match=reason):
            open_result(path)
