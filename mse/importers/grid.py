"""Several imports as the weighted operating models of one scenario. Each keeps a folder of its own."""

import json
import os
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

from mse.base.errors import InputError, located
from mse.base.section import validate
from mse.base.size_limits import check_limit
from mse.importers import closed_loop
from mse.importers.draft import Draft, Toml, plain_name
from mse.importers.lines import parse_number
from mse.importers.obstacles import Obstacles
from mse.importers.results import Results
from mse.scenario.cube_layout import cube_layout
from mse.scenario.files import Files, parse_toml, rebased
from mse.scenario.merge import Tree, merge
from mse.scenario.model_schema import ModelSections
from mse.scenario.phrases import counted
from mse.scenario.schema import MODEL_KEYS

_MOST_NOTES, _NAMES_SHOWN = 30, 4
_GEARS = ("fleets", "surveys")


class Source(NamedTuple):
    path: Path
    label: str | None
    """What tells it from others of the same file."""
    convert: Callable[[], Draft]


@dataclass
class Grid(Draft):
    folders: dict[str, str] = field(default_factory=dict)
    """The text of the sources' own files, by path."""

    def files(self) -> dict[str, str]:
        return super().files() | self.folders


class _Member(NamedTuple):
    """What is kept of one import, whose arrays are let go."""

    document: Tree
    """Its mse.toml, with paths from the grid's folder."""
    layout: dict[str, Any]
    notes: list[str]
    results: Results | None
    source: str


def combine(sources: Sequence[Source], weights: Sequence[float]) -> Grid:
    check_limit("oms", len(sources))
    grid, obstacles = Grid(counted(len(sources), "source")), Obstacles()
    members: dict[str, _Member] = {}
    for name, source in zip(_names(sources), sources, strict=True):
        with obstacles.gathering(), located(str(source.path)):
            members[name] = _member(grid, name, source.convert())
    _compare_layouts(members, obstacles)
    obstacles.refuse()
    toml = closed_loop.start(grid, "a grid of operating models")
    _put_experiment(toml, grid, list(members.values()))
    for (name, member), weight in zip(members.items(), weights, strict=True):
        _put_model(toml, name, member, weight)
    grid.results = {name: member.results for name, member in members.items()}
    grid.summary = "each is an operating model of mse.toml, with its tables and its own scenario in a folder"
    _note(grid, members)
    return grid


def _names(sources: Sequence[Source]) -> list[str]:
    """From the parts of the paths that differ: `h0.7/Report.sso` and `h0.8/Report.sso` give h0_7 and h0_8."""
    each = []
    for source in sources:
        *folders, last = Path(os.path.abspath(source.path)).parts
        stem = last if source.path.is_dir() else re.sub(r"\.[A-Za-z]+(\.gz)?$", "", last)
        each.append([*folders[1:], stem, source.label or ""])
    names: list[str] = []
    for parts in each:
        own = [part for part in parts if part and not all(part in other for other in each)]
        own = own or [part for part in parts if part][-1:]
        names.append(plain_name("_".join(own[-3:]), names))
    return names


def _member(grid: Grid, name: str, draft: Draft) -> _Member:
    texts = {f"{name}/{file}": text for file, text in draft.files().items()}
    grid.folders |= texts
    file = f"{name}/mse.toml"
    own = rebased(parse_toml(texts[file], file), name)
    whole = Files(texts=texts).document(file)
    layout = cube_layout(validate(ModelSections, {key: whole[key] for key in MODEL_KEYS if key in whole}))
    results = draft.results if isinstance(draft.results, Results) else None
    if results:
        results = replace(results, basis_keys={f"oms.{name}.{key}": v for key, v in results.basis_keys.items()})
    return _Member(own, layout, draft.notes, results, draft.source)


def _compare_layouts(members: Mapping[str, _Member], obstacles: Obstacles) -> None:
    for part in next(iter(members.values())).layout if members else ():
        having: dict[str, list[str]] = {}
        for name, member in members.items():
            having.setdefault(str(member.layout[part] or "none").replace("'", ""), []).append(name)
        if len(having) > 1:
            found = "; ".join(f"{value} in {_listed(names)}" for value, names in having.items())
            obstacles.add(f"found {found}; expected the same in all operating models of a scenario", part)


def _listed(names: Sequence[str]) -> str:
    rest = len(names) - _NAMES_SHOWN
    return ", ".join(names[:_NAMES_SHOWN]) + f" and {rest} more" * (rest > 0)


def _put_experiment(toml: Toml, grid: Grid, members: list[_Member]) -> None:
    """The examples of one source serve all. A proxy for FMSY suits any stock, so a source that has one comes first."""
    example = next((each for each in members if "f_spr" in str(each.document["procedures"])), members[0]).document
    _put_table(toml, "run", example["run"])
    if all("conditioned_on" in member.document for member in members):
        estimator = "own"
        toml.section("estimators.own", "In each operating model, its own assessment.")
        toml.put("base", "assessment")
        toml.put("based_on", "om")
        grid.note("Each operating model is assessed by its own model, so no procedure meets a wrong assumption.")
    else:
        estimator = "shortcut"
        closed_loop.put_shortcut(toml)
    for name, procedure in example["procedures"].items():
        _put_table(
            toml, f"procedures.{name}", procedure | ({"estimator": estimator} if "estimator" in procedure else {})
        )
    _put_table(toml, "metrics", example["metrics"])


def _put_model(toml: Toml, name: str, member: _Member, weight: float) -> None:
    document = member.document
    model = merge(
        {key: document[key] for key in document if key in MODEL_KEYS}, document.get("oms", {}).get("base", {})
    )
    toml.section(f"oms.{name}", f"From {member.source}. {name}/mse.toml has the same keys, with comments.")
    toml.put("weight", weight)
    toml.put("conditioned_on", document.get("conditioned_on"))
    for key, table in model.items():
        parts = {f"{key}.{gear}": own for gear, own in table.items()} if key in _GEARS else {key: table}
        for place, own in parts.items():
            _put_table(toml, f"oms.{name}.{place}", own)


def _put_table(toml: Toml, place: str, table: Tree) -> None:
    toml.section(place)
    for key, value in _quoted(table).items():
        toml.put(key, value)


def _quoted(value: Any) -> Any:
    if not isinstance(value, dict):
        return value
    return {key if re.fullmatch(r"[\w-]+", key, re.ASCII) else json.dumps(key): _quoted(v) for key, v in value.items()}


def _note(grid: Grid, members: Mapping[str, _Member]) -> None:
    having: dict[str, list[str]] = {}
    for name, member in members.items():
        for note in member.notes:
            having.setdefault(note, []).append(name)
    own = {note: names for note, names in having.items() if len(names) < len(members)}
    for note in (note for note in having if note not in own):
        grid.note(note)
    for note, names in list(own.items())[:_MOST_NOTES]:
        grid.note(f"{_listed(names)}: {note}")
    if len(own) > _MOST_NOTES:
        grid.note(f"{len(own) - _MOST_NOTES} more notes concern only some sources: see NOTES.md in their folders.")


def read_weights(given: str | None, count: int) -> list[float]:
    """From the command line, with commas between them."""
    if given is None:
        return [1.0] * count
    weights = [parse_number(word.strip()) for word in given.split(",")]
    found = [weight for weight in weights if weight is not None and weight >= 0]
    if count < 2 or len(weights) != count or len(found) != count or not any(found):
        expected = f"{count} numbers of 0 or more with commas between them, one for each model, and not all 0"
        raise InputError(
            f"found {given!r:.60}, expected {expected if count > 1 else 'several models too'}", "--weights"
        )
    return found
