"""R and spreadsheets write 2 as 2.0, and 100000 as 1e+05. Either stands for the integer, wherever one is asked for."""

from collections.abc import Mapping
from typing import Any

import numpy as np

_LARGEST = 2**53
"""Beyond it, a float may not be the integer that was written."""


def whole(value: Any) -> Any:
    """An integer for a whole number, and anything else as it is."""
    is_number = isinstance(value, float | np.floating | np.integer)
    return int(value) if is_number and abs(value) < _LARGEST and value == int(value) else value


def with_whole_numbers(tree: Any) -> Any:
    """Likewise throughout some settings. Those of a user's own function reach it as they were written."""
    if isinstance(tree, Mapping):
        return {key: item if _is_users(key) else with_whole_numbers(item) for key, item in tree.items()}
    if type(tree) in (list, tuple):
        return type(tree)(map(with_whole_numbers, tree))
    return whole(tree)


def _is_users(key: Any) -> bool:
    return "settings" in str(key).split(".")
