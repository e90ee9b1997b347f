"""Laying one table of settings over another, as operating models, variants and `--set` do."""

import tomllib
from collections.abc import Iterator, Mapping
from itertools import count
from typing import Any

from mse.base.errors import InputError, unknown
from mse.base.size_limits import check_limit
from mse.management.rules import rule_table

Tree = dict[str, Any]
_WHOLE = ("curve", "table", "by", "distribution", "draws", "type", "same_as")
_COLLECTIONS = ("fleets", "surveys", "areas", "oms", "variants", "estimators", "procedures", "metrics")
_BY_NAME = (
    *_COLLECTIONS,
    "om_grid",
    "objectives",
    "regions",
    "outside_tac",
    "closures",
    "pool",
    "parameters",
    "samples",
)
_ALTERNATIVES = (
    ({"cv"}, {"sd"}),
    ({"history_f"}, {"history_catch"}),
    ({"effort_by_season"}, {"catch_by_season"}),
    ({"r0", "steepness"}, {"alpha", "beta"}),
    ({"steepness", "alpha", "beta"}, {"break_point"}),
    ({"curve"}, {"fit"}),
    ({"t0"}, {"recruit_length"}),
    ({"t0", "recruit_length"}, {"young_length"}),
    ({"linf"}, {"old_length", "old_age"}),
    ({"male_offset"}, {"female_offset"}),
    ({"growth"}, {"length"}),
    ({"length_sd"}, {"length_cv"}),
    ({"slope"}, {"at95"}),
    ({"slope", "at95"}, {"width"}),
)


def merge(base: Mapping[str, Any], changes: Mapping[str, Any], path: tuple[str, ...] = ()) -> Tree:
    """Tables merge key by key. A curve, rule or other thing that names its kind replaces the old one whole.

    `false` removes a key, `"*"` stands for every name in a collection, and a key drops its alternative (`cv`, `sd`).
    """
    displaced = set() if _holds_names(path) else _displaced(changes)
    result = {key: value for key, value in base.items() if key not in displaced}
    everyone = changes.get("*") if len(path) == 1 and path[0] in _COLLECTIONS and base else None
    if isinstance(everyone, Mapping):
        result = {name: _merge_entry(item, everyone, base, (*path, name)) for name, item in base.items()}
        added = {key: value for key, value in everyone.items() if value is not False}
        result |= {name: added for name in changes if name != "*" and name not in base}
    for key, value in changes.items():
        old = result.get(key)
        if key == "conditioned_on" and isinstance(old, str) and not _holds_names(path):
            old = {"file": old}
        if key == "rule" and not _holds_names(path):
            old = rule_table(old)
        if key == "*" and everyone is not None:
            continue
        if value is False and not isinstance(result.get(key, base.get(key, False)), bool):
            result.pop(key, None)
        elif isinstance(value, Mapping) and isinstance(old, Mapping) and not _replaces(old, value, (*path, key)):
            result[key] = merge(old, value, (*path, key))
        else:
            result[key] = value
    return result


def _holds_names(path: tuple[str, ...]) -> bool:
    """Whether the keys of this table are the user's own words, which mean nothing to a merge."""
    return bool(path) and (path[-1] in _BY_NAME or "settings" in path or path[:-1] == ("om_grid",))


def _displaced(changes: Mapping[str, Any]) -> set[str]:
    """The alternatives of the keys that are set."""
    given = {key for key, value in changes.items() if value is not False}
    both_ways = [*_ALTERNATIVES, *(pair[::-1] for pair in _ALTERNATIVES)]
    return {key for one, other in both_ways if one & given for key in other}


def _merge_entry(item: Any, everyone: Mapping[str, Any], items: Mapping[str, Any], path: tuple[str, ...]) -> Any:
    if not isinstance(item, Mapping):
        return item
    return merge(item, _that_apply(everyone, item, items, path[0] in ("fleets", "surveys")), path)


def _replaces(old: Mapping[str, Any], new: Mapping[str, Any], path: tuple[str, ...]) -> bool:
    if _holds_names(path) or path[-1] == "biology" or (path[-1] == "recruitment" and "factors" not in path):
        return False
    if "type" in new and "type" not in old:  # the old keys were waiting for their type
        return False
    if ("base" in new or new.keys() == {"length", "age"}) and old.keys() & {"curve", "table", "by", "same_as"}:
        return True
    return any(key in new for key in _WHOLE) or new.get("method", old.get("method")) != old.get("method")


def _that_apply(everyone: Mapping[str, Any], item: Mapping[str, Any], items: Mapping[str, Any], is_gear: bool) -> Tree:
    """A change to all age samples does not give one to a fleet that has none, and what is absent is not removed."""

    def is_for_others(key: str, value: Any) -> bool:
        if key in item or all(isinstance(other.get(key, False), bool) for other in items.values()):
            return False
        is_section = isinstance(value, Mapping) and not any(marker in value for marker in _WHOLE)
        return value is False or (is_gear and is_section and key != "catch")

    return {key: value for key, value in everyone.items() if not is_for_others(key, value)}


def with_defaults(document: Mapping[str, Any]) -> Tree:
    """Within one file, a `"*"` entry of a collection holds the defaults of the others."""
    result = dict(document)
    for name in _COLLECTIONS:
        items = document.get(name)
        if isinstance(items, Mapping) and isinstance(items.get("*"), Mapping) and len(items) > 1:
            named = {key: item for key, item in items.items() if key != "*"}
            if all(isinstance(item, Mapping) for item in named.values()):
                result[name] = {key: merge(_defaults_of(key, items), item) for key, item in named.items()}
    return result


def _defaults_of(name: str, items: Mapping[str, Any]) -> Tree:
    """An entry that builds on another has the defaults through that one, which hands on all but its grid."""
    base = items[name].get("base")
    inherits = isinstance(base, str) and base != name and base in items
    return {key: value for key, value in items["*"].items() if key == "grid" or not inherits}


def nested(changes: Mapping[str, Any]) -> Iterator[Tree]:
    """A tree for each change, from dotted keys as TOML writes them."""
    for dotted, value in changes.items():
        try:
            keys, tree = [], tomllib.loads(f"{dotted} = 0")
            while isinstance(tree, dict):
                ((key, tree),) = tree.items()
                keys.append(key)
        except (tomllib.TOMLDecodeError, ValueError):
            keys = dotted.split(".")
        check_limit("nesting", len(keys), dotted[:60])
        for key in reversed(keys):
            value = {key: value}
        yield value


def flattened(tree: Mapping[str, Any], path: tuple[str, ...] = ()) -> Iterator[tuple[tuple[str, ...], Any]]:
    for key, value in tree.items():
        if isinstance(value, Mapping) and value:
            yield from flattened(value, (*path, key))
        else:
            yield (*path, key), value


def differences(tree: Mapping[str, Any], other: Mapping[str, Any]) -> Tree:
    """The part of a tree that the other lacks, or holds with another value."""
    found = {}
    for key, value in tree.items():
        if value != other.get(key):
            is_table = isinstance(value, Mapping) and isinstance(other.get(key), Mapping)
            whole = not is_table or _replaces(other[key], value, (key,))
            found[key] = value if whole else differences(value, other[key])
    return {key: value for key, value in found.items() if value != {} or key not in other}


def check_nesting(document: Mapping[str, Any]) -> None:
    level: list[Any] = [document]
    depth = 0
    while level:
        check_limit("nesting", depth)
        inner = (item for holder in level for item in (holder.values() if isinstance(holder, Mapping) else holder))
        level = [item for item in inner if isinstance(item, dict | list)]
        depth += 1


def check_chains(items: Mapping[str, Mapping[str, Any]], place: str) -> None:
    """Refuse too long a chain of `base`s, before the work of merging any."""
    lengths: dict[str, int] = {}
    for name in items:
        unmeasured: dict[str, None] = {}
        link: Any = name
        while isinstance(link, str) and link in items and link not in lengths and link not in unmeasured:
            unmeasured[link] = None
            link = items[link].get("base")
        beneath = lengths.get(link, -1) if isinstance(link, str) else -1
        lengths.update(zip(reversed(unmeasured), count(beneath + 1)))
        check_limit("bases", lengths[name], f"{place}.{name}.base")


def lineage(items: Mapping[str, Mapping[str, Any]], name: str, place: str) -> list[Tree]:
    """An entry and those that it names as its `base`, oldest first and without that key."""
    chain: list[str] = []
    link: Any = name
    while link is not None:
        where = f"{place}.{chain[-1]}.base" if chain else place
        if not isinstance(link, str) or link not in items:
            raise InputError(unknown("name", link, items), where)
        if link in chain:
            raise InputError(f"found the circle {' -> '.join([*chain, link])}, expected a chain with an end", where)
        chain.append(link)
        link = items[link].get("base")
    return [{key: value for key, value in items[link].items() if key != "base"} for link in reversed(chain)]
