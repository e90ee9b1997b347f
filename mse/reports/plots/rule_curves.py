"""The shape of each procedure's rule."""

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.figure import Figure

from mse.metrics.decision import stored_scenario
from mse.metrics.series import labels
from mse.metrics.vocabulary import REFERENCE_POINTS
from mse.metrics.wording import f_label
from mse.reports.plots import canvas
from mse.reports.plots.selection import View

if TYPE_CHECKING:
    from mse.management.shape import Shape


def _shape(view: View, rule: dict[str, Any]) -> "Shape | None":
    from mse.management.shape import rule_shape

    def level(name: str) -> float:
        if name not in REFERENCE_POINTS or name not in view.cube or np.isnan(value := view.typical(name)):
            raise KeyError(name)
        return value

    return rule_shape(rule, level)


def _advisers(view: View) -> Iterator[tuple[str, dict[str, Any]]]:
    """Procedures as written, by title. A revision with a rule of its own counts as another."""
    written = stored_scenario(view.cube).get("procedures", {})
    for name, key in zip(view.procedures, labels(view.cube, "procedure_name"), strict=True):
        procedure = written.get(key, {})
        if rule := (procedure.get("revision") or {}).get("rule"):
            yield f"{name}, provisional", procedure
            yield f"{name}, revised", procedure | {"rule": rule, "regions": {}}
        else:
            yield name, procedure


def _shapes(view: View) -> list[tuple[str, dict[str, "Shape"]]]:
    """Titles, with curves by region. A procedure's regions share a panel if their rules have the same axes."""
    found = []
    for name, procedure in _advisers(view):
        groups: dict[tuple[str, str], dict[str, Shape]] = {}
        for region in labels(view.cube, "region") if view.region is None else [view.region]:
            own = procedure | procedure.get("regions", {}).get(region, {})
            where = None if procedure.get("region_shares") else region  # such rules apply to the whole stock
            if own.get("rule") and (shape := _shape(replace(view, region=where), own["rule"])):
                if own.get("advises") == "effort":
                    shape = shape._replace(y_name=shape.y_name.replace("TAC / last TAC", "Effort / last effort"))
                groups.setdefault((shape.x_name, shape.y_name), {})[region] = shape
        for shapes in groups.values():
            found.append((name if len(groups) == 1 else f"{name}: {', '.join(shapes)}", shapes))
    return found


@canvas.styled
def rules(view: View) -> Figure | None:
    """What each rule asks for, before any limit on change. Panels with the same quantity share its scale."""
    if not (found := _shapes(view)):
        return None
    regions, every = labels(view.cube, "region"), [shape for _, shapes in found for shape in shapes.values()]
    figure, panels = canvas.grid([title for title, _ in found], "", "", whole_x=False, own_labels=True)
    entries: dict[str, Artist] = {}
    for axes, (_, shapes) in zip(panels, found, strict=True):
        for region, shape in shapes.items():
            entries[region] = axes.plot(shape.x, shape.y, lw=2, **canvas.line_style(regions.index(region)))[0]
        top = canvas.top_of(*(other.y for other in every if other.y_name == shape.y_name))
        axes.margins(x=0)
        axes.set_ylim(-0.03 * top, top)
        axes.locator_params("x", nbins=3 if len(found) > 2 else 6)
        axes.set_xlabel(_label(view, shape.x_name), size=8.5)
        axes.set_ylabel(_label(view, shape.y_name), size=8.5)
    canvas.key(figure, entries if len(regions) > 1 else {})
    return figure


def _label(view: View, name: str) -> str:
    return canvas.wrapped(view.label(f_label(view.cube) if name == "F" else name, name.lower()), 22)
