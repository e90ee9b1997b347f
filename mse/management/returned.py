"""Reading what a user's rule returns."""

from collections.abc import Mapping
from math import inf
from typing import Any

import numpy as np

from mse.base.errors import InputError
from mse.base.section import validate
from mse.management.background import Background
from mse.management.controls import BY_FLEET, Returned


def read_result(result: Any, background: Background) -> Returned | float | Mapping[str, Any] | None:
    """Controls, or a TAC. A dictionary that holds NaN or a negative number is no advice, and is given back as it is."""
    if not isinstance(result, Mapping):
        try:
            return None if result is None else float(result)
        except (TypeError, ValueError):
            raise TypeError(f"it returned {result!r:.60}, expected one number, or a dictionary of controls") from None
    plain = _plain(result)
    amounts = [value for key in ("tac", *BY_FLEET) for value in _values(plain.get(key))]
    if any(isinstance(value, int | float) and not 0 <= value < inf for value in amounts):
        return plain
    return read_controls(plain, background)


def read_controls(given: Mapping[str, Any], background: Background) -> Returned:
    """A fault in them is the fault of this replicate's call, and not of the scenario."""
    given = _plain(given)
    if isinstance(closures := given.get("closures"), list):
        given["closures"] = {str(i + 1): closure for i, closure in enumerate(closures)}
    try:
        controls = validate(Returned, given)
        background.check(controls)
    except InputError as error:
        raise ValueError(f"in its controls, {error}") from None
    return controls


def _values(given: Any) -> list[Any]:
    return list(given.values()) if isinstance(given, Mapping) else [given]


def _plain(given: Any) -> Any:
    """As TOML would hold it: without NumPy's types, tuples or None, and with whole numbers as integers."""
    if isinstance(given, np.ndarray | np.generic):
        given = given.tolist()
    if isinstance(given, Mapping):
        return {key: _plain(value) for key, value in given.items() if value is not None}
    if isinstance(given, list | tuple | set | range):
        return list(map(_plain, given))
    return int(given) if isinstance(given, float) and given.is_integer() and abs(given) < 2**53 else given
