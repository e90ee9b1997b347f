"""Calling a user's function once for each replicate, and saying exactly where it went wrong."""

import inspect
import traceback
from collections.abc import Callable, Iterator, Mapping
from copy import deepcopy
from dataclasses import dataclass, field, replace
from typing import Any

from mse.base.errors import InputError, ReplicateError, unknown
from mse.base.types import Floats, Ints
from mse.observation.data import KINDS, Data


@dataclass(eq=False)
class UserCode:
    """The users' functions of one block and procedure."""

    find: Callable[[str], Callable[..., Any]]
    replicates: Ints
    warnings: dict[int, str] = field(default_factory=dict)
    """The first for each replicate."""
    _memories: dict[tuple[int, str, int], dict[Any, Any]] = field(default_factory=dict)
    """By the identity of the caller's settings, since two estimators may share a function; region; and replicate."""

    def call(
        self, name: str, settings: Mapping[str, Any], states: Iterator["State"], read: Callable[[Any], Any]
    ) -> list[Any]:
        """`read` checks each result. If any replicate raises, all that do are named together."""
        function, results, failures = self.find(name), [], {}
        for state in states:
            state.replicate = replicate = int(self.replicates[state._row])
            state.memory = self._memories.setdefault((id(settings), state.region, replicate), {})
            try:
                results.append(read(function(state, **settings)))
            except InputError:
                raise
            except (Exception, SystemExit) as error:
                frames = traceback.extract_tb(error.__traceback__)
                lines = [frame.lineno for frame in frames if frame.filename == name.rpartition(":")[0]]
                at = f" at line {lines[-1]}" if lines else ""
                failures[replicate] = (
                    f"{name} raised {type(error).__name__}{at} {_where(replicate, state.year)}: {error}"
                )
        if failures:
            raise ReplicateError(failures)
        return results

    def for_trial(self) -> "UserCode":
        """For calls that must leave no trace in memories or warnings."""
        return replace(self, warnings={}, _memories=deepcopy(self._memories))

    def warn(self, name: str, row: int, year: int, result: object) -> None:
        replicate = int(self.replicates[row])
        self.warnings.setdefault(replicate, f"{name} returned {result} {_where(replicate, year)}; the fallback applied")


def check_call(name: str, function: Callable[..., Any], settings: Mapping[str, Any], place: str) -> None:
    """Refuse a function that cannot be called with a state and these settings."""
    try:
        signature = inspect.signature(function)
    except (TypeError, ValueError):  # some compiled functions do not say
        return
    try:
        signature.bind(None, **settings)
    except TypeError as error:
        call = ", ".join(["state", *(f"{key}=..." for key in settings)])
        raise InputError(f"found {name}{signature}, expected it to take ({call}): {error}", place) from None


def _where(replicate: int, year: int) -> str:
    return f"in replicate {replicate}, year {year}"


class State:
    """What a user's estimator is given: one replicate's data, as far as the lags allow."""

    replicate: int
    memory: dict[Any, Any]
    """Kept from year to year, for this replicate and region."""

    def __init__(self, year: int, region: str, data: Data, row: int) -> None:
        self.year, self.region, self._data, self._row = year, region, data, row

    @property
    def data(self) -> Data:
        """Read-only arrays by year, as in ``state.data.index["survey"]``, with ``state.data.years``."""
        entries = ((kind, source, values[self._row]) for kind, source, values in self._data.entries())
        own = Data.collect(self._data.years, entries)
        return replace(own, **{kind: _BySource(getattr(own, kind)) for kind in KINDS})  # type: ignore[arg-type]


class _BySource(dict[str, Floats]):
    def __missing__(self, name: str) -> Floats:
        raise KeyError(unknown("source of these data", name, self))
