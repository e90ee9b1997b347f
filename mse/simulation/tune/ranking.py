"""How a search ranks candidates: first by how far they miss the objectives, then by what they gain on the goals.

The *criteria* are the goals followed by the objectives. Each is signed so that lower is better, and arrays of values
have them on the last axis.
"""

from dataclasses import dataclass

import numpy as np

from mse.base.types import Bools, Floats


@dataclass(frozen=True, eq=False)
class Criteria:
    goals: int
    limits: Floats
    """The highest acceptable value of each objective."""
    is_probability: Bools

    def excess(self, values: Floats) -> Floats:
        """(..., objective): how far each lies above its limit, or 0."""
        above = values[..., self.goals :] - self.limits
        return np.where(above > 1e-12 * np.abs(self.limits), above, 0.0)

    def front(self, values: Floats) -> list[int]:
        """The rows that meet the objectives and that no other such row betters, best on the first goal first.

        With one goal that is the best row alone.
        """
        safe = np.flatnonzero((self.excess(values) == 0).all(axis=1) & np.isfinite(values).all(axis=1))
        return [int(safe[i]) for i in undominated(values[safe, : self.goals])]


def undominated(goals: Floats) -> list[int]:
    """Of rows (row, goal), in order of the first goal. Of equal rows, the first."""
    kept: list[int] = []
    for i in np.lexsort(goals.T[::-1]).tolist():
        if not (goals[kept] <= goals[i]).all(axis=1).any():
            kept.append(i)
    return kept


class Ranking:
    """Other values, set against those of the candidates that have had all their replicates."""

    def __init__(self, criteria: Criteria, finished: Floats, spread: Floats) -> None:
        """`spread` is how much each criterion varies over the box, which makes their units alike."""
        self._criteria = criteria
        self._front = finished[criteria.front(finished), : criteria.goals]
        self._scales = np.where(spread > 0, spread, 1.0)
        if len(self._front) > 1:
            self._scales[: criteria.goals] = np.ptp(self._front, axis=0)
        self._least_miss = self._miss(finished).min(initial=np.inf)

    def _miss(self, values: Floats) -> Floats:
        return (self._criteria.excess(values) / self._scales[self._criteria.goals :]).sum(axis=-1)

    def _gain(self, values: Floats) -> Floats:
        """The least by which any point of the front is beaten on some goal. It is largest in the front's gaps."""
        goals = self._criteria.goals
        if not len(self._front):
            return -(values[..., :goals] / self._scales[:goals]).sum(axis=-1)
        leads = (self._front - values[..., None, :goals]) / self._scales[:goals]
        return leads.max(axis=-1).min(axis=-1)

    def cost(self, values: Floats) -> Floats:
        """Below 1 if the objectives are met, and the lower the more is gained; above 1 by how far they are missed."""
        miss = self._miss(values)
        return np.where(miss > 0, 1 + miss, -np.arctan(self._gain(values)) / 2)

    def improves(self, values: Floats) -> bool:
        miss = self._miss(values)
        return bool(miss == 0 and self._gain(values) > 0 if len(self._front) else miss < self._least_miss)
