"""Numbers in the words of messages and notes."""

from collections.abc import Iterable
from itertools import groupby


def spans(labels: Iterable[int]) -> str:
    """Rising whole numbers, as in "1978-1979, 1984"."""
    runs = [[label for _, label in run] for _, run in groupby(enumerate(labels), lambda pair: pair[1] - pair[0])]
    return ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * int(count != 1)}"
