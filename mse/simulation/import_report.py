"""An import's check of itself, in words."""

import textwrap
from collections.abc import Iterator, Sequence

import numpy as np

from mse.assessment.fit_summary import aligned
from mse.importers.draft import printable
from mse.simulation.import_check import POINTS, SERIES, Check, Comparison

LABELS = SERIES | {"catch": "Catch"} | POINTS
_WIDTH = 118
_WARNINGS_SHOWN = 10


def report(checks: Sequence[Check]) -> str:
    """Markdown that reads as plain text: one operating model in full, or a row for each of several."""
    lines = ["", "Checked:", "", *(_in_full(checks[0]) if len(checks) == 1 else _in_rows(checks))]
    for doubt in _doubts(checks):
        lines += ["", textwrap.fill(f"Warning: {doubt}.", _WIDTH)]
    return printable("\n".join(lines)) + "\n"


def warnings_of(checks: Sequence[Check]) -> list[str]:
    found = [printable(doubt) for doubt in _doubts(checks)]
    more = [f"NOTES.md has {len(found) - _WARNINGS_SHOWN} more warnings"] * (len(found) > _WARNINGS_SHOWN)
    return found[:_WARNINGS_SHOWN] + more


def gap_text(comparison: Comparison) -> str:
    """The largest gap, with its year."""
    if not np.isfinite(comparison.gap):
        return "no value"
    if abs(comparison.gap) < 5e-5:
        return "0.00%"
    return f"{comparison.gap:+.2%}" + (f" ({comparison.years[comparison.worst]})" if comparison.years else "")


def _doubts(checks: Sequence[Check]) -> Iterator[str]:
    for check in checks:
        where = f"in operating model {check.om}, " * (len(checks) > 1)
        if check.failure:
            yield f"{where}the import could not be checked: {check.failure}"
        apart = [f"{each.label} {gap_text(each)}" for each in check.comparisons.values() if not each.agrees]
        if apart and check.results:
            yield f"{where}the import differs from {check.results.program}'s results: {', '.join(apart)}"
        if check.unfished and not check.unfished.is_sane:
            yield (
                f"{where}without fishing, SSB settles at {check.unfished.ratio:.2f} times `ssb0`, so the future and "
                "the reference points describe different stocks; see the future's recruitment and biology"
            )


def _in_full(check: Check) -> Iterator[str]:
    if check.results is None and not check.failure:
        yield "- No results of the source's program could be read beside its files, so nothing is compared with them."
    elif check.results and check.comparisons:
        rows = [["", "Year", "Ours", check.results.program, "Median gap", "Largest gap"]]
        rows += [_row(each) for each in check.comparisons.values()]
        yield from (f"    {line}".rstrip() for line in aligned(rows))
        yield ""
        yield _item(f"{check.results.program}'s figures are from {check.results.file}. {check.results.basis}")
    if check.unfished:
        ratio, se = check.unfished.ratio, check.unfished.se
        yield f"- Without fishing, the future's mean SSB settles at {ratio:.2f} (s.e. {se:.2f}) times `ssb0`."


def _row(each: Comparison) -> list[str]:
    year = str(each.years[-1]) if each.years else ""
    median = f"{np.median(np.abs(each.gaps)):.2%}" if each.years else ""
    return [each.label, year, _number(each.ours[-1]), _number(each.theirs[-1]), median, gap_text(each)]


def _in_rows(checks: Sequence[Check]) -> Iterator[str]:
    cells = [{name: gap_text(x) if (x := largest_gap(check, name)) else "" for name in LABELS} for check in checks]
    shown = [name for name in LABELS if any(row[name] for row in cells)]
    rows = [["Operating model", *(LABELS[name] for name in shown), "Unfished / ssb0"]]
    for check, row in zip(checks, cells, strict=True):
        unfished = f"{check.unfished.ratio:.2f}" if check.unfished else ""
        rows.append([check.om, *(row[name] for name in shown), unfished])
    yield from (f"    {line}".rstrip() for line in aligned(rows))
    yield ""
    yield "- Each figure is our largest gap from the source's results. The last is the future's SSB without fishing."
    yield from map(
        _item, dict.fromkeys(check.results.basis for check in checks if check.results and check.results.basis)
    )


def largest_gap(check: Check, kind: str) -> Comparison | None:
    """Of a kind in `LABELS`."""
    found = [each for name, each in check.comparisons.items() if name.partition(".")[0] == kind]
    return max(found, key=lambda each: abs(each.gap), default=None)


def _item(text: str) -> str:
    return textwrap.fill(text, _WIDTH, initial_indent="- ", subsequent_indent="  ")


def _number(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"
