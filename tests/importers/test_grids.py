"""Several sources as the weighted operating models of one scenario."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import mse
from mse.cli.main import main

FILES = Path(__file__).parent / "r_files"
REPORT = (
    Path(__file__).resolve().parents[3] / "shared" / "reference" / "formats" / "ss3" / "simple_small" / "Report.sso"
)
SHORT = {"run.future_years": 10, "run.replicates": 2}
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def imported(*arguments):
    with pytest.raises(SystemExit) as stop:
        main(["import", *map(str, arguments)])
    return stop.value.code


def run(file, changes=None):
    return mse.run(file, None, progress=False, jobs=1, set=SHORT | (changes or {}))


def assert_each_is_as_alone(folder, cube):
    for name in cube.om.values:
        alone = run(folder / name / "mse.toml").isel(om=0)
        for variable in ("history_ssb", "ssb0", "f_spr"):
            np.testing.assert_allclose(cube[variable].sel(om=name), alone[variable], rtol=1e-12)
        unfished = {"procedure": "no_fishing"}
        np.testing.assert_allclose(cube.ssb.sel(om=name, **unfished), alone.ssb.sel(unfished), rtol=1e-12)


def test_stocks_become_weighted_models_and_share_their_indices(tmp_path, capsys):
    sources = FILES / "om_v2.RData", FILES / "indices.rds", FILES / "stocks.RData:one"
    assert imported(*sources, "-o", tmp_path, "--weights", "3, 1") == 0
    assert "Unfished / ssb0" in capsys.readouterr().out
    cube = run(tmp_path / "mse.toml")
    assert dict(zip(cube.om.values, cube.om_weight.values, strict=True)) == {"om_v2": 3, "stocks_one": 1}
    assert all("Skane_Q3" in om["surveys"] for om in mse.load(tmp_path / "mse.toml").document["oms"].values())
    assert_each_is_as_alone(tmp_path, cube)


@pytest.mark.parametrize(("other", "estimator"), [("fits.usual", "own"), ("fits.heavy", "shortcut")])
def test_assessments_are_fitted_each_for_its_own_model(tmp_path, other, estimator):
    folder = shutil.copytree(FILES / "lowestoft", tmp_path / "high_m")
    (folder / "nm.dat").write_text("M\n1 1\n2001 2015\n1 4\n3\n0.5\n")
    assert imported(folder, FILES / f"sam_fits.RData:{other}", "-o", tmp_path / "grid", "--no-check") == 0
    loaded = mse.load(tmp_path / "grid" / "mse.toml")
    assert loaded.document["procedures"]["ramp"]["estimator"] == estimator
    cube = run(loaded)
    assert not cube.failed.any()
    assert_each_is_as_alone(tmp_path / "grid", cube)


@pytest.mark.skipif(not REPORT.exists(), reason="the Stock Synthesis report is not here")
def test_reports_are_named_by_their_folders(tmp_path, capsys):
    for name in ("h0.7", "h0.8"):
        (tmp_path / "runs" / name).mkdir(parents=True)
        shutil.copy(REPORT, tmp_path / "runs" / name)
    assert imported(*sorted(tmp_path.glob("runs/*/Report.sso")), "-o", tmp_path / "grid") == 0
    assert "Warning" not in capsys.readouterr().out
    cube = run(tmp_path / "grid" / "mse.toml")
    assert cube.om.values.tolist() == ["h0_7", "h0_8"]
    assert_each_is_as_alone(tmp_path / "grid", cube)


def test_a_refusal_names_every_source_and_difference_and_leaves_nothing(tmp_path, capsys):
    (tmp_path / "notes.txt").write_text("no model")
    sources = tmp_path / "notes.txt", FILES / "stocks.RData:sexes", FILES / "lowestoft", FILES / "forms.rds"
    assert imported(*sources, "-o", tmp_path / "grid") == 2
    said = capsys.readouterr().err
    for part in ("notes.txt: line 1", "forms.rds: its objects", "sexes: found (female, male) in", "measure of the TAC"):
        assert part in said
    assert not (tmp_path / "grid").exists()


@pytest.mark.parametrize("weights", ["1", "1,2,3", "1,x", "1,-1", "0,0", "1,nan"])
def test_bad_weights(tmp_path, capsys, weights):
    assert imported(FILES / "om_v2.RData", FILES / "stocks.RData:one", "-o", tmp_path / "a", "--weights", weights) == 2
    assert "--weights: found" in capsys.readouterr().err
