"""SAM's table of recruits, SSB and mean F by year, as `summary(fit)`, stockassessment.org or ICES TAF saves it."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from mse.base.errors import InputError
from mse.base.types import Floats
from mse.importers.draft import Draft
from mse.importers.lines import Line, read_short_file
from mse.importers.lowestoft.lowestoft_folder import files_in
from mse.importers.results import Results

_NAME = re.compile(r".*(summary|sam_?fit|tab1).*\.csv", re.IGNORECASE)
_COLUMNS = {"ssb": r"ssb", "recruits": r"rec(ruits|ruitment)?|r\W+age\W*\d+\W*", "f": r"fbar([\W\d].*)?"}
_MISSING = ("", "na", "nan", "n/a")
_MOST_BYTES = 2**20
_COARSEST = 0.01  # A value whose last digit is more than this share of it would show only its rounding.


def results_beside(folder: Path, f_ages: Sequence[int], draft: Draft, is_configured: bool) -> Results | None:
    """In the folder, or in `res` or `output` beside a folder `data`. Of several, that with the shortest name."""
    folder = folder.resolve()
    apart = [folder.parent / name for name in ("res", "output") if folder.name == "data"]
    found = [file for each in (folder, *filter(Path.is_dir, apart)) for file in files_in(each)]
    basis = "" if is_configured else "Without its model.cfg, this model may not be the one behind them."
    for file in sorted((file for file in found if _NAME.fullmatch(file.name)), key=lambda file: len(file.name)):
        try:
            return read_summary(file, f_ages, basis)
        except InputError as error:
            draft.note(f"The results in {file.name} cannot be used: {InputError(error.problem, error.place)}.")
    return None


def read_summary(path: Path, f_ages: Sequence[int], basis: str = "") -> Results:
    """The years are in the column of that name, or else in the first. A mean F over other ages is left out."""
    texts = read_short_file(path, _MOST_BYTES)
    lines = [Line(str(path), n, _cells(text)) for n, text in enumerate(texts, 1) if text.strip(" \t,;")]
    if len(lines) < 2:
        raise InputError("the file ends, expected a header and a row for each year", f"line {len(texts)}", str(path))
    header, *rows = lines
    names = [""] * (len(rows[0].words) == len(header.words) + 1) + [word.lower() for word in header.words]
    for row in rows:
        if len(row.words) != len(names):
            raise row.error(f"found {len(row.words)} cells, expected {len(names)} as in the header")
    years = [row.whole(names.index("year") if "year" in names else 0, "a year", 0, 9999) for row in rows]
    for row, year, before in zip(rows[1:], years[1:], years, strict=False):
        if year <= before:
            raise row.error(f"found {year}, expected a year after {before}")
    positions = {key: i for key, pattern in _COLUMNS.items() for i, x in enumerate(names) if re.fullmatch(pattern, x)}
    if "ssb" not in positions:
        raise header.error("found no column SSB, expected SAM's summary")
    ages = [int(age) for age in re.findall(r"\d+", names[positions["f"]])] if "f" in positions else []
    if len(ages) == 2 and ages != list(f_ages):
        del positions["f"]
        basis = f"Its F is the mean over ages {ages[0]}-{ages[1]}, and is not compared. {basis}"
    ssb, recruits, f = (_column(rows, positions[key], key) if key in positions else None for key in _COLUMNS)
    return Results("SAM", path.name, years, ssb, recruits, f, basis=basis.strip())


def _cells(text: str) -> list[str]:
    """R's `write.csv2` has semicolons and decimal commas."""
    cells = text.replace(",", ".").split(";") if ";" in text else text.split("," if "," in text else "\t")
    return [cell.strip(' \t"') for cell in cells]


def _column(rows: list[Line], position: int, what: str) -> Floats:
    words = [row.words[position] for row in rows]
    values = np.array(
        [np.nan if row.words[position].lower() in _MISSING else row.value(position, what, 0) for row in rows]
    )
    decimals = max(99 if "e" in word.lower() else len(word.partition(".")[2]) for word in words)
    return np.where(values * _COARSEST >= 10.0**-decimals, values, np.nan)
