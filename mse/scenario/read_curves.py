"""Reading a named curve of age, length or year."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from mse.base.errors import InputError, unknown
from mse.base.types import Floats
from mse.population.curves import DOUBLE_NORMAL, FORMS, LOG_STEPS, Form
from mse.population.parts import Axes
from mse.population.quantity import AGE, SEX, Curve, Number, Pieces, Quantity, along
from mse.scenario.domain import ANY, NON_NEGATIVE, POSITIVE, SHARE, Domain

if TYPE_CHECKING:
    from mse.scenario.quantities import Reader

_CURVE_KEYS = ("curve", "of", "times", "male_offset")
_KNOT_KEYS = {"piecewise_linear": ("knots", "values"), "free": ("first_age", "values")}
_KNOT_KEYS["log_steps"] = _KNOT_KEYS["free"]
_FRAME_KEYS = ("first", "last_is_relative")


def read_curve(reader: Reader, given: Mapping[str, Any], key: str, domain: Domain) -> Quantity:
    form, axes = _form(given, key), reader.axes
    allowed = [dim for dim in ("age", "year") if dim in domain.dims] + ["length"] * domain.of_length
    of = given.get("of", "length" if form.name == "power" and domain.of_length else next(iter(allowed), "age"))
    if of not in allowed or ("first_age" in given and of != "age"):
        raise InputError(f"found a curve of {of!r}, expected {' or '.join(allowed) or 'no curve'} here", key)
    if of == "length" and not reader.has_lengths:
        raise InputError("found a curve of length, expected `population.growth` or `population.length` too", key)
    x = (axes.years if of == "year" else axes.ages).astype(float)
    curve = Curve(key, form, of, np.zeros(0), x, times=reader.number(given.get("times", 1.0), f"{key}.times", POSITIVE))
    if form.parameters:
        curve = _with_parameters(reader, curve, given, domain)
    elif form.code == LOG_STEPS:
        curve = _with_steps(reader, curve, given, domain)
    else:
        knots, values, fixed = _knots(axes, given, key, domain)
        curve = replace(curve, parameters=values, knots=knots, fixed_knot=fixed)
    if form.code == DOUBLE_NORMAL:
        curve = replace(curve, knots=_frame(axes, curve, given))
    _check_values(axes, curve, domain)
    reader.claim_parameters(curve, domain)
    if "male_offset" not in given:
        return curve
    if len(axes.sexes) == 1:
        raise InputError("found an offset for males, expected `population.sexes = 2` too", f"{key}.male_offset")
    male = replace(curve, offset=ANY.number(given["male_offset"], f"{key}.male_offset"))
    return Pieces(f"{key}.sexes", SEX, np.arange(2), (curve, male))


def _with_parameters(reader: Reader, curve: Curve, given: Mapping[str, Any], domain: Domain) -> Curve:
    form, read = curve.form, dict[str, Quantity]()
    dims = tuple(dim for dim in ("year", "sex") if dim in domain.dims and curve.of != "year")
    for name in form.parameters:
        value, key = given.get(name, form.defaults.get(name)), f"{curve.key}.{name}"
        values = POSITIVE if name in form.positive else SHARE if name == "floor" else ANY
        if isinstance(value, Mapping) and dims:
            read[name] = reader.quantity(value, key, values.but(dims=dims))
        else:
            read[name] = Number(key, reader.number(value, key, values))
    fields = {name: quantity.evaluate({}) for name, quantity in read.items()}
    if "at95" in fields:
        at50, at95 = np.broadcast_arrays(fields["at50"], fields["at95"])
        for i in np.flatnonzero(at95 <= at50)[:1]:
            raise InputError(f"found {at95.flat[i]:g}, expected more than at50, {at50.flat[i]:g}", f"{curve.key}.at95")
    own = [isinstance(quantity, Number) and quantity.key == f"{curve.key}.{name}" for name, quantity in read.items()]
    return replace(
        curve,
        parameters=np.array([field.flat[0] for field in fields.values()]),
        varying={i: quantity for i, quantity in enumerate(read.values()) if not own[i]},
        left_out=frozenset(i for i, name in enumerate(read) if name not in given),
    )


def _with_steps(reader: Reader, curve: Curve, given: Mapping[str, Any], domain: Domain) -> Curve:
    """Each step is a number, or one that differs between years or sexes."""
    steps = given["values"]
    plain = [0.0 if isinstance(step, Mapping) else step for step in steps] if isinstance(steps, list) else steps
    knots, values, _ = _knots(reader.axes, {**given, "values": plain}, curve.key, ANY)
    by_year_and_sex = ANY.but(dims=tuple(dim for dim in ("year", "sex") if dim in domain.dims))
    varying = {
        i: reader.quantity(step, f"{curve.key}.values[{knots[i]:g}]", by_year_and_sex)
        for i, step in enumerate(steps)
        if isinstance(step, Mapping)
    }
    return replace(curve, parameters=values, knots=knots, varying=varying)


def _frame(axes: Axes, curve: Curve, given: Mapping[str, Any]) -> Floats:
    """Of a double normal: the first and last point, the step between two, and whether its end follows its height."""
    if curve.of == "year" or (curve.by_length and axes.length_edges is None):
        raise InputError("expected a double normal of age, or one of length with `population.length_bins`", curve.key)
    points = axes.length_midpoints if curve.by_length else curve.x
    edges = axes.length_edges[:-1] if curve.by_length and axes.length_edges is not None else curve.x
    first = ANY.but(high=edges[-2]).number(given.get("first", float(edges[0])), f"{curve.key}.first")
    is_relative = given.get("last_is_relative", True)
    if not isinstance(is_relative, bool):
        raise InputError(f"found {is_relative!r:.60}, expected true or false", f"{curve.key}.last_is_relative")
    middle = len(points) // 2
    step = edges[middle] - edges[middle - 1]
    return np.array([points[np.searchsorted(edges, first - 1e-9)], points[-1], step, is_relative])


def _knots(axes: Axes, given: Mapping[str, Any], key: str, domain: Domain) -> tuple[Floats, Floats, int | None]:
    values = _numbers(given["values"], f"{key}.values", NON_NEGATIVE if domain.low >= 0 else ANY)
    if "first_age" in given:
        first, ages = ANY.number(given["first_age"], f"{key}.first_age"), axes.ages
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


def _check_values(axes: Axes, curve: Curve, domain: Domain) -> None:
    if curve.by_length and axes.length_edges is None:
        return
    x = axes.length_midpoints if curve.by_length else curve.x
    values = curve.evaluate({}, along(AGE, x)).ravel()
    for i in np.flatnonzero(~domain.holds(values))[:1]:
        raise InputError(f"the curve gives {values[i]:g} at {curve.of} {x[i % x.size]:g}, expected {domain}", curve.key)


def _form(given: Mapping[str, Any], key: str) -> Form:
    forms = [form for form in FORMS if form.name == given["curve"]]
    if not forms:
        raise InputError(unknown("curve", given["curve"], dict.fromkeys(f.name for f in FORMS)), f"{key}.curve")
    takes = [form.parameters or _KNOT_KEYS[form.name] for form in forms]
    needs = [[name for name in names if name not in form.defaults] for form, names in zip(forms, takes, strict=True)]
    optional = (
        _CURVE_KEYS
        + ("fixed",) * (not forms[0].parameters and forms[0].code != LOG_STEPS)
        + _FRAME_KEYS * (forms[0].code == DOUBLE_NORMAL)
    )
    known = dict.fromkeys([*(name for names in takes for name in names), *optional])
    for name in (name for name in given if name not in known):
        raise InputError(unknown("key", name, known), f"{key}.{name}")
    written = [name for name in given if name not in optional]
    for form, needed, taken in zip(forms, needs, takes, strict=True):
        if set(needed) <= set(written) <= set(taken):
            return form
    expected = ", or ".join(" and ".join(names) for names in needs)
    raise InputError(f"found {' and '.join(written) or 'no parameters'}, expected {expected}", key)


def _numbers(given: Any, key: str, domain: Domain) -> Floats:
    if not isinstance(given, list) or not given:
        raise InputError(f"found {given!r:.60}, expected a list of numbers", key)
    return np.array([domain.number(item, f"{key}[{i + 1}]") for i, item in enumerate(given)])
