"""Cutting the work that is missing into tasks, sized by how long earlier ones took.

A block costs a fixed time in Python for each year, so cheap procedures want many replicates in one. Costly ones want
few, so that little is lost to a crash and workers finish together. No result depends on the choice.
"""

from collections import Counter, deque
from collections.abc import Callable, Iterator
from itertools import pairwise

from mse.cube.layout import MOST_REPLICATES, Layout
from mse.simulation.batch.request import Cell, Request
from mse.simulation.batch.request_layout import working_bytes
from mse.simulation.batch.task import Outcome, Task

_MOST_PROCEDURES = 16
_SMALL_TASK = 2048  # simulations
_MOST_BYTES = 2**27
_SHORT_SECONDS, _USUAL_SECONDS, _LONG_SECONDS = 1.0, 10.0, 60.0

Timings = dict[str | None, float]
"""By procedure, with None for the history."""


class Plan:
    def __init__(
        self, request: Request, layout: Layout, missing: Callable[[Cell], list[range]], seconds: Timings | None = None
    ) -> None:
        """`seconds` is what earlier runs of the kind took. It is kept up to date."""
        self._waiting = deque(task for om in request.oms for task in _whole_tasks(request, om, missing))
        self._left: Counter[str | None] = Counter()
        for task in self._waiting:
            self._left.update(dict.fromkeys((None, *task.procedures), len(task.replicates)))
        self._seconds: Timings = {} if seconds is None else seconds
        """For one replicate in the latest block. The block's fixed cost is in it, so it errs on the high side."""
        self._history_bytes = layout.replicate_bytes(*layout.history.values())
        self._history_bytes += max(working_bytes(request.scenario.om(om)) for om in request.oms)
        self._future_bytes = layout.replicate_bytes(*layout.future.values())

    def __bool__(self) -> bool:
        return bool(self._waiting)

    @property
    def oms(self) -> list[str]:
        """Those with work left."""
        return list(dict.fromkeys(task.om for task in self._waiting))

    @property
    def simulations_left(self) -> int:
        return self._left.total() - self._left[None]

    @property
    def seconds_left(self) -> float:
        """In one process."""
        return sum(count * self._seconds.get(name, 0.0) for name, count in self._left.items())

    def learn(self, outcome: Outcome) -> None:
        for name, seconds in outcome.seconds.items():
            self._seconds[name] = max(seconds, 1e-6) / len(outcome.task.replicates)

    def first_tries(self) -> list[Task]:
        """One replicate of each procedure that has not been timed."""
        seen, tasks = set(self._seconds), []
        for _ in range(len(self._waiting)):
            if not seen.issuperset(self._waiting[0].procedures):
                seen.update(self._waiting[0].procedures)
                whole = len(self._waiting[0].replicates) == 1
                tasks.append(self._cut(1))
                if whole:
                    continue
            self._waiting.rotate(-1)
        return tasks

    def probe(self) -> Task:
        """A short task, to time."""
        return self._cut(int(_SHORT_SECONDS / max(self._costs())))

    def tasks(self, workers: int = 1) -> Iterator[Task]:
        """Each is cut when it is asked for, by what has been learnt until then."""
        while self._waiting:
            yield self._next_task(workers)

    def _next_task(self, workers: int) -> Task:
        costs, share = self._costs(), self.seconds_left / workers
        seconds = min(max(share / 100, _USUAL_SECONDS), _LONG_SECONDS)
        if workers > 1:  # tasks shrink towards the end, so that no worker is left running alone
            seconds = min(seconds, share)
        return self._cut(int(max(seconds / sum(costs), _SHORT_SECONDS / max(costs))))

    def _costs(self) -> list[float]:
        return [self._seconds.get(name, _LONG_SECONDS) for name in (None, *self._waiting[0].procedures)]

    def _cut(self, size: int) -> Task:
        whole = self._waiting.popleft()
        fitting = _MOST_BYTES // (self._history_bytes + len(whole.procedures) * self._future_bytes)
        # The merge works in rounds of this many replicates, and would read a block that lay in two of them twice.
        size = max(1, min(size, fitting, MOST_REPLICATES - whole.replicates.start % MOST_REPLICATES))
        if rest := whole.replicates[size:]:
            self._waiting.appendleft(whole._replace(replicates=rest))
        task = whole._replace(replicates=whole.replicates[:size])
        self._left.subtract(dict.fromkeys((None, *task.procedures), len(task.replicates)))
        return task


def _whole_tasks(request: Request, om: str, missing: Callable[[Cell], list[range]]) -> Iterator[Task]:
    """Each stretch of replicates that the same procedures lack."""
    gaps = {name: missing(Cell(om, name)) for name in (None, *request.procedures)}
    edges = sorted({edge for ranges in gaps.values() for gap in ranges for edge in (gap.start, gap.stop)})
    for start, stop in pairwise(edges):
        lacking = [name for name, ranges in gaps.items() if any(start in gap for gap in ranges)]
        procedures = tuple(name for name in lacking if name is not None)
        most = max(_MOST_PROCEDURES, _SMALL_TASK // (stop - start))  # each task simulates the history anew
        for first in range(0, max(len(procedures), 1) if lacking else 0, most):
            yield Task(om, procedures[first : first + most], range(start, stop))
