"""A series through time, with a panel for each procedure."""

from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Polygon

from mse.base.types import Floats
from mse.metrics.series import labels
from mse.metrics.vocabulary import SERIES
from mse.metrics.wording import capital, f_label
from mse.reports.plots import canvas
from mse.reports.plots.canvas import BLUE, GREEN, GREY, INK, ORANGE, RED
from mse.reports.plots.selection import View

_LEVELS = (0.05, 0.25, 0.5, 0.75, 0.95)
_TRAJECTORIES = 3
_LINES = {
    "ssb": {"ssb_limit": ("limit", RED, "--"), "ssb_msy": ("SSBMSY", GREEN, "-.")},
    "catch": {"msy": ("MSY", GREEN, "-.")},
    "f": {"f_msy": ("FMSY", GREEN, "-.")},
}


@canvas.styled
def fan(view: View, name: str) -> Figure:
    """Recent history and the future. The single trajectories are the same replicates in every panel."""
    future = labels(view.cube, "year")
    shown = slice(-max(len(future), 15), None)
    past, history = labels(view.cube, "history_year")[shown], view.history(name)[:, shown]
    before = canvas.quantiles(history, _LEVELS)
    lines = {line: view.typical(point) for point, line in _LINES[name].items()}
    y_label = view.label(f_label(view.cube) if name == "f" else capital(SERIES[name].label), name)
    figure, panels = canvas.year_grid(view.procedures, y_label)
    entries, highest = {}, [before[-1], list(lines.values())]
    for i, axes in enumerate(panels):
        values = view.series(i, name)
        years, joined = past[-1:] + future, np.hstack([history[:, -1:], values])
        bands = canvas.quantiles(joined, _LEVELS)
        _bands(axes, past, before, GREY)
        entries = _bands(axes, years, bands, BLUE) | _trajectories(axes, years, joined[:_TRAJECTORIES])
        for (label, colour, dashes), level in lines.items():
            if np.isfinite(level):
                entries[label] = _level(axes, level, color=colour, linestyle=dashes, linewidth=1)
        if np.isnan(values).all():
            canvas.say(axes, "no replicate finished")
        elif failed := int(np.isnan(values).all(axis=1).sum()):
            note = f"without {failed:,} of {len(values):,} replicates, which failed"
            axes.text(0.02, 0.98, note, transform=axes.transAxes, color=RED, size=8, verticalalignment="top")
        highest.append(bands[-1])
    top = canvas.top_of(*highest)
    for axes in panels:
        axes.set(xlim=((past + future)[0], future[-1]), ylim=(-0.015 * top, top))
    canvas.key(figure, entries)
    return figure


@canvas.styled
def estimator(view: View) -> Figure | None:
    """The error of estimated SSB, for the procedures that estimate it."""
    years, found = np.array(labels(view.cube, "year")), {}
    for i, procedure in enumerate(view.procedures):
        error = 100 * view.series(i, "ssb_error")
        assessed = ~np.isnan(error).all(axis=0)
        if assessed.any():
            error = error[:, assessed]
            found[procedure] = years[assessed], canvas.quantiles(error, _LEVELS), error[:_TRAJECTORIES].copy()
    if not found:
        return None
    figure, panels = canvas.year_grid(list(found), "Error of estimated SSB (%)")
    reach = max(canvas.top_of(*(np.abs(bands) for _, bands, _ in found.values())), 5.0)
    for axes, (when, bands, single) in zip(panels, found.values(), strict=True):
        entries = _bands(axes, when.tolist(), bands, BLUE) | _trajectories(axes, when.tolist(), single)
        if len(when) == 1:
            axes.errorbar(when, bands[2], np.abs(bands[[0, 4]] - bands[2]), color=BLUE, marker="o")
        _level(axes, 0, color=INK, linewidth=0.8)
        axes.set(xlim=(years[0] - 0.5, years[-1] + 0.5), ylim=(-min(reach, 100), reach))
    canvas.key(figure, entries)
    return figure


# Limits are set by hand, so these add their artists directly. `plot` and `fill_between` take several times as long.


def _bands(axes: Axes, years: list[int], bands: Floats, colour: str) -> dict[str, Artist]:
    def band(lower: Floats, upper: Floats, alpha: float) -> Artist:
        outline = np.column_stack([[*years, *years[::-1]], np.concatenate([lower, upper[::-1]])])
        known = outline[np.isfinite(outline[:, 1])]
        return axes.add_artist(Polygon(known, facecolor=colour, alpha=alpha, linewidth=0))

    outer, inner = band(bands[0], bands[4], 0.16), band(bands[1], bands[3], 0.3)
    median = axes.add_artist(Line2D(years, bands[2], color=colour, linewidth=1.8, zorder=3))
    return {"median": median, "50% of replicates": inner, "90% of replicates": outer}


def _trajectories(axes: Axes, years: list[int], values: Floats) -> dict[str, Artist]:
    pairs = zip(values, (INK, ORANGE, canvas.PURPLE), strict=False)
    lines = [axes.add_artist(Line2D(years, one, color=colour, linewidth=0.7)) for one, colour in pairs]
    return {"single replicates": lines[0]}


def _level(axes: Axes, y: float, **style: Any) -> Artist:
    return axes.add_artist(Line2D([0, 1], [y, y], transform=axes.get_yaxis_transform(), **style))
