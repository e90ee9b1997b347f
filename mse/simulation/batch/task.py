"""One piece of work: a block of replicates of one operating model, under some procedures."""

import logging
import os
import time
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple, TypeVar

import numpy as np

from mse.base.errors import InputError, ReplicateError, RunError
from mse.base.types import Ints
from mse.cube.layout import Block, blank, fit_message
from mse.r.process import keeping_r
from mse.scenario.scenario import Scenario
from mse.simulation.loop import History, simulate_future, simulate_history

T = TypeVar("T")


class Task(NamedTuple):
    om: str
    procedures: tuple[str, ...]
    replicates: range

    def __str__(self) -> str:
        first, last = self.replicates[0], self.replicates[-1]
        numbers = f"replicate {first}" if first == last else f"replicates {first} to {last}"
        return f"{numbers} of operating model {self.om!r} under {', '.join(map(repr, self.procedures)) or 'history'}"


class Outcome(NamedTuple):
    """By procedure, with None for the history."""

    task: Task
    blocks: dict[str | None, Block]
    seconds: dict[str | None, float]


Keep = Callable[[Outcome], None]
"""What is done with each outcome."""


@keeping_r()
def perform(scenario: Scenario, task: Task) -> Outcome:
    """Simulate a task. A replicate that fails is recorded with its message, and the rest go on without it."""
    started = time.perf_counter()
    failures: dict[int, str] = {}
    numbers = np.arange(task.replicates.start, task.replicates.stop, dtype=np.int64)
    histories = list(surviving(lambda some: simulate_history(scenario, task.om, some), numbers, failures))
    outcome = Outcome(task, {None: _joined(task.replicates, [(some, h.outputs) for some, h in histories])}, {})
    outcome.seconds[None] = time.perf_counter() - started
    for procedure in task.procedures:
        started = time.perf_counter()
        outcome.blocks[procedure] = _future(scenario, task, procedure, histories, dict(failures))
        outcome.seconds[procedure] = time.perf_counter() - started
    return outcome


def _future(
    scenario: Scenario, task: Task, procedure: str, histories: list[tuple[Ints, History]], failures: dict[int, str]
) -> Block:
    known = {some.tobytes(): history for some, history in histories}

    def simulate(some: Ints) -> Any:
        return simulate_future(known.get(some.tobytes()) or simulate_history(scenario, task.om, some), procedure)

    futures = [found for some, _ in histories for found in surviving(simulate, some, failures)]
    messages = {number: text for _, future in futures for number, text in future.warnings.items()} | failures
    return _joined(task.replicates, [(some, future.outputs) for some, future in futures]) | {
        "failed": np.array([number in failures for number in task.replicates], np.int8),
        "message": np.array([fit_message(messages[n]) if n in messages else "" for n in task.replicates]),
    }


def surviving(simulate: Callable[[Ints], T], numbers: Ints, failures: dict[int, str]) -> Iterator[tuple[Ints, T]]:
    """Results for the replicates that have one. The others are added to `failures`."""
    waiting = [numbers]
    while waiting:
        some = waiting.pop()
        try:
            result = simulate(some)
        except (InputError, RunError, MemoryError):
            raise
        except (Exception, SystemExit) as error:
            _pass_on_interrupt(error)
            blamed = _blamed(error, some)
            if blamed and os.environ.get("MSE_DEBUG"):
                logging.getLogger("mse").error("Failed replicates: %s", sorted(blamed), exc_info=error)
            failures |= blamed
            rest = [some[~np.isin(some, list(blamed))]] if blamed else np.array_split(some, 2)[::-1]
            waiting += [part for part in rest if len(part)]
        else:
            yield some, result


def _blamed(error: BaseException, numbers: Ints) -> dict[int, str]:
    """The replicates that are known to have failed. With none, the block must be halved to find them."""
    if isinstance(error, ReplicateError) and (named := error.messages.keys() & set(numbers.tolist())):
        return {int(number): error.messages[number] for number in named}
    return {int(numbers[0]): f"{type(error).__name__}: {error}"} if len(numbers) == 1 else {}


def _pass_on_interrupt(error: BaseException | None) -> None:
    """Ctrl-C inside a kernel comes out as the cause of a SystemError. It must not be saved as a failure."""
    while error is not None:
        if isinstance(error, KeyboardInterrupt):
            raise error
        error = error.__cause__ or error.__context__


def _joined(replicates: range, parts: list[tuple[Ints, Mapping[str, Any]]]) -> Block:
    if len(parts) == 1 and len(parts[0][0]) == len(replicates):
        return dict(parts[0][1])
    block: Block = {}
    for numbers, outputs in parts:
        for name, values in outputs.items():
            if name not in block:
                block[name] = blank((len(replicates), *values.shape[1:]), values.dtype)
            block[name][numbers - replicates.start] = values
    return block
