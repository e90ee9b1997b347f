"""Estimators as the loop uses them: assess now, then look ahead to any year.

Only the perfect and shortcut estimators are handed the truth.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol

import numpy as np

from mse.base.types import Floats, Ints
from mse.chance.streams import Streams
from mse.estimation.forecast import AgeOutlook, BiomassOutlook, Outlook, SideBySide
from mse.estimation.interface import BiomassEstimate, Estimate, FitStatus
from mse.estimation.methods import build_method
from mse.estimation.settings import FittedSettings, PythonEstimatorSettings, ShortcutSettings
from mse.estimation.structure import Part, parts
from mse.estimation.user_code import State, UserCode
from mse.observation.data import Data, System
from mse.population.dynamics import Population, Process
from mse.population.equilibrium import equilibrium_curve
from mse.population.model import Model
from mse.population.reference import ReferencePoints

Plan = Callable[[int], Floats]
"""The catch (replicate, fleet) to assume in a calendar year before the advice; NaN for last year's F."""


class Assessment(NamedTuple):
    status: Ints
    """(replicate, region as assessed), of `FitStatus`."""
    outlook: Callable[[int, Plan], Outlook]
    """For a calendar year."""


class Truth(NamedTuple):
    population: Population
    """At the start of the year of the assessment."""
    reference: ReferencePoints


class Assessor(Protocol):
    def assess(self, year: int, data: Data, truth: Truth) -> Assessment:
        """`year` is the one to be advised on."""
        ...


def assessor(system: System, settings: Any, om: Model, streams: Streams, code: UserCode) -> Assessor:
    """`system` is what the estimator assumes."""
    if isinstance(settings, FittedSettings):
        return _Fitted([(part, build_method(part.system, part.settings)) for part in parts(system, settings)], om)
    if isinstance(settings, PythonEstimatorSettings):
        return _Python(settings, om.axes.regions, code)
    if not isinstance(settings, ShortcutSettings):
        return _Informed(None)
    noise = streams.autocorrelated("shortcut", om.axes.years, settings.autocorrelation, len(om.axes.regions))
    return _Informed((1 + settings.bias) * np.exp(settings.sd * noise))


def _forecast(population: Population, year: int, plan: Plan) -> Population:
    years = population.model.axes.years
    while years[population.t] < year:
        population = population.after(population.fish(population.f, plan(int(years[population.t]))))
    return population


@dataclass
class _Informed:
    errors: Floats | None
    """(replicate, year, region)."""

    def assess(self, year: int, data: Data, truth: Truth) -> Assessment:
        known, axes = truth.population, truth.population.model.axes
        if self.errors is not None:
            known = known.with_numbers(known.numbers * self.errors[:, known.t, axes.area_region, None, None])
        expected = replace(known, process=Process(truth.reference.regime.curve))

        def outlook(year: int, plan: Plan) -> Outlook:
            if year == axes.years[known.t] and known.settlement is not None:
                return AgeOutlook(replace(known, process=Process(known.process.curve)), truth.reference)
            return AgeOutlook(_forecast(expected, year, plan), truth.reference)

        return Assessment(np.full((len(known.numbers), len(axes.regions)), FitStatus.NOT_FITTED), outlook)


@dataclass
class _Fitted:
    methods: list[tuple[Part, Any]]
    om: Model

    def assess(self, year: int, data: Data, truth: Truth) -> Assessment:
        found = [self._assess_part(part, method, part.data(data)) for part, method in self.methods]
        if len(found) == 1:
            return found[0]
        status = np.hstack([assessment.status for assessment in found])
        return Assessment(status, lambda year, plan: SideBySide([a.outlook(year, plan) for a in found]))

    def _assess_part(self, part: Part, method: Any, data: Data) -> Assessment:
        estimate, model = method.estimate(data), part.system.model
        members = [[self.om.fleet_names.index(name) for name in part.members(own)] for own in model.fleet_names]
        unseen = np.column_stack([_no_catch_data(data, name) for name in model.fleet_names])
        ahead = _biomass_outlook if isinstance(estimate, BiomassEstimate) else _age_outlook
        look = ahead(model, estimate, data, unseen)

        def outlook(year: int, plan: Plan) -> Outlook:
            return look(year, lambda year: np.column_stack([plan(year)[:, own].sum(axis=1) for own in members]))

        return Assessment(np.repeat(estimate.status[:, None], len(model.axes.regions), axis=1), outlook)


def _no_catch_data(data: Data, fleet: str) -> Any:
    """Whether the last year of the data lacks this fleet's catch, by replicate."""
    missing = np.isnan(data.catch[fleet][:, -1])
    return missing & np.isnan(data.catch_bounds[fleet][:, -1, 0]) if fleet in data.catch_bounds else missing


def _age_outlook(model: Model, estimate: Estimate, data: Data, unseen: Any) -> Callable[[int, Plan], Outlook]:
    # A failed fit's values are never used, but must not spread NaN through the arithmetic of its block.
    model = model.with_values({key: np.nan_to_num(values, nan=1.0) for key, values in estimate.values.items()})
    last, lag = len(data.years) - 1, model.recruitment.lag
    spawners = tuple(model.axes.by_stock(estimate.spawners[:, max(t, 0)]) for t in range(last - lag, last))
    numbers, f = np.ascontiguousarray(estimate.numbers[:, -1]), np.nan_to_num(estimate.f)
    start = Population(model, Process(equilibrium_curve(model, last)), last, numbers, spawners, f[:, -1])
    reference = ReferencePoints(model, f, estimate.recruits, estimate.ssb)

    def outlook(year: int, plan: Plan) -> Outlook:
        catch = np.where(unseen, plan(int(data.years[-1])), np.nan) if unseen.any() else np.nan
        return AgeOutlook(_forecast(start.after(start.fish(start.f, catch)), year, plan), reference)

    return outlook


def _biomass_outlook(
    model: Model, estimate: BiomassEstimate, data: Data, unseen: Any
) -> Callable[[int, Plan], Outlook]:
    fixed = {"ssb0": estimate.capacity, "f_msy": estimate.f_msy, "ssb_msy": estimate.biomass_msy}
    fixed["msy"] = estimate.f_msy * estimate.biomass_msy
    for name, (factor, of) in (("ssb_limit", model.reference.limit), ("ssb_upper", model.reference.upper)):
        if of is None or of in fixed:
            fixed[name] = factor * (np.ones_like(estimate.f_msy) if of is None else fixed[of])

    def outlook(year: int, plan: Plan) -> Outlook:
        biomass, f, last = estimate.biomass, estimate.f, int(data.years[-1])
        for ahead in range(last, year):
            planned = plan(ahead).sum(axis=1)
            as_before = np.isnan(planned) | ((ahead == last) & ~unseen.any(axis=1))
            catch = np.where(as_before, f * biomass, planned)
            biomass, f = np.maximum(biomass + estimate.surplus(biomass) - catch, 0.0), np.nan_to_num(catch / biomass)
        values = {name: values[:, None] for name, values in {**fixed, "biomass": biomass}.items()}
        return BiomassOutlook(values, "a production model", estimate.surplus)

    return outlook


@dataclass
class _Python:
    settings: PythonEstimatorSettings
    regions: tuple[str, ...]
    code: UserCode

    def assess(self, year: int, data: Data, truth: Truth) -> Assessment:
        name, rows = self.settings.function, range(len(self.code.replicates))
        results = [
            self.code.call(name, self.settings.settings, (State(year, region, data, row) for row in rows), _read_values)
            for region in self.regions
        ]
        usable = np.array([[_is_usable(result) for result in region] for region in results]).T
        for row, region in np.argwhere(~usable):
            self.code.warn(name, row, year, results[region][row])
        filled = _by_name([[_with_stand_in(result) for result in region] for region in results])
        outlook = BiomassOutlook(filled if usable.any() else _Unknown(usable.shape), name, stated=_by_name(results))
        return Assessment(np.where(usable, FitStatus.CONVERGED, FitStatus.NOT_FINITE), lambda *_: outlook)


def _is_usable(result: Mapping[str, float]) -> bool:
    return all(0 <= value < np.inf for value in result.values())


def _with_stand_in(result: dict[str, float]) -> dict[str, float]:
    """SSB and biomass stand for each other within one result, whatever the other replicates returned."""
    given = result["ssb" if "ssb" in result else "biomass"]
    return {"ssb": given, "biomass": given, **result}


def _by_name(results: list[list[dict[str, float]]]) -> dict[str, Floats]:
    """(replicate, region), from results by region and replicate."""
    names = dict.fromkeys(name for region in results for result in region for name in result)
    return {name: np.array([[result.get(name, np.nan) for result in region] for region in results]).T for name in names}


def _read_values(result: Any) -> dict[str, float]:
    result = result if isinstance(result, Mapping) else {"ssb": np.nan if result is None else result}
    if not result.keys() & {"ssb", "biomass"}:
        raise ValueError(f"it returned the keys {list(result)}, expected ssb or biomass among them")
    return {str(key): float(value) for key, value in result.items()}


class _Unknown(dict[str, Floats]):
    """Holds NaN under every name."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self._shape = shape

    def __contains__(self, name: object) -> bool:
        return True

    def __missing__(self, name: str) -> Floats:
        return np.full(self._shape, np.nan)
