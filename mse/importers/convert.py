"""Recognise a format, and save its conversion without touching anything of the user's."""

import os
import re
import shutil
import tempfile
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path

from mse.base.errors import InputError
from mse.importers import grid
from mse.importers.asap import asap, asap_results
from mse.importers.draft import Draft
from mse.importers.lines import parse_number
from mse.importers.lowestoft import lowestoft
from mse.importers.lowestoft.lowestoft_files import kind_of
from mse.importers.lowestoft.lowestoft_folder import files_in, is_lowestoft
from mse.importers.r_objects import objects as r_objects
from mse.importers.r_objects.unpacking import is_r_file
from mse.importers.ss3 import ss3
from mse.scenario.tables.text import read_text

_EXPECTED = "a folder of Lowestoft files, an ASAP3 .dat file, a Stock Synthesis 3.30 Report.sso or a file saved by R"
_SS3_OUTPUT = re.compile(r".*\.(sso|ss_new|exe|cor|hes|bar|psv)(\.gz)?", re.IGNORECASE)  # Large, and no other model.
_REPORT = re.compile(r"(?!comp|forecast).*report.*\.sso(\.gz)?", re.IGNORECASE)


def convert_all(paths: Sequence[Path], weights: str | None = None) -> Draft:
    """One model's scenario, or a grid of several. R files of indices alone serve every FLStock among the others."""
    found = {path: _indices_alone(path) for path in paths} if len(paths) > 1 else {}
    indices = [each for own in found.values() for each in own]
    models = [path for path in paths if not found.get(path)]
    if models and indices and not any(map(_names_r_objects, models)):
        raise indices[0].part.error("found indices alone, expected an FLStock among the other sources")
    chosen = grid.read_weights(weights, len(models))

    def convert_one(path: Path) -> Draft:
        return r_objects.convert(_r_objects(path) + indices) if _names_r_objects(path) else convert(path)

    if len(models) > 1:
        return grid.combine(
            [grid.Source(*_file_and_object(path), partial(convert_one, path)) for path in models], chosen
        )
    return convert_one(models[0]) if models else r_objects.convert(indices)


def _indices_alone(path: Path) -> list[r_objects.Found]:
    """Models are read again when their turn comes, so that a grid holds one at a time. Faults are reported then."""
    with suppress(InputError):
        if _names_r_objects(path) and not r_objects.models(found := _r_objects(path)):
            return found
    return []


def _file_and_object(path: Path) -> tuple[Path, str | None]:
    """`stocks.RData:cod` chooses an object."""
    file, colon, name = path.name.rpartition(":")
    return (path.with_name(file), name) if colon and file and not path.exists() else (path, None)


def _names_r_objects(path: Path) -> bool:
    return is_r_file(_file_and_object(path)[0])


def _r_objects(path: Path) -> list[r_objects.Found]:
    return r_objects.find_objects(*_file_and_object(path))


def convert(path: Path) -> Draft:
    """The scenario that a file or folder of another program makes."""
    if _names_r_objects(path):
        return r_objects.convert(_r_objects(path))
    if path.is_dir():
        found = [file for file in files_in(path) if _REPORT.fullmatch(file.name)]
        found = found or [file for file in files_in(path) if file.suffix.lower() == ".dat" and _is_asap(file)]
        others = [file for file in files_in(path) if file not in found and not _SS3_OUTPUT.fullmatch(file.name)]
        if any(kind_of(file)[0] == "data" for file in others):
            if not found:
                return lowestoft.convert(path)
            found.append(next(file for file in files_in(path) if is_lowestoft(file)))
        if len(found) > 1:
            names = ", ".join(file.name for file in found)
            raise InputError(f"found several models ({names}); name the file to import", file=str(path))
        if not found and (saved := list(filter(is_r_file, files_in(path)))):
            return r_objects.convert([each for file in saved for each in _r_objects(file)])
        if not found:
            raise InputError(f"found nothing to import, expected {_EXPECTED}", file=str(path))
        path = found[0]
    if _REPORT.fullmatch(path.name):
        return ss3.convert(path)
    start = read_text(path, max_bytes=500 * 2**20).lstrip()[:2000]
    if start.startswith("#V3") and "StartTime" in start:
        return ss3.convert(path)
    if path.suffix.lower() in asap_results.SUFFIXES or _is_asap(path):
        return asap.convert(path)
    if is_lowestoft(path):
        return lowestoft.convert(path)
    hint = "; for Stock Synthesis, run the model and import its report" if start.startswith(("#V3", "#C")) else ""
    raise InputError(f"found {start.partition(chr(10))[0]!r:.60}, expected {_EXPECTED}{hint}", "line 1", str(path))


def _is_asap(path: Path) -> bool:
    """By the interface's heading, or by six lone numbers and then a row."""
    try:
        text = read_text(path)
    except InputError:
        return False
    if heading := re.match(r"\s*# *ASAP VERSION (\d)", text, re.IGNORECASE):
        if heading[1] != "3":
            raise InputError(f"found ASAP version {heading[1]}, expected version 3", "line 1", str(path))
        return True
    rows = [words for line in text[:20000].split("\n") if (words := line.split("#")[0].split())][:6]
    return "-23456" in text and all(len(row) == 1 and parse_number(row[0]) is not None for row in rows)


def check_target(folder: Path) -> None:
    """Only a new or empty folder is written to, so that no file of the user's is ever replaced."""
    try:
        if os.path.lexists(folder) and (not folder.is_dir() or any(folder.iterdir())):
            found = "a folder that holds files" if folder.is_dir() else "a file"
            raise InputError(f"found {found}, expected a new or empty folder for -o", file=str(folder))
    except OSError as error:
        raise InputError(f"cannot be written: {error.strerror}", file=str(folder)) from None


def save(files: Mapping[str, str], folder: Path) -> None:
    """Write all of the files or none."""
    check_target(folder)
    made = [parent for parent in folder.absolute().parents if not os.path.exists(parent)]
    existed, staging, moved = folder.is_dir(), None, []
    try:
        folder.parent.mkdir(parents=True, exist_ok=True)
        staging = Path(tempfile.mkdtemp(prefix=".import-", dir=folder if existed else folder.parent))
        (staging / "new").mkdir()
        for name, text in files.items():
            (staging / "new" / name).parent.mkdir(exist_ok=True)
            (staging / "new" / name).write_text(text, encoding="utf-8")
        if existed:  # It may be someone's working directory, so it stays the same folder.
            for name in dict.fromkeys(name.partition("/")[0] for name in files):
                moved.append((staging / "new" / name).rename(folder / name))
        else:
            (staging / "new").rename(folder)
        made, moved = [], []
    except OSError as error:
        raise InputError(f"cannot be written: {error.strerror}", file=str(folder)) from None
    finally:
        if staging:
            shutil.rmtree(staging, ignore_errors=True)
        for path in moved:
            shutil.rmtree(path, ignore_errors=True) if path.is_dir() else path.unlink()
        for parent in made:
            with suppress(OSError):
                parent.rmdir()
