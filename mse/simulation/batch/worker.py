"""What runs in a worker process, here or on a cluster. It needs no files: the scenario comes with each task."""

import ctypes
import os
import pickle
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any, NamedTuple

from threadpoolctl import threadpool_limits

from mse.base.errors import RunError
from mse.base.version import __version__
from mse.simulation.batch.request import engine_stamp
from mse.simulation.batch.task import Outcome, Task, perform

_ACCELERATE = "/System/Library/Frameworks/Accelerate.framework/Accelerate"
_SINGLE_THREADED = 1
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
    with _accelerate_on_one_thread():
        return perform(_latest.scenario, task)


@contextmanager
def one_thread() -> Iterator[None]:
    """Hold BLAS to one thread, since the order of its sums depends on their number."""
    with _limit_threads(), _accelerate_on_one_thread():
        yield


def _limit_threads() -> Any:
    if os.environ.get("OPENBLAS_NUM_THREADS") != "1":
        import scipy.linalg  # noqa: F401  (it has a BLAS of its own, which must be loaded to be limited)
    return threadpool_limits(1)


_stay_on_one_thread = cache(_limit_threads)


@contextmanager
def _accelerate_on_one_thread() -> Iterator[None]:
    """threadpoolctl does not reach the BLAS of macOS, which from macOS 15 on has a switch for the calling thread."""
    library = _accelerate()
    if not hasattr(library, "BLASSetThreading"):
        yield
        return
    before = library.BLASGetThreading()
    library.BLASSetThreading(_SINGLE_THREADED)
    try:
        yield
    finally:
        library.BLASSetThreading(before)


@cache
def _accelerate() -> Any:
    with suppress(OSError):
        return ctypes.CDLL(_ACCELERATE) if sys.platform == "darwin" else None
    return None


def start_local_worker(parent: int, surroundings: str) -> None:
    """Leave Ctrl-C to the parent, and do not outlive it. Workers for other `surroundings` are started afresh."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_exit_with, args=(parent,), daemon=True).start()


def _exit_with(parent: int) -> None:
    wait_for_end(parent)
    os._exit(1)


def wait_for_end(parent: int) -> None:
    if sys.platform == "win32":  # where an orphan keeps its parent's number
        import _winapi

        with suppress(OSError):  # it has ended already
            _winapi.WaitForSingleObject(_winapi.OpenProcess(_winapi.SYNCHRONIZE, False, parent), _winapi.INFINITE)
    else:
        while os.getppid() == parent:
            time.sleep(0.5)
