"""Patterns that pick parameters by name."""

import re
from collections.abc import Iterable

from mse.base.errors import InputError, unknown


def matching(pattern: str, names: Iterable[str], place: str = "") -> list[str]:
    """The names that a pattern picks. With a `place`, picking none is an input error there.

    ``*`` matches any text. A pattern also picks all that lies under it: ``fleets.a.f`` picks ``fleets.a.f[1990]``,
    and ``fleets.a.selectivity`` picks ``fleets.a.selectivity.at50``.
    """
    names = list(names)
    wanted = re.compile(".*".join(map(re.escape, pattern.split("*"))) + r"([.\[].*)?", re.DOTALL)
    found = [name for name in names if wanted.fullmatch(name)]
    if place and not found:
        raise InputError(unknown("parameter", pattern, dict.fromkeys(name.partition("[")[0] for name in names)), place)
    return found
