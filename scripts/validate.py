"""Writes docs/validation.md afresh from the sections under scripts/validation/."""

import importlib
import sys
from pathlib import Path

PAGE = Path(__file__).resolve().parents[1] / "docs" / "validation.md"
SECTIONS = (
    "bottomfish",
    "menhaden",
    "mackerel",
    "projection",
    "state_space",
    "spatial",
    "sablefish",
    "imports",
    "experiments",
)
INTRODUCTION = """# Validation

`make validate` writes this page, and runs the long tests that hold these results to their targets. Sections that use
other people's data files need them in `../shared/reference/`; they are not distributed with this project. Independent
refits and separate implementations named here are model-made.
"""


def main() -> None:
    parts = [INTRODUCTION]
    for name in SECTIONS:
        print(f"Validating: {name}", file=sys.stderr)
        parts.append(importlib.import_module(f"scripts.validation.{name}").section().strip() + "\n")
    PAGE.write_text("\n".join(parts), encoding="utf-8")


if __name__ == "__main__":
    main()
