"""What a page is made of, and its rendering as one file that asks for nothing else."""

import io
import re
import warnings
from dataclasses import dataclass, field
from importlib.resources import files
from typing import Any, NamedTuple

import matplotlib as mpl
import numpy as np
import xarray as xr
from jinja2 import Environment, StrictUndefined
from markupsafe import Markup
from matplotlib.figure import Figure

from mse.base.version import __version__
from mse.decision_tables.panels import Heading, Panel, Row, Shown
from mse.metrics.decision import scenario_name, stored_scenario
from mse.metrics.wording import number, number_format, printable


class Answer(NamedTuple):
    headline: str
    points: list[str]
    clear: bool
    """Whether the headline is good news without doubt."""


class Picture(NamedTuple):
    svg: Markup
    caption: str


class Facts(NamedTuple):
    pairs: list[tuple[str, str]]


class Listing(NamedTuple):
    text: str


@dataclass
class Part:
    """A section of the page, or within one a group that folds away."""

    title: str
    items: list["str | Picture | Facts | Listing | Panel | Part"] = field(default_factory=list)
    lead: str = ""
    open: bool = False


def picture(figure: Figure | None, caption: str) -> list[Any]:
    """The figure as inline SVG whose text stays text, in a list that is empty if there is no figure."""
    if figure is None:
        return []
    saved = io.StringIO()
    with mpl.rc_context({"svg.fonttype": "none", "svg.hashsalt": caption, "savefig.bbox": None}):
        with warnings.catch_warnings():
            warnings.filterwarnings(
                "ignore", "Glyph .* missing|Matplotlib currently does not support"
            )  # the browser does
            figure.savefig(saved, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
    svg = saved.getvalue()
    svg = re.sub(r'<g id="[^"]*"', "<g", svg[svg.index("<svg") :])
    svg = re.sub(r"<path d=\"[^\"]*\"", lambda path: re.sub(r"(?<=\.\d\d)\d+|\n", "", path[0]), svg)
    return [Picture(Markup(re.sub(r">\n\s*<", "><", svg)), caption)]


def number_column(values: Any, errors: Any = None, form: str | None = None) -> list[Shown]:
    values = np.ravel(values).tolist()
    errors = [np.nan] * len(values) if errors is None else np.ravel(errors).tolist()
    form = form or number_format(values, errors)
    return [
        Shown(number(value, form), "" if np.isnan(se) else f"±{number(se, form)}")
        for value, se in zip(values, errors, strict=True)
    ]


def table_of(title: str, corner: str, names: list[Any], columns: dict[Heading, list[Shown]]) -> Panel:
    rows = [Row(str(name), list(cells)) for name, *cells in zip(names, *columns.values(), strict=True)]
    return Panel(title, list(columns), rows, [], corner)


def heading(result: xr.Dataset, name: str, label: str) -> Heading:
    unit = str(result[name].attrs.get("units", "1"))
    return Heading(label, "" if unit == "1" else unit)


def provenance(result: xr.Dataset, facts: list[tuple[str, str]]) -> Part:
    import tomli_w

    scenario = stored_scenario(result)
    made = [("Scenario", scenario_name(result)), *facts, ("Computed by", f"mse {result.attrs.get('version', '?')}")]
    try:
        settings = tomli_w.dumps(scenario.get("document", {}))
    except TypeError:
        settings = str(scenario.get("document"))
    lead = "The result's file holds the scenario with its tables and code, so that it can be run again."
    return Part(
        "Provenance",
        [Facts([*made, ("Reported by", f"mse {__version__}")]), Part("Settings", [Listing(settings)])],
        lead,
    )


def render(title: str, subtitle: str, answer: Answer, sections: list[Part]) -> str:
    def shown(value: Any) -> Any:
        return printable(value) if isinstance(value, str) and not isinstance(value, Markup) else value

    environment = Environment(autoescape=True, undefined=StrictUndefined, finalize=shown, trim_blocks=True)
    environment.filters["kind"] = lambda item: type(item).__name__
    folder = files(__package__)
    return environment.from_string((folder / "page.html").read_text("utf-8")).render(
        title=title,
        subtitle=subtitle,
        answer=answer,
        sections=[section for section in sections if section.items],
        style=Markup((folder / "page.css").read_text("utf-8")),
    )
