"""Input is read, or else named. None is passed over without a word."""

import json
import random
import tracemalloc
import warnings
import zipfile

import numpy as np
import openpyxl
import pytest
import tomli_w

import mse
from mse.cli.main import main
from mse.scenario.tables import body, xlsx
from mse.scenario.tables.cells import to_number
from mse.scenario.tables.contents import Table
from mse.scenario.tables.grid import grid
from mse.scenario.tables.reader import read_table
from mse.scenario.tables.text import read_text
from tests.support import SMALL, scenario

LENGTHS = {
    "population.length": [12, 20, 27, 33, 38, 42, 45, 47],
    "population.length_cv": 0.1,
    "population.length_bins": {"first": 10, "last": 50, "width": 5},
}


def by_year(first, last, columns=("value",)):
    rows = [",".join([str(year), *["0.5"] * len(columns)]) for year in range(first, last + 1)]
    return "\n".join([",".join(["year", *map(str, columns)]), *rows])


@pytest.fixture
def load(tmp_path):
    """Gives the small scenario with a table t.csv and some changes, and the warnings."""

    def call(table, changes):
        (tmp_path / "t.csv").write_text(table)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            loaded = scenario(changes, folder=tmp_path)
        return loaded, [str(warning.message) for warning in caught]

    return call


@pytest.fixture
def read(tmp_path):
    def call(text, dims=("year", "area", "age"), **options):
        (tmp_path / "t.csv").write_text(text, encoding="utf-8")
        table = read_table(tmp_path / "t.csv", name="t.csv")
        return grid(table, dims, labels={"area": ("north", "south")}, **options)

    return call


@pytest.mark.parametrize(
    ("key", "columns", "more"),
    [
        ("surveys.acoustic.index.observed", ["value"], {}),
        ("surveys.acoustic.index.observed", range(1, 9), {"surveys.acoustic.index.by_age": True}),
        ("fleets.trawl.catch.observed", ["value"], {}),
        ("fleets.trawl.catch.lower", ["value"], {"fleets.trawl.catch.upper": 1}),
        ("fleets.trawl.discards.observed", ["value"], {"fleets.trawl.discards.cv": 0.1}),
        ("fleets.trawl.history_catch", ["value"], {}),
        ("fleets.trawl.history_f", ["value"], {}),
        ("fleets.trawl.ages.observed", range(1, 9), {"fleets.trawl.ages.sample_size": 50}),
        ("surveys.acoustic.lengths.observed", [10, 15], LENGTHS | {"surveys.acoustic.lengths.sample_size": 50}),
    ],
)
def test_data_outside_the_years_of_history_are_named(load, key, columns, more):
    assert load(by_year(2001, 2020, columns), more | {key: "t.csv"})[1] == []
    assert load(by_year(1999, 2030, columns), more | {key: "t.csv"})[1] == [
        f"left out, since population.years starts in 2001: {key} for 1999-2000",
        f"left out, since population.years ends in 2020: {key} for 2021-2030",
    ]


def test_a_list_that_is_too_long_is_named_and_an_empty_cell_is_not(load):
    key = "surveys.acoustic.index.observed"
    assert load("", {key: [1.0] * 21})[1] == [f"left out, since population.years ends in 2020: {key} for 2021"]
    assert load(by_year(2001, 2020) + "\n2021,NA", {key: {"table": "t.csv", "fill": 0}})[1] == []


def test_biology_after_history_serves_the_future_and_not_an_assessment(load):
    weights = {"population.weight": "t.csv", "assessment.method": "catch_at_age"}
    said = load(by_year(2001, 2022, range(1, 9)), weights)[1]
    assert said == ["not used in the assessment, since population.years ends in 2020: population.weight for 2021-2022"]
    assert load(by_year(2001, 2022, range(1, 9)), weights | {"procedures.p.rule": "no_fishing"})[1] == []


def test_a_model_may_start_later_than_the_base_but_is_named_if_it_ends_sooner(load):
    changes = {"surveys.acoustic.index.observed": "t.csv", "assessment.method": "catch_at_age"}
    (said,) = load(by_year(2001, 2020), changes | {"variants.short.population.years": [2005, 2019]})[1]
    assert "ends in 2019 (in variant short): surveys.acoustic.index.observed for 2020" in said


def test_fish_beyond_the_models_bins_are_named_unless_an_end_group_is_given(load):
    table, ages = "year,0,1,2,3,4,5,6,7,8,9,10\n2010,10,10,10,10,10,10,10,5,5,15,5", {"observed": "t.csv"}
    ages["sample_size"] = 50
    assert load(table, {"fleets.trawl.ages": ages})[1] == [
        "counted in the model's first age, 1: fleets.trawl.ages.observed at age 0, 10% of its total",
        "counted in the model's last age, 8: fleets.trawl.ages.observed at age 9 to 10, 20% of its total",
    ]
    assert load(table, {"fleets.trawl.ages": ages | {"minus_group": 1, "plus_group": 8}})[1] == []


@pytest.mark.parametrize("command", ["check", "fit", "run"])
def test_each_command_names_a_survey_value_after_the_last_year(tmp_path, capsys, command):
    rows = [f"{year},{100 if year < 2021 else ''},{50 - (year - 2000) + year % 3}" for year in range(2001, 2022)]
    (tmp_path / "t.csv").write_text("\n".join(["year,catch,index", *rows]))
    changes = {
        "fleets.trawl.catch.observed": {"table": "t.csv", "column": "catch"},
        "surveys.acoustic.index.observed": {"table": "t.csv", "column": "index"},
        "assessment.method": "catch_at_age",
        "procedures.p.rule": "no_fishing",
    }
    with pytest.warns(UserWarning, match="2021"):
        (tmp_path / "mse.toml").write_text(tomli_w.dumps(scenario(changes, folder=tmp_path).document))
    with pytest.raises(SystemExit):
        main([command, str(tmp_path / "mse.toml"), *(["-o", str(tmp_path / "out.nc")] * (command != "check"))])
    assert capsys.readouterr().err.count("ends in 2020: surveys.acoustic.index.observed for 2021") == 1


def test_a_long_table_of_lengths_may_omit_empty_bins(load):
    def observed(table, **options):
        lengths = {"observed": {"table": "t.csv", **options}, "sample_size": 50}
        loaded, said = load("year,length,n\n" + table, LENGTHS | {"fleets.trawl.lengths": lengths})
        return loaded.om("base").system.observed.lengths["trawl"][0, :, 0], said

    table = "2001,10,3\n2001,15,4\n2003,30,5\n2003,50,6"
    values, said = observed(table, fill=0)
    assert values[[0, 2]].tolist() == [[3, 4, 0, 0, 0, 0, 0, 0, 0], [0, 0, 0, 0, 5, 0, 0, 0, 6]]
    assert np.isnan(values[1]).all()
    assert said == []
    with pytest.raises(mse.InputError, match="set fill = 0"):
        observed(table)
    (said,) = observed("2001,10,3\n2001,15,4\n2003,15,5")[1]
    assert "set fill = 0: fleets.trawl.lengths.observed in 2003" in said
    with pytest.raises(mse.InputError, match="unbroken run"):  # bins of 10 in a model with bins of 5
        observed("2001,10,3\n2001,20,4\n2001,30,5", fill=0)


@pytest.mark.parametrize("label", ["spring.", "spring*", "spr ing", "sprign", "sprng", "springs", ""])
def test_a_near_miss_of_where_is_named(load, label):
    table = f"year,survey,index\n2015,{label},1\n2016,spring,2\n2017,Spring,3\n2015,autumn,4"
    source = {"table": "t.csv", "where": {"survey": "spring"}}
    (said,) = load(table, {"surveys.acoustic.index.observed": source})[1]
    assert said.startswith(f"t.csv: line 2: left out by `where`, since survey is {repr(label) if label else 'blank'}")


def test_where_sees_no_difference_between_kinds_of_space_or_widths_of_letter(read):
    found = read(
        "year,survey,n\n2000,ibts q1,1\n2001,ibts\u00a0q1,2\n2002,\uff49bts  q1,3", where={"survey": "ibts q1"}
    )
    assert (found.values.tolist(), found.doubts) == ([1, 2, 3], ())


@pytest.mark.parametrize(("wanted", "other", "year"), [("ibts1", "ibts3", 2015), ("trawl_a", "trawl_b", 2016)])
def test_another_series_with_a_like_name_is_no_near_miss(read, wanted, other, year):
    assert read(f"year,survey,n\n2016,{wanted},1\n{year},{other},2", where={"survey": wanted}).doubts == ()


@pytest.mark.parametrize(("title", "encoding"), [("Треска", "cp1251"), ("Μπακαλιάρος", "cp1253"), ("Bałtyk", "cp1250")])
def test_a_garbled_title_brings_a_request_for_utf8(tmp_path, title, encoding):
    (tmp_path / "cod.toml").write_bytes(tomli_w.dumps(SMALL | {"title": f"#1 {title}"}).encode(encoding))
    with pytest.raises(mse.InputError, match=r"cod.toml: line 2: .*save the file as UTF-8"):
        mse.load(tmp_path / "cod.toml")


@pytest.mark.parametrize("title", ["Morue à Bécancour", "Þorskur við Ísland"])
def test_a_western_title_is_read_and_shown(tmp_path, title):
    (tmp_path / "cod.toml").write_bytes(tomli_w.dumps(SMALL | {"title": title}).encode("cp1252"))
    with pytest.warns(UserWarning, match=f"{title}.*UTF-8"):
        assert mse.load(tmp_path / "cod.toml").settings.title == title


@pytest.mark.filterwarnings("error")
def test_a_code_page_is_no_matter_in_a_comment_or_where_it_is_declared(tmp_path):
    (tmp_path / "cod.toml").write_bytes(("# Треска\n" + tomli_w.dumps(SMALL)).encode("cp1251"))
    mse.load(tmp_path / "cod.toml")
    (tmp_path / "rule.py").write_bytes("# -*- coding: cp1251 -*-\nNAME = 'Треска'".encode("cp1251"))
    assert "Треска" in read_text(tmp_path / "rule.py", refuse_garbled=True)


def test_a_garbled_name_in_a_table_points_to_the_setting(tmp_path):
    (tmp_path / "t.csv").write_bytes("\n".join(["year,survey,n", "2001," + "Треска" + ",1"]).encode("cp1251"))
    source = {"table": "t.csv", "where": {"survey": "Треска"}}
    with pytest.raises(mse.InputError, match="UTF-8, or set `encoding`"):
        scenario({"surveys.acoustic.index.observed": source}, folder=tmp_path)


@pytest.mark.parametrize(
    "text",
    [
        "year,1,2\n2000,1,2\n2001,3,4\nTotal,4,6",
        "year,1,2\nAll years,4,6\n2000,1,2\n2001,3,4",
        "year,1,2,Total (t)\n2000,1,2,3\n2001,3,4,7\nGrand Total,4,6,10\nMean 2000-2001,2,3,5\nSource: the survey",
        ",1,2,Totals\n2000,1,2,3\n2001,3,4,7\nTOTAL:,4,6,10",
        "age,2000,2001,Sum\n1,1,3,4\n2,2,4,6\nSum,3,7,10",
        "year,age,n\n2000,1,1\n2000,2,2\n2000,Total,3\n2001,1,3\n2001,2,4\n2001 Total,,7\nTotal,,10",
        "fleet,year,1,2\ntrawl,2000,1,2\ntrawl,2001,3,4\nTotal,,4,6",
        "fleet,year,1,2\nTotal,2000,1,2\nTotal,2001,3,4",
        "year,1,2\n,kg,kg\n2000,1,2\n2001,3,4",
        "year,1,2\nyear,'000,'000\n2000,1,2\n2001,3,4",
        "Catch at age\nyear,age1,age2\n(yr),(thousands),(thousands)\n2000,1,2\n2001,3,4\nTotal,4,6",
        "year,age,catch\nyear,years,kg/tow\n2000,1,1\n2000,2,2\n2001,1,3\n2001,2,4",
        "year;1;2\nUnits;1000;1000\n2000;1,0;2\n2001;3;4",
    ],
)
def test_totals_and_units_make_no_difference(read, text):
    found = read(text)
    assert found.labels == ((2000, 2001), (1, 2))
    assert found.values.tolist() == [[1, 2], [3, 4]]


def test_a_header_keeps_its_names_above_units_and_below_a_title(read):
    assert read("year,catch,index\nyr,t,kg/h\n2000,1,2\n2001,3,4", column="catch").values.tolist() == [1, 3]
    assert read("area,r0\n,millions\nnorth,1\nsouth,2\nTotal,3").values.tolist() == [1, 2]
    assert read("Source,posterior\nM,h\n0.2,0.7", column="M").values == 0.2
    assert read("M,h\nper year,-\n0.2,0.7", column="M").values == 0.2


@pytest.mark.parametrize(
    "text",
    [
        "year,age,n\n2000,1,1\n2000,2,2\n2001,Total,7",
        "year,n\nTotal,7",
        "year,n\n2OOO,n.d.\n2001,3",
        "year,n\n,5\n2001,3",
        "area,n\nnorth,t\nsouth,3",
    ],
)
def test_a_row_that_may_be_data_is_not_dropped(read, text):
    with pytest.raises(mse.InputError, match="line"):
        read(text)


@pytest.mark.parametrize(
    ("title", "notes"), [("Sheet", [["From the survey"], ["Revised", 2021]]), ("Read me", [[1, 2]])]
)
def test_a_workbook_may_have_a_sheet_of_notes_and_formulas_for_totals(tmp_path, title, notes):
    book = openpyxl.Workbook()
    book.active.title = title
    for row in notes:
        book.active.append(row)
    sheet = book.create_sheet("Catch")
    for row in (["year", 1, 2, "Total"], [None, "t", "t"], [2000, 1, 2, "=B3+C3"], ["Total", "=B3", "=C3"]):
        sheet.append(row)
    book.save(tmp_path / "t.xlsx")
    table = read_table(tmp_path / "t.xlsx", name="t.xlsx")
    assert grid(table, ("year", "age")).values.tolist() == [[1, 2]]
    with pytest.raises(mse.InputError, match="line 3, column Total: found a formula"):
        grid(table, ("year",), column="Total")


def test_too_large_a_worksheet_is_refused_before_it_is_parsed(tmp_path, monkeypatch):
    book = openpyxl.Workbook()
    book.active.append(["marker"])
    small = book.create_sheet("small")
    small.append(["year", "n"])
    small.append([2000, 5])
    book.save(tmp_path / "small.xlsx")
    rows = (b"<row>" + b"<c><v>1</v></c>" * 1000 + b"</row>") * 6000
    with (
        zipfile.ZipFile(tmp_path / "small.xlsx") as source,
        zipfile.ZipFile(tmp_path / "t.xlsx", "w", 8, True, 1) as copy,
    ):
        for name in source.namelist():
            content = source.read(name)
            copy.writestr(
                name, content.replace(b"</sheetData>", rows + b"</sheetData>") if "sheet1" in name else content
            )
    assert read_table(tmp_path / "t.xlsx", name="t.xlsx", sheet="small").cells == ((2000, 5),)
    monkeypatch.setattr(xlsx, "_open", None)
    with pytest.raises(mse.InputError, match="more than 5,000,000 cells"):
        read_table(tmp_path / "t.xlsx", name="t.xlsx")


def test_a_large_table_takes_a_small_multiple_of_its_file_and_is_stored_whole(tmp_path):
    draws = np.random.default_rng(1).integers(100_000, 400_000, 120_000) / 1e6
    (tmp_path / "t.csv").write_text("M\n" + "\n".join(f"{draw:.6f}" for draw in draws))
    tracemalloc.start()
    try:
        table = read_table(tmp_path / "t.csv", name="t.csv")
        values = grid(table.numbered("replicate"), ["replicate"]).values
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 10 * (tmp_path / "t.csv").stat().st_size
    np.testing.assert_array_equal(values, draws)
    copy = Table.from_json(json.loads(json.dumps(table.to_json())))
    assert (copy.digest, copy.lines[-1]) == (table.digest, 120_001)


def test_the_quick_ways_read_each_cell_as_the_plain_way_does():
    rng = random.Random(3)
    for _ in range(3000):
        cell = "".join(rng.choices("0001259.,-+e ", k=rng.randint(1, 7))).strip()
        rows = body.Body(iter([(1, [cell])]), 1)
        (shape,) = body._shapes(cell)
        for mark in ".,":
            expected = to_number(cell, mark)
            np.testing.assert_equal(rows.parsed(0, mark).numbers[0], np.nan if expected is None else expected)
            assert "e" in cell or (to_number(shape, mark) is None) == (expected is None)
