"""The settings that are tuned, and the changes to a scenario that give them values."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

from mse.base.errors import InputError, unknown
from mse.base.level import parse_level
from mse.management.rules import rule_table
from mse.scenario.load import load
from mse.scenario.merge import Tree, flattened, merge, nested
from mse.scenario.scenario import Scenario

Point = tuple[float, ...]
"""A value for each setting."""


def check_tunable(scenario: Scenario, procedure: str) -> None:
    plain = [one for one in scenario.procedure_names if one in scenario.settings.procedures]
    if procedure not in plain:
        from_grid = procedure in scenario.procedure_names or procedure in scenario.settings.procedures
        problem = f"found {procedure!r}, which is a grid's; expected a procedure without a grid"
        raise InputError(problem if from_grid else unknown("procedure", procedure, plain), "tune.procedure")


class Dials:
    """A number in a list is named by its place, from 1: `rule.y.2`. Of a level, the multiple is set."""

    def __init__(self, scenario: Scenario, procedure: str, names: Sequence[str]) -> None:
        self.procedure = procedure
        self.names = names
        self._scenario = scenario
        self._written = scenario.procedure_keys(procedure)
        self._own_changes([1.0] * len(names))  # refuses what is no number

    def label(self, values: Sequence[float]) -> str:
        return ", ".join(f"{name} = {value:.10g}" for name, value in zip(self.names, values, strict=True))

    def keys(self, values: Sequence[float | None]) -> Tree:
        """The whole procedure at these values. With None, a setting stays as it was written."""
        keys = self._written
        for change in nested(self._own_changes(values)):
            keys = merge(keys, change)
        return keys

    def changes(self, values: Sequence[float]) -> dict[str, Any]:
        """By dotted key, ready for `set`."""
        return {self._in_scenario(key): value for key, value in self._own_changes(values).items()}

    def one_change(self, value: float) -> dict[str, Any]:
        """Of the only setting. A rule that was written as a bare name is given whole."""
        if self.names[0].startswith("rule.") and isinstance(self._written.get("rule"), str):
            return {self._in_scenario("rule"): self.keys([value])["rule"]}
        return self.changes([value])

    def loaded(self, values: Sequence[float]) -> Scenario:
        """The scenario at these values, checked in full."""
        try:
            return load(self._scenario, self.changes(values))
        except InputError:
            self._refuse_misplaced()
            raise

    def _in_scenario(self, key: str) -> str:
        return f"procedures.{_quoted(self.procedure)}.{key}"

    def _own_changes(self, values: Sequence[float | None]) -> dict[str, Any]:
        """By dotted key within the procedure. Settings in one list share their key."""
        changes: dict[str, Any] = {}
        for name, value in zip(self.names, values, strict=True):
            if value is not None:
                key, old, places = self._find(name)
                changes[key] = _replaced(changes.get(key, old), places, value, name)
        return changes

    def _find(self, name: str) -> tuple[str, Any, list[str]]:
        """The key that holds a setting, what is written there, and the rest of the name."""
        parts = name.split(".")
        found: Any = self._written
        for depth, part in enumerate(parts):
            if depth and parts[depth - 1] == "rule":
                found = rule_table(found)
            if isinstance(found, list | str):
                return ".".join(map(_quoted, parts[:depth])), found, parts[depth:]
            found = found.get(part) if isinstance(found, dict) else None
        return ".".join(map(_quoted, parts)), found, []

    def _refuse_misplaced(self) -> None:
        """A key that the procedure has elsewhere, such as `f` for `rule.f`."""
        written = [".".join(path) for path, _ in flattened(self._written)]
        for name in self.names:
            alike = [key for key in written if key.rpartition(".")[2] == name.rpartition(".")[2]]
            if alike and name not in alike:
                problem = f"unknown setting {name!r} (did you mean {alike[0]!r}?)"
                raise InputError(problem, "tune.setting", self._scenario.name) from None


def _replaced(old: Any, places: list[str], value: float, name: str) -> Any:
    if places and places[0].isdecimal() and isinstance(old, list) and 1 <= int(places[0]) <= len(old):
        new, i = list(old), int(places[0]) - 1
        new[i] = _replaced(old[i], places[1:], value, name)
        return new
    if places or isinstance(old, list | dict | bool):
        raise InputError(f"found {old!r:.60} at {name}, expected one number or level", "tune.setting")
    try:
        return f"{value!r} * {parse_level(old)[1]}" if isinstance(old, str) else value
    except ValueError as error:
        raise InputError(str(error), "tune.setting") from None


def set_lines(changes: Mapping[str, Any]) -> list[str]:
    """As `--set` takes them."""
    return [f"{key} = {_as_toml(value)}" for key, value in changes.items()]


def _as_toml(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{_quoted(key)} = {_as_toml(item)}" for key, item in value.items()) + " }"
    return json.dumps(value, ensure_ascii=False)


def _quoted(key: str) -> str:
    is_bare = key.isascii() and key.replace("_", "").replace("-", "").isalnum()
    return key if is_bare else json.dumps(key, ensure_ascii=False)
