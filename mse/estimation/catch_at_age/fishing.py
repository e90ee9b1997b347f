"""Each fleet's F: a parameter for each catch in the data, or solved from catch."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from mse.base.types import Floats
from mse.estimation.catch_at_age.conditions import Conditions, YearConditions
from mse.estimation.catch_at_age.numbers import ByGroup
from mse.estimation.catch_at_age.operations import room_for_solver, solve_for_f
from mse.estimation.catch_at_age.settings import CatchAtAgeSettings
from mse.fitting.autodiff.expression import (
    Expression,
    Value,
    dot,
    exposure,
    join,
    settled,
    store,
    total,
    with_change,
)
from mse.fitting.parameters import Parameter, Range
from mse.fitting.recording import Recording, TapedParameter
from mse.observation.data import Series
from mse.population.model import Model
from mse.population.step import fleet_layout

STEPS, ALL_STEPS = "missing_catch", "f_steps"


def recorded_catch(conditions: Conditions, f: list[Value], exposed: ByGroup) -> list[Value]:
    """Baranov's equation; `exposed` is numbers x (1 - exp(-Z)) / Z."""
    return [
        rate * total(dot(weight, exposed[group]) for group, weight in fleet.recorded.items())
        for rate, fleet in zip(f, conditions.fleets, strict=True)
    ]


class Column(NamedTuple):
    """A series of catches, each of which has an F of its own."""

    fleet: int
    season: int | None
    """None for a year's, whose F is spread over the seasons in the fleet's shares."""
    source: str


def catch_columns(model: Model, series: Iterable[Series]) -> list[Column]:
    by_season = [one for one in series if one.kind == "catch" and one.season is not None]
    found = []
    for k, name in enumerate(model.fleet_names):
        found += [Column(k, one.season, one.source) for one in by_season if one.gear == name] or [Column(k, None, name)]
    return found


class Fishing:
    def __init__(self, model: Model, recording: Recording, settings: CatchAtAgeSettings, columns: list[Column]) -> None:
        self.model = model
        self.columns = columns
        self.recording = recording
        self.tape = recording.tape
        self.settings = settings
        fleets = len(model.fleets)
        self.parameters: dict[int, list[TapedParameter]] = {}
        """By year and column."""
        self.catches = self.tape.reserve((len(model.axes.years) + 1) * fleets)
        """Filled from the data before a fit: each fleet's share of the first year's catch, then catch by year."""
        self.first_shares = Expression.of(self.tape, self.catches.part(0, fleets))
        self._room: int | None = None

    def estimated(self, t: int, conditions: YearConditions) -> list[list[Value]]:
        """Year t's F by season and fleet, and the penalty on its steps, always or next to a missing catch."""
        self.parameters[t] = []
        f: list[list[Value]] = [[] for _ in conditions.seasons]
        for k, column in enumerate(self.columns):
            fleet, season = self.model.fleets[column.fleet], "" if column.season is None else f".{column.season + 1}"
            name = f"fleets.{fleet.name}.f{season}[{self.model.axes.years[t]}]"
            default = Parameter(name, min(0.05, fleet.f_max), Range(1e-12, fleet.f_max), guessed=True, may_be_zero=True)
            self.parameters[t].append(self.recording.parameter(default))
            if t > 0:
                step = self.parameters[t][k].searched - self.parameters[t - 1][k].searched
                sd = self.settings.f_step_sd.get(fleet.name)
                term = self.recording.penalty(STEPS if sd is None else ALL_STEPS, k)
                term.add(step, np.array([sd or self.settings.missing_catch_sd]) ** 2, target=0.0)
            value = self.parameters[t][k].value
            if column.season is None and self.model.has_seasons:
                for own, share in zip(f, conditions.shares[column.fleet].tolist(), strict=True):
                    own.append(settled(value * share))
            else:
                f[column.season or 0].append(value)
        return f

    def solved(
        self, t: int, conditions: Conditions, numbers: ByGroup, last: list[Value]
    ) -> tuple[list[Value], list[Value]]:
        """The F that takes year t's catch, or where that is missing the last one; and the catch at that F.

        The solver gives no derivatives. One more Newton step, recorded from its solution, has exactly the right ones.
        """
        n, cells, previous = len(self.model.fleets), sum(value.size for value in numbers.values()), join(last)
        nothing: Floats = np.zeros(len(self.model.axes.ages))
        by_fleet = [
            join([getattr(fleet, part).get(group, nothing) for fleet in conditions.fleets for group in numbers])
            for part in ("dead", "recorded")
        ]
        reach, members, grounds, caps = fleet_layout(self.model)
        inputs = [caps, previous, join(list(numbers.values())), join(list(conditions.m.values())), *by_fleet]
        inputs.append(np.r_[len(grounds), reach.ravel(), members, grounds.ravel()].view(float))
        addresses = [self.catches.address + (t + 1) * n, *(store(self.tape, value).address for value in inputs)]
        if self._room is None:
            self._room = self.tape.reserve(room_for_solver(n, cells)).address
        result, given = self.tape.reserve((1 + 3 * n) * n), self.tape.constant(np.array(addresses, float))
        code = self.tape.code_of(solve_for_f)
        self.tape.operations.append((code, result.address, given.address, self._room, n, cells, True))
        solution = Expression.of(self.tape, result)
        f = [solution[k : k + 1] for k in range(n)]
        z = conditions.z(f)
        catch = join(recorded_catch(conditions, f, {group: numbers[group] * exposure(z[group]) for group in z}))
        by_catch, by_last, by_f = (solution[n + i * n * n : n + (i + 1) * n * n] for i in range(3))
        exact = settled(with_change(with_change(solution[:n], by_catch, catch), by_last, previous))
        taken = settled(with_change(catch, by_f, exact))
        return [exact[k : k + 1] for k in range(n)], [taken[k : k + 1] for k in range(n)]
