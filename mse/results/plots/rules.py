"""The shape of each procedure's rule."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.figure import Figure

from mse.results.decision import stored_scenario
from mse.results.plots import canvas
from mse.results.plots.view import View
from mse.results.series import labels
from mse.results.terms import REFERENCE_POINTS
from mse.results.wording import capital

if TYPE_CHECKING:
    from mse.management.shape import Shape


def _shape(view: View, rule: dict[str, Any]) -> "Shape | None":
    from mse.management.shape import rule_shape

    def level(name: str) -> float:
        if name not in REFERENCE_POINTS or np.isnan(value := view.typical(name)):
            raise KeyError(name)
        return value

    return rule_shape(rule, level)


def _shapes(view: View) -> dict[str, "Shape"]:
    """By title. With several regions, each has a panel of its own."""
    written, regions, found = stored_scenario(view.cube).get("procedures", {}), labels(view.cube, "region"), {}
    for name in view.procedures:
        procedure = written.get(name, {})
        for region in regions if view.region is None else [view.region]:
            rule = procedure.get("regions", {}).get(region, {}).get("rule") or procedure.get("rule")
            if rule and (shape := _shape(replace(view, region=region), rule)):
                found[name if len(regions) == 1 or view.region else f"{name}, {region}"] = shape
    return found


@canvas.styled
def rules(view: View) -> Figure | None:
    """What each rule asks for, before any limit on change. Panels with the same quantity share its scale."""
    if not (shapes := _shapes(view)):
        return None
    figure, panels = canvas.grid(list(shapes), "", "", whole_x=False, own_labels=True)
    for axes, shape in zip(panels, shapes.values(), strict=True):
        axes.plot(shape.x, shape.y, color=canvas.BLUE, linewidth=2)
        top = canvas.top_of(*(other.y for other in shapes.values() if other.y_name == shape.y_name))
        axes.set(xlim=(np.min(shape.x), np.max(shape.x)), ylim=(-0.03 * top, top))
        axes.set_xlabel(_label(view, shape.x_name), size=8.5)
        axes.set_ylabel(_label(view, shape.y_name), size=8.5)
    return figure


def _label(view: View, name: str) -> str:
    return canvas.wrapped(view.label(capital(name), name), 24)
