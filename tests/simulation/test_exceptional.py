"""`mse exceptional`."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mse
from mse.cli.main import main
from mse.simulation.exceptional.intervals import place

SCENARIO = """
format = 1
run = { replicates = 100, future_years = 6 }
population = { years = [2001, 2005], ages = [1, 4], natural_mortality = 0.4, weight = 2.0, maturity = [0, 1, 1, 1] }
recruitment = { r0 = 1000, steepness = 0.7, sigma = 0.5 }
fleets.boats = { selectivity = [0.5, 1, 1, 1], history_f = 0.2, catch.cv = 0.1, ages.sample_size = 80 }
surveys.autumn = { time = 0.5, index.cv = 0.2 }
surveys.young = { index = { cv = 0.3, by_age = true, every = 2, first_year = 2002 } }
oms.usual.weight = 3
oms.poor.future.factors.recruitment = 0.5
procedures.f = { estimator = "perfect", rule = { type = "constant_f", f = 0.3 } }
"""
LATER = (
    SCENARIO.replace("2005]", "2006]")
    .replace("index.cv = 0.2", "index = { cv = 0.2, observed = [1, 1, 1, 1, 1, 2000.5] }")
    .replace("catch.cv = 0.1", "catch = { cv = 0.1, observed = [1, 1, 1, 1, 1, 900] }")
)
QUIET = {"jobs": 1, "progress": False}
DATA = {"run.keep": ["data"]}
YEARS = [2006, 2007, 2008]


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    path = tmp_path_factory.mktemp("exceptional") / "mse.toml"
    path.write_text(SCENARIO)
    return path


@pytest.fixture(scope="module")
def cube(file):
    return mse.run(file, set=DATA, **QUIET)


@pytest.fixture
def table(tmp_path):
    def written(text, name="since.csv"):
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return written


def test_intervals_are_the_quantiles_of_what_was_simulated(cube, table):
    found = mse.exceptional(cube, table("year,autumn,catch\n2006,10,1000\n2008,3000,\n"), oms=["usual"], level=0.8)
    simulated = cube["observed_index"].sel(om="usual", procedure="f", survey="autumn", year=[2006, 2008]).values
    index = found.table[found.table["series"] == "surveys.autumn.index"]
    expected = np.quantile(simulated, [0.1, 0.5, 0.9], axis=0, method="weibull").T
    np.testing.assert_allclose(index[["lower", "median", "upper"]], expected)
    np.testing.assert_allclose(index["quantile"], (simulated < [10, 3000]).mean(axis=0))
    assert index["outside"].tolist() == [True, False]
    assert found.series.values.tolist()[0] == ["surveys.autumn.index", 2, 1, pytest.approx(1 / 101), "exceptional"]
    assert found.series["verdict"][1] == "within"


def test_under_the_simulated_model_a_tenth_of_values_and_at_most_of_series_are_flagged(file):
    """Each run meets new worlds from another seed, whose operating models are drawn by their weights."""
    worlds = mse.run(file, set=DATA, seed=99, replicates=1200, **QUIET).isel(procedure=0)
    runs = mse.run(file, set=DATA, replicates=3000, **QUIET).isel(procedure=0)
    for variable in ("observed_index", "observed_catch"):
        new, old = (one[variable].values[..., 0] for one in (worlds, runs))
        placed = [place(new[int(i % 4 == 3), i], old[:, i % 30 :: 30], np.array([3.0, 1.0]), 0.9) for i in range(1200)]
        assert np.mean([one.is_outside for one in placed]) == pytest.approx(0.1, abs=0.015)
        assert np.mean([one.chance < 0.1 for one in placed]) == pytest.approx(0.1, abs=0.03)


def test_a_run_without_data_gives_the_same_answer(file, cube, table):
    data = table("year,autumn\n2006,2000\n2007,900\n")
    stored, again = (mse.exceptional(one, data, **QUIET) for one in (cube, mse.run(file, **QUIET)))
    pd.testing.assert_frame_equal(stored.table, again.table)
    assert stored.notes == again.notes


def test_results_that_this_release_does_not_repeat_are_told_of(file, table):
    other = mse.run(file, replicates=20, **QUIET)
    other["ssb"] *= 1.1
    assert "does not repeat" in str(mse.exceptional(other, table("year,autumn\n2006,2000\n"), **QUIET))


def test_a_cube_of_the_first_release_and_its_code(tmp_path, table):
    old = shutil.copy(Path(__file__).parents[1] / "formats" / "1" / "cube.nc", tmp_path)
    data = table("year,catch\n2021,100\n")
    found = mse.exceptional(old, data, procedure="ramp", **QUIET)
    assert len(found.table) == 1 and "too narrow" in str(found) and "does not repeat" not in str(found)
    with pytest.raises(mse.InputError, match=r"rule\.py:last_index.*--run-code"):
        mse.exceptional(old, data, procedure="own", **QUIET)
    found = mse.exceptional(old, data, procedure="own", run_code=True, replicates=20, **QUIET)
    assert "20 replicates" in str(found) and "too narrow" not in str(found)


@pytest.mark.parametrize("reported", [{}, {"fleets.boats.data.unit": "numbers"}])
def test_overfishing_explains_a_low_index(file, table, reported):
    """With recruitment fixed, the index under the real catch is that of the run that took it."""
    calm = {"recruitment.sigma": 0.0, "surveys.autumn.index.cv": 0.02, "fleets.boats.catch": {"cv": 0.001}} | reported
    calm |= DATA | {"oms.poor": False}
    real = mse.run(file, set=calm | {"procedures.f.rule.f": 0.6}, replicates=100, **QUIET).squeeze().sel(year=YEARS)
    real = real[["observed_index", "observed_catch"]].median("replicate")
    rows = zip(YEARS, real["observed_index"].values[:, 0], real["observed_catch"].values, strict=True)
    data = table("year,autumn,boats\n" + "".join(f"{year},{index},{catch}\n" for year, index, catch in rows))
    planned = mse.run(file, set=calm, **QUIET)
    as_run, given = (mse.exceptional(planned, data, real_catch=flag, **QUIET) for flag in (False, True))
    assert as_run.series["verdict"].tolist() == ["exceptional", "exceptional"] and "--real-catch" in str(as_run)
    assert given.series["verdict"].tolist() == ["within", "exceptional"]
    np.testing.assert_allclose(given.table["median"][:3], given.table["observed"][:3], rtol=0.002)


def test_a_year_without_real_catch_takes_the_median(cube, table):
    found = mse.exceptional(cube, table("year,autumn,boats\n2006,2000,900\n2007,2000,\n"), real_catch=True, **QUIET)
    assert "boats in 2007, so the run's median" in str(found)


def test_an_exact_catch_at_its_tac_is_within(file, table):
    exact = {
        "procedures.f": False,
        "procedures.c.rule": {"type": "constant_catch", "catch": 100},
        "fleets.boats.catch": False,
    }
    found = mse.exceptional(
        mse.run(file, set=exact, replicates=20, **QUIET), table("year,boats\n2006,100\n2007,101\n"), **QUIET
    )
    assert found.table["outside"].tolist() == [False, True]


def test_samples_by_their_mean_and_numbers_age_by_age(cube, table):
    ages = table("year,1,2,3+\n2006,10,20,10\n", "boats ages.csv")
    young = table("year,age,young\n2006,1,900\n2006,2,500\n2007,1,900\n")
    found = mse.exceptional(cube, [ages, young], oms=["poor"])
    rows, cell = found.table.set_index("series"), cube.sel(om="poor", procedure="f", year=2006)
    counts = cell["observed_ages"].sel(source="boats").values[:, 0]
    assert rows.loc["fleets.boats.ages, mean", "observed"] == 2
    assert rows.loc["fleets.boats.ages, mean", "median"] == pytest.approx(
        np.median(counts @ [1, 2, 3, 3] / counts.sum(1))
    )
    at_age = cell["observed_index_at_age"].sel(survey="young", age=2)
    assert rows.loc["surveys.young.index, age 2", "median"] == pytest.approx(float(at_age.median()))
    assert len(rows) == 3 and "age 1 in 2007, for which the run simulated none" in str(found)


@pytest.mark.parametrize(
    ("text", "name"),
    [
        ("Year;Autumn (kg/tow);Boats landings\n2006;2000,5;900\n", "a.csv"),
        ("year,surveys.autumn.index,catch_boats,notes\n2005,1,1,old\n2006,2000.5,900,\n", "a.csv"),
        ("series,year,value\nautumn,2006,2000.5\nboats,2006,900\n", "a.csv"),
        ("series,2005,2006\nautumn,1,2000.5\nboats,1,900\n", "a.csv"),
        (LATER, "later.toml"),
    ],
)
def test_however_the_data_are_written(cube, table, text, name):
    found = mse.exceptional(cube, table(text, name)).table
    assert dict(found[["series", "observed"]].values) == {"surveys.autumn.index": 2000.5, "fleets.boats.catch": 900}


def test_an_index_that_was_standardised_anew_returns_to_the_runs_scale(file, table):
    real = mse.run(file, set=DATA | {"surveys.autumn.index.observed": [5, 4, 6, 5, 4]}, replicates=20, **QUIET)
    found = mse.exceptional(real, table("year,autumn\n2004,50\n2005,40\n2006,45\n"))
    assert found.table["observed"][0] == pytest.approx(4.5) and found.series["verdict"][0] == "within"


def command(capsys, *arguments):
    with pytest.raises(SystemExit) as stop:
        main(["exceptional", *map(str, arguments), "--jobs", "1"])
    return stop.value.code, *capsys.readouterr()


@pytest.fixture(scope="module")
def stored(file):
    mse.run(file, file.with_name("out.nc"), set=DATA, replicates=20, **QUIET).close()
    return file.with_name("out.nc")


def test_the_command_prints_and_draws(stored, table, capsys, tmp_path):
    data = table("year,autumn,cv\n2006,1,0.2\n2030,1,0.2\n")
    status, out, _ = command(capsys, stored, data, "--plot", tmp_path / "data.png")
    assert status == 0 and "below" in out and "Left out: 'cv'" in out and "the run ends in 2011" in out
    assert (tmp_path / "data.png").stat().st_size > 10_000
    assert command(capsys, stored, data, "--format", "csv")[1].startswith("series,year,observed,lower,median,upper")


@pytest.mark.parametrize(
    ("text", "flags", "words"),
    [
        ("year,autum\n2006,1\n", [], "did you mean 'autumn'"),
        ("year,autumn\n2003,1\n", [], "expected some for the run's future, 2006-2011"),
        ("year,autumn\n2006,-1\n", [], "line 2, column autumn"),
        ("year,autumn\n2006,high\n2007,1\n", [], "expected a number"),
        ("year,autumn,autumn_index\n2006,1,1\n", [], "a second time"),
        ("autumn\n1\n", [], "no column `year`"),
        ("year,age,young\n2007,1,5\n", [], "no value that the run simulated"),
        ("year,autumn\n2006,1\n", ["--real-catch"], "found no catch"),
        ("year,autumn\n2006,1\n", ["--level", 90], "a fraction"),
        ("year,autumn\n2006,1\n", ["--procedure", "g"], "unknown procedure"),
    ],
)
def test_bad_input_exits_2(stored, table, capsys, text, flags, words):
    status, _, err = command(capsys, stored, table(text), *flags)
    assert status == 2 and words in err and len(err.splitlines()) == 1
