"""An operating model's history, simulated once for a block of replicates and shared by all procedures."""

from collections import deque
from dataclasses import dataclass, replace

import numpy as np

from mse.base.errors import ReplicateError
from mse.base.types import Floats, Ints
from mse.chance.streams import Streams
from mse.estimation.interface import Estimate
from mse.management.sources import reads_compositions
from mse.observation.data import Data, System
from mse.observation.expected import Scene
from mse.observation.observer import Observer
from mse.population import schedule
from mse.population.bycatch import may_land_nothing
from mse.population.dynamics import Population, Process
from mse.population.equilibrium import stock_recruit
from mse.population.growth import mean_length
from mse.population.model import Model
from mse.population.quantity import in_year
from mse.population.reference import NAMES, PER_RECRUIT, ReferencePoints
from mse.population.step import Year, fish
from mse.scenario.scenario import OperatingModel, Scenario
from mse.simulation import start
from mse.simulation.changes import future_model
from mse.simulation.curve_fit import CurveFit
from mse.simulation.draws import drawn_model, refuse
from mse.simulation.real_data import Catchability, as_weighted
from mse.simulation.record import Record, data_arrays
from mse.simulation.recruitment import future_process, history_process, looks_ahead

_LONGEST_MANAGEMENT_LAG = 5
SAMPLE = 20


@dataclass(frozen=True, eq=False)
class History:
    scenario: Scenario
    om: OperatingModel
    streams: Streams
    system: System
    """With these replicates' parameters, and the changes of the future."""
    populations: tuple[Population, ...]
    """At the start of the last years of history, and last of all at the start of the future."""
    observer: Observer
    reference: ReferencePoints
    outputs: dict[str, np.ndarray]
    """Variables of the cube, with the replicate first."""
    curve_fit: CurveFit | None
    """The stock-recruit curve that `future.recruitment.fit` asks for."""

    @property
    def data(self) -> Data:
        """Of all the years of history, whatever the lags."""
        return self.observer.until(self.system.model.axes.n_history - 1)


class _Simulated:
    """A history that follows from the model, driven by F or by catch."""

    def __init__(self, model: Model, streams: Streams) -> None:
        (process, cohorts), n = history_process(model, streams), len(streams.replicates)
        self._drive = start.stated_drive(model, streams)
        if model.start.depletion is not None:
            self._drive = start.scaled_to_depletion(model, process, cohorts, self._drive, streams)
        f = start.start_f(model, self._drive, streams)
        self.first = start.first_population(model, process, cohorts, f, n)
        self.first_unfished = start.first_population(model, process, cohorts, 0 * f, n) if f.any() else self.first

    def live(self, population: Population) -> Year:
        return self._drive.live(population)

    def settle(self, population: Population, unfished: Population) -> tuple[Population, Population]:
        model = population.model
        if model.start.history_numbers is None:
            return population, unfished
        given = in_year(model.evaluate(model.start.history_numbers), population.t)
        return _taking(np.broadcast_to(given, population.numbers.shape).copy(), population, unfished)


class _Conditioned:
    """A history whose numbers and F are an assessment's."""

    def __init__(self, model: Model, drawn: Estimate, last_catch: tuple[float, ...] | None) -> None:
        self._drawn, process = drawn, Process(stock_recruit(model))
        self._last_catch = last_catch
        self.first = start.population_of(
            model, process, drawn.numbers[:, 0], drawn.spawners[:, 0], drawn.f[:, 0], False
        )
        self.first_unfished = self.first

    def live(self, population: Population) -> Year:
        model, t = population.model, population.t
        life, f = schedule.life(model, t), self._drawn.f[:, t]
        fishing = schedule.fishing(model, t).with_split(self._drawn.split(t))
        if self._last_catch and t == model.axes.n_history - 1:
            return fish(model, population.numbers, life, fishing, f, np.array([self._last_catch]))
        return fish(model, population.numbers, life, fishing, f)

    def settle(self, population: Population, unfished: Population) -> tuple[Population, Population]:
        return _taking(self._drawn.numbers[:, population.t], population, unfished)


def _taking(numbers: Floats, population: Population, unfished: Population) -> tuple[Population, Population]:
    """The unfished twin takes the same deviations from expected recruitment and survival."""
    expected = population.numbers
    deviations = np.divide(numbers, expected, out=np.ones(expected.shape), where=expected > 0)
    return population.with_numbers(numbers), unfished.with_numbers(unfished.numbers * deviations)


def simulate_history(scenario: Scenario, om: str, replicates: Ints, real_data: bool = True) -> History:
    """Without `real_data`, all data are simulated. Raises `ReplicateError` for draws of an impossible stock."""
    described, run = scenario.om(om), scenario.settings.run
    streams = Streams(run.seed, np.array(replicates, dtype=np.int64))
    model, drawn = drawn_model(scenario, described, streams)
    axes = model.axes
    system = System(
        future_model(model, described.future, streams),
        as_weighted(described, {} if drawn is None else drawn.values),
        described.system.observed if real_data else Data(described.system.observed.years),
    )
    last_catch = described.source.last_catch if described.source else None
    past = _Simulated(model, streams) if drawn is None else _Conditioned(model, drawn, last_catch)
    observer = Observer(system, streams, _draws_compositions(scenario, om), last_year_is_open=bool(last_catch))
    catchability = Catchability(described.system, model)
    record = Record(run.keep)
    populations = deque([past.first], _LONGEST_MANAGEMENT_LAG)
    unfished = past.first_unfished
    for t in range(axes.n_history):
        year, unfished_year = past.live(populations[-1]), unfished.rest()
        scene = Scene(model, t, year, populations[-1].length)
        observer.record(scene)
        catchability.record(scene)
        record.add_truth(scene)
        record.add({"dynamic_ssb0": unfished_year.ssb, "spawners": year.spawners, "fleet_f": year.f})
        if t + 1 < axes.n_history:
            population, unfished = past.settle(populations[-1].after(year), unfished.after(unfished_year))
            populations.append(population)

    for survey, q in catchability.by_survey().items():
        observer.rescale_index(survey, q)
        scaled = system.model.with_values({f"surveys.{survey}.catchability": q[:, None, None, None]})
        system = replace(system, model=scaled)
    found = record.arrays()
    refuse(streams, ~np.isfinite(found["ssb"].sum(axis=(1, 2))), "SSB is not finite in history")
    recruits, spawners = axes.by_stock(found["recruits"]), axes.by_stock(found.pop("spawners"))
    process, reference_curve, curve_fit = future_process(system.model, described.future, streams, recruits, spawners)
    fleet_f = found.pop("fleet_f")
    basis = system.model if looks_ahead(model) else model
    reference = ReferencePoints(basis, fleet_f, found["recruits"], found["ssb"], reference_curve)
    if "data" in run.keep:
        found |= data_arrays(observer.until(axes.n_history - 1), system, slice(None))
    outputs = {f"history_{name}": values for name, values in found.items()}
    outputs["dynamic_ssb0"] = _unfished_ssb(_into_future(unfished, unfished_year, system.model, process))
    for name in (*NAMES, "reference_flag", *PER_RECRUIT * ("per_recruit" in run.keep)):
        outputs[name] = np.broadcast_to(getattr(reference, name), (len(recruits), len(axes.regions)))
    usual_f = reference.usual_f if may_land_nothing(model) else None
    # Forecasts start from these.
    recent = [replace(past, model=system.model, usual_f=usual_f, past_f=fleet_f) for past in populations]
    latest = (*recent, _into_future(recent[-1], year, system.model, process))
    return History(scenario, described, streams, system, latest, observer, reference, outputs, curve_fit)


def sample_history(scenario: Scenario, om: str, real_data: bool = True) -> tuple[History | None, list[str]]:
    """The first few replicates, but for those that fail; and why some of those did."""
    replicates = np.arange(SAMPLE)
    failures: list[str] = []
    while len(replicates):
        try:
            return simulate_history(scenario, om, replicates, real_data), failures
        except ReplicateError as error:
            replicates = np.setdiff1d(replicates, list(error.messages))
            failures.append(next(iter(error.messages.values())))
    return None, failures


def _into_future(population: Population, year: Year, model: Model, process: Process) -> Population:
    """A conditioned history has the lengths that its assessment was given; from here on they may mix."""
    length = population.length
    if length is None and start.mixes(model):
        length = np.broadcast_to(mean_length(model, population.t), year.numbers.shape).copy()  # type: ignore[arg-type]
    return replace(population, model=model, process=process, length=length).after(year)


def _unfished_ssb(population: Population) -> Floats:
    by_year = []
    for _ in range(population.t, len(population.model.axes.years)):
        by_year.append((year := population.rest()).ssb)
        population = population.after(year)
    return np.stack(by_year, axis=1)


def _draws_compositions(scenario: Scenario, om: str) -> bool:
    others = scenario.settings.estimators or scenario.settings.assessment or not scenario.procedure_names
    return bool(others) or any(needs_compositions(scenario, om, name) for name in scenario.procedure_names)


def needs_compositions(scenario: Scenario, om: str, name: str) -> bool:
    procedure = scenario.procedure(name)
    estimators = [scenario.estimator(om, estimator).settings for estimator in procedure.estimators]
    return "data" in scenario.settings.run.keep or reads_compositions(procedure, estimators)
