"""Real assessments' files, against the facts published with them and their own programs' results."""

import csv
import gzip
import tomllib

import numpy as np
import pytest

import mse
from mse.importers import convert

SOURCES = {
    "cod": ("formats", "lowestoft/nscod"),
    "herring": ("formats", "lowestoft/nsher"),
    "mackerel": ("mackerel", "lowestoft"),
    "haddock": ("formats", "asap3/gb_haddock/BASE_3.DAT"),
    "flounder": ("formats", "asap3/summer_flounder/ex5_summerflounder.dat"),
    "simple": ("formats", "ss3/simple_small/Report.sso"),
    "skate": ("formats", "ss3/big_skate_2019/Report.sso.gz"),
}
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")  # Slips in the sources.


@pytest.fixture(scope="module")
def imported(reference, tmp_path_factory):
    root = tmp_path_factory.mktemp("imports")

    def folder(name):
        if not (root / name).exists():
            convert.save(convert.convert(reference(SOURCES[name][0]) / SOURCES[name][1]).files(), root / name)
        return root / name

    return folder


def system_of(folder):
    return mse.load(folder / "assessment.toml").assessment().system


def ends(labels):
    return labels[0], labels[-1]


@pytest.mark.parametrize(
    ("name", "years", "ages", "catches", "surveys"),
    [
        ("cod", (1963, 2015), (1, 6), (128102.14, 45266.27), [(1983, 2015, 1, 5), (1992, 2014, 1, 4)]),
        (
            "herring",
            (1947, 2015),
            (0, 8),
            (849871.00, 518831.74),
            [(1989, 2014, 1, 7), (1984, 2015, 1, 1), (1992, 2015, 0, 0)],
        ),
    ],
)
def test_lowestoft_facts(imported, name, years, ages, catches, surveys):
    system = system_of(imported(name))
    axes, data = system.model.axes, system.observed
    assert (ends(axes.years), ends(axes.ages)) == (years, ages)
    np.testing.assert_allclose(data.catch["fishery"][0, [0, -2]], catches, atol=0.006)
    seen = [np.isfinite(index[0]) for index in data.index_at_age.values()]
    assert [(*ends(axes.years[x.any(axis=1)]), *ends(axes.ages[x.any(axis=0)])) for x in seen] == surveys


def test_herring_traps(imported):
    data = system_of(imported("herring")).observed
    assert data.years[np.isnan(data.catch["fishery"][0])].tolist() == [1978, 1979, 2015]
    assert (data.catch_at_age["fishery"] == 0).sum() == 10
    assert data.catch_at_age["fishery"][0, 1, 7] == 4e5
    assert np.isnan(data.index_at_age["HERAS"][0, 1989 - 1947, 1])


@pytest.mark.parametrize(("name", "folder"), [("cod", "nscod"), ("herring", "nsher")])
def test_imported_biology_gives_sams_ssb_from_sams_numbers(imported, reference, name, folder):
    model = system_of(imported(name)).model
    with (reference("formats") / "lowestoft" / folder / "sam_fit.csv").open() as stream:
        sam = list(csv.DictReader(stream))
    n, f = (np.array([[float(row[f"{x}_{age}"]) for age in model.axes.ages] for row in sam]) for x in "nf")
    keys = ("natural_mortality", "m_before_spawning", "f_before_spawning", "maturity", "weight")
    m, pm, pf, maturity, weight = (model.evaluate(getattr(model.biology, key))[0, :, 0, 0] for key in keys)
    ssb = (n * np.exp(-pf * f - pm * m) * maturity * weight).sum(axis=1)
    np.testing.assert_allclose(ssb, [float(row["ssb"]) for row in sam], rtol=1e-6)


def test_mackerel_bounds_and_egg_index(imported):
    system = system_of(imported("mackerel"))
    assert system.observed.catch_bounds["fishery"][0, 0].tolist() == [20838, 28348]
    assert (system.model.surveys[0].measures, system.model.surveys[0].time) == ("eggs", 0.47)
    assert system.observed.index["TEP"][0, 1979 - 1968] == 481


@pytest.mark.parametrize(
    ("name", "years", "ages", "blocks", "indices", "spawning", "first", "last"),
    [
        ("haddock", (1931, 2018), 9, 3, 4, 0.25, [59738.64], [16643.56624]),
        ("flounder", (1982, 2016), 8, 12, 5, 0.83, [10400, 0, 8163, 284], [3542, 738, 2804, 671]),
    ],
)
def test_asap_facts(imported, name, years, ages, blocks, indices, spawning, first, last):
    system = system_of(imported(name))
    model, data = system.model, system.observed
    assert (ends(model.axes.years), len(model.axes.ages), len(model.surveys)) == (years, ages, indices)
    assert sum(len(list(fleet.selectivity.leaves())) for fleet in model.fleets) == blocks
    assert model.evaluate(model.biology.f_before_spawning).item() == spawning
    np.testing.assert_allclose([catch[0, [0, -1]] for catch in data.catch.values()], np.c_[first, last])
    assert all(np.nanmin(index) > 0 for index in data.index.values())
    assert any(np.isnan(index).any() for index in data.index.values())


def time_series(path):
    """SpawnBio, and each fleet's landings, by a reading of the report that shares no code with the importer."""
    text = (gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()).decode()
    lines = [line.split() for line in text.split("\nTIME_SERIES report")[1].splitlines()[1:]]
    rows = [
        dict(zip(lines[0], words, strict=True))
        for words in lines[1:200]
        if words[2:3] == ["TIME"] and len(words) == len(lines[0])
    ]
    landings = [[float(value) for name, value in row.items() if name.startswith("retain(B)")] for row in rows]
    return np.array([float(row["SpawnBio"]) for row in rows]), np.array(landings)


@pytest.mark.parametrize(
    ("name", "years", "fleets", "ssb", "catch", "ssb0", "msy", "ssb_msy"),
    [
        ("simple", (2011, 2022), 1, (26071.4, 9552.99), 4024.62, 54773.8, 4962.01, 13787.7),
        ("skate", (1916, 2018), 4, (2524.55, 1987.88), 172.6, 2524.55, 649.588, 944.409),
    ],
)
def test_ss3_history_and_reference_points(imported, reference, name, years, fleets, ssb, catch, ssb0, msy, ssb_msy):
    scenario = mse.load(imported(name) / "mse.toml", set={"run.future_years": 2})
    model = scenario.om("base").system.model
    assert (model.axes.shape, len(model.fleets), len(model.surveys)) == ((1, 2, 21), fleets, 2)
    cube = mse.run(scenario, None, replicates=1, progress=False).isel(om=0, replicate=0)
    reported_ssb, reported_catch = time_series(reference("formats") / SOURCES[name][1])
    assert (ends(cube.history_year), ends(reported_ssb)) == (years, ssb)
    assert reported_catch[-1].sum() == pytest.approx(catch)
    np.testing.assert_allclose(cube.history_ssb[:, 0], reported_ssb, rtol=0.01)
    np.testing.assert_allclose(cube.history_catch, reported_catch, rtol=0.01)
    np.testing.assert_allclose([cube[x].item() for x in ("ssb0", "msy", "ssb_msy")], [ssb0, msy, ssb_msy], rtol=0.02)


@pytest.mark.parametrize(
    "name", ["cod", "haddock", *(pytest.param(name, marks=pytest.mark.validate) for name in ("herring", "flounder"))]
)
def test_imported_assessments_fit_without_an_edit(imported, name):
    fit = mse.fit(imported(name) / "assessment.toml")
    assert fit.attrs["status"] == "converged"
    assert fit.attrs["method"] == ("state_space" if name in ("cod", "herring") else "catch_at_age")
    assert not fit.unidentified.any() and (fit.ssb_se < 0.5 * fit.ssb).all()
    # The models differ, so the other program's last SSB need only lie within our 95% interval.
    stored = {"cod": 147242.9, "herring": 2075794, "haddock": 575637}.get(name)
    assert stored is None or abs(np.log(fit.ssb[-1] / stored)) < 1.96 * fit.ssb_se[-1] / fit.ssb[-1]


@pytest.mark.validate
@pytest.mark.parametrize("name", SOURCES)
def test_every_sample_runs_a_closed_loop_without_an_edit(imported, name):
    cube = mse.run(imported(name) / "mse.toml", None, replicates=4, progress=False)
    assert not cube.failed.any() and np.isfinite(cube.ssb).all() and np.isfinite(cube.catch).all()
    assert (cube.fit_status > 0).mean() < 0.01
    last_ssb = cube.ssb.isel(year=-1).mean(["om", "replicate", "area"])
    assert 0 < last_ssb.sel(procedure="ramp") < last_ssb.sel(procedure="no_fishing")


def test_imports_take_the_ages_of_mean_f_from_the_source_or_say_what_f_is(reference):
    def imported_from(*path):
        files = convert.convert(reference(path[0]).joinpath(*path[1:])).files()
        scenario = files.get("assessment.toml", files["mse.toml"])
        return tomllib.loads(scenario)["population"].get("f_ages"), " ".join(files["NOTES.md"].split())

    assert imported_from("sam", "nsher")[0] == [2, 6]
    assert imported_from("formats", "asap3", "gb_haddock", "BASE_3.DAT")[0] == [5, 7]
    ages, notes = imported_from("formats", "ss3", "big_skate_2019")
    assert ages is None and "times the report's" in notes
