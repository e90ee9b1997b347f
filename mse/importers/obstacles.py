"""A refusal that names every obstacle, so that the user need not meet them one import at a time."""

from collections.abc import Iterator
from contextlib import contextmanager

from mse.base.errors import InputError

_LISTED = 30


class Obstacles:
    """Gathers errors, and raises them as one.

    >>> obstacles = Obstacles("Report.sso")
    >>> obstacles.add("found predator fleets, which mse lacks", "line 12")
    >>> with obstacles.gathering():
    ...     raise InputError("found no growth", "line 40")
    >>> len(obstacles.errors)
    2
    """

    def __init__(self, file: str = "") -> None:
        self.file = file
        self.errors: list[InputError] = []

    def add(self, problem: str, place: str = "", file: str = "") -> None:
        self.keep(InputError(problem, place, file or self.file))

    def keep(self, error: InputError) -> None:
        if str(error) not in map(str, self.errors):
            self.errors.append(error)

    @contextmanager
    def gathering(self) -> Iterator[None]:
        """An input error within ends the block, and is kept for later."""
        try:
            yield
        except InputError as error:
            self.add(error.problem, error.place, error.file)

    def refuse(self) -> None:
        """Raise if there are any. The error has the file and place of the first."""
        if not self.errors:
            return
        first, *others = self.errors
        if not others:
            raise first
        lines = [f"{first.problem}\nThere {'is 1 more obstacle' if len(others) == 1 else 'are more obstacles'}:"]
        for error in others[:_LISTED]:
            file = "" if error.file == first.file else error.file
            lines.append(f"  {InputError(error.problem, error.place, file)}")
        if len(others) > _LISTED:
            lines.append(f"  and {len(others) - _LISTED} more")
        raise InputError("\n".join(lines), first.place, first.file)
