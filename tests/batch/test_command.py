import subprocess
import sys

import pytest

import mse
from mse.base.safe_write import replacing
from mse.cli.options import changes, names
from mse.simulation.batch import batch


def test_help_imports_no_heavy_library():
    done = subprocess.run([sys.executable, "-X", "importtime", "-m", "mse", "--help"], capture_output=True, text=True)
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert (done.returncode, "run" in done.stdout, "typer" in imported) == (0, True, True)
    assert not imported & {"numpy", "numba", "pydantic", "xarray", "matplotlib", "rich.console"}


def test_version(command):
    assert command("--version") == (0, f"mse {mse.__version__}\n", "")


def test_values_are_toml_or_else_text():
    given = ["a.b=1", "c = 0.5", "d=[1, 2]", "e=true", "f=m.csv", 'g="1"', "h={x = 1}", "i=0.4 * ssb0", "j=a=b"]
    expected = [1, 0.5, [1, 2], True, "m.csv", "1", {"x": 1}, "0.4 * ssb0", "a=b"]
    assert list(changes(given).values()) == expected
    assert names("a, b c,") == ["a", "b c"]


def test_flags_reach_the_run_and_stdout_stays_empty(study, command):
    flags = ["--replicates", "2", "--seed", "9", "--oms", study.low, "--procedures", "fixed", "--jobs", "1"]
    status, printed, said = command(*study.arguments(*flags, "--set", "procedures.fixed.rule.catch=30"))
    assert (status, printed, "2 simulations run" in said) == (0, "", True)
    cube = study.stored()
    assert (cube["tac"].shape, cube.attrs["seed"], cube["om"].item()) == ((1, 1, 2, 3, 1), "9", study.low)
    assert (cube["tac"] == 30).all()


@pytest.mark.parametrize(
    ("flags", "reason"),
    [
        (["--procedures", "[red]mien"], "unknown procedure '[red]mien'"),
        (["--oms", "usaul"], "did you mean 'usual'"),
        (["--oms", ""], "at least one operating model"),
        (["--replicates", "0"], "run.replicates"),
        (["--replicates", "1000001"], "found 1,000,001 replicates, expected at most 1,000,000"),
        (["--replicates", "many"], "--replicates"),
        (["--jobs", "0"], "number of processes"),
        (["--rerun", "-1"], "counting from 0"),
        (["--set", "steepness"], "expected KEY=VALUE"),
        (["--set", "run.future_years=5000"], "expected at most 2,000"),
        (["--set", "population.ages=[1, 5000]"], "expected at most 1,000"),
        (["--set", 'metrics.m.function="rule.py:absent"'], "unknown function 'absent'"),
    ],
)
def test_bad_input_exits_2_before_any_work(study, command, flags, reason):
    status, printed, said = command(*study.arguments(*flags))
    assert (status, printed) == (2, "")
    assert reason in said
    assert not study.calls()
    assert not list(study.output.parent.glob("*out*"))


def test_too_large_a_grid_is_refused(study):
    many = {f"procedures.p{i}.rule": "no_fishing" for i in range(60)}
    with pytest.raises(mse.InputError, match="found 124,000,000 simulations"):
        study.run(set=many, replicates=1_000_000)


def test_an_unexpected_error_exits_1_and_shows_a_traceback_only_on_request(study, command, monkeypatch):
    monkeypatch.setattr(batch, "prepare", lambda *_: 1 / 0)
    status, _, said = command(*study.arguments())
    assert (status, said.count("\n"), "ZeroDivisionError" in said) == (1, 1, True)
    monkeypatch.setenv("MSE_DEBUG", "1")
    with pytest.raises(ZeroDivisionError):
        command(*study.arguments())


def test_init_lists_copies_and_never_overwrites(command, scenarios, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert {path.name for path in scenarios.iterdir() if path.is_dir()} <= set(command("init")[1].split())
    assert "mse run bottomfish/mse.toml" in command("init", "bottomfish")[1]
    copy = tmp_path / "bottomfish" / "mse.toml"
    assert copy.read_bytes() == (scenarios / "bottomfish" / "mse.toml").read_bytes()
    copy.write_text("edited")
    status, _, said = command("init", "bottomfish")
    assert (status, "already exists" in said, copy.read_text()) == (2, True, "edited")
    assert command("init", "bottomfish", "a/b")[0] == 0
    assert command("init", "bottomfish", str(copy))[0] == 2
    assert "did you mean 'bottomfish'" in command("init", "botomfish")[2]


def test_a_file_is_whole_until_its_replacement_is(tmp_path):
    path, link = tmp_path / "table.csv", tmp_path / "link.csv"
    path.write_text("old")
    with pytest.raises(KeyboardInterrupt), replacing(path) as temporary:
        temporary.write_text("half")
        raise KeyboardInterrupt
    assert ([*tmp_path.iterdir()], path.read_text()) == ([path], "old")
    link.symlink_to(path)
    with replacing(link) as temporary:
        temporary.write_text("new")
    assert (link.is_symlink(), path.read_text()) == (True, "new")
