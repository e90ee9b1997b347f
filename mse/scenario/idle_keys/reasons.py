"""The form of the tables that say when a key is idle."""

from collections.abc import Callable, Iterator, Mapping
from enum import IntEnum
from typing import Any, NamedTuple

from mse.base.section import Section

Key = tuple[str, ...]


class Response(IntEnum):
    WARN_IF_SET = 0
    """It is natural to write this in a file. But whoever changes it with `--set` expects a result to change."""
    WARN = 1
    REFUSE = 2
    """It asks for something that the simulation would lack."""


class Idle(NamedTuple):
    keys: str
    """Within one section: dotted, with spaces between them. Empty for the whole section."""
    reason: str
    """Follows "no effect, since"."""
    response: Response = Response.WARN
    within: Key = ()
    """Leads from the section to the keys, where a name on the way holds dots of its own."""


Reasons = Iterator[Idle]
Table = Mapping[type, Callable[[Any, Any], Reasons]]
"""For each kind of section, a function of one such section and its context."""


def all_but(section: Section, kept: str) -> str:
    """The other keys of a section."""
    return " ".join(name for name in type(section).model_fields if name not in kept.split())


def idle_within(part: Any, table: Table, context: Any, path: Key = ()) -> Iterator[tuple[Key, Idle]]:
    """The idle keys of a section and of all sections within it, the outermost first."""
    for kind, reasons in table.items():
        for idle in reasons(part, context) if isinstance(part, kind) else ():
            yield from _each_key(part, idle, (*path, *idle.within))
    for name, inner in _parts(part).items():
        if isinstance(inner, Section | Mapping):
            yield from idle_within(inner, table, context, (*path, name))


def _each_key(section: Any, idle: Idle, path: Key) -> Iterator[tuple[Key, Idle]]:
    if not idle.keys:
        yield path, idle
    for dotted in idle.keys.split():
        field = type(section).model_fields.get(dotted) if isinstance(section, Section) else None
        is_default = field is not None and getattr(section, dotted) == field.default
        yield (*path, *dotted.split(".")), idle._replace(response=Response.WARN_IF_SET) if is_default else idle


def _parts(part: Any) -> Mapping[str, Any]:
    return vars(part) if isinstance(part, Section) else part if isinstance(part, Mapping) else {}


def values_at(part: Any, key: Key, path: Key = ()) -> Iterator[tuple[Key, Any]]:
    """What a section holds under a key, in which "*" stands for every name."""
    if not key:
        yield path, list(part) if isinstance(part, tuple) else part
        return
    parts = _parts(part)
    for name in parts if key[0] == "*" and "*" not in parts else parts.keys() & {key[0]}:
        yield from values_at(parts[name], key[1:], (*path, name))
