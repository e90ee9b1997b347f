"""What a search for the best settings found, as tables and as text."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from mse.assessment.fit_summary import aligned
from mse.metrics import wording
from mse.metrics.verdicts import judge
from mse.simulation.tune.dials import Point, set_lines
from mse.simulation.tune.scoring import Criterion, Scores, Scoring


@dataclass(frozen=True, eq=False)
class Optimum:
    """What `mse.tune` found with `maximise` or `minimise`. Printing it gives a summary."""

    changes: dict[str, Any]
    """The best settings by their dotted keys, ready for `set`. Empty for a trade-off, which has no one best."""
    confirmed: bool
    """Whether the fresh replicates meet every objective, with any that failed at their worst."""
    table: pd.DataFrame
    """On fresh replicates: a row for the winner, or one for each point of the trade-off. It has the settings, and each
    metric with its `_se`, its 95% interval (`_lower`, `_upper`) and, where there is an objective, its `_verdict`."""
    candidates: pd.DataFrame
    """Every candidate, on the `replicates` that it had in the search. These figures hold the search's luck."""
    simulations: int
    """With those of the check."""
    notes: list[str]
    settings: list[str]
    criteria: list[Criterion] = field(repr=False)
    units: dict[str, str] = field(repr=False)

    @property
    def goals(self) -> list[Criterion]:
        return [one for one in self.criteria if one.objective is None]

    def __str__(self) -> str:
        lines = self._as_winner() if len(self.goals) == 1 else self._as_front()
        return "\n".join(map(wording.printable, [*lines, *self.notes]))

    def _as_winner(self) -> list[str]:
        row = self.table.iloc[0]
        lines = [*set_lines(self.changes), f"On {int(row['replicates']):,} fresh replicates:"]
        for one in self.criteria:
            name = one.label
            text = f"  {wording.with_units(name, self.units[name])}: {wording.with_error(row[name], row[f'{name}_se'])}"
            if one.objective:
                interval = wording.between((row[f"{name}_lower"], row[f"{name}_upper"]))
                text += f" (95% interval {interval}); objective: {wording.bound(one.objective)}"
            lines.append(text)
        return lines

    def _cells(self, one: Criterion) -> Iterator[str]:
        """A probability of 0 or 1 is shown as the end of its interval."""
        parts = [self.table[one.label + suffix].tolist() for suffix in ("", "_se", "_lower", "_upper")]
        form = wording.number_format(parts[0], parts[1])
        for value, se, lower, upper in zip(*parts, strict=True):
            if one.metric.is_probability and value in (0, 1) and lower < upper:
                yield f"<{wording.number(upper)}" if value == 0 else f">{wording.number(lower)}"
            else:
                yield f"{wording.number(value, form)} ±{wording.number(se, form)}"

    def _as_front(self) -> list[str]:
        table = self.table
        columns = {name: [f"{value:.10g}" for value in table[name]] for name in self.settings}
        for one in self.criteria:
            columns.setdefault(wording.with_units(one.label, self.units[one.label]), list(self._cells(one)))
            if one.objective:
                columns[f"{one.label} {wording.bound(one.objective)}"] = table[f"{one.label}_verdict"].tolist()
        first, second = (one.label for one in self.goals)
        title = f"The trade-off of {first} and {second}, on {table['replicates'][0]:,} fresh replicates:"
        return [title, "", *aligned([list(columns), *zip(*columns.values(), strict=True)], text_columns=0), ""]


def rows(
    settings: Sequence[str],
    scoring: Scoring,
    scores: Mapping[Point, Scores],
    replicates: Callable[[Point], int],
    with_verdicts: bool,
) -> pd.DataFrame:
    found = []
    for point, own in scores.items():
        row: dict[str, Any] = dict(zip(settings, point, strict=True))
        for one, summary in zip(scoring.criteria, own.summaries, strict=True):
            row.setdefault(one.label, summary.value)
            row.setdefault(f"{one.label}_se", summary.se)
            if with_verdicts and f"{one.label}_lower" not in row:
                row[f"{one.label}_lower"], row[f"{one.label}_upper"] = summary.interval()
            if with_verdicts and one.objective:
                row[f"{one.label}_verdict"] = judge(summary, one.objective, replicates(point)).call
        found.append(row | {"replicates": replicates(point), "failed_replicates": own.failed_replicates})
    return pd.DataFrame(found)
