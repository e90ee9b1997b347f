"""Whole numbers as R and spreadsheets write them."""

import json
import re
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pytest
import tomli_w
import xarray as xr

import mse
from mse.cli.main import main
from tests.support import SMALL, history, perfect, scenario

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
OLD = Path(__file__).parents[1] / "formats" / "1"


def as_floats(tree):
    if isinstance(tree, dict):
        return {key: as_floats(item) for key, item in tree.items()}
    if isinstance(tree, list):
        return [as_floats(item) for item in tree]
    return float(tree) if type(tree) is int else tree


def command(*arguments):
    with pytest.raises(SystemExit) as stop:
        main([str(argument) for argument in arguments])
    return stop.value.code


@pytest.mark.parametrize("name", ["anchovy/mse.toml", "bottomfish/mse.toml", "mackerel/assessment.toml"])
def test_a_scenario_of_floats_is_the_same_scenario(scenarios, tmp_path, name):
    shutil.copytree((scenarios / name).parent, (tmp_path / name).parent)
    written = tomllib.loads((scenarios / name).read_text(encoding="utf-8"))
    (tmp_path / name).write_text(tomli_w.dumps(as_floats(written)), encoding="utf-8")
    found, expected = (json.dumps(mse.load(top / name).document, sort_keys=True) for top in (tmp_path, scenarios))
    assert found == expected


def test_flags_and_changes_take_them(tmp_path, capsys):
    (tmp_path / "mse.toml").write_text(tomli_w.dumps({**SMALL, "procedures": {"it": perfect("constant_f")}}))
    run = ["run", tmp_path / "mse.toml", "-o", tmp_path / "out.nc"]
    assert command(*run, "--replicates", "2", "--seed", "100000", "--set", "procedures.it.interval=2") == 0
    flags = ["--replicates", "3.0", "--seed", "1e+05", "--jobs", "1.0", "--set", "procedures.it.interval=2e+00"]
    assert command(*run, *flags) == 0
    assert "1 simulations run and 2 taken" in capsys.readouterr().err
    for bad in ("2.5", "nan", "1e+30", "two"):
        assert command(*run, "--replicates", bad) == 2
        assert f"found '{bad}', expected a whole number" in capsys.readouterr().err


@pytest.mark.parametrize("number", [float, np.float32, np.int64])
def test_python_arguments_take_them(number):
    def run(n):
        changes = {"procedures.it.fixed_tac": {n(2021): 50}, "run.future_years": n(4)}
        loaded = scenario({"procedures.it": perfect("constant_f")})
        cube = mse.run(loaded, rerun=n(2), seed=n(7), jobs=n(1), set=changes)
        return cube, mse.decision_table(cube, metrics={"late": {"of": "ssb", "years": [n(2022), n(2024)]}})

    (cube, table), (expected_cube, expected_table) = run(number), run(int)
    xr.testing.assert_identical(cube, expected_cube)
    assert table.equals(expected_table)


def test_a_fit_takes_them():
    assert mse.fit(OLD / "assessment.toml", retro=1.0).sizes["peel"] == 1


def test_a_fraction_is_still_refused_and_a_users_settings_stay_as_written():
    with pytest.raises(mse.InputError, match=r"run\.replicates: found 2\.5, expected an integer"):
        scenario({"run.replicates": 2.5})
    rule = {"type": "python", "function": lambda state, a, b: 1, "settings": {"a": 2.0}}
    loaded = scenario({"procedures.it.rule": rule}, {"procedures.it.rule.settings.b": 3.0})
    assert repr(loaded.procedure("it").all_controls[0].rule.settings) == "{'a': 2.0, 'b': 3.0}"


@pytest.mark.parametrize("spelling", ["{:.1f}", "{:e}", '"{:.1f}"', '"{:e}"'])
@pytest.mark.parametrize("is_wide", [False, True])
def test_tables_take_them(tmp_path, spelling, is_wide):
    years, ages = range(2001, 2021), range(1, 9)
    if is_wide:
        rows = [["year", *ages], *([year, *(age * year for age in ages)] for year in years)]
    else:
        rows = [["year", "age", "model", "value"], *([y, a, m, a * y * m] for y in years for a in ages for m in (1, 2))]
    text = "\n".join(",".join(map(str, row)) for row in rows)
    (tmp_path / "plain.csv").write_text(text)
    (tmp_path / "floats.csv").write_text(re.sub(r"\d+", lambda found: spelling.format(int(found[0])), text))
    chosen = {} if is_wide else {"where": {"model": 2.0}}
    plain, floats = (
        history(scenario({"population.weight": {"table": name, **chosen}}, folder=tmp_path)).outputs["history_biomass"]
        for name in ("plain.csv", "floats.csv")
    )
    np.testing.assert_array_equal(floats, plain)
