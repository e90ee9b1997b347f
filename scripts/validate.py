"""Rewrites the pages under docs/validation/, all or those named, and then their summary in docs/validation.md."""

import importlib
import sys
from pathlib import Path

from scripts.validation.case import Case

DOCS = Path(__file__).resolve().parents[1] / "docs"
CASES = (
    "sam",
    "cod",
    "saithe",
    "category_3",
    "imports",
    "ss3",
    "bottomfish",
    "menhaden",
    "mackerel",
    "projection",
    "state_space",
    "spatial",
    "sablefish",
    "experiments",
    "seeds",
    "search",
)
HEADER = "| Claim | Source | Our figure | Holds |\n|:--|:--|:--|:--|\n"
SUMMARY = """# Validation

See what has been checked, against what, and what does not hold. Each claim links to its page.

{table}
`make validate` runs the long tests that hold these results to their targets, and rewrites these pages;
`python -m scripts.validate mackerel` rewrites one. It also runs thousands of
[random scenarios](architecture.md#checks) against truths that need no reference. Cases that use other people's data
files need them in `../shared/reference/`, and keep their page where those are absent. Independent refits and separate
implementations named here are model-made.
"""


def page(case: Case) -> str:
    """The claims stand under the title, where the summary finds them."""
    verdicts = {True: "Yes", False: "**No**", None: "No target"}
    rows = "".join(f"| {c.what} | {c.source} | {c.ours} | {verdicts[c.holds]} |\n" for c in case.claims)
    title, _, text = case.page.strip().partition("\n")
    return f"{title}\n\n{HEADER}{rows}\n{text.strip()}\n"


def summary() -> str:
    rows = []
    for name in CASES:
        text = (DOCS / "validation" / f"{name}.md").read_text(encoding="utf-8")
        for row in text.partition(HEADER)[2].partition("\n\n")[0].splitlines():
            claim, _, rest = row.removeprefix("| ").partition(" | ")
            rows.append(f"| [{claim}](validation/{name}.md) | {rest}\n")
    return SUMMARY.format(table=HEADER + "".join(rows))


def main(names: list[str]) -> None:
    for name in names or CASES:
        print(f"Validating: {name}", file=sys.stderr)
        case = importlib.import_module(f"scripts.validation.{name}").case()
        if case is None:
            print("  skipped: its data are not in ../shared/reference/", file=sys.stderr)
        else:
            (DOCS / "validation" / f"{name}.md").write_text(page(case), encoding="utf-8")
    (DOCS / "validation.md").write_text(summary(), encoding="utf-8")


if __name__ == "__main__":
    main(sys.argv[1:])
