"""What a reader must know about a column of the decision table, beyond its numbers."""

from math import isnan

from mse.metrics import wording
from mse.metrics.decision import Decision, Entry
from mse.metrics.values import Column
from mse.metrics.verdicts import TOO_CLOSE


def column_notes(decision: Decision, om: str, column: Column) -> list[str]:
    entries = _entries(decision, om, column)
    metric = column.metric
    form = column_format(list(entries.values()), decision.settings.metrics[metric].is_probability)
    close = {name: entry for name, entry in entries.items() if entry.verdict and entry.verdict.call == TOO_CLOSE}
    needed = {name: entry.verdict.replicates_needed for name, entry in close.items() if entry.verdict}
    lacking = {
        name: entry
        for name, entry in entries.items()
        if om in decision.weights and entry.incomplete > decision.counts[om, name]["failed_replicates"]
    }
    cited = decision.cited(metric)
    lists = {
        f"95% interval of {cited}": {name: wording.between(entry.interval, form) for name, entry in close.items()},
        f"Replicates needed to call {cited}": {name: wording.rounded_up(n) for name, n in needed.items() if n},
        f"As an extreme of noisy values, {cited} is biased by about": {
            name: wording.number(entry.bias, form, "+")
            for name, entry in close.items()
            if abs(entry.bias) > entry.se / 4
        },
        f"{cited} has no value in some replicates, and rests on": {
            name: f"{entry.replicates:,}"
            for name, entry in lacking.items()
            if entry.replicates < decision.replicates - decision.counts[om, name]["failed_replicates"]
        },
        f"With what failed or has no value, {cited} could be": {
            name: wording.between(entry.reach, form)
            for name, entry in entries.items()
            if entry.incomplete and (entry.verdict or name in lacking)
        },
    }
    notes = [early_note(decision, om, column)]
    if om == decision.overall and column.region == decision.settings.metrics[metric].region:
        notes.append(decision.timing_notes.get(metric, ""))
    notes += [f"{opening}: {_by_procedure(texts)}." for opening, texts in lists.items() if texts]
    return list(filter(None, notes))


def early_note(decision: Decision, om: str, column: Column) -> str:
    """Empty, unless years that the procedures do not affect decide the metric under some of them."""
    entries = _entries(decision, om, column)
    later = {name: entry.later_value for name, entry in entries.items() if entry.later_value is not None}
    if not later:
        return ""
    years = decision.early_years[column.metric]
    form = column_format(list(entries.values()), decision.settings.metrics[column.metric].is_probability)
    values = {name: wording.number(value, form) for name, value in later.items() if not isnan(value)}
    sentences = [years.finding(decision.cited(column.metric), list(later) if len(later) < len(entries) else [])]
    sentences += [f"Over {wording.span(years.later)} it is: {_by_procedure(values)}."] if values else []
    return " ".join([*sentences, years.remedy(column.metric)])


def _entries(decision: Decision, om: str, column: Column) -> dict[str, Entry]:
    return {name: decision.entries[om, name][column] for name in decision.procedures}


def column_format(entries: list[Entry], is_probability: bool) -> str:
    return ".3f" if is_probability else wording.number_format([e.value for e in entries], [e.se for e in entries])


def _by_procedure(texts: dict[str, str]) -> str:
    return ", ".join(f"{name} ({text})" for name, text in texts.items())
