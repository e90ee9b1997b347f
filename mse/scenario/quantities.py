"""Reading a quantity: a number, a list, a table, a curve, pieces or a distribution."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from mse.base.errors import InputError, unknown
from mse.base.types import Floats
from mse.population.parts import Axes
from mse.population.quantity import BySeason, Deviations, LengthAndAge, Number, Pieces, Quantity, Tabulated
from mse.scenario.changed_numbers import read_changed
from mse.scenario.distributions import Draws, Uncertain, read_distribution
from mse.scenario.domain import POSITIVE, Domain
from mse.scenario.files import Files
from mse.scenario.read_curves import read_curve
from mse.scenario.tabulated import (
    AXIS,
    TableSource,
    has_seasons,
    is_table,
    list_field,
    positions_of,
    required_years,
    season_labels,
    table_draws,
    table_field,
    table_source,
)


@dataclass
class Reader:
    axes: Axes
    files: Files
    has_lengths: bool
    tree: Mapping[str, Any] = field(default_factory=dict)
    """The whole model as written, in which `same_as` looks."""
    uncertain: dict[str, Uncertain] = field(default_factory=dict)
    """The parameters that were given as distributions or draws. The quantities hold their medians."""
    deviations: dict[str, Deviations] = field(default_factory=dict)
    deviating: dict[Quantity, Domain] = field(default_factory=dict)
    _following: tuple[str, ...] = ()
    """The keys whose `same_as` has led to the one that is being read."""
    _season: int | None = None
    """The one that is being read."""
    _met_seasons: bool = False

    def seasonal(self, given: Any, key: str, domain: Domain, adds_up: bool = False) -> Any:
        """As `optional`, for a quantity that may differ between seasons. Those of a catch add up to the year's."""
        if _is_reference(given):
            with self._followed(given, key) as (other, other_key):
                return self.seasonal(other, other_key, domain, adds_up)
        pieces = []
        for s in range(0 if given is None else self.axes.seasons):
            self._season, self._met_seasons = s, False
            try:
                piece = self.quantity(given, key, domain)
            finally:
                self._season = None
            if not self._met_seasons or self.axes.seasons == 1:
                return piece
            pieces.append(replace(piece, key=f"{key}.{s + 1}") if piece.key == key else piece)
        _check_one_kind(pieces, key)
        return BySeason(key, tuple(pieces), None if adds_up else np.array(self.axes.durations)) if pieces else None

    def optional(self, given: Any, key: str, domain: Domain) -> Quantity | None:
        return None if given is None else self.quantity(given, key, domain)

    def fixed(self, given: Any, key: str, domain: Domain, expected: str) -> Floats:
        """The field of a quantity that cannot differ between replicates."""
        with self._without_draws(key, expected):
            return self.quantity(given, key, domain).evaluate({})

    def fixed_by_season(self, given: Any, key: str, domain: Domain, expected: str) -> Quantity:
        """Such a quantity itself, if its seasons may add up to the year."""
        with self._without_draws(key, expected):
            return self.seasonal(given, key, domain, adds_up=True)

    @contextmanager
    def _without_draws(self, key: str, expected: str) -> Iterator[None]:
        known = set(self.uncertain)
        yield
        if self.uncertain.keys() - known:
            raise InputError(f"found a distribution or draws, expected {expected}", key)

    def quantity(self, given: Any, key: str, domain: Domain) -> Quantity:
        if _is_reference(given):
            with self._followed(given, key) as (other, other_key):
                return self.quantity(other, other_key, domain)
        if isinstance(given, list):
            return Tabulated(key, list_field(given, self.files, self.axes, domain, key))
        if is_table(given) or (isinstance(given, Mapping) and "draws" in given):
            return self._table(given, key, domain)
        if isinstance(given, Mapping) and "curve" in given:
            return read_curve(self, given, key, domain)
        if isinstance(given, Mapping) and "by" in given:
            return self._pieces(given, key, domain)
        if isinstance(given, Mapping) and "base" in given:
            return read_changed(self, given, key, domain)
        if isinstance(given, Mapping) and given.keys() == {"length", "age"}:
            return self._length_and_age(given, key, domain)
        if isinstance(given, Mapping) and "distribution" not in given:
            problem = f"found a table with the keys {', '.join(given) or 'none'}"
            kinds = "`curve`, `table`, `by`, `distribution`, `draws`, `base` or `same_as`, or with `length` and `age`"
            raise InputError(f"{problem}, expected one with {kinds}", key)
        return Number(key, self.number(given, key, domain))

    @contextmanager
    def _followed(self, given: Mapping[str, Any], key: str) -> Iterator[tuple[Any, str]]:
        """What `same_as` names is read again under its own key, so that draws and estimates reach both places."""
        target, place = given["same_as"], f"{key}.same_as"
        for name in given.keys() - {"same_as"}:
            raise InputError(f"found `{name}` beside `same_as`, expected that alone", key)
        other: Any = self.tree
        for step in str(target).split("."):
            if not isinstance(other, Mapping) or step not in other:
                known = other if isinstance(other, Mapping) else ()
                raise InputError(
                    f"found {target!r}, which the model does not give: {unknown('key', step, known)}", place
                )
            other = other[step]
        outer = self._following
        if any(f"{own}.".startswith(f"{target}.") for own in (*outer, key)):
            raise InputError(f"found {target!r}, which leads back here; expected a quantity with values", place)
        self._following = (*outer, key)
        try:
            yield other, target
        finally:
            self._following = outer

    def _length_and_age(self, given: Mapping[str, Any], key: str, domain: Domain) -> Quantity:
        if not domain.of_length:
            raise InputError("found `length` and `age`, expected nothing that depends on length here", key)
        length = self.quantity(_with_curves_of("length", given["length"]), f"{key}.length", domain)
        if not length.by_length or length.age_part is not None:
            raise InputError(f"found {given['length']!r:.60}, expected a curve of length", f"{key}.length")
        return LengthAndAge(key, length, self.quantity(given["age"], f"{key}.age", domain.but(of_length=False)))

    def number(self, given: Any, key: str, domain: Domain) -> float:
        """A number, or the median of a distribution or of draws."""
        if isinstance(given, Mapping) and "distribution" in given:
            self.uncertain[key] = Uncertain(key, read_distribution(given, key), domain)
        elif isinstance(given, Mapping) and "draws" in given:
            source = _draws_source(given, key)
            times = POSITIVE.number(source.times, f"{key}.times")
            draws = table_draws(source, self.files, self.axes, domain.but(dims=()), times, key)
            self.uncertain[key] = Uncertain(key, draws, domain)
        else:
            return domain.number(given, key)
        return domain.number(self.uncertain[key].median, f"{key} (its median)")

    def table_of_draws(self, given: Any, key: str) -> TableSource | None:
        """The table, if that is what is given and it holds draws."""
        if isinstance(given, Mapping) and "draws" in given:
            return _draws_source(given, key)
        return source if is_table(given) and (source := table_source(given, key)).holds_draws(self.files) else None

    def add_draws(self, key: str, draws: Draws, domain: Domain) -> Floats:
        """For shares that must sum to 1, and so are read whole. Returns their mean, which does too."""
        self.uncertain[key] = Uncertain(key, draws, domain)
        return np.asarray(draws.values.mean(axis=0))

    def claim_parameters(self, whole: Quantity, domain: Domain) -> None:
        for key, uncertain in self.uncertain.items():
            if key.startswith(f"{whole.key}.") and ".draws." not in key:
                self.uncertain[key] = replace(uncertain, part_of=(whole, domain))

    def _table(self, given: Any, key: str, domain: Domain) -> Quantity:
        source = table_source(given, key) if is_table(given) else _draws_source(given, key)
        times = self.number(source.times, f"{key}.times", POSITIVE)
        is_seasonal = self._season is not None and has_seasons(source, self.files, self.axes, domain.dims)
        self._met_seasons |= is_seasonal
        season = self._season if is_seasonal else None
        found: Quantity
        if is_table(given) and not source.holds_draws(self.files):
            found = Tabulated(key, table_field(source, self.files, self.axes, domain, times, key, season))
        else:
            draws = table_draws(source, self.files, self.axes, domain, times, key, season)
            own = key if season is None else f"{key}.draws.{season + 1}"
            self.uncertain[own] = Uncertain(own, draws, domain)
            is_field = draws.values.ndim > 1
            found = Tabulated(own, draws.median_field) if is_field else Number(own, self.uncertain[own].median)
            found = found if season is None else Pieces(key, AXIS["area"], np.zeros(1, np.int64), (found,))
        self.claim_parameters(found, domain)
        return found

    def _pieces(self, given: Mapping[str, Any], key: str, domain: Domain) -> Quantity:
        dim, parts = given["by"], {label: part for label, part in given.items() if label != "by"}
        if dim == "season" and self._season is not None:
            self._met_seasons = True
            label = season_labels(self.axes)[self._season]
            return self.quantity(by_season(given, key, self.axes)[self._season], f"{key}.{label}", domain)
        if dim not in domain.dims:
            raise InputError(unknown("dimension for this quantity", dim, domain.dims), f"{key}.by")
        labels, choice = positions_of(self.axes, dim)
        if dim in ("year", "age"):
            order, choice = self._blocks(parts, dim, key, domain)
        else:
            for label in parts.keys() - set(labels):
                raise InputError(unknown(dim, label, labels), f"{key}.{label}")
            for label in (label for label in labels if label not in parts):
                raise InputError(f"missing; expected a value for each {dim}", f"{key}.{label}")
            order = list(labels)
        inner = domain.but(of_length=False) if dim == "age" else domain
        pieces = tuple(self.quantity(parts[label], f"{key}.{label}", inner) for label in order)
        _check_one_kind(pieces, key)
        return Pieces(key, AXIS[dim], choice, pieces)

    def _blocks(self, parts: Mapping[str, Any], dim: str, key: str, domain: Domain) -> tuple[list[str], Any]:
        """Blocks of years or ages, each from its label until the next."""
        for label in (label for label in parts if not label.isdecimal()):
            raise InputError(f"found {label!r}, expected the first {dim} of a block", f"{key}.{label}")
        order, labels = sorted(parts, key=int), np.array(positions_of(self.axes, dim)[0])
        needed = required_years(self.axes, domain) if dim == "year" and domain.years == "future" else labels
        if not order or (needed.size and int(order[0]) > needed[0]):
            problem = f"found blocks from {order[0]}" if order else "found no block"
            raise InputError(f"{problem}, expected the first to start by {dim} {(needed if order else labels)[0]}", key)
        return order, np.maximum(np.searchsorted([int(label) for label in order], labels, side="right") - 1, 0)


def _is_reference(given: Any) -> bool:
    return isinstance(given, Mapping) and "same_as" in given


def _with_curves_of(what: str, given: Any) -> Any:
    if isinstance(given, Mapping) and "by" in given:
        return {label: _with_curves_of(what, piece) for label, piece in given.items()}
    return {"of": what, **given} if isinstance(given, Mapping) and "curve" in given else given


def _draws_source(given: Mapping[str, Any], key: str) -> TableSource:
    return table_source({"table" if name == "draws" else name: value for name, value in given.items()}, key)


def by_season(given: Mapping[str, Any], key: str, axes: Axes) -> list[Any]:
    """The entries of a table with `by = "season"`, in order."""
    labels = season_labels(axes)
    expected = f"each season from 1 to {axes.seasons}, as `population.seasons` says"
    for label in sorted(given.keys() - {"by", *labels}):
        raise InputError(f"found season {label}, expected {expected}", f"{key}.{label}")
    for label in (label for label in labels if label not in given):
        raise InputError(f"missing; expected a value for {expected}", f"{key}.{label}")
    return [given[label] for label in labels]


def _check_one_kind(pieces: Sequence[Quantity], key: str) -> None:
    leaves = [leaf for piece in pieces for leaf, _ in piece.leaves()]
    if any(leaf.by_length for leaf in leaves) and not all(
        leaf.by_length or isinstance(leaf, Number) for leaf in leaves
    ):
        raise InputError("found curves of length beside values by age, expected one kind throughout", key)
