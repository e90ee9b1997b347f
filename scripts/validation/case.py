"""What each module here gives: a page of the manual, and its lines in the summary."""

from collections.abc import Sequence
from typing import NamedTuple


class Claim(NamedTuple):
    what: str
    source: str
    ours: str
    holds: bool | None
    """None where there is no target."""


class Case(NamedTuple):
    page: str
    """Markdown, starting with its title."""
    claims: Sequence[Claim]
