"""Whether an objective is met."""

from bisect import bisect_left
from math import ceil, inf, isnan
from typing import NamedTuple

from mse.metrics.precision import Summary
from mse.metrics.settings import Objective

MET, MISSED, TOO_CLOSE, UNKNOWN = "met", "missed", "too close", "unknown"

_MOST_GROWTH = 1e9


class Verdict(NamedTuple):
    call: str
    replicates_needed: int | None = None
    """In all, to make a call if further replicates are like these."""


def judge(summary: Summary, objective: Objective, replicates: int) -> Verdict:
    """`replicates` is how many were run. The call is unknown if no number of them would make up for missing values."""
    if isnan(summary.value):
        return Verdict(UNKNOWN)
    rounding = 1e-12 * abs(objective.target)

    def call(growth: float) -> str | None:
        lower, upper = summary.interval(growth)
        rooms = [(end - objective.target) * (1 if objective.direction == "higher" else -1) for end in (lower, upper)]
        return MET if min(rooms) >= -rounding else MISSED if max(rooms) < -rounding else None

    if call(inf) is None:
        return Verdict(UNKNOWN)
    if isnan(summary.se):
        return Verdict(TOO_CLOSE)
    if found := call(1):
        return Verdict(found)
    if abs(summary.value - objective.target) <= rounding:
        return Verdict(MET if summary.se <= rounding else TOO_CLOSE)
    growth = 2
    while not call(growth):
        growth *= 4
        if growth > _MOST_GROWTH:
            return Verdict(TOO_CLOSE)
    counts = range(max(replicates + 1, ceil(replicates * growth / 4)), replicates * growth + 1)
    needed = counts[bisect_left(counts, True, key=lambda n: call(n / replicates) is not None)]
    return Verdict(TOO_CLOSE, max(needed, ceil(replicates * _growth_without_bias(summary, objective.target))))


def _growth_without_bias(summary: Summary, target: float) -> float:
    """An extreme will not stay where it is. If its bias is what holds it away from the bound, a call takes longer."""
    lower, upper = summary.interval()
    if summary.bias * (summary.value - target) <= 0 or abs(summary.bias) < summary.se / 4 or upper - lower == inf:
        return 0.0
    room = abs(summary.value - summary.bias - target)
    return min(((upper - lower) / 2 / room) ** 2, _MOST_GROWTH) if room else _MOST_GROWTH
