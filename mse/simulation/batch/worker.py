"""What runs in a worker process, here or on a cluster. It needs no files: the scenario comes with each task."""

import os
import pickle
import signal
import threading
import time
from functools import cache
from typing import Any, NamedTuple

from threadpoolctl import threadpool_limits

from mse.base.errors import RunError
from mse.base.version import __version__
from mse.simulation.batch.request import engine_stamp
from mse.simulation.batch.task import Outcome, Task, perform

_latest = threading.local()  # a scenario caches as it runs, so threads must not share one


class Parcel(NamedTuple):
    scenario: bytes
    engine: str
    """The stamp that the worker must have."""


def work(parcel: Parcel, task: Task) -> Outcome:
    if parcel.engine != engine_stamp():
        remedy = "install the same one on every machine, and start Python again after an upgrade"
        raise RunError(f"a worker has another build of mse ({__version__}); {remedy}")
    if getattr(_latest, "parcel", None) != parcel:
        _latest.scenario, _latest.parcel = pickle.loads(parcel.scenario), parcel
    _stay_on_one_thread()
    return perform(_latest.scenario, task)


def one_thread() -> Any:
    """Hold BLAS to one thread, since the order of its sums depends on their number. Works as a context manager."""
    if os.environ.get("OPENBLAS_NUM_THREADS") != "1":
        import scipy.linalg  # noqa: F401  (it has a BLAS of its own, which must be loaded to be limited)
    return threadpool_limits(1)


_stay_on_one_thread = cache(one_thread)


def start_local_worker(parent: int, surroundings: str) -> None:
    """Leave Ctrl-C to the parent, and do not outlive it. Workers for other `surroundings` are started afresh."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":
        threading.Thread(target=_exit_with, args=(parent,), daemon=True).start()


def _exit_with(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(0.5)
    os._exit(1)
