"""Running a plan on this machine: in this process, or in workers if they are asked for or repay their start."""

import math
from typing import TYPE_CHECKING

from mse.kernels.cache import cache_folder
from mse.scenario.scenario import Scenario
from mse.simulation.batch.plan import Plan
from mse.simulation.batch.task import Keep, Task, perform

if TYPE_CHECKING:
    from mse.simulation.batch.pool import Pool

_WORTH_STARTING_SECONDS, _WORTH_COMPILING_SECONDS = 6.0, 120.0
_MOST_WARMED_OMS = 12


def run_locally(scenario: Scenario, plan: Plan, jobs: int | None, keep: Keep) -> None:
    if jobs != 1:
        # One process meets each kernel first, so that it is compiled once and the workers load it from the cache.
        for task in plan.first_tries():
            if jobs and _has_code(scenario):  # if that code crashes, it should take a worker and not the run
                _pool(scenario, jobs, keep).run([task])
            else:
                keep(perform(scenario, task))
        if plan and (jobs or _is_long(scenario, plan, keep)):
            for om in plan.oms[1:_MOST_WARMED_OMS]:
                perform(scenario, Task(om, (), range(1)))
            pool = _pool(scenario, jobs, keep)
            pool.run(plan.tasks(pool.workers))
    for task in plan.tasks():
        keep(perform(scenario, task))


def _pool(scenario: Scenario, jobs: int | None, keep: Keep) -> "Pool":
    from mse.simulation.batch.pool import Pool

    return Pool(scenario, jobs, keep)


def _has_code(scenario: Scenario) -> bool:
    return bool(scenario.files.callables) or any(name.endswith(".py") for name in scenario.files.texts)


def _is_long(scenario: Scenario, plan: Plan, keep: Keep) -> bool:
    """Time ever larger blocks, until the estimate of the work left is small or has settled."""
    worth, before = _WORTH_STARTING_SECONDS if cache_folder() else _WORTH_COMPILING_SECONDS, math.inf
    while worth < plan.seconds_left < before / 2:
        before = plan.seconds_left
        keep(perform(scenario, plan.probe()))
    return plan.seconds_left > worth
