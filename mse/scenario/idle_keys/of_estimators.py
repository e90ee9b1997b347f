"""When a setting of an estimator is idle, and which keys of its model a fit does not read."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

from mse.estimation.catch_at_age.settings import CatchAtAgeSettings
from mse.estimation.known_biology import places
from mse.estimation.length_spr.settings import LengthSprSettings
from mse.estimation.production.settings import ProductionSettings
from mse.estimation.settings import FittedSettings, ShortcutSettings
from mse.estimation.state_space.settings import StateSpaceSettings
from mse.fitting.settings import ParameterSettings
from mse.management.levels import names_in
from mse.population.quantity import AREA, YEAR
from mse.scenario import model_schema as schema
from mse.scenario import series_schema
from mse.scenario.idle_keys.of_models import ANY_MODEL, COUNTED, ModelFacts
from mse.scenario.idle_keys.reasons import Idle, Reasons, Response, Table, all_but

_SIMULATED = "only a simulation reads it"
_NO_AGES = "a production model does not read it"
_PER_RECRUIT = "a length_spr estimator does not read it"


class Purpose(NamedTuple):
    """What a model is fitted for."""

    has_real_data: bool
    """Whether this is `mse fit`, rather than a fit to simulated data."""
    starts_again: bool
    """Whether it is fitted outside the loop too."""
    levels: set[str] | None
    """The reference points and other levels that are asked of it. None if any may be."""
    truth_may_differ: bool = True
    """Whether the operating model may have other biology than the estimator assumes."""


@dataclass(frozen=True, eq=False, kw_only=True)
class FitFacts(ModelFacts):
    settings: Any
    purpose: Purpose
    has_one_om: bool
    """Whether the base model is the only operating model."""

    def varies_by_year(self, parts: Iterable[object]) -> bool:
        return bool(self.settings.observes) or super().varies_by_year(parts)

    @property
    def has_no_deviations(self) -> bool:
        return self.settings.method == "catch_at_age" and self.is_always(self.model.recruitment.sigma, 0)


def _shortcut(settings: ShortcutSettings, _: object) -> Reasons:
    if settings.sd == 0:
        yield Idle("autocorrelation", "`sd` is 0")


def _fitted(settings: FittedSettings, fit: FitFacts) -> Reasons:
    if fit.purpose.has_real_data:
        yield Idle("based_on observes future_biology_years forecast", "only the loop reads it", Response.WARN_IF_SET)
    elif fit.purpose.starts_again:
        yield Idle("observes future_biology_years forecast", "only a procedure reads it", Response.WARN_IF_SET)
    if not fit.varies_by_year([place.quantity for place in places(fit.model)]):
        yield Idle("future_biology_years forecast.biology_years", "its biology is the same in every year")
    observed = [place.quantity for place in places(fit.model) if place.trait in settings.observes]
    is_steady = not (any(quantity.by_length for quantity in observed) or fit.varies_along(YEAR, observed))
    keeps_tacs_from_fit = {"weight", "retention"} & set(settings.observes)
    if is_steady and not (fit.purpose.truth_may_differ or keeps_tacs_from_fit):
        yield Idle("observes", "the estimator already assumes the operating model's biology, which does not change")
    walks = settings.method == "state_space" and any(fleet.f_walk for fleet in fit.model.fleets)
    if not (walks or fit.varies_along(YEAR, [f.selectivity for f in fit.model.fleets if not f.selectivity.by_length])):
        yield Idle("forecast.selectivity_years", "no selectivity at age differs between years")
    if settings.forecast.recruitment == "curve":
        yield Idle("forecast.recruitment_years", "forecasts take their recruits from the curve")
    if fit.has_one_om:
        yield Idle("based_on", "the base model is the only operating model", Response.WARN_IF_SET)
    if not fit.purpose.starts_again:
        yield Idle("restarts jitters", "fits in the loop have no restarts")
    if len(fit.sections.areas) == 1:
        yield Idle("structure", "there is one area")


def _parameter(parameter: ParameterSettings, fit: FitFacts) -> Reasons:
    if not parameter.estimate:
        yield Idle("bounds phase prior", "`estimate` is false", Response.WARN_IF_SET)


def _catch_at_age(settings: CatchAtAgeSettings, fit: FitFacts) -> Reasons:
    if settings.f == "solved":
        yield Idle("missing_catch_sd", "F is solved")
    indices = [survey.index for survey in fit.sections.surveys.values() if survey.index]
    if all(isinstance(index.cv or index.sd, int | float) for index in indices):
        yield Idle("catchability", "no index has an error that differs between years", Response.WARN_IF_SET)
    if not (settings.deviation_years or settings.main_years or settings.bias_ramp):
        yield Idle("tied_years", "there is no `deviation_years`, `main_years` or `bias_ramp`")
    if settings.start != "deviations" and (settings.start or not fit.sections.start.deviations):
        yield Idle("plus_group_deviation", "the start has no deviations")
    if not any(entry.bounds for entry in settings.parameters.values()):
        yield Idle("soft_bounds", "no parameter has `bounds`")
    if fit.sections.recruitment.curve == "mean":
        yield Idle("added_spawners", 'the curve is "mean"')
    if fit.has_no_deviations:
        keys = "stock_size deviation_years main_years bias_ramp sum_to_zero deviation_weight plus_group_deviation"
        yield Idle(keys, "`recruitment.sigma` is 0")
    if settings.start_sd is None:
        yield Idle("start_around", "there is no `start_sd`")
    if settings.f_step_sd.keys() >= fit.sections.fleets.keys():
        yield Idle("missing_catch_sd", "every fleet has an `f_step_sd`")


def _production(settings: ProductionSettings, fit: FitFacts) -> Reasons:
    yield Idle("observes future_biology_years forecast", _NO_AGES)
    if len(fit.model.axes.regions) == 1:
        yield Idle("structure", "a production model is of one stock, and there is one region")
    for name, members in settings.pool.items():
        if set(members) <= fit.sections.fleets.keys():
            yield Idle("", "a production model sums the catch of all fleets", within=("pool", name))
    for name, given in settings.parameters.items():
        if name.endswith("catchability") and given.estimate and given.bounds is None and given.prior is None:
            yield Idle("start", "q is found in closed form", Response.WARN_IF_SET, within=("parameters", name))


def _length_spr(settings: LengthSprSettings, fit: FitFacts) -> Reasons:
    yield Idle("observes forecast", _PER_RECRUIT)
    if fit.purpose.starts_again:
        yield Idle("last", "only a procedure reads it", Response.WARN_IF_SET)
    if not fit.varies_along(YEAR, [fit.model.biology]):
        yield Idle("future_biology_years", "the stock's biology is the same in every year")
    fleets = fit.sections.fleets.items()
    sampled = [name for name, fleet in fleets for _, kind, _ in fleet.sample_sections() if kind == "lengths"]
    if len(sampled) == 1:
        yield Idle("source", "one fleet has lengths", Response.WARN_IF_SET)
    for name, members in settings.pool.items():
        if len(set(sampled).intersection(members)) < 2:
            yield Idle("", "it pools no two fleets with lengths", within=("pool", name))


def _state_space(settings: StateSpaceSettings, fit: FitFacts) -> Reasons:
    catches = [fleet.catch for fleet in fit.sections.fleets.values()]
    if all(catch.lower is None and catch.bound_factors is None for catch in catches):
        yield Idle("censored", "catch has no bounds")


SETTINGS: Table = {
    ShortcutSettings: _shortcut,
    FittedSettings: _fitted,
    ParameterSettings: _parameter,
    CatchAtAgeSettings: _catch_at_age,
    StateSpaceSettings: _state_space,
    ProductionSettings: _production,
    LengthSprSettings: _length_spr,
}


def _whole(sections: schema.ModelSections, fit: FitFacts) -> Reasons:
    yield Idle("future population.final_depletion population.history_numbers movement.sd", _SIMULATED)
    yield Idle("recruitment.shares_sd recruitment.deviations", _SIMULATED)
    if fit.settings.structure != "spatial":
        yield Idle("recruitment.correlation", "each fit is of one stock")
    if not fit.purpose.has_real_data:
        yield Idle("units", "results have the operating model's units")


def _fleet(fleet: schema.FleetSection, fit: FitFacts) -> Reasons:
    yield Idle("history_f history_f_sd history_f_shared history_catch reported", _SIMULATED)


def _series(series: series_schema.SeriesSection, fit: FitFacts) -> Reasons:
    yield Idle("lag every first_year last_year years allocation", _SIMULATED)
    if fit.purpose.has_real_data and series.observed is None and getattr(series, "lower", None) is None:
        yield Idle("", "this series has no real data to fit; see `observed`")
    sets_sizes = getattr(series, "sample_size", 1) is None or isinstance(series, series_schema.AgesAtLengthSection)
    if not (fit.purpose.has_real_data or fit.settings.pool or sets_sizes):
        yield Idle("observed", "in the loop, the data are the operating model's")
    if not fit.purpose.has_real_data and isinstance(series, series_schema.AgesAtLengthSection):
        yield Idle("sample_size min_sample_size", "in the loop, the sizes of these samples come with the data")
    if not fit.purpose.has_real_data and series.weight == 0:
        yield Idle(all_but(series, "weight"), "the `weight` of this series is 0", Response.WARN_IF_SET)


def _gear(gear: schema.GearSection, fit: FitFacts) -> Reasons:
    biology = fit.model.biology
    if fit.settings.structure == "pooled" and not fit.varies_along(AREA, [biology, biology.growth, fit.gear(gear)]):
        yield Idle("areas region", "the areas are pooled, and alike", Response.WARN_IF_SET)


def _reference_points(points: schema.ReferencePointsSection, fit: FitFacts) -> Reasons:
    if fit.purpose.levels is None:
        return
    read = set(fit.purpose.levels)
    for name in ("limit", "upper"):
        if f"ssb_{name}" in fit.purpose.levels:
            read |= names_in(getattr(points, name))
        else:
            yield Idle(name, f"no rule asks this estimator for `ssb_{name}`")
    if not read & {"f_spr", "ssb_spr"}:
        yield Idle("spr", "no rule asks this estimator for `f_spr` or `ssb_spr`")
    if len(fit.model.axes.stocks) == 1 and not any(name.startswith("ssb_spr") for name in read):
        yield Idle("recruitment_years", "no rule asks this estimator for `ssb_spr`")


def _survey(survey: schema.SurveySection, fit: FitFacts) -> Reasons:
    if isinstance(survey.catchability, int | float) and not fit.is_unknown(fit.survey(survey).catchability):
        yield Idle("catchability", "the fit finds q from the data; to fix it, name it under `parameters`")


_ANY_FIT: Table = {
    schema.ModelSections: _whole,
    schema.FleetSection: _fleet,
    schema.GearSection: _gear,
    schema.SurveySection: _survey,
    schema.ReferencePointsSection: _reference_points,
    series_schema.SeriesSection: _series,
}


def _catch_at_age_model(sections: schema.ModelSections, fit: FitFacts) -> Reasons:
    yield Idle("population.survival_bias_correction", "the catch-at-age estimator has no noise in survival")
    if fit.settings.start is not None:
        yield Idle("start.deviations", "the estimator has a `start` of its own")
    if fit.settings.start in ("equilibrium", "deviations"):
        yield Idle("start.numbers", "the estimator has a `start` of its own")
    is_equilibrium = fit.settings.start != "free" and (fit.settings.start is not None or sections.start.numbers is None)
    if not is_equilibrium:
        yield Idle("start.recruits start.recruits_factor", "the fit does not start from an equilibrium")
        for name in sections.fleets:
            yield Idle(
                "start_catch start_catch_sd", "the fit does not start from an equilibrium", within=("fleets", name)
            )
    if not is_equilibrium and fit.settings.f == "estimated":
        yield Idle("start.fished", "the fit does not start from an equilibrium")
        for name in sections.fleets:
            yield Idle("start_f", "the fit does not start from an equilibrium", within=("fleets", name))
    if fit.has_no_deviations:
        yield Idle("recruitment.autocorrelation recruitment.correlation", "`recruitment.sigma` is 0")
        yield Idle("recruitment.bias_correction start.deviations", "`recruitment.sigma` is 0")


def _catch_at_age_fleet(fleet: schema.FleetSection, fit: FitFacts) -> Reasons:
    yield Idle("f_walk", "only the state-space estimator fits it")


def _catch_at_age_sample(sample: series_schema.CompositionSection, fit: FitFacts) -> Reasons:
    if sample.likelihood not in COUNTED:
        yield Idle("sd", "the catch-at-age estimator finds it from the residuals")


def _state_space_model(sections: schema.ModelSections, fit: FitFacts) -> Reasons:
    yield Idle(
        "start.fished start.deviations start.recruits start.recruits_factor",
        "the state-space estimator estimates the first year's numbers",
    )


def _state_space_fleet(fleet: schema.FleetSection, fit: FitFacts) -> Reasons:
    yield Idle("start_f start_catch start_catch_sd", "the state-space estimator estimates the first year's numbers")


def _production_model(sections: schema.ModelSections, fit: FitFacts) -> Reasons:
    yield Idle("recruitment movement start", _NO_AGES)
    if fit.settings.structure != "separate":
        yield Idle("areas", _NO_AGES, Response.WARN_IF_SET)


def _production_population(population: schema.PopulationSection, fit: FitFacts) -> Reasons:
    yield Idle(all_but(population, "years f_ages"), _NO_AGES)


def _production_fleet(fleet: schema.FleetSection, fit: FitFacts) -> Reasons:
    yield Idle(all_but(fleet, "areas region catch data"), _NO_AGES)
    if len(fit.model.axes.regions) == 1 or fit.settings.structure != "separate":
        yield Idle("areas region", _NO_AGES, Response.WARN_IF_SET)


def _production_catch(catch: series_schema.CatchSection, fit: FitFacts) -> Reasons:
    yield Idle(all_but(catch, "observed"), "a production model takes catch as exact", Response.WARN_IF_SET)


def _production_survey(survey: schema.SurveySection, fit: FitFacts) -> Reasons:
    if survey.index is None or survey.index.by_age:
        yield Idle("", "a production model fits only indices that are not by age")
    yield Idle(all_but(survey, "areas time catchability power index"), _NO_AGES)
    if len(fit.model.axes.regions) == 1 or fit.settings.structure != "separate":
        yield Idle("areas", _NO_AGES, Response.WARN_IF_SET)


def _production_points(points: schema.ReferencePointsSection, fit: FitFacts) -> Reasons:
    yield Idle(all_but(points, "limit upper"), _NO_AGES)


def _length_spr_model(sections: schema.ModelSections, fit: FitFacts) -> Reasons:
    yield Idle("surveys start tac", _PER_RECRUIT)
    yield Idle("population.f_ages population.survival_sd population.survival_bias_correction", _PER_RECRUIT)
    yield Idle("movement areas population.ageing_error", _PER_RECRUIT, Response.WARN_IF_SET)
    if not fit.purpose.starts_again:
        yield Idle("population.years", "in the loop, only the latest samples are fitted", Response.WARN_IF_SET)
    if isinstance(sections.population.proportion_female, int | float):
        yield Idle("population.proportion_female", "it cancels from SPR", Response.WARN_IF_SET)


def _length_spr_recruitment(recruitment: schema.RecruitmentSection, fit: FitFacts) -> Reasons:
    yield Idle(all_but(recruitment, "spawners lag shares"), _PER_RECRUIT)


def _length_spr_fleet(fleet: schema.FleetSection, fit: FitFacts) -> Reasons:
    yield Idle(all_but(fleet, "areas region lengths samples time length"), _PER_RECRUIT)


def _length_spr_sample(sample: series_schema.CompositionSection, fit: FitFacts) -> Reasons:
    unread = "likelihood theta sd skip_zeros tail_compression fish time"
    yield Idle(unread, "a length_spr estimator fits a plain multinomial sample of the fleet's fish")


def _length_spr_points(points: schema.ReferencePointsSection, fit: FitFacts) -> Reasons:
    yield Idle(all_but(points, "spr" * fit.purpose.has_real_data), _PER_RECRUIT)


_CATCH_AT_AGE: Table = {
    schema.ModelSections: _catch_at_age_model,
    schema.FleetSection: _catch_at_age_fleet,
    series_schema.CompositionSection: _catch_at_age_sample,
}
_STATE_SPACE: Table = {schema.ModelSections: _state_space_model, schema.FleetSection: _state_space_fleet}
_PRODUCTION: Table = {
    schema.ModelSections: _production_model,
    schema.PopulationSection: _production_population,
    schema.FleetSection: _production_fleet,
    series_schema.CatchSection: _production_catch,
    schema.SurveySection: _production_survey,
    schema.ReferencePointsSection: _production_points,
}
_LENGTH_SPR: Table = {
    schema.ModelSections: _length_spr_model,
    schema.RecruitmentSection: _length_spr_recruitment,
    schema.FleetSection: _length_spr_fleet,
    series_schema.CompositionSection: _length_spr_sample,
    schema.ReferencePointsSection: _length_spr_points,
}
FITTED_BY: dict[str, list[Table]] = {
    "catch_at_age": [_ANY_FIT, _CATCH_AT_AGE, ANY_MODEL],
    "state_space": [_ANY_FIT, _STATE_SPACE, ANY_MODEL],
    "production": [_PRODUCTION, _ANY_FIT],
    "length_spr": [_LENGTH_SPR, _ANY_FIT, ANY_MODEL],
}
"""The tables for the model that each method assumes."""
