"""What each series of data would show in a year, and the term of the objective that compares it."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from mse.base.errors import InputError
from mse.base.types import Bools, Floats
from mse.estimation.catch_at_age.drift import Drifts
from mse.estimation.catch_at_age.dynamics import Season, Year
from mse.estimation.catch_at_age.estimable import Quantities
from mse.estimation.catch_at_age.numbers import in_cell, scalar_key, without_factor
from mse.estimation.catch_at_age.samples import Sample, met
from mse.estimation.catch_at_age.settings import CatchAtAgeSettings
from mse.fitting.autodiff.expression import Value, dot, power, settled, total
from mse.fitting.likelihood_sums import MEAN_Q, PLAIN, POOLED, SKIP_ZEROS, WEIGHTED_Q
from mse.fitting.likelihoods import CODES, DIRICHLET_MULTINOMIAL, LOGNORMAL, NORMAL, STUDENT_T
from mse.fitting.recording import Term
from mse.observation.data import AgesAtLength, Amounts, Binned, Composition, Series
from mse.observation.selection import visits
from mse.population.parts import Measure, Survey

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
        if isinstance(series, Binned):
            given = self.model.evaluate(series.sample_size)
        elif isinstance(series, Amounts) and series.likelihood in ("student_t", "normal"):
            given = self.model.evaluate(series.error)
        else:
            given = series.given_sd(self.model)  # type: ignore[attr-defined]
        given = np.broadcast_to(given[0, :, 0, 0], (len(self.model.axes.years), given.shape[-1]))
        return np.where(given == 0, EXACT_CATCH_SD, given) if series.kind == "catch" else given

    def observe(self, year: Year) -> None:
        for series, years in self.years.items():
            if not years[year.t].any():
                continue
            gear = self.model.gear(series.source)
            if series.fish == "discards" or series.kind.startswith("discard"):
                _check_discarding(series, self.model.fleet_names.index(gear.name), year)
            if isinstance(series, Composition):
                self._composition(series, year)
            elif isinstance(series, Binned):
                self._length_at_age(series, year)
            elif isinstance(series, Amounts) and "index" in series.kind:
                self._index(series, gear, year)  # type: ignore[arg-type]
            elif isinstance(series, Amounts):
                self._amount(series, year)

    def _amount(self, series: Amounts, year: Year) -> None:
        variance = self.spreads[series][year.t] ** 2
        if series.kind not in ("catch", "discards"):
            predicted = Sample(series, year).ratio()
        else:
            k = self.model.fleet_names.index(series.gear)
            seasons = [year.seasons[visit.season] for visit in visits(self.model, series)]
            predicted = total(own.catch[k] if series.kind == "catch" else _discards(series, own, k) for own in seasons)
        _check_variance(series, variance)
        code, shape = _likelihood(series)
        self.recording.term(series, code).add(predicted, variance, shape)

    def _composition(self, series: Composition, year: Year) -> None:
        sample, code = Sample(series, year), CODES[series.likelihood]
        theta = self.quantities.at(series.theta, year.t) if code == DIRICHLET_MULTINOMIAL else np.ones(1)
        option = SKIP_ZEROS if series.skip_zeros else PLAIN if series.tail_compression is None else POOLED
        is_by_length = isinstance(series, AgesAtLength)
        for row in np.flatnonzero(self.years[series][year.t]).tolist() if is_by_length else [None]:
            term = self.recording.term(series, code, option, age=row)
            term.add(sample.composition(row), theta, series.added_constant)

    def _length_at_age(self, series: Binned, year: Year) -> None:
        sizes = series.of_its_fish(self.model.evaluate(series.sample_size), self.model.axes)[0, year.t]
        for sex, (mean, variance) in enumerate(Sample(series, year).length_at_age()):
            of_mean = settled(variance / np.where(sizes[sex] > 0, sizes[sex], 1.0))
            for i in np.flatnonzero(sizes[sex] > 0).tolist():
                term = self.recording.term(series, NORMAL, age=sex * sizes.shape[1] + i)
                term.add(mean[i : i + 1], of_mean[i : i + 1], 1.0)

    def _abundance(self, series: Amounts, survey: Survey, year: Year) -> Value:
        """What an index follows."""
        if series.catch_rate_of is not None:
            k = self.model.fleet_names.index(series.catch_rate_of)
            seasons = zip(year.seasons, self.model.axes.durations, strict=True)
            return total(_catch_rate(season, k, survey) * duration for season, duration in seasons)
        visit = visits(self.model, series)[0]
        season = year.seasons[visit.season]
        fish, amount = met(visit, season), season.conditions.amount(visit.gear)  # type: ignore[arg-type]
        return total(fish[g] * amount[g] if series.kind == "index_at_age" else dot(fish[g], amount[g]) for g in fish)

    def _index(self, series: Amounts, survey: Survey, year: Year) -> None:
        t, at, by_age = year.t, self.quantities.at, series.kind == "index_at_age"
        abundance = self._abundance(series, survey, year)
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


def _likelihood(series: Amounts) -> tuple[int, float]:
    """Its code and shape. A normal whose scale is a cv is the limit of the Student-t."""
    if series.has_plain_sd:
        return NORMAL, 1.0
    if series.likelihood in ("normal", "student_t"):
        return STUDENT_T, series.degrees_of_freedom if series.likelihood == "student_t" else 1e15
    return LOGNORMAL, 0.0


def _discards(series: Amounts, season: Season, k: int) -> Value:
    fleet = season.conditions.model.fleets[k]
    each = season.conditions.discarded(fleet, *[] if series.in_numbers else [fleet.discard_weight])
    return season.f[k] * total(dot(each[group], season.exposed[group]) for group in each)


def _catch_rate(season: Season, k: int, survey: Survey) -> Value:
    fleet = season.conditions.model.fleets[k]
    measure = Measure("landings", "numbers" if survey.measures == "numbers" else "weight")
    each = season.conditions.selected(fleet, *fleet.landed_factors(measure))
    return total(dot(each[group], season.exposed[group]) for group in each if survey.areas[group[0]])


def _check_discarding(series: Series, k: int, year: Year) -> None:
    if series.weight > 0 and not any(own.discards(own.model.fleets[k]) for own in year.conditions.seasons):
        raise InputError("the fleet discards nothing; expected a `retention` below 1, or `weight = 0`", series.key)


def _check_variance(series: Series, variance: Value) -> None:
    if series.weight > 0 and isinstance(variance, np.ndarray) and not variance.all():
        raise InputError("a series with no error cannot be fitted; expected a `cv` or `sd` above 0", series.key)
