"""When a key of the model is idle, whether that model is simulated or fitted."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from mse.fitting.parameters import matching
from mse.population.model import Model
from mse.population.parts import Fleet, Gear, Survey
from mse.population.quantity import AGE, YEAR, Quantity, along, with_age_parts
from mse.population.stock_recruit import SHAPED
from mse.scenario import model_schema as schema
from mse.scenario import series_schema
from mse.scenario.idle_keys.reasons import Idle, Key, Reasons, Response, Table

_ONE_SEASON = "there is one season; see `population.seasons`"
_OF_WHOLE_YEAR = (
    series_schema.AgesAtLengthSection,
    series_schema.LengthAtAgeSection,
    series_schema.MeanSection,
    series_schema.DiscardFractionSection,
)
COUNTED = ("multinomial", "dirichlet_multinomial")


@dataclass(frozen=True, eq=False)
class ModelFacts:
    """What the tables ask about a model as a whole."""

    sections: schema.ModelSections
    model: Model
    unknowns: Iterable[str]
    """The keys, or patterns, whose values are drawn or may be estimated."""
    size_limited: Collection[str] = ()
    """The fleets that a procedure may put under a size limit."""

    @property
    def gears(self) -> Mapping[str, schema.GearSection]:
        return {**self.sections.fleets, **self.sections.surveys}

    def name_of(self, section: schema.GearSection) -> str:
        return next(name for name, gear in self.gears.items() if gear is section)

    def gear(self, section: schema.GearSection) -> Gear:
        return self.model.gear(self.name_of(section))

    def fleet(self, section: schema.FleetSection) -> Fleet:
        return next(fleet for fleet in self.model.fleets if fleet.name == self.name_of(section))

    def survey(self, section: schema.SurveySection) -> Survey:
        return next(survey for survey in self.model.surveys if survey.name == self.name_of(section))

    def is_unknown(self, quantity: Quantity) -> bool:
        name = quantity.key.rpartition(".")[2]
        return any(name in pattern or matching(pattern, [quantity.key]) for pattern in self.unknowns)

    def is_always(self, quantity: Quantity, value: float) -> bool:
        if quantity.by_length or self.is_unknown(quantity):
            return False
        return bool((self.model.evaluate(quantity) == value).all())

    def lands_all(self, fleet: Fleet) -> bool:
        return self.is_always(fleet.retention, 1) and fleet.name not in self.size_limited

    def varies_by_year(self, parts: Iterable[object]) -> bool:
        return self.varies_along(YEAR, parts)

    def varies_along(self, axis: int, parts: Iterable[object]) -> bool:
        """Whether any quantity of these parts of the model does."""
        axes = self.model.axes
        longest = axes.ages[-1] + 1 if axes.length_edges is None else axes.length_edges[-1]
        any_lengths = along(AGE, np.linspace(1, longest, axes.ages.size))
        unlike = 1e-3 * np.cos(axes.years)
        values = {f"{one.key}.values": np.where(one.years[None], unlike, 0.0) for one in self.model.deviations}
        quantities = with_age_parts(*(quantity for part in parts for quantity in _quantities(part)))
        fields = (quantity.evaluate(values, any_lengths) for quantity in quantities)
        return any(not np.allclose(values, values.take([0], axis), rtol=1e-12, atol=0) for values in fields)

    @property
    def sets_effort(self) -> bool:
        """Whether `reference_points.fishing_years` may be the years of a procedure's effort."""
        return False

    @property
    def has_seasons(self) -> bool:
        """As it is described, even if an estimator takes it for an annual model."""
        return self.sections.population.seasons not in (1, [1])

    @property
    def counts_eggs(self) -> bool:
        measures = [survey.measures for survey in self.sections.surveys.values() if survey.index]
        return "eggs" in (self.sections.recruitment.spawners, *measures)

    def reads_length(self, section: schema.GearSection) -> bool:
        """Whether a fleet or survey meets fish by their length."""
        gear, biology = self.gear(section), self.model.biology
        used: list[Quantity | None] = [gear.selectivity]
        if isinstance(gear, Fleet):
            used += [gear.weight, gear.retention]
            used += [] if self.lands_all(gear) else [gear.discard_mortality, gear.discard_weight]
        if isinstance(gear, Survey) and getattr(section, "index", None):
            amounts: dict[str, list[Quantity | None]] = {
                "biomass": [gear.weight],
                "ssb": [gear.weight, biology.maturity],
                "eggs": [biology.fecundity, biology.maturity],
            }
            used += amounts.get(gear.measures, [])
        kinds = [kind for _, kind, _ in section.sample_sections()]
        used += [gear.weight] * ("mean_weight" in kinds)
        is_measured = any("length" in kind for kind in kinds) or gear.name in self.size_limited
        return is_measured or any(quantity and quantity.by_length for quantity in used)

    @property
    def biology_reads_length(self) -> bool:
        biology = self.model.biology
        eggs = self.counts_eggs or biology.ssb_is_eggs
        used = [biology.natural_mortality, biology.weight, biology.maturity, eggs and biology.fecundity]
        return any(isinstance(quantity, Quantity) and quantity.by_length for quantity in used)

    @property
    def reads_mean_length(self) -> bool:
        """Whether anything depends on the population's own length at age."""
        gears = [gear for gear in self.gears.values() if gear.length is None]
        return self.biology_reads_length or any(map(self.reads_length, gears))


def _quantities(part: object) -> list[Quantity]:
    """Those that shape a year's biology or fishing."""
    if part is None or isinstance(part, Quantity):
        return [part] if part else []
    others = ("history_f", "history_catch", "catchability", "survival_sd")
    return [value for name, value in vars(part).items() if isinstance(value, Quantity) and name not in others]


def _splits(model: Model) -> list[Quantity | None]:
    return [model.recruitment.shares, model.recruitment.settlement]


def _quantity(given: dict[str, Any], facts: ModelFacts) -> Reasons:
    if "draws" in given:
        yield Idle("fill smooth transpose", "draws are taken as they are")


def _matrix(name: str) -> Idle:
    return Idle(f"{name}.times {name}.fill {name}.smooth", "a matrix is taken as it is")


def _movement(movement: schema.MovementSection, facts: ModelFacts) -> Reasons:
    yield _matrix("rates")
    if not facts.has_seasons:
        yield Idle("after_seasons", _ONE_SEASON)


def _series(series: series_schema.SeriesSection, facts: ModelFacts) -> Reasons:
    if not facts.model.has_seasons:
        yield Idle("by_season", _ONE_SEASON)
    if isinstance(series, _OF_WHOLE_YEAR):
        yield Idle("by_season", "these data are of the year as a whole")
    if isinstance(series, series_schema.AgesAtLengthSection) and series.observed is None:
        yield Idle("min_sample_size", "it has no real samples; see `observed`")


def _ages(sample: series_schema.AgedSection, facts: ModelFacts) -> Reasons:
    yield _matrix("ageing_error")


def _units(units: schema.Units, facts: ModelFacts) -> Reasons:
    if facts.sections.population.length_bins is None:
        yield Idle("length", "no result is by length", Response.WARN_IF_SET)


def _population(population: schema.PopulationSection, facts: ModelFacts) -> Reasons:
    if population.m_before_spawning is not None and population.f_before_spawning is not None:
        yield Idle("spawning_time", "`m_before_spawning` and `f_before_spawning` are both given")
    if population.growth is not None and (population.growth.young_age or 0) <= population.ages[0]:
        yield Idle("growth.birth_length", "no fish of the model is younger than `young_age`")
    if not facts.counts_eggs and population.ssb_measures != "eggs":
        yield Idle("fecundity", 'neither `recruitment.spawners` nor a survey\'s `measures` is "eggs"')
    if population.sexes == 1 and facts.is_always(facts.model.biology.proportion_female, 1):
        yield Idle("ssb_includes_males", "there is one sex, and no `proportion_female` below 1")
    if population.sexes == 1 and population.ssb_includes_males and not facts.counts_eggs:
        yield Idle("proportion_female", "there is one sex, SSB includes males, and nothing counts eggs")
    if not facts.reads_mean_length:
        yield Idle("growth length", "no curve of length or length sample depends on it")
    if not (facts.biology_reads_length or any(map(facts.reads_length, facts.gears.values()))):
        yield Idle("length_sd length_cv length_bins", "no curve of length or length sample depends on it")
    samples = (sample for gear in facts.gears.values() for _, _, sample in gear.sample_sections())
    if not any(isinstance(sample, series_schema.AgedSection) and sample.ageing_error is None for sample in samples):
        yield Idle("ageing_error", "no age sample takes the population's ageing error")
    yield _matrix("ageing_error")


def _recruitment(recruitment: schema.RecruitmentSection, facts: ModelFacts) -> Reasons:
    model = facts.model
    if recruitment.curve == "mean":
        yield Idle("steepness", 'the curve is "mean"')
    if recruitment.curve not in SHAPED:
        yield Idle("shape", f'the curve is "{recruitment.curve}"')
    if facts.sections.future.recruitment.curve in (None, "mean", "resample"):
        if recruitment.curve == "mean" or recruitment.alpha is not None:
            yield Idle("biology_year", "the curve is not given by a steepness")
    if not facts.varies_by_year([model.biology, model.biology.growth, model.movement, *_splits(model)]):
        yield Idle("biology_year", "biology is the same in every year")
    if len(model.axes.stocks) == len(model.axes.areas):
        yield Idle("shares shares_sd", "each stock has one area")
    if not facts.has_seasons:
        yield Idle("settlement", _ONE_SEASON)
    if len(model.axes.stocks) == 1:
        yield Idle("correlation", "there is one stock; for years, see `autocorrelation`")


def _gear(gear: schema.GearSection, facts: ModelFacts) -> Reasons:
    if len(facts.sections.areas) == 1:
        yield Idle("areas", "there is one area", Response.WARN_IF_SET)
    if not facts.reads_length(gear):
        yield Idle("length", "it has no curve of length and no length samples")


def _grows_within_year(gear: schema.GearSection, facts: ModelFacts) -> bool:
    return facts.reads_length(gear) and gear.length is None and facts.model.biology.growth is not None


def _fleet(fleet: schema.FleetSection, facts: ModelFacts) -> Reasons:
    if len(facts.model.axes.regions) == 1:
        yield Idle("region", "there is one region", Response.WARN_IF_SET)
    if facts.is_always(facts.fleet(fleet).retention, 0) and fleet.data.counts == "landings":
        reason = "the fleet lands nothing, and its `data` count landings"
        yield Idle("catch_at_age reported", reason)
        for own_set, kind, sample in fleet.sample_sections():
            if sample.fish is None and kind != "discard_ages":
                yield Idle(kind, reason, within=_path_to(own_set))
        yield Idle("catch.cv catch.sd catch.bound_factors", "the fleet lands nothing", Response.WARN_IF_SET)
    if facts.is_always(facts.fleet(fleet).retention, 0) and fleet.discard_weight is not None:
        yield Idle("weight", "the fleet lands nothing, and has a `discard_weight`")
    if facts.lands_all(facts.fleet(fleet)):
        yield Idle("data.counts", "the fleet lands all that it catches", Response.WARN_IF_SET)
        keys = "discard_mortality discard_weight discards discard_fraction discard_ages"
        reason = "the fleet lands all that it catches; see `retention`"
        yield Idle(keys, reason)
        for own_set, kind, sample in fleet.sample_sections():
            if sample.fish == "discards":
                yield Idle(kind, reason, Response.REFUSE, _path_to(own_set))
            yield Idle(f"{kind}.fish", reason, Response.WARN_IF_SET, _path_to(own_set))
    retention = facts.fleet(fleet).retention
    if isinstance(fleet.retention, int | float) and fleet.discard_weight is None and not facts.is_unknown(retention):
        if facts.name_of(fleet) not in facts.size_limited:
            yield Idle("discard_fraction.unit", "the fleet discards all its fish alike", Response.WARN_IF_SET)
    if not facts.has_seasons:
        yield Idle("effort_by_season catch_by_season carry_over closed_seasons", _ONE_SEASON)
    elif facts.fleet(fleet).shares_of == "effort":
        yield Idle("carry_over", "the fleet has no shares of catch; see `catch_by_season`")
    if fleet.start_catch is None:
        yield Idle("start_catch_sd", "there is no `start_catch`")
    if not _grows_within_year(fleet, facts):
        yield Idle("time", "a fleet fishes all year, and nothing of this one depends on `population.growth`")


def _path_to(own_set: str | None) -> Key:
    return () if own_set is None else ("samples", own_set)


def _survey(survey: schema.SurveySection, facts: ModelFacts) -> Reasons:
    samples = [*survey.sample_sections()]
    if not (survey.index or samples):
        yield Idle("", "the survey has no `index`, `ages` or `lengths`, and no other samples")
    yield Idle("index.by_season", "a survey has one `time`")
    for own_set, kind, _ in samples:
        yield Idle(f"{kind}.by_season", "a survey has one `time`", within=_path_to(own_set))
    weight = "" if any(kind == "mean_weight" for _, kind, _ in samples) else "weight"
    if not survey.index:
        yield Idle(f"measures catchability power {weight}", "the survey has no `index`")
    if survey.measures in ("numbers", "eggs") and weight:
        yield Idle(weight, f"the survey measures {survey.measures}")
    if survey.index and survey.index.catch_rate_of and not samples:
        keys = "selectivity selected_ages selectivity_of weight length m_before f_before at_spawning"
        yield Idle(keys, "its index is a fleet's catch rate")
        yield Idle("time", "its index is a fleet's catch rate", Response.WARN_IF_SET)
    if survey.m_before is not None and survey.f_before is not None and not _grows_within_year(survey, facts):
        yield Idle("time", "`m_before` and `f_before` are both given")
    if survey.at_spawning and not _grows_within_year(survey, facts):
        yield Idle("time", "the survey is `at_spawning`")


def _estimate(estimate: series_schema.EstimateSection, facts: ModelFacts) -> Reasons:
    if estimate.likelihood != "student_t":
        yield Idle("degrees_of_freedom", 'the likelihood is not "student_t"')


def _composition(sample: series_schema.CompositionSection, facts: ModelFacts) -> Reasons:
    yield Idle("observed.smooth observed.transpose", "samples are taken as they are")
    if sample.likelihood != "dirichlet_multinomial":
        yield Idle("theta", 'the likelihood is not "dirichlet_multinomial"')
    if sample.likelihood in COUNTED:
        yield Idle("sd", f'the error of a "{sample.likelihood}" sample follows from its `sample_size`')


def _whole(sections: schema.ModelSections, facts: ModelFacts) -> Reasons:
    if sections.tac.unit == "weight" and all(map(facts.lands_all, facts.model.fleets)):
        yield Idle("reference_points.maximise", "no fleet discards; see `retention`", Response.WARN_IF_SET)


def _start(start: schema.StartSection, facts: ModelFacts) -> Reasons:
    has_own = [fleet.start_f is not None or fleet.start_catch is not None for fleet in facts.sections.fleets.values()]
    if all(has_own):
        yield Idle("fished", "each fleet has a `start_f` or a `start_catch`", Response.WARN_IF_SET)
    if not (start.fished or any(has_own)):
        yield Idle("recruits", "the start is unfished", Response.WARN_IF_SET)
    elif facts.sections.recruitment.curve in ("mean", "hockey_stick"):
        yield Idle("recruits", "this curve gives a fished stock the same recruits", Response.WARN_IF_SET)


def _reference_points(points: schema.ReferencePointsSection, facts: ModelFacts) -> Reasons:
    model, biology = facts.model, facts.model.biology
    if len(model.axes.regions) == 1:
        yield Idle("other_regions", "there is one region")
    if facts.is_always(biology.m_before_spawning, 0) and facts.is_always(biology.f_before_spawning, 0):
        if facts.sections.future.f_before_spawning is None:
            yield Idle("at_start_of_year", "spawning is at the start of the year")
    fishes_by_size = any(map(facts.reads_length, facts.sections.fleets.values()))
    by_size = [*model.fleets, biology, biology.growth] if fishes_by_size else []
    life = [biology, biology.growth, model.movement, model.recruitment.sigma, *(fleet.weight for fleet in model.fleets)]
    life += _splits(model)
    if {model.tac.counts, points.maximise} & {"dead_catch", "all_catch"}:
        life += [fleet.discard_weight for fleet in model.fleets]
    is_ahead = isinstance(points.biology_years, tuple) and points.biology_years[1] > facts.sections.population.years[1]
    if not (is_ahead or facts.varies_by_year(life + by_size)):
        yield Idle("biology_years", "biology is the same in every year", Response.WARN_IF_SET)
    fishing = [part for fleet in model.fleets for part in (fleet.selectivity, fleet.retention, fleet.discard_mortality)]
    changes = any(fleet.f_walk for fleet in model.fleets) or facts.varies_by_year([*fishing, *by_size])
    if not changes:
        yield Idle("selectivity_years", "the fleets fish alike in every year", Response.WARN_IF_SET)
    if len(model.fleets) == len(set(model.fleet_region)):
        yield Idle("relative_f", "each region has one fleet")
    changes = model.has_seasons or (changes and points.selectivity_years is None)  # they set the seasons' shares
    if len(model.fleets) == len(set(model.fleet_region)) and not (changes or facts.sets_effort):
        yield Idle("fishing_years", "each region has one fleet, and they change no selectivity", Response.WARN_IF_SET)


ANY_MODEL: Table = {
    dict: _quantity,
    schema.ModelSections: _whole,
    schema.MovementSection: _movement,
    series_schema.SeriesSection: _series,
    series_schema.AgedSection: _ages,
    schema.Units: _units,
    schema.PopulationSection: _population,
    schema.RecruitmentSection: _recruitment,
    schema.GearSection: _gear,
    schema.FleetSection: _fleet,
    schema.SurveySection: _survey,
    series_schema.EstimateSection: _estimate,
    series_schema.CompositionSection: _composition,
    schema.StartSection: _start,
    schema.ReferencePointsSection: _reference_points,
}
