"""What Windows and macOS do otherwise, as far as it can be imitated on Linux."""

import copy
import os
import shutil
import sys
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import Mock, call

import netCDF4
import pytest
import tomli_w
import xarray as xr

import mse
from mse.cli.quoting import quoted
from mse.cube import netcdf, windows
from mse.r.process import find_rscript
from mse.simulation.batch import worker
from tests.support import SMALL, perfect

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="imitates other systems on Linux")


def is_open(path):
    held = {os.path.realpath(link) for link in Path("/proc/self/fd").iterdir()}
    return os.path.realpath(path) in held or os.path.realpath(path) in Path("/proc/self/maps").read_text("utf-8")


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """Its name is not ASCII, the NetCDF library cannot find it, and no open file can be replaced."""

    def dataset(name, *arguments, **options):
        if not os.path.abspath(name).isascii():
            raise PermissionError(13, "Permission denied", name)
        return netCDF4.Dataset(name, *arguments, **options)

    def unless_open(act):
        def guarded(*paths, **options):
            if any(is_open(path) for path in paths):
                raise PermissionError(13, "The file is being used by another process")
            return act(*paths, **options)

        return guarded

    monkeypatch.setattr(windows, "IS_WINDOWS", True)
    monkeypatch.setattr(windows, "netCDF4", SimpleNamespace(Dataset=dataset))
    monkeypatch.setattr(os, "replace", unless_open(os.replace))
    found = tmp_path / "Þórunn 海洋"
    found.mkdir()
    (found / "mse.toml").write_text(tomli_w.dumps({**SMALL, "procedures": {"pêche": perfect("constant_f")}}), "utf-8")
    return found


@pytest.mark.parametrize("is_large", [False, True])
def test_a_cube_is_written_read_and_extended_in_such_a_folder(folder, monkeypatch, capsys, is_large):
    if is_large:
        monkeypatch.setattr(windows, "_MOST_COPIED_BYTES", 0)
        monkeypatch.setattr(netcdf, "_LARGE_BYTES", 0)
    scenario, output = folder / "mse.toml", folder / "ræsult.nc"
    first = mse.run(scenario, output, replicates=2)
    xr.testing.assert_identical(copy.deepcopy(first).load(), mse.run(scenario, replicates=2))
    if is_large:
        with pytest.raises(RuntimeError, match="is it open in another program"):
            mse.run(scenario, output, replicates=3)
        first.close()
    with mse.run(output, output, replicates=3) as extended:
        assert "taken from earlier work" in capsys.readouterr().err
        xr.testing.assert_identical(extended, mse.run(scenario, replicates=3))
        with pytest.raises(mse.InputError, match="a file that is being read"):
            mse.decision_table(extended, output)
    monkeypatch.undo()
    xr.testing.assert_equal(xr.load_dataset(output)["ssb"], mse.run(scenario, replicates=3)["ssb"])


def test_so_is_a_fit_and_a_damaged_file_is_refused(folder):
    shutil.copytree(Path(__file__).parent / "formats" / "1", folder / "old")
    for _ in range(2):
        fit = mse.fit(folder / "old" / "assessment.toml", folder / "fit.nc")
    xr.testing.assert_equal(mse.fit(folder / "fit.nc")["ssb"], fit["ssb"])
    for content in (b"", (folder / "fit.nc").read_bytes()[:5000]):
        (folder / "bad.nc").write_bytes(content)
        with pytest.raises(mse.InputError, match="found a damaged or other kind of file"):
            mse.load(folder / "bad.nc")


def test_a_worker_on_windows_waits_on_its_parents_handle(monkeypatch):
    system = Mock(SYNCHRONIZE=0x100000, INFINITE=0xFFFFFFFF, **{"OpenProcess.return_value": 7})
    monkeypatch.setitem(sys.modules, "_winapi", system)
    monkeypatch.setattr(worker, "sys", SimpleNamespace(platform="win32"))
    worker.wait_for_end(1234)
    assert system.mock_calls == [call.OpenProcess(0x100000, False, 1234), call.WaitForSingleObject(7, 0xFFFFFFFF)]


def test_accelerate_is_held_to_one_thread_and_let_go(monkeypatch):
    library = Mock(**{"BLASGetThreading.return_value": 0})
    monkeypatch.setattr(worker, "_accelerate", lambda: library)
    with worker.one_thread():
        assert library.BLASSetThreading.mock_calls == [call(1)]
    assert library.BLASSetThreading.mock_calls == [call(1), call(0)]


def test_the_newest_r_is_found_where_windows_installs_it(tmp_path, monkeypatch):
    for version in ("4.9.1", "4.10.0"):
        (tmp_path / f"R/R-{version}/bin").mkdir(parents=True)
        (tmp_path / f"R/R-{version}/bin/Rscript.exe").touch()
    monkeypatch.delenv("MSE_RSCRIPT", raising=False)
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setenv("PROGRAMFILES", str(tmp_path))
    assert find_rscript() == str(tmp_path / "R/R-4.10.0/bin/Rscript.exe")


def test_a_suggested_command_has_the_quotation_marks_of_its_system(monkeypatch):
    assert quoted(Path("my stock/mse.toml")) == "'my stock/mse.toml'"
    monkeypatch.setattr("mse.cli.quoting.sys", SimpleNamespace(platform="win32"))
    assert [quoted(Path(name)) for name in ("my stock/mse.toml", "ø/a.toml")] == ['"my stock/mse.toml"', "ø/a.toml"]
