"""Writes docs/scenario-reference.md from the schema: ``make docs``. A test keeps the page current."""

import ast
import inspect
import json
import textwrap
import types
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from mse.estimation.methods import FITTED, SIMPLE, settings_class
from mse.estimation.settings import FittedSettings
from mse.management.rules import RULES
from mse.management.settings import ProcedureSettings
from mse.metrics.settings import Metric, Objective
from mse.population.curves import FORMS
from mse.scenario.changed_numbers import ChangedNumber
from mse.scenario.distributions import Distribution
from mse.scenario.model_schema import ModelSections, SpreadSection
from mse.scenario.schema import Document, OmSection
from mse.scenario.tabulated import TableSource
from mse.simulation.refpoints.settings import RefpointsSettings
from mse.simulation.simtest_settings import SimtestSettings
from mse.simulation.tune.settings import SearchSettings, TuneSettings

PAGE = Path(__file__).resolve().parents[1] / "docs" / "scenario-reference.md"
_WORDS = {int: "integer", float: "number", str: "text", bool: "true or false"}


def docstrings(section: type) -> dict[str, str]:
    """The text under each field, inherited fields included."""
    found: dict[str, str] = {}
    for parent in reversed([c for c in section.__mro__ if c.__module__.startswith("mse.")]):
        body = ast.parse(textwrap.dedent(inspect.getsource(parent))).body[0].body
        for field, text in pairwise(body):
            if isinstance(field, ast.AnnAssign) and isinstance(text, ast.Expr):
                found[field.target.id] = " ".join(text.value.value.split())
    return found


def kind(annotation: Any) -> str:
    origin, parts = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        return next((mark for mark in parts[1:] if isinstance(mark, str)), None) or kind(parts[0])
    if origin in (Union, types.UnionType):
        return " or ".join(dict.fromkeys(kind(part) for part in parts if part is not type(None)))
    if origin is Literal:
        return ", ".join(f"`{json.dumps(value)}`" for value in parts)
    if origin is tuple:
        return f"{len(parts)} {kind(parts[0])}s"
    if origin is list:
        return f"list of {kind(parts[0])}" if get_origin(parts[0]) is Literal else "list"
    return _WORDS.get(annotation, "as described" if annotation is Any else "table")


def _nested(annotation: Any, path: str) -> list[tuple[type[BaseModel], str]]:
    if isinstance(annotation, type) and get_origin(annotation) is None and issubclass(annotation, BaseModel):
        return [(annotation, path)]
    path += ".NAME" * (get_origin(annotation) is dict)
    return [found for part in get_args(annotation) for found in _nested(part, path)]


def _default(field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    return "" if field.default_factory or field.default in (None, "") else f"`{json.dumps(field.default)}`"


def keys(section: type[BaseModel], path: str, seen: dict[type, str], title: str = "", skip: Any = ()) -> str:
    """A section's table, followed by those of the sections within it that have not been listed yet."""
    texts, rows, within = docstrings(section), [], []
    for name, field in section.model_fields.items():
        if name in skip:
            continue
        text = texts[name]
        for inner, place in _nested(field.annotation, f"{path}.{name}".lstrip(".")):
            if inner in seen:
                text += f" Keys as in `{seen[inner]}`."
            else:
                seen[inner] = place
                within.append(keys(inner, place, seen))
        shown = next((mark for mark in field.metadata if isinstance(mark, str)), None) or kind(field.annotation)
        rows.append(f"| `{name}` | {shown} | {_default(field)} | {text.replace('|', '&#124;')} |")
    about = " ".join((section.__doc__ or "").split()) + "\n\n" if title.startswith(("Rule", "Method")) else ""
    table = "\n".join(["| Key | Takes | Default | Meaning |", "|---|---|---|---|", *rows]) if rows else "No keys."
    return "\n".join([f"### {title or f'`[{path}]`'}\n\n{about.lstrip()}{table}\n", *within])


def page() -> str:
    seen: dict[type, str] = {}
    shared = [*FittedSettings.model_fields]
    curves = [f"| `{f.name}` | {', '.join(f'`{p}`' for p in f.parameters)} | {f.equation} |" for f in FORMS]
    parts = [
        "# Scenario reference\n\nLook up any key. For example, `sigma` under `[recruitment]` is written"
        " `recruitment.sigma = 0.5`, or changed for one run\nwith `--set recruitment.sigma=0.5`."
        " [Scenarios](scenarios.md) says how quantities and differences are written, and\n"
        "[procedures](procedures.md) how levels are. `make docs` generates this page from the schema.\n",
        "## The experiment\n",
        keys(Document, "", seen, "Top level"),
        keys(OmSection, "oms.NAME", seen),
        "An operating model, variant, estimator or procedure may name another as its `base`.\n",
        "## The model\n",
        keys(ModelSections, "", seen, "Top level, and differences in `oms` and `variants`"),
        "## Quantities\n",
        "\n".join(["### Curves\n", "| `curve` | Parameters | Value at x |", "|---|---|---|", *curves, ""]),
        "Any curve also takes `of` (age, length or year), `times` and `male_offset`. Those with knots take `fixed`.\n",
        keys(ChangedNumber, "", seen, "Numbers that change"),
        keys(SpreadSection, "", seen, "A spread of length from young to old"),
        keys(TableSource, "", seen, "Tables"),
        "With `draws` in place of `table`, a column gives each replicate its own value.\n",
        keys(Distribution, "", seen, "Distributions"),
        "## Estimators\n",
        keys(FittedSettings, "assessment", seen, "`[assessment]` and `[estimators.NAME]`: keys of every fitted model"),
        *(keys(settings_class(m), "assessment", seen, f'Method `"{m}"`', shared) for m in FITTED),
        *(keys(settings, "", seen, f'Method `"{m}"`', ["method"]) for m, settings in SIMPLE.items()),
        "## Procedures\n",
        keys(ProcedureSettings, "procedures.NAME", seen),
        "`grid` holds lists of values for any of these keys, and [expands into procedures](procedures.md#grids).\n",
        *(keys(rule, "", seen, f'Rule `"{name}"`', ["type"]) for name, rule in RULES.items()),
        "## Results\n",
        keys(Metric, "metrics.NAME", seen),
        keys(Objective, "objectives.NAME", seen),
        keys(TuneSettings, "tune", seen),
        keys(SearchSettings, "tune", seen, "`[tune]` with `maximise` or `minimise`"),
        keys(RefpointsSettings, "refpoints", seen),
        keys(SimtestSettings, "simtest", seen),
    ]
    return "\n".join(parts)


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
