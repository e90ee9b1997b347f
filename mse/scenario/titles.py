"""What readers call a scenario's procedures, operating models and factors. No title changes a result."""

from collections.abc import Mapping
from itertools import product
from typing import Any, NamedTuple

from mse.base.distinct import distinct
from mse.scenario.schema import is_prose


class Titled(NamedTuple):
    name: str
    title: str
    """The name, if none was written."""
    description: str


class Factor(NamedTuple):
    titled: Titled
    levels: dict[str, Titled]


class Titles(NamedTuple):
    procedures: dict[str, Titled]
    oms: dict[str, Titled]
    factors: list[Factor]
    """Those of `om_grid`, after `oms` if it is crossed with them. Empty without a grid."""
    levels: dict[str, tuple[str, ...]]
    """By operating model, its level of each factor."""

    def procedure(self, name: str) -> Titled:
        return self.procedures.get(name, Titled(name, name, ""))

    def om(self, name: str) -> Titled:
        return self.oms.get(name, Titled(name, name, ""))


def read_titles(document: Mapping[str, Any], procedures: Mapping[str, Mapping[str, Any]]) -> Titles:
    """`procedures` have their grids expanded, as a result stores them."""
    listed = _titled(document.get("oms") or {})
    grid = document.get("om_grid") or {}
    if not grid:
        return Titles(_titled(procedures), listed, [], {})
    factors = [Factor(Titled("oms", "Operating model", ""), listed)] if listed else []
    for name, table in grid.items():
        prose = {key: value for key, value in table.items() if is_prose(key, value)}
        levels = {key: value for key, value in table.items() if key not in prose}
        factors.append(Factor(_titled({name: prose})[name], _titled(levels)))
    crossed = {"_".join(names): names for names in product(*(factor.levels for factor in factors))}
    oms = {om: _crossing(factors, names) for om, names in crossed.items()}
    return Titles(_titled(procedures), _titled(oms), factors, crossed)


def _crossing(factors: list[Factor], names: tuple[str, ...]) -> dict[str, str]:
    """The words for one combination of levels."""
    levels = [factor.levels[name] for factor, name in zip(factors, names, strict=True)]
    has_title = any(level.title != level.name for level in levels)
    return {
        "title": " / ".join(level.title for level in levels) if has_title else "",
        "description": "; ".join(level.description.rstrip(".") for level in levels if level.description),
    }


def _titled(tables: Mapping[str, Mapping[str, Any]]) -> dict[str, Titled]:
    titles = distinct({name: table.get("title") or name for name, table in tables.items()})
    return {name: Titled(name, titles[name], table.get("description") or "") for name, table in tables.items()}
