"""What the state-space model can represent. Anything else is refused by name."""

from collections.abc import Iterator

import numpy as np

from mse.base.errors import InputError
from mse.estimation.state_space.settings import StateSpaceSettings
from mse.observation.data import Composition, Series, System
from mse.population.model import Model

COMPOSITION_LIKELIHOODS = ("continuation_logit", "multinomial")


def check_scope(system: System, settings: StateSpaceSettings) -> None:
    for place, found, needed in _beyond(system, settings):
        raise InputError(f"found {found}, but the state-space estimator needs {needed}", place)


def fittable(series: Series) -> bool:
    """Whether the model has terms for a series. Others must have a weight of 0."""
    return not any(_beyond_series(series))


def _beyond(system: System, settings: StateSpaceSettings) -> Iterator[tuple[str, str, str]]:
    model, axes = system.model, system.model.axes
    if len(axes.areas) > 1:
        yield "areas", f"{len(axes.areas)} areas", 'one (structure = "pooled" makes them one)'
    if len(axes.sexes) > 1:
        yield "population.sexes", "2 sexes", "1"
    if len(axes.ages) < 2:
        yield "population.ages", "one age", "at least two"
    if model.biology.growth is not None and model.biology.growth.mixing:
        yield "population.growth.mixing", "true", "lengths that do not depend on numbers"
    for deviations in model.deviations:
        yield deviations.key, "yearly deviations", "parameters without them (see a fleet's `f_walk`)"
    yield from _beyond_recruitment(model, settings)
    for series in system.series:
        if series.weight > 0:
            for key, found, needed in _beyond_series(series):
                yield series.key + key, found, f"{needed}, or a `weight` of 0 for this series"


def _beyond_recruitment(model: Model, settings: StateSpaceSettings) -> Iterator[tuple[str, str, str]]:
    given = model.recruitment
    if settings.recruitment == "random_walk" and given.curve != "mean":
        yield "recruitment.curve", repr(given.curve), "'mean' when recruitment is a random walk"
    for quantity in (given.r0, given.steepness, given.alpha, given.beta, given.sigma, given.autocorrelation):
        if quantity is not None:
            values = model.evaluate(quantity)[:, : model.axes.n_history]
            if (np.ptp(values, axis=1) > 0).any():  # an r0 that is left to the data is NaN
                yield quantity.key, "values that differ between years", "one number"


def _beyond_series(series: Series) -> Iterator[tuple[str, str, str]]:
    for key in ("fish", "time", "catch_rate_of"):
        if (found := getattr(series, key)) is not None and series.kind in ("ages", "index"):
            yield f".{key}", repr(found), f"data without `{key}`"
    if series.kind not in ("catch", "catch_bounds", "catch_at_age", "index", "index_at_age", "ages"):
        yield "", f"data on {series.kind.replace('_', ' ')}", "catch, indices and ages alone"
    elif isinstance(series, Composition):
        if series.likelihood not in COMPOSITION_LIKELIHOODS:
            yield ".likelihood", repr(series.likelihood), " or ".join(COMPOSITION_LIKELIHOODS)
        if ".samples." in series.key:
            yield "", "a named set of samples", "one series of ages for each fleet and survey"
        if series.binning is not None:
            yield ".bins", "bins of its own", "the model's ages (see `minus_group` and `plus_group`)"
        if series.added_constant or series.tail_compression is not None:
            yield "", "`added_constant` or `tail_compression`", "proportions as they are"
        if series.ageing_error is not None:
            yield ".ageing_error", "ageing error", "ages read without error"
