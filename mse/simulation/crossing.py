"""Finding where a costly function, which may rise in steps, meets a target."""

from collections.abc import Callable
from itertools import pairwise
from math import isnan

_SCAN = (0.5, 0.25, 0.75, 0.125, 0.375, 0.625, 0.875)
_NARROWEST = 1e-3  # of the bounds' width
_MOST_STEPS = 30


def find_crossing(
    excess: Callable[[float], float], bounds: tuple[float, float], near: Callable[[float], bool]
) -> float | None:
    """A setting whose excess is at most 0, and either `near` to 0 or next to a setting whose excess is above 0.

    None if the bounds and a scan between them find no crossing. NaN counts as on neither side.
    """
    tried: dict[float, float] = {}

    def settles(x: float) -> bool:
        tried[x] = excess(x)
        return tried[x] <= 0 and near(x)

    def bracket() -> tuple[float, float] | None:
        known = sorted(x for x in tried if not isnan(tried[x]))
        return next(((a, b) for a, b in pairwise(known) if (tried[a] > 0) != (tried[b] > 0)), None)

    low, high = bounds
    for x in (low, high, *(low + share * (high - low) for share in _SCAN)):
        settles(x)
        if bracket():
            break
    for step in range(_MOST_STEPS):
        if (ends := bracket()) is None:  # the target may be touched and not crossed, as a risk of 0 is
            return next((x for x in tried if tried[x] == 0), None)
        a, b = ends
        inside = a if tried[a] <= 0 else b
        if (step and near(inside)) or b - a <= _NARROWEST * (high - low):
            break
        # Interpolation is quick on a smooth curve; halving every other step bounds the work on a stepped one.
        share = min(max(tried[a] / (tried[a] - tried[b]), 0.1), 0.9) if step % 2 else 0.5
        x = _short(a + share * (b - a), (b - a) / 50)
        if settles(x):
            return x
        if isnan(tried[x]):
            break
    return inside


def _short(x: float, within: float) -> float:
    """The number with the fewest digits near x, so that what is reported is exactly what was run."""
    return next((y for digits in range(1, 17) if abs((y := float(f"{x:.{digits}g}")) - x) <= within), x)
