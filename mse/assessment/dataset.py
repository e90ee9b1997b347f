"""A fit and its diagnostics as a labelled dataset, which is also its NetCDF file."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from mse.assessment.data_arrays import data_arrays
from mse.assessment.diagnostic_arrays import Refits, profile_arrays, refit_arrays, retro_arrays, start_arrays
from mse.assessment.population_arrays import fitted_model, population_arrays, reference_points
from mse.assessment.restarts import Starts, converged
from mse.assessment.retrospective import QUANTITIES
from mse.assessment.variables import COORDINATES, VARIABLES, WITH_F_AGES, WITHOUT_AGES
from mse.base.errors import InputError
from mse.base.safe_write import check_writable, replacing
from mse.base.types import Floats
from mse.cube import windows
from mse.cube.layout import relabelled
from mse.cube.opening import open_result
from mse.estimation.interface import Fit
from mse.observation.data import System
from mse.observation.layout import data_labels, discard_words
from mse.population.counting import catch_words
from mse.scenario.model_schema import Units

_STATE = "state_"


def fit_dataset(system: System, units: Units, starts: Starts, refits: Refits) -> xr.Dataset:
    fit, labels = starts.best, _labels(system, starts, refits)
    model, years = fitted_model(system.model, fit), len(system.observed.years)
    arrays = _fit_arrays(fit, labels["component"]) | data_arrays(model, system.series, system.observed, fit, labels)
    if fit.estimate is not None and np.isfinite(fit.estimate.numbers).all():
        arrays |= _among_samples(population_arrays(model, fit.estimate), system, labels)
    if converged(fit) and "ssb" in fit.series:
        arrays |= reference_points(model, fit)
    arrays |= start_arrays(starts, years)
    if refits.peeled:
        arrays |= retro_arrays(fit, refits.peeled, labels["quantity"])
    if refits.left_out:
        arrays |= refit_arrays("leave_out", fit, list(refits.left_out.values()), labels["quantity"])
    if refits.profiles:
        arrays |= profile_arrays(refits.profiles, labels["component"], years)
    eggs = f"eggs x {units.numbers}" if units.numbers != "fish" else "eggs"
    words = catch_words([model], units.model_dump()) | discard_words([system], units.model_dump())
    words["spawners"] = eggs if model.recruitment.spawners == "eggs" else words["ssb"]
    if "recruits" not in fit.series:
        dataset = _labelled(arrays, labels, words, WITHOUT_AGES)
    elif model.f_ages is None:
        dataset = _labelled(arrays, labels, words, {})
    else:
        meanings = {name: meaning.format(*model.f_ages) for name, meaning in WITH_F_AGES.items()}
        dataset = _labelled(arrays, labels, words, meanings)
        dataset.attrs["f_ages"] = np.array(model.f_ages, np.int32)
    for name, values in fit.state.items():
        dims = [f"{_STATE}{name}_{axis}" for axis in range(np.ndim(values))]
        dataset[_STATE + name] = (
            dims,
            values,
            {"units": "1", "long_name": "kept by the estimator, to draw from the fit"},
        )
    return dataset


def stored_state(dataset: xr.Dataset) -> dict[str, Floats]:
    """The `Fit.state` that a fit's file holds."""
    found = dataset.data_vars.items()
    return {str(name).removeprefix(_STATE): np.array(values) for name, values in found if str(name).startswith(_STATE)}


def check_output(path: Path) -> None:
    """Refuse a place that cannot be written, or that holds anything but an earlier fit."""
    check_writable(path)
    if path.exists() and (not path.is_file() or path.stat().st_size):
        try:
            open_result(path, "fit").close()
        except InputError:
            raise InputError(
                "already exists and is not a fit; expected another name to write to", file=str(path)
            ) from None


def write_fit(dataset: xr.Dataset, path: str | Path) -> None:
    encoding = {name: {"zlib": True, "complevel": 1} for name, values in dataset.data_vars.items() if values.size > 500}
    with replacing(path) as temporary, windows.created(temporary) as file:
        dataset.dump_to_store(xr.backends.NetCDF4DataStore(file), encoding=encoding)


def _labels(system: System, starts: Starts, refits: Refits) -> dict[str, list[Any]]:
    axes, fit = system.model.axes, starts.best
    fits = [fit, *(own for profile in refits.profiles for own in profile.fits)]
    components = dict.fromkeys(name for own in fits for name in own.nll)
    labels: dict[str, Any] = {
        "year": system.observed.years,
        "area": axes.areas,
        "stock": axes.stocks,
        "region": axes.regions if fit.estimate is not None or len(axes.regions) == 1 else ["all"],
        **data_labels(system),
        "fleet_season": dict.fromkeys(series.source for series in system.series if series.season is not None),
        "component": dict.fromkeys(series.key for series in system.series if series.key in components) | components,
        "parameter": fit.names,
        "other_parameter": fit.names,
        "start": range(len(starts.fits)),
        "optimum": range(len(starts.optima)),
        "peel": range(1, len(refits.peeled) + 1),
        "left_out": refits.left_out,
        "quantity": [name for name in QUANTITIES if name in fit.series],
        "profile": [profile.name for profile in refits.profiles],
    }
    return {dim: list(values) for dim, values in labels.items()}


def _among_samples(arrays: Mapping[str, Floats], system: System, labels: Mapping[str, list[Any]]) -> dict[str, Floats]:
    """Selectivity is by gear and the model's length bins, to which samples may add sources and bins of their own.

    A survey that is only a fleet's catch rate has none.
    """
    of_model, found = {**labels, **data_labels(system.with_series(()))}, dict(arrays)
    borrowing = {s.gear for s in system.series} - {s.gear for s in system.series if s.catch_rate_of is None}
    for name in (name for name in arrays if "source" in VARIABLES[name].dims):
        found[name] = relabelled(arrays[name], VARIABLES[name].dims[1:], of_model, labels)
        found[name][:, [source in borrowing for source in labels["source"]]] = np.nan
    return found


def _fit_arrays(fit: Fit, components: Sequence[str]) -> dict[str, Any]:
    with np.errstate(invalid="ignore"):
        se = np.sqrt(np.diag(fit.covariance))
    return {
        **{name: values for name, values in fit.series.items() if name in VARIABLES},
        "fit_status": fit.status,
        "objective": fit.objective,
        "max_gradient": fit.max_gradient,
        "iterations": fit.iterations,
        "nll": [fit.nll.get(name, 0.0) for name in components],
        "estimate": fit.estimates,
        "se": se,
        "covariance": fit.covariance,
        "on_bound": [name in fit.on_bound for name in fit.names],
        "unidentified": [name in fit.unidentified for name in fit.names],
    }


def _labelled(
    arrays: Mapping[str, Any], labels: Mapping[str, list[Any]], words: Mapping[str, str], meanings: Mapping[str, str]
) -> xr.Dataset:
    def attributes(units: str, long_name: str) -> dict[str, str]:
        return {"units": units.format_map(words), "long_name": long_name.format_map(words)}

    variables = {}
    for name, values in arrays.items():
        dims, units, long_name, dtype = VARIABLES[name]
        variables[name] = dims, np.asarray(values, dtype=dtype), attributes(units, meanings.get(name, long_name))
    used = {dim for dims, _, _ in variables.values() for dim in dims}
    coordinates = {
        dim: (dim, _coordinate(labels[dim]), attributes(*meaning))
        for dim, meaning in COORDINATES.items()
        if dim in used
    }
    return xr.Dataset(variables, coordinates)


def _coordinate(labels: list[Any]) -> np.ndarray:
    """Whole numbers take 32 bits, which is what R reads as integers."""
    values = np.array(labels, dtype=None if labels else str)
    return values.astype(np.int32) if values.dtype.kind == "i" else values
