"""The largest sizes that are accepted. They lie well above real use, and turn a slip of the finger into a message."""

from mse.base.errors import InputError

LIMITS = {
    "ages": 1_000,
    "years": 2_000,
    "seasons": 100,
    "areas": 200,
    "fleets": 200,
    "surveys": 200,
    "length_bins": 2_000,
    "replicates": 1_000_000,
    "oms": 2_000,
    "procedures": 2_000,
    "bases": 500,
    "nesting": 50,
    "cells": 100_000,
    "simulations": 100_000_000,
}
"""`years` counts history and future together."""

_WORDS = {
    "length_bins": "length bins",
    "oms": "operating models",
    "bases": "links in a chain of `base`s",
    "nesting": "levels of tables and lists within one another",
    "cells": "cells (operating models x procedures)",
    "simulations": "simulations (operating models x procedures x replicates)",
}


def check_limit(name: str, found: int, place: str = "") -> None:
    """Refuse a count above its limit."""
    if found > LIMITS[name]:
        raise InputError(f"found {found:,} {_WORDS.get(name, name)}, expected at most {LIMITS[name]:,}", place)
