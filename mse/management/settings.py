"""The keys of a management procedure."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from mse.base.errors import InputError
from mse.base.section import NonNegative, S, Section, Share, Span, validate
from mse.management.controls import Controls
from mse.management.levels import Amount, IndexLevel, Rate, names_in
from mse.management.rules import NoTac, PythonRule, Rule, read_rule

ByYear = dict[str, NonNegative | dict[str, NonNegative]]
"""For each year a number, or a table by region or by fleet."""


class IndexCondition(Section):
    trigger: IndexLevel
    """In the index's units, or a multiple of `index_lowest`, `index_mean` or a year's value, as in `index.2007`."""
    source: str | list[str] | None = None
    """The survey; the indices of a list are summed. Default: the region's only survey."""
    last: int = Field(default=1, ge=1, le=100)
    """The mean of this many of the latest values is set against the trigger."""


class Banking(Section):
    shares: list[Annotated[float, Field(ge=-1, le=1)]] = Field(min_length=1)
    """The share of the TAC that is borrowed from the next year or, if negative, banked for it. The list starts in the
    first year of advice, and repeats."""
    stop_below: Amount | None = None
    """Nothing new is banked or borrowed while estimated SSB is below this."""
    if_f_above: Rate | None = None
    """Stop only if the TAC also implies an F above this, or the next condition holds."""
    if_next_ssb_below: Amount | None = None
    """Stop only if the TAC also leaves less SSB than this in the year after, or the previous condition holds."""
    in_forecasts: bool = False
    """Whether forecasts assume the quota after banking and borrowing, and not the TAC."""

    @model_validator(mode="after")
    def _has_level(self) -> Self:
        if self.stop_below is None and (self.if_f_above, self.if_next_ssb_below) != (None, None):
            raise ValueError("found a further condition for stopping, expected `stop_below` too")
        return self

    def needs(self) -> set[str]:
        if self.stop_below is None:
            return set()
        return {"ssb", *names_in(self.stop_below, self.if_f_above, self.if_next_ssb_below)}


class RegionSettings(Controls):
    """What may differ between regions. An amount given for the whole procedure applies in each region."""

    rule: Any = None
    """A table with the rule's `type` and keys, a bare type, or `file.py:function`. Beside other controls, the
    default is `no_tac`."""
    advises: Literal["tac", "effort"] = "tac"
    """With `effort` there is no TAC. The rule's advice multiplies each fleet's `effort`, and `first_tac` (by default
    1), `last_tac`, `fallback` and the limits are efforts too."""
    estimator: str | None = None
    """`perfect`, `assessment`, or a name under `estimators`."""
    first_tac: NonNegative | None = None
    """The TAC before the first advice. Default: the last catch of history."""
    fallback: Amount | None = None
    """The advice when a fit fails or the rule gives none: a number or a multiple of `last_tac`. Default: last year's
    TAC."""
    ignore_increase: Amount = 0.0
    """A dead band: keep the TAC if the advice is higher by this much or less."""
    ignore_decrease: Amount = 0.0
    """Likewise if it is lower."""
    max_increase: NonNegative | None = None
    """As a share of last year's TAC. A closed fishery reopens without this limit."""
    max_decrease: Share | None = None
    """As a share of last year's TAC."""
    limits_above: Amount | None = None
    """The dead band and the limits on change apply only while estimated SSB is at or above this."""
    limits_above_index: IndexCondition | None = None
    """They apply only while an index is at or above a trigger."""
    floor: Amount | None = None
    """The lowest TAC."""
    cap: Amount | None = None
    """The highest TAC."""
    catch_outside_tac: Amount = 0.0
    """Taken outside the TAC each year and not reported, besides the operating model's `future.outside_tac`."""
    banking: Banking | None = None
    """Fleets move a share of the TAC between years, and settle it in the next."""


class Implementation(Section):
    bias: float = Field(default=0.0, ge=-1)
    """Each fleet takes on average this much more than its share: 0.1 is 10% more."""
    sd: NonNegative = 0.0
    """The log-scale sd of each fleet's yearly error. That of its innovations is `sd` x sqrt(1 - autocorrelation^2)."""
    autocorrelation: float = Field(default=0.0, gt=-1, lt=1)
    """Of the log error, from year to year."""
    shared: bool = False
    """Whether all fleets have one and the same error."""
    bias_correction: Literal["mean", "none"] = "mean"
    """With `none`, 1 + `bias` is the median of the error and not its mean."""


class Revision(Section):
    season: int = Field(ge=1)
    """The year's TAC is set anew at the start of this season, with the surveys that have been held by then."""
    rule: Any = None
    """The rule that sets it. Default: the procedure's own."""
    estimator: str | None = None
    """Default: the procedure's own."""
    direction: Literal["any", "up", "down"] = "any"
    """Which way the TAC may move."""


class ProcedureSettings(RegionSettings):
    title: str = ""
    """What reports and the explorer call it. Default: its name. With a `grid`, `{rule.f}` stands for that setting."""
    description: str = ""
    """A sentence or two for their readers."""
    regions: dict[str, dict[str, Any]] = Field(default_factory=dict)
    """By region, any of the keys above that differ there."""
    fixed_tac: ByYear = Field(default_factory=dict)
    """TACs that are already set for the first future years, as in `{ 2025 = 900 }`. With several regions, each year
    holds a table by region or by fleet. Advice starts after them."""
    fixed_catch: ByYear = Field(default_factory=dict)
    """Likewise for catches, which have no implementation error. They stand for the TAC too, unless that is fixed."""
    assessment_years: list[int] | None = Field(default=None, min_length=1)
    """The very years of the assessments. After the last there are none, unless `interval` is given too."""
    interval: int = Field(default=1, ge=1)
    """Years from one assessment to the next. With `rfb` and `rb` the default is 2."""
    between: Literal["hold", "forecast"] = "hold"
    """Between assessments, keep the TAC, or apply the rule to a forecast from the last one."""
    management_lag: int = Field(default=0, ge=0, le=5)
    """Years from an assessment to the first year that it sets the TAC for. With `rfb`, `rb` and `chr` the
    default is 1."""
    data_lag: int | dict[str, int] | None = None
    """In place of each series' own `lag`: one for all, or by the name of a fleet or survey."""
    forecast: Literal["tac", "f"] = "tac"
    """Whether forecasts assume that the years before the advice take their TAC, or last year's F."""
    rule_ssb: Literal["at_last_f", "at_advised_f", "start_of_year", "last_year"] = "at_last_f"
    """The SSB that rules and limits read: at spawning in the year of the TAC, after last year's F or after the advised
    catch; at the start of that year; or at spawning in the year before."""
    control: Literal["catch", "f"] = "catch"
    """Whether fleets take the TAC, or fish at the F that the assessment expects to take it."""
    effort_years: Span | None = None
    """The years of history whose mean effort is 1. Default: `reference_points.fishing_years`."""
    without_quota: list[str] = Field(default_factory=list)
    """Fleets that fish at their `effort` whatever the TAC. Their share of it is set aside, but not enforced."""
    fleet_shares: dict[str, NonNegative] | None = None
    """Of each region's TAC. The advice and its reference points then assume them. Default: the catches at the
    rule's F, or else those of `reference_points.fishing_years`."""
    region_shares: dict[str, NonNegative | str | list[str]] | None = None
    """Apply the rules to the whole stock, and give each region this share of its rule's advice: numbers, or the
    surveys whose last three values set the shares."""
    implementation: Implementation = Field(default_factory=Implementation)
    """How catch (or F) departs from what was set."""
    revision: Revision | None = None
    """A second advice within each year. The first is then provisional."""
    outside_tac: bool = True
    """`false` stops the operating model's catches outside the TAC."""

    @field_validator("fixed_tac", "fixed_catch")
    @classmethod
    def _is_by_year(cls, given: ByYear) -> ByYear:
        for key in given:
            if not re.fullmatch(r"0|[1-9][0-9]{0,5}", key):
                raise ValueError(f"found the key {key!r:.60}, expected years, as in {{ 2025 = 900 }}")
        return given

    @field_validator("assessment_years")
    @classmethod
    def _years_rise(cls, years: list[int] | None) -> list[int] | None:
        if any(earlier >= later for earlier, later in pairwise(years or ())):
            raise ValueError(f"found {years}, expected years in rising order")
        return years

    @property
    def fixed_years(self) -> list[int]:
        return sorted(map(int, {*self.fixed_tac, *self.fixed_catch}))


@dataclass(frozen=True, eq=False)
class Control:
    """The settings and rule of one region."""

    settings: RegionSettings
    rule: Rule
    place: str

    @property
    def sets_tac(self) -> bool:
        """Whether it may."""
        return self.settings.advises == "tac" and not isinstance(self.rule, NoTac)

    def needs(self) -> set[str]:
        """The levels that it asks an assessment for."""
        given = self.settings
        levels = (given.ignore_increase, given.ignore_decrease, given.limits_above, given.floor, given.cap)
        status = set() if given.limits_above is None else {"ssb"}
        banking = set() if given.banking is None else given.banking.needs()
        return (self.rule.needs() | status | banking | names_in(*levels, given.catch_outside_tac)) - {"last_tac"}


@dataclass(frozen=True, eq=False)
class Procedure:
    settings: ProcedureSettings
    controls: Mapping[str | None, Control]
    """By region; under None, that of the regions that are not named."""
    revised: "Procedure | None" = None
    """The same with the rule and estimator of its `revision`."""

    @property
    def all_controls(self) -> list[Control]:
        return [*self.controls.values(), *(self.revised.controls.values() if self.revised else ())]

    def control(self, region: str) -> Control:
        return self.controls[region if region in self.controls else None]

    @property
    def has_controls(self) -> bool:
        """Whether it manages by more than a TAC, or has a user's rule, which may."""
        return bool(self.settings.without_quota) or any(
            own.settings.has_controls or not own.sets_tac or isinstance(own.rule, PythonRule)
            for own in self.all_controls
        )

    @property
    def estimators(self) -> tuple[str, ...]:
        named = (control.settings.estimator for control in self.all_controls)
        return tuple(dict.fromkeys(name for name in named if name is not None))

    @property
    def functions(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(c.rule.function for c in self.all_controls if isinstance(c.rule, PythonRule)))


def read_procedure(given: Mapping[str, Any], place: str) -> Procedure:
    settings = validate(ProcedureSettings, given, place)
    shared = {key: value for key, value in given.items() if key in RegionSettings.model_fields}
    tables: dict[str | None, tuple[dict[str, Any], str]] = {}
    if settings.rule is not None or settings.has_controls or not settings.regions:
        tables[None] = shared, place
    tables |= {region: ({**shared, **own}, f"{place}.regions.{region}") for region, own in settings.regions.items()}
    controls = {}
    for region, (table, where) in tables.items():
        own = validate(RegionSettings, table, where)
        if own.rule is None and not own.has_controls:
            raise InputError("missing; expected a rule, or a control such as `effort`", f"{where}.rule")
        if names_in(own.fallback) - {"last_tac"}:
            raise InputError(
                f"found {own.fallback!r}, expected a number or a multiple of last_tac", f"{where}.fallback"
            )
        if isinstance(own.floor, float) and isinstance(own.cap, float) and own.floor > own.cap:
            raise InputError(f"found {own.floor:g}, expected no more than the cap, {own.cap:g}", f"{where}.floor")
        rule = read_rule("no_tac" if own.rule is None else own.rule, f"{where}.rule")
        controls[region] = Control(_with_usual(own, rule.usual_settings()), rule, where)
    settings = _with_usual(settings, _usual_timing(settings, list(controls.values()), place))
    if settings.revision is None:
        return Procedure(settings, controls)
    revised = {region: _revised(own, settings.revision, f"{place}.revision") for region, own in controls.items()}
    return Procedure(settings, controls, Procedure(settings, revised))


def _revised(control: Control, revision: Revision, place: str) -> Control:
    settings = control.settings.model_copy(update={"estimator": revision.estimator or control.settings.estimator})
    if revision.rule is None:
        return Control(settings, control.rule, control.place)
    rule = read_rule(revision.rule, f"{place}.rule")
    return Control(_with_usual(settings, rule.usual_settings()), rule, place)


def _with_usual(settings: S, usual: Mapping[str, Any]) -> S:
    """With a rule's defaults for the keys that were not given."""
    unset = type(settings).model_fields.keys() - settings.model_fields_set
    return settings.model_copy(update={key: value for key, value in usual.items() if key in unset})


def _usual_timing(settings: ProcedureSettings, controls: list[Control], place: str) -> dict[str, int]:
    """All regions share their timing, so their rules must agree on what is not given."""
    found = {}
    for key in ("management_lag", "interval") if settings.assessment_years is None else ("management_lag",):
        values = {control.rule.usual_settings().get(key, getattr(settings, key)) for control in controls}
        if len(values) > 1 and key not in settings.model_fields_set:
            problem = f"missing, and the regions' rules have the defaults {sorted(values)}; expected one for all"
            raise InputError(problem, f"{place}.{key}")
        found[key] = values.pop()
    return found
