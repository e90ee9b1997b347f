"""Arguments that stand for keys of a scenario, as `--seed` does for `run.seed`."""

from collections.abc import Mapping
from typing import Any

from mse.base.errors import InputError
from mse.scenario.merge import flattened, nested


def refuse_repeats(changes: Mapping[str, Any] | None, table: str, arguments: Mapping[str, Any]) -> None:
    """A key of `table` may be given as an argument, in which None is no value, or among the changes; not both."""
    changed = {key for tree in nested(changes or {}) for key, _ in flattened(tree)}
    for name, value in arguments.items():
        if value is not None and (table, name) in changed:
            raise InputError(f"found it given twice, as `{name}` and in `set`; expected one of them", f"{table}.{name}")


def with_run_arguments(changes: Mapping[str, Any] | None, **arguments: Any) -> dict[str, Any]:
    """The changes, and the arguments that are not None as keys of `[run]`."""
    refuse_repeats(changes, "run", arguments)
    return {**(changes or {}), **{f"run.{name}": value for name, value in arguments.items() if value is not None}}
