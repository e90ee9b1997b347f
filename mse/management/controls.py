"""The controls besides a TAC, as a procedure states them or a user's rule returns them."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from mse.base.errors import InputError, unknown
from mse.base.section import NonNegative, Positive, Section, Share
from mse.population.model import Model
from mse.population.regulations import lacks_for_sizes

BY_FLEET = ("effort", "min_size", "max_size", "discard_mortality")


def _as_list(given: Any) -> Any:
    return given if isinstance(given, list) else [given]


class Closure(Section):
    """It holds where all of its `areas`, `seasons` and `fleets` apply."""

    areas: Annotated[list[str], BeforeValidator(_as_list), Field(min_length=1)] | None = None
    """Default: all."""
    seasons: Annotated[list[int], BeforeValidator(_as_list), Field(min_length=1)] | None = None
    """Numbered from 1. Default: all."""
    fleets: Annotated[list[str], BeforeValidator(_as_list), Field(min_length=1)] | None = None
    """Default: all."""
    share: Share = 1.0
    """The share of the fishing there that it stops."""
    effort: Literal["displaced", "removed"] = "displaced"
    """Whether that effort moves to the areas and seasons that stay open, or is lost."""


class Controls(Section):
    effort: NonNegative | dict[str, NonNegative] | None = None
    """As a multiple of that in `effort_years`: one number, or a table by fleet. A fleet with a quota stops at whichever
    it reaches first. Default: 1 without a quota, and no limit with one."""
    min_size: NonNegative | dict[str, NonNegative] | None = None
    """Shorter fish are discarded. One length, or a table by fleet."""
    max_size: Positive | dict[str, Positive] | None = None
    """Likewise for longer fish."""
    discard_mortality: Share | dict[str, Share] | None = None
    """The share of all discards that dies, in place of the fleet's own. One number, or a table by fleet."""
    closures: dict[str, Closure] = Field(default_factory=dict)
    """Areas and seasons that are closed, by name."""

    @property
    def has_controls(self) -> bool:
        return bool(self.closures) or any(getattr(self, key) is not None for key in BY_FLEET)

    @property
    def has_size_limit(self) -> bool:
        return self.min_size is not None or self.max_size is not None

    def limits_sizes_of(self, fleet: str) -> bool:
        return any(self.of_fleet(key, fleet) for key in ("min_size", "max_size"))

    def of_fleet(self, key: str, fleet: str) -> float | None:
        given = getattr(self, key)
        return given.get(fleet) if isinstance(given, Mapping) else given


class Returned(Controls):
    """By a user's rule, for one replicate."""

    tac: NonNegative | None = None


def check_controls(controls: Controls, model: Model, place: str) -> None:
    """Refuse those that name what the model lacks."""
    for key in BY_FLEET:
        if isinstance(given := getattr(controls, key), Mapping):
            check_names("fleet", list(given), model.fleet_names, f"{place}{key}")
    for name, closure in controls.closures.items():
        check_names("fleet", closure.fleets, model.fleet_names, f"{place}closures.{name}.fleets")
        check_names("area", closure.areas, model.axes.areas, f"{place}closures.{name}.areas")
        for season in closure.seasons or ():
            if not 1 <= season <= model.axes.seasons:
                problem = f"found season {season}, expected one from 1 to {model.axes.seasons}"
                raise InputError(f"{problem}, as `population.seasons` says", f"{place}closures.{name}.seasons")
    if controls.has_size_limit:
        _check_sizes(controls, model, place)


def check_names(what: str, names: list[str] | None, known: tuple[str, ...], place: str) -> None:
    for name in names or ():
        if name not in known:
            raise InputError(unknown(what, name, known), place)


def _check_sizes(controls: Controls, model: Model, place: str) -> None:
    if lacking := lacks_for_sizes(model):
        problem = "found a size limit, but the model does not say how long the fish of each age are"
        key = "max_size" if controls.min_size is None else "min_size"
        raise InputError(f"{problem}; expected under `population`: {', and '.join(lacking)}", f"{place}{key}")
    assert model.axes.length_edges is not None
    shortest, longest = model.axes.length_edges[[0, -1]]
    bins = f"the length bins run from {shortest:g} to {longest:g}; expected a length in their units"
    for fleet in model.fleet_names:
        low, high = controls.of_fleet("min_size", fleet), controls.of_fleet("max_size", fleet)
        if low is not None and low >= longest:
            raise InputError(f"found {low:g}, which leaves no fish to land, since {bins}", f"{place}min_size")
        if high is not None and high <= shortest:
            raise InputError(f"found {high:g}, which leaves no fish to land, since {bins}", f"{place}max_size")
        if low is not None and high is not None and low >= high:
            raise InputError(f"found {low:g} for {fleet}, expected less than `max_size`, {high:g}", f"{place}min_size")
