"""Figures that set all procedures side by side: trade-offs and the Kobe plot."""

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from mse.base.types import Floats
from mse.metrics import wording
from mse.metrics.decision import Decision, Entry
from mse.metrics.series import Block, labels, ratio
from mse.metrics.values import Column, holds
from mse.metrics.vocabulary import Condition
from mse.reports.plots import canvas
from mse.reports.plots.canvas import BLUE, GREEN, GREY, INK, ORANGE, RED, YELLOW
from mse.reports.plots.selection import View

_HIGHEST_F = 3.0  # times FMSY; a capped F would flatten the rest, so it is marked at the edge
_QUADRANTS = {
    (True, True): ("SSB ≥ SSBMSY, F ≤ FMSY", GREEN, 0.55),
    (True, False): ("SSB ≥ SSBMSY, F > FMSY", ORANGE, 0.55),
    (False, True): ("SSB < SSBMSY, F ≤ FMSY", YELLOW, 0.45),
    (False, False): ("SSB < SSBMSY, F > FMSY", RED, 0.9),
}


def _numbered(procedures: list[str]) -> bool:
    """Many or long names would hide the points."""
    return len(procedures) > 8 or max(map(len, procedures)) > 22


def _marks(procedures: list[str]) -> list[str]:
    return [str(i) if _numbered(procedures) else wording.printable(name) for i, name in enumerate(procedures, 1)]


@canvas.styled
def trade_off(decision: Decision, om: str, across: list[Column], up: Column) -> Figure | None:
    """One metric against each of some others, with 95% Monte Carlo intervals and any objectives."""
    if not across:
        return None
    names, columns = decision.procedures, 3 if len(across) == 3 else min(len(across), 2)
    rows = -(-len(across) // columns)
    key_rows = -(-len(names) // 4) if _numbered(names) else 0
    height, key_height = 0.3 + 3.8 * rows, 0.19 * key_rows + 0.1
    figure, panels = canvas.solved(height + key_height, columns, rows)
    beaten, entries = np.array([(om, name) in decision.dominated_by for name in names]), dict[str, Artist]()
    points = {column: _with_arms([decision.entries[om, name][column] for name in names]) for column in [*across, up]}
    y, y_arms = points[up]
    for axes, column in zip(panels, across, strict=False):
        x, x_arms = points[column]
        axes.errorbar(x, y, y_arms, x_arms, "none", ecolor=BLUE, alpha=0.3)
        for label, chosen, face in (("not dominated", ~beaten, BLUE), ("dominated", beaten, "white")):
            if chosen.any():
                entries[label] = axes.plot(x[chosen], y[chosen], "o", color=BLUE, markerfacecolor=face)[0]
        axes.set(xlabel=_axis_label(decision, column), ylabel=_axis_label(decision, up) * (axes in panels[::columns]))
        axes.margins(0.1)
        entries |= _objectives(axes, decision, column, up)
    for axes in panels[len(across) :]:
        axes.remove()
    canvas.key(figure, entries)
    if key_rows:
        figure.supxlabel("\n" * (key_rows - 1) + " ", size=11)  # keeps the room
    canvas.settle(figure)
    for axes, column in zip(panels, across, strict=False):
        canvas.label_points(axes, points[column][0].tolist(), y.tolist(), _marks(names))
    for i, name in enumerate(names if key_rows else ()):
        place = 0.03 + 0.243 * (i // key_rows), (key_height - 0.19 * (i % key_rows + 1)) / (height + key_height)
        figure.text(*place, f"{i + 1}  {canvas.wrapped(name, 32, 1)}", size=8.5)
    return figure


def _with_arms(entries: list[Entry]) -> tuple[Floats, Floats]:
    """The values, and how far their intervals reach each way. One without an end is drawn across the plot."""
    values = np.array([entry.value for entry in entries])
    arms = np.abs(np.array([entry.interval for entry in entries]).T - values)
    longest = max(np.max(arms, where=np.isfinite(arms), initial=0.0), np.ptp(np.nan_to_num(values)))
    return values, np.nan_to_num(arms, posinf=longest)


def _axis_label(decision: Decision, column: Column) -> str:
    name = decision.label(column.metric) + ("" if column.region is None else f", {column.region}")
    better = decision.settings.direction(column.metric)
    label = canvas.wrapped(wording.with_units(name, decision.units[column.metric]), 38)
    return label if better == "neither" else f"{label}\n{better} is better"


def _objectives(axes: Axes, decision: Decision, across: Column, up: Column) -> dict[str, Artist]:
    """Shade the side of each objective that misses it."""
    entries: dict[str, Artist] = {}
    for column, line, span, limits in (
        (across, axes.axvline, axes.axvspan, axes.get_xlim),
        (up, axes.axhline, axes.axhspan, axes.get_ylim),
    ):
        if found := decision.settings.objective(column.metric):
            objective = found[1]
            line(objective.target, color=RED, linestyle="--", linewidth=1)
            box = axes.get_xlim(), axes.get_ylim()
            edge = limits()[objective.direction == "lower"]
            entries["misses the objective"] = span(objective.target, edge, color=RED, alpha=0.07, linewidth=0)
            axes.set(xlim=box[0], ylim=box[1])
    axes.set(xlim=axes.get_xlim(), ylim=axes.get_ylim())
    return entries


@canvas.styled
def kobe(view: View) -> Figure | None:
    """Status in the last year: medians with the middle half of replicates, and the share in each quadrant."""
    names, year = view.procedures, wording.span(labels(view.cube, "year")[-1:])
    status = [view.collect(i, lambda block: _status(block, view.region)) for i in range(len(names))]
    if all(np.isnan(found[:, :2]).any(axis=1).all() for found in status):
        return None
    figure, (plane, bars) = canvas.solved(max(4.4, 1.0 + 0.22 * len(names)), 2, width_ratios=[3, 2])
    points = _kobe_plane(plane, [found[:, :2] for found in status], _marks(names))
    plane.set(xlabel=f"SSB / SSBMSY in {year}", ylabel=wording.f_label(view.cube, f"F / FMSY in {year}"))
    canvas.key(figure, _kobe_bars(bars, [found[:, 2:] for found in status], names))
    bars.set_xlabel(f"Share of replicates in {year}")
    canvas.settle(figure)
    canvas.label_points(plane, *points)
    return figure


def _kobe_plane(axes: Axes, ratios: list[Floats], marks: list[str]) -> tuple[list[float], list[float], list[str]]:
    """Draw the quadrants and the points, and return where the points are and what to call them."""
    bands = np.stack([canvas.quantiles(found, (0.25, 0.5, 0.75)) for found in ratios], axis=-1)
    (x_low, y_low), (x, median), (x_high, y_high) = bands
    right, top = max(canvas.top_of(x_high), 2.0), float(np.clip(canvas.top_of(y_high), 2.0, _HIGHEST_F))
    for (healthy, light), (_, colour, alpha) in _QUADRANTS.items():
        corner, size = (1 if healthy else -1, -1 if light else 1), (right if healthy else 2, 2 if light else top)
        axes.add_patch(Rectangle(corner, *size, facecolor=colour, alpha=alpha / 2.5))
    y = np.minimum(median, 0.97 * top)
    axes.hlines(y, x_low, x_high, GREY, linewidth=0.7)
    axes.vlines(x, y_low, y_high, GREY, linewidth=0.7)
    for chosen, marker in ((y == median, "o"), (y < median, "^")):
        axes.plot(x[chosen], y[chosen], marker, color=INK)
    axes.set(xlim=(-0.02 * right, right), ylim=(-0.03 * top, top))
    notes = [f" ({true:.3g})" if drawn < true else "" for drawn, true in zip(y, median, strict=True)]
    return x.tolist(), y.tolist(), [mark + note for mark, note in zip(marks, notes, strict=True)]


def _kobe_bars(axes: Axes, sides: list[Floats], names: list[str]) -> dict[str, Artist]:
    entries, start = dict[str, Artist](), np.zeros(len(names))
    known = np.maximum([np.isfinite(found).all(axis=1).sum() for found in sides], 1)
    for quadrant, (label, colour, alpha) in _QUADRANTS.items():
        shares = np.array([(found == quadrant).all(axis=1).sum() for found in sides]) / known
        drawn = axes.barh(range(len(names)), shares, left=start, color=colour, alpha=alpha, edgecolor="white")
        axes.bar_label(drawn, [f"{share:.2f}" * bool(share >= 0.13) for share in shares], label_type="center", size=8)
        entries[label], start = drawn[0], start + shares
    shown = [canvas.wrapped(name, 28, 1) + f"  {i}" * _numbered(names) for i, name in enumerate(names, 1)]
    axes.set_yticks(range(len(names)), shown)
    spare = max(5 - len(names), 0) / 2
    axes.set(xlim=(0, 1), ylim=(len(names) - 0.4 + spare, -0.6 - spare))
    return entries


def _status(block: Block, region: str | None) -> Floats:
    """(replicate, 4) in the last year: the two ratios, and whether each is on its good side."""
    ratios = [ratio(block.series(name, region), block.reference_point(f"{name}_msy", region)) for name in ("ssb", "f")]
    sides = [holds(block, Condition.parse(text), region) for text in ("ssb >= ssb_msy", "f <= f_msy")]
    return np.column_stack([values[:, -1] for values in ratios + sides])
