"""Damaged, truncated and over-large R files give an import or an error with the file and place, and leave nothing."""

import bz2
import gzip
import lzma
import random
import struct
from pathlib import Path

import numpy as np
import pytest

from mse.base.errors import InputError
from mse.cli.main import main
from mse.importers import convert
from mse.importers.r_objects import objects, unpacking
from mse.r import serialised
from mse.r.serialised import NULL, Value

FILES = Path(__file__).parent / "r_files"
SOURCES = ["om_v2.RData", "stocks.RData:one", "indices.rds", "sam_fits.RData:fits.usual", "sam_fits.RData:fits.heavy"]
WORDS = [0, 1, 2, 3, -1, -2, 13, 14, 16, 19, 21, 25, 238, 244, 254, 255, 511, 2**20, 2**31 - 1, -(2**31), 0x7FF00000]
JUNK = [0, -1, 1, 2, 7, 0.5, 1e50, 1e-300, 1e9, np.nan, np.inf]
pytestmark = pytest.mark.filterwarnings("error")


def words(*numbers):
    return struct.pack(f">{len(numbers)}i", *numbers)


HEADER = b"X\n" + words(2, 0, 0)


def damaged(data, rng):
    at = rng.randrange(len(data))
    kind = rng.choice(["cut", "drop", "bit", "word", "word", "word"])
    if kind == "cut":
        return data[:at]
    if kind == "drop":
        return data[:at] + data[at + rng.choice([1, 4, 8]) :]
    if kind == "bit":
        return data[:at] + bytes([data[at] ^ 1 << rng.randrange(8)]) + data[at + 1 :]
    at = max(data.find(b"\0\0\0", at), 0)  # Flags and lengths steer a reader.
    return data[:at] + words(rng.choice(WORDS)) + data[at + 4 :]


def is_imported(attempt, file):
    try:
        assert attempt().files()
    except InputError as error:
        assert error.file == str(file) and error.place, str(error)
        return False
    return True


@pytest.mark.parametrize("source", SOURCES)
@pytest.mark.parametrize("trials", [25, pytest.param(400, marks=pytest.mark.validate)])
def test_damaged_bytes(tmp_path, source, trials):
    rng, name = random.Random(f"{source} {trials}"), source.partition(":")[0]
    packed, plain = (FILES / name).read_bytes(), bytes(unpacking.unpacked(FILES / name))
    outcomes = []
    for _ in range(trials):
        (tmp_path / name).write_bytes(damaged(rng.choice([packed, plain, plain, plain]), rng))
        outcomes.append(is_imported(lambda: convert.convert(tmp_path / source), tmp_path / name))
    assert not all(outcomes)


def within(value):
    for inner in [*(value.content if value.kind == "list" else ()), *value.attributes.values()]:
        if inner.kind in ("numbers", "texts", "list", "S4", "numbers as text"):
            yield inner
            yield from within(inner)


def damage_part(value, rng):
    kind = rng.choice(["one", "one", "all", "shorter", "empty", "gone", "other"])
    if kind == "gone":
        value.kind, value.content, value.attributes = NULL.kind, (), {}
    elif kind == "other":
        other = rng.choice([Value("texts", [None]), Value("numbers", np.ones(1)), Value("list", [NULL]), Value("code")])
        value.kind, value.content = other.kind, other.content
    elif kind in ("shorter", "empty") or not len(value.content):
        value.content = value.content[: len(value.content) - 1 if kind == "shorter" else 0]
    elif value.kind.startswith("numbers"):
        value.content = np.array(value.content, float)
        value.content[slice(None) if kind == "all" else rng.randrange(len(value.content))] = rng.choice(JUNK)
    elif value.kind == "texts":
        value.content[rng.randrange(len(value.content))] = rng.choice([None, "", "all", "7", '"\n\0', "M"])


@pytest.mark.parametrize("source", SOURCES[:2] + SOURCES[3:])
@pytest.mark.parametrize("trials", [25, pytest.param(600, marks=pytest.mark.validate)])
def test_damaged_parts_of_a_sound_file(source, trials):
    rng, (name, _, chosen) = random.Random(f"{source} {trials}"), source.partition(":")
    outcomes = []
    for _ in range(trials):
        found = objects.find_objects(FILES / name, chosen or None) + objects.find_objects(FILES / "indices.rds")
        target = rng.choice([found[0]] * 5 + [found[1]] * (found[0].kind == objects.STOCK))
        damage_part(rng.choice(list(within(target.part.value))), rng)
        outcomes.append(is_imported(lambda: objects.convert(found), target.part.file))  # noqa: B023
    assert any(outcomes) and not all(outcomes)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "expected a file from R's save"),
        (b"RDA3\nA\n3\n", "ascii = FALSE"),
        (b"\x28\xb5\x2f\xfd", "zstd"),
        (HEADER + words(19, 1) * 100_000, "more than 2,000 levels"),
        (HEADER + words(21, 1) + words(254, 1, 21) * 100_000, "more than 2,000 levels"),
        (HEADER + words(21, 1, 254, 1) + words(6, 254) * 100_000, "more than 2,000 levels"),
        (HEADER + words(14, -1, 1000, 0), "expected at most the rest of the file"),
        (HEADER + words(19, 2**31 - 1), "found a list of 2,147,483,647 items"),
        (HEADER + words(19, 1_500_000) * 20, "more than 20,000,000 items"),
        (HEADER + words(511), "found a reference to item 1"),
        *[(packer.compress(HEADER + bytes(3 * 2**20)), "MB unpacked") for packer in (gzip, bz2, lzma)],
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_files_that_ask_too_much_exit_2_and_leave_nothing(tmp_path, capsys, monkeypatch, content, message):
    monkeypatch.setattr(unpacking, "MOST_BYTES", 2 * 2**20)
    (tmp_path / "bad.rds").write_bytes(content)
    with pytest.raises(SystemExit) as stop:
        main(["import", str(tmp_path / "bad.rds"), "-o", str(tmp_path / "new" / "out")])
    assert stop.value.code == 2
    said = capsys.readouterr().err
    assert message in said and "bad.rds: byte" in said
    assert [path.name for path in tmp_path.iterdir()] == ["bad.rds"]


def test_nesting_up_to_the_limit_is_read(tmp_path):
    (tmp_path / "deep.rds").write_bytes(HEADER + words(19, 1) * serialised.MOST_LEVELS + words(254))
    assert unpacking.read_objects(tmp_path / "deep.rds")[""].kind == "list"
