"""What a quantity may vary by, and the values it may take."""

import math
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from mse.base.errors import InputError
from mse.base.types import Bools, Floats

EVERYTHING = ("year", "area", "stock", "region", "sex", "age")


@dataclass(frozen=True)
class Domain:
    dims: tuple[str, ...] = EVERYTHING
    low: float = 0.0
    high: float = math.inf
    open_low: bool = False
    open_high: bool = False
    of_length: bool = False
    """Whether it may be a curve of length."""
    years: Literal["history", "future", "any"] = "history"
    """The years that a table must cover. With "any", absent years and empty cells are NaN."""
    may_end_early: bool = False
    """Whether it may lack the last year of history, which then takes the values of the year before."""

    def but(self, **changes: Any) -> "Domain":
        return replace(self, **changes)

    def holds(self, values: Floats | float) -> Bools:
        above = np.greater(values, self.low) if self.open_low else np.greater_equal(values, self.low)
        below = np.less(values, self.high) if self.open_high else np.less_equal(values, self.high)
        return above & below & np.isfinite(values)

    def __str__(self) -> str:
        low = f"above {self.low:g}" if self.open_low else f"of at least {self.low:g}"
        high = f"below {self.high:g}" if self.open_high else f"at most {self.high:g}"
        limits = [text for text, limit in ((low, self.low), (high, self.high)) if math.isfinite(limit)]
        return f"a number {' and '.join(limits)}" if limits else "a finite number"

    def number(self, given: Any, key: str) -> float:
        if isinstance(given, bool) or not isinstance(given, int | float) or not self.holds(float(given)):
            raise InputError(f"found {given!r:.60}, expected {self}", key)
        return float(given)


ANY = Domain(low=-math.inf)
NON_NEGATIVE = Domain()
POSITIVE = Domain(open_low=True)
SHARE = Domain(high=1.0)
