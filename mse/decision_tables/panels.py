"""The decision table as people see it: panels with a row for each procedure. Every format draws the same panels."""

from dataclasses import dataclass
from math import ceil, isnan
from typing import NamedTuple

from mse.decision_tables.notes import column_format, column_notes
from mse.metrics import wording
from mse.metrics.decision import MEAN, WORST, Decision, Entry
from mse.metrics.values import COUNTS, Column
from mse.metrics.verdicts import TOO_CLOSE, UNKNOWN

DOMINATED = "*"


class Shown(NamedTuple):
    """One cell."""

    value: str
    se: str = ""
    verdict: str = ""
    numbers: tuple[float, float] = (float("nan"), float("nan"))
    """The value and its error, unrounded."""


class Heading(NamedTuple):
    name: str
    detail: str = ""
    """Units and objective."""


class Row(NamedTuple):
    name: str
    cells: list[Shown]
    dominated: bool = False


@dataclass(frozen=True)
class Panel:
    title: str
    headings: list[Heading]
    rows: list[Row]
    notes: list[str]
    corner: str = "procedure"


def subtitle(decision: Decision) -> str:
    replicates = wording.counted(decision.replicates, "replicate")
    return f"{replicates} over {wording.span(decision.years)}; ± is one Monte Carlo standard error."


def om_title(decision: Decision, om: str) -> str:
    count = len(decision.weights)
    named = f"Operating model: {om}" if " " in om else f"Operating model {om}"
    if count == 1:
        return named
    summaries = {MEAN: f"Weighted mean of {count} operating models", WORST: f"Worst case of {count} operating models"}
    return summaries.get(om) or f"{named} (weight {decision.weights[om]:.3g})"


def panels(decision: Decision, om: str) -> list[Panel]:
    """The whole stock and then each region, each followed by its differences from the baseline."""
    present = decision.entries[om, decision.procedures[0]]
    shown = [column for column in present if column.metric not in decision.settings.implied]
    found: list[Panel] = []
    for region in sorted(dict.fromkeys(column.region for column in shown), key=lambda region: region is not None):
        columns = [column for column in shown if column.region == region]
        title = om_title(decision, om) + ("" if region is None else f", region {region}")
        found.append(_values(decision, om, columns, title, mark_dominated=not found))
        if decision.baseline is not None and len(decision.procedures) > 1:
            found.append(_differences(decision, om, columns, f"{title}: difference from {decision.baseline}"))
    return found


def _values(decision: Decision, om: str, columns: list[Column], title: str, mark_dominated: bool) -> Panel:
    headings, cells, notes = [], [], []
    for column in columns:
        entries = {name: decision.entries[om, name][column] for name in decision.procedures}
        objective = decision.settings.objective(column.metric)
        detail = [wording.bound(objective[1]) if objective else "", _units(decision, column)]
        headings.append(Heading(decision.label(column.metric), " ".join(filter(None, detail))))
        cells.append(show(list(entries.values()), decision.settings.metrics[column.metric].is_probability))
        notes += column_notes(decision, om, column)
    beaten = {name: by for (where, name), by in decision.dominated_by.items() if where == om and mark_dominated}
    if beaten:
        groups = [
            f"{wording.listed([name for name in beaten if beaten[name] == winner], len(beaten))} by {winner}"
            for winner in dict.fromkeys(beaten.values())
        ]
        notes.insert(0, f"{DOMINATED} Dominated: {'; '.join(groups)}.")
    rows = [Row(name, list(row), name in beaten) for name, *row in zip(decision.procedures, *cells, strict=True)]
    return Panel(title, headings, rows, notes)


def _differences(decision: Decision, om: str, columns: list[Column], title: str) -> Panel:
    others = [name for name in decision.procedures if name != decision.baseline]
    cells = []
    for column in columns:
        pairs = [(e.difference, e.difference_se) for e in (decision.entries[om, name][column] for name in others)]
        form = wording.number_format(*map(list, zip(*pairs, strict=True)))
        form = ".3f" if decision.settings.metrics[column.metric].is_probability else form
        cells.append([Shown(wording.number(d, form, "+"), _error(se, form), "", (d, se)) for d, se in pairs])
    rows = [Row(name, list(row)) for name, *row in zip(others, *cells, strict=True)]
    headings = [Heading(decision.label(column.metric), _units(decision, column)) for column in columns]
    return Panel(title, headings, rows, [])


def _units(decision: Decision, column: Column) -> str:
    return "" if decision.units[column.metric] == "1" else decision.units[column.metric]


def _error(se: float, form: str) -> str:
    return "" if isnan(se) else f"±{wording.number(se, form)}"


def show(entries: list[Entry], is_probability: bool) -> list[Shown]:
    form = column_format(entries, is_probability)
    cells = []
    for entry in entries:
        value, se = wording.number(entry.value, form), _error(entry.se, form)
        if is_probability and value in ("0.000", "1.000") and entry.replicates > 1:
            lower, upper = entry.interval
            within = max(ceil(1000 * (upper if value == "0.000" else 1 - lower)), 1) / 1000
            value = f"<{within:.3f}" if value == "0.000" else f">{1 - within:.3f}"
            se = "" if entry.value in (0, 1) else se
        call = entry.verdict.call if entry.verdict and not isnan(entry.value) else ""
        cells.append(Shown(value, se, call, (entry.value, entry.se)))
    return cells


def failures(decision: Decision) -> Panel:
    """Counts wherever anything went wrong. If nothing did, a note says so."""
    several, rows, sound_fits = len(decision.weights) > 1, [], 0
    for procedure in decision.procedures:
        for om in decision.weights:
            counts = decision.counts[om, procedure]
            if any(counts[name] for name in COUNTS if name != "fits"):
                cells = [Shown(f"{counts[name]:,}", numbers=(counts[name], float("nan"))) for name in COUNTS]
                rows.append(Row(f"{procedure}, {om}" if several else procedure, cells))
            else:
                sound_fits += counts["fits"]
    odd = [
        f"in {count:,} of {decision.replicates:,} replicates" + f" of {om}" * several
        for om, count in decision.odd_references.items()
        if count
    ]
    doubts = [f"FMSY or F%SPR is on a bound, or MSY is odd, {wording.listed(odd)}."] if odd else []
    if not rows:
        converged = "every fit converged, " if sound_fits else ""
        none = f"Every replicate finished, {converged}no fallback was used and F was never capped."
        return Panel("Failures", [], [], [none, *doubts])
    years = f"of {decision.replicates * len(decision.years):,} years"
    headings = [
        Heading("failed replicates", f"of {decision.replicates:,}"),
        *map(Heading, ("fits", "failed fits", "fallbacks")),
        Heading("capped F", years),
    ]
    others = "The others had none" + f", in {sound_fits:,} fits" * bool(sound_fits) + "."
    notes = [others] if len(rows) < len(decision.weights) * len(decision.procedures) else []
    if any(counts["failed_replicates"] for counts in decision.counts.values()):
        notes.append(
            "Failed replicates are left out of the values, but every verdict allows for whatever they might have"
            ' given. The result\'s variable "message" says why they failed.'
        )
    if no_history := [f"{count:,}" + f" of {om}" * several for om, count in decision.failed_histories.items() if count]:
        where = wording.listed(no_history)
        notes.append(f"Of these, {where} failed in history, under every procedure alike: mend the operating model.")
    return Panel("Failures", headings, rows, notes + doubts, "procedure, operating model" if several else "procedure")


def legend(decision: Decision) -> list[tuple[str, str]]:
    """What each metric and mark means."""
    shown = {
        name: metric for name, metric in decision.settings.metrics.items() if name not in decision.settings.implied
    }
    lines = [
        (
            decision.label(name),
            wording.sentences(None if decision.by_title else metric.title, decision.descriptions[name]),
        )
        for name, metric in shown.items()
    ]
    entries = [(column.metric, entry) for row in decision.entries.values() for column, entry in row.items()]
    probabilities = [name for name, metric in shown.items() if metric.is_probability]
    rounded = [round(entry.value, 3) for name, entry in entries if name in probabilities and entry.replicates > 1]
    if 0 in rounded or 1 in rounded:
        lines.append(("< or >", "The end of the 95% interval. Without ±, it held in no replicate, or in all"))
    if any(entry.verdict and entry.verdict.call == TOO_CLOSE for _, entry in entries):
        lines.append((TOO_CLOSE, "The objective lies within the value's 95% Monte Carlo interval"))
    if any(entry.verdict and entry.verdict.call == UNKNOWN and not isnan(entry.value) for _, entry in entries):
        lines.append((UNKNOWN, "Replicates that failed, or lack a value, could put the value on either side"))
    if decision.dominated_by:
        meaning = "Another procedure is shown to be better on some metrics, and is the same on the rest"
        lines.append((f"{DOMINATED} dominated", meaning))
    return lines
