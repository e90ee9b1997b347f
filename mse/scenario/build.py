"""Building everything that one description of a model holds, and checking it as a whole."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mse.base.errors import InputError
from mse.base.section import validate
from mse.base.types import Floats
from mse.observation.data import System
from mse.population import schedule
from mse.population.mean_f import partial_f
from mse.population.model import Model
from mse.population.parts import Axes
from mse.population.quantity import YEAR, Quantity, Tabulated, Values, along, in_year
from mse.population.seasons import seasons_of
from mse.scenario.build_future import Future, build_future
from mse.scenario.build_model import build_axes, build_model
from mse.scenario.build_series import build_series
from mse.scenario.distributions import Uncertain
from mse.scenario.domain import Domain
from mse.scenario.files import Files
from mse.scenario.model_schema import ModelSections, Units
from mse.scenario.quantities import Reader


@dataclass(frozen=True, eq=False)
class Built:
    system: System
    future: Future
    uncertain: Mapping[str, Uncertain]
    units: Units
    deviating: Mapping[Quantity, Domain]
    """The numbers that have yearly deviations, and the range that each must stay in."""


def build(tree: Mapping[str, Any], files: Files, future_years: int) -> Built:
    sections = validate(ModelSections, tree)
    population = sections.population
    has_lengths = population.growth is not None or population.length is not None
    reader = Reader(build_axes(sections, future_years), files, has_lengths, tree)
    model = build_model(sections, reader)
    series, observed = build_series(sections, model, reader)
    future = build_future(sections.future, model, reader)
    if stray := reader.deviations.keys() - {one.key for one in model.deviations}:
        raise InputError("found deviations, expected them only in biology, selectivity or catchability", min(stray))
    _check_spawners(model)
    _check_f_ages(model)
    _check_mean_survival(model)
    return Built(System(model, series, observed), future, reader.uncertain, sections.units, reader.deviating)


def _check_spawners(model: Model) -> None:
    life = schedule.life(model, model.recruitment.biology_year)
    by_area = (life.spawners * life.spawning)[0].reshape(model.axes.seasons, len(model.axes.areas), -1).sum(axis=(0, 2))
    for stock, total in zip(model.axes.stocks, model.axes.by_stock(by_area), strict=True):
        if not total > 0:
            problem = f"no fish of stock {stock!r} spawns, expected maturity and weight above 0 at some age"
            raise InputError(problem, "population.maturity")


def _check_f_ages(model: Model) -> None:
    for t in (model.axes.n_history - 1, len(model.axes.years) - 1) if model.f_ages else ():
        fishing = schedule.fishing(model, t)
        fished = model.fleets_by_region(fishing.dead[0].sum(axis=(1, 2, 3))) > 0
        for region in np.flatnonzero(fished & (model.fleets_by_region(partial_f(model, fishing)[0]) == 0)):
            where = f"in {model.axes.years[t]}" + f" and region {model.axes.regions[region]}" * (len(fished) > 1)
            raise InputError(f"found ages that no fleet {where} catches, expected fished ones", "population.f_ages")


def _check_mean_survival(model: Model) -> None:
    if model.biology.survival_bias_correction != "median":
        return
    for t in range(len(model.axes.years)):
        gain = in_year(model.evaluate(model.biology.survival_sd), t)[..., -1] ** 2 / 2
        m = sum(schedule.life(season, t).m for season in seasons_of(model))
        if (gain >= np.asarray(m)[..., -1]).any():
            problem = "with 'median', this noise lets the plus group grow without limit; expected 'mean', or less noise"
            raise InputError(problem, "population.survival_bias_correction")


def _with_mean_recruits(model: Model) -> Model:
    """Beside given numbers, the curve `mean` needs no `r0`: it is the mean of their recruits."""
    given, axes, numbers = model.recruitment, model.axes, model.start.history_numbers
    if numbers is None or given.curve != "mean" or given.r0 is None or not np.isnan(model.evaluate(given.r0)).any():
        return model
    return replace(model, recruitment=replace(given, r0=_MeanRecruits(given.r0.key, numbers, axes)))


@dataclass(frozen=True, eq=False)
class _MeanRecruits(Quantity):
    """Each replicate's own, where the numbers are drawn."""

    numbers: Quantity
    axes: Axes

    def _given(self, values: Values, lengths: Floats | None) -> Floats:
        axes, numbers = self.axes, self.numbers.evaluate(values)
        past = np.broadcast_to(numbers, (len(numbers), len(axes.years), *axes.shape))[:, : axes.n_history]
        r0 = np.array([axes.by_stock(own[..., 0].sum(axis=2).mean(axis=0)) for own in past])
        return r0[:, None, axes.area_stock, None, None]


def with_history(system: System) -> System:
    """Check that a model can simulate its own history, in which real catch stands in for `history_catch`."""
    model, fleets = _with_mean_recruits(system.model), []
    if model.recruitment.r0 is not None and np.isnan(model.evaluate(model.recruitment.r0)).any():
        raise InputError("missing; expected unfished recruitment, or `conditioned_on`", "recruitment.r0")
    for fleet in model.fleets:
        key = f"fleets.{fleet.name}"
        if fleet.history_f is None and fleet.history_catch is None:
            if fleet.name not in system.observed.catch:
                raise InputError("expected `history_f`, `history_catch` or `catch.observed` to drive history", key)
            catch = system.observed.catch[fleet.name][0]
            for year in system.observed.years[np.isnan(catch)][:1]:
                problem = f"found no value for {year}, expected a catch (or 0) in every year, since it drives history"
                raise InputError(problem, f"{key}.catch.observed")
            padded = np.pad(catch, (0, len(model.axes.years) - len(catch)))
            fleet = replace(fleet, history_catch=Tabulated(f"{key}.history_catch", along(YEAR, padded)))
        if model.start.fished and fleet.history_f is None and not (fleet.start_f or fleet.start_catch):
            raise InputError("missing; a fished start needs it where catch drives history", f"{key}.start_f")
        fleets.append(fleet)
    if model.start.depletion is not None and all(fleet.history_f is None for fleet in fleets):
        raise InputError("found a depletion, expected a fleet with `history_f` to scale", "population.final_depletion")
    return replace(system, model=replace(model, fleets=tuple(fleets)))
