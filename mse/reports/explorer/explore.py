"""`mse.explore`: one HTML file that needs nothing else."""

import json
from collections.abc import Mapping, Sequence
from importlib.resources import files
from pathlib import Path
from typing import Any

from jinja2 import Environment, StrictUndefined
from markupsafe import Markup

from mse.base.safe_write import replacing
from mse.decision_tables.table import Result, Tables, metrics_with, opened
from mse.metrics.wording import printable
from mse.reports.explorer.arrays import Arrays
from mse.reports.explorer.contents import contents
from mse.reports.page_path import page_path

_SCRIPTS = (
    *("arrays", "intervals", "pooling", "summaries"),
    *("wording", "elements", "choices", "controls", "tables", "figures", "time_series", "main"),
)
"""Joined in this order into one module: first the numbers, and then the page."""


def explore(
    result: Result,
    output: str | Path | None = None,
    *,
    metrics: Tables | Sequence[str] | None = None,
    objectives: Tables | None = None,
    years: Sequence[Sequence[int]] | None = None,
) -> Path:
    """Write the interactive page of a run, and return its path.

    `output` is by default the result's file, with -explore.html. `metrics` and `objectives` are those of
    `decision_table`. `years` lists the periods that the page offers, each as [first, last]; by default it offers as
    many as fit.

    >>> mse.explore("out.nc", "meeting.html")  # doctest: +SKIP
    """
    return write_explorer(result, output, years, {"metrics": metrics, "objectives": objectives})


def write_explorer(
    result: Result,
    output: str | Path | None,
    years: Sequence[Sequence[int]] | None,
    added: Mapping[str, Any],
    added_from: str = "",
) -> Path:
    from plotly.offline import get_plotlyjs

    output = page_path(result, output, "-explore.html")
    arrays = Arrays()
    plotly = arrays.add_bytes(get_plotlyjs().encode("utf-8"))
    with opened(result, "run") as cube:
        run = contents(cube, metrics_with(cube, added, added_from), years, arrays)
    page = _render(run | {"plotly": plotly}, arrays)
    with replacing(output) as temporary:
        temporary.write_bytes(page.encode("utf-8"))
    return output


def _render(run: dict[str, Any], arrays: Arrays) -> str:
    def source(name: str) -> Markup:
        return Markup((files(__package__) / name).read_text("utf-8"))

    template = Environment(autoescape=True, undefined=StrictUndefined).from_string(source("page.html"))
    return template.render(
        title=printable(run["title"]),
        style=source("page.css"),
        run=Markup(json.dumps(_readable(run), separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")),
        arrays=Markup(arrays.as_text()),
        script=Markup("\n").join(source(f"scripts/{name}.js") for name in _SCRIPTS),
    )


def _readable(value: Any) -> Any:
    """With the control characters of all its text spelled out. A line break in prose is a space."""
    if isinstance(value, dict):
        return {key: _readable(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_readable(item) for item in value]
    return printable(value.replace("\n", " ")) if isinstance(value, str) else value
