"""Truncated, reordered and mutated files give a result that is true to the file, or an error with file and line."""

import csv
import gzip
import io
import random
import re
import tomllib

import numpy as np
import pytest

from mse.base.errors import InputError
from mse.cli.main import main
from mse.importers import convert
from tests.importers import foreign_files

pytestmark = pytest.mark.filterwarnings("error")
JUNK = [
    "",
    "x",
    "0",
    "-1",
    "1",
    "2",
    "7",
    "0.5",
    "1e999",
    "1e50",
    "1e-50",
    "nan",
    "inf",
    "99999999999",
    "1,5",
    "1 1",
    "#",
]


def damaged(text, rng):
    lines = text.split("\n")
    # Most of what steers a reader stands in short lines.
    i, j = rng.choices(range(len(lines)), [1 / (5 + len(line)) for line in lines], k=2)
    i = rng.choice([i, rng.randrange(len(lines))])
    kind = rng.choice(["cut", "drop", "repeat", "swap", "word", "word", "word", "letter"])
    if kind == "cut":
        return text[: rng.randrange(len(text))]
    if kind == "letter":
        at = rng.randrange(len(text))
        return text[:at] + rng.choice('0123456789 .-e\n\0é"') + text[at + 1 :]
    if kind == "swap":
        lines[i], lines[j] = lines[j], lines[i]
    elif kind == "word":
        words = lines[i].split(" ")
        words[rng.randrange(len(words))] = rng.choice(JUNK)
        lines[i] = " ".join(words)
    else:
        lines[i : i + 1] = [lines[i]] * (2 if kind == "repeat" else 0)
    return "\n".join(lines)


def outcome(path, damaged_file):
    """The files of the scenario, or None after a proper refusal."""
    try:
        files = convert.convert(path).files()
    except InputError as error:
        assert error.file.startswith(str(damaged_file.parent)) and re.fullmatch(r"line \d+", error.place), error
        return None
    for name, text in files.items():
        assert not re.search(r"\b(inf|nan)\b,?$|= -?(inf|nan)\b", text, re.MULTILINE) or name == "NOTES.md"
        if name.endswith(".toml"):
            tomllib.loads(text)
    return files


def column(files, table, name):
    return np.array([float(row[name].replace("NA", "nan")) for row in csv.DictReader(io.StringIO(files[table]))])


def numbers_in(lines):
    words = [word for line in lines for word in re.split(r'[\s,"]+', line.split("#")[0]) if word]
    return np.array([float("nan" if word in "-." else word) for word in words])


def assert_catch_is_true(files, text):
    """The values after the five lines of the header, in order, are the catch at age."""
    lines = [line for line in text.split("\n")[2:] if line.split("#")[0].strip(' "')]
    first, last = numbers_in(lines[:1])[:2].astype(int)
    ages = numbers_in(lines[1:2])
    given = np.array([numbers_in([line]) for line in lines[3 : 4 + last - first]])[:, : int(ages[1] - ages[0] + 1)]
    years, imported = column(files, "catch_at_age.csv", "year"), column(files, "catch_at_age.csv", "numbers")
    imported = imported[years <= last].reshape(given.shape)
    whole = (given >= 0).all(axis=1)
    assert years[0] == first
    np.testing.assert_allclose(imported[whole], given[whole], rtol=1e-9)


def test_lowestoft(tmp_path):
    rng, sample, read = random.Random(1), foreign_files.lowestoft(), 0
    for name, text in sample.items():
        (tmp_path / name).write_text(text)
    for _ in range(200):
        name = rng.choice([*sample, "cn.dat", "cn.dat", "survey.dat", "survey.dat"])
        (tmp_path / name).write_text(text := damaged(sample[name], rng), encoding="utf-8")
        if files := outcome(tmp_path, tmp_path / name):
            read += 1
            assert_catch_is_true(files, text if name == "cn.dat" else sample["cn.dat"])
            survey = (tmp_path / "survey.dat").read_text(encoding="utf-8").split("\n")
            given = [numbers_in([x]) for x in survey[6:] if re.fullmatch(r"[-+\d.e ]*\d[-+\d.e ]*", x)]
            per_effort = np.concatenate([row[1:] / row[0] for row in given if row[0] > 0])
            index = column(files, next(name for name in files if name.startswith("survey_")), "index")
            assert sum(not np.isclose(per_effort, value, rtol=1e-9).any() for value in index[index > 0]) <= 4
        (tmp_path / name).write_text(sample[name])
    assert 20 < read < 180


def test_asap(tmp_path):
    rng, sample, path, read = random.Random(2), foreign_files.asap(), tmp_path / "stock.dat", 0
    original = numbers_in(sample.split("\n"))
    start = len(numbers_in(sample.split("# catch\n")[0].split("\n")))
    for _ in range(200):
        path.write_text(text := damaged(sample, rng), encoding="utf-8")
        if files := outcome(path, path):
            read += 1
            numbers = numbers_in(text.split("-23456")[0].split("\n"))
            assert len(numbers) == len(original) - 1
            totals = numbers[start + 5 : start + 120 : 6]
            table = next(name for name in files if name.startswith("fleet_") and "at_age" not in name)
            np.testing.assert_allclose(column(files, table, "catch"), np.where(totals < 0, np.nan, totals), rtol=1e-9)
    assert 20 < read < 180


@pytest.mark.parametrize("old_layout", [False, True])
def test_ss3(tmp_path, old_layout):
    """A report says most things twice, so whatever is accepted must still give the true history."""
    rng, path, read = random.Random(3), tmp_path / "Report.sso", 0
    truth = foreign_files.ss3(old_layout=old_layout)
    for _ in range(120):
        path.write_text(damaged(truth.text, rng), encoding="utf-8")
        if files := outcome(path, path):
            read += 1
            np.testing.assert_allclose(column(files, "history.csv", "ss3_ssb"), truth.ssb, rtol=0.006)
            table = next(name for name in files if name.startswith("fleet_") and "at_age" not in name)
            np.testing.assert_allclose(column(files, table, "f"), truth.f, rtol=0.02, atol=1e-6)
    assert 10 < read < 110


@pytest.mark.validate
@pytest.mark.parametrize(
    "name",
    [
        "lowestoft/nscod/cn.dat",
        "lowestoft/nsher/survey.dat",
        "asap3/summer_flounder/ex5_summerflounder.dat",
        "ss3/simple_small/Report.sso",
    ],
)
def test_real_files(tmp_path, reference, name):
    rng, source = random.Random(4), reference("formats") / name
    for file in source.parent.iterdir():
        (tmp_path / file.name).write_bytes(file.read_bytes())
    path, refused = tmp_path / source.name, 0
    for _ in range(150):
        path.write_text(text := damaged(source.read_text(), rng), encoding="utf-8")
        files = outcome(path, path)
        refused += files is None
        if files and source.name == "cn.dat":
            assert_catch_is_true(files, text)
    assert refused > 5


@pytest.mark.parametrize("suffix", [".rep", ".rdat"])
def test_asap_results(tmp_path, suffix):
    """Named, damaged results are refused or mostly right. Beside the input, they never stop it."""
    rng, sample, path, read = random.Random(6), foreign_files.asap_results(suffix), tmp_path / f"stock{suffix}", 0
    (tmp_path / "stock.dat").write_text(foreign_files.asap())
    for trial in range(80):
        path.write_text(damaged(sample, rng), encoding="utf-8")
        if outcome(path, path):
            read += 1
            found = convert.convert(path).results
            wrong = ~np.isclose([found.ssb, found.recruits, found.f], foreign_files.ASAP_SERIES, rtol=1e-5)
            assert wrong[0].sum() <= 1 or suffix == ".rdat"  # Its rows have no labels, and may have been swapped.
            assert wrong.any(axis=1).sum() <= 2
        elif trial % 4 == 0:
            assert convert.convert(tmp_path).results is None
    assert 10 < read < 70


def test_sam_results(write):
    rng, source, read = random.Random(7), write(foreign_files.lowestoft()), 0
    sample = foreign_files.sam_summary()
    for _ in range(60):
        (source / "summary.csv").write_text(damaged(sample, rng), encoding="utf-8")
        draft = convert.convert(source)
        if draft.results is None:
            assert any(re.match(r"The results in summary\.csv cannot be used: line \d+", note) for note in draft.notes)
        else:
            read += 1
            assert np.isin(draft.results.ssb, foreign_files.STOCK.ssb.round(), invert=True).sum() <= 1
    assert 5 < read < 55


HUGE = {
    "lines": lambda text: text + "1\n" * 250_000,
    "line": lambda text: text + "1 " * 50_000,
    "bytes": lambda text: text + ("1 " * 5000 + "\n") * 2200,
    "packed": lambda text: gzip.compress(text.encode() + b" " * 60 * 2**20, 1),
}


@pytest.mark.parametrize("growth", HUGE)
@pytest.mark.parametrize("name", ["stock.dat", "stock.rep", "stock.rdat", "cn.dat", "survey.dat", "model.cfg"])
def test_an_over_large_file_exits_2_and_leaves_nothing(write, tmp_path, capsys, name, growth):
    files = foreign_files.lowestoft() | {"model.cfg": "$minAge\n1\n"}
    if name.startswith("stock"):
        files = {"stock.dat": foreign_files.asap()} | {
            f"stock{x}": foreign_files.asap_results(x) for x in (".rep", ".rdat")
        }
    source, grown = write(files), HUGE[growth](files[name])
    (source / name).write_bytes(grown if isinstance(grown, bytes) else grown.encode())
    with pytest.raises(SystemExit) as stop:
        main(["import", str(source / name if name.startswith("stock") else source), "-o", str(tmp_path / "a" / "b")])
    assert stop.value.code == 2 and name in capsys.readouterr().err
    assert not (tmp_path / "a").exists()


def test_sizes_that_a_file_merely_announces_cost_nothing(write):
    text = foreign_files.asap(sizes="1000\n2001\n200\n100\n5000\n500")
    with pytest.raises(InputError, match="line"):
        convert.convert(write({"stock.dat": text}))
