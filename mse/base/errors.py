"""The errors that users are meant to see."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches

_SYNONYMS = {
    "m": "natural_mortality",
    "h": "steepness",
    "q": "catchability",
    "nsim": "replicates",
    "proyears": "future_years",
    "file": "table",
}


class InputError(ValueError):
    """Bad input: says what was found and what was expected, with the file and the key or line. Exit status 2."""

    def __init__(self, problem: str, place: str = "", file: str = "") -> None:
        super().__init__(problem, place, file)
        self.problem, self.place, self.file = problem, place, file

    def __str__(self) -> str:
        return ": ".join(part for part in (self.file, self.place, self.problem) if part)


class RunError(RuntimeError):
    """Work on good input could not be finished, for a reason the message gives. Exit status 1."""


class ReplicateError(Exception):
    """Some replicates of a block cannot be simulated. The others can, in a block without them."""

    def __init__(self, messages: dict[int, str]) -> None:
        super().__init__(messages)
        self.messages = messages


@contextmanager
def located(file: str = "", within: str = "") -> Iterator[None]:
    """Add the file, and a note such as the operating model, to input errors raised by code that knows neither."""
    try:
        yield
    except InputError as error:
        problem = f"{error.problem} ({within})" if within and within not in error.problem else error.problem
        raise InputError(problem, error.place, error.file or file) from None


def unknown(what: str, found: object, known: Iterable[object]) -> str:
    """Word the problem of a name that does not exist, suggesting the nearest one."""
    names = [str(name) for name in known]
    lowered = {name.lower(): name for name in names}
    meant = _SYNONYMS.get(str(found).lower())
    nearest = [meant] if meant in lowered else get_close_matches(str(found).lower(), lowered, n=1)
    hint = f" (did you mean {lowered[nearest[0]]!r}?)" if nearest else ""
    listed = ", ".join(names[:30]) + (", ..." if len(names) > 30 else "")
    return f"unknown {what} {found!r}{hint}; " + (f"expected one of: {listed}" if names else "none is defined")
