"""A rule of the user's own, and what it is given."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from pydantic import Field

from mse.base.types import Bools, Floats, Ints
from mse.estimation.user_code import State
from mse.management.controls import BY_FLEET, Returned
from mse.management.levels import AMOUNTS, FROM_LENGTHS, RATES, checked
from mse.management.returned import read_controls, read_result
from mse.management.rules.base import Rule
from mse.management.view import View
from mse.observation.data import AgesAtLength


class RuleState(State):
    """What a user's rule is given. Besides these, any level is an attribute: `ssb`, `f_msy`, `f_spr40`, `last_tac`."""

    _role = "rule"
    _result_tables = BY_FLEET
    _result_keys = ("tac", *_result_tables)

    def __init__(self, view: View, row: int, levels: dict[str, Floats], tried: dict[str, View]) -> None:
        """The replicates of a year share the `levels` that have been found, and the views under `tried` controls."""
        super().__init__(view.year, view.region, view.data, row)
        self._view, self._levels, self._tried = view, levels, tried

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *AMOUNTS, *RATES, *FROM_LENGTHS]

    def __getattr__(self, name: str) -> float | Floats:
        if name.startswith("_"):
            raise AttributeError(name)
        if name not in self._levels:
            try:
                checked(name, AMOUNTS + RATES + FROM_LENGTHS)
            except ValueError as error:
                raise AttributeError(str(error)) from None
            self._levels[name] = self._view.level(name)
        values = self._levels[name][self._row]
        return float(values[0]) if len(values) == 1 else values.copy()

    @property
    def ages(self) -> Ints:
        return self._view.axes.ages.copy()

    @property
    def length_bins(self) -> Floats | None:
        """Their lower edges."""
        edges = self._view.axes.length_edges
        return None if edges is None else edges[:-1].copy()

    def bins(self, kind: str, source: str) -> Floats:
        """The lower edges of the bins of one source's "ages", "lengths" or other such data."""
        return self._view.background.binned(kind, source).bins.copy()

    def length_ranges(self, source: str) -> Floats:
        """(range, 2): the ends of the ranges of length in a source's `ages_at_length`."""
        series = self._view.background.binned("ages_at_length", source)
        assert isinstance(series, AgesAtLength)
        return series.ranges.copy()

    @property
    def weights(self) -> Floats:
        """Of one fish of the stock, (year, sex, age), over the years of the data."""
        return self._weights(None)

    @property
    def catch_weights(self) -> dict[str, Floats]:
        """Likewise of each fleet's landings; NaN at the ages that it does not land."""
        return {fleet: self._weights(fleet) for fleet in self._view.fleets}

    def _weights(self, fleet: str | None) -> Floats:
        name = f"weights of {fleet!r}"
        if name not in self._levels:
            self._levels[name] = self._view.background.weights(fleet, len(self._view.data.years))
        values = self._levels[name]
        return values[self._row % len(values)].copy()

    def catch_at(self, f: float | Floats, **controls: Any) -> float:
        """The catch that the estimated stock would yield at this F, with any size limits and closures."""
        rates = np.array(f, dtype=float, ndmin=2)
        if (rates < 0).any():
            raise ValueError(f"found an F of {f}, expected 0 or more")
        view = self._under(controls) if controls else self._view
        return float(view.catch_at(rates, slice(self._row, self._row + 1))[0, 0])

    def _under(self, given: Mapping[str, Any]) -> View:
        view = self._view
        controls = read_controls(given, view.background)
        if (key := controls.model_dump_json()) not in self._tried:
            self._tried[key] = replace(view, outlook=view.outlook_under and view.outlook_under(controls))
        return self._tried[key]


class PythonRule(Rule):
    """A function of your own, which is given one replicate's state and returns its TAC, or a dictionary of controls."""

    function: str
    """`file.py:function`, or for R `file.R:function`."""
    settings: dict[str, Any] = Field(default_factory=dict)
    """Passed to it as keyword arguments."""

    def advise(self, view: View) -> Floats:
        levels: dict[str, Floats] = {}
        tried: dict[str, View] = {}
        rows = np.flatnonzero(view.usable).tolist()
        states = (RuleState(view, row, levels, tried) for row in rows)
        advice = np.full(view.last_tac.shape, np.nan)
        view.returned = {}
        results = view.code.call(self.function, self.settings, states, partial(read_result, background=view.background))
        for row, result in zip(rows, results, strict=True):
            if isinstance(result, Returned):
                view.returned[row] = result
                advice[row] = result.tac or 0.0
            elif isinstance(result, float) and 0 <= result < np.inf:
                advice[row] = result
            else:
                view.code.warn(self.function, row, view.year, result)
        return advice

    def without_tac(self, view: View) -> Bools:
        found = np.zeros(view.last_tac.shape, bool)
        found[[row for row, result in view.returned.items() if result.tac is None]] = True
        return found
