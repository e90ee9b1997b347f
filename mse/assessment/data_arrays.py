"""Observed and predicted data and their residuals, laid out by kind as in the fit's file."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from mse.assessment.variables import DATA
from mse.base.types import Floats, Ints
from mse.estimation.interface import Fit
from mse.observation.data import AgesAtLength, Amounts, AmountsAtAge, Binned, Composition, Data, Series, sd_of_expected
from mse.observation.layout import place
from mse.population.model import Model

_CATCHABILITY = {"index": "catchability", "index_at_age": "catchability_at_age"}


def data_arrays(
    model: Model, series: Sequence[Series], observed: Data, fit: Fit, labels: Mapping[str, Sequence[object]]
) -> dict[str, Floats]:
    """By the names of `variables.VARIABLES`, for the series that have real data. `model` holds the estimates."""
    found: dict[str, Floats] = {}
    for one in series:
        for role, values in _roles(model, one, observed, fit):
            name = f"{role}_{one.kind}" if one.season is None else f"{role}_season_{one.kind}"
            dims = DATA[name].dims
            whole = found.setdefault(name, np.full([len(labels[dim]) for dim in dims], np.nan))
            place(whole, [dim for dim in dims if dim != "year"], labels, one, values)
    for one in series if fit.estimate is not None else ():
        if one.kind in _CATCHABILITY and observed.of(one) is not None:
            whole = found.setdefault(_CATCHABILITY[one.kind], np.full(found[f"observed_{one.kind}"].shape, np.nan))
            i = labels["survey"].index(one.source)
            q = model.surveys[i].catchability
            if isinstance(one, AmountsAtAge):
                by_age = np.broadcast_to(model.evaluate(q)[0, : len(whole), 0, 0], whole[:, i].shape)
                whole[:, i, one.ages] = by_age[:, one.ages]
            else:
                whole[:, i] = model.by_year(q)[0, : len(whole)]
    return found


def _roles(model: Model, series: Series, observed: Data, fit: Fit) -> Iterator[tuple[str, Floats]]:
    seen, predicted, residuals = (data.of(series) for data in (observed, fit.predicted, fit.residuals))
    if seen is None:
        return
    years = len(observed.years)
    yield "observed", pooled_proportions(seen[0], series.groups) if isinstance(series, Composition) else seen[0]
    if series.kind == "catch_bounds":
        return
    yield "likelihood_weight", np.array(series.weight if predicted is not None else 0.0)
    if predicted is not None:
        yield "predicted", predicted[0]
    if residuals is not None:
        yield "residual", residuals[0]
    if isinstance(series, AgesAtLength):
        yield "sample_size", np.nansum(seen[0], axis=(-2, -1))
    elif isinstance(series, Composition):
        yield "sample_size", model.by_year(series.sample_size)[0, :years]
    elif isinstance(series, Binned):
        yield "sample_size", series.of_its_fish(model.evaluate(series.sample_size), model.axes)[0, :years]
    elif fit.sd is not None and (sd := fit.sd.of(series)) is not None:
        yield "sd", sd[0]
    elif fit.estimate is None and predicted is not None and residuals is not None:
        with np.errstate(all="ignore"):  # such a model's added variance shows only in its residuals
            yield "sd", (np.log(seen / predicted) / residuals)[0]
    elif isinstance(series, Amounts) and series.likelihood == "lognormal":
        yield "sd", np.where(np.isnan(seen[0]), np.nan, _sd(model, series, years, predicted))


def _sd(model: Model, series: Amounts, years: int, predicted: Floats | None) -> Floats:
    ages = slice(None) if isinstance(series, AmountsAtAge) else 0
    sd = series.sd(model)[0, :years, 0, 0, ages]
    if series.variance_power is None:
        return sd
    power = model.evaluate(series.variance_power)[0, :years, 0, 0, ages]
    with np.errstate(all="ignore"):
        return sd_of_expected(sd, power, np.nan if predicted is None else np.log(predicted[0]))


def pooled_proportions(samples: Floats, groups: Ints) -> Floats:
    """Samples (..., sex, bin) as proportions, each group's in one of its bins and NaN in its others.

    That bin is the last of the minus group, and the first of any other.
    """
    pooled = np.full(samples.shape, np.nan)
    for group in np.unique(groups):
        bins = np.flatnonzero(groups == group)
        known = samples[..., bins]
        total = np.where(np.isnan(known).all(axis=-1), np.nan, np.nansum(known, axis=-1))
        pooled[..., bins[-1] if group == groups[0] else bins[0]] = total
    with np.errstate(invalid="ignore"):
        return pooled / np.nansum(pooled, axis=(-2, -1), keepdims=True)
