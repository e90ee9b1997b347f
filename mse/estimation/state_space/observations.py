"""One replicate's data as the columns that the design's terms read. The rules for missing and zero values live here."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from mse.base.errors import InputError
from mse.base.types import Bools, Floats, Ints
from mse.estimation.state_space.design import Design
from mse.estimation.state_space.fields import LOG_ZERO
from mse.estimation.state_space.observed_series import Fitted
from mse.observation.data import AmountsAtAge, Composition, Data, Series

Columns = dict[Hashable, np.ndarray]
"""(year, column), by the names that the terms gave to `Joint.data`."""
FEWEST_YEARS = 5


class Sample(NamedTuple):
    columns: Columns
    catch: Floats
    """(year, fleet): the middle of the bounds, the reported catch, the weight of the catch at age, or NaN."""
    enough: bool
    """Whether there is enough to fit."""
    trusted: Columns
    """In place of the catches that are censored, the middles of their bounds."""

    @property
    def fished(self) -> Floats:
        """(year, fleet): 0 in a closure, else 1."""
        return (self.catch != 0).astype(float)

    @property
    def is_censored(self) -> bool:
        return bool(self.trusted)

    def trusting(self) -> Columns:
        return self.columns | self.trusted

    def softened(self, factor: float) -> Columns:
        """With a factor on the sd of catch."""
        return self.columns | {"log softening": np.full((len(self.catch), 1), np.log(factor))}


def sample(design: Design, data: Data) -> Sample:
    years = len(data.years)
    if not np.array_equal(data.years, design.model.axes.years[:years]):
        raise ValueError("the data must start in the model's first year, and end within its years")
    columns: Columns = {"log softening": np.zeros((years, 1))}
    trusted: Columns = {}
    catch = np.column_stack([_catch(design, fitted, data, columns, trusted) for fitted in design.catches])
    seen_at_first = np.zeros(design.n_ages, bool)
    for fitted in design.indices + design.catches_at_age:
        seen_at_first |= _lognormal(design, fitted, data, columns)
    for fitted in design.samples:
        seen_at_first |= _composition(design, fitted, data, columns)
    columns["tied"] = np.outer(np.arange(years) == 0, ~(seen_at_first[1:] & seen_at_first[:-1]))
    others = [one.series for one in design.indices + design.samples + design.catches_at_age if one.series.weight > 0]
    informed_years = np.any([columns[series.key, "used"].any(axis=1) for series in others], axis=0).sum()
    enough = years >= FEWEST_YEARS and (catch > 0).any() and informed_years >= 2
    return Sample(columns, catch, bool(enough), trusted)


def _values(series: Series, data: Data, *shape: int) -> Floats:
    values = data.of(series)
    values = np.full((len(data.years), *shape), np.nan) if values is None else values[0]
    _refuse(series, data.years, (values < 0) | np.isinf(values), "a negative or infinite value", "0 or more")
    return values


def _refuse(series: Series, years: Ints, wrong: Bools, found: str, expected: str) -> None:
    if wrong.any():
        raise InputError(f"found {found} in {years[np.nonzero(wrong)[0][0]]}, expected {expected}", series.key)


def _catch(design: Design, fitted: Fitted, data: Data, columns: Columns, trusted: Columns) -> Floats:
    """Fills the columns of a fleet's total catch, and returns its part of `Sample.catch`."""
    fleet, years = fitted.series.source, data.years
    reported = design.series(fleet, "catch")
    lower = upper = _values(reported, data) if reported else np.full(len(years), np.nan)
    has_bounds = np.zeros(len(years), bool)
    if design.settings.censored and (bounds := design.series(fleet, "catch_bounds")):
        low, high = _values(bounds, data, 2).T
        _refuse(bounds, years, np.isnan(low) != np.isnan(high), "one bound on catch", "both or neither")
        _refuse(bounds, years, low > high, "a lower bound above the upper", "the smaller value first")
        _refuse(bounds, years, (low == 0) & (high > 0), "a lower bound of 0", "a bound above 0")
        has_bounds = ~np.isnan(low)
        lower = np.where(has_bounds, low, lower)
        upper = np.where(has_bounds, high, upper)
    middle = (lower + upper) / 2
    caught = upper > 0
    recorded = design.yearly.recorded[fleet][: len(years)]
    problem = "catch, but no fish of any weight to catch"
    _refuse(fitted.series, years, caught & ~recorded.any(axis=1), problem, "both")

    by_age = design.series(fleet, "catch_at_age")
    if by_age and by_age.weight > 0:
        numbers = np.nan_to_num(_values(by_age, data, design.n_ages))
        is_aged = numbers.any(axis=1)
        _refuse(by_age, years, is_aged & (upper == 0), "fish, but a total catch of 0", "both or neither")
        caught &= has_bounds | ~is_aged
        weight = recorded / np.maximum(design.yearly.sampled[fleet][: len(years)], 1e-300)
        summed = (numbers * weight).sum(axis=1)
        middle = np.where(np.isnan(middle) & (summed > 0), summed, middle)

    is_censored = caught & (upper > lower * (1 + 1e-5))
    log_catch = np.log(np.where(caught, [lower, np.where(is_censored, upper, lower)], 1.0)).T
    columns[fleet, "log catch"] = log_catch
    columns[fleet, "caught"] = caught[:, None]
    columns[fleet, "fished"] = (upper != 0)[:, None]
    columns[fleet, "idle"] = ((np.arange(len(years)) == 0) & ~(middle > 0).any())[:, None]
    if is_censored.any():
        trusted[fleet, "log catch"] = log_catch.copy()
        trusted[fleet, "log catch"][is_censored] = np.log(middle[is_censored, None])
    return middle


def _lognormal(design: Design, fitted: Fitted, data: Data, columns: Columns) -> Bools:
    """An index, or catch at age. Zeros count as missing. Returns the ages seen one by one in the first year."""
    series = fitted.series
    counts = fitted.amount.known[: len(data.years)] > LOG_ZERO
    seen_at_first = np.zeros(design.n_ages, bool)
    if isinstance(series, AmountsAtAge):
        values = _values(series, data, design.n_ages)[:, fitted.ages]
        reached = series.pooled(counts.astype(float))[:, fitted.ages] > 0
        seen_at_first[fitted.ages] = (values[0] > 0) & (series.weight > 0)
    else:
        values = _values(series, data)[:, None]
        reached = counts.sum(axis=1, keepdims=True) > 0
    used = values > 0
    what = "a catch" if series.kind == "catch_at_age" else "an index"
    _refuse(series, data.years, used & ~reached, f"{what} of fish with no selectivity or weight", "none")
    is_open = columns.get((series.source, "fished"), True)
    columns[series.key, "used"] = used & is_open
    columns[series.key, "zero"] = (values == 0) & reached & is_open
    columns[series.key, "observed"] = np.log(np.where(used, values, 1.0))
    return seen_at_first


def _composition(design: Design, fitted: Fitted, data: Data, columns: Columns) -> Bools:
    """Returns the ages seen one by one in the first year."""
    series, years = fitted.series, len(data.years)
    assert isinstance(series, Composition)
    selected = design.model.gear(series.source).selected_ages
    by_age = np.where(selected, _values(series, data, 1, design.n_ages).sum(axis=1), 0.0)
    counts = np.add.reduceat(by_age, fitted.ages, axis=1)
    reached = np.logical_or.reduceat(fitted.amount.known[:years] > LOG_ZERO, fitted.ages, axis=1)
    _refuse(series, data.years, (counts > 0) & ~reached, "fish of an age with no selectivity", "none")
    is_open = columns.get((series.source, "fished"), True)
    has_sample = (counts > 0).any(axis=1, keepdims=True) & is_open
    sampled = has_sample & reached & (counts > 0 if series.skip_zeros else counts >= 0)
    counts = np.where(sampled, counts, 0.0)
    used = sampled[:, :-1] & (_older(sampled) > 0)
    if series.likelihood == "multinomial":
        sizes = design.model.by_year(series.sample_size)[0, :years]
        used &= sizes[:, None] > 0
        columns |= {(series.key, name): values for name, values in _binomials(counts, np.nan_to_num(sizes)).items()}
    else:
        zero = sampled & (counts == 0)
        if zero.any():
            counts[zero] = counts[zero.any(axis=1)[:, None] & (counts > 0)].min() / 2
        odds = np.divide(counts[:, :-1], _older(counts), out=np.ones(used.shape), where=used)
        columns[series.key, "observed"] = np.log(odds)
    columns[series.key, "sampled"] = sampled
    columns[series.key, "used"] = used
    alone = (np.bincount(series.groups) == 1) & (counts[0] > 0) & used[0].any() & (series.weight > 0)
    return alone[series.groups]


def _older(by_group: Floats | Bools) -> Floats:
    """For each group but the last, the sum over all older ones."""
    return np.cumsum(by_group[:, :0:-1], axis=1, dtype=float)[:, ::-1]


def _binomials(counts: Floats, sizes: Floats) -> dict[str, Floats]:
    """Each group's fish, those with all older ones, and the constant that makes a perfect fit's loss zero."""
    fish = counts * (sizes / np.maximum(counts.sum(axis=1), 1e-300))[:, None]
    own, older = fish[:, :-1], _older(fish)
    x_log_x = [x * np.log(np.maximum(x, 1e-300)) for x in (own, older, own + older)]
    return {"count": own, "total": own + older, "constant": x_log_x[0] + x_log_x[1] - x_log_x[2]}
