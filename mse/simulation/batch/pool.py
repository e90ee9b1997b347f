"""Worker processes on this machine, through joblib."""

import logging
import os
import sys
from collections.abc import Iterable, Iterator
from concurrent.futures import BrokenExecutor
from contextlib import suppress
from typing import Any

import joblib
from joblib.parallel import LokyBackend

from mse.base.errors import RunError
from mse.scenario.own_modules import pickled
from mse.simulation.batch.request import Request, engine_stamp
from mse.simulation.batch.task import Keep, Outcome, Task, perform
from mse.simulation.batch.worker import Parcel, start_local_worker, work


class _Backend(LokyBackend):
    """Keeps each outcome before it takes the next, so that results cannot pile up in memory behind a slow disk."""

    def __init__(self, keep: Keep, surroundings: str) -> None:
        # joblib keeps the workers of an earlier run only if these arguments are the same.
        super().__init__(inner_max_num_threads=1, initializer=start_local_worker, initargs=(os.getpid(), surroundings))
        self._keep = keep
        self.executor: Any = None

    def configure(self, *arguments: Any, **options: Any) -> int:
        count: int = super().configure(*arguments, **options)
        self.executor = self._workers
        return count

    def retrieve_result_callback(self, future: Any) -> list[None]:
        return [self._keep(outcome) for outcome in super().retrieve_result_callback(future)]


class Pool:
    """Worker processes. When one dies all are lost, and nothing says which task was to blame."""

    def __init__(self, request: Request, jobs: int | None, keep: Keep) -> None:
        self._scenario = request.scenario
        self._keep = keep
        code = sorted(set(request.code_hashes.values()))
        self._surroundings = repr([code, os.getcwd(), sys.path]) if code else ""
        self.workers = LokyBackend().effective_n_jobs(jobs or -1)
        self._uses_r = request.uses_r
        self._backend: _Backend | None = None

    def close(self) -> None:
        """Workers stay for the next run, unless each has an R of its own, which would stay too."""
        if self._uses_r and self._backend and self._backend.executor:
            self._backend.executor.shutdown()

    def run(self, tasks: Iterable[Task]) -> None:
        """Each task is tried three times at most: twice among others, and then alone."""
        waiting = iter(tasks)
        if self.workers == 1:  # one core, or a process that may not start others
            for task in waiting:
                self._keep(perform(self._scenario, task))
            return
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
        parcel = Parcel(pickled(self._scenario), engine_stamp())
        taken: dict[Task, None] = {}

        def calls() -> Iterator[Any]:
            for task in tasks:
                taken[task] = None
                yield joblib.delayed(work)(parcel, task)

        def keep(outcome: Outcome) -> None:
            self._keep(outcome)
            del taken[outcome.task]

        with suppress(BrokenExecutor):
            # Tasks are cut as late as can be, when more is known of their cost.
            options = {"batch_size": 1, "pre_dispatch": "n_jobs", "max_nbytes": None}
            self._backend = _Backend(keep, self._surroundings)
            joblib.Parallel(self.workers, backend=self._backend, **options)(calls())
        return list(taken)
