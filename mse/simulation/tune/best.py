"""The best settings that meet the objectives, or the trade-off between two metrics, checked on fresh replicates."""

import sys
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from math import ceil, floor

import numpy as np

from mse.base.errors import InputError, RunError, located
from mse.base.size_limits import check_limit
from mse.metrics import wording
from mse.metrics.settings import read_metrics
from mse.simulation.batch.batch import Options
from mse.simulation.batch.request import Request
from mse.simulation.prepare import prepare
from mse.simulation.tune import best_wording
from mse.simulation.tune.best_result import Optimum, rows
from mse.simulation.tune.box import Box, Range
from mse.simulation.tune.dials import Dials, Point
from mse.simulation.tune.ranking import Criteria, undominated
from mse.simulation.tune.runs import Runs, refusal, saved_work
from mse.simulation.tune.scoring import Scores, Scoring
from mse.simulation.tune.search import Reading, Search
from mse.simulation.tune.settings import SearchSettings

_RUNS_PER_SETTING = 12
_FRESH_PER_REPLICATE = 3
_MOST_CHECKS = 3
_FRONT_POINTS = 10


def find_best(request: Request, settings: SearchSettings, options: Options) -> Optimum:
    scenario = request.scenario
    with located(scenario.name):
        dials = Dials(scenario, settings.procedure, settings.setting)
        regions = list(scenario.om(request.oms[0]).system.model.axes.regions)
        scoring = Scoring(read_metrics(scenario.document), settings, regions)
        check_limit("replicates", settings.fresh_replicates or 0, "tune.fresh_replicates")
        ranges = list(_ranges(request, dials, settings))
    box = Box(ranges, lambda point: refusal(request, dials.keys(point)) is None)
    first = box.spread(1) or [box.point(np.full(len(ranges), 0.5))]
    dials.loaded(first[0])  # says why, if no point is valid, and warns of a setting that has no effect
    with warnings.catch_warnings():  # those that hold for the answer are given with it
        warnings.simplefilter("ignore")
        prepare(scenario, request.oms, request.procedures)
    with saved_work(request, settings, options.progress) as folder:
        runs = Runs(request, dials, scoring, options, folder)
        tuner = _Tuner(request, settings, dials, scoring, box, runs, options.progress)
        found = tuner.answer()
    if isinstance(found, str):
        raise RunError(found)
    return found


def _ranges(request: Request, dials: Dials, settings: SearchSettings) -> Iterator[Range]:
    def accepts(i: int, value: float) -> bool:
        alone = [value if j == i else None for j in range(len(dials.names))]
        return refusal(request, dials.keys(alone)) is None

    for i, (name, (low, high)) in enumerate(zip(dials.names, settings.bounds, strict=True)):
        probes = {floor(low), floor((low + high) / 2), ceil(high) - 1}
        has_gaps = any(accepts(i, n) and accepts(i, n + 1) and not accepts(i, n + 0.5) for n in probes)
        if name not in settings.whole and not has_gaps:
            yield Range(low, high)
        elif ceil(low) < floor(high):
            yield Range(ceil(low), floor(high), is_whole=True)
        else:
            raise InputError(f"found {[low, high]} for {name}, expected two whole numbers or more", "tune.bounds")


class _Tuner:
    def __init__(
        self,
        request: Request,
        settings: SearchSettings,
        dials: Dials,
        scoring: Scoring,
        box: Box,
        runs: Runs,
        progress: bool,
    ) -> None:
        self._request = request
        self._dials = dials
        self._scoring = scoring
        self._box = box
        self._runs = runs
        self._progress = progress
        self._replicates = len(request.replicates)
        self._fresh_replicates = settings.fresh_replicates or _FRESH_PER_REPLICATE * self._replicates
        self._budget = settings.budget or _RUNS_PER_SETTING * len(dials.names) * len(scoring.goals)
        limits = [one.sign * one.objective.target for one in scoring.objectives if one.objective]
        is_probability = [one.metric.is_probability for one in scoring.criteria]
        self._criteria = Criteria(len(scoring.goals), np.array(limits), np.array(is_probability))
        self._search = Search(box, self._criteria, self._measure, self._replicates, self._tell)
        self._searched: dict[Point, Scores] = {}
        """Each candidate's latest."""
        self._notes: list[str] = []

    def answer(self) -> Optimum | str:
        """Or else why there is none."""
        counts = wording.listed([f"{count:,}" for count in self._search.stages])
        self._say(f"Searching on {counts} replicates, with the simulations of at most {self._budget:,} runs.")
        self._search.run(self._budget)
        if not self._search.front:
            return self._why_none()
        return self._optimum(self._checked_winner() if self._criteria.goals == 1 else self._checked_front())

    def _measure(self, points: Sequence[Point], replicates: int) -> list[Reading]:
        found = self._runs.scores(points, replicates)
        self._searched |= zip(points, found, strict=True)
        return [Reading(np.array(own.costs), np.array([one.draws for one in own.summaries])) for own in found]

    def _tell(self, point: Point) -> None:
        if self._search.replicates(point) == self._replicates:
            mark = " (best so far)" if self._criteria.goals == 1 else " (on the front so far)"
            text = best_wording.candidate(self._dials.label(point), self._scoring, self._searched[point])
            self._say(f"Run {self._search.spent / self._replicates:.0f}: {text}{mark * (point in self._search.front)}")

    def _say(self, text: str) -> None:
        if self._progress:
            print(wording.printable(text), file=sys.stderr, flush=True)

    def _checked_winner(self) -> dict[Point, Scores]:
        """A winner that misses on fresh replicates was lucky. The search then steps back, and checks on yet others."""
        winner = self._search.front[0]
        for check in range(1, _MOST_CHECKS + 1):
            self._say(f"Checking {self._dials.label(winner)} on {self._fresh_replicates:,} fresh replicates.")
            (fresh,) = self._runs.scores([winner], self._fresh_replicates, check)
            safer = self._safer_than(winner, fresh) if check < _MOST_CHECKS else None
            if safer is None:
                break
            missed = best_wording.candidate(self._dials.label(winner), self._scoring, fresh)
            self._notes.append(f"An earlier winner missed on fresh replicates, so the search stepped back: {missed}.")
            winner = safer
        self._notes += self._scoring.early_notes(self._runs.cube([winner], self._fresh_replicates, check))
        return {winner: fresh}

    def _safer_than(self, winner: Point, fresh: Scores) -> Point | None:
        """The best that is safer by as much as the winner missed, and by a standard error more. None if it did not."""
        search, goals = self._search, self._criteria.goals
        excess = self._criteria.excess(np.array(fresh.costs))
        if not excess.any():
            return None
        errors = np.nan_to_num([summary.se for summary in fresh.summaries[goals:]])
        wanted = search.values([winner])[0, goals:] - excess - errors
        safest = search.values(list(search.readings))[:, goals:].min(axis=0)
        limits = np.where(excess > 0, np.maximum(wanted, safest), search.criteria.limits)
        search.criteria = replace(search.criteria, limits=limits)
        if search.front != [winner]:
            self._say("It misses an objective there. Stepping back.")
            search.run(max(self._budget // 8, 2))
        return next((point for point in search.front if point != winner), None)

    def _checked_front(self) -> dict[Point, Scores]:
        """Points that are spread evenly along it, but for those that fresh replicates show to be bettered."""
        front = self._search.front
        if len(front) > _FRONT_POINTS:
            goals = self._search.values(front)[:, :2]
            along = (np.abs(goals - goals[0]) / np.ptp(goals, axis=0)).sum(axis=1)
            nearest = np.abs(along - np.linspace(0, 2, _FRONT_POINTS)[:, None]).argmin(axis=1)
            front = [front[i] for i in np.unique(nearest)]
        self._say(f"Checking {wording.counted(len(front), 'point')} on {self._fresh_replicates:,} fresh replicates.")
        fresh = self._runs.scores(front, self._fresh_replicates, 1)
        kept = undominated(np.array([own.costs[:2] for own in fresh]))
        self._notes += self._scoring.early_notes(self._runs.cube([front[kept[-1]]], self._fresh_replicates, 1))
        return {front[i]: fresh[i] for i in kept}

    def _why_none(self) -> str:
        nearest = self._search.nearest
        text = best_wording.out_of_reach(self._dials, self._box.ranges, self._scoring, self._searched, nearest)
        early = [] if nearest is None else self._scoring.early_notes(self._runs.cube([nearest], self._replicates))
        return wording.printable(" ".join([text, *dict.fromkeys(early), *best_wording.failures(self._searched)]))

    def _optimum(self, fresh: dict[Point, Scores]) -> Optimum:
        request, dials, scoring = self._request, self._dials, self._scoring
        first = next(iter(fresh))
        prepare(request.scenario.with_procedures({dials.procedure: dials.keys(first)}), request.oms, request.procedures)
        doubts = list(best_wording.doubts(scoring, fresh, self._searched))
        is_front = len(scoring.goals) > 1
        notes = [
            *doubts,
            *([] if is_front or doubts else best_wording.closeness(scoring, fresh[first], self._fresh_replicates)),
            *dict.fromkeys(self._notes),
            *([] if is_front else best_wording.on_bounds(dials, self._box.ranges, first)),
            *best_wording.failures(fresh | self._searched),
            best_wording.effort(self._search, self._runs.simulations),
        ]
        return Optimum(
            changes={} if is_front else dials.changes(first),
            confirmed=not doubts,
            table=rows(dials.names, scoring, fresh, lambda _: self._fresh_replicates, with_verdicts=True),
            candidates=rows(dials.names, scoring, self._searched, self._search.replicates, with_verdicts=False),
            simulations=self._runs.simulations,
            notes=notes,
            settings=list(dials.names),
            criteria=scoring.criteria,
            units=self._runs.units,
        )
