"""When the closed loop collects each series: as it was collected in its last years."""

from collections.abc import Collection
from typing import Any

from mse.importers import closed_loop
from mse.importers.ss3.refit.work import Work


def schedule(work: Work, what: str, years: Collection[int], family: Collection[int] = ()) -> dict[str, Any]:
    """`family` are the years of all the series that stand in for each other, such as samples read by other methods.

    Of those, only the ones of the latest year go on.
    """
    family = sorted({*years, *family})
    every = closed_loop.usual_interval(family)
    if closed_loop.has_ended(family, work.data.years):
        work.ended[what] = family[-1]
    if what in work.ended or max(years) < family[-1]:
        return {"last_year": max(years)}
    return {"every": every, "first_year": min(years) + (max(years) - min(years)) % every} if every > 1 else {}
