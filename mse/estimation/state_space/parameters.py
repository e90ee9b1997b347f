"""The parameters, and the numbers that follow from them.

The optimiser sees each parameter on its *working* scale: the log, unless it can be negative. Every input of the
kernels is a constant plus one *slot*. Slot 0 is zero, and the others are working parameters or outputs of a `Link`.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mse.base.beta import beta_shapes
from mse.base.errors import InputError, unknown
from mse.base.types import Bools, Floats, Ints
from mse.fitting.parameters import matching
from mse.fitting.settings import ParameterSettings as Parameter
from mse.fitting.settings import Prior
from mse.population.curves import curve, curves
from mse.population.quantity import Curve

UNBOUNDED = (0.0, np.inf)


@dataclass(frozen=True)
class Unknown:
    name: str
    start: float
    bounds: tuple[float, float] = UNBOUNDED
    estimated: bool = True
    from_data: bool = False
    """Whether the data give a better start than `start`."""
    logged: bool = True
    anchor: bool = False
    """It sets the scale of a curve, or is a zero in one, so only its full name matches it."""
    phase: int = 1
    prior: Prior | None = None


class CurveLink:
    """Slots that hold the log of a curve of age."""

    def __init__(self, given: Curve) -> None:
        self.code = given.form.code
        self.x = np.asarray(given.x - given.offset, float)
        self.knots = given.knots

    def function(self, values: Floats) -> Floats:
        """From (draw, parameter) to (draw, slot)."""
        found = curves(self.code, self.x[None, None], self.knots, np.ascontiguousarray(values))
        return np.log(np.maximum(found[:, 0], 1e-300))

    def with_slopes(self, values: Floats) -> tuple[Floats, Floats]:
        found, slopes = np.empty(len(self.x)), np.empty((len(self.x), len(values)))
        curve(self.code, self.x, self.knots, values, found, slopes)
        found = np.maximum(found, 1e-300)
        return np.log(found), slopes.T / found


class Setter(NamedTuple):
    """How parameters reach a model: `values[key]` is the parameters at `indices`, for each replicate."""

    key: str
    indices: Ints


class Declarations:
    """Collects parameters and links, and lays the user's settings over the defaults."""

    def __init__(self, settings: Mapping[str, Parameter]) -> None:
        self.settings = settings
        self.unknowns: list[Unknown] = []
        self.slots: list[int] = []
        self.links: list[tuple[CurveLink, Ints, slice]] = []
        self.setters: list[Setter] = []
        self.matched: set[str] = set()
        self.n_slots = 1

    def named(self, name: str) -> bool:
        """Whether the settings ask for a parameter that is otherwise left as the scenario gives it."""
        return any(_asks(pattern, entry) and matches(pattern, name) for pattern, entry in self.settings.items())

    def settled(self, default: Unknown) -> Unknown:
        """A parameter with the settings that match it."""
        found = default
        for pattern, entry in self.settings.items():
            if matches(pattern, default.name) and (not default.anchor or pattern == default.name):
                self.matched.add(pattern)
                given = {key: getattr(entry, key) for key in ("start", "bounds", "phase", "prior")}
                found = replace(found, **{key: value for key, value in given.items() if value is not None})
                found = replace(found, from_data=found.from_data and entry.start is None and entry.estimate)
                if "estimate" in entry.model_fields_set or _asks(pattern, entry):
                    found = replace(found, estimated=entry.estimate)
        if found.bounds == default.bounds and found.start != default.start:
            found = replace(found, bounds=(min(found.bounds[0], found.start), max(found.bounds[1], found.start)))
        _check(found, started=found.start != default.start)
        return found

    def add(self, default: Unknown) -> int:
        """Returns the parameter's index."""
        self.unknowns.append(self.settled(default))
        self.slots.append(self.n_slots)
        self.n_slots += 1
        return len(self.unknowns) - 1

    def number(self, default: Unknown) -> int:
        """Add a parameter whose name is its scenario key."""
        index = self.add(default)
        self.setters.append(Setter(default.name, np.array(index)))
        return index

    def link(self, link: CurveLink, indices: Sequence[int]) -> Ints:
        """Returns the link's slots."""
        size = link.function(np.array([[self.unknowns[i].start for i in indices]])).shape[1]
        self.links.append((link, np.array(indices), slice(self.n_slots, self.n_slots + size)))
        self.n_slots += size
        return np.arange(self.n_slots - size, self.n_slots)


def matches(pattern: str, name: str) -> bool:
    return bool(matching(pattern, [name]))


def _asks(pattern: str, entry: Parameter) -> bool:
    return not pattern.endswith("*") or ("estimate" in entry.model_fields_set and entry.estimate)


def _check(found: Unknown, started: bool) -> None:
    place, (low, high) = f"parameters.{found.name}", found.bounds
    if found.logged and not (found.start > 0 and high > 0):
        raise InputError(f"found a start of {found.start:g} and bounds {[low, high]}, expected values above 0", place)
    if started and not low <= found.start <= high:
        raise InputError(f"found a start of {found.start:g}, expected one within the bounds {[low, high]}", place)
    if found.prior and found.prior.distribution == "lognormal" and not found.logged:
        raise InputError("found a lognormal prior, which needs a positive parameter", place)
    if found.prior and found.prior.distribution == "beta" and not min(_beta_shapes(found)) > 0:
        raise InputError(f"found a beta prior that does not fit within the bounds {[low, high]}", place)


def _beta_shapes(found: Unknown) -> tuple[float, float]:
    assert found.prior is not None
    return beta_shapes(found.prior.centre, found.prior.sd, *found.bounds)


class Parameters:
    def __init__(self, declared: Declarations) -> None:
        self.unknowns, self.setters, self._links = declared.unknowns, declared.setters, declared.links
        self.names = tuple(u.name for u in self.unknowns)
        for pattern in declared.settings:
            if pattern not in declared.matched:
                raise InputError(unknown("parameter", pattern, self.names), "parameters")
        self.own_slot, self.n_slots = np.array(declared.slots), declared.n_slots
        self._own = (self.own_slot[:, None] == np.arange(self.n_slots)).astype(float)
        self.logged = np.array([u.logged for u in self.unknowns])
        self.estimated = np.array([u.estimated for u in self.unknowns])
        self.from_data = np.array([u.from_data for u in self.unknowns])
        self.phase = np.array([u.phase for u in self.unknowns])
        self.low, self.high = self.working(np.array([u.bounds for u in self.unknowns]).T)
        start = self.working(np.array([u.start for u in self.unknowns]))
        self.start = np.where(self.estimated, np.clip(start, self.low, self.high), start)
        self._with_prior = [i for i, u in enumerate(self.unknowns) if u.prior and u.estimated]

    def working(self, values: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return np.where(self.logged, np.log(np.maximum(values, 0.0)), values)

    def natural(self, theta: Floats) -> Floats:
        return np.exp(theta, out=theta.copy(), where=self.logged)

    def overridden(self, theta: Floats, values: Mapping[str, float]) -> tuple[Floats, Bools]:
        """Working parameters with some replaced by name, and which those are."""
        theta, chosen = theta.copy(), np.zeros(len(theta), bool)
        for pattern, value in values.items():
            these = np.array([pattern == u.name if u.anchor else matches(pattern, u.name) for u in self.unknowns])
            if not these.any():
                raise InputError(unknown("parameter", pattern, self.names))
            theta[these] = self.working(np.full(len(theta), float(value)))[these]
            if not np.isfinite(theta[these]).all():
                raise InputError(f"found {value:g}, expected a finite value above 0", pattern)
            chosen |= these
        return theta, chosen

    def values(self, theta: Floats) -> dict[str, Floats]:
        """By scenario key, from working parameters (replicate, parameter)."""
        natural = self.natural(theta)
        return {key: np.ascontiguousarray(natural[:, indices]) for key, indices in self.setters}

    def slots(self, theta: Floats) -> Floats:
        """(replicate, slot), from (replicate, parameter)."""
        slots, natural = np.zeros((len(theta), self.n_slots)), self.natural(theta)
        slots[:, self.own_slot] = theta
        for link, indices, outputs in self._links:
            slots[:, outputs] = link.function(natural[:, indices])
        return slots

    def slots_and_slopes(self, theta: Floats) -> tuple[Floats, Floats]:
        """For one set of working parameters, the slots and their derivatives (parameter, slot)."""
        slots, slopes, natural = theta @ self._own, self._own.copy(), self.natural(theta)
        units = np.where(self.logged, natural, 1.0)[:, None]
        for link, indices, outputs in self._links:
            slots[outputs], by_natural = link.with_slopes(natural[indices])
            slopes[indices, outputs] = by_natural * units[indices]
        return slots, slopes

    def priors(self, theta: Floats) -> tuple[float, Floats, Floats]:
        """The priors' penalty without constants, its gradient, and a positive guess at its curvature."""
        total, gradient, curvature = 0.0, np.zeros(len(theta)), np.zeros(len(theta))
        for i in self._with_prior:
            value = np.exp(theta[i]) if self.logged[i] else theta[i]
            penalty, slope, bend = _penalty(self.unknowns[i], value)
            unit = value if self.logged[i] else 1.0
            total, gradient[i], curvature[i] = total + penalty, slope * unit, bend * unit**2
        return total, gradient, curvature


def _penalty(found: Unknown, value: float) -> tuple[float, float, float]:
    prior = found.prior
    assert prior is not None
    if prior.distribution == "beta":
        (a, b), (low, high) = _beta_shapes(found), found.bounds
        above, below = (max(gap, 1e-12 * (high - low)) for gap in (value - low, high - value))
        penalty = (1 - a) * np.log(above / (high - low)) + (1 - b) * np.log(below / (high - low))
        return penalty, (1 - a) / above - (1 - b) / below, prior.sd**-2
    if prior.distribution == "lognormal":
        z, slope = np.log(value / prior.centre) / prior.sd, 1 / (value * prior.sd)
    else:
        z, slope = (value - prior.centre) / prior.sd, 1 / prior.sd
    return z * z / 2, z * slope, slope * slope
