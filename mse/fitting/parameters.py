"""Parameters: an estimator declares each with its defaults, and `[assessment.parameters]` is laid over those.

A value is on its *own* scale, that of the scenario, or on the *search* scale: its log, or else a multiple of a typical
step. A vector x holds every parameter on the search scale, in the order declared, whether estimated or held.
"""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import numpy as np

from mse.base.beta import beta_shapes
from mse.base.errors import InputError, unknown
from mse.base.types import Bools, Floats, Ints
from mse.fitting.settings import ParameterSettings, Prior

NO_LIMITS = (-math.inf, math.inf)
LOG_OF_ZERO = -1000.0


class Range(NamedTuple):
    """A parameter's bounds, and the scale on which it is searched."""

    lower: float
    upper: float
    unit: float | None = None
    """What counts as a step of 1. None: the search is in logs."""
    limits: tuple[float, float] = (0.0, math.inf)
    """No bound or start may lie outside these."""


ANY_SIZE = Range(1e-40, 1e40)
PROPORTION = Range(0.0, 1.0, 0.2, (0.0, 1.0))


@dataclass(frozen=True, eq=False)
class Parameter:
    """Values are on its own scale."""

    name: str
    start: float
    """NaN if only the data can give one."""
    range: Range = ANY_SIZE
    estimated: bool = True
    guessed: bool = False
    """The start is a guess, to be moved inside the bounds. Any other widens default bounds, and must suit set ones."""
    exact_name_only: bool = False
    """No pattern picks it."""
    may_be_zero: bool = False
    """One fit may fix it at 0, though it is searched in logs."""
    change: str = ""
    """Where it is a change to another number, the word of its name that says so, such as `deviations`. An entry's
    start, bounds and prior are on that other's scale unless its pattern takes in this word."""
    phase: int = 1
    prior: Prior | None = None
    start_is_set: bool = False
    bounds_are_set: bool = False
    position: int = -1


@cache
def _compiled(pattern: str) -> re.Pattern[str]:
    return re.compile("(" + ".*".join(map(re.escape, pattern.split("*"))) + r")([.\[].*)?", re.DOTALL)


def matching(pattern: str, names: Iterable[str], place: str | None = None) -> list[str]:
    """The names that a pattern picks. With a `place`, picking none is an input error there.

    ``*`` matches any text. A pattern also picks all that lies under it: ``fleets.a.f`` picks ``fleets.a.f[1990]``,
    and ``fleets.a.selectivity`` picks ``fleets.a.selectivity.at50``.
    """
    names = list(names)
    found = list(filter(_compiled(pattern).fullmatch, names))
    if place is not None and not found:
        raise InputError(unknown("parameter", pattern, dict.fromkeys(name.partition("[")[0] for name in names)), place)
    return found


class Declarations:
    """The one reading of `[assessment.parameters]`. Later entries win.

    An entry *names* what it picks unless it ends in ``*``. With `naming_frees`, such an entry also makes its
    parameters estimated, unless it says otherwise itself.

    The parameters of a list in `shared` are one, under its first name. So are those that lie alike under its names.
    """

    def __init__(
        self, entries: Mapping[str, ParameterSettings], naming_frees: bool = True, shared: Sequence[Sequence[str]] = ()
    ) -> None:
        self.entries = entries
        self._leaders = {name: names[0] for names in shared for name in names}
        if len(self._leaders) < sum(map(len, shared)):
            raise InputError("found a parameter twice, expected each in one list at most", "shared")
        self._declared: dict[str, None] = {}
        """The names under which parameters were added."""
        self.parameters: dict[str, Parameter] = {}
        self._naming_frees = naming_frees
        self._patterns: dict[str, list[str]] = {}
        """Those that pick each name that has been asked about."""

    def _shared_stem(self, name: str) -> str | None:
        stems = (stem for stem in self._leaders if name == stem or name.startswith((f"{stem}.", f"{stem}[")))
        return max(stems, key=len, default=None)

    def leader(self, name: str) -> str:
        """The name that a parameter goes by, which is another's if it is shared."""
        stem = self._shared_stem(name)
        return name if stem is None else self._leaders[stem] + name[len(stem) :]

    def asks_for(self, name: str, key: str = "", wildcards: bool = True) -> bool:
        """Whether an entry turns on a parameter that is otherwise left as the scenario gives it.

        `estimate = true` always does. So does naming it, by a pattern that reaches down to `key` and, without
        `wildcards`, holds no ``*``. So does sharing it.
        """
        if self._shared_stem(name) is not None:
            return True
        for pattern in self._picking(name):
            names_it = not pattern.endswith("*") and (wildcards or "*" not in pattern)
            match = _compiled(pattern).fullmatch(name)
            if self._says(pattern) or (names_it and match and len(match[1]) >= len(key)):
                return True
        return False

    def holds(self, name: str) -> bool:
        """Whether an entry says `estimate = false` of it."""
        return any(self._says(pattern) is False for pattern in self._picking(name))

    def leaves_as_given(self, name: str) -> bool:
        """Whether it is held, and no entry gives it a start or a prior."""
        entries = [self.entries[pattern] for pattern in self._picking(name)]
        said = [entry.estimate for entry in entries if "estimate" in entry.model_fields_set]
        return said[-1:] == [False] and not any(entry.prior or entry.start is not None for entry in entries)

    def mentions(self, *stems: str) -> bool:
        """Whether an entry, or a list in `shared`, begins with one of these."""
        return any(name.startswith(stems) for name in (*self.entries, *self._leaders))

    def settled(self, default: Parameter) -> Parameter:
        """A parameter with the entries that pick it, checked."""
        found = default
        for pattern in self._picking(default.name, default.exact_name_only):
            entry = self.entries[pattern]
            if self._says(pattern) is not None or (self._naming_frees and not pattern.endswith("*")):
                found = replace(found, estimated=entry.estimate)
            found = replace(found, phase=entry.phase or found.phase)
            if _stops_short(pattern, default):
                continue
            if entry.start is not None:
                found = replace(found, start=entry.start, start_is_set=True, guessed=False)
            if entry.bounds is not None:
                found = replace(found, range=_bounded(default, *entry.bounds), bounds_are_set=True)
            found = replace(found, prior=entry.prior or found.prior)
        return _with_prior_checked(_with_start_checked(found))

    def add(self, default: Parameter) -> Parameter:
        """The parameter of this name, which is settled and given a position the first time."""
        self._declared[default.name] = None
        name = self.leader(default.name)
        if name not in self.parameters:
            self.parameters[name] = replace(self.settled(replace(default, name=name)), position=len(self.parameters))
        if self.parameters[name].range.unit != default.range.unit:
            raise InputError(f"found {default.name} with {name}, expected parameters of one kind", "shared")
        return self.parameters[name]

    def check(self) -> None:
        """Refuse entries that would have no effect."""
        for stem in sorted(self._leaders.keys() - set(map(self._shared_stem, self._declared))):
            raise InputError(unknown("parameter", stem, self._declared), "shared")
        for pattern, entry in self.entries.items():
            place = f"parameters.{pattern}"
            names = [name for name, patterns in self._patterns.items() if pattern in patterns]
            if not names:
                stems = dict.fromkeys(name.partition("[")[0] for name in (*self.parameters, *self._patterns))
                raise InputError(unknown("parameter", pattern, stems), place)
            if (entry.prior or entry.start is not None) and not self.parameters.keys() & names:
                problem = f"matches only parameters that are not estimated, such as {names[0]}"
                raise InputError(f"{problem}; expected `estimate = true`", place)

    def _says(self, pattern: str) -> bool | None:
        """An entry's `estimate`, if it is written."""
        entry = self.entries[pattern]
        return entry.estimate if "estimate" in entry.model_fields_set else None

    def _picking(self, name: str, exactly: bool = False) -> list[str]:
        if name not in self._patterns:
            self._patterns[name] = [pattern for pattern in self.entries if _compiled(pattern).fullmatch(name)]
        return [pattern for pattern in self._patterns[name] if pattern == name or not exactly]


def _stops_short(pattern: str, parameter: Parameter) -> bool:
    """Whether a pattern that picks a change is of the number that is changed."""
    match = _compiled(pattern).fullmatch(parameter.name)
    return bool(parameter.change and match and f".{parameter.change}" in (match[2] or ""))


def _check_limits(parameter: Parameter, what: str, *values: float) -> None:
    least, most = parameter.range.limits
    place = f"parameters.{parameter.name}"
    found = f"found {what} {', '.join(f'{value:g}' for value in values)}"
    if parameter.range.unit is None and values[-1] <= 0:
        raise InputError(f"{found}, expected a value above 0", place)
    if not all(least <= value <= most for value in values):
        raise InputError(f"{found}, expected values from {least:g} to {most:g}", place)


def _check_within_bounds(parameter: Parameter, start: float) -> None:
    lower, upper = parameter.range[:2]
    if parameter.bounds_are_set and not lower - 1e-9 * abs(lower) <= start <= upper + 1e-9 * abs(upper):
        problem = f"found a start of {start:g}, expected one within its bounds, [{lower:g}, {upper:g}]"
        raise InputError(problem, f"parameters.{parameter.name}")


def _bounded(default: Parameter, lower: float, upper: float) -> Range:
    _check_limits(default, "the bounds", lower, upper)
    if default.range.unit is None and lower <= 0:  # which has no log
        lower = min(default.range.lower, upper / 1e6)
    return default.range._replace(lower=lower, upper=upper)


def _with_start_checked(parameter: Parameter) -> Parameter:
    start = parameter.start
    if math.isnan(start):
        if not parameter.estimated:
            raise InputError("found no `start`, expected the value at which to fix it", f"parameters.{parameter.name}")
        return parameter
    _check_limits(parameter, "the start", start)
    lower, upper = parameter.range[:2]
    if parameter.guessed or lower <= start <= upper or (parameter.bounds_are_set and not parameter.estimated):
        return parameter
    _check_within_bounds(parameter, start)
    return replace(parameter, range=parameter.range._replace(lower=min(lower, start), upper=max(upper, start)))


def _with_prior_checked(parameter: Parameter) -> Parameter:
    prior = parameter.prior
    if prior is None or prior.distribution == "normal":
        return parameter
    place = f"parameters.{parameter.name}.prior"
    lower, upper, unit, _ = parameter.range
    if prior.distribution == "lognormal":
        if lower < 0:
            raise InputError("found a lognormal prior, expected it of a parameter whose bounds are not negative", place)
        if lower == 0 and unit is not None:  # where this prior is infinite
            return replace(parameter, range=parameter.range._replace(lower=1e-9 * unit))
    elif upper >= ANY_SIZE.upper:
        raise InputError("found a beta prior, expected `bounds` for it to span", place)
    elif not min(beta_shapes(prior.centre, prior.sd, lower, upper)) > 0:
        found = f"found mean {prior.centre:g} and sd {prior.sd:g}"
        expected = f"a beta that fits within [{lower:g}, {upper:g}], with sd^2 below (mean - lowest) x (highest - mean)"
        raise InputError(f"{found}, expected {expected}", place)
    return parameter


class ParameterTable:
    """Declared parameters as arrays. `lower`, `upper` and `start` are on the search scale."""

    def __init__(self, parameters: Iterable[Parameter]) -> None:
        self.parameters: Sequence[Parameter] = list(parameters)
        self.positions = {parameter.name: i for i, parameter in enumerate(self.parameters)}
        self.logged = np.array([parameter.range.unit is None for parameter in self.parameters])
        self.units = np.array([parameter.range.unit or 1.0 for parameter in self.parameters])
        self.estimated = np.array([parameter.estimated for parameter in self.parameters])
        self.phases = np.array([parameter.phase for parameter in self.parameters])
        self.start_is_set = np.array([parameter.start_is_set for parameter in self.parameters]) | ~self.estimated
        """Where the data may not improve on the start."""
        self.lower = self.searched(np.array([parameter.range.lower for parameter in self.parameters]))
        self.upper = self.searched(np.array([parameter.range.upper for parameter in self.parameters]))
        start = self.searched(np.array([parameter.start for parameter in self.parameters]))
        self.start = np.where(self.estimated, np.clip(start, self.lower, self.upper), start)

    def searched(self, own: Floats) -> Floats:
        """All parameters, along the last axis, on the search scale."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(self.logged, np.maximum(np.log(own), LOG_OF_ZERO), own / self.units)

    def own(self, x: Floats) -> Floats:
        return np.where(self.logged, np.exp(np.minimum(x, 700.0)), x * self.units)

    def slopes(self, x: Floats) -> Floats:
        """The derivatives of `own`."""
        return np.where(self.logged, self.own(x), self.units)

    def names(self, chosen: Bools) -> tuple[str, ...]:
        return tuple(self.parameters[i].name for i in np.flatnonzero(chosen).tolist())

    def by_name(self, x: Floats, chosen: Bools) -> dict[str, float]:
        return dict(zip(self.names(chosen), self.own(x)[chosen].tolist(), strict=True))

    def marked(self, parameters: Iterable[Parameter]) -> Bools:
        return np.isin(np.arange(len(self.parameters)), [parameter.position for parameter in parameters])

    def by_phase(self, free: Bools, phases: Ints | None = None) -> list[Bools]:
        """Which parameters move in each phase. In the last, all that are `free` do."""
        phases = self.phases if phases is None else phases
        return [free & (phases <= phase) for phase in np.unique(phases[free])] or [free]

    def overridden(self, start: Mapping[str, float], fixed: Mapping[str, float]) -> tuple[Floats, Bools, Bools]:
        """The start of one fit, with values by name or pattern; which parameters they set; and which they fix."""
        own = self.own(self.start)
        is_set, is_fixed = np.zeros((2, own.size), bool)
        for pattern, value in start.items():
            for parameter in self._picked(pattern, "restarts"):
                if parameter.estimated:
                    _check_within_bounds(parameter, value)
                    own[parameter.position] = min(max(value, parameter.range.lower), parameter.range.upper)
                    is_set[parameter.position] = True
        for pattern, value in fixed.items():
            for parameter in self._picked(pattern, "profile"):
                if value != 0 or not parameter.may_be_zero:
                    _check_limits(parameter, "the value", value)
                own[parameter.position] = value
                is_set[parameter.position] = is_fixed[parameter.position] = True
        return np.where(is_set, self.searched(own), self.start), is_set, is_fixed

    def _picked(self, pattern: str, place: str) -> list[Parameter]:
        if pattern in self.positions:
            return [self.parameters[self.positions[pattern]]]
        names = matching(pattern, (one.name for one in self.parameters if not one.exact_name_only), place)
        return [self.parameters[self.positions[name]] for name in names]
