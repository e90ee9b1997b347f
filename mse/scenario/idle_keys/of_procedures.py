"""When a key of a procedure or of its rule is idle."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from mse.estimation.methods import WITHOUT_NUMBERS
from mse.estimation.settings import LANGUAGES, FittedSettings
from mse.management import rules, sources, timing
from mse.management.levels import AMOUNTS, names_in
from mse.management.settings import (
    Banking,
    Control,
    Implementation,
    Procedure,
    ProcedureSettings,
    RegionSettings,
    Revision,
)
from mse.observation.data import Series, System
from mse.population.regulations import lacks_for_sizes
from mse.scenario.idle_keys.reasons import Idle, Reasons, Response, Table

_KIND_OF = {"index": "index", "catch": "catch", "mean_age": "ages", "mean_length": "lengths"}


@dataclass(frozen=True, eq=False)
class ProcedureFacts:
    """What the tables ask about a procedure in one operating model."""

    procedure: Procedure
    system: System
    estimators: Mapping[str, Any]
    """Their settings, by name."""
    has_outside_tac: bool
    judges_estimates: bool
    """Whether a metric looks at the estimates themselves."""

    @property
    def settings(self) -> ProcedureSettings:
        return self.procedure.settings

    @property
    def controls(self) -> list[Control]:
        """One for each region."""
        return [self.procedure.control(region) for region in self.system.model.axes.regions]

    @property
    def revised(self) -> "ProcedureFacts | None":
        return replace(self, procedure=self.procedure.revised) if self.procedure.revised else None

    @property
    def all_controls(self) -> list[Control]:
        """With those of a revision."""
        return self.controls + (self.revised.controls if self.revised else [])

    @property
    def skips_years(self) -> bool:
        """Whether any year of advice has no assessment of its own."""
        if self.settings.assessment_years is None:
            return self.settings.interval > 1
        axes = self.system.model.axes
        years_of_advice = axes.years[-1] + 1 - timing.first_advice(self.settings, axes)
        return len(timing.newly_assessed(self.settings, axes)) < years_of_advice

    @property
    def by_fleet(self) -> dict[str, Control]:
        return {fleet.name: self.controls[fleet.region] for fleet in self.system.model.fleets}

    @property
    def limited_in_effort(self) -> set[str]:
        """The fleets whose effort it may set."""
        return {*self.settings.without_quota} | {
            name
            for name, own in self.by_fleet.items()
            if _is_code(own) or not own.sets_tac or own.settings.of_fleet("effort", name) is not None
        }

    @property
    def limited_in_size(self) -> set[str]:
        """The fleets that it may put under a size limit."""
        if lacks_for_sizes(self.system.model):
            return set()
        return {name for name, own in self.by_fleet.items() if _is_code(own) or own.settings.limits_sizes_of(name)}

    def method(self, control: Control) -> str | None:
        name = control.settings.estimator
        return None if name is None else self.estimators[name].method

    def levels_from(self, estimator: str) -> set[str] | None:
        """What it asks of an estimator. None if that is for a user's code to say."""
        own = [control for control in self.all_controls if control.settings.estimator == estimator]
        return None if any(map(_is_code, own)) else {name for control in own for name in control.needs()}

    def reads(self, series: Series) -> bool:
        """Whether any estimator, rule or split of the TAC looks at a series."""
        shares = (self.settings.region_shares or {}).values()
        if series.kind == "index" and any(series.source in _listed(share) for share in shares):
            return True
        regions = len(self.controls)
        return any(self._reads(i % regions, control, series) for i, control in enumerate(self.all_controls))

    def _reads(self, region: int, control: Control, series: Series) -> bool:
        rule = control.rule
        if self.method(control) == "production" and series.kind in ("catch", "index"):
            return True
        if self.method(control) == "length_spr" and series.kind == "lengths":
            return True
        if self.method(control) not in (None, "perfect", "shortcut", *WITHOUT_NUMBERS) or _is_code(control):
            return True
        fleets, surveys = sources.in_view(self.system, None if self.settings.region_shares else region)
        condition = control.settings.limits_above_index
        if condition and series.kind == "index" and series.source in (_listed(condition.source) or surveys):
            return True
        if not isinstance(rule, rules.FromData) or rule.series_name() in AMOUNTS:
            return False
        if series.kind in rule.other_data():
            return series.source in (_listed(rule.other_data()[series.kind]) or fleets)
        kind = _KIND_OF[rule.series_name()]
        return series.kind == kind and series.source in (_listed(rule.source) or [*fleets, *surveys])

    def waits_for(self, series: Series) -> bool:
        """Whether it reads a series at that series' own lag."""
        lags = self.settings.data_lag
        return self.reads(series) and not isinstance(lags, int) and series.gear not in (lags or {})


def _listed(names: Any) -> list[Any]:
    return names if isinstance(names, list) else [] if names is None else [names]


def _is_code(control: Control) -> bool:
    return isinstance(control.rule, rules.PythonRule)


def _reads_data(control: Control) -> bool:
    return isinstance(control.rule, rules.FromData) and control.rule.series_name() not in AMOUNTS


def _reads_estimates(control: Control, facts: ProcedureFacts) -> bool:
    return bool(control.needs()) or _is_code(control) or facts.settings.control == "f"


def _reads_ssb(control: Control) -> bool:
    """Whether the advice or a limit depends on the level of SSB."""
    rule = control.rule
    stops_banking = control.settings.banking is not None and control.settings.banking.stop_below is not None
    if control.settings.limits_above is not None or stops_banking or _is_code(control):
        return control.settings.estimator is not None
    if isinstance(rule, rules.ConstantF | rules.Escapement):
        return "ssb" in names_in(getattr(rule, "escapement", None), control.settings.floor, control.settings.cap)
    return "ssb" in control.needs()


def _has_limits(settings: RegionSettings) -> bool:
    has_dead_band = bool(settings.ignore_increase or settings.ignore_decrease)
    return has_dead_band or settings.max_increase is not None or settings.max_decrease is not None


def _can_fail(control: Control, facts: ProcedureFacts) -> bool:
    """Whether the rule may give no advice."""
    may_not_exist = control.needs() & {"f_crash", "f_01", "f_max"}
    estimates_can_fail = facts.method(control) not in (None, "perfect", "shortcut") or bool(may_not_exist)
    return estimates_can_fail or _reads_data(control) or _is_code(control) or bool(facts.settings.region_shares)


def _reads_last_tac(control: Control) -> bool:
    rule, settings = control.rule, control.settings
    levels = names_in(settings.floor, settings.cap, settings.catch_outside_tac) | rule.needs()
    if isinstance(rule, rules.RampRule) and rule.measures()[1] == "tac_factor":
        return True
    if isinstance(rule, rules.FromData | rules.SprTarget) and not isinstance(rule, rules.RampRule):
        return True
    return _has_limits(settings) or "last_tac" in levels


def _is_closed(control: Control) -> bool:
    """Whether its TAC is zero in every year."""
    settings = control.settings
    held_up = settings.floor or settings.ignore_decrease or settings.max_decrease is not None
    return isinstance(control.rule, rules.NoFishing) and not held_up and settings.estimator is None


def _procedure(settings: ProcedureSettings, facts: ProcedureFacts) -> Reasons:
    methods = {facts.method(control) for control in facts.all_controls} - {None}
    read = {series.gear for series in facts.system.series if facts.reads(series)}
    if not facts.skips_years:
        yield Idle("between", "every year has an assessment" if settings.assessment_years else "the `interval` is 1")
    last_listed = max(settings.assessment_years or [-1]) + settings.management_lag
    if settings.assessment_years and last_listed >= facts.system.model.axes.years[-1]:
        yield Idle("interval", "the `assessment_years` reach the end of the future", Response.WARN_IF_SET)
    if not (methods or read or settings.revision or any(map(_reads_last_tac, facts.controls))):
        yield Idle("interval between assessment_years", "the advice is the same every year")
    if not (methods or read):
        yield Idle("management_lag", "the procedure reads neither data nor estimates")
    if not read:
        yield Idle("data_lag", "the procedure reads no data; for late knowledge, see `management_lag`")
    for name in settings.data_lag.keys() - read if isinstance(settings.data_lag, dict) else ():
        yield Idle(f"data_lag.{name}", "the procedure does not read these data")
    if not (facts.judges_estimates or any(map(_reads_ssb, facts.all_controls))):
        yield Idle("rule_ssb", "no rule or limit reads SSB")
    if not _forecasts(settings, facts):
        yield Idle("forecast", "no year between the assessment and the advice is forecast")
    if not facts.has_outside_tac:
        yield Idle("outside_tac", "the operating model has no `future.outside_tac`")
    if all(map(_is_closed, facts.all_controls)) and not settings.fixed_years:
        yield Idle("implementation region_shares", "the TAC is always 0")
        if not any(control.settings.catch_outside_tac for control in facts.controls):
            yield Idle("fleet_shares", "the TAC is always 0")
    if len(facts.controls) == 1:
        yield Idle("region_shares", "there is one region")
    if len(facts.system.model.fleets) == len(set(facts.system.model.fleet_region)):
        yield Idle("fleet_shares", "no two fleets share a TAC", Response.WARN_IF_SET)


def _revision(settings: Revision, facts: ProcedureFacts) -> Reasons:
    assert facts.revised is not None
    if not (facts.judges_estimates or any(_reads_estimates(own, facts) for own in facts.revised.controls)):
        yield Idle("estimator", "neither its rule nor a metric reads an estimate")


def _implementation(settings: Implementation, facts: ProcedureFacts) -> Reasons:
    if settings.sd == 0:
        yield Idle("autocorrelation shared bias_correction", "the error's `sd` is 0")


def _forecasts(settings: ProcedureSettings, facts: ProcedureFacts) -> bool:
    looks_ahead = settings.management_lag > 0 or (settings.between == "forecast" and facts.skips_years)
    for estimator in facts.estimators.values():
        if isinstance(estimator, FittedSettings):
            lags = sources.lags(settings, facts.system)
            catches = [series for series in facts.system.series if series.kind == "catch"]
            if (
                looks_ahead
                or settings.revision
                or any(lags[series.key] > 1 or not series.sampled.all() for series in catches)
            ):
                return True
        elif looks_ahead and estimator.method not in LANGUAGES:
            return True
    return False


def _control(settings: RegionSettings, facts: ProcedureFacts) -> Reasons:
    control = next(control for control in facts.controls if control.settings is settings)
    both = facts.all_controls[facts.controls.index(control) :: len(facts.controls)]
    if not (any(_reads_estimates(own, facts) for own in both) or facts.judges_estimates):
        yield Idle("estimator", "neither the rule nor a metric reads an estimate")
    if not _has_limits(settings):
        yield Idle("limits_above limits_above_index", "there is no `max_increase`, `max_decrease` or dead band")
    if not _can_fail(control, facts):
        yield Idle("fallback", "this rule always gives advice")
        if not any(map(_reads_last_tac, both)):
            yield Idle("first_tac", "the first future year has advice too, and nothing reads the TAC before it")
    if all(map(_is_closed, both)):
        yield Idle("max_increase ignore_increase cap first_tac banking", "the TAC is always 0")


def _banking(settings: Banking, facts: ProcedureFacts) -> Reasons:
    if not any(settings.shares):
        yield Idle("", "all of its `shares` are 0", Response.WARN_IF_SET)
    if facts.settings.forecast == "f" or not _forecasts(facts.settings, facts):
        yield Idle("in_forecasts", "no forecast assumes a TAC")


def _ices(rule: rules.Ices, facts: ProcedureFacts) -> Reasons:
    if rule.below_limit not in ("constant", "floor"):
        yield Idle("low_share", '`below_limit` is neither "constant" nor "floor"')
    if rule.below_limit == "proportional":
        yield Idle("limit", '`below_limit` is "proportional"', Response.WARN_IF_SET)


def _rfb(rule: rules.Rfb, facts: ProcedureFacts) -> Reasons:
    if rule.multiplier is not None:
        yield Idle("k", "`multiplier` is given")


def _chr(rule: rules.Chr, facts: ProcedureFacts) -> Reasons:
    if not rule.has_reference_length:
        yield Idle("lengths lc m_over_k mean_length_sd", "the harvest rate does not come from lengths")
    if rule.discard_survival is None:
        yield Idle("discard_years", "there is no `discard_survival`")
    elif facts.system.model.tac.counts == "dead_catch":
        yield Idle("discard_years", "the TAC counts dead catch, as the rule does")


def _averaged(rule: rules.Averaged, facts: ProcedureFacts) -> Reasons:
    span = rule.reference_years
    values_before = getattr(rule, "previous", 1) if span is None else span[1] - span[0] + 1
    if rule.last == 1 and values_before == 1:
        yield Idle("average", "each mean is of one value")


PROCEDURE: Table = {ProcedureSettings: _procedure, Implementation: _implementation, Revision: _revision}
CONTROL: Table = {RegionSettings: _control, Banking: _banking}
RULE: Table = {rules.Averaged: _averaged, rules.Ices: _ices, rules.Rfb: _rfb, rules.Chr: _chr}
