"""What F means in the source: `population.f_ages` where it says, or else a note of how far ours is from it."""

import re

from mse.importers.draft import Draft
from mse.importers.ss3_report import Report

_SS3_BASIS = re.compile(r"F_(?:std_)?report_basis: *(\S*);_with_F=(\S+)")
_SS3_AGES = re.compile(r"for_ages_(unweighted_)?(\d+)_(\d+)")
_WEIGHTED = "The source weights its mean F by numbers or biomass. Here F is the plain mean over the same ages."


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
