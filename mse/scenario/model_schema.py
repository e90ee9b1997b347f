"""The keys that describe a population, its fleets and its data. An operating model and an assessment share them."""

from typing import Annotated, Any, Literal

from pydantic import Field, ValidationInfo, field_validator

from mse.base.section import Interval, NonNegative, Positive, Q, Section, Span
from mse.population.parts import RecruitmentCurve
from mse.scenario.future_schema import FutureSection
from mse.scenario.series_schema import (
    AgesSection,
    CatchAtAgeSection,
    CatchSection,
    CorrelatedAges,
    DiscardFractionSection,
    DiscardsSection,
    IndexSection,
    LengthBins,
    SampledGear,
)


class GrowthSection(Section):
    curve: Literal["von_bertalanffy", "richards", "cessation"] = "von_bertalanffy"
    """See [growth](model.md#growth-and-length)."""
    linf: Q = None
    """Asymptotic length."""
    k: Q
    """Growth rate, per year. For the cessation curve, how sharply growth stops."""
    t0: Q = None
    """The age at length zero. Default 0."""
    recruit_length: Q = None
    """Mean length at the first age, in place of `t0`."""
    young_length: Q = None
    """Mean length at `young_age`, in place of `t0`."""
    young_age: NonNegative | None = None
    """Default: the first age."""
    old_length: Q = None
    """Mean length at `old_age`, in place of `linf`."""
    old_age: Positive | None = None
    """See `old_length`."""
    birth_length: NonNegative | None = None
    """Length rises in a line from this, at age 0, to `young_length`. Default: the first length bin's lower edge."""
    shape: Q = None
    """Of Richards' curve: length to this power grows as von Bertalanffy's does."""
    rate: Q = None
    """Of the cessation curve: the yearly growth of young fish."""
    plus_group: Literal["last_age", "towards_linf"] | Positive = "last_age"
    """The plus group has the length of its youngest fish; or lies part of the way to `linf`; or is the mean over its
    ages, whose numbers fall at this yearly rate."""
    mixing: bool = False
    """Let movement and the plus group mix mean lengths, so that they depend on the numbers of fish."""


class SpreadSection(Section):
    young: Q
    """Up to `growth.young_age`."""
    old: Q
    """From `growth.old_age`, or the last age, on."""
    linear_in: Literal["length", "age"] = "length"
    """How it goes from one to the other."""


class PopulationSection(Section):
    years: Span
    """The first and last year of history."""
    ages: Span
    """The first and last age. The last is a plus group."""
    sexes: Literal[1, 2] = 1
    """With 2, the sexes are `female` and `male`."""
    seasons: Annotated[int, Field(ge=1)] | list[Positive] = 1
    """Steps within the year: how many equal ones, or their durations, which sum to 1. They are numbered from 1."""
    f_ages: Span | None = None
    """Every F that is reported, advised or a reference point is the plain mean of F over these ages, first to last.
    Without it, F is the rate at a selectivity of 1."""
    natural_mortality: Q
    """M, per year."""
    weight: Q
    """Weight of one fish at the start of the year, in biomass units for each unit of numbers."""
    maturity: Q
    """Proportion mature."""
    fecundity: Q = None
    """Eggs per mature female."""
    proportion_female: Q = None
    """One sex: the share of fish that spawn (default 1). Two sexes: the share of recruits that are female (0.5)."""
    ssb_includes_males: bool = False
    """Count mature fish of both sexes in SSB."""
    ssb_measures: Literal["weight", "eggs"] = "weight"
    """With `eggs`, SSB is maturity times `fecundity`, in the unit `units.ssb`."""
    spawning_time: Q = 0.0
    """The share of the year that passes before spawning."""
    m_before_spawning: Q = None
    """The share of M before spawning. Default: `spawning_time`."""
    f_before_spawning: Q = None
    """The share of F before spawning. Default: `spawning_time`."""
    survival_sd: Q = 0.0
    """Process error: the sd of yearly noise in log numbers past the first age."""
    survival_bias_correction: Literal["none", "mean", "median"] = "none"
    """For that noise, as `recruitment.bias_correction`. `mean`: the survivors are the mean. `median`: they are the
    median, and equilibria use the mean. `none`: they are the median, so the stock settles above its equilibria."""
    growth: GrowthSection | None = None
    """Mean length at age, from a curve."""
    length: Q = None
    """Mean length at age, in place of `growth`."""
    length_sd: Q = None
    """The sd of length at age. Curves of length are then averaged over `length_bins`. With `growth`, it may be
    `{ young = 2, old = 5 }`."""
    length_cv: Q = None
    """The same, as a share of mean length."""
    length_bins: LengthBins | list[NonNegative] | None = None
    """Needed with `length_sd`, `length_cv` or length data. Uneven bins are a list of their lower edges."""
    final_depletion: Q = None
    """Scale `history_f` in each replicate until SSB in the last year of history is this share of unfished SSB."""
    history_numbers: Q = None
    """Numbers by year and age, as another program estimated them. An operating model's history takes them as they
    are. Give its F at age as `selectivity`, with `history_f = 1`."""
    ageing_error: Any = None
    """For every age sample: a table with a row for each true age and a column for each read age, or `{sd = ...}` for
    normal error by age."""


class RecruitmentSection(Section):
    curve: RecruitmentCurve = "beverton_holt"
    """With `mean`, recruitment is `r0` at any spawning stock above zero."""
    r0: Q = None
    """Unfished recruitment at the first age, both sexes together."""
    steepness: Q = None
    """The share of `r0` that 20% of the unfished spawners give."""
    shape: float = Field(default=1.0, ge=0.01, le=20)
    """The power in the curves `shepherd`, `survivorship` and `ricker_power`."""
    alpha: Q = None
    """Recruits per spawner at the origin; with `beta`, in place of `r0` and `steepness`."""
    beta: Q = None
    """Density dependence: R = alpha S / (1 + beta S), alpha S exp(-beta S) or alpha min(S, 1 / beta)."""
    break_point: Q = None
    """Of a hockey stick, in place of `steepness`: the spawners from which recruitment is `r0`. The two stand for
    `alpha` and `beta`, which are what a fit estimates."""
    sigma: Q = 0.0
    """The sd of log deviations."""
    autocorrelation: Q = 0.0
    """Of log deviations, at lag 1."""
    bias_correction: Literal["none", "mean", "median"] = "mean"
    """`mean`: the curve is the mean. `median`: it is the median, and equilibria use the mean. `none`: it is the
    median, and equilibria use it as it is."""
    spawners: Literal["ssb", "eggs"] = "ssb"
    """What recruitment depends on."""
    lag: int | None = Field(default=None, ge=0, le=50)
    """Years from spawning to recruitment. Default: the first age."""
    shares: Q = None
    """Each area's share of its stock's recruits, which may differ by year. Default: equal."""
    settlement: Q = None
    """The share of a year's recruits that enters at the start of each season. Default: all in the first."""
    shares_sd: NonNegative = 0.0
    """Yearly lognormal noise in those shares."""
    correlation: float | list[list[float]] = 0.0
    """Of deviations between stocks: one number, or a matrix in the order in which `areas` names the stocks."""
    deviations: Q = None
    """Log deviations by year. Those of the other years are drawn."""
    biology_year: int | None = None
    """The year whose biology defines the unfished state behind `r0` and `steepness`. Default: the first."""


class AreaSection(Section):
    stock: str = "all"
    """Areas of one stock share a stock-recruit curve."""
    region: str = "all"
    """Areas of one region share a TAC."""


class MovementSection(Section):
    rates: Any
    """The yearly chance of moving from a row's area to a column's: a list of rows, a table (which may be long, by age
    and sex too), or one number, the chance of staying, with the rest spread evenly. It may differ by season."""
    after_seasons: list[int] | None = Field(default=None, min_length=1)
    """The seasons after each of which the rates apply in full. Default: the last, or all if the rates are by season."""
    mobile: Q = 1.0
    """The share of fish, by the age they are about to have, that follows the rates. The rest stay."""
    sd: NonNegative = 0.0
    """Yearly lognormal noise in each rate."""


class FWalkSection(CorrelatedAges):
    groups: list[list[int]] | None = None
    """The ages that share one F. Each other selected age has its own. Default: the two oldest share one."""
    sd: Q = 0.5
    """Of the yearly steps in log F, by age. A group takes that of its youngest age."""


class GearSection(SampledGear):
    areas: list[str] | None = None
    """Where it operates. Default: everywhere."""
    selectivity: Q = 1.0
    """By age or length."""
    selected_ages: Span | None = None
    """Selectivity is 0 outside these ages."""
    weight: Q = None
    """Weight of one fish. Default: the population's, through length at `time` if that is a curve of length."""
    length: Q = None
    """Mean length at age as this gear meets it. Default: the population's at `time`."""


class MeasureSection(Section):
    counts: Literal["landings", "dead_catch", "all_catch"] = "landings"
    """Landings alone, with the discards that die, or with all discards."""
    unit: Literal["weight", "numbers"] = "weight"
    """Numbers are in the units of the population's."""


class FleetSection(GearSection):
    time: float = Field(default=0.5, ge=0, le=1)
    """The share of the year at which its fish are measured and weighed. With seasons, the share of each season."""
    effort_by_season: Q = None
    """Each season's share of the year's F. Default: as in `reference_points.fishing_years` if its history is by
    season, and otherwise one rate of F all year."""
    catch_by_season: Q = None
    """Each season's share of the year's catch, in place of `effort_by_season`."""
    carry_over: bool = True
    """With shares of catch, what it cannot take in a season is added to its next open season."""
    closed_seasons: list[int] = Field(default_factory=list)
    """The seasons in which it never fishes."""
    region: str | None = None
    """Whose TAC it takes. Default: the region of its areas."""
    retention: Q = 1.0
    """The share of caught fish that is landed. If the TAC counts none of its catch, its F follows the others'."""
    discard_mortality: Q = 1.0
    """The share of discards that dies."""
    discard_weight: Q = None
    """Weight of one discarded fish. Default: as `weight`."""
    f_max: Positive = 3.0
    """The cap on its F for the year, at a selectivity of 1."""
    history_f: Q = None
    """F by year of history, at a selectivity of 1. By season too, it is a rate per year in each."""
    history_f_sd: NonNegative = 0.0
    """The sd of lognormal deviations around `history_f`, without bias correction."""
    history_f_shared: bool = False
    """Give all replicates the same deviations of F. They are then part of the scenario, whatever the seed."""
    history_catch: Q = None
    """Catch by year of history, or by year and season, in place of `history_f`. Default: `catch.observed`."""
    start_f: Q = None
    """Its F in the equilibrium before history. Default: see `start.fished`."""
    start_catch: Positive | None = None
    """Its yearly catch in that equilibrium. A fit estimates `start_f` from it, and an operating model without `start_f`
    takes the lowest F that gives it."""
    start_catch_sd: Positive = 0.05
    """The log-scale sd with which a fit holds to `start_catch`."""
    reported: Interval = (1.0, 1.0)
    """Each year's catch at each age is reported in a share drawn uniformly from this range."""
    data: MeasureSection = Field(default_factory=MeasureSection)
    """What its `catch` and `history_catch` count. `catch_at_age`, `ages` and `lengths` are of the same fish."""
    catch: CatchSection = Field(default_factory=CatchSection)
    """Catch data. Without `cv` or `sd` they are exact, and fitted with an sd of 0.01."""
    catch_at_age: CatchAtAgeSection | None = None
    """Caught numbers at age, with lognormal errors. `catch` is then fitted only in years without them, or as bounds."""
    f_walk: FWalkSection | None = None
    """F at each age is a random walk, times `selectivity`. Only the state-space estimator fits it."""
    discards: DiscardsSection | None = None
    """Its discards, dead and alive."""
    discard_fraction: DiscardFractionSection | None = None
    """The share of all that it catches that it discards."""
    discard_ages: AgesSection | None = None
    """Age samples of its discards, dead and alive."""


class SurveySection(GearSection):
    time: float = Field(default=0.0, ge=0, le=1)
    """The share of the year that passes before it."""
    m_before: float | None = Field(default=None, ge=-0.1, le=1)
    """The share of M before it. Default: `time`. Below 0, the year's numbers are counted back, as ASAP may do."""
    f_before: float | None = Field(default=None, ge=-0.1, le=1)
    """The share of F before it, likewise."""
    at_spawning: bool = False
    """Take the shares of M and F before spawning, in place of the two keys above."""
    selectivity_of: str | None = None
    """A fleet, whose share of its F at each age in that year multiplies `selectivity`: an index of exploitable fish."""
    measures: Literal["biomass", "numbers", "ssb", "eggs"] = "biomass"
    """What its index follows."""
    catchability: Q = 1.0
    """q. Where an operating model has a real index and no q is given or fitted, q follows from that index."""
    power: Q = 1.0
    """The index follows abundance to this power; below 1 it is hyperstable. It may differ by age, as the index may."""
    index: IndexSection | None = None
    """Its index of abundance."""


class StartSection(Section):
    fished: bool = False
    """Start in equilibrium with the first year's F, rather than unfished."""
    deviations: bool = False
    """Give each cohort of the first year its own recruitment deviation."""
    recruits: Literal["curve", "unfished"] = "curve"
    """A fished equilibrium has the recruits that its spawners give, or those of the unfished stock."""
    recruits_factor: Q = None
    """Multiplies the recruits of that equilibrium, for a stock that began in another regime. A fit can estimate it."""
    numbers: Q = None
    """Numbers at age in the first year, in place of an equilibrium."""


class ReferencePointsSection(Section):
    spr: float = Field(default=0.4, gt=0, lt=1)
    """The share of unfished spawners per recruit that defines `f_spr`."""
    biology_years: Span | Annotated[int, Field(ge=1)] = 1
    """The years over which biology is averaged: [first, last], or how many of the latest."""
    fishing_years: Span | Annotated[int, Field(ge=1)] = 1
    """Likewise for selectivity, retention and each fleet's share of F."""
    selectivity_years: Span | Annotated[int, Field(ge=1)] | None = None
    """Other years for selectivity and retention. Like `biology_years`, they may lie in the future."""
    relative_f: dict[str, NonNegative] | None = None
    """Each fleet's F, in place of its mean in `fishing_years`. Only the ratios within a region matter."""
    recruitment_years: Span | Annotated[int, Field(ge=1)] | None = None
    """Likewise for the mean recruitment behind `ssb_spr`. Default: all."""
    at_start_of_year: bool = False
    """Take SSB before any mortality, rather than at spawning."""
    other_regions: Literal["same", "unfished"] = "same"
    """While a region's reference point is found, the others fish at theirs, or not at all."""
    limit: Positive | str = "0.4 * ssb_msy"
    """The limit reference point: an SSB, or a multiple of `ssb0`, `ssb_msy`, `ssb_spr` or `ssb_lowest`."""
    upper: Positive | str = "0.8 * ssb_msy"
    """The upper reference point, likewise."""
    maximise: Literal["landings", "dead_catch", "all_catch"] | None = None
    """The catch whose weight is the yield behind `f_msy`, `f_01` and `f_max`. Default: what the TAC counts, as `msy`
    always is."""
    msy_spr: float | None = Field(default=None, gt=0, lt=1)
    """A proxy: the F that leaves this share of unfished spawners per recruit stands for FMSY. `msy` and `ssb_msy` are
    then its equilibrium on the stock-recruit curve."""


class Conditioning(Section):
    file: str
    """An assessment's scenario file, or a fit stored by `mse fit`."""
    variant: str | None = None
    """Which variant of the scenario to fit."""
    uncertainty: bool = True
    """Draw each replicate's parameters and states; otherwise all take the estimates."""
    refit: bool = False
    """Fit the assessment anew in each replicate, with its own draw of the parameters that the assessment fixes."""
    last_catch: NonNegative | dict[str, NonNegative] | None = None
    """The catch of the fit's last year, in all or by fleet, where surveys run past the catch data. It replaces that
    year's fitted F, and is what the TAC counts."""


class Units(Section):
    biomass: str = "t"
    """A label. Nothing is converted: biomass is numbers times weight."""
    ssb: str | None = None
    """The label of SSB, where that is a spawning output such as eggs. `maturity` is then that output per unit of
    weight, and may pass 1."""
    numbers: str = "fish"
    """A label."""
    length: str = "cm"
    """A label."""


class ModelSections(Section):
    """One operating model or assessment variant, after its differences have been laid over the base."""

    units: Units = Field(default_factory=Units)
    """Labels for results."""
    population: PopulationSection
    """Years, ages and biology."""
    recruitment: RecruitmentSection
    """The stock-recruit curve and its deviations."""
    areas: dict[str, AreaSection] = Field(default_factory=lambda: {"all": AreaSection()})
    """By name. Default: one area."""
    movement: MovementSection | None = None
    """Between areas."""
    fleets: dict[str, FleetSection]
    """By name."""
    surveys: dict[str, SurveySection] = Field(default_factory=dict)
    """By name."""
    tac: MeasureSection = Field(default_factory=MeasureSection)
    """What a TAC counts, and so what catch means in advice, limits, MSY and results."""
    start: StartSection = Field(default_factory=StartSection)
    """The population in the first year."""
    reference_points: ReferencePointsSection = Field(default_factory=ReferencePointsSection)
    """What reference points are computed from."""
    future: FutureSection = Field(default_factory=FutureSection)
    """How an operating model's future differs from its history."""

    @field_validator("fleets", "surveys", mode="before")
    @classmethod
    def _has_names(cls, given: Any, info: ValidationInfo) -> Any:
        for key, value in given.items() if isinstance(given, dict) else ():
            if not isinstance(value, dict) and key in {*FleetSection.model_fields, *SurveySection.model_fields}:
                raise ValueError(f"found `{key}` directly under it, expected a name first: [{info.field_name}.NAME]")
        return given
