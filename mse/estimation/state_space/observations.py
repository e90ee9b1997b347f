"""One replicate's data as the arguments of the design's terms. The rules for missing and zero values live here."""

from typing import NamedTuple

import numpy as np

from mse.base.errors import InputError
from mse.base.types import Bools, Floats, Ints
from mse.estimation.state_space.arrays import LOG_ZERO, Observations
from mse.estimation.state_space.design import Design, Fitted
from mse.estimation.state_space.losses import ABSENT, BINOMIAL, CENSORED, NORMAL
from mse.estimation.state_space.terms import as_inputs, by_layer
from mse.observation.data import Composition, Data

FEWEST_YEARS = 5


class Sample(NamedTuple):
    seen: Observations
    known: Floats
    """The design's known inputs, without the ages that a year's composition leaves out."""
    catch: Floats
    """By year: the middle of the bounds, the reported catch, or NaN."""
    enough: bool
    """Whether there is enough to fit."""


def sample(design: Design, data: Data) -> Sample:
    years = len(data.years)
    if not np.array_equal(data.years, design.model.axes.years[:years]):
        raise ValueError("the data must start in the model's first year, and end within its years")
    loss = np.where(design.process[:years], NORMAL, ABSENT)
    seen, known = Observations(loss, np.zeros((*loss.shape, 3)), np.ones(years)), design.known.copy()
    amounts = by_layer(as_inputs(design.layout, known).log_amount, design.n_ages)[:years]
    catch = _catch(design, data, seen)
    first_year = np.zeros(design.n_ages, bool)
    for fitted in design.indices:
        first_year |= _index(design, fitted, data, seen, amounts[:, fitted.layer] > LOG_ZERO)
    for fitted in design.samples:
        first_year |= _composition(design, fitted, data, seen, amounts[:, fitted.layer])
    loss[0, design.ties] = np.where(first_year[1:] & first_year[:-1], ABSENT, NORMAL)
    others = [loss[:, one.terms].any(axis=1) for one in design.indices + design.samples if one.series.weight > 0]
    enough = years >= FEWEST_YEARS and (catch > 0).any() and np.sum(np.any(others, axis=0)) >= 2
    return Sample(seen, known, catch, bool(enough))


def trusting(design: Design, found: Sample) -> Observations:
    """The observations with the middle of the bounds as the catch."""
    loss, values, k = found.seen.loss.copy(), found.seen.values.copy(), design.catch[0].terms.start
    censored = loss[:, k] == CENSORED
    loss[censored, k], values[censored, k, 0] = NORMAL, np.log(found.catch[censored])
    return Observations(loss, values, found.seen.fished)


def _values(fitted: Fitted, data: Data, *shape: int) -> Floats:
    values = data.of(fitted.series)
    values = np.full((len(data.years), *shape), np.nan) if values is None else values[0]
    _refuse(fitted, data.years, (values < 0) | np.isinf(values), "a negative or infinite value", "0 or more")
    return values


def _refuse(fitted: Fitted, years: Ints, wrong: Bools, found: str, expected: str) -> None:
    if wrong.any():
        raise InputError(f"found {found} in {years[np.nonzero(wrong)[0][0]]}, expected {expected}", fitted.series.key)


def _catch(design: Design, data: Data, seen: Observations) -> Floats:
    by_kind, k = {fitted.series.kind: fitted for fitted in design.catch}, design.catch[0].terms.start
    lower = upper = _values(by_kind["catch"], data) if "catch" in by_kind else np.full(len(data.years), np.nan)
    if design.settings.censored and (fitted := by_kind.get("catch_bounds")):
        low, high = _values(fitted, data, 2).T
        _refuse(fitted, data.years, np.isnan(low) != np.isnan(high), "one bound on catch", "both or neither")
        _refuse(fitted, data.years, low > high, "a lower bound above the upper", "the smaller value first")
        _refuse(fitted, data.years, (low == 0) & (high > 0), "a lower bound of 0", "a bound above 0")
        lower, upper = np.where(np.isnan(low), lower, low), np.where(np.isnan(low), upper, high)
    caught, unreachable = upper > 0, ~design.yearly.landed_weight[: len(upper)].any(axis=1)
    _refuse(design.catch[0], data.years, caught & unreachable, "catch, but no fish of any weight to catch", "both")
    seen.fished[upper == 0] = 0.0
    seen.loss[caught, k] = np.where(upper > lower * (1 + 1e-5), CENSORED, NORMAL)[caught]
    seen.values[caught, k, 0], seen.values[caught, k, 1] = np.log(lower[caught]), np.log(upper[caught])
    return (lower + upper) / 2


def _index(design: Design, fitted: Fitted, data: Data, seen: Observations, reached: Bools) -> Bools:
    """Zeros count as missing. Returns the ages seen one by one in the first year."""
    by_age = fitted.series.kind == "index_at_age"
    values = _values(fitted, data, design.n_ages)[:, fitted.ages] if by_age else _values(fitted, data)[:, None]
    used, reached = values > 0, reached[:, fitted.ages] if by_age else reached.sum(axis=1)[:, None] > 0
    _refuse(fitted, data.years, used & ~reached, "an index of fish with no selectivity or weight", "none")
    seen.loss[:, fitted.terms] = np.where(used, NORMAL, ABSENT)
    seen.values[:, fitted.terms, 0] = np.log(np.where(used, values, 1.0))
    return np.isin(np.arange(design.n_ages), fitted.ages[used[0] & by_age & (fitted.series.weight > 0)])


def _composition(design: Design, fitted: Fitted, data: Data, seen: Observations, log_amount: Floats) -> Bools:
    """Takes the groups that are left out from `log_amount`. Returns the ages seen one by one in the first year."""
    series, years = fitted.series, len(data.years)
    assert isinstance(series, Composition)
    selected = design.model.gear(series.source).selected_ages
    by_age = np.where(selected, _values(fitted, data, 1, design.n_ages).sum(axis=1), 0.0)
    counts = np.add.reduceat(by_age, fitted.ages, axis=1)
    reached = np.logical_or.reduceat(log_amount > LOG_ZERO, fitted.ages, axis=1)
    _refuse(fitted, data.years, (counts > 0) & ~reached, "fish of an age with no selectivity", "none")
    sampled = (counts > 0).any(axis=1) & ((seen.fished > 0) | (series.source != design.fleet.name))
    used = sampled[:, None] & reached & (counts > 0 if series.skip_zeros else counts >= 0)
    log_amount[sampled[:, None] & ~used[:, series.groups]] = LOG_ZERO
    counts = np.where(used, counts, 0.0)
    active = used[:, :-1] & (_older(used) > 0)
    if series.likelihood == "multinomial":
        sizes = design.model.by_year(series.sample_size)[0, :years]
        active &= sizes[:, None] > 0
        seen.values[:, fitted.terms] = _binomials(counts, np.nan_to_num(sizes))
    else:
        zero = used & (counts == 0)
        if zero.any():
            counts[zero] = counts[zero.any(axis=1)[:, None] & (counts > 0)].min() / 2
        seen.values[:, fitted.terms, 0][active] = np.log(counts[:, :-1][active] / _older(counts)[active])
    seen.loss[:, fitted.terms] = np.where(active, BINOMIAL if series.likelihood == "multinomial" else NORMAL, ABSENT)
    alone = (np.bincount(series.groups) == 1) & (counts[0] > 0) & active[0].any() & (series.weight > 0)
    return alone[series.groups]


def _older(by_group: Floats | Bools) -> Floats:
    """For each group but the last, the sum over all older ones."""
    return np.cumsum(by_group[:, :0:-1], axis=1, dtype=float)[:, ::-1]


def _binomials(counts: Floats, sizes: Floats) -> Floats:
    """Each group's fish, those with all older ones, and the constant that makes a perfect fit's loss zero."""
    fish = counts * (sizes / np.maximum(counts.sum(axis=1), 1e-300))[:, None]
    own, older = fish[:, :-1], _older(fish)
    x_log_x = [x * np.log(np.maximum(x, 1e-300)) for x in (own, older, own + older)]
    return np.stack([own, own + older, x_log_x[0] + x_log_x[1] - x_log_x[2]], axis=2)
