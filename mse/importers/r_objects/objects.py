"""Find the stock or the fit among the objects of R files, and import it."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mse.base.errors import InputError, located, unknown
from mse.base.size_limits import check_limit
from mse.importers.draft import Draft
from mse.importers.lowestoft.lowestoft_files import Survey
from mse.importers.r_objects import flr_stock, sam_fit
from mse.importers.r_objects.flr_arrays import read_index
from mse.importers.r_objects.parts import Part
from mse.importers.r_objects.unpacking import read_objects
from mse.scenario.phrases import counted

STOCK, INDICES, SAM_FIT = "FLStock", "FLIndices", "SAM fit"
_DEEPEST = 4
_MOST_PARTS = 100_000


class Found(NamedTuple):
    kind: str
    part: Part
    depth: int

    @property
    def name(self) -> str:
        """As it is chosen on the command line."""
        return self.part.place.lstrip("$@").replace("$", ".").replace("@", ".")

    def __str__(self) -> str:
        return f"the {self.kind} {self.name + ' ' if self.name else ''}in {Path(self.part.file).name}"


def find_objects(path: Path, name: str | None = None) -> list[Found]:
    """The stocks and fits that lie least deep in a file, and its indices beside them; or the object of that name."""
    objects = [Part(str(path), own[:100], value) for own, value in read_objects(path).items()]
    found = list(_search(objects))
    if name is not None:
        chosen = [each for each in found if each.name == name.replace("$", ".").replace("@", ".")]
        if not chosen:
            raise InputError(
                unknown("stock, fit or indices", name, [each.name for each in found]), "its objects", str(path)
            )
        return chosen[:1]
    if not found:
        held = ", ".join(
            f"{part.place} ({', '.join(part.classes) or part.value.kind})".strip() for part in objects[:20]
        )
        problem = f"found {held or 'nothing':.300}, expected an FLStock, FLIndices or a fit from SAM's sam.fit"
        raise InputError(problem, "its objects", str(path))
    return [each for each in found if each.depth <= (models(found) or found)[0].depth]


def models(found: Sequence[Found]) -> list[Found]:
    return [each for each in found if each.kind != INDICES]


def _search(level: list[Part]) -> Iterator[Found]:
    """Within lists and the slots of S4 objects, level by level."""
    for depth in range(_DEEPEST):
        inner: list[Part] = []
        for part in level:
            if kind := _kind(part):
                yield Found(kind, part, depth)
            elif len(inner) + len(part.value.content if part.value.kind == "list" else ()) < _MOST_PARTS:
                inner += [own for _, own in part.elements()]
                inner += map(part.slot, part.value.attributes) if part.value.kind == "S4" else ()
        level = inner


def _kind(part: Part) -> str | None:
    """By what it holds, so that subclasses count."""
    if part.value.kind == "S4" and {"stock.n", "harvest", "m"} <= part.value.attributes.keys():
        return STOCK
    if _is_index(part) or (
        part.value.kind == "list" and part.value.content and all(_is_index(own) for _, own in part.elements())
    ):
        return INDICES
    if (
        part.value.kind == "list"
        and len(part.value.content) < 100
        and all(part[name].exists for name in ("data", "conf", "pl"))
    ):
        return SAM_FIT
    return None


def _is_index(part: Part) -> bool:
    return part.value.kind == "S4" and {"index", "range"} <= part.value.attributes.keys()


def convert(found: Sequence[Found]) -> Draft:
    """One stock or fit at most, with any indices."""
    chosen = models(found)
    indices = [each for each in found if each.kind == INDICES]
    if len(chosen) > 1:
        file = chosen[0].part.file
        names = ", ".join(f"{Path(each.part.file).name}{':' * bool(each.name)}{each.name}" for each in chosen[:30])
        raise InputError(f"found several models; name one, or several for a grid: {names}", "its objects", file)
    with np.errstate(all="ignore"):
        if chosen and chosen[0].kind == SAM_FIT:
            draft = sam_fit.convert(chosen[0].part, str(chosen[0]))
            for each in indices:
                draft.note(f"Left out, since the fit holds its own surveys: {each}.")
            return draft
        draft = Draft(" and ".join(map(str, [*chosen, *indices])))
        surveys = [survey for each in indices for survey in _surveys(each, draft)]
        if chosen:
            flr_stock.put_stock(draft, chosen[0].part, surveys)
        else:
            _put_tables(draft, surveys)
    return draft


def _surveys(found: Found, draft: Draft) -> Iterator[Survey]:
    with located(found.part.file):
        check_limit("surveys", len(found.part.value.content), found.part.place or "its object")
    if _is_index(found.part):
        yield read_index(found.part.slot("name").text() or found.name or "survey", found.part, draft)
    for name, part in found.part.elements():
        yield read_index((part.slot("name").text() or f"survey {name}") if name.isdecimal() else name, part, draft)


def _put_tables(draft: Draft, surveys: list[Survey]) -> None:
    """Indices alone make no model."""
    draft.summary = counted(len(surveys), "survey")
    draft.note("Without a stock there is no scenario, only tables. Give the FLStock's file too, in the same command.")
    for survey in surveys:
        table = draft.table(f"survey_{survey.name}", year=survey.years, **({"age": survey.ages} if survey.ages else {}))
        table.data("index", survey.index if survey.ages else survey.index[:, 0])
        draft.note(f"{table.name} holds {survey.name}, from {survey.season[0]:g} to {survey.season[1]:g} of the year.")
