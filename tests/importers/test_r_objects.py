"""FLR's stocks and indices, and SAM's fits, from files that R saved. `r_files/make.R` made the small ones."""

import csv
import shutil
from pathlib import Path

import numpy as np
import pytest

import mse
from mse.base.errors import InputError
from mse.importers import convert
from mse.importers.r_objects import objects
from mse.importers.r_objects.parts import Part
from mse.importers.r_objects.unpacking import read_objects
from mse.r.serialised import Value
from mse.simulation.history import simulate_history

FILES = Path(__file__).parent / "r_files"
REAL = Path(__file__).resolve().parents[3] / "shared" / "reference" / "r_objects"
needs_real = pytest.mark.skipif(not REAL.exists(), reason="other people's R objects are not here")
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture
def folder_of(tmp_path):
    def imported(*sources):
        folder = tmp_path / f"out{len(list(tmp_path.iterdir()))}"
        draft = sources[0] if hasattr(sources[0], "files") else convert.convert_all(sources)
        convert.save(draft.files(), folder)
        return folder

    return imported


def past(folder, replicates=1):
    """SSB, F and catch, each (replicate, year); and all outputs."""
    loaded = mse.load(folder / "mse.toml", {"run.keep": ["at_age"]})
    found = simulate_history(loaded, "base", np.arange(replicates)).outputs
    return np.array([found[f"history_{name}"][..., 0] for name in ("ssb", "f", "catch")]), found


def expected():
    with (FILES / "expected.csv").open() as file:
        rows = [[float(row[name]) for name in ("ssb", "f", "catch")] for row in csv.DictReader(file)]
    return np.array(rows).T.reshape(3, 3, 15)


def read_table(file):
    return np.genfromtxt(file, delimiter=",", names=True, missing_values="NA")


def changed(source, change):
    """The draft of a small object, after a change to its slots or elements."""
    file, name = source.split(":")
    [found] = objects.find_objects(FILES / file, name)
    change(found.part)
    return objects.convert([found, *objects.find_objects(FILES / "indices.rds")])


def test_compact_forms_and_what_follows_code_are_read_and_nothing_is_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    forms = Part("", "", read_objects(FILES / "forms.rds")[""])
    numbers = {"sequence": [5, 4, 3, 2, 1], "doubles": [1, 2, 3], "sorted": [1, 2.5], "gaps": [1, np.nan], "last": [1]}
    for name, values in numbers.items():
        np.testing.assert_array_equal(forms[name].numbers(), values)
    assert forms["labels"].texts() == ["1", "2", "3"] and forms["factor"].texts() == ["AR", "ID"]
    assert {part.value.kind for _, part in forms["code"].elements()} == {"code", "list"}
    with pytest.raises(InputError, match="found 1,000,000,000 values"):
        forms["huge"].numbers()
    assert not list(tmp_path.iterdir())


def test_the_iterations_of_a_stock_within_an_operating_model_are_replicates(folder_of):
    folder = folder_of(FILES / "om_v2.RData")
    np.testing.assert_allclose(past(folder, 4)[0], expected()[:, [0, 1, 2, 0]], rtol=1e-8)
    cube = mse.run(folder / "mse.toml", None, progress=False, set={"run.future_years": 10})
    assert cube.sizes["replicate"] == 3 and not cube.failed.any()
    assert (cube.history_landings < cube.history_catch).all()


def test_recruits_still_vary_under_the_curve_that_the_file_suggests(folder_of):
    curve = {"future.recruitment.curve": "beverton_holt", "future.recruitment.steepness": 0.75}
    loaded = mse.load(folder_of(FILES / "stocks.RData:one") / "mse.toml", curve)
    unfished = simulate_history(loaded, "base", np.arange(20)).outputs["dynamic_ssb0"][:, -1]
    assert np.log(unfished).std() > 0.05


def test_units_f_and_m_are_sexes(folder_of):
    """Each sex is the whole small stock, and males are immature."""
    found = past(folder_of(FILES / "stocks.RData:sexes"))[0]
    np.testing.assert_allclose(found[:, 0], expected()[:, 0] * [[1], [1], [2]], rtol=1e-8)


def test_with_indices_a_stock_has_surveys_and_an_assessment(folder_of, tmp_path):
    folder = folder_of(FILES / "indices.rds", FILES / "stocks.RData:one")
    np.testing.assert_allclose(past(folder)[0][:, 0], expected()[:, 0], rtol=1e-8)
    survey = mse.load(folder / "mse.toml").document["surveys"]["Skane_Q3"]
    assert survey["time"] == 0.5 and survey["index"]["sd"][:3] == pytest.approx([0.25] * 3, abs=0.12)
    fit = mse.fit(folder / "assessment.toml")
    np.testing.assert_allclose(fit.ssb, expected()[0, 0], rtol=0.5)
    assert mse.load(folder / "mse_refitted.toml").procedure_names
    (tmp_path / "both").mkdir()
    for name in ("indices.rds", "om_v2.RData"):
        shutil.copy(FILES / name, tmp_path / "both")
    assert "1 survey, 3 iterations" in convert.convert(tmp_path / "both").summary


def test_a_stock_of_data_alone_is_assessed(folder_of):
    def empty(stock):
        stock.slot("stock.n").value.content = np.full(60, np.nan)

    assert mse.load(folder_of(changed("stocks.RData:one", empty)) / "mse.toml").om("base").source


def test_failed_iterations_and_projected_years_are_named(folder_of):
    def damage(stock):
        numbers = stock.slot("stock.n").value
        numbers.content = numbers.content.copy().reshape(3, 15, 4)
        numbers.content[1, 3] = numbers.content[:, -2:] = np.nan
        numbers.content = numbers.content.ravel()

    draft = changed("om_v2.RData:om.stock", damage)
    assert "the years 2014-2015" in draft.report() and "1 iteration of 3 lack" in draft.report()
    np.testing.assert_allclose(past(folder_of(draft), 2)[0], expected()[:, [0, 2], :13], rtol=1e-8)


def test_a_refusal_names_every_obstacle():
    def damage(stock):
        stock.slot("harvest").value.attributes["units"] = Value("texts", ["hr"])
        stock.slot("catch.wt").value.attributes["units"] = Value("texts", ["g"])

    with pytest.raises(InputError, match=r"(?s)stocks.RData: one@harvest: found the units 'hr'.*one@catch.wt"):
        changed("stocks.RData:one", damage)
    with pytest.raises(InputError, match=r"several models.*stocks.RData:one, stocks.RData:sexes"):
        convert.convert(FILES / "stocks.RData")
    with pytest.raises(InputError, match="did you mean 'sexes'"):
        convert.convert(FILES / "stocks.RData:sex")
    with pytest.raises(InputError, match="expected an FLStock, FLIndices or a fit"):
        convert.convert(FILES / "forms.rds")


def test_a_sam_fit_is_the_same_assessment_as_its_files(folder_of):
    folders = folder_of(FILES / "sam_fits.RData:fits$usual"), folder_of(FILES / "lowestoft")
    from_r, from_files = (mse.load(folder / "mse.toml").document for folder in folders)
    assert from_r | {"title": ""} == from_files | {"title": ""}
    for table in folders[1].glob("*.csv"):
        assert table.read_text() == (folders[0] / table.name).read_text()


def test_a_fit_that_we_cannot_refit_is_a_history_with_its_joint_uncertainty(folder_of):
    folder = folder_of(FILES / "sam_fits.RData:fits.heavy")
    assert "fracMixF" in (folder / "NOTES.md").read_text() and not (folder / "assessment.toml").exists()
    series, found = past(folder, 200)
    np.testing.assert_allclose(series[:, 0], expected()[:, 0], rtol=1e-8)
    sds = np.log(found["history_numbers"][:, :, 0, 0]).std(axis=0)
    np.testing.assert_allclose(sds, np.outer(np.arange(1, 16) / 15, [0.05, 0.1, 0.15, 0.2]), rtol=0.2)
    assert np.log(series[1]).std(axis=0).mean() == pytest.approx(np.hypot(0.8 * 0.2, 0.1) / 1.8, rel=0.05)
    assert mse.load(folder / "mse.toml").document["future"]["recruitment"]["fit"] == "ricker"


def test_a_parameter_that_a_script_held_prevents_a_refit():
    def hold(fit):
        free = Value("numbers", np.zeros(1), {"names": Value("texts", ["logSdLogN"])})
        fit.value.content.append(Value("list", [free], {"names": Value("texts", ["par"])}))
        fit.slot("names").value.content.append("opt")

    draft = changed("sam_fits.RData:fits.usual", hold)
    assert "logSdLogN held or tied in R" in draft.notes[0] and list(draft.scenarios) == ["mse.toml"]


@needs_real
def test_plaice_gives_the_figures_of_base_r(folder_of):
    folder = folder_of(REAL / "ple4.RData", REAL / "ple4.indices.RData")
    figures = [[342223.242, 913289.559], [0.241682, 0.198709], [78360.362, 124921.874]]
    np.testing.assert_allclose(past(folder)[0][:, 0, [0, -1]], figures, rtol=3e-6)
    sums = {"BTS-Isis-early": 6890.104, "BTS-Combined_ISIS_and_TRIDENS": 7354.49, "SNS": 1814845.6}
    sums |= {"BTS-Combined_all": 3092962.503, "IBTS_Q3": 451604.731, "IBTS_Q1": 363033.9458}
    alone = folder_of(REAL / "ple4.indices.RData")
    for name, total in sums.items():
        for file in (folder / f"index_{name}.csv", alone / f"survey_{name}.csv"):
            assert np.nansum(read_table(file)["index"]) == pytest.approx(total, rel=1e-7)
    assert np.isnan(read_table(alone / "survey_SNS.csv")["index"]).sum() == 43


@needs_real
def test_the_plaice_operating_model_gives_the_figures_of_base_r(folder_of):
    found = past(folder_of(REAL / "ple4om_stock.rds"), 50)[0][..., [0, -1]]
    medians = [[983646.391, 1125597.795], [0.109313, 0.147520], [69950.082, 124321.842]]
    seventh = [[1172659.746, 1185726.737], [0.099908, 0.132966], [72498.908, 128183.551]]
    np.testing.assert_allclose(np.median(found, axis=1), medians, rtol=6e-6)
    np.testing.assert_allclose(found[:, 6], seventh, rtol=6e-6)


@needs_real
def test_cod_gives_sams_figures_and_standard_errors_and_is_refitted_with_its_weights(folder_of):
    folder = folder_of(REAL / "cod_sam_fit.rds")
    found = past(folder, 1000)[0]
    figures = [[131187.020, 39390.273], [0.471042, 0.447835], [117862.367, 24188.165]]
    np.testing.assert_allclose(found[:, 5, [0, -2]], figures, rtol=3e-6)
    np.testing.assert_allclose(found[:2, 0, -1], [37912.325, 0.445615], rtol=3e-6)
    report = objects.find_objects(REAL / "cod_sam_fit.rds")[0].part["sdrep"]
    names = np.array(report["value"].slot("names").texts())
    assert np.log(found[1, :, -1]).std() == pytest.approx(report["sd"].numbers()[names == "logfbar"][-1], rel=0.07)
    fit = mse.fit(folder / "assessment.toml")
    np.testing.assert_allclose(fit.ssb, found[0, 0], rtol=1e-3)
    np.testing.assert_allclose(fit.f, found[1, 0], rtol=1e-3)
