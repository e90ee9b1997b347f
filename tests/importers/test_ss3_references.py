"""Real Stock Synthesis models, imported from their input files with no edit, against their own reports."""

import shutil

import pytest

import mse
from mse.cli.main import main
from mse.importers import convert
from scripts.validation import sam, ss3

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")  # Gaps in the sources.
QUICK = ("simple_small",)
MODELS = [pytest.param(name, marks=() if name in QUICK else pytest.mark.validate) for name in ss3.MODELS]


@pytest.fixture(autouse=True)
def _needs_the_files(reference):
    reference("ss3")


def copied(name, tmp_path, file="control.ss", *changes):
    """With pieces of one file's text replaced."""
    folder = shutil.copytree(ss3.REFERENCE / name, tmp_path / "source", copy_function=shutil.copyfile)
    for path in (folder, *folder.glob("*/")):
        path.chmod(0o700)
    for old, new in changes:
        text = (folder / file).read_text()
        assert old in text
        (folder / file).write_text(text.replace(old, new, 1))
    return folder


@pytest.mark.parametrize("name", MODELS)
def test_at_the_reports_estimates_each_likelihood_is_the_reports(tmp_path, name):
    found = ss3.likelihoods(name, ss3.imported(name, tmp_path))
    assert len(found) >= 5 and ss3.largest_gap(found) < 0.05


@pytest.mark.parametrize("name", MODELS)
def test_an_import_gives_the_reports_fit(tmp_path, name):
    fit = mse.fit(ss3.imported(name, tmp_path) / "assessment.toml")
    assert fit.attrs["status"] == "converged"
    assert ss3.gaps(name, fit).hold


@pytest.mark.validate
@pytest.mark.parametrize("name", ss3.MODELS)
def test_an_import_converges_in_the_loop(tmp_path, name):
    found = sam.loop(ss3.imported(name, tmp_path), 10)
    assert found.fits == 200 and found.failed <= 2 and abs(found.error) < 0.1 + 3 * found.se


@pytest.mark.validate
def test_drawn_histories_stay_near_the_fit_after_heavy_fishing(tmp_path):
    scenario, changes = ss3.imported("petrale_wtatage", tmp_path) / "mse.toml", {"run.future_years": 1}
    cube = mse.run(scenario, replicates=4, procedures=["no_fishing"], jobs=1, progress=False, set=changes)
    assert cube.history_ssb.squeeze().values[:, -1] == pytest.approx(21928, rel=0.25)


@pytest.mark.parametrize("name", ["petrale_wtatage", pytest.param("flathead_sole", marks=pytest.mark.validate)])
def test_the_files_that_ss3_wrote_out_again_hold_the_same_data(name):
    given, again = (
        convert.convert(folder).files() for folder in (ss3.REFERENCE / name, ss3.REFERENCE / name / "ss_new")
    )
    tables = [file for file in given if file.endswith(".csv")]
    assert tables == [file for file in again if file.endswith(".csv")]
    for file in tables:
        cells = ([cell for line in files[file].split() for cell in line.split(",")] for files in (given, again))
        numbers = ([float(cell) for cell in own if cell[0].isdigit()] for own in cells)
        assert next(numbers) == pytest.approx(next(numbers), rel=1e-5)


def test_a_report_without_estimation_is_not_compared(tmp_path):
    folder = copied("cod_ssmse", tmp_path)
    shutil.copyfile(folder / "not_fitted" / "Report.sso.gz", folder / "Report.sso.gz")
    draft = convert.convert(folder)
    assert set(draft.scenarios) == {"assessment.toml", "mse.toml"} and draft.results is None
    assert "a run without estimation" in draft.notes[-1]


@pytest.mark.parametrize(
    ("file", "old", "new", "found"),
    [
        (
            "control.ss",
            " 0.05 0.15 0.1 0.1 0.8 0 -3 0",
            " 0.05 0.15 0.12 0.1 0.8 0 -3 0",
            "0.1 for NatM_uniform_Fem_GP_1",
        ),
        ("control.ss", "22.769 36 10 0 2", "22.769 36 10 0 -2", "L_at_Amin_Fem_GP_1 estimated"),
        ("data.ss", "2015 1 1 9969.51", "2015 1 1 9000", "9969.51 for the catch of FISHERY in 2015"),
        ("data.ss", "2016 7 2 63760.3", "2016 7 -2 63760.3", "4 for Surv_N_use of SURVEY1"),
    ],
)
def test_inputs_that_were_changed_after_the_run(tmp_path, file, old, new, found):
    folder = copied("simple_small", tmp_path, file, (old, new))
    by_report, by_starter = convert.convert(folder), convert.convert(folder / "starter.ss")
    assert "assessment.toml" not in by_report.scenarios
    assert "not those of its run" in by_report.notes[0] and f"found {found}" in by_report.notes[0]
    assert "assessment.toml" in by_starter.scenarios and by_starter.results is None


def test_an_option_that_we_lack_brings_the_report_alone(tmp_path):
    folder = copied("simple_small", tmp_path, "control.ss", ("0 #_CV_Growth_Pattern", "4 #_CV_Growth_Pattern"))
    draft = convert.convert(folder)
    assert set(draft.scenarios) == {"mse.toml"} and draft.results is not None
    assert "control.ss: line 66: found pattern 4 of the spread of length (lognormal)" in draft.notes[0]


def test_a_fixed_curve_or_m_that_we_lack_is_taken_from_the_report(tmp_path):
    """Other options with as many parameters stand in for the model's own, so its report's values are still right."""
    changes = [("0 #_natM_type", "2 4 #_natM_type"), (" 11 0 0 0 # 3 SURVEY2", " 16 0 0 0")]
    draft = convert.convert(copied("simple_small", tmp_path, "control.ss", *changes))
    convert.save(draft.files(), tmp_path / "simple_small")
    assert "The values of age selectivity pattern 16 of SURVEY2 are those of the report." in draft.notes
    assert ss3.largest_gap(ss3.likelihoods("simple_small", tmp_path / "simple_small")) < 0.05


def test_a_fit_that_fails_gives_way_to_the_report(tmp_path, capsys):
    folder = ss3.REFERENCE / "simple_small"
    draft = convert.convert(folder)
    draft.scenarios["assessment.toml"].table("assessment", {"max_iterations": 1})
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(convert, "convert_all", lambda *_: draft)
        with pytest.raises(SystemExit, match="0"):
            main(["import", str(folder), "-o", str(tmp_path / "out")])
    assert not (tmp_path / "out" / "assessment.toml").exists() and (tmp_path / "out" / "mse.toml").exists()
    assert "The model cannot be refitted, so this import rests on the report alone" in capsys.readouterr().out


@pytest.mark.parametrize(("pattern", "estimator"), [(0, "own"), (4, "shortcut")])
def test_a_grid_is_refitted_if_all_its_models_can_be(tmp_path, pattern, estimator):
    other = copied("simple_small", tmp_path, "control.ss", ("0 #_CV_Growth_Pattern", str(pattern) + " #"))
    draft = convert.convert_all([ss3.REFERENCE / "simple_small", other])
    convert.save(draft.files(), tmp_path / "grid")
    options = {"replicates": 1, "procedures": ["ramp"], "jobs": 1, "progress": False, "set": {"run.future_years": 2}}
    assert f'estimator = "{estimator}"' in draft.files()["mse.toml"]
    assert not mse.run(tmp_path / "grid" / "mse.toml", **options).failed.any()
