"""What all figures share: colours, grids of panels, axes and labels."""

import io
import re
import textwrap
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import wraps
from math import ceil
from typing import Any, ParamSpec

import matplotlib as mpl
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.ticker import Formatter, FuncFormatter, LogLocator, MaxNLocator

from mse.base.types import Floats
from mse.metrics.wording import printable

# Okabe and Ito's palette, which stays distinct under the common kinds of colour blindness
BLUE, ORANGE, GREEN, RED, SKY, PURPLE, YELLOW = (
    "#0072B2", "#E69F00", "#009E73", "#D55E00", "#56B4E9", "#CC79A7", "#F0E442",
)  # fmt: skip
INK, GREY = "#222222", "#777777"
WIDTH = 10.0

_STYLE: dict[Any, Any] = {
    "font.size": 9,
    "axes.titlesize": 9.5,
    "axes.titlelocation": "left",
    "axes.labelsize": 9.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": GREY,
    "xtick.color": GREY,
    "ytick.color": GREY,
    "xtick.labelcolor": INK,
    "ytick.labelcolor": INK,
    "legend.frameon": False,
    "lines.linewidth": 1.5,
    "text.parse_math": False,
    "text.usetex": False,
}
P = ParamSpec("P")
_used_grids: ContextVar[dict[tuple[str, ...], tuple[Figure, list[Axes]]] | None] = ContextVar("grids", default=None)


class ShownFigure(Figure):
    """A notebook shows a plain figure only once pyplot has been used."""

    def _repr_png_(self) -> bytes:
        picture = io.BytesIO()
        self.savefig(picture, format="png")
        return picture.getvalue()


def styled(draw: Callable[P, Figure | None]) -> Callable[P, Figure | None]:
    """Draw in the house style, with every name as plain text. None means that there is nothing to draw."""

    @wraps(draw)
    def drawn(*arguments: P.args, **options: P.kwargs) -> Figure | None:
        with mpl.rc_context(_STYLE):
            figure = draw(*arguments, **options)
            for text in figure.findobj(Text) if figure else ():
                text.set_parse_math(False)
        return figure

    return drawn


def line_style(i: int) -> dict[str, Any]:
    """Lines differ in their dashes as well as their colour."""
    colours, dashes = (BLUE, RED, GREEN, PURPLE, ORANGE, SKY, GREY), ("-", "--", "-.", ":")
    return {"color": colours[i % len(colours)], "linestyle": dashes[i % len(dashes)]}


def wrapped(name: object, width: int, lines: int = 2) -> str:
    """A long name loses its middle, since names made by a grid differ at their ends."""
    text, room = printable(name), width * lines
    text = text if len(text) <= room else f"{text[: room // 2 - 1]}…{text[-(room - room // 2) :]}"
    parts = textwrap.wrap(text, width)
    return "\n".join(parts if len(parts) <= lines else [text[i : i + width] for i in range(0, len(text), width)])


class _Ticks(Formatter):
    """If one number on an axis needs an exponent, the others of its size get one too."""

    def format_ticks(self, values: list[float]) -> list[str]:
        has_exponents = np.abs(values).max(initial=0) >= 1e7
        return [
            re.sub(r"\.?0*e\+0*", "e", f"{x:.2e}") if has_exponents and abs(x) >= 1e6 else f"{round(x, 12):z,.7g}"
            for x in values
        ]

    def __call__(self, x: float, pos: int | None = None) -> str:
        return self.format_ticks([x])[0]


def tidy(axes: Axes, whole_x: bool = False, x_ticks: int = 4) -> Axes:
    """Few ticks, with plain numbers. `whole_x` is for years and ages."""
    axes.xaxis.set_major_locator(MaxNLocator(x_ticks, steps=[1, 2, 5, 10], integer=whole_x, min_n_ticks=1))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda x, _: f"{x:.0f}") if whole_x else _Ticks())
    axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 2.5, 5, 10]))
    axes.yaxis.set_major_formatter(_Ticks())
    return axes


def log_y(axes: Axes, *values: Floats) -> None:
    """A log scale that spans the values above 0, with plain numbers."""
    flat = np.concatenate(values)
    positive = flat[np.isfinite(flat) & (flat > 0)]
    low, high = (positive.min() / 1.6, positive.max() * 1.6) if positive.size else (0.1, 10.0)
    axes.set(yscale="log", ylim=(low, high))
    axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 300 * low else (1,), numticks=8))
    axes.yaxis.set_major_formatter(_Ticks())
    axes.minorticks_off()


def grid(
    titles: Sequence[object],
    x_label: str,
    y_label: str,
    *,
    most_columns: int = 4,
    whole_x: bool = True,
    same_y: bool = False,
    own_labels: bool = False,
) -> tuple[Figure, list[Axes]]:
    """A panel for each title, and room above for a key. Margins are set here, which is much faster than solving them.

    With `same_y` only the first column has numbers on its y axis, so the caller must give all the same limits.
    `own_labels` leaves room for each panel to label its axes.
    """
    columns = ceil(len(titles) / ceil(len(titles) / most_columns))
    rows, height = ceil(len(titles) / columns), {1: 2.8, 2: 2.4, 3: 1.8}.get(columns, 1.35)
    names = [wrapped(title, (112 if same_y else 88) // columns) for title in titles]
    heading = 0.42 if any("\n" in name for name in names) else 0.27
    left, right, gap, top, bottom, between = 1.0, 0.25, 0.3 if same_y else 0.75, 0.4 + heading, 0.55, 0.33 + heading
    if own_labels:
        gap, between = gap + 0.2, between + 0.3
    width, total = (WIDTH - left - right - gap * (columns - 1)) / columns, top + bottom + rows * (height + between)
    total -= between
    figure, panels = ShownFigure(figsize=(WIDTH, total)), []
    figure.set_layout_engine("none")
    for i, name in enumerate(names):
        row, column = divmod(i, columns)
        x, y = left + column * (width + gap), total - top - height - row * (height + between)
        axes = figure.add_axes((x / WIDTH, y / total, width / WIDTH, height / total))
        tidy(axes, whole_x, {1: 10, 2: 6}.get(columns, 4)).set_title(name, y=1.0)
        axes.tick_params(labelleft=column == 0 or not same_y)
        for axis in (axes.xaxis, axes.yaxis) if same_y and not own_labels else ():
            axis.set_label_coords(0, 0)  # or matplotlib measures every number, to place a label that is empty
        panels.append(axes)
    figure.supxlabel(printable(x_label), x=(left + WIDTH - right) / 2 / WIDTH, y=0.08 / total, size=9.5)
    figure.supylabel(printable(y_label), x=0.08 / WIDTH, y=(bottom + total - top) / 2 / total, size=9.5)
    return figure, panels


@contextmanager
def reusing_grids() -> Iterator[None]:
    """Making panels takes longer than drawing in them. Inside this, save each figure before the next is drawn."""
    token = _used_grids.set({})
    try:
        yield
    finally:
        _used_grids.reset(token)


def year_grid(titles: Sequence[str], y_label: str) -> tuple[Figure, list[Axes]]:
    """A `grid` by year with one y scale, for a caller who sets every limit and changes nothing else of the panels."""
    used = _used_grids.get()
    if used is None:
        return grid(titles, "Year", y_label, same_y=True)
    if tuple(titles) not in used:
        used[tuple(titles)] = grid(titles, "Year", y_label, same_y=True)
    figure, panels = used[tuple(titles)]
    drawn = [
        one for axes in panels for kind in (axes.lines, axes.patches, axes.collections, axes.texts) for one in kind
    ]
    for artist in (*drawn, *figure.legends):
        artist.remove()
    figure.texts[-1].set_text(printable(y_label))
    return figure, panels


def solved(height: float, columns: int = 1, rows: int = 1, **options: Any) -> tuple[Figure, list[Axes]]:
    """A few panels with labels of their own, whose margins are solved for."""
    figure = ShownFigure(figsize=(WIDTH, height), layout="constrained")
    return figure, [tidy(axes, x_ticks=6) for axes in figure.subplots(rows, columns, squeeze=False, **options).flat]


def key(figure: Figure, entries: dict[str, Artist], most_columns: int = 7) -> None:
    if entries:
        place: Any = "outside upper center" if figure.get_constrained_layout() else "upper center"
        names = [wrapped(name, 40, 1) for name in entries]
        columns = min(len(names), most_columns)
        legend = figure.legend(list(entries.values()), [""] * len(names), loc=place, ncols=columns)
        for text, name in zip(legend.get_texts(), names, strict=True):  # a label that starts with _ would be dropped
            text.set_text(name)


def say(axes: Axes, text: str) -> None:
    axes.text(0.5, 0.5, text, transform=axes.transAxes, ha="center", va="center", color=GREY)


def top_of(*values: Any) -> float:
    """An upper limit that leaves a little room."""
    flat = np.concatenate([np.ravel(value) for value in values]).astype(float)
    highest = flat[np.isfinite(flat)].max(initial=0.0)
    return 1.06 * float(highest) if highest > 0 else 1.0


def quantiles(values: Floats, levels: Sequence[float]) -> Floats:
    """(level, column) over the rows, leaving NaN out."""
    ordered, last = np.sort(values, axis=0), np.maximum((~np.isnan(values)).sum(axis=0) - 1, 0)  # NaN sorts last
    places = np.outer(levels, last)
    low, high = (np.take_along_axis(ordered, whole(places).astype(int), axis=0) for whole in (np.floor, np.ceil))
    return low + places % 1 * (high - low)


def label_points(axes: Axes, x: Sequence[float], y: Sequence[float], names: Sequence[str]) -> None:
    """Put each name in the nearest free place. The layout and the limits must be final."""
    to_points = 72 / axes.figure.dpi
    spots = axes.transData.transform(np.column_stack([x, y])) * to_points
    left, low, right, high = np.array(axes.bbox.extents) * to_points
    taken = [(a, b, 4.0, 4.0) for a, b in spots]  # centres, with half the width and half the height
    turns = np.radians([45, 135, -45, -135, 90, -90, 0, 180, 22, 158, -22, -158])
    for name, point, (a, b) in zip(names, zip(x, y, strict=True), spots, strict=True):
        if not np.isfinite([a, b]).all():
            continue
        half = 2.8 * len(name) + 1
        places = [
            (reach, np.cos(turn) * reach + np.sign(np.cos(turn).round(3)) * half, np.sin(turn) * (reach + 5))
            for reach in range(6, 100, 10)
            for turn in turns
        ]
        free = (
            (reach, dx, dy)
            for reach, dx, dy in places
            if left <= a + dx - half and a + dx + half <= right and low <= b + dy - 5 and b + dy + 5 <= high
            if not any(abs(a + dx - c) < half + w and abs(b + dy - d) < 5 + h for c, d, w, h in taken)
        )
        reach, dx, dy = next(free, places[0])
        taken.append((a + dx, b + dy, half, 5.0))
        leader = {"arrowstyle": "-", "color": GREY, "linewidth": 0.5, "shrinkA": 0} if reach > 6 else None
        text = axes.annotate(
            name, point, (dx, dy), textcoords="offset points", ha="center", va="center", size=8.5, arrowprops=leader
        )
        text.set_in_layout(False)


def settle(figure: Figure) -> None:
    """Solve the margins now, and keep them."""
    if engine := figure.get_layout_engine():
        engine.execute(figure)
    figure.set_layout_engine("none")
