"""The levels that a procedure's settings may name, such as ``"0.4 * ssb0"`` or ``"f_spr45"``."""

import re
from typing import Annotated, Any

from pydantic import BeforeValidator

from mse.base.errors import unknown
from mse.base.level import parse_level

AMOUNTS = ("ssb", "biomass", "ssb0", "ssb_msy", "ssb_spr", "ssb_lowest", "ssb_limit", "ssb_upper", "msy", "last_tac")
RATES = ("f_msy", "f_spr", "f_crash", "f_01", "f_max")
WITHOUT_AGES = ("ssb", "biomass", "ssb0", "ssb_msy", "msy", "f_msy", "ssb_limit", "ssb_upper", "last_tac")
"""What a production model can give."""
FROM_LENGTHS = ("spr", "f_over_m", "length_at50", "length_at95")
"""What only a `length_spr` estimator gives. Over several regions each is a mean."""
_OF_INDEX = re.compile(r"index_(lowest|mean)|index(_lowest|_mean)?\.[0-9]{1,6}")
_AT_SPR = re.compile(r"(f_spr|ssb_spr)([1-9]\d?(\.\d+)?)")


def checked(level: Any, names: tuple[str, ...]) -> Any:
    if isinstance(level, bool) or not isinstance(level, int | float | str):
        raise ValueError(f'found {level!r:.60}, expected a number, a name, or a multiple such as "0.5 * {names[0]}"')
    _, name = parse_level(level)
    if name is None:
        return float(level)
    if (found[1] if (found := _AT_SPR.fullmatch(name)) else name) not in names:
        examples = [f"{known}40" for known in names if known.endswith("_spr")]
        raise ValueError(unknown("level", name, [*names, *examples]))
    return level


def _checked_for_index(level: Any) -> Any:
    if isinstance(level, bool) or not isinstance(level, int | float | str):
        raise ValueError(f'found {level!r:.60}, expected a number, or a multiple such as "1.4 * index_lowest"')
    _, name = parse_level(level)
    if name is None:
        return float(level)
    if not _OF_INDEX.fullmatch(name):
        raise ValueError(unknown("level of an index", name, ["index_lowest", "index_mean", "index.2007"]))
    return level


def index_years(name: str) -> tuple[int, int] | None:
    """The years that a level of an index rests on, if it names any: ``index.2007`` or ``index_lowest.2019``."""
    kind, _, year = name.partition(".")
    return (int(year) if kind == "index" else 0, int(year)) if year else None


def names_in(*levels: Any) -> set[str]:
    found = (parse_level(level)[1] for level in levels if level is not None)
    return {name for name in found if name is not None}


def times(factor: float, level: float | str) -> float | str:
    own, name = parse_level(level)
    return factor * own if name is None else f"{factor * own!r} * {name}"


Amount = Annotated[float | str, "level", BeforeValidator(lambda level: checked(level, AMOUNTS))]
"""A biomass or a catch."""
Rate = Annotated[float | str, "level of F", BeforeValidator(lambda level: checked(level, RATES))]
"""An F."""
Either = Annotated[float | str, "level", BeforeValidator(lambda level: checked(level, AMOUNTS + RATES))]
IndexLevel = Annotated[float | str, "level of an index", BeforeValidator(_checked_for_index)]
"""A value of an index. `index_lowest` and `index_mean` are of the values known at the first advice, or
of those up to a year that they name."""
