"""Recognise a format, and save its conversion without touching anything of the user's."""

import os
import re
import shutil
import tempfile
from collections.abc import Callable, Mapping, Sequence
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
from mse.importers.ss3 import sources as ss3_sources
from mse.importers.ss3 import ss3
from mse.importers.ss3.inputs.folder import STARTERS, starter_in
from mse.scenario.tables.text import read_text

_EXPECTED = "a folder of Lowestoft files, an ASAP3 .dat file, a Stock Synthesis 3.30 model or a file saved by R"
_SS3_OUTPUT = re.compile(r".*\.(sso|ss_new|exe|cor|hes|bar|psv)(\.gz)?", re.IGNORECASE)  # Large, and no other model.
_REPORT = re.compile(r"(?!comp|forecast).*report.*\.sso(\.gz)?", re.IGNORECASE)


def convert_all(paths: Sequence[Path], weights: str | None = None, report_only: bool = False) -> Draft:
    """One model's scenario, or a grid of several. R files of indices alone serve every FLStock among the others."""
    found = {path: _indices_alone(path) for path in paths} if len(paths) > 1 else {}
    indices = [each for own in found.values() for each in own]
    models = [path for path in paths if not found.get(path)]
    if models and indices and not any(map(_names_r_objects, models)):
        raise indices[0].part.error("found indices alone, expected an FLStock among the other sources")
    chosen = grid.read_weights(weights, len(models))

    def convert_one(path: Path, report_only: bool) -> Draft:
        return r_objects.convert(_r_objects(path) + indices) if _names_r_objects(path) else convert(path, report_only)

    if len(models) > 1:
        return _grid(models, chosen, convert_one, report_only)
    return convert_one(models[0], report_only) if models else r_objects.convert(indices)


def _grid(
    models: Sequence[Path], weights: Sequence[float], convert_one: Callable[[Path, bool], Draft], report_only: bool
) -> Draft:
    """Stock Synthesis models whose assessments make no grid may still make one from their reports."""
    can_fall_back = []

    def member(path: Path) -> Draft:
        draft = convert_one(path, report_only)
        can_fall_back.append(draft.fallback is not None)
        return draft

    def from_reports(reason: str) -> Draft:
        draft = _grid(models, weights, convert_one, report_only=True)
        draft.notes.insert(0, f"The models cannot all be refitted, so this import rests on their reports. {reason}.")
        return draft

    try:
        draft = grid.combine([grid.Source(*_file_and_object(x), partial(member, x)) for x in models], weights)
    except InputError as error:
        if not any(can_fall_back):
            raise
        return from_reports(" ".join(str(error).split()))
    draft.fallback = from_reports if any(can_fall_back) else None
    return draft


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


def convert(path: Path, report_only: bool = False) -> Draft:
    """The scenario that a file or folder of another program makes. `report_only` is for Stock Synthesis."""
    if _names_r_objects(path):
        return r_objects.convert(_r_objects(path))
    if path.is_dir():
        found = _reports_in(path)
        if not found and (starter := starter_in(path)):
            return _from_starter(starter, report_only)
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
        return _from_report(path, report_only)
    if path.name.lower().removesuffix(".gz") in STARTERS:
        return _from_starter(path, report_only)
    start = read_text(path, max_bytes=500 * 2**20).lstrip()[:2000]
    if start.startswith("#V3") and "StartTime" in start:
        return _from_report(path, report_only)
    if path.suffix.lower() in asap_results.SUFFIXES or _is_asap(path):
        return asap.convert(path)
    if is_lowestoft(path):
        return lowestoft.convert(path)
    hint = "; for Stock Synthesis, import the folder or its report" if start.startswith(("#V3", "#C")) else ""
    raise InputError(f"found {start.partition(chr(10))[0]!r:.60}, expected {_EXPECTED}{hint}", "line 1", str(path))


def _reports_in(folder: Path) -> list[Path]:
    return [file for file in files_in(folder) if _REPORT.fullmatch(file.name)]


def _from_report(report: Path, report_only: bool) -> Draft:
    starter = None if report_only else starter_in(report.parent)
    return ss3_sources.convert(starter, report) if starter else ss3.convert(report)


def _from_starter(starter: Path, report_only: bool) -> Draft:
    """Among several reports, that with the program's own name is the last run's."""
    reports = _reports_in(starter.parent)
    report = next((file for file in reports if len(reports) == 1 or file.name.startswith("Report.sso")), None)
    if not report_only:
        return ss3_sources.convert(starter, report, names_inputs=True)
    if report is None:
        raise InputError("found no Report.sso beside it, expected one for --report-only", file=str(starter))
    return ss3.convert(report)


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


def replace(old: Mapping[str, str], new: Mapping[str, str], folder: Path) -> None:
    """Put other files in place of those that were just saved."""
    for name in dict.fromkeys(name.partition("/")[0] for name in old):
        shutil.rmtree(folder / name) if (folder / name).is_dir() else (folder / name).unlink()
    save(new, folder)
