"""The places in which a written key may act: operating models, procedures, estimators and assessments."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain, product
from typing import Any

from mse.base.section import Section, validate
from mse.estimation.methods import WITHOUT_NUMBERS
from mse.estimation.settings import FittedSettings
from mse.management.settings import ProcedureSettings, RegionSettings
from mse.metrics.settings import Metric, read_metrics
from mse.population.model import Model
from mse.scenario.build import build
from mse.scenario.idle_keys import of_controls, of_procedures
from mse.scenario.idle_keys.of_estimators import FITTED_BY, SETTINGS, FitFacts, Purpose
from mse.scenario.idle_keys.of_models import ANY_MODEL, ModelFacts
from mse.scenario.idle_keys.of_operating_models import SIMULATED, OmFacts
from mse.scenario.idle_keys.of_procedures import ProcedureFacts
from mse.scenario.idle_keys.reasons import Idle, Key, Table, idle_within
from mse.scenario.model_schema import ModelSections
from mse.scenario.scenario import Estimator, Scenario
from mse.scenario.schema import MODEL_KEYS, PROSE


@dataclass(frozen=True, eq=False)
class Use:
    """One section as it is used, after all differences have been laid over it."""

    section: Section
    keys: Collection[str]
    """Those of the section that count here."""
    origins: Sequence[Key]
    """The tables of the scenario whose keys reach it."""
    tables: Sequence[Table]
    facts: Any

    @cached_property
    def idle(self) -> list[tuple[Key, Idle]]:
        return [found for table in self.tables for found in idle_within(self.section, table, self.facts)]


class Uses:
    """Uses, found by the tables that lead to them."""

    def __init__(self, *groups: Iterable[Use]) -> None:
        self.by_origin: dict[Key, list[Use]] = {}
        for use in chain(*groups):
            for origin in use.origins:
                self.by_origin.setdefault(origin, []).append(use)

    def of(self, key: Key) -> Iterator[tuple[Use, Key]]:
        """Those that a written key is meant for, each with the table that leads there."""
        for depth, name in enumerate(key):
            yield from ((use, key[:depth]) for use in self.by_origin.get(key[:depth], ()) if name in use.keys)


def of_run(scenario: Scenario, oms: Iterable[str], procedures: Sequence[str]) -> Iterator[Use]:
    """The operating models, and the procedures and their estimators in each."""
    judges_estimates = any(map(_reads_estimates, read_metrics(scenario.document).metrics.values()))
    om_origins = _om_origins(scenario)
    for om in oms:
        all_facts = [_procedure_facts(scenario, om, name, judges_estimates) for name in procedures]
        yield _of_om(scenario, om, om_origins[om], all_facts)
        for name, facts in zip(procedures, all_facts, strict=True):
            yield from _of_procedure(scenario, name, facts)
        for name in dict.fromkeys(name for facts in all_facts for name in facts.estimators):
            asked = [facts.levels_from(name) for facts in all_facts]
            levels = None if None in asked else {level for own in asked for level in own or ()}
            purpose = Purpose(has_real_data=False, starts_again=False, levels=levels)
            limited = _size_limited(facts for facts in all_facts if name in facts.estimators)
            yield from _of_estimator(scenario, om, om_origins[om], name, purpose, limited)


def _reads_estimates(metric: Metric) -> bool:
    series = [metric.of or "", *(condition.series for condition in metric.conditions)]
    return metric.function is not None or any(name.endswith(("_error", "_estimate")) for name in series)


def _of_om(scenario: Scenario, name: str, origins: list[Key], procedures: list[ProcedureFacts]) -> Use:
    om = scenario.om(name)
    sections = validate(ModelSections, om.tree)
    unknowns = [*om.uncertain, *(om.source.settings.parameters if om.source else ())]
    method = om.source.settings.method if om.source else None
    model, series = om.system.model, om.system.series
    limited = _size_limited(procedures)
    facts = OmFacts(sections, model, unknowns, limited, series=series, fitted_by=method, procedures=procedures)
    return Use(sections, MODEL_KEYS, origins, [ANY_MODEL, SIMULATED], facts)


def _size_limited(procedures: Iterable[ProcedureFacts]) -> set[str]:
    return {fleet for procedure in procedures for fleet in procedure.limited_in_size}


def _om_origins(scenario: Scenario) -> dict[str, list[Key]]:
    settings = scenario.settings
    factors: dict[Key, Any] = {("oms",): settings.oms} if settings.oms else {}
    factors |= {("om_grid", name): levels for name, levels in settings.om_grid.items()}
    found = {}
    for names in product(*factors.values()):
        origins: list[Key] = [()]
        for name, (place, levels) in zip(names, factors.items(), strict=True):
            origins += _ancestry(place, levels, name)
        found["_".join(names) or "base"] = origins
    return found


def _ancestry(place: Key, entries: Mapping[str, Mapping[str, Any]], name: Any) -> list[Key]:
    """An entry, those that it builds on, and their defaults."""
    origins = [(*place, "*")]
    while name in entries:
        origins.append((*place, name))
        name = entries[name].get("base")
    return [*origins, ("assessment",)] if place == ("estimators",) and name == "assessment" else origins


def _procedure_facts(scenario: Scenario, om: str, name: str, judges_estimates: bool) -> ProcedureFacts:
    procedure, model = scenario.procedure(name), scenario.om(om)
    estimators = {own: scenario.estimator(om, own).settings for own in procedure.estimators}
    return ProcedureFacts(procedure, model.system, estimators, bool(model.future.section.outside_tac), judges_estimates)


def _of_procedure(scenario: Scenario, name: str, facts: ProcedureFacts) -> Iterator[Use]:
    entries = scenario.settings.procedures
    grids = [entry for entry in entries if name.startswith(entry) and entries[entry].get("grid")]
    entry = name if name in entries and name not in grids else max(grids, key=len)
    origins = _ancestry(("procedures",), entries, entry)
    origins += [("procedures", entry, "grid"), ("procedures", "*", "grid")]
    own_keys = ProcedureSettings.model_fields.keys() - {*RegionSettings.model_fields, "regions", *PROSE}
    yield Use(facts.settings, own_keys, origins, [of_procedures.PROCEDURE, of_controls.PROCEDURE], facts)
    for region, control in zip(facts.system.model.axes.regions, facts.controls, strict=True):
        regional = [*origins, *((*origin, "regions", region) for origin in origins)]
        yield Use(
            control.settings,
            RegionSettings.model_fields.keys() - {"rule"},
            regional,
            [of_procedures.CONTROL, of_controls.CONTROL],
            facts,
        )
        of_rule = [(*origin, "rule") for origin in regional]
        yield Use(control.rule, type(control.rule).model_fields, of_rule, [of_procedures.RULE], facts)


def of_simtest(scenario: Scenario, oms: Iterable[str], estimator: str, starts_again: bool = True) -> Iterator[Use]:
    om_origins = _om_origins(scenario)
    purpose = Purpose(has_real_data=False, starts_again=starts_again, levels={"f_msy", "ssb_msy"})
    for om in oms:
        if isinstance(scenario.estimator(om, estimator).settings, FittedSettings):
            yield from _of_estimator(scenario, om, om_origins[om], estimator, purpose)


def _of_estimator(
    scenario: Scenario, om: str, om_origins: list[Key], name: str, purpose: Purpose, size_limited: Collection[str] = ()
) -> Iterator[Use]:
    """An estimator that is given an operating model's data."""
    estimator = scenario.estimator(om, name)
    origins = _ancestry(("estimators",), scenario.settings.estimators, name)
    if not isinstance(estimator.settings, FittedSettings):
        yield Use(estimator.settings, type(estimator.settings).model_fields, origins, [SETTINGS], None)
        return
    has_base = "population" in scenario.document or "conditioned_on" in scenario.document
    of_model: list[Key] = [()] if has_base and estimator.settings.based_on == "base" else om_origins
    true = scenario.om(om)
    changes = true.future.section.factors.natural_mortality is not None or bool(true.source or true.uncertain)
    purpose = purpose._replace(truth_may_differ=changes or estimator.tree.get("population") != true.tree["population"])
    facts = _fit_facts(scenario, estimator, estimator.system.model, purpose)
    yield from _of_fit(replace(facts, size_limited=size_limited), origins, of_model)


def of_assessment(scenario: Scenario, variant: str | None) -> Iterator[Use]:
    """An estimator that is given the real data."""
    estimator = scenario.assessment(variant)
    is_merged = estimator.settings.pool or estimator.settings.structure != "spatial"
    system = build(estimator.tree, scenario.files, 0).system if is_merged else estimator.system
    of_model = [(), *(_ancestry(("variants",), scenario.settings.variants, variant) if variant else ())]
    origins = [(*origin, "assessment") for origin in of_model]
    purpose = Purpose(has_real_data=True, starts_again=True, levels=None)
    yield from _of_fit(_fit_facts(scenario, estimator, system.model, purpose), origins, of_model)


def _fit_facts(scenario: Scenario, estimator: Estimator, model: Model, purpose: Purpose) -> FitFacts:
    sections = validate(ModelSections, estimator.tree)
    has_one_om = not (scenario.settings.oms or scenario.settings.om_grid)
    settings = estimator.settings
    return FitFacts(sections, model, settings.parameters, settings=settings, purpose=purpose, has_one_om=has_one_om)


def _of_fit(facts: FitFacts, origins: list[Key], of_model: list[Key]) -> Iterator[Use]:
    settings = facts.settings
    yield Use(settings, type(settings).model_fields.keys() - {"assume"}, origins, [SETTINGS], facts)
    assumed = [*of_model, *((*origin, "assume") for origin in origins)]
    yield Use(facts.sections, MODEL_KEYS, assumed, FITTED_BY[settings.method], facts)
    asked = settings.assume.get("population")
    if isinstance(asked, dict) and asked.get("seasons") in (1, [1]):  # its sections keep the seasons that it merges
        annual = facts.sections.population.model_copy(update={"seasons": asked["seasons"]})
        yield Use(annual, ["seasons"], [(*origin, "assume", "population") for origin in origins], [], facts)


def of_later_files(scenario: Scenario) -> Iterator[Use]:
    """Other files may simulate an age-structured assessment's model, or use its estimator in the loop."""
    for variant in (None, *scenario.settings.variants) if scenario.settings.assessment is not None else ():
        fit = [*of_assessment(scenario, variant)][-1]
        if fit.facts.settings.method not in WITHOUT_NUMBERS:
            facts = ModelFacts(fit.facts.sections, fit.facts.model, fit.facts.unknowns)
            yield Use(fit.section, MODEL_KEYS, [o for o in fit.origins if "assume" not in o], [ANY_MODEL], facts)


def of_scenario(scenario: Scenario) -> Iterator[Use]:
    """All that any command makes of a scenario."""
    settings = scenario.settings
    if scenario.has_operating_models:
        yield from of_run(scenario, scenario.om_names, scenario.procedure_names)
        in_loop = {name for procedure in scenario.procedure_names for name in scenario.procedure(procedure).estimators}
        tested = [settings.simtest["estimator"]] if "estimator" in settings.simtest else list(settings.estimators)
        for name in (name for name in settings.estimators if name in tested):
            yield from of_simtest(scenario, scenario.om_names, name, bool(settings.simtest) or name not in in_loop)
    if settings.assessment is not None:
        for variant in (None, *settings.variants):
            yield from of_assessment(scenario, variant)
