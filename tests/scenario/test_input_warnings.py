"""Each usual slip is named, by a warning or by the reader, and sound input is left in peace."""

import numpy as np
import pytest

import mse
from mse.cli.main import main
from mse.scenario.input_warnings import slips
from mse.simulation.scenario_summary import summary
from tests.importers.foreign_files import STOCK, YEARS

LANDINGS = (STOCK.catch * STOCK.weight).sum(axis=1)
AGEING = [
    [0.9, 0.1, 0, 0, 0],
    [0.1, 0.8, 0.1, 0, 0],
    [0, 0.2, 0.6, 0.2, 0],
    [0, 0.1, 0.2, 0.5, 0.2],
    [0, 0, 0, 0.1, 0.9],
]
SCENARIO = """
format = 1
[population]
years = [2001, 2020]
ages = [1, 5]
natural_mortality = 0.3
weight = "weight.csv"
maturity = [0, 0.3, 0.8, 1, 1]
[recruitment]
r0 = 10000
steepness = 0.8
[fleets.trawl]
history_f = 0.3
weight = "catch_weight.csv"
catch.observed = "landings.csv"
ages = { observed = "ages.csv", sample_size = 100 }
[surveys.spring]
index = { observed = "index.csv", cv = 0.2 }
[procedures.none]
rule = "no_fishing"
"""


def changed(values, where, factor):
    values = np.array(values)
    values[where] *= factor
    return values


@pytest.fixture
def scenario(tmp_path):
    def path(**tables):
        sound = {"weight": STOCK.weight, "catch_weight": STOCK.weight, "landings": LANDINGS, "ages": STOCK.catch}
        for name, values in (sound | {"index": STOCK.index.sum(axis=1)} | tables).items():
            header = "year,1,2,3,4,5" if values.ndim == 2 else "year,value"
            np.savetxt(tmp_path / f"{name}.csv", np.c_[YEARS, values], "%.8g", ",", header=header, comments="")
        (tmp_path / "mse.toml").write_text(SCENARIO)
        return tmp_path / "mse.toml"

    return path


def warnings_of(path, **changes):
    return slips(mse.load(path, set=changes).om("base").system)


@pytest.mark.parametrize(
    "ages",
    [
        STOCK.catch,
        STOCK.catch / STOCK.catch.sum(axis=1, keepdims=True),
        np.round(STOCK.catch / STOCK.catch.sum(axis=1, keepdims=True) * np.arange(4000, 8000, 200)[::-1, None]),
    ],
    ids=["the whole catch", "proportions", "samples"],
)
def test_sound_input_has_no_warning(scenario, ages):
    assert warnings_of(scenario(ages=ages), **{"population.ageing_error": AGEING}) == []


@pytest.mark.parametrize(
    ("tables", "expected"),
    [
        ({"landings": 1000 * LANDINGS}, ["1/1,000 of the landings", "times the unfished biomass"]),
        ({"landings": changed(LANDINGS, np.s_[10:], 1000)}, ["catch.observed: the value of 2011 is"]),
        ({"catch_weight": 1000 * STOCK.weight}, ["trawl.weight is 1,000 times population.weight in 2001-2020"]),
        ({"weight": changed(STOCK.weight, 4, 1000)}, ["population.weight: the value of 2005"]),
        ({"weight": 5000 * STOCK.weight, "catch_weight": 5000 * STOCK.weight}, ["of the unfished biomass"]),
    ],
)
def test_kg_against_tonnes(scenario, tables, expected):
    found = warnings_of(scenario(**tables))
    for text in expected:
        assert any(text in warning and "kg and tonnes" in warning for warning in found), found


@pytest.mark.parametrize(
    ("tables", "expected"),
    [
        (
            {"ages": changed(STOCK.catch, 6, 0.7)},
            "does not sum to the landings (within 10%) in 2007; in 2007 it is 0.7",
        ),
        ({"ages": 1.5 * STOCK.catch}, "does not sum to the landings (within 10%) in 2001-2020"),
        ({"landings": changed(LANDINGS, 6, np.nan)}, "fleets.trawl.catch.observed: missing year 2007"),
        ({"index": changed(STOCK.index[:, 0], 6, np.nan)}, "surveys.spring.index.observed: missing year 2007"),
        ({"ages": STOCK.catch[[0, 1, 1, *range(3, 20)]]}, "2003 repeats the year before"),
        ({"catch_weight": changed(STOCK.weight, (6, 1), 0)}, "fleets.trawl.weight: zero weight at age 2 in 2007"),
    ],
)
def test_slips_in_data(scenario, tables, expected):
    assert any(expected in warning for warning in warnings_of(scenario(**tables)))


def test_zero_weight_at_an_age_that_is_not_fished_is_no_slip(scenario):
    tables = {"catch_weight": changed(STOCK.weight, np.s_[:, 0], 0), "ages": changed(STOCK.catch, np.s_[:, 0], 0)}
    path = scenario(**tables, landings=(tables["ages"] * STOCK.weight).sum(axis=1))
    assert warnings_of(path, **{"fleets.trawl.selected_ages": [2, 5]}) == []


def test_transposed_matrices(scenario):
    (warning,) = warnings_of(scenario(), **{"population.ageing_error": np.transpose(AGEING).tolist()})
    assert "transposed" in warning
    with pytest.raises(mse.InputError, match=r"movement\.rates.*transposed"):
        warnings_of(scenario(), areas={"a": {}, "b": {}}, movement={"rates": [[0.9, 0.3], [0.1, 0.7]]})


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [("\n2007,", "\n2006,", "year 2006 is duplicated, on lines 7 and 8"), ("\n2007,", "\n#2007,", "2007 is missing")],
)
def test_a_duplicated_or_missing_year_of_biology_is_refused(scenario, old, new, message):
    table = scenario().with_name("weight.csv")
    table.write_text(table.read_text().replace(old, new))
    with pytest.raises(mse.InputError, match=message):
        warnings_of(table.with_name("mse.toml"))


@pytest.mark.filterwarnings("default")
def test_check_prints_the_warnings_and_succeeds(scenario, capsys):
    with pytest.raises(SystemExit) as stop:
        main(["check", str(scenario(catch_weight=changed(STOCK.weight, (6, 1), 0)))])
    assert stop.value.code == 0
    assert "zero weight at age 2 in 2007" in capsys.readouterr().err


def test_a_cv_in_per_cent(scenario):
    (warning,) = warnings_of(scenario(), **{"surveys.spring.index.cv": 20})
    assert "surveys.spring.index.cv is about 20; expected a fraction" in warning
    assert warnings_of(scenario(), **{"surveys.spring.index.cv": 1.5}) == []


def test_check_says_each_slip_once(scenario):
    path = scenario(catch_weight=changed(STOCK.weight, (6, 1), 0))
    with pytest.warns(UserWarning) as said:
        list(summary(mse.load(path, set={"assessment.method": "production"})))
    assert sum("zero weight" in str(warning.message) for warning in said) == 1
