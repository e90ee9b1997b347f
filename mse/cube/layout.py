"""The shape of a cube: its labels, variables and attributes, fixed before any work is split."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mse.cube.variables import (
    CLOSURES,
    CONTROLS,
    DATA,
    DETAIL,
    LANDINGS,
    MANAGEMENT,
    OPERATING_MODEL,
    PER_RECRUIT,
    PROVISIONAL,
    SEASONS,
    TRUTH,
    Variable,
)

Block = dict[str, NDArray[Any]]
"""Arrays by variable, replicate first, of one operating model under one procedure, or of its history."""
Labels = Mapping[str, Sequence[Any]]
"""The labels along each dimension."""

MOST_REPLICATES = 4096
"""In one block, chunk or write."""
MESSAGE_BYTES = 512
OUTCOME = {
    "failed": Variable((), "1", "1 where the replicate could not be simulated", "i1"),
    "message": Variable((), "1", "why the replicate failed, or else a warning about it", "O"),
}
COORDINATES = {
    "om": Variable(("om",), "1", "operating model"),
    "procedure": Variable(("procedure",), "1", "management procedure"),
    "replicate": Variable(("replicate",), "1", "replicate"),
    "year": Variable(("year",), "year", "future year"),
    "history_year": Variable(("history_year",), "year", "year of history"),
    "season": Variable(("season",), "1", "season, numbered from 1"),
    "area": Variable(("area",), "1", "area"),
    "area_stock": Variable(("area",), "1", "stock of the area"),
    "area_region": Variable(("area",), "1", "management region of the area"),
    "fleet": Variable(("fleet",), "1", "fleet"),
    "fleet_region": Variable(("fleet",), "1", "management region of the fleet"),
    "region": Variable(("region",), "1", "management region"),
    "sex": Variable(("sex",), "1", "sex"),
    "age": Variable(("age",), "year", "age; the last is a plus group"),
    "length": Variable(("length",), "{length}", "lower edge of the length bin"),
    "survey": Variable(("survey",), "1", "survey"),
    "source": Variable(("source",), "1", "fleet or survey, or a named set of its samples"),
    "length_range": Variable(("length_range",), "{length}", "source and range of length of a sample of ages"),
    "bound": Variable(("bound",), "1", "bound"),
    "factor": Variable(("factor",), "1", "factor of the grid of operating models"),
}
GRID = {
    "om_weight": Variable(("om",), "1", "weight of the operating model"),
    "om_title": Variable(("om",), "1", "title of the operating model"),
    "om_description": Variable(("om",), "1", "description of the operating model"),
    "procedure_title": Variable(("procedure",), "1", "title of the procedure"),
    "procedure_description": Variable(("procedure",), "1", "description of the procedure"),
    "factor_title": Variable(("factor",), "1", "title of the factor"),
    "om_level": Variable(("om", "factor"), "1", "the operating model's level of the factor"),
    "om_level_title": Variable(("om", "factor"), "1", "title of that level"),
    "fingerprint": Variable(("om", "procedure"), "1", "hash of all that determines these results"),
    "history_fingerprint": Variable(("om",), "1", "hash of all that determines this history"),
}
"""Small variables, which have no replicates. Those along `factor` are there only with a grid."""


def kept_variables(keep: Collection[str]) -> tuple[dict[str, Variable], dict[str, Variable]]:
    """The variables stored once with the history, and those stored for each procedure."""
    yearly = TRUTH | (DETAIL if "at_age" in keep else {}) | (DATA if "data" in keep else {})
    yearly |= LANDINGS if "landings" in keep else {}
    yearly |= SEASONS if "seasons" in keep else {}
    managed = MANAGEMENT | (PROVISIONAL if "seasons" in keep else {})
    managed |= (CONTROLS if "controls" in keep else {}) | (CLOSURES if "closures" in keep else {})
    history = {f"history_{name}": v._replace(dims=("history_year", *v.dims[1:])) for name, v in yearly.items()}
    return history | OPERATING_MODEL | (PER_RECRUIT if "per_recruit" in keep else {}), yearly | managed | OUTCOME


@dataclass(frozen=True, eq=False)
class Layout:
    labels: Labels
    """By name in `COORDINATES`."""
    history: Mapping[str, Variable]
    future: Mapping[str, Variable]
    grid: Mapping[str, Any]
    """The values of `GRID`."""
    units: Mapping[str, str]
    attributes: Mapping[str, Any]

    def dims(self, name: str) -> tuple[str, ...]:
        if name in self.history:
            return ("om", "replicate", *self.history[name].dims)
        return ("om", "procedure", "replicate", *self.future[name].dims)

    def shape(self, dims: Sequence[str]) -> tuple[int, ...]:
        return tuple(len(self.labels[dim]) for dim in dims)

    def described(self, variable: Variable) -> dict[str, str]:
        attributes = {"units": variable.units, "long_name": variable.long_name}
        for kind, label in self.units.items():
            attributes = {name: text.replace(f"{{{kind}}}", label) for name, text in attributes.items()}
        return attributes

    def replicate_bytes(self, *variables: Variable) -> int:
        """The size of one replicate of some variables, before compression."""
        return sum(math.prod(self.shape(v.dims)) * np.dtype(v.dtype).itemsize for v in variables)

    @property
    def total_bytes(self) -> int:
        oms, procedures, replicates = self.shape(("om", "procedure", "replicate"))
        history, future = (self.replicate_bytes(*group.values()) for group in (self.history, self.future))
        return oms * replicates * (history + procedures * future)

    def blank(self, variable: Variable, *leading: int) -> NDArray[Any]:
        return blank((*leading, *self.shape(variable.dims)), variable.dtype)


def blank(shape: tuple[int, ...], dtype: Any) -> NDArray[Any]:
    """An array of missing values: NaN, -1 in flags, or empty text."""
    return np.full(shape, {"f": np.nan, "i": -1}.get(np.dtype(dtype).kind, ""), dtype)


def relabelled(values: NDArray[Any], dims: Sequence[str], old: Labels, new: Labels) -> NDArray[Any]:
    """Move the axes after the first onto other labels. What was not there is missing."""
    for axis, dim in enumerate(dims, start=1):
        if list(old[dim]) != list(new[dim]):
            position = {label: i for i, label in enumerate(old[dim])}
            padding = blank((*values.shape[:axis], 1, *values.shape[axis + 1 :]), values.dtype)
            values = np.concatenate([values, padding], axis).take([position.get(x, -1) for x in new[dim]], axis)
    return values


def fit_message(text: str) -> str:
    """Text as the cube can hold it."""
    encoded = text.replace("\0", " ").encode(errors="replace")
    return (encoded if len(encoded) <= MESSAGE_BYTES else encoded[: MESSAGE_BYTES - 3] + b"...").decode(errors="ignore")
