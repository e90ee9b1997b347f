"""Progress on stderr: a bar in a terminal, one changing line in a notebook, and an occasional line in a log."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager

_SECONDS_IN_LOG, _SECONDS_IN_NOTEBOOK = 30.0, 0.5


@contextmanager
def progress_bar(label: str, total: int, shown: bool = True) -> Iterator[Callable[[int], None]]:
    """Gives a function to call with the number just finished, from any thread."""
    if not (shown and total):
        yield lambda _: None
    elif type(sys.stderr).__module__.startswith("ipykernel"):  # rich would need widgets, and warn without them
        with closing(_Lines(label, total, _SECONDS_IN_NOTEBOOK, end="\r")) as line:
            yield line.advance
    elif not sys.stderr.isatty():
        yield _Lines(label, total, _SECONDS_IN_LOG).advance
    else:
        from rich import progress
        from rich.console import Console

        columns = (
            progress.TextColumn(label, markup=False),
            progress.BarColumn(),
            progress.MofNCompleteColumn(),
            progress.TimeElapsedColumn(),
            progress.TimeRemainingColumn(),
        )
        with progress.Progress(
            *columns,
            console=Console(stderr=True, force_jupyter=False),
            transient=True,
            redirect_stdout=False,
            refresh_per_second=4,
            speed_estimate_period=600,
        ) as bar:
            task = bar.add_task(label, total=total)
            yield lambda count: bar.advance(task, count)


class _Lines:
    def __init__(self, label: str, total: int, seconds_between: float, end: str = "\n") -> None:
        self._label, self._total, self._done = label, total, 0
        self._seconds_between, self._end = seconds_between, end
        self._said = time.monotonic()
        self._has_spoken = False

    def advance(self, count: int) -> None:
        self._done += count
        if time.monotonic() - self._said > self._seconds_between:
            self._say(self._end)

    def close(self) -> None:
        if self._has_spoken:
            self._say("\n")

    def _say(self, end: str) -> None:
        self._said, self._has_spoken = time.monotonic(), True
        print(f"{self._label}: {self._done:,} of {self._total:,}", end=end, file=sys.stderr, flush=True)
