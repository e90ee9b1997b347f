"""A user's functions in R, called on many states at once.

R is shown whatever a state has in public: it asks for an attribute the first time that a function reads it, and gets
it for all the states. A method is called back here.
"""

import hashlib
import weakref
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field, fields, is_dataclass
from functools import partial
from typing import Any, NamedTuple
from uuid import uuid4

from mse.base.errors import InputError, RunError, unknown
from mse.r.process import RProcess, RStopped, find_rscript, own_process

_MOST_STATES = 256
"""In one request, since R holds the data of them all."""


class Failure(NamedTuple):
    """Of one call of a user's function."""

    what: str
    why: str


class Arguments(NamedTuple):
    """Those that an R function declares."""

    names: list[str]
    needed: list[str]

    def check(self, function: str, settings: Mapping[str, Any], place: str) -> None:
        """Unlike R, this takes no abbreviation of a name."""
        first, *others = self.names or [""]
        unwanted = [key for key in settings if key == first or (key not in others and "..." not in self.names)]
        absent = [name for name in self.needed if name != first and name not in settings]
        if not first:
            problem = "it takes no state"
        elif unwanted:
            problem = unknown("setting", unwanted[0], others)
        elif absent:
            problem = f"`settings` has no value for {absent[0]!r}"
        else:
            return
        call = ", ".join(["state", *(f"{key} = ..." for key in settings)])
        raise InputError(f"found {function}({', '.join(self.names)}), expected it to take ({call}): {problem}", place)


@dataclass(eq=False)
class RFile:
    name: str
    text: str
    read: Callable[[str], tuple[str, str]]
    """The name and text of a file that it sources."""
    sourced: dict[str, str] = field(default_factory=dict)
    _key: str = field(default_factory=lambda: uuid4().hex)
    _functions: dict[str, Any] = field(default_factory=dict)

    def run(self) -> RProcess:
        """Gives this thread's R, in which it has been run."""
        process = own_process()
        if self._key not in process.files:
            try:
                found = process.ask(["load", self._key, self.name, self.text], {"source": self._source}, at_start=True)
            except RStopped as error:
                raise RunError(f"{self.name}: while running it, R {error}") from None
            self._functions = _unless_refused(found)["functions"] or {}
            process.files.add(self._key)
        return process

    def _source(self, written: str) -> dict[str, str]:
        try:
            name, text = self.read(written)
        except InputError as error:
            return {"error": str(error)}
        self.sourced[name] = text
        return {"name": name, "text": text}

    def sourced_hash(self) -> str:
        return hashlib.sha256(repr(sorted(self.sourced.items())).encode()).hexdigest()[:12]

    def function(self, name: str) -> "RFunction":
        self.run()
        if name not in self._functions:
            raise InputError(unknown("function", name, self._functions), file=self.name)
        return RFunction(self, name, Arguments(**self._functions[name]))


def declared_arguments(file: str, text: str, function: str) -> Arguments | None:
    """Refuse bad syntax or an absent function, and run nothing. None without R, or if only running would tell."""
    if find_rscript() is None:
        return None
    with closing(RProcess(["--vanilla"])) as process:
        found = _unless_refused(process.ask(["declared", file, text, function]))
    if found["is_absent"]:
        raise InputError(unknown("function", function, found["functions"] or ()), file=file)
    return None if found["arguments"] is None else Arguments(**found["arguments"])


def _unless_refused(answer: dict[str, Any]) -> dict[str, Any]:
    if "problem" in answer:
        raise InputError(answer["problem"], f"line {answer['line']:.0f}" if answer["line"] else "", answer["file"])
    return answer


@dataclass(frozen=True, eq=False)
class RFunction:
    file: RFile
    name: str
    arguments: Arguments

    def call_each(self, states: Sequence[Any], settings: Mapping[str, Any], seeds: Sequence[int]) -> Iterator[Any]:
        """A result or a `Failure` for each. If R itself stops, nothing says which was to blame, and this raises."""
        for start in range(0, len(states), _MOST_STATES):
            some = slice(start, start + _MOST_STATES)
            yield from self._call(states[some], settings, seeds[some])

    def _call(self, states: Sequence[Any], settings: Mapping[str, Any], seeds: Sequence[int]) -> list[Any]:
        process, first = self.file.run(), states[0]
        memories = [_Memory.of(state.memory, process) for state in states]
        names = [name for name in dir(first) if not name.startswith("_")]
        block = {
            "names": names,
            "methods": [name for name in names if callable(getattr(type(first), name, None))],
            "known": {name: [vars(state)[name] for state in states] for name in vars(first) if _is_plain(name)},
            "slots": [memory.slot for memory in memories],
            "origins": [memory.origin() for memory in memories],
            "seeds": seeds,
            "keys": first._result_keys,
            "tables": first._result_tables,
        }
        questions = {"attribute": partial(_attribute, {(): states}), "method": partial(_method, states)}
        try:
            answer = process.ask(["call", self.file._key, self.name, settings, block], questions)
        except RStopped as error:
            raise RStopped(f"while running {self.file.name}:{self.name} in year {first.year}, R {error}") from None
        results: list[Any] = answer["results"]
        for position, at, message in answer["failures"]:
            results[int(position) - 1] = Failure(f"raised an error{at}", message)
        return results


def _is_plain(name: str) -> bool:
    return not name.startswith("_") and name != "memory"


def _attribute(found: dict[tuple[str, ...], Sequence[Any]], path: list[str], is_optional: bool) -> dict[str, Any]:
    """`found` holds the states, and those of their attributes that R takes part by part, by path."""
    *within, name = path
    try:
        values = [getattr(owner, name) for owner in found[tuple(within)]]
    except AttributeError as error:
        return {"error": str(error)}
    except InputError as error:
        if not is_optional:
            raise
        return {"error": str(error)}
    if not is_dataclass(values[0]):
        return {"value": values}
    found[tuple(path)] = values
    return {"parts": [part.name for part in fields(values[0])]}


def _method(states: Sequence[Any], position: float, name: str, arguments: Any, keywords: Any) -> dict[str, Any]:
    try:
        return {"value": getattr(states[int(position) - 1], name)(*arguments, **(keywords or {}))}
    except InputError:
        raise
    except Exception as error:
        return {"error": f"{name}: {error}"}


class _Memory:
    """Stands, in a state's memory, for an environment that R keeps in a numbered slot."""

    def __init__(self, process: RProcess, original: "_Memory | None" = None) -> None:
        self.slot = process.free_slots.pop() if process.free_slots else next(process.new_slots)
        self._process, self._original, self._is_made = process, original, False
        weakref.finalize(self, process.free_slots.append, self.slot)

    @classmethod
    def of(cls, memory: dict[Any, Any], process: RProcess) -> "_Memory":
        if cls not in memory:
            memory[cls] = cls(process)
        found: _Memory = memory[cls]
        if found._process is not process:
            raise RStopped("R was stopped between two years, and its memories were lost")
        return found

    def origin(self) -> int:
        """The slot that holds its content so far, or 0 if it is empty."""
        source = self if self._is_made else self._original
        self._is_made = True
        return 0 if source is None else source.slot

    def __deepcopy__(self, _: Any) -> "_Memory":
        """R copies it at its first use."""
        return _Memory(self._process, self if self._is_made else self._original)
