"""The curves from which `mse refpoints` reads its values."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mse.metrics.wording import capital
from mse.reports.plots import canvas
from mse.simulation.refpoints.points import EVEN_RISK, LOW_RISK, Curve
from mse.simulation.refpoints.result import Refpoints, labelled

if TYPE_CHECKING:
    import pandas as pd

_MOST_ROWS = 12
_RATES = ("f_msy", "f_msy_upper", "f_p05", "f_p05_rule", "f_lim")


@canvas.styled
def yield_and_risk(found: Refpoints) -> Figure:
    """A row for each operating model and region. Bands are 95% intervals of the Monte Carlo error."""
    cases = found.curves["case"].unique()[:_MOST_ROWS]
    figure, panels = canvas.solved(0.9 + 2.9 * len(cases), 2, len(cases))
    entries: dict[str, Artist] = {}
    for case, left, right in zip(cases, panels[::2], panels[1::2], strict=True):
        own = found.curves[found.curves["case"] == case]
        value = {name: found[labelled(name, case)] for name in (*_RATES, "f_msy_lower", "msy")}
        for i, label in enumerate(("Constant F", "With the advice rule")):
            curves = own[own["rule"] == bool(i)]
            entries[label] = _line(left, curves, "yield", i)
            _line(right, curves, "risk", i)
        if np.isfinite(value["f_msy"]):
            upper = np.nan_to_num(value["f_msy_upper"], nan=own["f"].max())
            entries["95% of the largest yield"] = left.axvspan(value["f_msy_lower"], upper, color="#E8E8E8", zorder=0)
        _mark(left, "FMSY", value["f_msy"], value["msy"], 0, (0, 7), "center")
        _mark(right, "Fp05", value["f_p05"], LOW_RISK, 0, (-5, 5), "right")
        _mark(right, "Fp05", value["f_p05_rule"], LOW_RISK, 1, (6, -11), "left")
        _mark(right, "Flim", value["f_lim"], EVEN_RISK, 0, (-5, 5), "right")
        for level in (LOW_RISK, EVEN_RISK):
            right.axhline(level, color=canvas.GREY, lw=0.6, zorder=0)
        rates = [value[name] for name in _RATES]
        widest = own["f"].max() if np.isnan(rates).any() else min(own["f"].max(), 1.3 * max(rates))
        left.set(xlim=(0, widest), ylim=(0, 1.08 * canvas.top_of(own["yield"])), ylabel=capital(found.yield_label))
        right.set(xlim=(0, widest), ylim=(-0.04, 1.02), ylabel="Chance that SSB is below the limit")
        left.set_title(canvas.wrapped(case or "Weighted mean" * (len(cases) > 1), 60, 1))
    for axes in panels[-2:]:
        axes.set_xlabel(f"Intended {found.f_label}")
    canvas.key(figure, entries)
    return figure


def _line(axes: Axes, curves: "pd.DataFrame", measure: str, i: int) -> Artist:
    simulated = np.nan_to_num(curves[[measure, f"{measure}_se"]].to_numpy().T)
    f, (values, se) = Curve(curves["f"].to_numpy(), simulated).filled_in()
    style = canvas.line_style(i)
    axes.fill_between(f, values - 1.96 * se, values + 1.96 * se, color=style["color"], alpha=0.2, lw=0)
    return axes.plot(f, values, **style)[0]


def _mark(axes: Axes, name: str, f: float, y: float, i: int, offset: tuple[int, int], side: str) -> None:
    if np.isfinite(f):
        colour = canvas.line_style(i)["color"]
        axes.plot(f, y, "o", color=colour, ms=5)
        axes.annotate(f"{name} {f:.3g}", (f, y), offset, textcoords="offset points", ha=side, color=colour)
