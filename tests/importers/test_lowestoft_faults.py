"""Catch by fleet, SAM's results, and faults that real folders once showed."""

import re
import tomllib
import warnings

import numpy as np
import pytest

import mse
from mse.base.errors import InputError
from mse.importers import convert
from mse.scenario.input_warnings import _end_of_small_beginnings, slips
from mse.simulation.import_report import warnings_of
from scripts.validation.imports import checked
from tests.importers import foreign_files
from tests.importers.foreign_files import STOCK, lowestoft_file
from tests.importers.test_import import command

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")  # Gaps in the sources.


def by_fleet(*labels):
    files = foreign_files.lowestoft() | {"cn.dat": None}
    share = 0.3 * np.random.default_rng(1).lognormal(0, 0.1, STOCK.catch.shape)
    parts = zip(labels, (share, 1 - share), strict=True)
    return files | {f"cn_{label}.dat": lowestoft_file(2, 1, part * STOCK.catch) for label, part in parts}


def assessment(source):
    return tomllib.loads(convert.convert(source).files()["assessment.toml"])


@pytest.mark.parametrize("labels", [("00001", "00002"), ("A", "B"), ("fleet1", "fleet2")])
def test_fleets_may_share_the_stocks_weights(write, labels):
    assert list(assessment(write(by_fleet(*labels)))["fleets"]) == list(labels)


def test_versions_of_the_catch_are_not_taken_for_fleets(write):
    with pytest.raises(InputError, match="no file of catch numbers"):
        convert.convert(write(by_fleet("2019", "revised")))


def test_each_fleet_has_its_own_discards(imported):
    kept = np.array([0.2, 0.6, 1, 1, 1])
    files = by_fleet("A", "B") | {"lf_B.dat": lowestoft_file(9, 2, [kept])}
    files |= {"pf.dat": None, "pf_A.dat": files["pf.dat"], "pf_B.dat": files["pf.dat"]}
    folder = imported(files)
    model = mse.load(folder / "assessment.toml").assessment().system.model
    assert model.evaluate(model.fleets[0].retention).item() == 1
    np.testing.assert_allclose(model.evaluate(model.fleets[1].retention)[0, -1, 0, 0], kept)
    assert model.evaluate(model.biology.f_before_spawning).item() == 0.25
    changes = {"run.future_years": 2}
    cube = mse.run(folder / "mse.toml", None, set=changes, replicates=1, procedures=["ramp"], progress=False).squeeze()
    assert (cube.discards.sel(fleet="A") == 0).all() and (cube.discards.sel(fleet="B") > 0).all()
    np.testing.assert_allclose((cube.landings + cube.discards).sum("fleet"), cube.tac)


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("summary.csv", lambda text: text),
        ("SAM_tab1.csv", lambda text: text.replace('"",', "Year,").replace('"', "").replace(",", ",\t")),
        ("summary.csv", lambda text: text.replace(",", ";").replace(".", ",")),
        ("sam_fit.csv", lambda text: "Year,Rec,Rec_lo,Rec_hi,SSB,SSB_lo,SSB_hi,Fbar,a,b\n" + text.partition("\n")[2]),
    ],
)
def test_sams_summary_is_read(write, name, change):
    files = foreign_files.lowestoft()
    first, last = assessment(write(files))["population"]["f_ages"]
    text = foreign_files.sam_summary().replace("3-4", f"{first}-{last}")
    results = convert.convert(write(files | {name: change(text)})).results
    assert list(results.years) == list(foreign_files.YEARS)
    np.testing.assert_array_equal(
        [results.ssb, results.recruits, results.f], [STOCK.ssb.round(), [9000] * 20, [0.412] * 20]
    )


def test_an_f_of_other_ages_or_of_too_few_digits_is_not_compared(write):
    def f_of(ages, value):
        text = foreign_files.sam_summary().replace("(3-4)", ages).replace("0.412", value)
        return convert.convert(write(foreign_files.lowestoft() | {"summary.csv": text})).results.f

    assert f_of("(1-5)", "0.412") is None and np.isnan(f_of("", "0.012")).all()


def test_the_command_prints_and_keeps_its_check_and_warns_of_a_gap(write, tmp_path, capsys):
    source = write(foreign_files.lowestoft() | {"summary.csv": foreign_files.sam_summary()})
    warnings.simplefilter("default", UserWarning)
    assert command(source, "-o", tmp_path / "checked") == 0
    printed, notes = capsys.readouterr(), (tmp_path / "checked" / "NOTES.md").read_text()
    assert re.search(rf"SSB +2020 +[\d,]+ +{STOCK.ssb[-1]:,.0f} ", notes) and notes in printed.out
    assert "warning: the import differs from SAM's results" in printed.err
    assert command(source, "-o", tmp_path / "plain", "--no-check") == 0
    assert "Checked" not in (tmp_path / "plain" / "NOTES.md").read_text()


def test_a_refusal_names_every_file_at_fault(write):
    files = foreign_files.lowestoft() | {"model.cfg": "$fracMixF\n0.5\n", "mo.dat": None}
    files |= {name: files[name][:-30] for name in ("cn.dat", "survey.dat")}
    with pytest.raises(InputError) as refusal:
        convert.convert(write(files))
    assert re.search(r"(?s)heavy tails.*cn\.dat: line.*survey\.dat: line.*no file of maturity", str(refusal.value))
    short = {name: lowestoft_file(4, 1, STOCK.weight[:15] / 5, (2001, 2015)) for name in ("nm.dat", "sw.dat")}
    with pytest.raises(InputError, match=r"(?s)nm\.dat.*lacks 2016-2020.*sw\.dat.*lacks 2016-2020"):
        convert.convert(write(foreign_files.lowestoft() | short))


@pytest.mark.parametrize(
    "files",
    [foreign_files.lowestoft() | {"lf.dat": lowestoft_file(9, 3, [[0.9]])}, {"stock.dat": foreign_files.asap()}],
)
def test_the_fit_and_the_loop_have_the_same_limits(imported, files):
    folder = imported(files)
    fit = mse.fit(folder / "assessment.toml", folder / "fit.nc")
    changes = {"conditioned_on": {"file": "fit.nc", "uncertainty": False}, "run.future_years": 1}
    cube = mse.run(folder / "mse.toml", None, set=changes, replicates=1, procedures=["no_fishing"], progress=False)
    assert fit.ssb_limit.item() == pytest.approx(0.5 * fit.ssb_spr.item())
    assert cube.ssb_limit.item() == pytest.approx(fit.ssb_limit.item(), rel=0.02)  # The loop averages a walking F.


@pytest.mark.parametrize(
    ("catch", "passed_over"),
    [
        ([0.1, 0.1, 0.1, 900, 1000], 3),
        ([1, 600, 900], 1),
        ([0.02, 0.3, 0.05, 2, 800, 900], 4),
        ([1.1, 0.9, 1.0, 1000, 950], 0),
        ([900, 1000, 0.95, 1100], 0),
    ],
)
def test_token_catches_at_the_start_are_no_change_of_unit(catch, passed_over):
    assert _end_of_small_beginnings(np.array(catch, float)) == passed_over


@pytest.mark.parametrize("name", ["asap_pollock", "asap_redfish"])
def test_small_early_catches_raise_no_doubt_of_units(reference, tmp_path, name):
    convert.save(convert.convert(reference("imports") / name).files(), tmp_path)
    assert not [slip for slip in slips(mse.load(tmp_path / "assessment.toml").assessment().system) if "units" in slip]


def test_a_short_file_that_no_model_reads_is_left_out_with_a_note(reference):
    notes = convert.convert(reference("imports") / "lowestoft_cod").notes
    assert any(note.startswith("ct.dat is left out") for note in notes)


def test_ages_that_are_never_caught_have_no_f(reference, tmp_path):
    source = reference("sam") / "greenland_cod"
    convert.save(convert.convert(source).files(), tmp_path)
    model = mse.load(tmp_path / "mse.toml").om("base").system.model
    first_age = int((source / "cn.dat").read_text().splitlines()[3].split()[0])
    caught = (np.loadtxt(source / "cn.dat", skiprows=5) > 0).any(axis=0)
    assert model.axes.ages[model.fleets[0].selected_ages][0] == first_age + caught.argmax() > model.axes.ages[0]


def test_an_index_of_ssb_is_at_spawning(reference):
    surveys = assessment(reference("sam") / "mackerel_ssb_index")["surveys"].values()
    assert [survey["at_spawning"] for survey in surveys if survey["measures"] == "ssb"] == [True]


def test_yellowtail_is_sams_and_its_future_is_sane(reference):
    check = checked(reference("imports") / "lowestoft_yellowtail")
    assert check.comparisons.keys() == {"ssb", "recruits", "f"} and not warnings_of([check])
