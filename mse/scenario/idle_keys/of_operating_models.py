"""When a key is idle in a model that is simulated."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mse.observation.data import Series
from mse.population.quantity import with_age_parts
from mse.scenario import future_schema, series_schema
from mse.scenario import model_schema as schema
from mse.scenario.idle_keys.of_models import COUNTED, ModelFacts
from mse.scenario.idle_keys.of_procedures import ProcedureFacts
from mse.scenario.idle_keys.reasons import Idle, Reasons, Response, Table


@dataclass(frozen=True, eq=False, kw_only=True)
class OmFacts(ModelFacts):
    series: Sequence[Series]
    fitted_by: str | None
    """The method of the assessment that it is conditioned on."""
    procedures: Sequence[ProcedureFacts]

    @property
    def has_fitted_variances(self) -> bool:
        """Whether its process errors are estimates, for which the scenario gives only a start."""
        return self.fitted_by == "state_space"

    @property
    def sets_effort(self) -> bool:
        return any(own.limited_in_effort and own.settings.effort_years is None for own in self.procedures)

    @property
    def has_no_deviations(self) -> bool:
        """Of recruitment, in history."""
        recruitment = self.model.recruitment
        is_given = recruitment.deviations is not None or self.model.start.history_numbers is not None
        return not (self.has_fitted_variances or is_given) and self.is_always(recruitment.sigma, 0)

    @property
    def will_have_no_deviations(self) -> bool:
        future = self.sections.future.recruitment
        return future.sigma == 0 or (_keeps_sigma(future) and self.has_no_deviations)


def _keeps_sigma(future: future_schema.FutureRecruitment) -> bool:
    """Whether the future's deviations are as large as history's."""
    return future.sigma is None and future.curve != "mean" and future.fit is None and future.residuals == "normal"


def _blocks_of_years(given: dict[str, Any], om: OmFacts) -> Reasons:
    last = om.model.axes.years[-1]
    for start in given if given.get("by") == "year" else ():
        if start.isdecimal() and int(start) > last:
            yield Idle(start, f"the simulation ends in {last}")


def _population(population: schema.PopulationSection, om: OmFacts) -> Reasons:
    has_noise = om.sections.future.survival_sd or not om.is_always(om.model.biology.survival_sd, 0)
    if not (has_noise or om.has_fitted_variances):
        yield Idle("survival_bias_correction", "`survival_sd` is 0")
    if om.fitted_by:
        yield Idle("history_numbers", "history is that of the assessment")


def _recruitment(recruitment: schema.RecruitmentSection, om: OmFacts) -> Reasons:
    future = om.sections.future.recruitment
    if future.fit and om.model.start.history_numbers is not None:
        yield Idle("sigma bias_correction", "history's numbers are given, and the future's curve is fitted")
    if om.fitted_by and (future.curve == "resample" or future.autocorrelation is not None):
        yield Idle("autocorrelation", "history is that of the assessment, and the future does not read it")
    draws_none = not om.has_fitted_variances and om.is_always(om.model.recruitment.sigma, 0)
    if draws_none and (future.sigma == 0 or _keeps_sigma(future)):
        yield Idle("bias_correction correlation", "`recruitment.sigma` is 0")
    if om.has_no_deviations and om.will_have_no_deviations and future.curve is None:
        yield Idle("autocorrelation", "`recruitment.sigma` is 0")
    given = om.model.recruitment.deviations
    if given and not (om.fitted_by or om.model.start.deviations or np.isnan(om.model.evaluate(given)).any()):
        yield Idle("autocorrelation", "`recruitment.deviations` are given for every year")


def _start(start: schema.StartSection, om: OmFacts) -> Reasons:
    if om.has_no_deviations:
        yield Idle("deviations", "`recruitment.sigma` is 0")
    if start.numbers is not None and om.is_always(om.model.biology.f_before_spawning, 0):
        yield Idle("fished", "`start.numbers` are given")
    if start.numbers is not None or om.model.start.history_numbers is not None:
        yield Idle("recruits recruits_factor", "the first year's numbers are given")


def _fleet(fleet: schema.FleetSection, om: OmFacts) -> Reasons:
    if om.fitted_by:
        yield Idle("history_f history_f_sd history_f_shared history_catch", "history is that of the assessment")
    if fleet.history_f is None:
        yield Idle("history_f_sd", "catch drives this fleet's history, rather than `history_f`")
    if fleet.history_f is None or fleet.history_f_sd == 0:
        yield Idle("history_f_shared", "F has no deviations; see `history_f_sd`")
    if om.sections.start.numbers is not None and om.is_always(om.model.biology.f_before_spawning, 0):
        yield Idle("start_f start_catch", "`start.numbers` are given")
    if fleet.start_f is not None:
        yield Idle("start_catch", "`start_f` is given, so only a fit reads it")
    yield Idle("start_catch_sd", "only a fit reads it")


def _gear(gear: schema.GearSection, om: OmFacts) -> Reasons:
    yield Idle("selectivity.fixed", "only a fit reads it")
    for series in om.series:
        is_read = any(procedure.waits_for(series) for procedure in om.procedures)
        if series.gear == om.name_of(gear) and series.season is None and om.procedures and not is_read:
            key = series.key.partition(".")[2].removeprefix(f"{series.gear}.")
            yield Idle(f"{key}.lag", "no procedure reads these data at their own lag", Response.WARN_IF_SET)


def _series(series: series_schema.SeriesSection, om: OmFacts) -> Reasons:
    yield Idle("weight scaled_years", "only a fit reads it")


def _composition(sample: series_schema.CompositionSection, om: OmFacts) -> Reasons:
    yield Idle("skip_zeros added_constant tail_compression", "only a fit reads it")
    if sample.likelihood in COUNTED:
        yield Idle("minus_group plus_group", "only a fit reads it")


def _future_recruitment(future: future_schema.FutureRecruitment, om: OmFacts) -> Reasons:
    if len(future.fitted_curves) < 2:
        yield Idle("choose", "`fit` does not name several curves")
    if future.fit is None:
        yield Idle("bootstrap", "there is no `fit`", Response.REFUSE)
    if future.residuals != "normal":
        yield Idle("sigma clip", "the deviations are drawn from past residuals", Response.REFUSE)
    if future.fit:
        yield Idle("r0 steepness", "the curve is fitted", Response.REFUSE)
    elif (future.curve or om.sections.recruitment.curve) in ("mean", "resample"):
        yield Idle("steepness", "the future's curve has no steepness", Response.REFUSE)
    if future.curve == "resample":
        yield Idle("r0 sigma autocorrelation bias_correction residuals clip", "recruits are resampled", Response.REFUSE)
    if future.fit or future.residuals != "normal":
        if future.fit is None and future.curve is None and om.has_no_deviations:
            yield Idle("years", "recruitment has no deviations in history")
    elif future.autocorrelation != "history":
        if future.curve not in ("mean", "resample"):
            reason = (
                'only `fit`, `residuals`, the curves "mean" and "resample", and autocorrelation = "history" read it'
            )
            yield Idle("years", reason, Response.REFUSE)
        elif future.r0 is not None and future.sigma is not None:
            yield Idle("years", "`r0` and `sigma` are both given")
    elif future.curve is None and om.has_no_deviations:
        yield Idle("years", "recruitment has no deviations in history")
    if future.curve != "mean":
        is_misleading = future.curve is None and future.average == "geometric"
        yield Idle("average", 'only the curve "mean" reads it', Response.REFUSE if is_misleading else Response.WARN)
    elif future.r0 is not None and future.bias_correction is not None:
        yield Idle("average", "`r0` and `bias_correction` are both given")
    if om.will_have_no_deviations:
        yield Idle("bias_correction clip", "the future's `sigma` is 0")
    if om.will_have_no_deviations and om.has_no_deviations and future.curve is None:
        yield Idle("autocorrelation", "the future's `sigma` is 0")


def _future_selectivity(future: future_schema.FutureSelectivity, om: OmFacts) -> Reasons:
    fleets = om.model.fleets
    if future.method in ("hold", "walk"):
        yield Idle("years", f'the method is "{future.method}"', Response.REFUSE)
    curves = (quantity for fleet in fleets for quantity in (fleet.selectivity, fleet.retention))
    if not (any(fleet.f_walk for fleet in fleets) or om.varies_by_year(curves)):
        yield Idle("method years", "no selectivity or retention varies by year")


def _future_biology(future: future_schema.FutureBiology, om: OmFacts) -> Reasons:
    model, biology = om.model, om.model.biology
    if future.method == "hold":
        is_chosen = "method" in future.model_fields_set
        yield Idle("years", 'the method is "hold"', Response.WARN if is_chosen else Response.REFUSE)
    carried = [biology.weight, biology.natural_mortality, biology.maturity, biology.proportion_female]
    carried += [biology.m_before_spawning, biology.f_before_spawning]
    carried += [gear.weight for gear in (*model.fleets, *model.surveys)] + [f.discard_weight for f in model.fleets]
    carried += [quantity for quantity in (biology.fecundity, biology.length) if quantity]
    if not om.varies_by_year(quantity for quantity in with_age_parts(*carried) if not quantity.by_length):
        reason = "no M, weight, maturity or fecundity at age varies by year"
        yield Idle("method years", reason)


def _factors(factors: future_schema.Factors, om: OmFacts) -> Reasons:
    if not om.reads_mean_length:
        yield Idle("linf k", "no curve of length or length sample depends on growth")
    for name, survey in om.sections.surveys.items():
        if survey.index is None:
            yield Idle(f"catchability.{name}", "the survey has no `index`")


def _future(future: future_schema.FutureSection, om: OmFacts) -> Reasons:
    limited = {name for procedure in om.procedures for name in procedure.limited_in_effort}
    for name in future.creep.keys() - limited if om.procedures else ():
        yield Idle(name, "no procedure sets this fleet's effort", Response.WARN_IF_SET, ("creep",))


def _outside_tac(outside: future_schema.OutsideTac, om: OmFacts) -> Reasons:
    if om.procedures and not any(procedure.settings.outside_tac for procedure in om.procedures):
        yield Idle("", "every procedure has `outside_tac = false`")
    if outside.autocorrelation == 0 and outside.max_ratio is None:
        yield Idle("last", "there is no `autocorrelation` or `max_ratio`")
    limits = (outside.last, outside.ssb_range, outside.max_ratio, outside.cap)
    if outside.sd == outside.cv == 0 and all(limit is None for limit in limits):
        yield Idle("autocorrelation", "the catch never departs from its mean; see `sd`")
    if outside.share[0] == outside.share[1]:
        yield Idle("share_sd", "`share` leaves no room to move")


SIMULATED: Table = {
    dict: _blocks_of_years,
    schema.PopulationSection: _population,
    schema.RecruitmentSection: _recruitment,
    schema.StartSection: _start,
    schema.FleetSection: _fleet,
    schema.GearSection: _gear,
    series_schema.SeriesSection: _series,
    series_schema.CompositionSection: _composition,
    future_schema.FutureRecruitment: _future_recruitment,
    future_schema.FutureBiology: _future_biology,
    future_schema.FutureSelectivity: _future_selectivity,
    future_schema.FutureSection: _future,
    future_schema.Factors: _factors,
    future_schema.OutsideTac: _outside_tac,
}
