"""The errors of an estimator in one block of simulated histories."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from mse.assessment.population_arrays import fitted_model
from mse.assessment.restarts import converged, fit_from_starts
from mse.base.errors import located
from mse.base.types import Floats, Ints
from mse.estimation.interface import Fit, Method
from mse.estimation.methods import build_method
from mse.estimation.structure import Part, parts
from mse.observation.data import Data
from mse.population import schedule
from mse.population.equilibrium import constant, equilibrium, regime
from mse.population.mean_f import partial_f
from mse.population.model import Model
from mse.population.reference import ReferencePoints
from mse.scenario.scenario import Scenario
from mse.simulation.batch.task import surviving
from mse.simulation.batch.worker import one_thread
from mse.simulation.history import History, simulate_history

QUANTITIES = ("ssb_ssbmsy", "f_fmsy", "ssb", "recruits", "f")
_Z95 = 1.959964


class Errors(NamedTuple):
    years: Ints
    quantities: tuple[str, ...]
    relative: Floats
    """(converged replicate, quantity, year): estimate over truth, less 1. NaN where either is unknown or truth is 0."""
    covered: Floats
    """Likewise: 1 if the lognormal 95% interval holds the truth, 0 if not, and NaN where there is none."""
    failures: dict[int, str]
    """The reason, by replicate."""

    @classmethod
    def joined(cls, blocks: Sequence["Errors"]) -> "Errors":
        years, quantities, relative, covered, failures = zip(*blocks, strict=True)
        merged = {number: reason for block in failures for number, reason in block.items()}
        return cls(years[0], quantities[0], np.concatenate(relative), np.concatenate(covered), merged)


def block_errors(scenario: Scenario, om: str, estimator: str, replicates: Ints) -> Errors:
    """Every fit starts cold, with the estimator's restarts, and sees all the years of history."""
    assumed, years = scenario.estimator(om, estimator), scenario.om(om).system.observed.years
    failures: dict[int, str] = {}
    compared = []
    is_spr = assumed.settings.method == "length_spr"
    quantities = ("spr",) if is_spr else QUANTITIES
    with one_thread(), located(within=f"in estimator {estimator}"):
        methods = [(part, build_method(part.system, part.settings)) for part in parts(assumed.system, assumed.settings)]
        simulate = partial(simulate_history, scenario, om, real_data=False)
        for numbers, history in surviving(simulate, replicates, failures):
            data = _with_real_gaps(history.data, history.om.system.observed)
            true_spr = _true_spr(history) if is_spr else None
            for i, number in enumerate(numbers.tolist()):
                fits = [(part, _fitted(part, method, data.select(slice(i, i + 1)))) for part, method in methods]
                if failed := [fit for _, fit in fits if not converged(fit)]:
                    failures[number] = failed[0].status.name.lower().replace("_", " ")
                elif true_spr is not None:
                    estimated = _mean_spr([fit for _, fit in fits], len(years))
                    compared.append(_compared(estimated, {"spr": true_spr[i]}, quantities))
                else:
                    estimated = _estimated(fits, history.om.system.model, len(years))
                    compared.append(_compared(estimated, _truth(history, i, fits[0][1]), quantities))
    both = np.array(compared).reshape(len(compared), 2, len(quantities), len(years))
    return Errors(years, quantities, both[:, 0], both[:, 1], failures)


def _with_real_gaps(simulated: Data, real: Data) -> Data:
    """A series that has real data is simulated just where it was observed."""
    gaps = {(kind, source): np.isnan(values) for kind, source, values in real.entries()}
    entries = (
        (kind, name, np.where(gaps.get((kind, name), False), np.nan, v)) for kind, name, v in simulated.entries()
    )
    return Data.collect(simulated.years, entries)


def _fitted(part: Part, method: Method, data: Data) -> Fit:
    return fit_from_starts(method, part.data(data), part.settings).best


def _region_weights(model: Model) -> Floats:
    """What makes one F of the regions' own: a sum or, with `f_ages`, a mean over the areas."""
    axes = model.axes
    return np.ones(len(axes.regions)) if model.f_ages is None else np.bincount(axes.area_region) / len(axes.areas)


def _estimated(fits: Sequence[tuple[Part, Fit]], whole: Model, years: int) -> dict[str, Floats]:
    """Summed over regions that are assessed separately, and NaN in years before the estimator's first."""
    f_weights = _region_weights(whole) if len(fits) > 1 else np.ones(1)

    def by_part(name: str) -> Floats:
        values = np.array([fit.series[name] for _, fit in fits])
        if name in ("f", "f_se"):
            values = values * f_weights[:, None]
        return np.pad(values, ((0, 0), (years - values.shape[1], 0)), constant_values=np.nan)

    found = {}
    for name in fits[0][1].series.keys() & {"ssb", "recruits", "f"}:
        found[name] = by_part(name).sum(axis=0)
        found[f"{name}_se"] = np.linalg.norm(by_part(f"{name}_se"), axis=0)
    ssb_msy, f_msy = np.transpose([_at_msy(part, fit) for part, fit in fits])
    return found | _ratios(found, ssb_msy.sum(), f_msy @ f_weights)


def _at_msy(part: Part, fit: Fit) -> tuple[float, float]:
    if fit.estimate is None:
        return fit.state["ssb_msy"].sum(), fit.state["f_msy"].sum()
    model = fitted_model(part.system.model, fit)
    points = ReferencePoints(model, fit.estimate.f, fit.estimate.recruits, fit.estimate.ssb)
    return points.ssb_msy.sum(), (points.f_msy * _region_weights(model)).sum()


def _truth(history: History, i: int, like: Fit) -> dict[str, Floats]:
    """For a model without ages, SSB stands for all biomass and F for catch over biomass, except in the ratios."""
    outputs = history.outputs
    model = history.om.system.model
    weights = _region_weights(model)
    found = {name: outputs[f"history_{name}"][i].sum(axis=1) for name in ("ssb", "recruits", "biomass", "catch")}
    found["f"] = model.fleets_by_region(outputs["history_f"][i]) @ weights
    found |= _ratios(found, outputs["ssb_msy"][i].sum(), outputs["f_msy"][i] @ weights)
    if like.estimate is None:
        found |= {"ssb": found["biomass"], "f": found["catch"] / found["biomass"]}
    return found


def _mean_spr(fits: Sequence[Fit], years: int) -> dict[str, Floats]:
    """Over regions that are assessed separately."""
    spr, se = (np.array([fit.series[name] for fit in fits]) for name in ("spr", "spr_se"))
    found = {"spr": spr.mean(axis=0), "spr_se": np.linalg.norm(se, axis=0) / len(fits)}
    return {name: np.pad(own, (years - own.size, 0), constant_values=np.nan) for name, own in found.items()}


def _true_spr(history: History) -> Floats:
    """(replicate, year): spawners per recruit, were that year's biology and F to go on, over those without fishing."""
    model, by_year = history.system.model, []
    for t in range(model.axes.n_history):
        f, per_unit = history.outputs["history_f"][:, t], partial_f(model, schedule.fishing(model, t))
        held = regime(model, t, constant(history.reference.mean_recruits))
        fished = equilibrium(model, held, f / np.where(per_unit > 0, per_unit, 1.0))
        by_year.append(fished.spawners.sum(axis=1) / equilibrium(model, held).spawners.sum(axis=1))
    return np.column_stack(by_year)


def _ratios(series: Mapping[str, Floats], ssb_msy: float, f_msy: float) -> dict[str, Floats]:
    with np.errstate(all="ignore"):
        return {"ssb_ssbmsy": series["ssb"] / ssb_msy, "f_fmsy": series["f"] / f_msy}


def _compared(estimated: Mapping[str, Floats], truth: Mapping[str, Floats], quantities: Sequence[str]) -> Floats:
    """The two arrays of `Errors` for one replicate. An interval that could not be computed holds nothing."""
    found = np.full((2, len(quantities), len(truth[quantities[0]])), np.nan)
    with np.errstate(all="ignore"):
        for i, name in enumerate(quantities):
            ratio = estimated.get(name, np.nan) / np.where(truth[name] > 0, truth[name], np.nan)
            found[0, i] = ratio - 1
            if f"{name}_se" in estimated:
                inside = np.abs(np.log(ratio)) <= _Z95 * estimated[f"{name}_se"] / estimated[name]
                found[1, i] = np.where(np.isnan(ratio), np.nan, inside)
    return found
