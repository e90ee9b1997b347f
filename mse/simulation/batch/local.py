"""Running a plan on this machine."""

import logging
import math
import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor
from contextlib import suppress
from typing import Any

import cloudpickle
import joblib
from joblib.parallel import LokyBackend

from mse.base.errors import RunError
from mse.base.kernel import cache_folder
from mse.scenario.scenario import Scenario
from mse.simulation.batch.plan import Plan
from mse.simulation.batch.task import Outcome, Task, perform
from mse.simulation.batch.worker import Parcel, start_local_worker, work

Keep = Callable[[Outcome], None]

_WORTH_STARTING_SECONDS, _WORTH_COMPILING_SECONDS = 6.0, 120.0
_MOST_WARMED_OMS = 12


def run_locally(scenario: Scenario, plan: Plan, jobs: int | None, keep: Keep) -> None:
    """With `jobs` unset, use all cores if the work repays starting them."""
    workers = joblib.effective_n_jobs(-1 if jobs is None else jobs)
    if workers > 1:
        pool = _Pool(scenario, workers, keep)
        # One process meets each kernel first, so that it is compiled once and the workers load it from the cache.
        for om in plan.oms[1:_MOST_WARMED_OMS]:
            perform(scenario, Task(om, (), range(1)))
        for task in plan.first_tries():
            if jobs and _has_code(scenario):  # if that code crashes, it should take a worker and not the run
                pool.run([task])
            else:
                keep(perform(scenario, task))
        if plan and (jobs or _is_long(scenario, plan, keep)):
            pool.run(_tasks(plan, workers))
    while plan:
        keep(perform(scenario, plan.next_task()))


def _tasks(plan: Plan, workers: int) -> Iterator[Task]:
    while plan:
        yield plan.next_task(workers)


def _has_code(scenario: Scenario) -> bool:
    return bool(scenario.files.callables) or any(name.endswith(".py") for name in scenario.files.texts)


def _is_long(scenario: Scenario, plan: Plan, keep: Keep) -> bool:
    """Time ever larger blocks, until the estimate of the work left is small or has settled."""
    worth, before = _WORTH_STARTING_SECONDS if cache_folder() else _WORTH_COMPILING_SECONDS, math.inf
    while worth < plan.seconds_left < before / 2:
        before = plan.seconds_left
        keep(perform(scenario, plan.probe()))
    return plan.seconds_left > worth


class _Backend(LokyBackend):
    """Keeps each outcome before it takes the next, so that results cannot pile up in memory behind a slow disk."""

    def __init__(self, keep: Keep) -> None:
        super().__init__(inner_max_num_threads=1, initializer=start_local_worker, initargs=(os.getpid(),))
        self._keep = keep

    def retrieve_result_callback(self, future: Any) -> list[None]:
        return [self._keep(outcome) for outcome in super().retrieve_result_callback(future)]


class _Pool:
    """Worker processes. When one dies all are lost, and nothing says which task was to blame."""

    def __init__(self, scenario: Scenario, workers: int, keep: Keep) -> None:
        self._scenario, self._workers, self._keep = scenario, workers, keep

    def run(self, tasks: Iterable[Task]) -> None:
        """Each task is tried three times at most: twice among others, and then alone."""
        waiting = iter(tasks)
        while lost := self._attempt(waiting):
            logging.getLogger("mse").warning("warning: a worker died; its work is being tried again")
            retried = iter(lost)
            for task in [*self._attempt(retried), *retried]:
                if self._attempt([task]):
                    raise RunError(
                        f"a worker died three times on {task}. It may have run out of memory (try fewer --jobs), or "
                        "a function of yours may have crashed"
                    )

    def _attempt(self, tasks: Iterable[Task]) -> list[Task]:
        """Run tasks until they end or a worker dies. Returns those that were taken and not finished."""
        parcel = Parcel(cloudpickle.dumps(self._scenario), None)
        taken: dict[Task, None] = {}

        def calls() -> Iterator[Any]:
            for task in tasks:
                taken[task] = None
                yield joblib.delayed(work)(parcel, task)

        def keep(outcome: Outcome) -> None:
            self._keep(outcome)
            del taken[outcome.task]

        with suppress(BrokenExecutor):
            joblib.Parallel(self._workers, backend=_Backend(keep), batch_size=1, max_nbytes=None)(calls())
        return list(taken)
