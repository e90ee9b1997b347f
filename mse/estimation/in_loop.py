"""Estimators as the loop uses them: assess now, then look ahead to any year.

Only the perfect and shortcut estimators are handed the truth.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol

import numpy as np

from mse.base.types import Bools, Floats, Ints
from mse.chance.streams import Streams
from mse.estimation.forecast import AgeOutlook, BiomassOutlook, Outlook, SideBySide, SprOutlook
from mse.estimation.forecast_basis import forecast_curve, forecast_model
from mse.estimation.interface import BiomassEstimate, Estimate, FitStatus, SprEstimate
from mse.estimation.known_biology import informed_parts
from mse.estimation.planned_controls import PlannedControls
from mse.estimation.regulated_fits import RegulatedFits
from mse.estimation.settings import FittedSettings, PythonEstimatorSettings, ShortcutSettings
from mse.estimation.user_code import State, UserCode
from mse.observation.data import Data, System
from mse.population.bycatch import may_land_nothing
from mse.population.counting import data_match_tac
from mse.population.dynamics import Population, Process
from mse.population.model import Model
from mse.population.reference import ReferencePoints
from mse.population.regulations import Regulations, regulated


class Plan(NamedTuple):
    """What the manager tells an assessment. Arrays are (replicate or 1, fleet), over the operating model's fleets."""

    catch: Callable[[int], Floats]
    """The catch to assume in a calendar year before the advice; NaN for last year's F."""
    fleet_shares: Floats | None = None
    """Of each region's TAC, where they are set in advance; 0 in the other regions."""
    stock_shares: Floats | None = None
    """Of the whole stock's TAC, where the regions' shares are set in advance."""
    controls: PlannedControls | None = None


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
    def assess(self, year: int, data: Data, truth: Truth, plan: Plan) -> Assessment:
        """`year` is the one to be advised on."""
        ...


def assessor(
    system: System, settings: Any, om: Model, streams: Streams, code: UserCode, known: Regulations | None = None
) -> Assessor:
    """`system` is what the estimator assumes. A fitted model also has the regulations that are `known` in advance."""
    if isinstance(settings, FittedSettings):
        observed = om if known is None else regulated(om, known.without_closures())
        fits = [RegulatedFits(part, om, known) for part in informed_parts(system, settings, observed)]
        members = [[om.fleet_names.index(name)] for name in system.model.fleet_names]
        assumed = system.model if known is None else regulated(system.model, known.pooled(members))
        return _Fitted(fits, om, _fitted_to_tacs(assumed, settings))
    if isinstance(settings, PythonEstimatorSettings):
        return _Python(settings, om.axes.regions, code)
    if not isinstance(settings, ShortcutSettings):
        return _Informed(om, None)
    noise = streams.autocorrelated("shortcut", om.axes.years, settings.autocorrelation, len(om.axes.regions))
    return _Informed(om, (1 + settings.bias) * np.exp(settings.sd * noise))


def _forecast(
    population: Population,
    year: int,
    plan: Plan,
    reference: ReferencePoints,
    own_fleets: Callable[[Floats], Floats] = np.asarray,
) -> AgeOutlook:
    """From a population whose model is under no regulations."""
    years, controls = population.model.axes.years, plan.controls
    impose = (lambda same: same) if controls is None else controls.imposer(population.model, reference)
    population = impose(population)
    while years[population.t] < year:
        population = impose(population.after(population.fish(population.f, plan.catch(int(years[population.t])))))
    reference = reference if controls is None else controls.reference(reference, year)
    return AgeOutlook(population, reference.with_catch_shares(plan.fleet_shares), own_fleets)


@dataclass
class _Informed:
    om: Model
    errors: Floats | None
    """(replicate, year, region)."""

    def assess(self, year: int, data: Data, truth: Truth, plan: Plan) -> Assessment:
        known, axes = truth.population, truth.population.model.axes
        if self.errors is not None:
            error = self.errors[:, known.t, axes.area_region]
            known = known.with_numbers(known.numbers * error[..., None, None])
            known = known if known.last_ssb is None else replace(known, last_ssb=known.last_ssb * error)

        def outlook(year: int, plan: Plan) -> Outlook:
            is_settling = year == axes.years[known.t] and known.settlement is not None
            curve = known.process.curve if is_settling else truth.reference.regime.curve
            return _forecast(replace(known, model=self.om, process=Process(curve)), year, plan, truth.reference)

        return Assessment(np.full((len(known.numbers), len(axes.regions)), FitStatus.NOT_FITTED), outlook)


@dataclass
class _Fitted:
    fits: list[RegulatedFits]
    om: Model
    fitted_to_tacs: set[str]

    def assess(self, year: int, data: Data, truth: Truth, plan: Plan) -> Assessment:
        filled = _with_assumed_catch(data, self.om, plan, self.fitted_to_tacs)
        found = [self._assess_part(fits, data, filled, plan) for fits in self.fits]
        if len(found) == 1:
            return found[0]
        status = np.hstack([assessment.status for assessment in found])
        return Assessment(status, lambda year, plan: SideBySide([a.outlook(year, plan) for a in found]))

    def _assess_part(self, fits: RegulatedFits, reported: Data, filled: Data, plan: Plan) -> Assessment:
        part, model = fits.part, fits.unregulated.system.model
        data, members = part.data(filled), part.fleet_members(self.om)
        regulations = None if plan.controls is None else plan.controls.regulations
        estimate = fits.estimate(filled, regulations)
        is_pooled = part.settings.structure == "pooled" and len(self.om.axes.regions) > 1

        def own_fleets(amounts: Floats) -> Floats:
            return np.column_stack([amounts[:, own].sum(axis=1) for own in members])

        if isinstance(estimate, SprEstimate):
            look = _spr_outlook(estimate)
        elif isinstance(estimate, BiomassEstimate):
            look = _biomass_outlook(model, estimate, int(data.years[-1]))
        else:
            last_catch = _last_catch_years(model, data if filled is reported else part.data(reported))
            fitted = _last_year(model, part.settings, estimate, last_catch)
            model = fitted.model
            if regulations is not None:
                fitted = replace(fitted, model=regulated(model, regulations.pooled(members)))
            recorded, is_pending = _unfitted_catch(part.system, data)
            year, f = fitted.fish_as_recorded(fitted.f, recorded, estimate.split(-1)), np.nan_to_num(estimate.f)
            if is_pending.any():
                year = fitted.fish(year.f, np.where(is_pending, own_fleets(plan.catch(int(data.years[-1]))), np.nan))
                f[:, -1] = np.where(is_pending, np.nan_to_num(year.f), f[:, -1])
            reference = ReferencePoints(model, f, estimate.recruits, estimate.ssb)
            before = replace(fitted, f=f[:, max(fitted.t - 1, 0)], last_ssb=estimate.ssb[:, max(fitted.t - 1, 0)])
            look = _age_outlook(before, fitted.after(year), reference, own_fleets)

        def outlook(year: int, plan: Plan) -> Outlook:
            shares = plan.stock_shares if is_pooled else plan.fleet_shares
            own_shares = None if shares is None else own_fleets(shares)
            controls = plan.controls and plan.controls.pooled(members)
            return look(year, Plan(lambda year: own_fleets(plan.catch(year)), own_shares, controls=controls))

        return Assessment(np.repeat(estimate.status[:, None], len(model.axes.regions), axis=1), outlook)


def _fitted_to_tacs(model: Model, settings: FittedSettings) -> set[str]:
    """The fleets whose quota can stand in for catch data: it counts the same, and the weights to fit it are known."""
    if settings.method == "production":
        return set(model.fleet_names)
    if {"weight", "retention"} & set(settings.observes):
        return set()
    return {fleet.name for fleet in model.fleets if data_match_tac(model, fleet)}


def _with_assumed_catch(data: Data, om: Model, plan: Plan, fleets: set[str]) -> Data:
    """Where other data run past a fleet's last reported catch, the fit gets the catch that a forecast assumes."""
    filled = {}
    for k, name in enumerate(om.fleet_names):
        if name not in fleets or not np.isnan(data.catch[name][:, -1]).any():
            continue
        missing = np.isnan(data.catch[name])
        if name in data.catch_bounds:
            missing &= np.isnan(data.catch_bounds[name][..., 0])
        to_come = np.logical_and.accumulate(missing[:, ::-1], axis=1)[:, ::-1]
        filled[name] = data.catch[name].copy()
        for t in np.flatnonzero(to_come.any(axis=0)):
            filled[name][:, t] = np.where(to_come[:, t], plan.catch(int(data.years[t]))[:, k], filled[name][:, t])
    return replace(data, catch={**data.catch, **filled}) if filled else data


def _last_catch_years(model: Model, data: Data) -> dict[str, int]:
    """By fleet, the position of the last year with any data on its catch."""
    found = dict.fromkeys(model.fleet_names, 0)
    for kind, source, values in data.entries():
        if kind.startswith("catch") and source in found:
            t = len(data.years) - 1
            while t > found[source] and np.isnan(values[:, t]).all():
                t -= 1
            found[source] = t
    return found


def _unfitted_catch(system: System, data: Data) -> tuple[Floats, Bools]:
    """Where the fit read no catch for its last year, (replicate, fleet): the catch data that had no weight, or NaN;
    and whether there are none at all."""
    found = np.column_stack([data.catch[name][:, -1] for name in system.model.fleet_names])
    is_read = np.zeros(found.shape, bool)
    for series in system.series:
        values = data.of(series)
        if series.kind.startswith("catch") and series.weight > 0 and values is not None:
            k = system.model.fleet_names.index(series.gear)
            is_read[:, k] |= np.isfinite(values[:, -1]).reshape(len(values), -1).any(axis=1)
    return np.where(is_read, np.nan, found), np.isnan(found) & ~is_read


def _last_year(model: Model, settings: FittedSettings, estimate: Estimate, last_catch: Mapping[str, int]) -> Population:
    """The estimated population at the start of the last year that was fitted, with that year's F."""
    last = estimate.f.shape[1] - 1
    # A failed fit's values are never used, but must not spread NaN through the arithmetic of its block.
    model = model.with_values({key: np.nan_to_num(values, nan=1.0) for key, values in estimate.values.items()})
    f = np.nan_to_num(estimate.f)
    curve = forecast_curve(model, settings.forecast, estimate.recruits)
    model = forecast_model(model, settings, f, last_catch)
    parent_years = range(last - model.recruitment.lag, last)
    spawners = tuple(model.axes.by_stock(estimate.spawners[:, max(t, 0)]) for t in parent_years)
    numbers = np.ascontiguousarray(estimate.numbers[:, -1])
    return Population(model, Process(curve), last, numbers, spawners, f[:, -1])


def _age_outlook(
    last: Population, start: Population, reference: ReferencePoints, own_fleets: Callable[[Floats], Floats]
) -> Callable[[int, Plan], Outlook]:
    """From the `last` year of the data, on which a revision advises, and the `start` of the next."""
    usual_f = reference.usual_f if may_land_nothing(start.model) else None
    last, start = (replace(own, model=reference.model, usual_f=usual_f) for own in (last, start))

    def outlook(year: int, plan: Plan) -> Outlook:
        return _forecast(last if year == last.model.axes.years[last.t] else start, year, plan, reference, own_fleets)

    return outlook


def _spr_outlook(estimate: SprEstimate) -> Callable[[int, Plan], Outlook]:
    values = {name: values[:, None] for name, values in estimate.values.items()}
    return lambda year, plan: SprOutlook(values, "a length_spr estimator")


def _biomass_outlook(model: Model, estimate: BiomassEstimate, last_year: int) -> Callable[[int, Plan], Outlook]:
    fixed = {"ssb0": estimate.capacity, "f_msy": estimate.f_msy, "ssb_msy": estimate.biomass_msy}
    fixed["msy"] = estimate.f_msy * estimate.biomass_msy
    for name, (factor, of) in (("ssb_limit", model.reference.limit), ("ssb_upper", model.reference.upper)):
        if of is None or of in fixed:
            fixed[name] = factor * (np.ones_like(estimate.f_msy) if of is None else fixed[of])

    def outlook(year: int, plan: Plan) -> Outlook:
        biomass, f = estimate.biomass, estimate.f
        for ahead in range(last_year, year):
            planned = plan.catch(ahead).sum(axis=1)
            catch = np.where(np.isnan(planned) | (ahead == last_year), f * biomass, planned)
            f = np.nan_to_num(catch / biomass)
            biomass = np.maximum(biomass + estimate.surplus(biomass) - catch, 0.0)
            if ahead == last_year and estimate.next_biomass is not None:
                biomass = estimate.next_biomass
        values = {name: values[:, None] for name, values in {**fixed, "biomass": biomass}.items()}
        return BiomassOutlook(values, "a production model", estimate.surplus)

    return outlook


@dataclass
class _Python:
    settings: PythonEstimatorSettings
    regions: tuple[str, ...]
    code: UserCode

    def assess(self, year: int, data: Data, truth: Truth, plan: Plan) -> Assessment:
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
