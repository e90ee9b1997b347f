"""FLR's FLQuant, an array by age, year, unit, season, area and iteration; and its FLIndex."""

import re
from dataclasses import dataclass

import numpy as np

from mse.base.types import Floats
from mse.importers.draft import Draft
from mse.importers.lowestoft.lowestoft_files import Survey
from mse.importers.obstacles import Obstacles
from mse.importers.r_objects.parts import Part
from mse.scenario.phrases import counted

_SEXES = {"f": 0, "female": 0, "m": 1, "male": 1}
_MOST_AGES, _MOST_YEARS = 200, 1000


@dataclass(frozen=True)
class Quant:
    part: Part
    years: range
    ages: range | None
    """None for a total, whose one label is "all"."""
    values: Floats
    """(year, iteration, sex, age). Iterations that are all alike are one."""
    iterations: int
    units: str
    """Empty if unknown."""


def read_quant(part: Part) -> Quant:
    values = part.array(*[None] * 6)
    labels = [own.texts() if own.exists else [] for _, own in part.slot("dimnames").elements()]
    if [len(own) for own in labels] != list(values.shape) or not values.size:
        raise part.error("found labels that do not match its size, expected an FLQuant")
    obstacles = Obstacles(part.file)
    for axis, what in ((3, "season"), (4, "area")):
        if values.shape[axis] > 1:
            obstacles.add(f"found {counted(values.shape[axis], what)}, expected one; see FLCore's simplify", part.place)
    sexes = [_SEXES.get(label.lower(), -1) for label in labels[2]]
    if len(sexes) > 1 and sorted(sexes) != [0, 1]:
        obstacles.add(f"found the units {', '.join(labels[2]):.60}, expected one, or F and M", part.place)
    obstacles.refuse()
    ages = None if labels[0] in (["all"], ["-1"]) else _span(part, labels[0], "ages", _MOST_AGES)
    years = _span(part, labels[1], "years", _MOST_YEARS)
    ordered = values[:, :, np.argsort(sexes), 0, 0].transpose(1, 3, 2, 0)
    is_same = ((ordered == ordered[:, :1]) | (np.isnan(ordered) & np.isnan(ordered[:, :1]))).all()
    units = part.slot("units").text().strip()
    return Quant(part, years, ages, ordered[:, :1] if is_same else ordered, values.shape[5], units * (units != "NA"))


def _span(part: Part, labels: list[str], what: str, most: int) -> range:
    numbers = [int(label.rstrip("+")) for label in labels if re.fullmatch(r"[0-9]{1,4}\+?", label)]
    if (
        len(numbers) < len(labels)
        or numbers != list(range(numbers[0], numbers[0] + len(numbers)))
        or len(labels) > most
    ):
        raise part.error(f"found the {what} {', '.join(labels):.80}, expected at most {most} whole numbers in a row")
    return range(numbers[0], numbers[-1] + 1)


def read_range(owner: Part) -> dict[str, float]:
    """The known values of the slot `range`."""
    named = owner.slot("range").named_numbers()
    return {name: float(values[0]) for name, values in named.items() if np.isfinite(values[0])}


def read_index(name: str, part: Part, draft: Draft) -> Survey:
    """The index as it stands: in FLR it is already per unit of effort."""
    index, span = read_quant(part.slot("index")), read_range(part)
    if index.values.shape[1] > 1:
        draft.note(f"{name} has {index.iterations} iterations, of which the first is taken as the data.")
    if "startf" not in span:
        draft.note(f"{name} has no `startf`, and is taken at mid-year.")
    start = span.get("startf", 0.5)
    season = start, span.get("endf", start)
    if not 0 <= season[0] <= season[1] <= 1:
        raise part.slot("range").error(f"found startf {start:g} and endf {season[1]:g}, expected shares of a year")
    if index.ages is None:
        draft.note(f"{name} has no ages, and is taken as an index of the biomass of all ages.")
    values = index.values[:, 0].sum(axis=1)
    return Survey(name, index.years, index.ages, season, np.where(values >= 0, values, np.nan))
