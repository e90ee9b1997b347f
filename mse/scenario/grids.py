"""Expanding grids of factors into operating models, and grids of settings into procedures."""

import math
from collections.abc import Mapping
from functools import reduce
from itertools import product
from typing import Any

from mse.base.errors import InputError
from mse.base.size_limits import check_limit
from mse.scenario.domain import NON_NEGATIVE
from mse.scenario.merge import Tree, check_chains, flattened, lineage, merge, nested
from mse.scenario.schema import PROSE, Document, is_prose


def check_bases(settings: Document) -> None:
    for place in ("oms", "variants", "estimators", "procedures", "metrics"):
        check_chains(getattr(settings, place), place)
    for factor, levels in settings.om_grid.items():
        check_chains(levels, f"om_grid.{factor}")


def operating_models(settings: Document) -> dict[str, tuple[list[Tree], float]]:
    """For each name, the differences to lay over the base in turn, and its weight."""
    factors = [("oms", settings.oms)] if settings.oms else []
    factors += [(f"om_grid.{name}", levels) for name, levels in settings.om_grid.items()]
    for place, levels in factors:
        if not levels:
            raise InputError("found no level, expected at least one", place)
        for name, level in levels.items():
            _check_prose(level, f"{place}.{name}")
    check_limit("oms", math.prod(len(levels) for _, levels in factors), "oms, om_grid")
    found: dict[str, tuple[list[Tree], float]] = {}
    for names in product(*(levels for _, levels in factors)):
        layers, weight = [], 1.0
        for name, (place, levels) in zip(names, factors, strict=True):
            layers += lineage(levels, name, place)
            weight *= level_weight(levels, name, place)
        _add(found, "_".join(names) or "base", (layers, weight), "om_grid")
    if not any(weight for _, weight in found.values()):
        raise InputError("found only weights of 0, expected at least one above 0", "oms")
    return found


def level_weight(levels: Mapping[str, Tree], name: str, place: str) -> float:
    """Its own, or else that of its `base`."""
    weights = [1.0, *(layer["weight"] for layer in lineage(levels, name, place) if "weight" in layer)]
    return NON_NEGATIVE.number(weights[-1], f"{place}.{name}.weight")


def procedures(settings: Document) -> dict[str, Tree]:
    """A grid's procedures take the name followed by their values: `tac0`, `tac2000`, or `f0.2_3` for two settings."""
    found: dict[str, Tree] = {}
    for name in settings.procedures:
        *ancestors, own = lineage(settings.procedures, name, "procedures")
        grid = _grid(own.pop("grid", {}), f"procedures.{name}.grid")
        inherited = [{k: v for k, v in a.items() if k not in ("grid", *PROSE)} for a in ancestors]
        whole = reduce(merge, [*inherited, own])
        check_limit("procedures", len(found) + math.prod(map(len, grid.values())), "procedures")
        for values in product(*grid.values()):
            labels = [_label(value, options) for value, options in zip(values, grid.values(), strict=True)]
            joint = "_" if labels and not labels[0][0].isdigit() else ""
            changed = reduce(merge, nested(dict(zip(grid, values, strict=True))), whole)
            changed = {**changed, **_filled_prose(whole, grid, values)}
            _add(found, name + joint + "_".join(labels), changed, f"procedures.{name}")
    return found


def _check_prose(table: Tree, place: str) -> None:
    for key in PROSE:
        if not isinstance(table.get(key, ""), str):
            raise InputError(f"found {table[key]!r:.60}, expected text", f"{place}.{key}")


def _filled_prose(procedure: Tree, grid: Mapping[str, list[Any]], values: tuple[Any, ...]) -> dict[str, str]:
    """With each `{setting}` of the grid replaced by its value. A title is followed by those that it leaves out."""
    prose = {key: text for key, text in procedure.items() if is_prose(key, text) and key not in grid}
    shown = {f"{{{key}}}": _worded(value, grid[key]) for key, value in zip(grid, values, strict=True)}
    if prose.get("title") and (left_out := [slot for slot in shown if slot not in prose["title"]]):
        prose["title"] += f" ({', '.join(left_out)})"
    for slot, value in shown.items():
        prose = {key: text.replace(slot, value) for key, text in prose.items()}
    return prose


def _worded(value: Any, options: list[Any]) -> str:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return f"{value:,.12g}" if abs(value) >= 1e4 else f"{value:.12g}"
    return value if isinstance(value, str) and value else _label(value, options)


def _grid(given: Any, place: str) -> dict[str, list[Any]]:
    if not isinstance(given, Mapping):
        raise InputError(
            f"found {given!r:.60}, expected lists of values by setting, such as rule.f = [0.1, 0.2]", place
        )
    grid = {".".join(path): values for path, values in flattened(given)}
    for key, values in grid.items():
        if not isinstance(values, list) or not values:
            raise InputError(f"found {values!r:.60}, expected a list of values", f"{place}.{key}")
    return grid


def _label(value: Any, options: list[Any]) -> str:
    if isinstance(value, list | Mapping) or value == "":
        return str(options.index(value) + 1)
    return f"{value:.12g}" if isinstance(value, float) else str(value).replace(" ", "").replace("*", "")


def _add(found: dict[str, Any], name: str, item: Any, place: str) -> None:
    if name in found:
        raise InputError(f"the name {name!r} comes up twice, expected each once", place)
    found[name] = item
