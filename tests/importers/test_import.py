"""Each format, written small from a known stock, becomes the scenario that its specification means."""

import gzip
import os
import re

import numpy as np
import pytest

import mse
from mse.base.errors import InputError
from mse.cli.main import main
from mse.importers import convert
from mse.population import schedule
from tests.importers import foreign_files
from tests.importers.foreign_files import STOCK, lowestoft_file, rows

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def system_of(folder):
    return mse.load(folder / "assessment.toml").assessment().system


def notes_of(folder):
    return " ".join((folder / "NOTES.md").read_text(encoding="utf-8").split())


def tables_of(path):
    return {name: text for name, text in convert.convert(path).files().items() if name.endswith(".csv")}


def field(system, quantity):
    """(year, age)."""
    return np.broadcast_to(system.model.evaluate(quantity)[0, :, 0, 0], (20, 5))


def test_lowestoft_format_codes_effort_and_missing_marks(imported):
    system = system_of(imported(foreign_files.lowestoft()))
    biology, data = system.model.biology, system.observed
    np.testing.assert_array_equal(field(system, biology.weight), STOCK.weight)
    np.testing.assert_array_equal(field(system, biology.natural_mortality), [STOCK.m] * 20)
    np.testing.assert_array_equal(field(system, biology.f_before_spawning), 0.25)
    np.testing.assert_array_equal(field(system, biology.m_before_spawning), [[0.25] * 5] * 19 + [[0.26] * 5])
    np.testing.assert_allclose(data.catch_at_age["fishery"][0], STOCK.catch)
    np.testing.assert_allclose(data.catch["fishery"][0], (STOCK.catch * STOCK.weight).sum(axis=1))
    index = STOCK.index.copy()
    index[:2] = index[:, 4] = index[5, 1] = np.nan
    np.testing.assert_allclose(data.index_at_age["Q3_trawl"][0], index, rtol=1e-5)
    assert system.model.surveys[0].time == 0.5


FLR_NAMES = {"cn": "CANUM", "cw": "WECA", "sw": "WEST", "nm": "NATMOR", "mo": "MATPROP", "pf": "FPROP", "pm": "MPROP"}


@pytest.mark.parametrize(
    "rename",
    [
        lambda stem: f"her-47d3_{stem}.txt",
        lambda stem: f"COD7{stem.replace('survey', 'tun').upper()}.DAT",
        lambda stem: f"stock-{FLR_NAMES.get(stem, 'FLEET')}.txt",
        lambda stem: f"stock.{stem}",
        lambda stem: f"file{sum(map(ord, stem)) * ord(stem[0])}.dat",  # Known by the codes on line 2 alone.
    ],
)
def test_lowestoft_file_names(write, rename):
    files = foreign_files.lowestoft()
    assert tables_of(write({rename(name[:-4]): text for name, text in files.items()})) == tables_of(write(files))


def test_lowestoft_stocks_that_share_a_folder(write):
    files = foreign_files.lowestoft()
    other = files | {"cn.dat": lowestoft_file(2, 1, 2 * STOCK.catch)}
    both = {f"cod_{name}": text for name, text in files.items()} | {f"had_{name}": text for name, text in other.items()}
    index = "Cod\n1\n" + "".join(f"C:\\old\\COD_{name}\n" for name in files if name != "survey.dat") + "****\n"
    with pytest.raises(InputError, match=r"cod_cn\.dat and had_cn\.dat"):
        convert.convert(write(both))
    assert tables_of(write(both) / "had_cn.dat") == tables_of(write(other))
    assert tables_of(write(both | {"cod.idx": index}) / "cod.idx") == tables_of(write(files))


@pytest.mark.parametrize(
    "respell",
    [
        lambda text: text.replace(" ", "\t").replace("\n", "\t\t\n\n").replace("\n\n", "\n", 1),
        lambda text: re.sub(r"(?<=\d) (?=[-\d])", ",", text),
        lambda text: text.replace("\n2001 2020\n", "\n2001 2020  years\n# a comment\n").replace(" -1 ", " NA "),
        lambda text: re.sub(r"(?m)^(\S+ \S+ \S+) (\S+ \S+)$", r"\1\n\2", text),
        lambda text: re.sub(r"(?m)^(\S+ \S+ \S+ \S+ \S+)$", r"\1 99", text),
    ],
    ids=["tabs and blank lines", "commas", "remarks", "wrapped rows", "a surplus column"],
)
def test_lowestoft_spellings(write, respell):
    files = foreign_files.lowestoft()
    assert tables_of(write({name: respell(text) for name, text in files.items()})) == tables_of(write(files))


@pytest.mark.parametrize(("encoding", "newline"), [("utf-8-sig", "\r\n"), ("utf-16", "\r\n"), ("cp1252", "\r")])
def test_every_format_in_other_encodings(write, encoding, newline):
    for files in (foreign_files.lowestoft(), {"a.dat": foreign_files.asap()}, {"Report.sso": foreign_files.ss3().text}):
        assert convert.convert(write(files, encoding, newline)).files() == convert.convert(write(files)).files()


def test_lowestoft_gaps_are_listed(imported):
    catch, index = STOCK.catch.copy(), np.column_stack([np.ones(21), np.arange(21) + 5.0])
    catch[3] = -1
    folder = imported(
        foreign_files.lowestoft()
        | {"cn.dat": lowestoft_file(2, 1, catch), "sw.dat": None, "pf.dat": None, "readme.txt": "Hello"}
        | {"eggs.dat": f"Larvae\n101\nSSB\n2001 2021\n1 1 0 0\n-1 -1\n{rows(index)}"}
        | {"la.dat": lowestoft_file(1, 5, (STOCK.catch * STOCK.weight).sum(axis=1)[:, None] / 1000)}
    )
    system, notes = system_of(folder), notes_of(folder)
    assert system.observed.years[-1] == 2021
    assert system.observed.years[np.isnan(system.observed.catch["fishery"][0])].tolist() == [2004, 2021]
    assert system.model.gear("SSB").measures == "ssb"
    for said in ("2004, 2021 is missing", "stock weights", "F before spawning", "readme.txt", "1000 to 1000 times"):
        assert said in notes


@pytest.mark.parametrize("names", [("lanum.txt", "weland.txt"), ("cn.dat", "cw.dat")])
def test_lowestoft_landings_and_discards_make_the_catch(imported, names):
    files = foreign_files.lowestoft() | {"cn.dat": None, "cw.dat": None}
    files[names[0]], files["disnum.txt"] = (
        lowestoft_file(2, 1, 0.75 * STOCK.catch),
        lowestoft_file(22, 1, STOCK.catch / 4),
    )
    files[names[1]], files["wedis.txt"] = lowestoft_file(3, 1, STOCK.weight), lowestoft_file(23, 1, STOCK.weight / 2)
    data = system_of(imported(files)).observed
    np.testing.assert_allclose(data.catch["fishery"][0], 0.875 * (STOCK.catch * STOCK.weight).sum(axis=1), rtol=1e-5)


def test_lowestoft_discard_weights_follow_from_those_of_catch_and_landings(imported):
    files = foreign_files.lowestoft() | {"lf.dat": lowestoft_file(1, 1, 0.75 + 0 * STOCK.catch)}
    model = system_of(imported(files | {"lw.dat": lowestoft_file(3, 1, 1.2 * STOCK.weight)})).model
    discarded = model.evaluate(model.fleets[0].discard_weight)[0, : len(STOCK.weight), 0, 0]
    np.testing.assert_allclose(discarded, 0.4 * STOCK.weight, rtol=1e-4)
    assert (model.tac.counts, model.fleets[0].data.counts) == ("all_catch", "all_catch")


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("nm.dat", lowestoft_file(5, 4, [STOCK.m]), "nm.dat: line 5: .*format code 4"),
        ("nm.dat", lowestoft_file(5, 2, [STOCK.m]).replace("0.", "0,"), "nm.dat: line 6: .*decimals with a point"),
        ("pf.dat", lowestoft_file(7, 3, [["0,25"]]), "pf.dat: line 6: found 2 values, expected 1"),
        ("mo.dat", lowestoft_file(6, 2, [100 * STOCK.maturity]), "mo.dat: line 6: found 30 in maturity"),
        ("sw.dat", lowestoft_file(4, 1, STOCK.weight[:-1]), "sw.dat: line 24: the file ends, expected row 20 of 20"),
        ("sw.dat", lowestoft_file(4, 1, STOCK.weight, years=(2001, 2019)), "sw.dat: line 25: found more rows"),
        ("sw.dat", lowestoft_file(4, 1, STOCK.weight[5:], years=(2006, 2020)), "sw.dat: line 3: .*2001-2020"),
        ("sw.dat", lowestoft_file(4, 1, STOCK.weight, ages=(0, 4)), "sw.dat: line 4: found ages 0-4"),
        ("cn.dat", lowestoft_file(2, 1, np.c_[foreign_files.YEARS, STOCK.catch]), "line 6: .*column of years"),
        ("nm.dat", None, "no file of natural mortality"),
        ("survey.dat", None, "no survey file"),
    ],
    ids=lambda value: str(value)[:12],
)
def test_lowestoft_refusals(write, name, text, message):
    with pytest.raises(InputError, match=message):
        convert.convert(write(foreign_files.lowestoft() | {name: text}))


def test_asap_is_read_by_position(imported, write):
    text = foreign_files.asap()
    folder = imported({"stock.dat": text})
    estimator = mse.load(folder / "assessment.toml").assessment()
    system, parameters = estimator.system, estimator.settings.parameters
    (fleet,), (survey,) = system.model.fleets, system.model.surveys
    assert (fleet.name, survey.name, survey.time, survey.measures) == ("Becancour_trawl", "spring", 0.5, "numbers")
    assert "cpue is switched off" in notes_of(folder)
    np.testing.assert_allclose(system.observed.ages[fleet.name][0, :, 0], STOCK.catch)
    np.testing.assert_allclose(system.observed.index["spring"][0], [np.nan, *STOCK.index.sum(axis=1)[1:]], rtol=1e-5)
    logistic = 1 / (1 + np.exp((2 - foreign_files.AGES) / 0.5))
    np.testing.assert_allclose(field(system, fleet.selectivity), [[0.2, 0.5, 1, 1, 0.9]] * 10 + [logistic] * 10)
    block = f"fleets.{fleet.name}.selectivity.2001"
    assert not parameters[f"{block}.values[4]"].estimate
    assert parameters[f"{block}.values[2]"].prior.sd == pytest.approx(np.sqrt(np.log(1.25)), rel=1e-5)
    without_comments = re.sub(r"(?m)^# .*\n", "", text)
    assert tables_of(write({"x.dat": without_comments})) == tables_of(write({"stock.dat": text}))


def test_asap_discards_biomass_indices_and_fecundity(imported):
    text = foreign_files.asap(
        release=rows([[0.8, 0.3, 0, 0, 0]] * 20),
        release_mortality="0.25",
        discards=rows([[5, 5, 0, 0, 0, 10]] * 20),
        index_units="1 1\n1 2\n2 1",
        use="1 1",
        fecundity_option="1",
        maturity=rows([[0, 100, 500, 900, 1500]] * 20),
    )
    folder = imported({"stock.dat": text})
    system, name = system_of(folder), "Becancour_trawl"
    np.testing.assert_allclose(schedule.life(system.model, 3).ssb.ravel(), [0, 0.1, 0.5, 0.9, 1.5])
    np.testing.assert_allclose(schedule.fishing(system.model, 0).dead.ravel()[:2], [0.2 * 0.4, 0.5 * 0.775])
    np.testing.assert_allclose(system.observed.discards[name], 40)
    np.testing.assert_allclose(system.observed.ages["spring"][0, 1, 0], STOCK.index[1] / (STOCK.weight[1] / 2))
    assert system.model.gear("cpue").selected_ages.tolist() == [False, True, True, True, True]
    for said in ("divided by 1000", "mid-year"):
        assert said in notes_of(folder)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"test_value": "0\n-23456"}, "expected -23456"),
        ({"m": rows([STOCK.m] * 19 + [STOCK.m[:4]])}, "line 3[0-9]"),
        ({"pointers": "1\n2\n3\n2\n1\n1"}, "weight pointers"),
        ({"months": "14 1"}, "a month"),
    ],
)
def test_asap_refusals(write, changes, message):
    with pytest.raises(InputError, match=message):
        convert.convert(write({"stock.dat": foreign_files.asap(**changes)}))


@pytest.mark.parametrize(
    "options", [{}, {"sexes": 1, "old_layout": True}, {"spawning_month": 7, "ricker": True}, {"eggs": 500}], ids=str
)
def test_an_ss3_operating_model_repeats_the_report(imported, options):
    truth = foreign_files.ss3(**options)
    folder = imported({"Report.sso": truth.text})
    cube = mse.run(mse.load(folder / "mse.toml", set={"run.future_years": 4}), None, replicates=2, progress=False)
    assert not cube.failed.any() and (cube.catch.sel(procedure="ramp").sum("year") > 0).all()
    np.testing.assert_allclose(cube.history_ssb[0, :, :, 0], [truth.ssb] * 2, rtol=1e-4)
    np.testing.assert_allclose(cube.history_catch[0, 0, :, 0], truth.catch, rtol=1e-4)
    np.testing.assert_allclose(cube.history_discards[0, 0, :, 0], truth.discards, rtol=1e-3)
    np.testing.assert_allclose(cube.ssb0, truth.ssb0, rtol=1e-4)
    assert mse.load(folder / "mse.toml").om("base").system.model.surveys[0].catchability.value == pytest.approx(
        0.5, 1e-4
    )


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("Season_Durations: 1", "Season_Durations: 0.25", "seasons as years"),
        ("4 SR_autocorr", "4 Herm_Infl_age", "hermaphroditism"),
        ("3 # SR_Function", "11 # SR_Function", "function 11"),
        ("#V3.30.23.00", "#V3.24U", "version 3.24"),
        ("1 1 2005 0.3 0.3 0.3", "1 1 2005 0.3 0.3 0.6", "in 2005, but the report's own tables"),
        ("\nAGE_SELEX report", "\nOTHER report", "without a section AGE_SELEX"),
    ],
)
def test_ss3_refuses_by_name(write, old, new, message):
    with pytest.raises(InputError, match=rf"Report\.sso: line \d+: .*{message}"):
        convert.convert(write({"Report.sso": foreign_files.ss3().text.replace(old, new)}))


def test_ss3_gzipped_under_any_name(write):
    folder = write({"Report.sso": foreign_files.ss3().text})
    (folder / "base.gz").write_bytes(gzip.compress((folder / "Report.sso").read_bytes()))
    assert tables_of(folder / "base.gz") == tables_of(folder)


@pytest.mark.parametrize(
    "files", [foreign_files.lowestoft(), {"stock.dat": foreign_files.asap()}], ids=["ices", "asap"]
)
def test_an_imported_assessment_finds_the_truth_and_runs_a_loop(imported, files):
    folder = imported(files)
    fit = mse.fit(folder / "assessment.toml")
    assert fit.attrs["status"] == "converged"
    np.testing.assert_allclose(fit.ssb, STOCK.ssb, rtol=0.2)
    cube = mse.run(mse.load(folder / "mse.toml", set={"run.future_years": 3}), None, replicates=2, progress=False)
    assert not cube.failed.any() and (cube.fit_status.sel(procedure="ramp") == 0).all()


def command(*arguments):
    with pytest.raises(SystemExit) as stop:
        main(["import", *map(str, arguments)])
    return stop.value.code


def test_the_command_lists_its_notes_and_never_overwrites(write, tmp_path, capsys):
    source, target = write(foreign_files.lowestoft()), tmp_path / "new" / "cod"
    assert command(source, "-o", target) == 0
    assert (target / "NOTES.md").read_text() in capsys.readouterr().out
    (target / "mse.toml").write_text("mine")
    for taken in (target, target / "mse.toml", source):
        assert command(source, "-o", taken) == 2
    assert (target / "mse.toml").read_text() == "mine"
    assert command(target / "catch.csv", "-o", tmp_path / "other") == 2
    assert "expected a folder of Lowestoft files" in capsys.readouterr().err
    assert not (tmp_path / "other").exists()


@pytest.mark.parametrize("exists", [False, True])
def test_a_failed_save_leaves_nothing(tmp_path, exists):
    target = tmp_path / "a" / "b"
    if exists:
        target.mkdir(parents=True)
    with pytest.raises(InputError, match="cannot be written"):
        convert.save({"first.csv": "1", "x" * 5000: "2"}, target)
    assert not os.listdir(target if exists else tmp_path)
    convert.save({"first.csv": "1"}, target)
    assert os.listdir(target) == ["first.csv"]


@pytest.mark.parametrize(("encoding", "newline"), [("utf-8-sig", "\r\n"), ("utf-16", "\r\n"), ("cp1252", "\r")])
def test_a_scenario_saved_again_on_windows(imported, encoding, newline):
    folder = imported(foreign_files.lowestoft())
    before, path = system_of(folder).observed.catch["fishery"], folder / "assessment.toml"
    (folder / "Données").mkdir()
    (folder / "catch.csv").rename(folder / "Données" / "Catch.csv")
    path.write_text(path.read_text().replace('"catch.csv"', "'données\\catch.csv'"), encoding, newline=newline)
    np.testing.assert_array_equal(system_of(folder).observed.catch["fishery"], before)
