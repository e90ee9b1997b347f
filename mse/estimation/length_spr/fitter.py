"""Fitting some years' samples of lengths."""

from functools import cached_property

import numpy as np

from mse.base.types import Bools, Floats
from mse.estimation.length_spr.per_recruit import AT50, WIDTH, PerRecruit
from mse.fitting.convergence import Outcome
from mse.fitting.taped_fitter import TapedFitter

_TOLERANCE, _TOLERANCE_PER_FISH = 1e-4, 2e-7
"""Of the gradient. The rounding of the objective grows with the number of fish."""
_MOST_STEPS = 300


class Fitter(TapedFitter):
    """Holds one replicate's samples at a time."""

    taped: PerRecruit

    @cached_property
    def tolerance(self) -> float:
        return max(_TOLERANCE, _TOLERANCE_PER_FISH * self.taped.term.weight * self.taped.sizes.sum())

    def load(self, samples: Floats) -> None:
        """(sample, bin), on any scale."""
        self._samples = samples
        pooled = samples @ self.taped.grouping
        self.objective.observed[:] = self.taped.targets
        rows = self.taped.term.rows(len(samples))
        self.objective.observed[rows] = pooled / pooled.sum(axis=1, keepdims=True)
        self.objective.observed[rows[-1, -1] + 1 :][: len(samples)] = self.taped.sizes

    def completed(self, start: Floats, is_set: Bools) -> Floats:
        """Selectivity starts at a half where a sample first has half the fish of its fullest bin."""
        table, positions, samples = self.taped.table, self.taped.positions, self._samples
        first = self.taped.edges[1:][(samples >= samples.max(axis=1, keepdims=True) / 2).argmax(axis=1)]
        own = table.own(start)
        own[positions[:, AT50]] = first
        own[positions[:, WIDTH]] = first / 4
        return np.where(is_set, start, np.clip(table.searched(own), table.lower, table.upper))

    def descend(self, x: Floats, free: Bools) -> Outcome:
        """Improve x in place, phase by phase."""
        steps = 0
        for moving in self.taped.table.by_phase(free):
            outcome = self.minimise(x, moving, self.tolerance, _MOST_STEPS)
            steps += outcome.iterations
        return outcome._replace(iterations=steps)

    def results(self) -> Floats:
        """(sample, result)."""
        return self.objective.values[self.taped.addresses]
