"""Calling a user's function once for each replicate, and saying exactly where it went wrong."""

import inspect
import re
import traceback
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, field, replace
from typing import Any

from mse.base.errors import InputError, ReplicateError, unknown
from mse.base.types import Floats, Ints
from mse.chance.streams import Streams
from mse.observation.data import KINDS, Data
from mse.r.functions import Failure, RFunction

Function = Callable[..., Any] | RFunction


@dataclass(eq=False)
class UserCode:
    """The users' functions of one block and procedure."""

    find: Callable[[str], Function]
    streams: Streams
    warnings: dict[int, str] = field(default_factory=dict)
    """The first for each replicate."""
    _memories: dict[tuple[int, str, int], dict[Any, Any]] = field(default_factory=dict)
    """By the identity of the caller's settings, since two estimators may share a function; region; and replicate."""

    @property
    def replicates(self) -> Ints:
        return self.streams.replicates

    def call(
        self, name: str, settings: Mapping[str, Any], states: Iterator["State"], read: Callable[[Any], Any]
    ) -> list[Any]:
        """`read` checks each result. If any replicate raises, all that do are named together."""
        function, given = self.find(name), list(states)
        for state in given:
            state.replicate = replicate = int(self.replicates[state._row])
            state.memory = self._memories.setdefault((id(settings), state.region, replicate), {})
        outcomes: Iterable[Any]
        if isinstance(function, RFunction):
            outcomes = function.call_each(given, settings, self._seeds(given))
        else:
            outcomes = (_attempt(name, function, state, **settings) for state in given)
        results, failures = [], {}
        for state, outcome in zip(given, outcomes, strict=True):
            result = outcome if isinstance(outcome, Failure) else _attempt(name, read, outcome)
            if isinstance(result, Failure):
                failures[state.replicate] = f"{name} {result.what} {_where(state.replicate, state.year)}: {result.why}"
            results.append(result)
        if failures:
            raise ReplicateError(failures)
        return results

    def _seeds(self, states: Sequence["State"]) -> list[int]:
        """For R's generator, which would otherwise run on from one replicate to the next."""
        if not states:
            return []
        draws = self.streams.uniform(f"r/{states[0]._role}/{states[0].region}", states[0].year)
        return [int(draws[state._row, 0] * 2**31) for state in states]

    def for_trial(self) -> "UserCode":
        """For calls that must leave no trace in memories or warnings."""
        return replace(self, warnings={}, _memories=deepcopy(self._memories))

    def warn(self, name: str, row: int, year: int, result: object) -> None:
        self.note(row, f"{name} returned {result} {_where(int(self.replicates[row]), year)}; the fallback applied")

    def note(self, row: int, text: str) -> None:
        self.warnings.setdefault(int(self.replicates[row]), text)


def language_of(name: str) -> str:
    """Of a function as a scenario names it, or of its file."""
    return "r" if re.search(r"\.r(:[^:]*)?$", name, re.IGNORECASE) else "python"


def _attempt(name: str, function: Callable[..., Any], /, *arguments: Any, **settings: Any) -> Any:
    """The result, or a `Failure` with its line in the file of the user's function `name`."""
    try:
        return function(*arguments, **settings)
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if frame.filename == name.rpartition(":")[0]]
        at = f" at line {lines[-1]}" if lines else ""
        return Failure(f"raised {type(error).__name__}{at}", str(error))


def check_call(name: str, function: Function, settings: Mapping[str, Any], place: str) -> None:
    """Refuse a function that cannot be called with a state and these settings."""
    if isinstance(function, RFunction):
        function.arguments.check(name, settings, place)
        return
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

    _role = "estimator"
    _result_keys: tuple[str, ...] = ("ssb", "biomass")
    """A single number that R returns under one of these names is a table. Any other name is taken to be left over."""
    _result_tables: tuple[str, ...] = ()
    """The keys of a result under which such a number is a table, whatever its name."""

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
