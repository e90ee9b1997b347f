"""Stock Synthesis reports as operating models: invented ones for each feature, and the real ones at hand."""

import gzip
import random
import re
import tomllib
import tracemalloc
from functools import cache

import numpy as np
import pytest

import mse
from mse.base.errors import InputError
from mse.cli.main import main
from mse.importers import convert
from mse.importers.ss3 import ss3_report
from mse.scenario.input_warnings import slips
from mse.simulation.import_check import check_import
from tests.importers import foreign_files, ss3_files
from tests.importers.test_import_damage import column, damaged

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
UNEVEN = {"months": (2, 4, 1, 5), "spawning_month": 4.5}
MODELS = {
    "plain": {},
    "version 12": {"version": 12},
    "version 16": {"version": 16},
    "Pope": {"pope": True},
    "bycatch": {"bycatch": True},
    "catch in numbers": {"in_numbers": True},
    "eggs": {"eggs": 5e4},
    "normal errors": {"index_error": -1},
    "Ricker": {"curve": (2, 1.5)},
    "no curve": {"curve": (4, 1), "spr_as_msy": 0.4},
    "hockey stick": {"curve": (5, 0.3, 0)},
    "steep hockey stick": {"curve": (5, 0.15, 0)},
    "survivorship": {"curve": (7, 0.4, 1.5), "eggs": 20},
    "Shepherd": {"curve": (8, 0.6, 1.4)},
    "Ricker-power": {"curve": (9, 0.7, 0.8)},
    "alpha and beta": {"curve": (10, 1.5, 0)},
    "steepness 1": {"curve": (3, 1.0)},
    "proxy": {"spr_as_msy": 0.35},
    "own pattern": {"pattern": (0.05, 0.3)},
    "block of M": {"high_m": range(2008, 2013)},
    "block of M, not printed": {"high_m": range(2004, 2008), "version": 16},
    "block of M to the end, not printed": {"high_m": range(2008, 2013), "version": 16},
    "forecast of high M": {"forecast_m": 1.5},
    "platoons": {"platoons": (0.7, 1.0, 1.3)},
    "settlement at age 1": {"spawning_month": 7, "settlements": ((0, 1, 1.0),)},
    "areas": {"areas": 2},
    "changing movement": {"areas": 2, "movement_changes": True},
    "seasons": {**UNEVEN, "settlements": ((2, 0, 0.4), (3, 0, 0.6))},
    "seasons and Pope": {"months": (6, 6), "pope": True, "pattern": (0.2, 0.2)},
    "settlement at two ages": {**UNEVEN, "settlements": ((3, 0, 0.5), (1, 1, 0.5))},
    "age 0 in the next year": {**UNEVEN, "spawning_month": 9, "settlements": ((1, 0, 1.0),)},
    "all together": {**UNEVEN, "settlements": ((1, 1, 1.0),), "areas": 2, "platoons": (0.8, 1.2), "bycatch": True},
}


@cache
def invented(name):
    return ss3_files.report(**MODELS[name])


def imported(source, folder):
    draft = convert.convert(source, report_only=True)
    convert.save(draft.files(), folder / "new")
    return draft, folder / "new" / "mse.toml"


@pytest.fixture
def scenario_of(tmp_path):
    def scenario(name):
        (tmp_path / "Report.sso").write_text(invented(name).text)
        return imported(tmp_path / "Report.sso", tmp_path)

    return scenario


def run(file, years=3, **changes):
    scenario = mse.load(file, set={"run.future_years": years, **changes})
    return mse.run(scenario, None, replicates=2, progress=False).isel(om=0)


USUAL = ("version 12", "Pope", "survivorship", "Shepherd", "Ricker-power", "steep hockey stick", "proxy")
USUAL += ("own pattern", "changing movement", "seasons", "settlement at two ages", "all together")


@pytest.mark.parametrize("name", [x if x in USUAL else pytest.param(x, marks=pytest.mark.validate) for x in MODELS])
def test_an_import_is_the_same_stock(scenario_of, name):
    (draft, file), truth = scenario_of(name), invented(name)
    cube = run(file)
    np.testing.assert_allclose(cube.history_ssb.sum("area"), [truth.ssb] * 2, rtol=2e-4)
    np.testing.assert_allclose(cube.history_catch[0], truth.landings, rtol=2e-4)
    for point, value in truth.points.items():
        assert cube[point][0].item() == pytest.approx(value, rel=0.01), point
    assert not cube.failed.any() and (cube.catch.sel(procedure="ramp").sum(["year", "fleet"]) > 0).all()
    assert mse.load(file).om("base").system.model.surveys[0].catchability.value == pytest.approx(0.5, rel=2e-3)
    (check,) = check_import(file, draft.results)
    assert not check.failure and check.unfished.is_sane
    assert [x.label for x in check.comparisons.values() if not x.agrees] == []


def m_at_age_4(file, year):
    model = mse.load(file).om("base").system.model
    return model.evaluate(model.biology.natural_mortality)[0, year - 2001, 0, 0, 4]


@pytest.mark.parametrize("name", ["block of M", "block of M to the end, not printed"])
def test_a_block_of_m_ends_with_history(scenario_of, name):
    _, file = scenario_of(name)
    usual = 0.25 + 0.2 / 5.5
    assert [m_at_age_4(file, year) for year in (2007, 2012, 2013, 2030)] == pytest.approx(
        [usual, 1.5 * usual, usual, usual], rel=3e-4
    )


def test_a_forecast_far_from_the_benchmarks_holds_for_its_own_years(scenario_of):
    draft, file = scenario_of("forecast of high M")
    assert m_at_age_4(file, 2013) == pytest.approx(1.5 * m_at_age_4(file, 2014), rel=1e-5)
    assert any("It holds in 2013" in note for note in draft.notes)


def test_a_bycatch_fleet_goes_on_fishing(scenario_of):
    cube = run(scenario_of("bycatch")[1]).sel(procedure="recent_catch")
    # It had an F of 0.1 beside the trawlers' 0.36.
    np.testing.assert_allclose(cube.f.sel(fleet="Shrimp") / cube.f.sel(fleet="Trawl"), 0.1 / 0.36, rtol=1e-4)


def test_catch_in_numbers_stays_so(scenario_of):
    draft, file = scenario_of("catch in numbers")
    assert mse.load(file).om("base").system.model.fleets[0].data.unit == "numbers"
    expected = invented("catch in numbers").landed_numbers[:, 0]
    np.testing.assert_allclose(column(draft.files(), "fleet_Trawl.csv", "catch"), expected, rtol=1e-5)


def test_normal_errors_keep_their_cv(scenario_of):
    sd = column(scenario_of("normal errors")[0].files(), "survey_Survey.csv", "sd")
    np.testing.assert_allclose(sd, np.sqrt(np.log(1 + 0.3**2)), rtol=1e-4)


@pytest.mark.parametrize(("name", "unit"), [("eggs", "spawning output"), ("settlement at age 1", "t")])
def test_ssb_keeps_its_unit(scenario_of, name, unit):
    cube = run(scenario_of(name)[1])
    assert (cube.ssb.attrs["units"], cube.ssb0.attrs["units"], cube.biomass.attrs["units"]) == (unit, unit, "t")


@pytest.mark.parametrize(("name", "f"), [("steepness 1", "f_spr"), ("plain", "f_msy")])
def test_examples_take_a_proxy_where_recruitment_is_flat(scenario_of, name, f):
    settings = tomllib.loads(scenario_of(name)[1].read_text())
    assert settings["procedures"]["ramp"]["rule"]["f"] == f
    assert ("ssb_spr" in settings["reference_points"].get("limit", "")) == (f == "f_spr")


def test_one_sex_of_which_half_spawn(tmp_path):
    truth = foreign_files.ss3(sexes=1)

    def doubled(row):
        return row[1] + " ".join(str(2 * float(word)) for word in row[2].split())

    (tmp_path / "Report.sso").write_text(re.sub(r"(Fecund NA \d+ 1 )(.*)", doubled, truth.text))
    _, file = imported(tmp_path / "Report.sso", tmp_path)
    assert tomllib.loads(file.read_text())["population"]["proportion_female"] == 0.5
    np.testing.assert_allclose(run(file).history_ssb[0, :, 0], truth.ssb, rtol=1e-4)


def test_a_predator_is_no_fleet(tmp_path):
    (tmp_path / "Report.sso").write_text(invented("plain").text.replace("Survey\n", "Survey\n4 4 1 1 1 0 2 0 Seals\n"))
    draft, file = imported(tmp_path / "Report.sso", tmp_path)
    assert list(tomllib.loads(file.read_text())["fleets"]) == ["Trawl", "Shrimp"]
    assert "Deaths by predators (Seals) are part of M." in draft.notes


def test_a_proxy_is_named(scenario_of):
    assert "those of F35%, and no maximum" in scenario_of("proxy")[0].results.basis


def refusal(tmp_path, content, capsys, name="Report.sso"):
    """The message of an import that exits 2 and leaves nothing behind."""
    (tmp_path / name).write_bytes(content)
    with pytest.raises(SystemExit) as stop:
        main(["import", str(tmp_path / name), "-o", str(tmp_path / "out" / "new")])
    message = capsys.readouterr().err
    assert stop.value.code == 2 and name in message and [file.name for file in tmp_path.iterdir()] == [name]
    return message


def test_a_refusal_names_every_obstacle(tmp_path, capsys):
    text = ss3_files.report(extra_parameters=["Herm_Infl_age 3"]).text
    for old, new in [("Durations: 1", "Durations: 0.25"), ("Function: 3", "Function: 11"), ("\nAGE_SELEX", "\nOTHER")]:
        text = text.replace(old, new)
    message = refusal(tmp_path, text.encode(), capsys)
    for obstacle in ("seasons as years", "hermaphroditism", "function 11", "AGE_SELEX"):
        assert re.search(rf"line \d+: .*{obstacle}", message)


@pytest.mark.parametrize("share", [0.001, 0.02, 0.3, 0.6, 0.9, 0.999])
def test_a_truncated_report_is_refused(tmp_path, capsys, share):
    text = invented("seasons").text
    assert re.search(r"line \d+", refusal(tmp_path, text[: int(share * len(text))].encode(), capsys))


@pytest.mark.parametrize(
    ("filler", "message"),
    [(b"\n", "over 600,000 lines"), (b"1 ", "over 100,000 characters"), (b"1 2\n" * 5, "more than 3 MB")],
)
def test_an_over_large_report_is_refused_in_little_memory(tmp_path, capsys, monkeypatch, filler, message):
    monkeypatch.setattr(ss3_report, "MAX_BYTES", 3 * 2**20)
    content = gzip.compress(invented("plain").text.encode().replace(b"N_areas", filler * 10**6 + b"\nN_areas"), 1)
    tracemalloc.start()
    said = refusal(tmp_path, content, capsys, "Report.sso.gz")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert message in said and peak < 20 * 2**20


def test_huge_dimensions_allocate_nothing(tmp_path, capsys):
    text = invented("plain").text.replace("N_areas: 1", "N_areas: 100").replace("End_year: 2012", "End_year: 3001")
    assert "found no row of numbers" in refusal(tmp_path, text.encode(), capsys)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("name", "count"),
    [("all together", 20), ("Pope", 60), *(pytest.param(name, 300, marks=pytest.mark.validate) for name in MODELS)],
)
def test_damage_is_refused_or_leaves_the_true_history(tmp_path, name, count):
    rng, truth, path, read = random.Random(count), invented(name), tmp_path / "Report.sso", 0
    for _ in range(count):
        path.write_text(damaged(truth.text, rng), encoding="utf-8")
        try:
            files = convert.convert(path).files()
        except InputError as error:
            assert error.file == str(path) and re.fullmatch(r"line \d+", error.place), error
            continue
        read += 1
        tomllib.loads(files["mse.toml"])
        assert not any(re.search(r"\b(inf|nan)\b", text) for text in files.values())
        ssb = column(files, "history.csv", "ss3_ssb")
        np.testing.assert_allclose(ssb, truth.ssb[: len(ssb)], rtol=0.011)
    assert 0.1 * count < read < 0.9 * count


# Unfished SSB, last SSB, landings at MSY and SSB at MSY, as the reports print them.
REAL = {
    "ss3/albacore_indian": (118578, 30670.4, 37976.8, 24380.1),
    "ss3/hake_southern": (244302, 63242.4, 14913.4, 43475.8),
    "ss3/swordfish_indian": (266118, 83257.3, 25458.6, 67267.4),
    "ss3/cod_western_baltic": (435221, 41254.5, 31442.1, 97621.9),
    "ss3/simple_small": (54773.8, 9552.99, 4962.01, 13787.7),
    "ss3/cod_ssmse": (3.8785e9, 1.89758e9, 1.58186e8, 1.4135e9),
    "ss3/petrale_wtatage": (71776.9, 21928.2, 2109.58, 18985.8),
    "ss3/flathead_sole": (231191, 148077, 55087.9, 41301.3),
    "ss3/big_skate": (2524.55, 1987.88, 649.588, 944.409),
    "ss3/petrale_2023": (22.9065, 8.41671, 2470.96, 5.51571),
    "imports/ss3_aleutian_cod": (199071, 49925.4, 30849.7, 79628.3),
    "imports/ss3_pope": (655323, None, 11909.9, 258570),
    "imports/ss3_version_12": (49909.7, 5613.51, 3256.99, 15580),
}
QUICK = ("ss3/flathead_sole", *(name for name in REAL if name.startswith("imports")))


@pytest.mark.parametrize("name", [x if x in QUICK else pytest.param(x, marks=pytest.mark.validate) for x in REAL])
def test_a_real_report(tmp_path, reference, name):
    collection, folder = name.split("/")
    draft, file = imported(reference(collection) / folder / "Report.sso.gz", tmp_path)
    cube, (ssb0, last_ssb, msy, ssb_msy) = run(file), REAL[name]
    assert not cube.failed.any() and not (cube.reference_flag & 2).any()
    assert last_ssb is None or cube.history_ssb[0, -1].sum() == pytest.approx(last_ssb, rel=1e-3)
    np.testing.assert_allclose([cube[x][0].item() for x in ("ssb0", "msy", "ssb_msy")], [ssb0, msy, ssb_msy], rtol=0.02)
    (check,) = check_import(file, draft.results)
    assert not check.failure and check.unfished.is_sane
    assert [x.label for x in check.comparisons.values() if not x.agrees] == []
    assert not [slip for slip in slips(mse.load(file).om("base").system) if "check the units" in slip]
    assert not [note for note in draft.notes if "departs" in note or "scaled" in note]
