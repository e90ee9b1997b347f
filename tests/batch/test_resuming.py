import os
import shutil
import signal
import threading
import zlib
from pathlib import Path

import pytest
import xarray as xr

import mse
from mse.base.errors import RunError
from mse.cube import netcdf
from mse.simulation.batch.saved import SavedBlocks

posix = pytest.mark.skipif(os.name != "posix", reason="needs signals and resource limits")


def interrupt(study, moment, **options):
    study.order(f"{moment} interrupt once")
    with pytest.raises(KeyboardInterrupt):
        study.run(**options)
    study.calls()


@posix
def test_a_run_killed_at_several_points_resumes_to_the_same_cube(study):
    study.add('[metrics.last]\nfunction = "rule.py:last_ssb"\n')
    whole = study.in_memory()
    old = study.run(replicates=1, seed=7)
    study.calls()
    # The first block of a run is one replicate. The metric is called during the merge, once the new file is begun.
    for moment, unsaved in [("rule 0", (2, 2)), ("rule 3", (1, 2)), ("metric 4", (0, 0))]:
        study.order(f"{moment} kill once")
        assert study.process("--jobs", "1", "--overwrite").returncode == -signal.SIGKILL
        xr.testing.assert_identical(study.stored(), old)
        study.calls()
        xr.testing.assert_identical(study.run(overwrite=True), whole)
        calls = study.calls()
        assert (calls[0], calls[3]) == unsaved
        assert not study.partial.exists()
        study.run(replicates=1, seed=7, overwrite=True)


def test_ctrl_c_says_where_the_work_is_and_the_same_command_carries_on(study, command):
    whole = study.in_memory()
    study.order("rule 3 interrupt once")
    status, _, said = command(*study.arguments("--jobs", "1"))
    assert (status, "The same command carries on" in said) == (1, True)
    status, _, said = command(*study.arguments("--jobs", "1"))
    assert (status, "taken from earlier work" in said) == (0, True)
    xr.testing.assert_identical(study.stored(), whole)


def test_stale_blocks_are_never_mixed_in(study):
    interrupt(study, "rule 3")
    study.edit("weight.csv", "1.5", "1.6")
    xr.testing.assert_identical(study.run(), study.in_memory())
    assert not study.partial.exists()


def test_a_smaller_run_leaves_the_saved_work_of_a_larger(study):
    interrupt(study, "rule 3")
    study.run(procedures=["fixed"])
    study.run()
    assert study.calls()[0] == 1
    assert not study.partial.exists()


def flip(path):
    content = bytearray(path.read_bytes())
    start = content.index(b"\x93NUMPY") + 130
    content[start] ^= 1
    path.write_bytes(content)


@pytest.mark.parametrize(
    "damage",
    [
        flip,
        lambda path: path.write_bytes(path.read_bytes()[:-200]),
        lambda path: path.write_bytes(b""),
        lambda path: shutil.copy(next(other for other in path.parent.glob("*.npz") if other != path), path),
    ],
)
def test_a_damaged_block_is_simulated_again(study, damage, caplog):
    whole = study.in_memory()
    interrupt(study, "rule 3")
    for path in sorted(study.partial.glob("*.npz"))[:2]:
        damage(path)
    xr.testing.assert_identical(study.run(), whole)
    assert "is damaged" in caplog.text


def test_a_block_lost_during_the_run_is_simulated_again(study, monkeypatch):
    whole, save, lost = study.in_memory(), SavedBlocks.save, []

    def save_and_lose(*arguments):
        piece = save(*arguments)
        if not lost:
            lost.append(piece.path.unlink())
        return piece

    monkeypatch.setattr(SavedBlocks, "save", save_and_lose)
    xr.testing.assert_identical(study.run(), whole)


def test_a_damaged_cube_is_simulated_again(study, caplog):
    whole = study.run(replicates=300, procedures=["fixed"])
    content = bytearray(study.output.read_bytes())
    shuffled = whole["ssb"].values[0, 0].ravel().view("u1").reshape(-1, 8).T.tobytes()
    checksum = zlib.adler32(shuffled).to_bytes(4)  # with which the compressed chunk ends
    content[content.index(checksum) - 100] ^= 1
    study.output.write_bytes(content)
    xr.testing.assert_identical(study.run(replicates=300, procedures=["fixed"]), whole)
    assert "out.nc is damaged" in caplog.text


def test_a_run_that_will_not_fit_is_refused_before_any_work(study, monkeypatch):
    usage = shutil.disk_usage(study.folder)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage._replace(free=50_000_000))
    with pytest.raises(RunError, match=r"needs up to [\d.]+ GB .* 50.0 MB free"):
        study.run(replicates=1_000_000)
    assert not study.calls()
    assert not study.partial.exists()


@posix
@pytest.mark.parametrize("moment", ["blocks", "merge", "chunks"])
def test_a_disk_that_fills_loses_nothing(study, moment, monkeypatch):
    import resource

    room = {"blocks": 2_000, "merge": 50_000}.get(moment)
    if moment == "chunks":
        study.run()
        room = study.output.stat().st_size - 20_000
        monkeypatch.setattr(netcdf, "_LARGE_BYTES", 0)
        study.output.unlink()

    whole, old = study.in_memory(), study.run(replicates=2)
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    with pytest.raises(RunError, match=r"out\.nc: could not be written"):
        resource.setrlimit(resource.RLIMIT_FSIZE, (room, before[1]))
        try:
            study.run(progress=False)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, before)
    xr.testing.assert_identical(study.stored(), old)
    xr.testing.assert_identical(study.run(), whole)


def test_an_unwritable_folder_is_refused_before_any_work(study, monkeypatch):
    def refuse(*_, **__):
        raise PermissionError(13, "Permission denied")

    folder = study.output.with_name("locked")
    folder.mkdir(mode=0o500)
    if os.access(folder, os.W_OK):  # permissions do not bind this user
        monkeypatch.setattr(Path, "touch", refuse)
    for output, reason in [(folder / "out.nc", "cannot write in"), (folder / "a/out.nc", "does not exist")]:
        with pytest.raises(mse.InputError, match=reason):
            mse.run(study.file, output)
    assert not study.calls()


@posix
def test_a_reader_keeps_its_cube_while_it_is_extended(study):
    first = study.run()
    with xr.open_dataset(study.output) as held:
        xr.testing.assert_identical(study.run(replicates=8), study.in_memory(replicates=8))
        xr.testing.assert_identical(held.load(), first)


def test_a_second_run_at_one_output_is_refused_and_harms_nothing(study, monkeypatch):
    whole, save, refusals = study.in_memory(), SavedBlocks.save, []

    def second_run():
        with pytest.raises(RunError, match="another run is writing it") as refusal:
            study.run(overwrite=True, seed=5)
        refusals.append(refusal)

    def save_and_intrude(*arguments):
        if not refusals:
            (thread := threading.Thread(target=second_run)).start()
            thread.join()
        return save(*arguments)

    monkeypatch.setattr(SavedBlocks, "save", save_and_intrude)
    xr.testing.assert_identical(study.run(), whole)
    assert refusals


def test_other_files_are_not_replaced_by_accident(study):
    study.output.write_text("notes")
    with pytest.raises(mse.InputError, match="is not a readable result"):
        study.run()
    with pytest.raises(mse.InputError, match="expected the name of a NetCDF file"):
        mse.run(study.file, study.file, overwrite=True)
    assert study.output.read_text() == "notes"
    assert study.run(overwrite=True).sizes["replicate"] == 6
