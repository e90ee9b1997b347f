"""Which procedures are shown to do better than which, on the same replicates."""

from collections.abc import Mapping, Sequence
from math import isnan
from typing import NamedTuple

import numpy as np

from mse.metrics.intervals import ERROR_RATE, student_quantile
from mse.metrics.precision import Summary


class Score(NamedTuple):
    """What a paired comparison needs of a summary, signed so that higher is better. It is small enough to keep."""

    worst: float
    best: float
    """The value, moved each way as far as missing values and the bias of an extreme could take it."""
    draws: np.ndarray
    replicates: int
    complete: bool
    step: float
    """What one replicate can add to a probability. A few more events than another has are no evidence."""

    @classmethod
    def of(cls, summary: Summary, higher_is_better: bool, is_probability: bool = False) -> "Score":
        sign = 1.0 if higher_is_better else -1.0
        ends = [sign * (end - bias) for end in summary.reach for bias in (0.0, summary.bias)]
        step = is_probability / max(summary.replicates, 1)
        draws = (sign * summary.draws).astype(np.float32)
        return cls(min(ends), max(ends), draws, summary.replicates, not summary.incomplete, step)

    def beats(self, other: "Score") -> bool:
        """By more than Monte Carlo error, and whatever the missing values are."""
        gap = self.worst - other.best - self.step
        if not gap > 1e-9 * abs(self.worst):
            return False
        t = student_quantile(min(self.replicates, other.replicates) - 1, ERROR_RATE)
        return bool(gap > t * np.std(self.draws - other.draws))

    def ties(self, other: "Score") -> bool:
        """The same in every replicate."""
        rounding = 1e-9 * abs(self.worst)
        if not (self.complete and other.complete and abs(self.worst - other.worst) <= rounding):
            return False
        return bool((np.abs(self.draws - other.draws) <= rounding + 1e-5 * np.abs(other.draws)).all())


def dominators(scores: Mapping[str, Sequence[Score]]) -> dict[str, str]:
    """For each dominated procedure, one that beats it on some metrics, ties on the rest, and is not itself dominated.

    A procedure without any value is left out, and then any metric that some procedure lacks.
    """
    present = {name: row for name, row in scores.items() if not all(isnan(score.worst) for score in row)}
    shared = [not any(isnan(score.worst) for score in column) for column in zip(*present.values(), strict=True)]

    def dominates(one: str, other: str) -> bool:
        pairs = zip(present[one], present[other], shared, strict=True)
        differing = ((own, rival) for own, rival, counts in pairs if counts and not own.ties(rival))
        first = next(differing, None)
        return first is not None and first[0].beats(first[1]) and all(own.beats(rival) for own, rival in differing)

    names = list(present)
    worst = np.array([[score.worst for score in row] for row in present.values()]).reshape(len(names), len(shared))
    worst = worst[:, np.array(shared, bool)]
    beaten_by: dict[str, list[str]] = {}
    for name, own in zip(names, worst, strict=True):
        with np.errstate(invalid="ignore"):  # only a rival that is nowhere worse needs the costly test
            rivals = np.flatnonzero(~(worst + 1e-9 * np.abs(worst) < own).any(axis=1))
        beaten_by[name] = [names[i] for i in rivals if names[i] != name and dominates(names[i], name)]
    return {name: min(others, key=lambda other: bool(beaten_by[other])) for name, others in beaten_by.items() if others}
