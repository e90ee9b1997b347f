"""Which parameters are estimated, from where, within what bounds and under which priors."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from mse.base.beta import beta_shapes
from mse.base.errors import InputError, unknown
from mse.base.types import Bools
from mse.estimation.catch_at_age.autodiff.expression import Expression, Value, log
from mse.estimation.catch_at_age.likelihoods import BETA
from mse.estimation.catch_at_age.terms import TermList
from mse.fitting.settings import ParameterSettings as Parameter
from mse.fitting.settings import Prior
from mse.observation.data import Series

When = Literal["always", "named", "asked"]
"""Estimated by default; once a pattern names it; or only by its exact name or `estimate = true`."""


class Range(NamedTuple):
    """A parameter's default bounds, and the scale on which it is searched."""

    lower: float
    upper: float
    unit: float | None = None
    """What counts as a step of 1. None: the search is in logs."""
    limits: tuple[float, float] = (0.0, math.inf)
    """No bound or start may lie outside these."""


ANY_SIZE = Range(1e-40, 1e40)
DEVIATION = Range(-15.0, 15.0, 1.0, (-math.inf, math.inf))
PROPORTION = Range(0.0, 1.0, 0.2, (0.0, 1.0))


@dataclass(frozen=True, eq=False)
class Needs:
    """A parameter is held at its start until one of these series is fitted to data in one of these years."""

    series: tuple[Series, ...]
    years: Bools


@dataclass(frozen=True, eq=False)
class Unknown:
    """One parameter. Values are on the scale of the scenario."""

    name: str
    position: int
    value: Expression
    searched: Expression
    """The same on the search scale."""
    start: float
    start_is_set: bool
    range: Range
    bounds_are_set: bool
    estimated: bool
    phase: int
    needs: Needs | None


class Parameters:
    """Hands out parameters as the model asks for them, and so in the order of the years in which they first act."""

    def __init__(self, terms: TermList, entries: Mapping[str, Parameter]) -> None:
        self.terms, self.entries = terms, entries
        self.unknowns: dict[str, Unknown] = {}
        self._patterns = {text: re.compile(re.escape(text).replace(r"\*", ".*")) for text in entries}
        self._offered: dict[str, list[str]] = {}

    def wanted(self, name: str, quantity: str, when: When) -> bool:
        """Whether a possible parameter, a part of the quantity with this key, is to be one."""
        texts = self._matching(name)
        if when == "always" or any("estimate" in self.entries[text].model_fields_set for text in texts):
            return True
        naming = [text for text in texts if not text.endswith("*") and (when == "named" or "*" not in text)]
        return any(
            self._patterns[text].fullmatch(key) for text in naming for key in _keys(name) if key.startswith(quantity)
        )

    def get(self, name: str, value: float, limits: Range, needs: Needs | None = None) -> Unknown:
        """The parameter of this name, which starts at `value` unless the settings give a start."""
        if name not in self.unknowns:
            chosen: dict[str, Any] = {}
            for entry in map(self.entries.get, self._matching(name)):
                chosen |= {key: getattr(entry, key) for key in entry.model_fields_set}  # type: ignore[union-attr]
            start, bounds = chosen.get("start"), chosen.get("bounds")
            first, limits = _start_and_range(name, value if start is None else start, limits, bounds)
            searched, own = (Expression.of(self.terms.record, stored) for stored in self.terms.record.parameter())
            self.unknowns[name] = Unknown(
                name,
                len(self.unknowns),
                own,
                searched,
                first,
                start is not None,
                limits,
                bounds is not None,
                chosen.get("estimate", True),
                chosen.get("phase") or 1,
                needs,
            )
            if chosen.get("prior"):
                self._add_prior(self.unknowns[name], chosen["prior"])
        return self.unknowns[name]

    def check(self) -> None:
        """Refuse entries that would have no effect."""
        for text, entry in self.entries.items():
            names, place = [name for name, texts in self._offered.items() if text in texts], f"parameters.{text}"
            if not names:
                stems = dict.fromkeys(name.split("[")[0] for name in (*self.unknowns, *self._offered))
                raise InputError(unknown("parameter", text, stems), place)
            if (entry.prior or entry.start is not None) and not any(name in self.unknowns for name in names):
                problem = (
                    f"matches only parameters that are not estimated, such as {names[0]}; expected `estimate = true`"
                )
                raise InputError(problem, place)

    def _matching(self, name: str) -> list[str]:
        if name not in self._offered:
            keys = _keys(name) if self._patterns else []
            self._offered[name] = [
                text for text, pattern in self._patterns.items() if any(map(pattern.fullmatch, keys))
            ]
        return self._offered[name]

    def _add_prior(self, parameter: Unknown, prior: Prior) -> None:
        place, (lower, upper) = f"parameters.{parameter.name}.prior", parameter.range[:2]
        variance, value = np.array([prior.sd**2]), parameter.value
        if prior.distribution == "normal":
            self.terms.of("priors").add(value, variance, target=prior.centre)
        elif prior.distribution == "lognormal":
            if lower < 0:
                raise InputError("a lognormal prior needs bounds that are not negative", place)
            self.terms.of("priors").add(log(value), variance, target=math.log(prior.centre))
        else:
            first, second = beta_shapes(prior.centre, prior.sd, lower, upper)
            if not min(first, second) > 0:
                found = f"found mean {prior.centre:g} and sd {prior.sd:g} within [{lower:g}, {upper:g}]"
                raise InputError(f"{found}, expected sd^2 below (mean - lowest) x (highest - mean)", place)
            # The margin keeps the density finite on the bounds.
            share: Value = (value - lower) * ((1 - 2e-9) / (upper - lower)) + 1e-9
            self.terms.of("priors", BETA, BETA).add(share, np.array([first]), second, target=0.0)


def _keys(name: str) -> list[str]:
    """A name, and each key that it is a part of."""
    return [name, *(name[: found.start()] for found in re.finditer(r"[.\[]", name))]


def _start_and_range(name: str, start: float, limits: Range, bounds: tuple[float, float] | None) -> tuple[float, Range]:
    place, (least, most) = f"parameters.{name}", limits.limits
    for what, found in (("start", [start]), ("bounds", bounds or [])):
        if not all(least <= number <= most for number in found):
            raise InputError(f"found {what} {found}, expected values from {least:g} to {most:g}", place)
    if limits.unit is None and (start <= 0 or (bounds and bounds[1] <= 0)):
        raise InputError("found a start or an upper bound of 0, expected a positive value", place)
    if bounds is None:
        return start, limits._replace(lower=min(limits.lower, start), upper=max(limits.upper, start))
    lower = min(limits.lower, bounds[1] / 1e6) if limits.unit is None and bounds[0] == 0 else bounds[0]
    return start, limits._replace(lower=lower, upper=bounds[1])


def check_start(parameter: Unknown, start: float) -> None:
    lower, upper = parameter.range[:2]
    if parameter.bounds_are_set and not lower - 1e-9 * abs(lower) <= start <= upper + 1e-9 * abs(upper):
        problem = f"found a start of {start:g}, expected one within its bounds, [{lower:g}, {upper:g}]"
        raise InputError(problem, f"parameters.{parameter.name}")
