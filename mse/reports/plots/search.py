"""What a search of several settings tried, and what it found."""

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mse.metrics import wording
from mse.reports.plots import canvas
from mse.simulation.tune.best_result import Optimum
from mse.simulation.tune.scoring import Criterion


@canvas.styled
def search(found: Optimum) -> Figure:
    """The first metric against the second, or against each objective's; and then against each setting."""
    up = found.goals[0]
    others = found.goals[1:] or found.criteria[1:]
    across = [*dict.fromkeys(one.label for one in others), *found.settings]
    columns = 1 if len(found.goals) > 1 else min(len(across), 3)
    across = across[:1] if len(found.goals) > 1 else across
    rows = -(-len(across) // columns)
    figure, panels = canvas.solved(5.0 if columns == 1 else 0.6 + 3.0 * rows, columns, rows, sharey=True)
    entries: dict[str, Artist] = {}
    for axes, name in zip(panels, across, strict=False):
        entries |= _candidates(axes, found, name, up.label) | _answer(axes, found, name, up.label)
        for one in found.criteria:
            entries |= _bound(axes, one, name, up.label)
        axes.set_xlabel(wording.printable(wording.with_units(name, found.units.get(name))))
    for axes in panels[len(across) :]:
        axes.remove()
    for axes in panels[::columns]:
        axes.set_ylabel(wording.printable(wording.with_units(up.label, found.units[up.label])))
    canvas.key(figure, entries)
    if len(found.goals) > 1:
        _frame_and_name_front(panels[0], found, across[0], up.label)
    return figure


def _candidates(axes: Axes, found: Optimum, x: str, y: str) -> dict[str, Artist]:
    """Those that were dropped early are left out, since their few replicates would misplace them."""
    tried = found.candidates[found.candidates["replicates"] == found.candidates["replicates"].max()]
    return {"Candidates, in the search": axes.scatter(tried[x], tried[y], 12, color="#AAAAAA")}


def _answer(axes: Axes, found: Optimum, x: str, y: str) -> dict[str, Artist]:
    table = found.table
    x_error = 1.96 * table[f"{x}_se"] if f"{x}_se" in table else None
    drawn = axes.errorbar(table[x], table[y], 1.96 * table[f"{y}_se"], x_error, "o-", color=canvas.BLUE, linewidth=0.6)
    return {"Answer, on fresh replicates (95%)": drawn.lines[0]}


def _bound(axes: Axes, one: Criterion, x: str, y: str) -> dict[str, Artist]:
    if one.objective is None or one.label not in (x, y):
        return {}
    line = axes.axvline if one.label == x else axes.axhline
    return {"Objective": line(one.objective.target, color=canvas.RED, linestyle="--", linewidth=1)}


def _frame_and_name_front(axes: Axes, found: Optimum, x: str, y: str) -> None:
    """Poor candidates may lie far away, and are left outside."""
    table = found.table
    for name, set_limits in ((x, axes.set_xlim), (y, axes.set_ylim)):
        error = 2 * table[f"{name}_se"].fillna(0)
        low, high = (table[name] - error).min(), (table[name] + error).max()
        if np.isfinite(high - low) and high > low:
            set_limits(low - 0.12 * (high - low), high + 0.12 * (high - low))
    axes.set_title(f"Points are named by {wording.printable(', '.join(found.settings))}")
    canvas.settle(axes.get_figure(root=True))  # type: ignore[arg-type]
    names = [", ".join(f"{value:g}" for value in row) for row in table[found.settings].to_numpy()]
    canvas.label_points(axes, table[x].tolist(), table[y].tolist(), names)
