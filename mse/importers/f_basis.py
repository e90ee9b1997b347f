"""What F means in the source: `population.f_ages` where it says, or else a note of how far ours is from it."""

import re

import numpy as np

from mse.base.types import Floats
from mse.importers.draft import Draft
from mse.importers.ss3.ss3_model import History

_SS3_BASIS = r"F_(?:std_)?report_basis: *(\S{0,80});_with_F=(\S{1,80})"
_SS3_AGES = re.compile(r"for_ages_(unweighted_)?(\d+)_(\d+)")
_WEIGHTED = "The source weights its mean F by numbers or biomass. Here F is the plain mean over the same ages."


def over_ages(draft: Draft, ages: tuple[int, int], is_weighted: bool) -> list[int]:
    if is_weighted:
        draft.note(_WEIGHTED)
    return list(ages)


def from_ss3(draft: Draft, history: History) -> list[int] | None:
    report, year, known = history.layout.report, history.layout.years[-1], history.tables.ages
    found = report.search("DERIVED_QUANTITIES", _SS3_BASIS)
    if found is None or found[2].startswith("sum(full"):
        return None
    if (ages := _SS3_AGES.search(found[2])) and known[0] <= int(ages[2]) <= int(ages[3]) <= known[-1]:
        if not ages[1]:
            draft.note(_WEIGHTED)
        return [int(ages[2]), int(ages[3])]
    theirs = report.derived(f"F_{year}") if "abs_F" in found[1] else None
    size = f" In {year} ours is {of_ss3_history(history, None)[-1] / theirs:.3g} times the report's." if theirs else ""
    draft.note(f"F is the sum of the fleets' F at a selectivity of 1, where the report has {found[2]}.{size}")
    return None


def of_ss3_history(history: History, f_ages: list[int] | None) -> Floats:
    """By year: the report's F of each fleet and season, summed up as we report F."""
    stock, first = history.stock, history.tables.first_age
    if f_ages is None:
        return np.sum([fleet.f @ history.layout.durations for fleet in stock.fleets], axis=0)
    at_age = (stock.fishing_mortality * stock.durations).sum(axis=1)
    return at_age[..., f_ages[0] - first : f_ages[1] - first + 1].mean(axis=(1, 2, 3))
