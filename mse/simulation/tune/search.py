"""The search for the best settings. A candidate gets more replicates only while it may still beat the best so far."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import cycle
from math import sqrt
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from mse.base.types import Floats
from mse.simulation.tune.box import Box
from mse.simulation.tune.dials import Point
from mse.simulation.tune.ranking import Criteria, Ranking
from mse.simulation.tune.surrogate import Surfaces, next_point

_FEWEST_REPLICATES, _GROWTH = 10, 3
_BENEFIT_OF_DOUBT = 2.0  # standard errors
_TURNS = ((0.1, 0), (0.03, 0), (0.01, 0), (0.05, 1), (0.003, 0), (0.2, 0), (0.03, 0.5), (0.01, 0))
"""For each new candidate in turn: its least distance from the others, and by how many standard errors it may be
expected to miss an objective. A risk has flat steps that no smooth surface shows, and the best may lie on one."""
_MOST_CANDIDATES = 4  # for each full run of the budget, since even a short run has its fixed cost


class Reading(NamedTuple):
    """A candidate's criteria on its first so many replicates."""

    values: Floats
    """Infinite where there is none."""
    draws: Floats
    """(criterion, draw): Monte Carlo errors. They pair with those of other candidates on as many replicates."""


Measure = Callable[[Sequence[Point], int], Sequence[Reading]]


def stages(replicates: int) -> list[int]:
    """How many replicates a candidate has had, each time that it is judged."""
    counts = [replicates]
    while counts[0] >= _GROWTH * _FEWEST_REPLICATES and len(counts) < 4:
        counts.insert(0, counts[0] // _GROWTH)
    return counts


class Search:
    """It draws nothing by chance: the same readings lead to the same candidates, which is how a search is resumed."""

    def __init__(
        self, box: Box, criteria: Criteria, measure: Measure, replicates: int, tell: Callable[[Point], None]
    ) -> None:
        """`tell` is called with each candidate that has been dropped or finished."""
        self.criteria = criteria
        self.stages = stages(replicates)
        self.readings: dict[Point, list[Reading]] = {}
        """By candidate, one for each stage that it has reached."""
        self.finished: list[Point] = []
        """Those with values on all the replicates."""
        self._valued: list[Point] = []
        self._box = box
        self._measure = measure
        self._tell = tell

    def replicates(self, point: Point) -> int:
        return self.stages[len(self.readings[point]) - 1]

    @property
    def spent(self) -> int:
        """Replicates, over all candidates."""
        return sum(map(self.replicates, self.readings))

    @property
    def front(self) -> list[Point]:
        """With one goal, the best candidate alone. Empty if none meets the objectives."""
        finished = self.finished
        return [finished[i] for i in self.criteria.front(self.values(finished))]

    @property
    def nearest(self) -> Point | None:
        """The finished candidate that misses the objectives by least."""
        finished = self.finished
        return finished[self._ranking().cost(self.values(finished)).argmin()] if finished else None

    def values(self, points: Sequence[Point]) -> Floats:
        """(point, criterion), on the replicates that each has had."""
        latest = [self.readings[point][-1].values for point in points]
        return np.reshape(latest, (len(points), len(self.criteria.is_probability)))

    def run(self, budget: int) -> None:
        """Spend up to so many more full runs. It may be called again, as after a change of the criteria."""
        full = self.stages[-1]
        last_start = self.spent + (budget - 1) * full
        most_candidates = len(self.readings) + _MOST_CANDIDATES * budget
        if not self.readings:
            affordable = budget * full // (3 * self.stages[0])
            self._add(self._box.spread(max(min(10 * len(self._box.ranges), affordable), 1)))
        self._race_those_left(last_start)
        turns, in_vain = cycle(_TURNS), 0
        while self._valued and in_vain < len(_TURNS):
            if self.spent > last_start or len(self.readings) >= most_candidates:
                break
            gap, leeway = next(turns)
            point = next_point(self._box, self._surfaces(), self._ranking(leeway), list(self.readings), gap)
            in_vain = in_vain + 1 if point is None else 0
            if point is not None:
                self._add([point])
                self._race(point)
        self._race_those_left(last_start)

    def _add(self, points: Sequence[Point]) -> None:
        for point, reading in zip(points, self._measure(points, self.stages[0]), strict=True):
            self.readings[point] = []
            self._valued.append(point)
            self._keep(point, reading)

    def _keep(self, point: Point, reading: Reading) -> None:
        self.readings[point].append(reading)
        if not np.isfinite(reading.values).all():
            self._valued.remove(point)
            self._box.rule_out(point)
        elif len(self.readings[point]) == len(self.stages):
            self.finished.append(point)

    def _race(self, point: Point) -> None:
        while self._deserves_more(point):
            following = self.stages[len(self.readings[point])]
            self._keep(point, self._measure([point], following)[0])
        self._tell(point)

    def _race_those_left(self, last_start: int) -> None:
        """The most promising first, so that the others meet a strong rival."""
        for _ in range(len(self._box.ranges) + 1):
            waiting = list(filter(self._deserves_more, self._valued))
            if not waiting or (self.finished and self.spent > last_start):
                return
            expected = self._surfaces()(self._box.shares(waiting))
            self._race(waiting[self._ranking().cost(expected).argmin()])

    def _deserves_more(self, point: Point) -> bool:
        if point in self.finished or point not in self._valued:
            return False
        values, errors = self._forecast(point)
        return self._ranking().improves(values - _BENEFIT_OF_DOUBT * errors)

    def _forecast(self, point: Point) -> tuple[Floats, Floats]:
        """What all the replicates would give, and its standard error.

        On common random numbers, the replicates still to come move a candidate much as they moved its neighbour.
        """
        stage, own = len(self.readings[point]) - 1, self.readings[point][-1]
        share_to_come = 1 - self.stages[stage] / self.stages[-1]
        finished = self.finished
        if not (finished and share_to_come):
            return own.values, own.draws.std(axis=1) * sqrt(share_to_come)
        distances = cdist(self._box.shares([point]), self._box.shares(finished))
        neighbour = self.readings[finished[distances.argmin()]]
        values = own.values + neighbour[-1].values - neighbour[stage].values
        errors = (own.draws - neighbour[stage].draws).std(axis=1) * sqrt(share_to_come)
        # Two candidates may well share their few rare events, and differ in those to come.
        return values, np.hypot(errors, self.criteria.is_probability * neighbour[-1].draws.std(axis=1))

    def _ranking(self, leeway: float = 0.0) -> Ranking:
        criteria = self.criteria
        if leeway and self.front:
            errors = self.readings[self.front[0]][-1].draws.std(axis=1)[criteria.goals :]
            criteria = replace(criteria, limits=criteria.limits + leeway * errors)
        return Ranking(criteria, self.values(self.finished), np.ptp(self.values(self._valued), axis=0))

    def _surfaces(self) -> Surfaces:
        points = self._valued
        values, errors = map(np.array, zip(*map(self._forecast, points), strict=True))
        return Surfaces(self._box.shares(points), values, errors, self.criteria.is_probability)
