"""One table, saved in every way that people save tables, gives one result."""

import gzip
import json
import random
import re

import numpy as np
import openpyxl
import pytest

from mse.base.errors import InputError
from mse.scenario.files import Files
from mse.scenario.tables.contents import Table
from mse.scenario.tables.grid import grid
from mse.scenario.tables.reader import read_table
from mse.scenario.tables.text import read_text, resolve

NAN = np.nan
VALUES = [[1234.5, 0.25, 7], [43062, NAN, 0], [12, 1500000, 0.001]]
PLAIN = "year,1,2,3\n2018,1234.5,0.25,7\n2019,43062,,0\n2020,12,1500000,0.001\n"
SEMICOLONS = PLAIN.replace(",", ";").replace(".", ",")
BODY = PLAIN.splitlines()[1:]
LONG = [f"{2018 + y},{a + 1},{'NA' if v != v else v}" for y, row in enumerate(VALUES) for a, v in enumerate(row)]
AREAS = dict.fromkeys(("area", "from", "to"), ("north", "south"))

SPELLINGS = {
    "plain": PLAIN,
    "no last line end": PLAIN.rstrip(),
    "windows": PLAIN.replace("\n", "\r\n"),
    "old mac": PLAIN.replace("\n", "\r"),
    "tabs": PLAIN.replace(",", "\t"),
    "spaces": PLAIN.replace(",,", ",NA,").replace(",", "  "),
    "padded": PLAIN.replace(",", " , "),
    "quoted": re.sub(r"[^,\n]+", r'"\g<0>"', PLAIN),
    "semicolons": SEMICOLONS,
    "semicolons with points": PLAIN.replace(",", ";"),
    "sep line": "sep=;\n" + SEMICOLONS,
    "thousands": 'year,1,2,3\n2018,"1,234.5",0.25,7\n2019,"43,062",,0\n2020,12,"1,500,000",0.001\n',
    "german thousands": "year;1;2;3\n2018;1.234,5;0,25;7\n2019;43.062;;0\n2020;12;1.500.000;0,001\n",
    "french thousands": "year;1;2;3\n2018;1 234,5;0,25;7\n2019;43\u00a0062;;0\n2020;12;1\u202f500\u202f000;1e-3\n",
    "title": "Table 3: catch at age, 2018 to 2020, thousands\n\n" + PLAIN,
    "padded title": "Catch at age,,,\nRevised,2021,,\n,,,\n,Age,,\n" + PLAIN,
    "empty rows": PLAIN.replace("\n", "\n,,,\n\n"),
    "empty columns": "".join(f",{line},,\n" for line in PLAIN.splitlines()),
    "footnotes": PLAIN.replace("2020", "2020*") + "\n* provisional, see text\nSource: the working group\n",
    "comments": "# made by a script\n# " + PLAIN,
    "notes": f'year,1,2,3,Notes\n{BODY[0]},"storm, then ice"\n{BODY[1]}\n{BODY[2]},17\n',
    "unheaded remark": f"year,1,2,3\n{BODY[0]},checked\n{BODY[1]}\n{BODY[2]}\n",
    "remark far to the right": f"year,1,2,3\n{BODY[0]},,,,,checked\n{BODY[1]}\n{BODY[2]}\n",
    "sample size and total": "year,N,1,2,3,total\n" + "".join(f"{row[:5]}50,{row[5:]},9\n" for row in BODY),
    "write.csv": '"","year","X1","X2","X3."\n' + "".join(f'"{i + 1}",{row}\n' for i, row in enumerate(BODY)),
    "write.table": "year,X1,X2,X3\n" + "".join(f'"{i + 1}",{row}\n' for i, row in enumerate(BODY)),
    "write.table of a subset": "year,X1,X2,X3\n" + "".join(f'"{i + 7}",{row}\n' for i, row in enumerate(BODY)),
    "years as row names": PLAIN.replace("year", '""'),
    "years as unheaded row names": PLAIN.replace("year,", ""),
    "corner": PLAIN.replace("year", "Year\\Age"),
    "case and spaces": PLAIN.replace("year,1,2,3", " YEAR ,Age 1,age_2,AGE3+"),
    "rows reversed": "\n".join(["year,1,2,3+", *BODY[::-1]]),
    "NA": PLAIN.replace(",,", ",NA,"),
    "dash": PLAIN.replace(",,", ",-,"),
    "years across": "age,2018,2019,2020\n1,1234.5,43062,12\n2,0.25,,1500000\n3+,7,0,0.001\n",
    "long": "\n".join(["Year,Age,catch (t)", *LONG[::-1]]),
    "long with row names and text": "\n".join([",year,age,n,fleet", *(f"{i},{x},trawl" for i, x in enumerate(LONG))]),
}


@pytest.fixture
def read(tmp_path):
    def table(content, **options):
        path = tmp_path / "t.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_table(path, name="t.csv", **options)

    return table


def assert_is_the_table(table):
    result = grid(table, ("year", "area", "sex", "age"), labels=AREAS, across="age")
    assert result.dims == ("year", "age")
    assert result.labels == ((2018, 2019, 2020), (1, 2, 3))
    np.testing.assert_array_equal(result.values, VALUES)


@pytest.mark.parametrize("name", SPELLINGS)
def test_every_spelling_gives_the_same_grid(read, name):
    assert_is_the_table(read(SPELLINGS[name]))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_encodings(read, encoding):
    table = read("area;valeur\r\nBécancour\u2013Est;0,5\r\n".encode(encoding))
    assert table.cells == (("Bécancour\u2013Est", 0.5),)


@pytest.mark.parametrize("mark", [b"", b"\xef\xbb\xbf"])
def test_a_stray_byte_in_utf8_is_named_and_garbles_nothing(read, mark):
    with pytest.raises(InputError, match=r"line 3.*0xE9.*UTF-8"):
        read(mark + "area,value\nBécancour,1\n".encode() + b"\xe9tang,2\n")


def test_another_code_page_is_named_by_a_setting(read):
    content = "area,value\nМурманск,1\n".encode("cp1251")  # noqa: RUF001
    assert read(content, encoding="cp1251").cells[0][0] == "Мурманск"
    with pytest.raises(InputError, match=r"line 2.*`encoding`"):
        read(content, encoding="utf-8")
    with pytest.raises(InputError, match="unknown encoding"):
        read(content, encoding="klingon")


def test_equal_content_is_stored_alike(read):
    stored = [read(SPELLINGS[name]).to_json() for name in ("plain", "german thousands", "title", "NA", "empty columns")]
    assert len({json.dumps(each | {"lines": 0}) for each in stored}) == 1
    assert Table.from_json(json.loads(json.dumps(stored[2]))).to_json() == stored[2]


def test_places_are_those_of_the_file(read):
    result = grid(read("Title\n\nyear,age1,age2\n2001,1,2\n\n2000,3,4\n"), ("year", "age"))
    assert result.place((0, 1)) == "line 6, column age2"
    assert grid(read("year,age,n\n2000,1,5\n2001,2,6\n"), ("year", "age")).place((0, 1)) == "year 2000, age 2"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("year;n\n2000;1.234\n2001;950\n", r'line 2: .* 1.234 or 1234.*decimal = ","'),
        ("year\tn\n2000\t1,234\n", r"line 2: .* 1234 or 1.234.*decimal ="),
        ("year;n\n2000;0,5\n2001;0.5\n2002;1,500\n", "both decimal marks"),
        ("year;n\n2000;0,5\n2001;0.5\n2002;0,25\n", r"line 3, column n: .*decimal mark"),
        ("year,n\n2000,5\n2001,43,062\n", r"line 3: found 3 cells.*quotation marks"),
        ("year,1,2\n2000,43,062,\n2001,4,5\n", "line 2: found 4 cells"),
        ("year,1,2\n2000,5,6\n2001,4\n", "line 3: found 2 cells, expected 3"),
        ("year,n\n2000,5\n2001,6\n2000,7\n", "year 2000 is duplicated, on lines 2 and 4"),
        ("year,1,age1\n2000,5,6\n", "age 1 is duplicated, in columns 2 and 3"),
        ("year,fleet,n\n2000,a,5\n2000,b,6\n", 'where = {fleet = "b"}'),
        ("year,index,cv\n2000,5,0.2\n", "several columns of numbers .* column = "),
        ("year,1,2,1O\n2000,5,6,7\n", "'1O' holds numbers"),
        ("year,1,2,plus group\n2000,5,6,7\n", "'plus group' holds numbers"),
        ("year,1+,2\n2000,5,6\n", "plus group '1\\+' below age 2"),
        ("year,north,sooth\n2000,5,6\n", "'sooth' holds numbers"),
        ("year,area,n\n2000,north,5\n2000,sooth,6\n", r"line 3, column area: .*did you mean 'south'"),
        ("year,n\n2000,5\nlater,5\n", "line 3, column year: found 'later'"),
        ("year,n\n2000.5,5\n", "whole number"),
        ("year,n\n,5\n", "line 2, column year: found nothing"),
        ("year,n\n2000,5\n2001,<0.1\n", "line 3, column n: found '<0.1'"),
        ("year,n\n2000,5\n2001,1e999\n", "line 3, column n: found '1e999'"),
        ('year,n,notes\n2000,5,"open\n2001,6,\n', "line 2: .*quotation mark"),
        ("1968,43062,7157\n1969,5692,26359\n", "line 1"),
        ("year,n\n", "line 1: found only one row"),
        ("", "found nothing"),
        (b"\x89PNG\r\n\x1a\n\0\0\0", "binary data"),
        (b"\xd0\xcf\x11\xe0rest", "xls"),
        (b"PK\x03\x04rest", "cannot be read as an xlsx"),
        (gzip.compress(PLAIN.encode(), mtime=0)[:-12], "cut short"),
    ],
)
def test_what_is_wrong_or_ambiguous_is_named(read, text, message):
    with pytest.raises(InputError, match=f"^t.csv: .*{message}"):
        grid(read(text), ("year", "area", "age"), labels=AREAS, across="age")


def test_the_settings_settle_it(read):
    assert read("year;n\n2000;1.234\n", decimal=",").cells == ((2000, 1234),)
    assert read("year;n\n2000;1.234\n", decimal=".").cells == ((2000, 1.234),)
    table = read("year,Fleet,sex,index,cv\n2000,1,F,5,0.2\n2000,2,F,6,0.3\n2000,2,M,7,0.4\n")
    result = grid(table, ("year", "sex"), column="CV", where={"fleet": "2"})
    assert result.labels == ((2000,), ("female", "male"))
    assert result.values.tolist() == [[0.3, 0.4]]
    assert grid(table, ("year", "sex"), column="index", where={"fleet": 2, "sex": "male"}).values.tolist() == [7]
    with pytest.raises(InputError, match=r"leaves no row.*1, 2"):
        grid(table, ("year",), column="cv", where={"fleet": "3"})


@pytest.mark.parametrize(
    "text",
    [
        "from,north,south\nnorth,0.9,0.1\nsouth,0.3,0.7",
        ",South,North\nsouth,0.7,0.3\nnorth,0.1,0.9",
        "to\\from,north,south\nnorth,0.9,0.3\nsouth,0.1,0.7",
        "to,north,south\nnorth,0.9,0.3\nsouth,0.1,0.7",
        "to,from,rate\nnorth,north,0.9\nsouth,north,0.1\nnorth,south,0.3\nsouth,south,0.7",
    ],
)
def test_a_movement_matrix_keeps_its_direction(read, text):
    assert grid(read(text), ("from", "to", "age"), labels=AREAS).values.tolist() == [[0.9, 0.1], [0.3, 0.7]]


@pytest.mark.parametrize(
    "text", ["true age,0,1\n0,.9,.1\n1,.3,.7", ",0,1\n0,.9,.1\n1,.3,.7", "read_age,0,1\n0,.9,.3\n1,.1,.7"]
)
def test_an_ageing_matrix_keeps_its_direction(read, text):
    assert grid(read(text), ("true_age", "read_age"), across="read_age").values.tolist() == [[0.9, 0.1], [0.3, 0.7]]


@pytest.mark.parametrize("bins", ["100-110,110-120,120+", "100,110,120", "X100.110,X110.120,X120.", "L100,L110,L120"])
def test_length_bins_are_labelled_by_their_lower_edge(read, bins):
    assert grid(read(f"year,{bins}\n2000,1,2,3\n"), ("year", "length"), across="length").labels[1] == (100, 110, 120)


def test_headers_that_only_look_like_keys(read):
    dims = ("year", "area", "sex", "age", "length")
    assert grid(read("age,M\n1,0.3\n2,0.2\n"), dims).dims == ("age",)
    assert grid(read("age,F,M\n1,0.3,0.4\n"), dims).dims == ("sex", "age")
    assert grid(read("age,Length (cm)\n1,20\n2,31\n"), dims).values.tolist() == [20, 31]
    assert grid(read("Natural mortality\n0,1,2+\n1.1,0.8,0.6\n"), dims).values.tolist() == [1.1, 0.8, 0.6]
    assert grid(read("area,n\nNA,1\nSA,2\n"), dims, labels={"area": ("SA", "NA")}).values.tolist() == [2, 1]
    with pytest.raises(InputError, match="may be areas or ages"):
        grid(read("year,1,2\n2000,5,6\n"), dims, labels={"area": ("1", "2")})


def test_workbooks(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "stock.xlsx"
    book.active.append(["Read me"])
    sheet = book.create_sheet("Catch at age")
    rows = [["Catch"], [], ["Year", 1, 2, "3+", "notes"], [2018, "1,234.5", 0.25, 7], [2019, 43062, None, 0, "ice"]]
    for row in [*rows, ["2020*", *VALUES[2]]]:
        sheet.append([None, *row])
    book.create_sheet("sums").append(["year", "=1+1", 2, 3])
    book.save(path)
    table = read_table(path, name="stock.xlsx", sheet="catch at age")
    assert_is_the_table(table)
    assert table.lines.tolist() == [4, 5, 6]
    for sheet, message in ((None, "sheet = "), ("Catch at ages", "did you mean"), ("sums", "formula in B1")):
        with pytest.raises(InputError, match=message):
            read_table(path, name="stock.xlsx", sheet=sheet)


def test_text_and_paths(tmp_path):
    (tmp_path / "Data").mkdir()
    path = tmp_path / "Data" / "Catch.csv"
    path.write_bytes("a = 'é'\r\nb = 2\r".encode("utf-16"))
    assert resolve(tmp_path, ".\\data\\catch.CSV") == path
    assert read_text(path) == "a = 'é'\nb = 2\n"
    for written, message in (("Data/Catches.csv", "did you mean 'Catch.csv'"), ("Data", "folder"), ("C:\\a", "drive")):
        with pytest.raises(InputError, match=message):
            read_text(resolve(tmp_path, written))
    with pytest.raises(InputError, match="more than"):
        read_text(path, max_bytes=4)


def test_a_damaged_table_is_read_truly_or_refused_with_its_line(read):
    """Each value that comes out must stand on the line that is given for it."""
    rng, outcomes = random.Random(1), set()
    for _ in range(1500):
        text = rng.choice([text for name, text in SPELLINGS.items() if "thousands" not in name and "\r" not in text])
        lines, at = text.splitlines(), rng.randrange(len(text))
        junk = rng.choice(['"', ",", ";", "\n", "", "x", "-", ".", "9", " ", "\0", "#", "*", "é", "+"])
        text = rng.choice([text[:at], "\n".join(rng.sample(lines, len(lines))), text[:at] + junk + text[at + 1 :]])
        try:
            result = grid(read(text), ("year", "area", "sex", "age"), labels=AREAS, across="age")
        except InputError as error:
            assert error.file == "t.csv" and error.place.startswith("line "), text
            outcomes.add("refused")
            continue
        outcomes.add("read")
        for index in map(tuple, np.argwhere(np.isfinite(result.values))):
            line = text.split("\n")[int(re.match(r"line (\d+)", result.place(index))[1]) - 1]
            digits = f"{abs(result.values[index]):.10f}".replace(".", "").strip("0")
            assert digits in re.sub(r"[ .,]", "", line), text
    assert outcomes == {"read", "refused"}


def test_a_damaged_workbook_is_read_truly_or_refused(tmp_path):
    book, path, rng = openpyxl.Workbook(), tmp_path / "t.xlsx", random.Random(2)
    for row in [["year", 1, 2, 3], *([2018 + y] + [v if v == v else None for v in x] for y, x in enumerate(VALUES))]:
        book.active.append(row)
    book.save(path)
    whole = path.read_bytes()
    for _ in range(60):
        at = rng.randrange(4, len(whole))
        path.write_bytes(rng.choice([whole[:at], whole[:at] + bytes([rng.randrange(256)]) + whole[at + 1 :]]))
        try:
            assert_is_the_table(read_table(path, name="t.xlsx"))
        except InputError as error:
            assert error.file == "t.xlsx"


def test_the_parts_of_a_whole_are_summed(tmp_path):
    def summed(text):
        (tmp_path / "parts.csv").write_text("year,part,catch\n" + text)
        return grid(Files(tmp_path).table("parts.csv"), ["year"], sum_over="part").values

    found = summed("2001,kept,5\n2001,lost,2\n2001,Total,7\n2002,kept,4\n2003,kept,1\n2003,lost,NA\n")
    np.testing.assert_array_equal(found, [7, 4, np.nan])
    with pytest.raises(InputError, match="year 2001 is duplicated, on lines 2 and 4"):
        summed("2001,kept,5\n2001,lost,2\n2001,kept,5\n")
