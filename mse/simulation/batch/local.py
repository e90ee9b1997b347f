"""Running a plan on this machine: in this process, or in workers if they are asked for or repay their start."""

import math
from contextlib import ExitStack, closing
from functools import cache
from typing import TYPE_CHECKING

from mse.kernels.cache import cache_folder
from mse.r.process import stop_r
from mse.simulation.batch.plan import Plan
from mse.simulation.batch.request import Request
from mse.simulation.batch.task import Keep, Task, perform

if TYPE_CHECKING:
    from mse.simulation.batch.pool import Pool

_WORTH_STARTING_SECONDS, _WORTH_COMPILING_SECONDS = 6.0, 120.0
_MOST_WARMED_OMS = 12


def run_locally(request: Request, plan: Plan, jobs: int | None, keep: Keep) -> None:
    if jobs != 1:
        _run_with_workers(request, plan, jobs, keep)
    for task in plan.tasks():
        keep(perform(request.scenario, task))


def _run_with_workers(request: Request, plan: Plan, jobs: int | None, keep: Keep) -> None:
    """Leaves the rest of the plan, if it does not repay them."""
    with ExitStack() as stack:

        @cache
        def pool() -> "Pool":
            from mse.simulation.batch.pool import Pool

            return stack.enter_context(closing(Pool(request, jobs, keep)))

        # One process meets each kernel first, so that it is compiled once and the workers load it from the cache.
        for task in plan.first_tries():
            if jobs and request.code_hashes:  # if that code crashes, it should take a worker and not the run
                pool().run([task])
            else:
                keep(perform(request.scenario, task))
        if plan and (jobs or _is_long(request, plan, keep)):
            for om in plan.oms[1:_MOST_WARMED_OMS]:
                perform(request.scenario, Task(om, (), range(1)))
            stop_r()  # this process has no more use for its own
            pool().run(plan.tasks(pool().workers))


def _is_long(request: Request, plan: Plan, keep: Keep) -> bool:
    """Time ever larger blocks, until the estimate of the work left is small or has settled."""
    worth, before = _WORTH_STARTING_SECONDS if cache_folder() else _WORTH_COMPILING_SECONDS, math.inf
    while worth < plan.seconds_left < before / 2:
        before = plan.seconds_left
        keep(perform(request.scenario, plan.probe()))
    return plan.seconds_left > worth
