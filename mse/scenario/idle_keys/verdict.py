"""Refusing, or warning of, the written keys that act nowhere."""

import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from mse.base.errors import InputError
from mse.metrics.idle_keys import warn_of_idle_keys
from mse.metrics.settings import read_metrics
from mse.scenario.idle_keys import uses
from mse.scenario.idle_keys.reasons import Idle, Key, Response, values_at
from mse.scenario.idle_keys.uses import Uses
from mse.scenario.merge import Tree, flattened, nested
from mse.scenario.scenario import Scenario

_REPLACED = Idle("", "another value replaces it wherever it is used", Response.WARN_IF_SET)
_UNUSED = Idle("", "nothing uses this estimator", Response.WARN_IF_SET)
_SHOWN = 30


def check_keys(scenario: Scenario, written: Tree, changes: Mapping[str, Any] | None) -> None:
    """Judge the keys that a file itself holds, and those that `set` changes. A key need only act in one place.

    What a scenario inherits is left alone, and so is the scenario stored in a cube or a fit.
    """
    changed = _leaves(scenario, changes)
    if any(key == ("base",) for key, _ in changed):
        raise InputError("found it in `set`, where it has no effect; expected it in the scenario's file", "base")
    _warn_of_undone(scenario, changes or {})
    all_uses = list(uses.of_scenario(scenario)) if written or _may_be_idle(changed) else []
    found = list(_idle(changed, Uses(all_uses)))
    later = () if scenario.has_operating_models or not written else uses.of_later_files(scenario)
    for key, idle in _idle(flattened(written), Uses(all_uses, later)):
        if idle.response > Response.WARN_IF_SET:
            is_fallout = any(path[0] == key[0] for path, _ in changed)  # of a change, which may well be meant
            found.append((key, idle._replace(response=Response.WARN) if is_fallout else idle))
    for key, idle in found:
        if idle.response == Response.REFUSE:
            raise InputError(f"found a key that has no effect, since {idle.reason}; expected it left out", _dotted(key))
    _warn(found)
    if scenario.has_operating_models:
        _check_metrics(scenario, [written, *nested(changes or {})])


def _check_metrics(scenario: Scenario, trees: list[Tree]) -> None:
    axes = scenario.om(scenario.om_names[0]).system.model.axes
    future = axes.years[axes.n_history :].tolist()
    for tree in trees:
        tables = {name: tree[name] for name in ("metrics", "objectives") if tree.get(name)}
        if tables:
            warn_of_idle_keys(
                tables, read_metrics(scenario.document), future, len(axes.regions), len(scenario.om_names)
            )


def check_changes(
    scenario: Scenario,
    changes: Mapping[str, Any] | None,
    *,
    oms: Sequence[str] = (),
    procedures: Sequence[str] = (),
    estimator: str | None = None,
    variants: Sequence[str | None] = (),
) -> None:
    """Warn of changes that act only outside the part of a scenario that a command was asked for."""
    changed = _leaves(scenario, changes)
    if not _may_be_idle(changed):
        return
    all_uses = Uses(uses.of_scenario(scenario))
    chosen = Uses(
        uses.of_run(scenario, oms, procedures),
        uses.of_simtest(scenario, oms, estimator) if estimator else (),
        *(uses.of_assessment(scenario, variant) for variant in variants),
    )
    elsewhere = Idle("", "it belongs to a part of the scenario that this command leaves out")
    found = []
    for key, value in changed:
        if _judged(key, value, all_uses) is None and any(all_uses.of(key)):
            if not any(chosen.of(key)):
                found.append((key, elsewhere))
            elif verdict := _judged(key, value, chosen):
                found.append(verdict)
    _warn(found)


def _leaves(scenario: Scenario, changes: Mapping[str, Any] | None) -> list[tuple[Key, Any]]:
    return [leaf for tree in nested(scenario.files.adopt(changes or {})) for leaf in flattened(tree)]


def _may_be_idle(changed: Iterable[tuple[Key, Any]]) -> bool:
    return any(key[0] not in ("format", "run") for key, _ in changed)


def _warn_of_undone(scenario: Scenario, changes: Mapping[str, Any]) -> None:
    """A later change may replace an earlier one whole, as a rule's `type` does its other keys."""
    for dotted in list(changes)[:-1]:
        leaves = _leaves(scenario, {dotted: changes[dotted]})
        if not any(
            value in (False, {}) or "*" in key or _holds(scenario.document, key, value) for key, value in leaves
        ):
            warnings.warn(f"{dotted}: no effect, since a later change replaces it", stacklevel=4)


def _holds(tree: Tree, key: Key, value: Any) -> bool:
    return any(found == value for _, found in values_at(tree, key))


def _idle(leaves: Iterable[tuple[Key, Any]], all_uses: Uses) -> Iterator[tuple[Key, Idle]]:
    return filter(None, (_judged(key, value, all_uses) for key, value in leaves))


def _judged(key: Key, value: Any, all_uses: Uses) -> tuple[Key, Idle] | None:
    """The key, or the table around it that is idle as a whole, and why. None if it acts somewhere."""
    verdicts = []
    for use, origin in all_uses.of(key):
        held = list(values_at(use.section, key[len(origin) :]))
        if value == {} or (value is False and not any(isinstance(found, bool) for _, found in held)):
            return None  # it makes or removes a table
        verdicts.append((key, _REPLACED))
        for path, found in held:
            if found == value or ("grid" in origin and found in value):
                idle = next(((own, idle) for own, idle in use.idle if path[: len(own)] == own), None)
                if idle is None:
                    return None
                verdicts.append((key[: len(origin) + len(idle[0])], idle[1]))
    reached = [verdict for verdict in verdicts if verdict[1] is not _REPLACED]
    if not verdicts and key[0] == "estimators" and key[:2] not in all_uses.by_origin:
        return key, _UNUSED
    return min(reached or verdicts, key=lambda verdict: verdict[1].response, default=None)


def _warn(found: Iterable[tuple[Key, Idle]]) -> None:
    by_reason: dict[str, dict[str, None]] = {}
    for key, idle in found:
        by_reason.setdefault(idle.reason, {})[_dotted(key)] = None
    for reason, keys in by_reason.items():
        listed = ", ".join(list(keys)[:_SHOWN]) + ", ..." * (len(keys) > _SHOWN)
        warnings.warn(f"{listed}: no effect, since {reason}", stacklevel=4)


def _dotted(key: Key) -> str:
    return ".".join(key)
