"""Whole runs with R: workers, stored cubes, edits, and the life of the R process."""

import os
import subprocess
import sys
import time

import pytest
import tomli_w
import xarray as xr

import mse
from mse.base.errors import InputError, RunError
from tests.support import SMALL

pytestmark = pytest.mark.skipif(os.name != "posix", reason="looks for processes with ps")

RULE = """source("hjælp.R")
cat(Sys.getpid(), "\\n", file = "{log}", append = TRUE)
rule <- function(state) {{
  {first}
  if (state$replicate == 3) stop("no survey")
  state$memory$f <- if (is.null(state$memory$f)) share * state$f_msy else state$memory$f * 0.9
  state$catch_at(state$memory$f)
}}
"""


def twin(state):
    if state.replicate == 3:
        raise ValueError("no survey")
    state.memory["f"] = state.memory["f"] * 0.9 if "f" in state.memory else 0.8 * state.f_msy
    return state.catch_at(state.memory["f"])


class Study:
    def __init__(self, folder):
        self.file, self.log, self.code = folder / "mse.toml", folder / "started", folder / "r kode"
        procedures = {"mine": {"estimator": "perfect", "rule": "r kode/rules.R:rule"}}
        self.file.write_text(tomli_w.dumps({**SMALL, "procedures": procedures}))
        self.code.mkdir()
        (self.code / "hjælp.R").write_text("share <- 0.8")
        self.write()

    def write(self, first="", top=""):
        (self.code / "rules.R").write_text(RULE.format(log=self.log, first=first) + top, encoding="utf-8")

    def run(self, *arguments, **options):
        with pytest.warns(UserWarning, match="simulations failed"):
            return mse.run(*arguments or [self.file], **{"jobs": 1, "replicates": 12} | options).load()

    def started(self):
        return self.log.read_text().split() if self.log.exists() else []

    def alive(self):
        states = subprocess.run(["ps", "-o", "stat=", "-p", ",".join(self.started())], capture_output=True, text=True)
        return [state for state in states.stdout.split() if not state.startswith("Z")]


@pytest.fixture
def study(tmp_path, rscript):
    return Study(tmp_path)


def results(cube):
    return cube.drop_vars(["message", "fingerprint"]).drop_attrs()


def wait_until(condition):
    for _ in range(1200):
        if condition():
            return True
        time.sleep(0.05)
    return False


@pytest.mark.parametrize("where", ["here", "two workers", "dask"])
def test_the_cube_is_that_of_the_python_twin_and_no_r_is_left(study, where, request):
    expected = study.run(set={"procedures.mine.rule": twin})
    options = {"jobs": 2} if where == "two workers" else {}
    if where == "dask":
        options = {"jobs": None, "scheduler": request.getfixturevalue("client")}
    cube = study.run(**options)
    xr.testing.assert_identical(results(cube), results(expected))
    assert cube["failed"].values.nonzero()[-1].tolist() == [3]
    message = "r kode/rules.R:rule raised an error at line 5 in replicate 3, year 2021: no survey"
    assert cube["message"].values[0, 0, 3] == message
    assert len(study.started()) in ([1] if where == "here" else [2, 3])
    assert not study.alive()


def test_an_edit_is_noticed_and_a_cube_holds_its_code(study, tmp_path, capsys):
    output = tmp_path / "out.nc"
    first = study.run(study.file, output, replicates=4)
    study.run(study.file, output, replicates=6)
    assert "3 simulations run and 3 taken" in capsys.readouterr().err  # the one that failed is tried again
    for name in ("hjælp.R", "rules.R"):
        text = (study.code / name).read_text(encoding="utf-8")
        (study.code / name).write_text(text + "\nshare <- 0.5", encoding="utf-8")
        with pytest.raises(InputError, match="came from other settings, tables or code"):
            mse.run(study.file, output, replicates=6)
        assert not study.alive()
        (study.code / name).write_text(text, encoding="utf-8")
    study.code.rename(tmp_path / "gone")
    again = study.run(output, tmp_path / "again.nc", replicates=7)
    assert "2 simulations run and 5 taken" in capsys.readouterr().err
    xr.testing.assert_equal(again["tac"].isel(replicate=slice(4)), first["tac"])


def test_a_crash_of_r_fails_its_replicate_alone(study):
    whole = study.run(replicates=4)
    study.write(first="if (state$replicate == 1 && state$year == 2023) tools::pskill(Sys.getpid(), 9)")
    cube = study.run(replicates=4)
    assert "rules.R:rule in year 2023, R quit with status -9" in cube["message"].values[0, 0, 1]
    xr.testing.assert_equal(cube["tac"].isel(replicate=[0, 2]), whole["tac"].isel(replicate=[0, 2]))


@pytest.mark.parametrize(
    ("top", "error", "problem"),
    [
        ("library(absent)", InputError, "rules.R: line 9: running it raised an error: there is no package"),
        ("source('lost.R')", InputError, "lost.R: no such file"),
        ("quit()", InputError, r"line 9: running it raised an error: it called quit\(\)"),
        ("cat('bye'); base::q(status = 4)", RunError, "while running it, R quit with status 4, after printing 'bye'"),
        ("repeat {}", RunError, "while running it, R did not answer in 4 s; .* MSE_R_START_SECONDS"),
    ],
)
def test_a_file_that_cannot_be_run_stops_the_run(study, monkeypatch, top, error, problem):
    monkeypatch.setenv("MSE_R_START_SECONDS", "4" if "repeat" in top else "")
    study.write(top=top)
    with pytest.raises(error, match=problem):
        mse.run(study.file)
    assert not study.alive()


@pytest.mark.parametrize(
    ("script", "problem"),
    [
        (None, "has code in R, but MSE_RSCRIPT is .*, which is no program; install R"),
        ("echo libR.so is missing >&2; exit 127", "R could not be started .* status 127, after printing 'libR.so is"),
        ("sleep 600", "R could not be started .* did not answer in 1 s"),
    ],
)
def test_an_r_that_is_absent_or_does_not_start_is_reported(tmp_path, monkeypatch, script, problem):
    program = tmp_path / "Rscript"
    if script:
        program.write_text(f"#!/bin/sh\n{script}\n")
        program.chmod(0o755)
    monkeypatch.setenv("MSE_RSCRIPT", str(program))
    monkeypatch.setenv("MSE_R_START_SECONDS", "1")
    loaded = mse.load(Study(tmp_path).file)
    with pytest.raises(RunError, match=problem):
        mse.run(loaded)


def test_a_busy_r_and_its_folder_do_not_outlive_a_killed_run(study, tmp_path):
    busy, temporary = tmp_path / "busy", tmp_path / "tmp"
    temporary.mkdir()
    study.write(first=f'file.create("{busy}"); repeat {{}}')
    command = [sys.executable, "-m", "mse", "run", study.file, "-o", tmp_path / "out.nc", "--jobs", "1"]
    with subprocess.Popen(
        command, env=os.environ | {"TMPDIR": str(temporary), "LC_ALL": "C", "PYTHONUTF8": "1"}
    ) as run:
        is_busy = wait_until(busy.exists) and study.alive()
        run.kill()
    assert is_busy
    assert wait_until(lambda: not study.alive() and not list(temporary.iterdir()))
