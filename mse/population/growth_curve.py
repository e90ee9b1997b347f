"""The equations of growth, and of the spread of length at age.

They are written once, for the operating model's arrays and for the estimator's values with derivatives. The last axis
of each is age.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from mse.base.types import Floats, Ints
from mse.population.parts import Growth
from mse.population.quantity import Quantity

_OLD_FISH_DECAY = 0.2
"""The Z that weighs the ages of a plus group that lies `towards_linf`."""


class Maths(NamedTuple):
    exp: Callable[[Any], Any]
    log: Callable[[Any], Any]
    positive_part: Callable[[Any], Any]
    join: Callable[[Sequence[Any]], Any]
    """Along the ages."""


def _join(parts: Sequence[Floats]) -> Floats:
    shape = np.broadcast_shapes(*(part.shape[:-1] for part in parts))
    return np.concatenate([np.broadcast_to(part, (*shape, part.shape[-1])) for part in parts], axis=-1)


ARRAYS = Maths(np.exp, np.log, lambda x: np.maximum(x, 0.0), _join)


class GrowthCurve:
    """Growth in one year. `value` gives a quantity in that year."""

    def __init__(self, growth: Growth, ages: Ints, value: Callable[[Quantity], Any], maths: Maths = ARRAYS) -> None:
        self.growth, self.ages, self.value, self.maths = growth, ages.astype(float), value, maths
        self.k = value(growth.k)

    @cached_property
    def young_length(self) -> Any:
        growth = self.growth
        if growth.young_length is not None:
            return self.value(growth.young_length)
        assert growth.t0 is not None
        return self.linf * (1 - self.maths.exp(self.k * (self.value(growth.t0) - growth.young_age)))

    @cached_property
    def linf(self) -> Any:
        growth = self.growth
        if growth.linf is not None:
            return self.value(growth.linf)
        assert growth.old_age is not None and growth.old_length is not None
        young, old = self._raised(self.young_length), self._raised(self.value(growth.old_length))
        return self._lowered(young + (old - young) / (1 - self.maths.exp(self.k * (growth.young_age - growth.old_age))))

    def first_lengths(self) -> Any:
        """At the start of the year, after this growth for ever."""
        return self._with_plus_group(self._at(self.ages))

    def recruit_length(self) -> Any:
        return self._at(self.ages[:1])

    def grown(self, length: Any, time: float) -> Any:
        """After a share of the year, from the lengths at its start."""
        if self.growth.curve == "cessation" and time < 1:  # at the pace of the twelve months that follow
            later = length + time * (self._at(self.ages + time + 1) - self._at(self.ages + time))
        elif self.growth.curve == "cessation":
            later = length + self._at(self.ages + 1) - self._at(self.ages)
        else:
            later = self._after(length, time)
        is_young = (self.ages < self.growth.young_age).astype(float)
        return later * (1 - is_young) + self._at(self.ages + time) * is_young if is_young.any() else later

    def next_lengths(self, length: Any, recruit_length: Any) -> Any:
        return self._with_plus_group(self.maths.join([recruit_length, self.grown(length, 1.0)[..., :-1]]))

    def spread(self, young: Any, old: Any, linear_in: str, length: Any, time: float) -> Any:
        """An sd or cv that goes from its young value at the young age to its old one at the old age, or the last."""
        growth, ages = self.growth, self.ages + time
        last = min(growth.old_age or np.inf, self.ages[-1])
        if linear_in == "age":
            share = (ages - growth.young_age) / (last - growth.young_age)
        else:
            old_length = self.linf if growth.old_length is None else self.value(growth.old_length)
            share = (length - self.young_length) / (old_length - self.young_length)
        is_between = (ages >= growth.young_age) & (ages < last)
        return young + (old - young) * (share * is_between.astype(float) + (ages >= last).astype(float))

    def _at(self, ages: Floats) -> Any:
        growth = self.growth
        since = np.maximum(ages - growth.young_age, 0.0)
        if growth.curve == "cessation":
            length = self._ceasing(since)
        else:
            length = self._after(self.young_length, since)
        if (ages >= growth.young_age).all():
            return length
        return growth.birth_length + (length - growth.birth_length) * np.minimum(ages / growth.young_age, 1.0)

    def _after(self, length: Any, time: Floats | float) -> Any:
        """Von Bertalanffy's increment, of length or of Richards' power of it."""
        raised = self._raised(length)
        return self._lowered(raised + (self._raised(self.linf) - raised) * (1 - self.maths.exp(self.k * -time)))

    def _raised(self, length: Any) -> Any:
        shape = self.growth.shape
        return length if shape is None else self.maths.exp(self.maths.log(length) * self.value(shape))

    def _lowered(self, raised: Any) -> Any:
        shape = self.growth.shape
        return raised if shape is None else self.maths.exp(self.maths.log(raised) / self.value(shape))

    def _ceasing(self, since: Floats) -> Any:
        """Growth at a steady rate, which a logistic of age brings to an end (Maunder et al. 2018)."""
        assert self.growth.rate is not None
        exp, log, positive_part, _ = self.maths
        rate = self.value(self.growth.rate)
        duration = (self.linf - self.young_length) / rate
        half_way = duration + log(1 - exp(-self.k * duration)) / self.k

        def lost(age: Floats | float) -> Any:
            z = self.k * (age - half_way)
            return (positive_part(z) + log(1 + exp(z - 2 * positive_part(z)))) / self.k

        return self.young_length + rate * (since - lost(since) + lost(0.0))

    def _with_plus_group(self, length: Any) -> Any:
        """The last age becomes a mean over the older fish that it holds."""
        rule, last, oldest = self.growth.plus_group, length[..., -1:], self.ages[-1]
        if rule == "last_age":
            return length
        older = np.arange(oldest + 1 if rule == "towards_linf" else 2 * oldest + 1)
        weights = np.exp(-(_OLD_FISH_DECAY if rule == "towards_linf" else rule) * older)
        weights /= weights.sum()
        if rule == "towards_linf":
            mean = last + (self.linf - last) * float(weights @ older / oldest)
        else:
            each = self._at(oldest + older) if self.growth.curve == "cessation" else self._after(last, older)
            mean = sum(each[..., j : j + 1] * weight for j, weight in enumerate(weights.tolist()))
        return self.maths.join([length[..., :-1], mean])
