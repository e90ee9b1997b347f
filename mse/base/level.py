"""A level: a number, a reference point's name, or a multiple of one, as in ``"0.4 * ssb0"``."""

import re
from collections.abc import Collection

from mse.base.errors import unknown

_LEVEL = re.compile(r"\s*(?:((?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*\*?\s*)?([A-Za-z_][\w.]*)\s*")


def parse_level(level: float | str, names: Collection[str] | None = None) -> tuple[float, str | None]:
    """The factor and the name, or the number and None. Raises ValueError, worded for the user."""
    if not isinstance(level, str):
        if level < 0:
            raise ValueError(f"found {level}, expected a level of 0 or more")
        return float(level), None
    found = _LEVEL.fullmatch(level)
    if not found:
        raise ValueError(f'found {level!r}, expected a number, a name, or a multiple such as "0.4 * ssb0"')
    if names is not None and found[2] not in names:
        raise ValueError(unknown("reference point", found[2], names))
    return float(found[1] or 1), found[2]
