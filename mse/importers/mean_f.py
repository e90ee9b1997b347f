"""What F means in the source: `population.f_ages` where it says, or else a note of how far ours is from it."""

import re
from itertools import pairwise
from pathlib import Path

import numpy as np

from mse.base.types import Floats
from mse.importers.draft import Draft
from mse.importers.lines import Line, read_lines
from mse.importers.ss3_report import Report

_SS3_BASIS = re.compile(r"F_(?:std_)?report_basis: *(\S*);_with_F=(\S+)")
_SS3_AGES = re.compile(r"for_ages_(unweighted_)?(\d+)_(\d+)")
_WEIGHTED = "The source weights its mean F by numbers or biomass. Here F is the plain mean over the same ages."


def from_sam(configuration: Path, ages: range) -> list[int] | None:
    """`fbarRange` in a model.cfg."""
    texts = read_lines(configuration)
    lines = [Line(str(configuration), i + 1, text.split("#")[0].split()) for i, text in enumerate(texts)]
    lines = [line for line in lines if line.words]
    for heading, line in pairwise(lines):
        if heading.words[0] == "$fbarRange":
            first = line.whole(0, "the first age of fbarRange", ages[0], ages[-1])
            return [first, line.whole(1, "the last age of fbarRange", first, ages[-1])]
    return None


def note_factors(draft: Draft, catch: Floats, mortality: Floats, ages: range, full_age: int) -> None:
    """For catch at age without a stated range. `full_age` is the one whose selectivity is 1."""
    relative = _f_at_age(np.nan_to_num(catch), mortality)
    relative /= relative[min(ages.index(full_age), len(relative) - 1)]
    factors = ", ".join(f"{factor:.2g} at age {age}" for age, factor in zip(ages, relative, strict=False))
    sizes = f" By a rough cohort analysis, F at age is that F times {factors}." if np.isfinite(relative).all() else ""
    draft.note(
        f"The files do not say over which ages F is averaged, so every F, in rules too, is that at age {full_age}."
        f"{sizes} To use the stock's own mean F, set population.f_ages in assessment.toml, or import with a model.cfg."
    )


def _f_at_age(catch: Floats, mortality: Floats) -> Floats:
    """The mean over years, by Pope's (1972) cohort analysis, for each age below the plus group.

    The oldest of those takes the F of the age before it. The last years, which rest on a guess, are left out.
    """
    catch, mortality = catch[:, :-1], mortality[:, :-1]
    f = np.full(catch.shape, 0.3)
    with np.errstate(all="ignore"):
        for _ in range(30):
            z = f + mortality
            numbers = catch * z / (f * -np.expm1(-z))
            for t in reversed(range(len(catch) - 1)):
                survivors, half_year = numbers[t + 1, 1:], np.exp(mortality[t, :-1] / 2)
                numbers[t, :-1] = (survivors * half_year + catch[t, :-1]) * half_year
                f[t, :-1] = np.log(numbers[t, :-1] / survivors) - mortality[t, :-1]
            f = np.nan_to_num(f, nan=0.3).clip(1e-3, 3.0)
            f[:, -1] = f[:, max(f.shape[1] - 2, 0)]
        return np.exp(np.log(f[: max(len(f) - 5, 1)]).mean(axis=0))


def from_asap(draft: Draft, ages: tuple[int, int], is_weighted: bool) -> list[int]:
    if is_weighted:
        draft.note(_WEIGHTED)
    return list(ages)


def from_ss3(draft: Draft, report: Report, n_ages: int, year: int, f: float) -> list[int] | None:
    """`f` is the sum of the fleets' F in that year."""
    found = next(filter(None, map(_SS3_BASIS.search, report.texts)), None)
    if found is None or found[2].startswith("sum(full"):
        return None
    if (ages := _SS3_AGES.search(found[2])) and int(ages[2]) <= int(ages[3]) < n_ages:
        if not ages[1]:
            draft.note(_WEIGHTED)
        return [int(ages[2]), int(ages[3])]
    line = report.find("DERIVED_QUANTITIES", f"F_{year}") if "abs_F" in found[1] else None
    theirs = 0.0 if line is None else line.value(1, "F")
    size = f" In {year} ours is {f / theirs:.3g} times the report's." if theirs > 0 else ""
    draft.note(f"F is the sum of the fleets' F at a selectivity of 1, where the report has {found[2]}.{size}")
    return None
