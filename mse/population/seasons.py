"""A model as it stands in one season, and how each fleet spreads its year over the seasons.

Arrays over a year hold its seasons one after another along the axis of areas, (replicate, season x area, sex, age).
M and F within them are amounts for the season: the rate times its duration.
"""

from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from mse.base.types import Floats
from mse.population.growth import mean_length
from mse.population.model import Model
from mse.population.parts import Axes, Fleet, Survey
from mse.population.quantity import BySeason, Quantity, in_year

T = TypeVar("T")
SHARES_OF = {"effort": 0.0, "catch": 1.0, "catch_carried": 2.0}
NEARLY = 1e-3
"""A time this little before the start of a season belongs to it, so that a third may be written as 0.333."""


class Split(NamedTuple):
    """How the fleets spread a year over its seasons."""

    shares: Floats
    """(replicate or 1, fleet, season)."""
    shares_of: Floats
    """(1, fleet), from `SHARES_OF`."""


def season_start(axes: Axes, s: int) -> float:
    return sum(axes.durations[:s])


def season_at(axes: Axes, time: Any) -> Any:
    """The season in which each time of the year falls."""
    return np.searchsorted(np.cumsum(axes.durations[:-1]), time + NEARLY, side="right")


def share_of_season(axes: Axes, s: int, time: Any) -> Any:
    """How much of season s has passed at each time of the year; below 0 or above 1 for a time outside it."""
    return (time - season_start(axes, s)) / axes.durations[s]


def seasons_of(model: Model) -> tuple[Model, ...]:
    """One model for each season, with that season's quantities and its gears' times. An annual model is its own."""
    if not model.has_seasons:
        return (model,)
    if "seasons" not in model.memo:
        model.memo["seasons"] = tuple(_in_season(model, s) for s in range(model.axes.seasons))
    return model.memo["seasons"]


def _in_season(model: Model, s: int) -> Model:
    axes = model.axes

    def fleet(given: Fleet) -> Fleet:
        return with_season(given, s, time=season_start(axes, s) + given.time * axes.durations[s])

    def survey(given: Survey) -> Survey:
        m_before, f_before = (share_of_season(axes, s, time) for time in (given.m_before, given.f_before))
        return with_season(given, s, m_before=m_before, f_before=f_before)

    found = replace(
        model,
        season=s,
        biology=with_season(model.biology, s),
        recruitment=with_season(model.recruitment, s),
        fleets=tuple(map(fleet, model.fleets)),
        surveys=tuple(map(survey, model.surveys)),
    )
    if model.biology.growth is not None:
        mean_length(model, 0)  # the whole year's M weighs mixed lengths
        found.memo["lengths"] = model.memo["lengths"]
    return found


def with_season(part: T, s: int, **changes: Any) -> T:
    """A part of a model with the quantities of season s."""
    own = {name: value.in_seasons()[s] for name, value in vars(part).items() if isinstance(value, BySeason)}
    return replace(part, **own, **changes)  # type: ignore[type-var]


def survey_seasons(model: Model, survey: Survey) -> list[int]:
    """Those in which it may meet fish. Spawning can fall in another season for each area and age."""
    return list(range(model.axes.seasons)) if survey.at_spawning else [int(season_at(model.axes, survey.f_before))]


def usual_split(model: Model, t: int) -> Split:
    """As the fleets' `season_shares` say."""
    if not model.has_seasons:
        return Split(np.ones((1, len(model.fleets), 1)), np.zeros((1, len(model.fleets))))
    shares = [_by_season(model, fleet.season_shares, t) for fleet in model.fleets]
    shares_of = np.array([[SHARES_OF[fleet.shares_of] for fleet in model.fleets]])
    return Split(np.stack(np.broadcast_arrays(*shares), axis=1), shares_of)


def recorded_split(model: Model, t: int, before_history: bool = False) -> Split:
    """As each fleet's F or catch of that year of history says, where that is given by season."""
    usual = usual_split(model, t)
    shares, shares_of = list(usual.shares.swapaxes(0, 1)), usual.shares_of.copy()
    for k, fleet in enumerate(model.fleets):
        given = (fleet.start_f or fleet.history_f) if before_history else (fleet.history_catch or fleet.history_f)
        if isinstance(given, BySeason):
            amounts = _by_season(model, given, t) * (1.0 if given.weights is None else given.weights)
            total = amounts.sum(axis=1, keepdims=True)
            shares[k] = np.where(total > 0, amounts / np.where(total > 0, total, 1.0), shares[k])
            shares_of[0, k] = SHARES_OF["catch" if given.weights is None else "effort"]
    return Split(np.stack(np.broadcast_arrays(*shares), axis=1), shares_of)


def _by_season(model: Model, quantity: Quantity | None, t: int) -> Floats:
    """(replicate or 1, season)."""
    assert quantity is not None
    values = [in_year(model.evaluate(own), t)[:, 0, 0, 0] for own in quantity.in_seasons()]
    return np.stack(np.broadcast_arrays(*values), axis=1)
