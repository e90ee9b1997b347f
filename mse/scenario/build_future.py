"""The quantities in an operating model's `future` section."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from mse.base.errors import InputError, unknown
from mse.base.types import Ints
from mse.population import schedule
from mse.population.bycatch import lands_nothing
from mse.population.model import Model
from mse.population.quantity import Quantity
from mse.population.stock_recruit import steepest
from mse.scenario.build_model import AUTOCORRELATION, BY_STOCK, BY_YEAR, SIGMA, STEEPNESS, check_years, one_of
from mse.scenario.domain import NON_NEGATIVE, POSITIVE, SHARE, Domain
from mse.scenario.future_schema import FutureRecruitment, FutureSection
from mse.scenario.quantities import Reader

_FEWEST_PAIRS = 5
_CREEP = BY_YEAR.but(low=-0.5, high=0.5)


@dataclass(frozen=True, eq=False)
class Future:
    section: FutureSection
    quantities: Mapping[str, Quantity]
    """Those that were given, by their key under `future`."""


def build_future(section: FutureSection, model: Model, reader: Reader) -> Future:
    found: dict[str, Quantity] = {}

    def read(key: str, given: Any, domain: Domain) -> None:
        if given is not None:
            found[key] = reader.quantity(given, f"future.{key}", domain.but(years="future"))

    def read_factor(key: str, given: Any, dims: tuple[str, ...]) -> None:
        if isinstance(given, Mapping) and given.get("by") == "year":
            given = {"0": 1.0, **given}  # nothing changes before the first step
        if isinstance(given, Mapping) and "curve" in given:
            given = {"of": "year", **given}
        read(f"factors.{key}", given, POSITIVE.but(dims=dims))

    history, recruitment, factors = model.axes.years[: model.axes.n_history], section.recruitment, section.factors
    check_years(recruitment.years, history, "future.recruitment.years")
    check_years(section.biology.years, history, "future.biology.years")
    check_years(section.selectivity.years, history, "future.selectivity.years")
    _check_recruitment(recruitment, model)
    _check_selectivity(section, model)
    highest = steepest(recruitment.curve or model.recruitment.curve, model.recruitment.shape)
    read("recruitment.steepness", recruitment.steepness, STEEPNESS.but(high=highest))
    read("recruitment.break_point", recruitment.break_point, BY_STOCK)
    read("recruitment.r0", recruitment.r0, BY_STOCK)
    read("recruitment.sigma", recruitment.sigma, SIGMA)
    if recruitment.autocorrelation != "history":
        read("recruitment.autocorrelation", recruitment.autocorrelation, AUTOCORRELATION)
    read("survival_sd", section.survival_sd, NON_NEGATIVE)
    read("f_before_spawning", section.f_before_spawning, SHARE)
    if section.selectivity_drift is not None:
        read("selectivity_drift.sd", section.selectivity_drift.sd, Domain(dims=()))
    for name in ("natural_mortality", "weight", "linf", "k"):
        if name in ("linf", "k") and getattr(factors, name) is not None and model.biology.growth is None:
            raise InputError("found a change in growth, expected `population.growth` too", f"future.factors.{name}")
        by_age = name == "natural_mortality" and not model.biology.natural_mortality.by_length
        read_factor(name, getattr(factors, name), ("year", "area", "stock", "region", "sex", *["age"] * by_age))
    if factors.k is not None and model.biology.growth and model.biology.growth.curve == "cessation":
        problem = "found it beside the cessation curve, whose k is no rate but how sharply growth ends"
        raise InputError(f"{problem}; expected a factor on `linf` or `weight`", "future.factors.k")
    read_factor("recruitment", factors.recruitment, ("year", "stock"))
    for name, given in factors.catchability.items():
        if name not in (surveys := [survey.name for survey in model.surveys]):
            raise InputError(unknown("survey", name, surveys), f"future.factors.catchability.{name}")
        read_factor(f"catchability.{name}", given, ("year",))
    for name, given in section.creep.items():
        if name not in model.fleet_names:
            raise InputError(unknown("fleet", name, model.fleet_names), f"future.creep.{name}")
        read(f"creep.{name}", given, _CREEP)
    for name, outside in section.outside_tac.items():
        if outside.fleet not in model.fleet_names and (outside.fleet is not None or len(model.fleets) > 1):
            raise InputError(unknown("fleet", outside.fleet, model.fleet_names), f"future.outside_tac.{name}.fleet")
        k = model.fleet_names.index(outside.fleet) if outside.fleet else 0
        if lands_nothing(schedule.fishing(model, len(model.axes.years) - 1))[k]:
            problem = f"found {model.fleet_names[k]!r}, which lands nothing, expected a fleet that can take a catch"
            raise InputError(problem, f"future.outside_tac.{name}.fleet")
        if outside.ssb_range is not None and model.tac.unit == "numbers":
            problem = "found shares of SSB, but catch is in numbers; expected `cap`, or a TAC in weight"
            raise InputError(problem, f"future.outside_tac.{name}.ssb_range")
        read(f"outside_tac.{name}.mean", outside.mean, BY_YEAR)
        for end in outside.share:
            SHARE.number(end, f"future.outside_tac.{name}.share")
    return Future(section, found)


def recruit_years(section: FutureRecruitment, model: Model) -> Ints:
    """The positions of the years that the future's recruitment rests on. A fit needs their parents too."""
    years = np.arange(model.axes.n_history) if section.years is None else model.axes.positions(section.years)
    return years[years >= model.recruitment.lag] if section.fit else years


def _check_recruitment(section: FutureRecruitment, model: Model) -> None:
    place, names = "future.recruitment", section.fitted_curves
    one_of(section, ("curve", "fit"), place)
    one_of(section, ("steepness", "break_point"), place)
    if section.break_point is not None and "hockey_stick" not in (names or [section.curve or model.recruitment.curve]):
        raise InputError('found a break point, expected "hockey_stick" as the `curve` or `fit`', f"{place}.break_point")
    if names and isinstance(section.choose, list) and (len(section.choose) != len(names) or not any(section.choose)):
        problem = f"found {section.choose}, expected a weight for each curve of `fit` ({len(names)}), not all 0"
        raise InputError(problem, f"{place}.choose")
    count, lag = len(recruit_years(section, model)), model.recruitment.lag
    if count < _FEWEST_PAIRS and (names or section.residuals != "normal"):
        purpose = "fit a curve" if names else "draw residuals from"
        problem = (
            f"found too few pairs of spawners and recruits ({count}), expected at least {_FEWEST_PAIRS} to {purpose}"
        )
        first = f"; the first recruits whose parents are in history are those of {model.axes.years[0] + lag}"
        loses_years = names and lag and (section.years is None or section.years[0] < model.axes.years[0] + lag)
        raise InputError(problem + first * bool(loses_years), f"{place}.years")


def _check_selectivity(section: FutureSection, model: Model) -> None:
    method, place = section.selectivity.method, "future.selectivity"
    if method == "walk" and not any(fleet.f_walk for fleet in model.fleets):
        problem = "found 'walk', expected a fleet with an `f_walk`; for any other, see `future.selectivity_drift`"
        raise InputError(problem, f"{place}.method")
    of_length = [q.key for fleet in model.fleets for q in (fleet.selectivity, fleet.retention) if q.by_length]
    if method in ("average", "resample") and of_length and model.axes.length_edges is None:
        problem = f"found {method!r} beside {of_length[0]}, a curve of length; expected `population.length_bins` too"
        raise InputError(problem, f"{place}.method")
