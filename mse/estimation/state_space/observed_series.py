"""The equations of the data: each series' prediction and its terms. `observations` fills in the data that they name."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mse.base.errors import InputError
from mse.base.types import Ints
from mse.estimation.state_space.correlations import correlated_normals
from mse.estimation.state_space.densities import binomial, censored_normal, normal
from mse.estimation.state_space.fields import SD_BOUNDS, SD_START, Field, Fields, check_positive
from mse.estimation.state_space.formulas import Formulas, log_of_sum, log_sum_exp
from mse.estimation.state_space.slots import guess
from mse.observation.data import Amounts, AmountsAtAge, Composition, Series, sd_of_expected
from mse.population.parts import Survey

POWER_BOUNDS = (0.05, 5.0)
VARIANCE_POWER_BOUNDS = (1.0, 4.0)


class Fitted(NamedTuple):
    """A series in the model."""

    series: Series
    terms: slice
    ages: Ints
    """The position of each term's first age. For a composition, one more for the last group."""
    amount: Field
    """What one fish counts for."""
    log_expected: Formulas
    """For each of `ages`."""
    catchability_slots: Ints | None = None
    """Of an index, (year, term)."""


def add_catch(fields: Fields, series: Amounts, log_killed: Formulas, weight: Field, has_bounds: bool) -> Fitted:
    """The log of the catch is normal, and is either observed or known to lie between bounds."""
    joint = fields.joint
    log_catch = log_of_sum((np.exp(log_killed) * np.exp(weight.formulas(joint))).sum())
    [log_softening] = joint.data("log softening")
    log_sd = fields.error(series, False)[0] + log_softening
    lower, upper = joint.data((series.source, "log catch"), 2)
    density = censored_normal(log_catch, lower, upper, log_sd) if has_bounds else normal(log_catch, lower, log_sd)
    [is_caught] = joint.data((series.source, "caught"))
    joint.add(series.key, density, is_caught, series.weight)
    return Fitted(series, _last_terms(fields, 1), np.zeros(1, int), weight, joint.report([log_catch]))


def add_catch_at_age(fields: Fields, series: AmountsAtAge, log_killed: Formulas, sampled: Field) -> Fitted:
    """The logs of the numbers reported are normal around log(numbers caught / scale)."""
    log_sampled = _counted(series, log_killed + sampled.formulas(fields.joint))
    log_expected = log_sampled - fields.catch_scale(series)[series.ages]
    terms = _add_lognormal(fields, series, log_expected)
    return Fitted(series, terms, series.ages, sampled, log_expected)


def add_index(fields: Fields, series: Amounts, survey: Survey, log_alive: Formulas, amount: Field) -> Fitted:
    """The log of the index is normal around log q + power x log(what the survey sees), in total or for each age."""
    joint = fields.joint
    if isinstance(series, AmountsAtAge):
        ages = series.ages
        groups = [ages] if amount.slot.any() else list(ages[:, None])
        log_seen = _counted(series, log_alive + amount.formulas(joint))
    else:
        ages = np.zeros(1, int)
        groups = []
        log_seen = log_of_sum((np.exp(log_alive) * np.exp(amount.formulas(joint))).sum())
    q = fields.scaled(survey.catchability, guess("", 1.0, estimated=series.weight > 0), groups)
    power = fields.unlogged(
        survey.power, POWER_BOUNDS, ages if groups else None, one_more_group=False, by_default=False
    )
    log_expected = q.formulas(joint)[ages] + power * log_seen
    return Fitted(series, _add_lognormal(fields, series, log_expected), ages, amount, log_expected, q.slot[:, ages])


def _counted(series: AmountsAtAge, log_fish: Formulas) -> Formulas:
    counted = log_fish[series.ages]
    if series.has_plus_group:
        counted[-1] = log_sum_exp(log_fish[series.ages[-1] :])
    return counted


def _add_lognormal(fields: Fields, series: Amounts, log_expected: Formulas) -> slice:
    """Errors may be correlated over ages, and their variance may follow the expected value."""
    joint, n = fields.joint, len(log_expected)
    ages = series.ages if isinstance(series, AmountsAtAge) else None
    is_fitted = series.weight > 0
    errors = joint.report(log_expected) - joint.data((series.key, "observed"), n)
    used = joint.data((series.key, "used"), n)
    log_sds = fields.error(series, is_fitted, ages)[[0] if ages is None else ages]
    if series.variance_power is not None:
        power = fields.unlogged(series.variance_power, VARIANCE_POWER_BOUNDS, ages, False, by_default=is_fitted)
        log_sds = np.log(sd_of_expected(np.exp(log_sds), power, log_expected))
        for log_sd, is_zero in zip(log_sds, joint.data((series.key, "zero"), n), strict=True):
            joint.impute(log_sd, is_zero * joint.given(series.weight))
    if isinstance(series, AmountsAtAge) and is_fitted:
        densities = correlated_normals(fields, series.correlation, errors, log_sds, used, lowest_rho=0.0)
    else:
        densities = [normal(error, 0, log_sd) for error, log_sd in zip(errors, log_sds, strict=True)]
    for density, is_used in zip(densities, used, strict=True):
        joint.add(series.key, density, is_used, series.weight)
    return _last_terms(fields, n)


def add_composition(fields: Fields, series: Composition, log_fish: Formulas, amount: Field) -> Fitted:
    """A term for each group of ages but the last, on the logit log(its fish / those of all older groups sampled)."""
    joint = fields.joint
    firsts = np.flatnonzero(np.diff(series.groups, prepend=-1))
    log_by_age = log_fish + amount.formulas(joint)
    log_by_group = np.array([log_sum_exp(log_by_age[a:b]) for a, b in pairwise([*firsts, None])])
    sampled = np.exp(log_by_group) * joint.data((series.key, "sampled"), len(firsts))
    older = sampled[:0:-1].cumsum()[::-1]
    logits = log_by_group[:-1] - log_of_sum(older)

    def data(name: str) -> Formulas:
        return joint.data((series.key, name), len(logits))

    if series.likelihood == "multinomial":
        densities = map(binomial, logits, data("count"), data("total"), data("constant"))
    else:
        densities = map(normal, logits, data("observed"), _logit_sds(fields, series, firsts))
    for density, used in zip(densities, data("used"), strict=True):
        joint.add(series.key, density, used, series.weight)
    return Fitted(series, _last_terms(fields, len(logits)), firsts, amount, joint.report(log_by_group))


def _logit_sds(fields: Fields, series: Composition, firsts: Ints) -> Formulas:
    """The log sd of each group's logit. A minus group goes by its oldest age."""
    selected = fields.model.gear(series.source).selected_ages
    reached = firsts[np.logical_or.reduceat(selected, firsts)][:-1]
    if not len(reached):
        return [fields.joint.given(0.0)] * (len(firsts) - 1)
    reached = np.maximum(reached, firsts[1] - 1)
    groups = [group for group in (reached[:1], reached[1:]) if len(group)]
    n_before = len(fields.slots.of_parameters)
    sd = fields.scaled(series.sd, guess("", SD_START, SD_BOUNDS, series.weight > 0), groups)
    for one in list(fields.slots.declarations.parameters.values())[n_before:]:
        if series.weight > 0 and not (one.estimated or one.start_is_set or fields.given(series.sd).any()):
            raise InputError("missing; expected the value at which `estimate = false` is to hold it", series.sd.key)
    return check_positive(sd, np.s_[:, reached], series.sd.key).formulas(fields.joint)[firsts[1:] - 1]


def _last_terms(fields: Fields, count: int) -> slice:
    return slice(len(fields.joint.terms) - count, len(fields.joint.terms))
