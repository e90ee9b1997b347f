"""The piecewise-linear response that most rules are made from."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from mse.base.types import Floats


class Ramp(NamedTuple):
    """Values at knots, both as levels: constant outside them, and at a repeated knot already the later value."""

    knots: Sequence[float | str]
    values: Sequence[float | str]
    powers: Sequence[float] | None = None
    """Bends each segment: the share of its rise that is made is the share of its length to this power."""

    def at(self, x: Floats, level: Callable[[float | str], Any]) -> Floats:
        knots, values = [level(knot) for knot in self.knots], [level(value) for value in self.values]
        y = values[0] + 0 * (x + sum(knots))  # NaN wherever the indicator or a knot is
        reached = np.ones(np.shape(x), bool)
        for i, power in enumerate(self.powers or [1] * (len(knots) - 1)):
            reached = reached & (x >= knots[i])
            with np.errstate(divide="ignore", invalid="ignore"):
                share = np.where(x >= knots[i + 1], 1.0, np.divide(x - knots[i], knots[i + 1] - knots[i])) ** power
            y = np.where(reached, values[i] + (values[i + 1] - values[i]) * share, y)
        return y
