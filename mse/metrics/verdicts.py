"""Whether an objective is met, and which procedures others beat."""

from math import ceil, isnan, sqrt
from typing import NamedTuple

import numpy as np

from mse.base.types import Floats
from mse.metrics.precision import Summary
from mse.metrics.settings import Objective

MET, MISSED, TOO_CLOSE, UNKNOWN = "met", "missed", "too close", "unknown"

_Z = 1.959963984540054


class Verdict(NamedTuple):
    call: str
    replicates_needed: int | None = None
    """In all, to make a call if the value stays where it is."""


def margin(summary: Summary, target: float, is_probability: bool) -> float:
    """How far from a target a value must lie to differ from it, with 95% confidence."""
    from scipy.special import stdtrit

    n = summary.replicates
    return sqrt((stdtrit(n - 1, 0.975) * summary.se) ** 2 + (_unseen(summary, target, is_probability) / n) ** 2)


def _unseen(summary: Summary, target: float, is_probability: bool) -> float:
    """A probability's standard error is 0 when no replicate had the event, however few there were.

    This term, over n, allows for replicates not yet seen. With no event it gives the call of Wilson's interval.
    """
    return _Z**2 * (1 - target if summary.value < target else target) if is_probability else 0.0


def judge(summary: Summary, objective: Objective, is_probability: bool) -> Verdict:
    if isnan(summary.value):
        return Verdict(UNKNOWN)
    if isnan(summary.se):
        return Verdict(TOO_CLOSE)
    target, n = objective.target, summary.replicates
    room = (summary.value - target) * (1 if objective.direction == "higher" else -1)
    if abs(room) <= 1e-12 * abs(target):
        certain = summary.se <= 1e-12 * abs(target)
        return Verdict(MET if certain else TOO_CLOSE)
    beyond_doubt = is_probability and target in (0, 1)  # one event disproves "never"
    if beyond_doubt or abs(room) > margin(summary, target, is_probability):
        return Verdict(MET if room > 0 else MISSED)
    spread, unseen = (_Z * summary.se) ** 2 * n, _unseen(summary, target, is_probability)
    needed = (spread + sqrt(spread**2 + (2 * room * unseen) ** 2)) / (2 * room**2)
    return Verdict(TOO_CLOSE, min(max(ceil(needed), n + 1), 10**15))


def dominators(scores: Floats) -> list[int | None]:
    """For each procedure, one that is as good on every metric and better on some, and is not itself beaten.

    Scores are (procedure, metric), higher being better. A metric that some procedure lacks is left out.
    """
    present = ~np.isnan(scores).all(axis=1)
    scores = scores[:, ~np.isnan(scores[present]).any(axis=0)]
    slack = 1e-9 * np.abs(scores)
    beats = np.array(
        [(own >= scores - slack).all(axis=1) & (own > scores + slack).any(axis=1) for own in scores], dtype=bool
    )
    beats[beats.any(axis=0)] = False
    return [int(column.argmax()) if column.any() else None for column in beats.T]
