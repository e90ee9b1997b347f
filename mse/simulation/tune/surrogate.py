"""Choosing the next candidate: SciPy's differential evolution, on smooth surfaces through the results so far.

A risk rises in steps and a simulation is costly, so the optimiser never meets either. It must keep some distance from
the candidates that have been tried, and the search varies that distance, to explore and to refine in turn.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.interpolate import RBFInterpolator
from scipy.optimize import differential_evolution
from scipy.spatial.distance import cdist

from mse.base.types import Bools, Floats
from mse.simulation.tune.box import Box
from mse.simulation.tune.dials import Point
from mse.simulation.tune.ranking import Ranking

_LEAST_SMOOTHING = 1e-8
_BARRED = 1e6
_TRIES = 5


class Surfaces:
    """Each criterion as a function of shares."""

    def __init__(self, shares: Floats, values: Floats, errors: Floats, is_probability: Bools) -> None:
        """The larger a value's error, the less closely it is followed."""
        self._is_probability = is_probability
        self._signs = np.where(values.sum(axis=0) < 0, -1.0, 1.0)
        heights = self._straightened(values)
        noise = np.abs(self._straightened(values + errors) - self._straightened(values - errors)) / 2
        smoothing = (noise / np.maximum(heights.std(axis=0), 1e-100)) ** 2
        smoothing = np.clip(smoothing, _LEAST_SMOOTHING, 1.0)
        spans_box = np.linalg.matrix_rank(shares - shares[0]) == shares.shape[1]
        kernel = "cubic" if spans_box else "linear"
        self._surfaces = [
            RBFInterpolator(shares, height, smoothing=own, kernel=kernel)
            for height, own in zip(heights.T, smoothing.T, strict=True)
        ]

    def _straightened(self, values: Floats) -> Floats:
        """A probability bends sharply near 0 and 1, and much less so on the arcsine scale."""
        return np.where(self._is_probability, np.arcsin(np.sqrt(np.clip(self._signs * values, 0, 1))), values)

    def __call__(self, shares: Floats) -> Floats:
        heights = np.column_stack([surface(shares) for surface in self._surfaces])
        return np.where(self._is_probability, self._signs * np.sin(np.clip(heights, 0, np.pi / 2)) ** 2, heights)


def next_point(box: Box, surfaces: Surfaces, ranking: Ranking, tried: Sequence[Point], gap: float) -> Point | None:
    """The valid point that promises most, of those at least `gap` from all that were tried."""
    taken = box.shares(tried)

    def cost(columns: Floats, seems_valid: Callable[[Floats], Bools]) -> Floats:
        shares = box.snapped(columns.T)
        crowding = np.maximum(gap - cdist(shares, taken).min(axis=1), 0) + ~seems_valid(shares)
        return np.where(crowding > 0, _BARRED * (1 + crowding), ranking.cost(surfaces(shares)))

    for _ in range(_TRIES):  # each invalid answer teaches the box where its edge lies
        found = differential_evolution(
            lambda columns, guess: cost(np.clip(columns, 0, 1), guess),
            [(-0.05, 1.05)] * len(box.ranges),  # so that the bounds themselves are easy to hit
            args=(box.validity_guess(),),
            maxiter=20 + 5 * len(box.ranges),
            popsize=12,
            tol=0,
            seed=len(tried),
            polish=False,
            updating="deferred",
            vectorized=True,
        )
        if found.fun >= _BARRED:
            return None
        point = box.nearest_valid(np.clip(found.x, 0, 1))
        if cdist(box.shares([point]), taken).min() >= gap / 2:
            return point
    return None
