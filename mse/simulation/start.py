"""The population at the start of history, and the fishing that drives history."""

from dataclasses import dataclass, replace

import numpy as np

from mse.base.types import Floats
from mse.chance.streams import Streams
from mse.observation.expected import Scene
from mse.population import schedule
from mse.population.ageing import advance
from mse.population.dynamics import Population, Process
from mse.population.equilibrium import Equilibrium, constant, equilibrium, expected_regime
from mse.population.equilibrium_kernel import Regime
from mse.population.growth import mean_length
from mse.population.model import Model
from mse.population.seasons import recorded_split
from mse.population.step import Year, fish, fleet_layout
from mse.simulation.draws import refuse

_DEPLETION_TOLERANCE = 1e-6
_CATCH_TOLERANCE, _MOST_CATCH_STEPS = 1e-9, 2000
_SHARED = Streams(seed=1, replicates=np.full(1, -1))
"""For what replicates share. No Monte Carlo error counts such a draw, so the run's seed must not change it."""


@dataclass(frozen=True, eq=False)
class Drive:
    """What each fleet does in history, (replicate or 1, year, fleet). Catch is NaN for a fleet driven by F."""

    f: Floats
    catch: Floats

    def live(self, population: Population) -> Year:
        model, t = population.model, population.t
        split = recorded_split(model, t) if model.has_seasons else None
        return population.fish_as_recorded(self.f[:, t], self.catch[:, t], split)


def stated_drive(model: Model, streams: Streams) -> Drive:
    years, by_f, by_catch = model.axes.years[: model.axes.n_history], [], []
    for fleet in model.fleets:
        f, catch = np.zeros((1, len(years))), np.full((1, len(years)), np.nan)
        if fleet.history_catch is not None:
            catch = model.by_year(fleet.history_catch)[:, : len(years)]
        elif fleet.history_f is not None:
            f = model.by_year(fleet.history_f)[:, : len(years)]
            if fleet.history_f_sd:
                own = _SHARED if fleet.history_f_shared else streams
                f = f * np.exp(fleet.history_f_sd * own.normal(f"fleets.{fleet.name}.history_f", years)[..., 0])
        by_f.append(f)
        by_catch.append(catch)
    return Drive(np.stack(np.broadcast_arrays(*by_f), axis=2), np.stack(np.broadcast_arrays(*by_catch), axis=2))


def start_f(model: Model, drive: Drive, streams: Streams) -> Floats:
    """Each fleet's F in the equilibrium before history."""
    first = drive.f[:, 0] * model.start.fished
    columns = [
        first[:, k] if fleet.start_f is None else model.by_year(fleet.start_f)[:, 0]
        for k, fleet in enumerate(model.fleets)
    ]
    f = np.minimum(np.stack(np.broadcast_arrays(*columns), axis=1), fleet_layout(model).f_max)
    by_catch = [k for k, fleet in enumerate(model.fleets) if fleet.start_catch and fleet.start_f is None]
    return _taking_start_catch(model, f, by_catch, streams) if by_catch else f


def _taking_start_catch(model: Model, f: Floats, fleets: list[int], streams: Streams) -> Floats:
    """F is raised by the ratio of the catch to its yield, which leads from below to the lowest F that gives it."""
    wanted = np.array([model.fleets[k].start_catch for k in fleets])
    held, life, fishing = _start_regime(model)
    f = np.broadcast_to(f, (len(streams.replicates), len(model.fleets))).copy()
    f[:, fleets] = 1e-6
    for _ in range(_MOST_CATCH_STEPS):
        scene = Scene(model, 0, fish(model, _steady(model, held, f).numbers, life, fishing, f), None)
        ratio = wanted / np.maximum(np.column_stack([scene.catch(k, None) for k in fleets]), 1e-300)
        is_short = ~(np.abs(ratio - 1) < _CATCH_TOLERANCE).all(axis=1)
        raised = np.minimum(f[:, fleets] * ratio, fleet_layout(model).f_max[fleets])
        if not (is_short[:, None] & (raised != f[:, fleets])).any():
            break
        f[:, fleets] = np.where(is_short[:, None], raised, f[:, fleets])
    refuse(streams, is_short, "no equilibrium gives the fleets' `start_catch`; expected a catch below MSY")
    return f


def _start_regime(model: Model) -> tuple[Regime, schedule.Life, schedule.Fishing]:
    fishing = schedule.fishing(model, 0).with_split(recorded_split(model, 0, before_history=True))
    held = expected_regime(model, 0, fishing=fishing)
    if model.start.has_unfished_recruits:
        held = held._replace(curve=constant(equilibrium(model, held).recruits))
    return held, schedule.life(model, 0), fishing


def _steady(model: Model, held: Regime, f: Floats) -> Equilibrium:
    found = equilibrium(model, held, f[:1] if (f == f[0]).all() else f)
    if model.start.recruits_factor is not None:
        factor = model.by_year(model.start.recruits_factor)[:, :1]
        found = found._replace(numbers=found.numbers * factor[..., None, None], spawners=found.spawners * factor)
    return found._replace(numbers=np.broadcast_to(found.numbers, (len(f), *model.axes.shape)).copy())


def first_population(model: Model, process: Process, cohorts: Floats, f: Floats, replicates: int) -> Population:
    """The equilibrium at f, with each cohort's recruits times its factor (replicate or 1, age, stock)."""
    axes, (held, life, fishing) = model.axes, _start_regime(model)
    f = np.broadcast_to(f, (replicates, len(model.fleets))).copy()
    settled = _steady(model, held, f)
    numbers, spawners = settled.numbers.copy(), settled.spawners
    if (given := model.start.numbers or model.start.history_numbers) is not None:
        numbers[:] = model.evaluate(given)[:, 0]
        spawners = fish(model, numbers, life, fishing, f).spawners
    elif model.start.deviations:
        movement = held.movement if held.movement.size else None
        fishing = fishing._replace(shares=settled.effort, shares_of=np.zeros(fishing.shares_of.shape))
        for age in reversed(range(len(axes.ages))):
            numbers = advance(fish(model, numbers, life, fishing, f).survivors, movement)
            numbers[..., 0] = settled.numbers[..., 0] * cohorts[:, age, axes.area_stock, None]
    return population_of(model, process, numbers, np.broadcast_to(spawners, numbers.shape[:2]), f, mixes(model))


def mixes(model: Model) -> bool:
    return model.biology.growth is not None and model.biology.growth.mixing


def population_of(
    model: Model, process: Process, numbers: Floats, spawners: Floats, f: Floats, own_lengths: bool
) -> Population:
    """In the first year, after years that all had these spawners by area."""
    length = np.broadcast_to(mean_length(model, 0), numbers.shape).copy() if own_lengths else None  # type: ignore[arg-type]
    waiting = (model.axes.by_stock(spawners),) * model.recruitment.lag
    return Population(model, process, 0, np.ascontiguousarray(numbers), waiting, f, length)


def scaled_to_depletion(model: Model, process: Process, cohorts: Floats, drive: Drive, streams: Streams) -> Drive:
    """Scale each replicate's F until its last SSB of history is the stated share of unfished SSB."""
    assert model.start.depletion is not None
    n, last = len(streams.replicates), model.axes.n_history - 1
    unfished = equilibrium(model, expected_regime(model, last)).ssb.sum(axis=1)
    wanted = model.by_year(model.start.depletion)[:, 0]

    def first(driven: Drive) -> Population:
        return first_population(model, process, cohorts, start_f(model, driven, streams), n)

    fixed_start = None if model.start.fished else first(drive)

    def excess(scale: Floats) -> Floats:
        """Log depletion over its target, which falls almost in a line with F."""
        scaled = replace(drive, f=np.multiply(drive.f, scale[:, None, None], order="F"))  # to be read by year
        population = fixed_start or first(scaled)
        for _ in range(last):
            population = population.after(scaled.live(population))
        ssb = scaled.live(population).ssb.sum(axis=1)
        return np.log(np.maximum(ssb / (unfished * wanted), 1e-300))

    a, b = np.zeros(n), np.broadcast_to(0.2 / np.maximum(drive.f.sum(axis=2).max(axis=1), 1e-300), n).copy()
    at_a, at_b = excess(a), excess(b)
    unreached = "SSB is {:.3g} of unfished %s, so the stated depletion cannot be reached"
    refuse(streams, at_a < -_DEPLETION_TOLERANCE, unreached % "without fishing", wanted * np.exp(at_a))
    low, high = np.where(at_b > 0, b, a), np.where(at_b > 0, np.inf, b)
    for _ in range(60):
        if not (active := np.abs(at_b) > _DEPLETION_TOLERANCE).any():
            break
        with np.errstate(divide="ignore", invalid="ignore"):
            secant = b - at_b * (b - a) / (at_b - at_a)
        ceiling = np.where(np.isinf(high), 10 * low, high)
        new = np.where(active, np.where((secant > low) & (secant < ceiling), secant, (low + ceiling) / 2), b)
        a, at_a, b, at_b = b, at_b, new, excess(new)
        low, high = np.where(at_b > 0, b, low), np.where(at_b > 0, high, b)
    refuse(streams, ~(np.abs(at_b) <= _DEPLETION_TOLERANCE), unreached % "at the closest F", wanted * np.exp(at_b))
    return replace(drive, f=np.multiply(drive.f, b[:, None, None], order="F"))
