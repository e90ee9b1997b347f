"""Reading a quantity: a number, a list, a table, a curve, pieces or a distribution."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any

import numpy as np

from mse.base.errors import InputError, unknown
from mse.base.types import Floats
from mse.population.curves import FORMS, Form
from mse.population.parts import Axes
from mse.population.quantity import AGE, SEX, BySeason, Curve, Number, Pieces, Quantity, Tabulated, along
from mse.scenario.distributions import Draws, Uncertain, read_distribution
from mse.scenario.domain import ANY, NON_NEGATIVE, POSITIVE, SHARE, Domain
from mse.scenario.files import Files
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

_CURVE_KEYS = ("curve", "of", "times", "male_offset")
_KNOT_KEYS = {"piecewise_linear": ("knots", "values"), "free": ("first_age", "values")}


@dataclass
class Reader:
    axes: Axes
    files: Files
    has_lengths: bool
    uncertain: dict[str, Uncertain] = field(default_factory=dict)
    """The parameters that were given as distributions or draws. The quantities hold their medians."""
    _season: int | None = None
    """The one that is being read."""
    _met_seasons: bool = False

    def seasonal(self, given: Any, key: str, domain: Domain, adds_up: bool = False) -> Any:
        """As `optional`, for a quantity that may differ between seasons. Those of a catch add up to the year's."""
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
        if isinstance(given, list):
            return Tabulated(key, list_field(given, self.files, self.axes, domain, key))
        if is_table(given) or (isinstance(given, Mapping) and "draws" in given):
            return self._table(given, key, domain)
        if isinstance(given, Mapping) and "curve" in given:
            return self._curve(given, key, domain)
        if isinstance(given, Mapping) and "by" in given:
            return self._pieces(given, key, domain)
        if isinstance(given, Mapping) and "distribution" not in given:
            problem = f"found a table with the keys {', '.join(given) or 'none'}"
            raise InputError(f"{problem}, expected one with `curve`, `table`, `by`, `distribution` or `draws`", key)
        return Number(key, self.number(given, key, domain))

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

    def _claim_parameters(self, whole: Quantity, domain: Domain) -> None:
        for key, uncertain in self.uncertain.items():
            if key.rpartition(".")[0] == whole.key:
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
        self._claim_parameters(found, domain)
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

    def _curve(self, given: Mapping[str, Any], key: str, domain: Domain) -> Quantity:
        form = _form(given, key)
        allowed = [dim for dim in ("age", "year") if dim in domain.dims] + ["length"] * domain.of_length
        of = given.get("of", "length" if form.name == "power" and domain.of_length else next(iter(allowed), "age"))
        if of not in allowed or (form.name == "free" and of != "age"):
            raise InputError(f"found a curve of {of!r}, expected {' or '.join(allowed) or 'no curve'} here", key)
        if of == "length" and not self.has_lengths:
            raise InputError("found a curve of length, expected `population.growth` or `population.length` too", key)
        x = (self.axes.years if of == "year" else self.axes.ages).astype(float)
        times = self.number(given.get("times", 1.0), f"{key}.times", POSITIVE)
        if form.parameters:
            numbers = [self.number(given[n], f"{key}.{n}", _parameter_domain(form, n)) for n in form.parameters]
            if "at95" in given and numbers[1] <= numbers[0]:
                raise InputError(f"found {numbers[1]:g}, expected more than at50, {numbers[0]:g}", f"{key}.at95")
            curve = Curve(key, form, of, np.array(numbers), x, times=times)
        else:
            knots, values, fixed = self._knots(given, key, domain)
            curve = Curve(key, form, of, values, x, knots, fixed, times=times)
        self._check_values(curve, domain)
        self._claim_parameters(curve, domain)
        if "male_offset" not in given:
            return curve
        if len(self.axes.sexes) == 1:
            raise InputError("found an offset for males, expected `population.sexes = 2` too", f"{key}.male_offset")
        male = replace(curve, offset=ANY.number(given["male_offset"], f"{key}.male_offset"))
        return Pieces(f"{key}.sexes", SEX, np.arange(2), (curve, male))

    def _knots(self, given: Mapping[str, Any], key: str, domain: Domain) -> tuple[Floats, Floats, int | None]:
        values = _numbers(given["values"], f"{key}.values", NON_NEGATIVE if domain.low >= 0 else ANY)
        if "first_age" in given:
            first, ages = ANY.number(given["first_age"], f"{key}.first_age"), self.axes.ages
            knots: Floats = np.arange(first, first + len(values), dtype=float)
            if not np.isin(knots, ages).all():
                problem = f"found values for ages {first:g} to {knots[-1]:g}"
                raise InputError(f"{problem}, expected ages within {ages[0]} to {ages[-1]}", key)
        else:
            knots = _numbers(given["knots"], f"{key}.knots", ANY)
            if len(knots) != len(values) or any(a >= b for a, b in pairwise(knots)):
                problem = f"found {knots.tolist()}, expected {len(values)} rising knots: one for each value"
                raise InputError(problem, f"{key}.knots")
        if "fixed" not in given:
            return knots, values, None
        if ANY.number(given["fixed"], f"{key}.fixed") not in knots:
            raise InputError(f"found {given['fixed']}, expected one of {knots.tolist()}", f"{key}.fixed")
        return knots, values, knots.tolist().index(given["fixed"])

    def _check_values(self, curve: Curve, domain: Domain) -> None:
        if curve.by_length and self.axes.length_edges is None:
            return
        x = self.axes.length_midpoints if curve.by_length else curve.x
        values = curve.evaluate({}, along(AGE, x)).ravel()
        for i in np.flatnonzero(~domain.holds(values))[:1]:
            raise InputError(f"the curve gives {values[i]:g} at {curve.of} {x[i]:g}, expected {domain}", curve.key)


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


def _form(given: Mapping[str, Any], key: str) -> Form:
    forms = [form for form in FORMS if form.name == given["curve"]]
    if not forms:
        raise InputError(unknown("curve", given["curve"], dict.fromkeys(f.name for f in FORMS)), f"{key}.curve")
    needs = [form.parameters or _KNOT_KEYS[form.name] for form in forms]
    optional = _CURVE_KEYS + (() if forms[0].parameters else ("fixed",))
    known = dict.fromkeys([*(name for names in needs for name in names), *optional])
    for name in (name for name in given if name not in known):
        raise InputError(unknown("key", name, known), f"{key}.{name}")
    written = [name for name in given if name not in optional]
    for form, names in zip(forms, needs, strict=True):
        if set(names) == set(written):
            return form
    expected = ", or ".join(" and ".join(names) for names in needs)
    raise InputError(f"found {' and '.join(written) or 'no parameters'}, expected {expected}", key)


def _parameter_domain(form: Form, name: str) -> Domain:
    return POSITIVE if name in form.positive else SHARE if name == "floor" else ANY


def _numbers(given: Any, key: str, domain: Domain) -> Floats:
    if not isinstance(given, list) or not given:
        raise InputError(f"found {given!r:.60}, expected a list of numbers", key)
    return np.array([domain.number(item, f"{key}[{i + 1}]") for i, item in enumerate(given)])
