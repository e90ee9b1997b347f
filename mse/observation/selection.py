"""Which fish a sample is of, and when it meets them. The operating model and the estimator both go by this."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from mse.observation.data import Fish, Series
from mse.population.model import Model
from mse.population.parts import Fleet, Measure, Survey
from mse.population.seasons import season_at, seasons_of, share_of_season, survey_seasons


class Visit(NamedTuple):
    """A season in which a series meets fish."""

    season: int
    gear: Fleet | Survey
    """As it is then."""
    passed: float | None
    """The share of the season's deaths that come before a sample that has a time of its own."""


def visits(model: Model, series: Series) -> list[Visit]:
    if (series, "visits") not in model.memo:
        model.memo[series, "visits"] = _visits(model, series)
    return model.memo[series, "visits"]


def _visits(model: Model, series: Series) -> list[Visit]:
    gear, seasons = model.gear(series.source), seasons_of(model)
    if series.time is not None:
        s = int(season_at(model.axes, series.time))
        timed = replace(seasons[s].gear(gear.name), time=series.time)
        return [Visit(s, timed, share_of_season(model.axes, s, series.time))]
    if not model.has_seasons:
        return [Visit(0, gear, None)]
    if isinstance(gear, Survey):
        met = survey_seasons(model, gear)
    else:
        met = list(range(len(seasons))) if series.season is None else [series.season]
    return [Visit(s, seasons[s].gear(gear.name), None) for s in met]


def selected(gear: Fleet | Survey, fish: Fish | None, seen: Callable[..., Any], weighed: bool = False) -> Any:
    """The number or weight of some of a gear's fish.

    `seen(*factors)` gives that of all the fish that it selects, with each counted by the product of the factors.
    """
    if isinstance(gear, Survey):
        return seen(gear.weight) if weighed else seen()
    fish = fish or gear.data.counts
    if fish == "all_catch" and not weighed:
        return seen()
    measure = Measure("all_catch" if fish == "discards" else fish, "weight" if weighed else "numbers")
    factors = gear.discard_factors(measure)
    if factors is None:
        return seen(*gear.landed_factors(measure))
    discarded = seen(*factors) - seen(*gear.kept, *factors)
    if isinstance(discarded, np.ndarray):
        discarded = np.maximum(discarded, 0.0)
    return discarded if fish == "discards" else seen(*gear.landed_factors(measure)) + discarded
