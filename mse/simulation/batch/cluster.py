"""Running a plan on a Dask cluster, through joblib."""

import logging
import pickle
import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from typing import Any
from uuid import uuid4

import joblib
from joblib.parallel import ParallelBackendBase

from mse.base.errors import InputError, RunError
from mse.r.process import stop_r
from mse.scenario.own_modules import pickled
from mse.simulation.batch.plan import Plan
from mse.simulation.batch.request import Request, engine_stamp
from mse.simulation.batch.task import Keep, Task
from mse.simulation.batch.worker import Parcel, work


@contextmanager
def connected(scheduler: Any) -> Iterator[Any]:
    """A client for an address or a cluster object. A user's own client is used as it is, and left open."""
    try:
        from distributed import Client
    except ImportError:
        raise RunError("running on a cluster needs Dask: pip install 'fishery-mse[cluster]'") from None
    if isinstance(scheduler, Client):
        yield scheduler
        return
    expected = "expected an address such as tcp://host:8786, or a Dask client"
    if not (scheduler.strip() if isinstance(scheduler, str) else hasattr(scheduler, "scheduler_address")):
        raise InputError(f"found {scheduler!r}, {expected}", "scheduler")
    try:
        client = Client(scheduler, set_as_default=False)
    except ValueError:
        raise InputError(f"found {scheduler!r}, {expected}", "scheduler") from None
    except OSError as error:
        raise RunError(f"no Dask scheduler answered at {scheduler} ({error})") from error
    with client:
        yield client


def run_on_cluster(request: Request, plan: Plan, client: Any, keep: Keep) -> None:
    try:
        _run(Parcel(pickled(request.scenario), engine_stamp()), plan, client, keep)
    finally:
        if request.uses_r:
            with suppress(Exception):  # a cluster that has been lost has no R to stop
                client.run(stop_r, on_error="ignore")


def _run(parcel: Parcel, plan: Plan, client: Any, keep: Keep) -> None:
    while plan:
        threads = _wait_for_workers(client)
        calls = (joblib.delayed(work)(parcel, task) for task in _until_grown(plan, client, threads))
        # joblib would run a single job in this process.
        joblib.Parallel(max(threads, 2), backend=_Backend(client, keep), batch_size=1)(calls)


def _threads(client: Any) -> int:
    try:
        return sum(client.nthreads().values())
    except (OSError, RuntimeError, AttributeError) as error:
        raise RunError("the connection to the Dask scheduler was lost") from error


def _wait_for_workers(client: Any) -> int:
    if not _threads(client):
        logging.getLogger("mse").warning("Waiting for the cluster's first worker.")
        demand = client.submit(int, pure=False)  # an adaptive cluster starts workers only when there are tasks
        while not (_threads(client) or demand.done()):
            time.sleep(0.5)
    return max(_threads(client), 1)


def _until_grown(plan: Plan, client: Any, threads: int) -> Iterator[Task]:
    """joblib keeps a fixed number of tasks under way, so it is started afresh when more workers have joined."""
    counted = time.monotonic()
    for task in plan.tasks(threads):
        yield task
        if time.monotonic() - counted > 5:
            counted = time.monotonic()
            if _threads(client) > 1.5 * threads:
                return


class _Backend(ParallelBackendBase):
    """In place of joblib's own, which scatters arguments that are then lost with a worker, and misses its death."""

    supports_retrieve_callback = True

    def __init__(self, client: Any, keep: Keep) -> None:
        super().__init__()
        self._client, self._keep = client, keep
        self._running: dict[Any, Task] = {}

    def effective_n_jobs(self, n_jobs: int) -> int:
        return n_jobs

    def submit(self, func: Any, callback: Callable[[Any], None]) -> Any:
        # As bytes and a lambda, so that the scheduler's machine does not need this package.
        future = self._client.submit(
            lambda call: pickle.dumps(pickle.loads(call)()), pickle.dumps(func), key=f"mse-{uuid4().hex}"
        )
        ((_, (_, task), _),) = func.items
        self._running[future] = task
        future.add_done_callback(callback)
        return future

    def retrieve_result_callback(self, future: Any) -> list[None]:
        from distributed import KilledWorker

        task = self._running.pop(future)
        try:
            outcomes = pickle.loads(future.result())
        except KilledWorker as error:
            raise RunError(
                f"workers died {error.allowed_failures + 1} times on {task}. They may have run out of memory, or a "
                "function of yours may have crashed"
            ) from None
        except ImportError as error:
            raise RunError(f"a worker lacks a package ({error}); install fishery-mse on every machine") from None
        except (CancelledError, OSError):
            raise RunError("the connection to the Dask scheduler was lost, or it cancelled the work") from None
        future.release()
        return [self._keep(outcome) for outcome in outcomes]

    def abort_everything(self, ensure_ready: bool = True) -> None:
        for future in list(self._running):
            future.release()
