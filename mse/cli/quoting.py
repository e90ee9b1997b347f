"""Paths in the commands that are suggested to the user."""

import re
import shlex
import sys
from pathlib import Path


def quoted(path: Path) -> str:
    """Windows's command prompt knows double quotation marks only."""
    text = path.as_posix()
    if sys.platform != "win32":
        return shlex.quote(text)
    return text if re.fullmatch(r"[\w./:+-]+", text) else f'"{text}"'
