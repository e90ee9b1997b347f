"""One `Rscript` for each thread that needs it, which runs server.R until the run ends.

A message is written to a file that both sides share, and announced by a line on R's input or output. Base R has no
portable way to put bytes on either, and a socket would be a port that others could reach.
"""

import atexit
import os
import re
import shutil
import subprocess
import sys
import tempfile
import threading
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext, suppress
from itertools import count
from pathlib import Path
from typing import Any, NoReturn

from mse.base.errors import InputError, RunError
from mse.r.messages import decoded, encoded

Questions = Mapping[str, Callable[..., Any]]
"""What R may ask while it works on a request, by name."""

_HERE = Path(__file__).parent
_ANNOUNCEMENT = b"\x02mse "
_START_SECONDS = 60.0
_QUIT_SECONDS = 2.0
_running: dict[threading.Thread, "RProcess"] = {}
_at_work: list[threading.Thread] = []
_lock = threading.Lock()


class RStopped(Exception):
    """R ended, or was stopped, before it answered."""


def find_rscript() -> str | None:
    """The one that MSE_RSCRIPT names, or that on the PATH, or the newest where R's installers put it."""
    if named := os.environ.get("MSE_RSCRIPT"):
        return shutil.which(named)
    if found := shutil.which("Rscript"):
        return found
    if sys.platform == "darwin":
        return shutil.which("/Library/Frameworks/R.framework/Resources/bin/Rscript")
    folders = [Path(os.environ[name]) for name in ("PROGRAMFILES", "LOCALAPPDATA") if name in os.environ]
    installed = [
        path for folder in folders for at in ("R", "Programs/R") for path in (folder / at).glob("R-*/bin/Rscript.exe")
    ]
    newest = max(installed, key=lambda path: [*map(int, re.findall(r"\d+", path.parents[1].name))], default=None)
    return None if newest is None else str(newest)


class RProcess:
    def __init__(self, flags: Sequence[str] = ()) -> None:
        self.files: set[str] = set()
        """The keys of those that it has run."""
        self.free_slots: list[int] = []
        self.new_slots = count(1)
        """The places in which it keeps memories."""
        self.is_open = True
        self._last_lines: deque[str] = deque(maxlen=3)
        self._start(flags)
        try:
            self.ask(["hello"], at_start=True)
        except RStopped as error:
            raise RunError(f"R could not be started ({self._rscript}): it {error}") from None

    def _start(self, flags: Sequence[str]) -> None:
        self._rscript = find_rscript() or _refuse_absence()
        self._folder = tempfile.mkdtemp(prefix="mse-r-")
        self._shared = Path(self._folder, "message")
        self._shared.touch()
        threads = dict.fromkeys(("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1")
        try:
            self._r = subprocess.Popen(
                [self._rscript, *flags, str(_HERE / "server.R"), str(self._shared)],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                env={"OMP_NUM_THREADS": "1", **os.environ, **threads, "TMPDIR": self._folder},
                start_new_session=True,
            )
        except OSError as error:
            shutil.rmtree(self._folder)
            raise RunError(f"R could not be started ({self._rscript}): {error.strerror}") from None
        guard = [sys.executable, "-I", "-S", str(_HERE / "guard.py"), str(self._r.pid), self._folder]
        self._guard = subprocess.Popen(guard, stdin=subprocess.PIPE, start_new_session=True)

    def ask(self, request: list[Any], questions: Questions | None = None, at_start: bool = False) -> Any:
        """R's answer to [name, *arguments]. Only a request `at_start` has a limit on its time."""
        try:
            with self._in_time(_start_seconds()) if at_start else nullcontext():
                kind, *content = self._exchange(request)
                while kind != "answer":
                    kind, *content = self._exchange((questions or {})[kind](*content))
        except BaseException:  # the two sides are out of step
            self.close(patience=0)
            raise
        return content[0]

    @contextmanager
    def _in_time(self, seconds: float) -> Iterator[None]:
        is_late = threading.Event()

        def give_up() -> None:
            is_late.set()
            self._kill()

        timer = threading.Timer(seconds, give_up)
        timer.start()
        try:
            yield
        except RStopped:
            if not is_late.is_set():
                raise
            raise RStopped(f"did not answer in {seconds:g} s; if it needs longer, set MSE_R_START_SECONDS") from None
        finally:
            timer.cancel()

    def _exchange(self, value: Any) -> Any:
        message = encoded(value)
        try:
            with self._shared.open("r+b") as shared:
                shared.write(message)
        except OSError as error:
            raise RStopped(f"could not be sent a message through {self._shared} ({error.strerror})") from None
        _tell(self._r, b"%d\n" % len(message))
        size = self._announced_size()
        with self._shared.open("rb") as shared:
            return decoded(shared.read(size))

    def _announced_size(self) -> int:
        """Whatever else R prints is passed on, to stderr, since a command's own output may be read by a program."""
        assert self._r.stdout is not None
        for line in self._r.stdout:
            printed, is_announced, size = line.partition(_ANNOUNCEMENT)
            if printed:
                text = printed.decode(errors="replace").rstrip("\r\n")
                print(text, file=sys.stderr, flush=True)
                self._last_lines.append(text.strip())
            if is_announced:
                self._last_lines.clear()
                return int(size)
        self.close()
        said = " ".join(self._last_lines).strip()[-200:]
        raise RStopped(f"quit with status {self._r.returncode}" + f", after printing {said!r}" * bool(said))

    def _kill(self) -> None:
        _tell(self._guard, b"stop\n")

    def close(self, patience: float = _QUIT_SECONDS) -> None:
        """R may take this many seconds to quit by itself, which lets it finish the files that it writes."""
        if not self.is_open:
            return
        self.is_open = False
        with self._r:
            with self._guard:
                _tell(self._r, b"quit\n")
                with suppress(subprocess.TimeoutExpired):
                    self._r.wait(patience)
                self._kill()
            self._r.kill()  # in case the guard has been killed itself
        shutil.rmtree(self._folder, ignore_errors=True)


def _tell(process: "subprocess.Popen[bytes]", line: bytes) -> None:
    """Nothing happens if it has ended."""
    assert process.stdin is not None
    with suppress(OSError, ValueError):
        os.write(process.stdin.fileno(), line)


def _refuse_absence() -> NoReturn:
    named = os.environ.get("MSE_RSCRIPT")
    found = f"MSE_RSCRIPT is {named!r}, which is no program" if named else "Rscript was not found"
    remedy = "install R on each machine that runs it, and put Rscript on the PATH or its path in MSE_RSCRIPT"
    raise RunError(f"the scenario has code in R, but {found}; {remedy}")


def _start_seconds() -> float:
    given = os.environ.get("MSE_R_START_SECONDS") or _START_SECONDS
    with suppress(ValueError):
        if 0 < float(given) < threading.TIMEOUT_MAX:
            return float(given)
    raise InputError(f"found {given!r}, expected a number of seconds above 0", "MSE_R_START_SECONDS")


def own_process() -> RProcess:
    """This thread's, which is started if need be."""
    thread = threading.current_thread()
    found = _running.get(thread)
    if found is None or not found.is_open:
        found = _running[thread] = RProcess()
    return found


@contextmanager
def keeping_r() -> Iterator[None]:
    """Inside, `stop_r` spares this thread's R."""
    thread = threading.current_thread()
    with _lock:
        _at_work.append(thread)
    try:
        yield
    finally:
        _at_work.remove(thread)


@contextmanager
def stopping_r() -> Iterator[None]:
    try:
        yield
    finally:
        stop_r()


@atexit.register
def stop_r() -> None:
    with _lock:
        idle = [_running.pop(thread) for thread in list(_running) if thread not in _at_work]
    for process in idle:
        process.close()


if hasattr(os, "register_at_fork"):  # two processes cannot share one R
    os.register_at_fork(after_in_child=_running.clear)
