"""Data, as the rows of the objective: the rules for zero and missing values, and the checks on real data."""

import math
import warnings
from typing import NamedTuple

import numpy as np

from mse.base.errors import InputError, unknown
from mse.base.types import Bools, Floats, Ints
from mse.estimation.catch_at_age.age_model import AgeModel
from mse.estimation.catch_at_age.fishing import ALL_STEPS, STEPS
from mse.estimation.catch_at_age.recruitment import SUM_PENALTY
from mse.estimation.interface import count_replicates
from mse.fitting.likelihoods import FIRST_SUM_OF_SQUARES
from mse.fitting.recording import Term
from mse.observation.data import AgesAtLength, Amounts, Composition, Data, Series, System
from mse.population.parts import gear_name


class Observations(NamedTuple):
    """Each field has a first axis of replicates."""

    observed: Floats
    catches: Floats
    """What `Fishing.catches` holds."""
    free: Bools
    closed: Bools
    """The parameters that are the F of a closed fishery."""
    complete_years: Ints
    """The years up to the last in which every catch is known."""
    possible: Bools
    """Whether there are enough data to try a fit."""


def read_observations(taped: AgeModel, data: Data) -> Observations:
    years, replicates = len(data.years), count_replicates(data)
    observed, present = _observed(taped, data)
    nothing = np.full((replicates, years), np.nan)
    catch = np.stack([data.catch.get(name, nothing) for name in taped.model.fleet_names], axis=2)
    by_column = np.stack([data.catch.get(column.source, nothing) for column in taped.columns], axis=2)
    removals = _removals(taped, data, by_column)
    shut = _closures(removals)
    _tie_missing_f(taped, np.isnan(removals), shut, observed)
    f = taped.fleets[:years, :, 0]
    closed = np.zeros((replicates, taped.table.start.size), bool)
    closed[:, f[f >= 0]] = shut[:, f >= 0]
    free = taped.table.estimated & ~closed & _informed(taped, present, replicates, years)
    known = ~np.isnan(catch)
    possible = np.all(known.any(axis=1), axis=1) & (catch > 0).any(axis=(1, 2))
    possible &= np.any([np.zeros(replicates, bool), *(found.any(axis=1) for found in present.values())], axis=0)
    if taped.settings.f == "solved":
        possible &= known[:, 0].all(axis=1)
    complete = (known.all(axis=2) * np.arange(1, years + 1)).max(axis=1)
    first = np.nan_to_num(catch[:, 0]) * taped.catch_weights + 1e-300
    catches = np.concatenate([first / first.sum(axis=1, keepdims=True), catch.reshape(replicates, -1)], axis=1)
    return Observations(observed, catches, free, closed, complete, possible)


def _observed(taped: AgeModel, data: Data) -> tuple[Floats, dict[Series, Bools]]:
    """Each row's datum, and the years in which each fitted series other than catch has any."""
    years, replicates = len(data.years), count_replicates(data)
    observed = np.tile(np.where(taped.row_years < years, taped.targets, np.nan), (replicates, 1))
    present: dict[Series, Bools] = {}
    for term in taped.terms:
        used = term.years[term.years < years]
        if term.series is not None and (values := data.of(term.series)) is not None:
            values = _unless_by_season(taped, data, term.series, values)
            if isinstance(term.series, Composition):
                rows, sizes = _samples(taped, term, term.series, values, used)
                first_size = term.first_row + len(term.samples) * term.groups
                observed[:, first_size : first_size + used.size] = sizes
            else:
                rows = _amounts(term, values[:, used])
            observed[:, term.first_row : term.first_row + rows[0].size] = rows.reshape(replicates, -1)
            if term.weight > 0 and term.series.kind != "catch":
                has_data = present.setdefault(term.series, np.zeros((replicates, years), bool))
                has_data[:, used] |= ~np.isnan(rows).all(axis=2)
        elif term.component == SUM_PENALTY:  # only the sum up to the last year counts
            observed[:, term.first_row : term.first_row + max(used.size - 1, 0)] = np.nan
    return observed, present


def _unless_by_season(taped: AgeModel, data: Data, series: Series, values: Floats) -> Floats:
    """A year's catch is fitted only where that of a season is missing."""
    if not series.is_sum:
        return values
    seasons = [data.catch[column.source] for column in taped.columns if gear_name(column.source) == series.source]
    return np.where(np.isnan(seasons).any(axis=0), values, np.nan)


def _amounts(term: Term, values: Floats) -> Floats:
    """(replicate, sample, 1). Zero counts as missing, unless the error is normal with a plain sd."""
    if term.age is not None:
        values = values.reshape(*values.shape[:2], math.prod(values.shape[2:]))[..., term.age]
    if isinstance(term.series, Amounts) and term.series.has_plain_sd:
        return values[..., None]
    return np.where(values > 0, values, np.nan)[..., None]


def _samples(taped: AgeModel, term: Term, series: Composition, values: Floats, years: Ints) -> tuple[Floats, Floats]:
    """Proportions (replicate, sample, group), and the samples' sizes. A sample without fish counts as missing."""
    values = values[:, years] if term.age is None else values[:, years, term.age]
    if values.shape[2] > 1 and not series.by_sex:
        values = values.sum(axis=2, keepdims=True)
    if series.groups[-1] + 1 < series.groups.size:
        values = np.add.reduceat(values, np.flatnonzero(np.diff(series.groups, prepend=-1)), axis=3)
    fish = np.where(values > 0, values, 0.0).reshape(*values.shape[:2], term.groups).sum(axis=2)
    sizes = fish if isinstance(series, AgesAtLength) else taped.spreads[series][None, years, 0]
    is_taken = (fish > 0) & ((sizes != 0) | (term.code >= FIRST_SUM_OF_SQUARES))
    shares = values / np.where(is_taken, fish, np.nan)[..., None, None]
    if series.tail_compression is not None:
        shares = _compressed(shares, series.tail_compression)
    return shares.reshape(*shares.shape[:2], term.groups), sizes


def _compressed(shares: Floats, least: float) -> Floats:
    """Proportions (..., sex, group), with each end pooled until it holds more than `least`.

    The groups that are pooled away name their host, as `likelihood_sums` describes.
    """
    is_known, known, positions = ~np.isnan(shares), np.nan_to_num(shares), np.arange(shares.shape[-1])
    below, above = known.cumsum(axis=-1), known[..., ::-1].cumsum(axis=-1)[..., ::-1]
    last_known = np.where(is_known, positions, 0).max(axis=-1, keepdims=True)
    first = np.where(below > least, positions, last_known).min(axis=-1, keepdims=True)
    last = np.maximum(np.where(above > least, positions, 0).max(axis=-1, keepdims=True), first)
    pooled = known + (positions == first) * (below - known) + (positions == last) * (above - known)
    hosts = np.clip(positions, first, last)
    marks = -1.0 - hosts - positions.size * np.arange(shares.shape[-2])[:, None]
    return np.where(is_known, np.where(hosts == positions, pooled, marks), np.nan)


def _fitted_by_discards(taped: AgeModel, data: Data) -> list[str]:
    """The fleets whose discards can stand for their catch in years when they land nothing."""
    usable = (s for s in taped.years if s.kind == "discards" and s.weight > 0 and data.of(s) is not None)
    return [series.gear for series in usable] if taped.settings.f == "estimated" else []


def _removals(taped: AgeModel, data: Data, catch: Floats) -> Floats:
    """What shows whether, and how hard, each fleet fished: its catch or, where it lands nothing, its discards."""
    if not taped.lands_nothing.any():
        return catch
    removals = catch.copy()
    fitted = _fitted_by_discards(taped, data)
    for i, (k, _, source) in enumerate(taped.columns):
        if (name := taped.model.fleet_names[k]) in fitted:
            years = taped.lands_nothing[: len(data.years), k]
            own = [values for other, values in data.discards.items() if gear_name(other) == name]
            removals[:, years, i] = data.discards.get(source, np.sum(own, axis=0))[:, years]
    return removals


def _closures(catch: Floats) -> Bools:
    """Zero catch closes a fishery. A missing catch follows the last known one, or at the start the first."""
    known = ~np.isnan(catch)
    if known.all():
        return catch == 0
    latest = np.maximum.accumulate(np.where(known, np.arange(catch.shape[1])[:, None], -1), axis=1)
    return np.take_along_axis(catch, np.maximum(latest, known.argmax(axis=1)[:, None]), axis=1) == 0


def _tie_missing_f(taped: AgeModel, missing: Bools, shut: Bools, observed: Floats) -> None:
    """No penalty on a step in log F spans a closure. That for missing catch is kept only next to one."""
    is_open = ~shut[:, 1:] & ~shut[:, :-1]
    for component, tied in ((ALL_STEPS, is_open), (STEPS, is_open & (missing[:, 1:] | missing[:, :-1]))):
        for k in range(missing.shape[2]):
            if term := taped.keyed_terms.get((component, k)):
                observed[:, term.first_row : term.first_row + tied.shape[1]] = np.where(tied[..., k], 0.0, np.nan)


def _informed(taped: AgeModel, present: dict[Series, Bools], replicates: int, years: int) -> Bools:
    """A parameter that is shared needs data for one of its uses only."""
    informed = np.ones((replicates, taped.table.start.size), bool)
    for positions in taped.needs.values():
        informed[:, positions] = False
    for needs, positions in taped.needs.items():
        met = np.zeros(replicates, bool)
        for series in present.keys() & needs.series:
            met |= present[series] @ needs.years[:years]
        informed[:, positions] |= met[:, None]
    return informed & (np.arange(taped.table.start.size) < taped.count(years))


def years_with_data(values: Floats, axes: int = 1) -> Bools:
    """Over the first `axes` after that of replicates."""
    return np.asarray(~np.isnan(values).all(axis=(0, *range(1 + axes, values.ndim))))


def sampled_years(system: System, series: Series) -> Bools:
    """Where it has real data, or will be simulated: by year, and for ages at length by range of length too."""
    years = series.sampled.copy()
    if isinstance(series, AgesAtLength):
        is_allotted = np.ones(len(series.ranges), bool) if series.allocation is None else series.allocation > 0
        years = years[:, None] & is_allotted
    if (observed := system.observed.of(series)) is not None:
        years[: observed.shape[1]] = years_with_data(observed, years.ndim)
    return years


def check_data(taped: AgeModel, known: tuple[Series, ...], data: Data) -> None:
    """Refuse data that no model can fit, and say what is left out."""
    for kind, source, _ in data.entries():
        if not any((series.kind, series.source) == (kind, source) for series in known):
            raise InputError(unknown(f"source of {kind}", source, [s.source for s in known if s.kind == kind]))
    for series in taped.years:
        values = data.of(series)
        if series.kind == "catch" and (values is None or np.isnan(values).all()):
            raise InputError("found no catch; expected some for every fleet, with 0 for years without", series.key)
        if values is not None:
            _check_series(taped, series, data.years, values)
    for name, years in zip(taped.model.fleet_names, taped.lands_nothing[: len(data.years)].T, strict=True):
        if years.any() and name not in _fitted_by_discards(taped, data):
            problem = f"fleets.{name} lands nothing in {data.years[years][0]}, so its F is taken as 0"
            warnings.warn(f'{problem}; to estimate it, give its `discards` and use f = "estimated"', stacklevel=2)


def _check_series(taped: AgeModel, series: Series, years: Ints, values: Floats) -> None:
    def listed(where: Bools) -> str:
        return ", ".join(map(str, years[where.any(axis=(0, *range(2, where.ndim)))][:8]))

    may_be_negative = isinstance(series, Amounts) and series.has_plain_sd
    if found := listed((values < 0) & (not may_be_negative) | np.isinf(values)):
        raise InputError(f"found a negative or infinite value in {found}, expected 0 or more", series.key)
    if series.kind == "catch" and taped.settings.f == "solved" and np.isnan(values[:, 0]).any():
        raise InputError(f'is missing in {years[0]}; expected a first catch, or f = "estimated"', series.key)
    if series.weight == 0:
        return
    spread = taped.spreads[series][: len(years)]
    if isinstance(series, Composition) and not isinstance(series, AgesAtLength):
        if series.likelihood.endswith("multinomial") and (found := listed((values > 0) & np.isnan(spread)[..., None])):
            raise InputError(f"found no sample size in {found}, expected one for every year with data", series.key)
    elif isinstance(series, Amounts):
        if found := listed((values > 0) & np.isnan(spread if values.ndim == 3 else spread[:, 0])):
            raise InputError(f"found no cv or sd in {found}, expected one for every year with data", series.key)
        if series.kind != "catch" and not may_be_negative and (found := listed(values == 0)):
            warnings.warn(f"{series.key}: the zeros of {found} are left out of the fit", stacklevel=2)
