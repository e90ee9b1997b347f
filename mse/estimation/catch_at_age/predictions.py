"""What each series of data would show in a year, and the term of the objective that compares it."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from mse.base.errors import InputError
from mse.base.types import Bools, Floats
from mse.estimation.catch_at_age.conditions import Conditions
from mse.estimation.catch_at_age.drift import Drifts
from mse.estimation.catch_at_age.dynamics import Season, Year
from mse.estimation.catch_at_age.estimable import Quantities
from mse.estimation.catch_at_age.numbers import ByGroup, in_cell, scalar_key, without_factor
from mse.estimation.catch_at_age.settings import CatchAtAgeSettings
from mse.fitting.autodiff.expression import Value, dot, join, power, settled, total, transform
from mse.fitting.likelihood_sums import MEAN_Q, PLAIN, SKIP_ZEROS, WEIGHTED_Q
from mse.fitting.likelihoods import CODES, DIRICHLET_MULTINOMIAL, LOGNORMAL, STUDENT_T
from mse.fitting.recording import Term
from mse.observation.data import Amounts, Composition, Series
from mse.population.parts import Fleet, Gear, Measure, Survey
from mse.population.quantity import Quantity
from mse.population.seasons import survey_seasons

EXACT_CATCH_SD = 0.01


class Reported(NamedTuple):
    """A closed-form q is reported under this key, times this number."""

    name: str
    given: float


def check_series(series: Series) -> None:
    """Refuse data that this estimator has no likelihood for."""
    if series.kind == "catch_bounds" or (series.likelihood not in CODES and series.kind != "catch"):
        found = "bounds on catch" if series.kind == "catch_bounds" else f"the likelihood {series.likelihood!r}"
        known = f"expected one of: {', '.join(CODES)}, or `weight = 0`"
        raise InputError(f"the catch-at-age estimator cannot fit {found}; {known}", series.key)


class Predictions:
    def __init__(self, quantities: Quantities, settings: CatchAtAgeSettings, years: Mapping[Series, Bools]) -> None:
        self.quantities = quantities
        self.model = quantities.model
        self.recording = quantities.recording
        self.years = years
        self.closed_q = WEIGHTED_Q if settings.catchability == "weighted_mean" else MEAN_Q
        self.catchabilities: dict[Term, Reported] = {}
        self.drifts = Drifts(quantities, settings)
        self.spreads = {series: self._spread(series) for series in years}
        """(year, age or 1): each series' sd, cv or sample size, as given."""

    def _spread(self, series: Series) -> Floats:
        if isinstance(series, Composition):
            given = self.model.evaluate(series.sample_size)
        elif isinstance(series, Amounts) and series.likelihood == "student_t":
            given = self.model.evaluate(series.error)
        else:
            given = series.given_sd(self.model)  # type: ignore[attr-defined]
        given = np.broadcast_to(given[0, :, 0, 0], (len(self.model.axes.years), given.shape[-1]))
        return np.where(given == 0, EXACT_CATCH_SD, given) if series.kind == "catch" else given

    def observe(self, year: Year) -> None:
        for series, years in self.years.items():
            if not years[year.t]:
                continue
            gear = self.model.gear(series.source)
            if isinstance(series, Composition):
                self._composition(series, gear, year)
            elif isinstance(series, Amounts) and isinstance(gear, Survey):
                self._index(series, gear, year)
            elif isinstance(series, Amounts) and isinstance(gear, Fleet):
                self._removals(series, gear, year)

    def _seasons(self, series: Series, gear: Gear, year: Year) -> list[tuple[Season, Any]]:
        """Those that a series sees, each with its gear as it is then."""
        seasons = year.seasons if series.season is None else [year.seasons[series.season]]
        if isinstance(gear, Survey):
            seasons = [year.seasons[s] for s in survey_seasons(self.model, gear)]
        return [(season, season.conditions.model.gear(gear.name)) for season in seasons]

    def _removals(self, series: Amounts, fleet: Fleet, year: Year) -> None:
        k, variance = self.model.fleet_names.index(fleet.name), self.spreads[series][year.t] ** 2
        seasons = self._seasons(series, fleet, year)
        if series.kind == "catch":
            self.recording.term(series, LOGNORMAL).add(total(season.catch[k] for season, _ in seasons), variance)
            return
        discards, code = total(_discards(season, k, own) for season, own in seasons), CODES[series.likelihood]
        _check_discarding(series, k, year)
        _check_variance(series, variance)
        self.recording.term(series, code).add(discards, variance, series.degrees_of_freedom * (code == STUDENT_T))

    def _met(self, gear: Gear, season: Season) -> ByGroup:
        """The fish that a gear can meet, but for a fleet's F."""
        groups, numbers = [group for group in season.numbers if gear.areas[group[0]]], season.numbers
        if not isinstance(gear, Survey):
            return {group: season.exposed[group] for group in groups}
        return {g: numbers[g] * season.conditions.alive(season.z, g, gear.m_before, gear.f_before) for g in groups}

    def _index(self, series: Amounts, survey: Survey, year: Year) -> None:
        season, own = self._seasons(series, survey, year)[0]
        t, at, met, amount = year.t, self.quantities.at, self._met(own, season), season.conditions.amount(own)
        by_age = series.kind == "index_at_age"
        abundance = total(met[g] * amount[g] if by_age else dot(met[g], amount[g]) for g in met)
        signal, ones = power(abundance, at(survey.power, t)), np.ones(abundance.size)
        sd = np.nan_to_num(self.spreads[series][t], nan=1.0) + at(series.added_sd, t)
        variance = settled((sd * sd + at(series.added_variance, t)) * ones)
        _check_variance(series, variance)
        given = at(survey.catchability, t) * ones * self.drifts.factor(survey, t)
        for i in np.flatnonzero(survey.selected_ages).tolist() if by_age else [0]:
            term, factor = self._index_term(series, survey, t, i if by_age else None, given[i : i + 1])
            term.add(signal[i : i + 1] * factor, variance[i : i + 1], 1.0)

    def _index_term(self, series: Amounts, survey: Survey, t: int, age: int | None, q: Value) -> tuple[Term, Value]:
        """The term, and the part of catchability that is not in closed form. Each block of years has its own q."""
        if self.quantities.is_estimated(survey.catchability):
            return self.recording.term(series, LOGNORMAL, age=age), q
        applies = ((leaf, in_cell(where, t, (0, 0))) for leaf, where in survey.catchability.leaves())  # type: ignore[arg-type]
        leaf = next(leaf for leaf, where in applies if where[(age or 0) % where.size])
        term = self.recording.term(series, LOGNORMAL, self.closed_q, leaf, age)
        if term not in self.catchabilities:
            key = scalar_key(self.model, leaf)
            self.catchabilities[term] = Reported(
                key, without_factor(self.model, leaf).item() if key == leaf.key else 1.0
            )
        return term, q

    def _sampled(self, series: Composition, gear: Gear, season: Season, among_others: bool) -> ByGroup:
        """Among other seasons, one counts by its F, which is kept above 0 so that a closed year has proportions."""
        conditions, met = season.conditions, self._met(gear, season)
        k = self.model.fleet_names.index(gear.name) if isinstance(gear, Fleet) else None
        if among_others and k is not None:
            met = {group: fish * (season.f[k] + 1e-30) for group, fish in met.items()}
        if series.kind == "lengths":
            return self._by_length(gear, conditions, met)
        selected = self._by_age(series, gear, conditions)
        return {group: met[group] * selected[group] for group in met}

    def _composition(self, series: Composition, gear: Gear, year: Year) -> None:
        if series.kind == "discard_ages":
            _check_discarding(series, self.model.fleet_names.index(gear.name), year)
        seasons = self._seasons(series, gear, year)
        by_season = [self._sampled(series, own, season, len(seasons) > 1) for season, own in seasons]
        seen = {group: total(own[group] for own in by_season) for group in by_season[0]}
        sexes = range(len(self.model.axes.sexes)) if series.by_sex else [None]
        parts = [_pooled(series, total(value for g, value in seen.items() if sex in (None, g[1]))) for sex in sexes]
        code = CODES[series.likelihood]
        theta = self.quantities.at(series.theta, year.t) if code == DIRICHLET_MULTINOMIAL else np.ones(1)
        term = self.recording.term(series, code, SKIP_ZEROS if series.skip_zeros else PLAIN)
        term.add(join([piece for part in parts for piece in part]), theta, float(self.spreads[series][year.t, 0]))

    def _by_age(self, series: Composition, gear: Gear, conditions: Conditions) -> ByGroup:
        if not isinstance(gear, Fleet):
            return conditions.selected(gear)
        if series.kind == "ages":
            return conditions.fleets[self.model.fleet_names.index(gear.name)].sampled
        return conditions.discarded(gear)

    def _by_length(self, gear: Gear, conditions: Conditions, met: ByGroup) -> ByGroup:
        def selected(*factors: Quantity) -> ByGroup:
            seen, mean = {}, conditions.averager(gear)
            for group, (by_age, by_bin) in self.quantities.split(mean, gear.selectivity, *factors).items():
                by_length = self.quantities.key(mean, group).by_length(met[group] * by_age)
                seen[group] = by_length if by_bin is None else by_length * by_bin
            return seen

        if not isinstance(gear, Fleet):
            return selected()
        landed = selected(*gear.kept)
        factors = gear.discard_factors(Measure(gear.data.counts, "numbers"))
        if factors is None or not conditions.discards(gear):
            return landed
        caught, kept = selected(*factors), selected(*gear.kept, *factors)
        return {group: landed[group] + (caught[group] - kept[group]) for group in landed}


def _discards(season: Season, k: int, fleet: Fleet) -> Value:
    weight = season.conditions.discarded(fleet, fleet.discard_weight)
    return season.f[k] * total(dot(weight[group], season.exposed[group]) for group in weight)


def _check_discarding(series: Series, k: int, year: Year) -> None:
    if series.weight > 0 and not any(own.discards(own.model.fleets[k]) for own in year.conditions.seasons):
        raise InputError("the fleet discards nothing; expected a `retention` below 1, or `weight = 0`", series.key)


def _check_variance(series: Series, variance: Value) -> None:
    if series.weight > 0 and isinstance(variance, np.ndarray) and not variance.all():
        raise InputError("a series with no error cannot be fitted; expected a `cv` or `sd` above 0", series.key)


def _pooled(series: Composition, numbers: Value) -> list[Value]:
    """The groups of one sex, in pieces, after any ageing error."""
    groups = series.groups
    if series.ageing_error is not None or groups[-1] == 0:
        pooling = (np.arange(groups[-1] + 1)[:, None] == groups).astype(float)
        return [transform(pooling if series.ageing_error is None else pooling @ series.ageing_error.T, numbers)]
    low, high = np.count_nonzero(groups == 0), np.count_nonzero(groups == groups[-1])
    if low == high == 1:
        return [numbers]
    numbers = settled(numbers)
    return [dot(np.ones(low), numbers[:low]), numbers[low:-high], dot(np.ones(high), numbers[-high:])]
