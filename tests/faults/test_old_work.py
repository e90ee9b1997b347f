"""Old work is never taken for new."""

import importlib
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import openpyxl
import pytest
import tomli_w
import xarray as xr

import mse
from mse.simulation.batch import request, task
from tests.support import SMALL

PACKAGE = Path(mse.__file__).parent
SHORT = {"run.future_years": 2, "run.replicates": 6}


@pytest.fixture
def run(tmp_path):
    """Runs a small scenario with some changes into out.nc."""
    (tmp_path / "mse.toml").write_text(tomli_w.dumps(SMALL | {"procedures": {"mine": {"rule": "no_fishing"}}}))

    def call(changes=(), **options):
        options = {"jobs": 1, "overwrite": True} | options
        with mse.run(tmp_path / "mse.toml", tmp_path / "out.nc", set=SHORT | dict(changes), **options) as cube:
            return cube.load()

    return call


@pytest.fixture
def write_module(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    names = set()

    def write(name, source):
        names.add(name)
        (tmp_path / f"{name}.py").write_text(source)
        importlib.invalidate_caches()
        return importlib.reload(importlib.import_module(name))

    yield write
    for name in names:
        del sys.modules[name]


def tacs(cube):
    return set(cube["tac"].values.ravel().tolist())


def test_workers_run_a_reloaded_rule(run, write_module):
    for tac in (10, 22):
        module = write_module("my_rules", f"def rule(state):\n    return {tac}\n")
        assert tacs(run({"procedures.mine.rule": module.rule}, jobs=2)) == {tac}


def test_a_value_that_a_rule_reads_from_its_module_is_seen_to_change(run, write_module, tmp_path):
    helper = write_module("my_helper", "TAC = 10\n")
    module = write_module("my_rules", "import my_helper\ndef rule(state):\n    return my_helper.TAC\n")
    loaded = mse.load(tmp_path / "mse.toml", set=SHORT | {"procedures.mine.rule": module.rule})
    for helper.TAC in (10, 22):
        with mse.run(loaded, tmp_path / "out.nc", overwrite=True, jobs=1) as cube:
            assert tacs(cube) == {helper.TAC}


def test_a_module_that_a_rules_file_imports_is_seen_to_change(run, write_module, tmp_path):
    (tmp_path / "rule.py").write_text("from my_helper import TAC\ndef rule(state):\n    return TAC\n")
    for tac in (10, 22):
        write_module("my_helper", f"TAC = {tac}\n")
        assert tacs(run({"procedures.mine.rule": "rule.py:rule"}, jobs=2)) == {tac}
    (tmp_path / "my_helper.py").write_text("TAC = 333\n")
    with pytest.warns(UserWarning, match="my_helper has been edited since it was imported"):
        run({"procedures.mine.rule": "rule.py:rule"})
    write_module("my_helper", "TAC = 333\n")
    assert tacs(run({"procedures.mine.rule": "rule.py:rule"})) == {333}


def test_a_module_is_seen_in_a_folder_that_the_rules_file_adds_to_the_path(run, tmp_path):
    (tmp_path / "lib").mkdir()
    (tmp_path / "rule.py").write_text(
        f"import sys\nsys.path.append({str(tmp_path / 'lib')!r})\nimport far\ndef rule(state):\n    return far.TAC\n"
    )
    for tac in (10, 222):
        (tmp_path / "lib" / "far.py").write_text(f"TAC = {tac}")
        assert tacs(run({"procedures.mine.rule": "rule.py:rule"})) == {tac}
        sys.path.pop()  # as in a new process
        del sys.modules["far"]


def test_a_rule_that_uses_what_cannot_be_pickled_still_runs(run, write_module):
    source = "import threading\nLOCK = threading.Lock()\ndef rule(state):\n    with LOCK:\n        return {}\n"
    for tac in (10, 22):
        assert tacs(run({"procedures.mine.rule": write_module("my_rules", source.format(tac)).rule})) == {tac}


def test_a_functions_hash_is_the_same_in_every_process(tmp_path):
    (tmp_path / "my_rules.py").write_text(
        "import dataclasses, numba\n@numba.njit\ndef half(x):\n    return x / 2\n"
        "@dataclasses.dataclass\nclass Limit:\n    tac: float = 5\n"
        "def rule(state):\n    return half(Limit().tac) if state.region in {'north', 'south', 'east'} else 0\n"
    )
    script = "import my_rules, mse.scenario.own_modules as own; print(own.function_hash(my_rules.rule))"
    path = os.pathsep.join([str(tmp_path), str(PACKAGE.parent)])
    environments = [os.environ | {"PYTHONHASHSEED": seed, "PYTHONPATH": path} for seed in "12"]
    assert len({subprocess.check_output([sys.executable, "-c", script], env=env) for env in environments}) == 1


@pytest.mark.parametrize("name", ["stock, sheet 1.csv", "a|b.csv", "a|sheet=b.csv", "a.py:b.csv", "a, sheet b.xlsx"])
def test_an_edit_to_a_table_is_noticed_whatever_its_name(run, tmp_path, name):
    if os.name == "nt" and set(name) & set("|:"):
        pytest.skip("Windows has no such names")
    biomass = []
    for weight in (1, 2):
        rows = [["age", "kg"], *([age, weight] for age in range(1, 9))]
        if name.endswith(".xlsx"):
            book = openpyxl.Workbook()
            for row in rows:
                book.active.append(row)
            book.save(tmp_path / name)
        else:
            (tmp_path / name).write_text("\n".join(f"{age},{value}" for age, value in rows))
        given = {"table": name, "sheet": "sheet"} if name.endswith(".xlsx") else name
        biomass.append(run({"population.weight": given})["biomass"].values)
    np.testing.assert_allclose(biomass[1], 2 * biomass[0])


@pytest.mark.parametrize("stage", ["simulate_history", "simulate_future"])
@pytest.mark.parametrize("broken", [[1, 4], range(6)])
@pytest.mark.parametrize("overwrite", [False, True])
def test_a_failure_of_the_machine_is_tried_again(run, monkeypatch, capsys, tmp_path, stage, broken, overwrite):
    whole = run()
    (tmp_path / "out.nc").unlink()
    simulate = getattr(task, stage)

    def simulate_or_fail(*arguments):
        numbers = arguments[2] if stage == "simulate_history" else arguments[0].streams.replicates
        if np.isin(numbers, broken).any():
            raise EOFError("Ran out of input")
        return simulate(*arguments)

    with monkeypatch.context() as patch, pytest.warns(UserWarning, match="simulations failed"):
        patch.setattr(task, stage, simulate_or_fail)
        assert run()["failed"].sum() == len(broken)
    capsys.readouterr()
    xr.testing.assert_identical(run(overwrite=overwrite), whole)
    assert f": {len(broken)} simulations run" in capsys.readouterr().err


def test_a_rules_failure_in_saved_blocks_is_tried_again(run, tmp_path, monkeypatch):
    (tmp_path / "rule.py").write_text(f"def rule(state):\n    return float(open({str(tmp_path / 'tac')!r}).read())\n")
    changes = {"procedures.mine.rule": "rule.py:rule"}

    def interrupt(*arguments):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr("mse.simulation.batch.batch.merge", interrupt)
        run(changes)
    assert list((tmp_path / "out.nc.partial").glob("*.npz"))
    (tmp_path / "tac").write_text("7")
    assert tacs(run(changes)) == {7}


@pytest.mark.filterwarnings("ignore:.*simulations failed")
def test_an_impossible_draw_is_not_tried_again(run, capsys):
    changes = {"recruitment.steepness": {"distribution": "normal", "mean": 0.75, "sd": 0.3}}
    first = run(changes)
    assert 0 < first["failed"].sum() < 6
    capsys.readouterr()
    xr.testing.assert_identical(run(changes), first)
    assert ": 0 simulations run" in capsys.readouterr().err


def test_an_extended_cube_says_what_its_f_and_reference_points_mean(run):
    run({"population.f_ages": [2, 6]})
    attributes = run({"population.f_ages": [2, 6]} | {"run.replicates": 8}).attrs
    assert (list(attributes["f_ages"]), attributes["reference_ssb"]) == ([2, 6], "ssb")


def test_an_edit_to_any_package_that_computes_changes_the_stamp(tmp_path):
    copy = shutil.copytree(PACKAGE, tmp_path / "mse", ignore=shutil.ignore_patterns("__pycache__"))
    stamp = request.engine_stamp.__wrapped__
    stamps = [stamp(copy)]
    assert stamps == [request.engine_stamp()]
    for name in ("chance/__init__.py", "kernels/lanes.py", "cube/variables.py", "a_later_package/model.py"):
        (copy / name).parent.mkdir(exist_ok=True)
        (copy / name).write_text("# corrected")
        stamps.append(stamp(copy))
    assert len(set(stamps)) == 5
    (copy / "reports" / "__init__.py").write_text("# restyled")
    assert stamp(copy) == stamps[-1]


def test_the_work_of_an_earlier_release_is_neither_reused_nor_lost(tmp_path, capsys):
    stored = shutil.copytree(Path(__file__).parents[1] / "formats" / "1", tmp_path / "stored") / "cube.nc"
    with pytest.raises(mse.InputError, match=r"already exists.*mse.*--overwrite"):
        mse.run(stored, stored, jobs=1)
    mse.run(stored, tmp_path / "again.nc", jobs=1, oms=["fitted"], replicates=1).close()
    said = capsys.readouterr().err
    assert "simulations run" in said
    assert "earlier work" not in said
