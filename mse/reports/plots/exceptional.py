"""The data observed since a run, over what it simulated."""

from typing import Any

from matplotlib.artist import Artist
from matplotlib.figure import Figure

from mse.metrics.wording import printable
from mse.reports.plots import canvas
from mse.simulation.exceptional.result import EXCEPTIONAL, Circumstances

_MOST_PANELS = 60
_MARKS: dict[bool, tuple[str, dict[str, Any]]] = {
    False: ("observed", {"marker": "o", "color": canvas.INK, "markersize": 5}),
    True: ("observed, outside", {"marker": "X", "color": canvas.RED, "markersize": 8}),
}


@canvas.styled
def exceptional(found: Circumstances) -> Figure:
    """A panel for each series, or for those of least chance if there are too many."""
    series = found.series.nsmallest(_MOST_PANELS, "chance").sort_index()
    titles = [f"{name}: {verdict}" for name, verdict in zip(series["series"], series["verdict"], strict=True)]
    figure, panels = canvas.grid(titles, "Year", "", most_columns=3)
    entries: dict[str, Artist] = {}
    for axes, name, verdict in zip(panels, series["series"], series["verdict"], strict=True):
        bands, values = (table[table["series"] == name] for table in (found.bands, found.table))
        years, heights = bands["year"], bands["upper"] - bands["lower"]
        bars = axes.bar(years, heights, 0.7, bands["lower"], color=canvas.BLUE, alpha=0.22)
        entries[f"{100 * found.level:g}% of simulations"] = bars[0]
        entries["their median"] = axes.hlines(bands["median"], years - 0.35, years + 0.35, color=canvas.BLUE)
        for is_outside, (label, style) in _MARKS.items():
            some = values[values["outside"] == is_outside]
            if len(some):
                entries[label] = axes.plot(some["year"], some["observed"], linestyle="", **style)[0]
        axes.use_sticky_edges = False
        axes.margins(y=0.12)
        axes.set_xlim(found.bands["year"].min() - 0.6, found.bands["year"].max() + 0.6)
        axes.set_ylabel("" if found.units[name] == "1" else printable(found.units[name]))
        if verdict == EXCEPTIONAL:
            axes.set_title(axes.get_title("left"), y=1.0, color=canvas.RED)
    canvas.key(figure, entries)
    return figure
