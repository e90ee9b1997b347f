"""What an ASAP run found, from its report (.rep) or its file for R (.rdat), which is read as text and never run."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mse.base.errors import InputError
from mse.base.types import Floats
from mse.importers.asap.asap_file import Asap
from mse.importers.lines import Line, read_short_file
from mse.importers.lowestoft.lowestoft_folder import files_in
from mse.importers.results import Results

SUFFIXES = (".rep", ".rdat")
_MOST_LINES = 200_000
_MOST_BYTES = 20 * 2**20
_RDAT_NAME = re.compile(r"(?:, )?([A-Za-z][\w.]{0,60}) = (.*)")


@dataclass(frozen=True)
class Run:
    file: str
    ssb: Floats
    recruits: Floats
    f: Floats
    """The plain mean over the ages of the mean F."""
    points: dict[str, float]
    months: list[float]
    """Of the indices in use."""


def results_beside(input_file: Path) -> list[Path]:
    """The likeliest first: under its name, as the unpeeled run of a retrospective, or under the program's name."""
    files = files_in(input_file.parent)
    stems = [input_file.stem.lower(), f"{input_file.stem.lower()}_000"]
    if len({file.stem.lower() for file in files if file.suffix.lower() == ".dat"} - {"asap3", "asap3mcmc"}) <= 1:
        stems.append("asap3")
    names = [stem + suffix for stem in stems for suffix in SUFFIXES]
    return [file for name in names for file in files if file.name.lower() == name]


def input_beside(results: Path) -> Path:
    for file in files_in(results.parent):
        if file.suffix.lower() == ".dat" and results.name in (found.name for found in results_beside(file)):
            return file
    raise InputError(f"found results alone, expected ASAP's input {results.stem}.dat beside them", file=str(results))


def read_run(path: Path, asap: Asap) -> Run:
    """The results must be of the input's years, ages and indices."""
    texts = read_short_file(path, _MOST_BYTES, _MOST_LINES)
    run = (_Rdat if path.suffix.lower() == ".rdat" else _Report)(str(path), texts, asap).run()
    used = sum(index.used for index in asap.indices)
    if len(run.months) != used:
        problem = f"found results for {len(run.months)} indices, expected the {used} that the input file uses"
        raise InputError(problem, f"line {len(texts)}", str(path))
    return run


def as_results(run: Run, asap: Asap, ssb_unit: float, caveat: str) -> Results:
    """Only the reference points that mean what ours do. `ssb_unit` is ASAP's SSB over ours."""
    is_one_measure = all(
        fleet.ages == (1, asap.ages[-1]) and np.array_equal(fleet.weight[-1], asap.all_catch_weight[-1])
        for fleet in asap.fleets
    )
    all_directed = all(fleet.directed for fleet in asap.fleets)
    has_msy = asap.has_curve and is_one_measure and all_directed
    comparable = {
        "ssb0": True,
        "f_spr": all_directed and not asap.mean_f_is_weighted,
        "msy": has_msy,
        "ssb_msy": has_msy,
    }
    points = {
        name: value / (ssb_unit if name.startswith("ssb") else 1.0)
        for name, value in run.points.items()
        if comparable[name] and value > 0
    }
    basis = "Its reference points rest on the last year and on the fitted curve, which is the median of recruitment."
    if not has_msy and "msy" in run.points:
        cause = "its yield counts other fish or weights than the fleets'" if asap.has_curve else "steepness is 1"
        basis += f" Its MSY is not compared, since {cause}."
    return Results(
        "ASAP",
        Path(run.file).name,
        asap.years,
        ssb=run.ssb / ssb_unit,
        recruits=run.recruits,
        f=run.f,
        points=points,
        basis=f"{caveat} {basis}".strip(),
        basis_keys={"oms.base.reference_points.biology_years": [asap.years[-1]] * 2},
    )


@dataclass
class _Report:
    file: str
    texts: list[str]
    asap: Asap

    def run(self) -> Run:
        ssb = [line.value(2, "SSB", 0) for line in self._by_year("Year, TotJan1B, SSB")]
        f = [line.value(1, "the mean F", 0) for line in self._by_year("year    unweighted")]
        numbers = self._rows("Population Numbers at the Start of the Year")
        msy = self._line("Fmsy ")
        points = {
            "ssb0": self._line("S0 ").value(2, "unfished SSB"),
            "f_spr": self._line("F40%SPR").value(1, "F40%"),
            "msy": msy.value(6, "MSY"),
            "ssb_msy": msy.value(4, "SSB at MSY"),
        }
        months = [self._at(i).value(2, "a month", -1, 13) for i, x in enumerate(self.texts) if x.startswith("month =")]
        recruits = [line.value(0, "recruits", 0) for line in numbers]
        return Run(self.file, np.array(ssb), np.array(recruits), np.array(f), points, months)

    def _at(self, i: int) -> Line:
        if i >= len(self.texts):
            raise InputError("the file ends, expected a row for each year", f"line {len(self.texts)}", self.file)
        return Line(self.file, i + 1, self.texts[i].split())

    def _line(self, start: str) -> Line:
        for i, text in enumerate(self.texts):
            if text.lstrip().startswith(start):
                return self._at(i)
        problem = f"found no line {start.strip()!r}, expected a whole report of ASAP 3"
        raise InputError(problem, f"line {len(self.texts)}", self.file)

    def _rows(self, heading: str) -> list[Line]:
        first = self._line(heading).number
        rows = [self._at(first + i) for i in range(len(self.asap.years))]
        after = self._at(first + len(rows))
        if after.words:
            raise after.error(f"found more rows, expected the input file's {len(rows)} years")
        return rows

    def _by_year(self, heading: str) -> list[Line]:
        rows = self._rows(heading)
        for line, year in zip(rows, self.asap.years, strict=True):
            line.whole(0, "the input file's year", year, year)
        return rows


class _Rdat:
    """Each item starts a line: ``name = 1.0,`` or ``, name = structure(c(``, and then numbers up to a bracket."""

    def __init__(self, file: str, texts: list[str], asap: Asap) -> None:
        self.file, self.texts, self.asap = file, texts, asap
        self.starts = {found[1]: i for i, text in enumerate(texts) if (found := _RDAT_NAME.match(text))}

    def run(self) -> Run:
        asap = self.asap
        for name, expected in (("styr", asap.years[0]), ("endyr", asap.years[-1]), ("nages", len(asap.ages))):
            self._scalar(name).whole(0, f"the input file's {name}", expected, expected)
        shape = len(asap.ages), len(asap.years)  # R stores by column.
        numbers, f = (self._vector(name, shape[0] * shape[1]).reshape(shape) for name in ("N.age", "F.age"))
        points = {"ssb0": self._scalar("SR.S0").value(0, "unfished SSB"), "f_spr": self._scalar("F40").value(0, "F40%")}
        indices = self._scalar("nindices").whole(0, "the number of indices", 0, 500)
        months = self._vector("index.month", indices, -1).tolist() if indices else []
        mean_f = f[asap.report_ages[0] - 1 : asap.report_ages[1]].mean(axis=0)
        return Run(self.file, self._vector("SSB", len(asap.years)), numbers[0], mean_f, points, months)

    def _start(self, name: str) -> int:
        if name not in self.starts:
            problem = f"found no {name}, expected a whole .rdat file of ASAP 3"
            raise InputError(problem, f"line {len(self.texts)}", self.file)
        return self.starts[name]

    def _words(self, i: int, text: str) -> Line:
        return Line(self.file, i + 1, text.partition(")")[0].replace(",", " ").split())

    def _scalar(self, name: str) -> Line:
        i = self._start(name)
        return self._words(i, self.texts[i].partition("=")[2])

    def _vector(self, name: str, size: int, low: float = 0) -> Floats:
        values: list[float] = []
        first = self._start(name)
        for i in range(first, len(self.texts)):
            text = self.texts[i].partition("c(")[2] if i == first else self.texts[i]
            line = self._words(i, text)
            if len(values) + len(line.words) > size or (")" in text and len(values) + len(line.words) < size):
                raise line.error(f"found another number of values in {name}, expected {size}")
            values += [line.value(k, name, low) for k in range(len(line.words))]
            if ")" in text:
                return np.array(values)
        raise InputError(f"the file ends, expected the rest of {name}", f"line {len(self.texts)}", self.file)
