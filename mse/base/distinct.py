"""Keeping apart things whose titles are the same."""

from collections import Counter
from collections.abc import Mapping


def distinct(titles: Mapping[str, str]) -> dict[str, str]:
    """Titles by name. One that is shared is followed by its name."""
    found = {name: title if title.strip() else name for name, title in titles.items()}
    while shared := {title for title, count in Counter(found.values()).items() if count > 1}:
        found |= {name: f"{title} ({name})" for name, title in found.items() if title in shared and title != name}
    return found
