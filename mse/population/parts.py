"""The parts of a population model, as a scenario describes them. `Model` puts them together."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from mse.base.types import Bools, Floats, Ints
from mse.population.age_correlation import AgeCorrelation
from mse.population.quantity import Quantity


@dataclass(frozen=True, eq=False)
class Axes:
    """Labels. Arrays keep the order replicate, year, fleet, area, sex, age."""

    years: Ints
    """History, then the future. Code counts years as positions t in this array."""
    n_history: int
    ages: Ints
    """The last is a plus group."""
    sexes: tuple[str, ...]
    """("both",) or ("female", "male")."""
    areas: tuple[str, ...]
    stocks: tuple[str, ...]
    regions: tuple[str, ...]
    area_stock: Ints
    area_region: Ints
    length_edges: Floats | None = None
    """One more than the length bins. The first and last bin also hold all shorter and longer fish."""
    durations: tuple[float, ...] = (1.0,)
    """Of the seasons, in years."""

    @property
    def seasons(self) -> int:
        return len(self.durations)

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.areas), len(self.sexes), len(self.ages)

    @property
    def length_midpoints(self) -> Floats:
        assert self.length_edges is not None
        return (self.length_edges[1:] + self.length_edges[:-1]) / 2

    def by_region(self, by_area: Floats) -> Floats:
        """Sum a last axis of areas into regions."""
        return sum_groups(by_area, self.area_region, len(self.regions))

    def by_stock(self, by_area: Floats) -> Floats:
        """Sum a last axis of areas into stocks."""
        return sum_groups(by_area, self.area_stock, len(self.stocks))

    def positions(self, span: tuple[int, int]) -> Ints:
        """The positions of the years from span[0] to span[1]."""
        return np.flatnonzero((self.years >= span[0]) & (self.years <= span[1]))


def sum_groups(values: Floats, group: Ints, groups: int) -> Floats:
    """Sum the last axis within groups, always in one order, so that the size of a block changes no bit."""
    total = np.zeros((*values.shape[:-1], groups))
    for i, g in enumerate(group):
        total[..., g] += values[..., i]
    return total


@dataclass(frozen=True, eq=False)
class Growth:
    """A curve through a young length, and either to `linf` or through an old length. Fish follow it in increments."""

    curve: Literal["von_bertalanffy", "richards", "cessation"]
    k: Quantity
    linf: Quantity | None
    young_age: float
    young_length: Quantity | None
    t0: Quantity | None
    """In place of the young length."""
    old_age: float | None
    old_length: Quantity | None
    birth_length: float
    """At age 0, from which length rises in a line up to the young age."""
    shape: Quantity | None
    """Richards' power."""
    rate: Quantity | None
    """Of the cessation curve: the yearly growth of young fish."""
    plus_group: Literal["last_age", "towards_linf"] | float
    mixing: bool
    """Whether movement and the plus group mix mean lengths."""


@dataclass(frozen=True, eq=False)
class Biology:
    natural_mortality: Quantity
    weight: Quantity
    maturity: Quantity
    fecundity: Quantity | None
    proportion_female: Quantity
    """One sex: of the fish at each age. Two sexes: of the recruits."""
    ssb_includes_males: bool
    m_before_spawning: Quantity
    f_before_spawning: Quantity
    survival_sd: Quantity
    """Process error in log numbers past the first age."""
    survival_bias_correction: Literal["none", "mean", "median"]
    growth: Growth | None
    length: Quantity | None
    """Mean length at the start of the year, where there is no `growth`."""
    length_sd: Quantity | None
    length_cv: Quantity | None
    old_spread: Quantity | None = None
    """With it, the sd or cv above is that of young fish, and this that of old ones: see `lengths.length_sd`."""
    spread_linear_in: Literal["length", "age"] = "length"
    ssb_is_eggs: bool = False


RecruitmentCurve = Literal[
    "beverton_holt", "ricker", "hockey_stick", "mean", "shepherd", "survivorship", "ricker_power"
]


@dataclass(frozen=True, eq=False)
class Recruitment:
    """Quantities here are by stock: each area holds its stock's value. See `Model.by_stock`."""

    curve: RecruitmentCurve
    r0: Quantity | None
    """NaN in an assessment that gives no start for it, and None where `alpha` is given."""
    steepness: Quantity
    alpha: Quantity | None
    """With `beta`, in place of r0 and steepness. Beverton-Holt: R = alpha S / (1 + beta S)."""
    beta: Quantity | None
    sigma: Quantity
    autocorrelation: Quantity
    bias_correction: Literal["none", "mean", "median"]
    spawners: Literal["ssb", "eggs"]
    lag: int
    """Years from spawning to recruitment. With 0, the recruits themselves do not count as spawners."""
    shares: Quantity
    """Each area's share of its stock's recruits, by year."""
    shares_sd: float
    correlation: Floats
    """Of deviations, (stock, stock)."""
    deviations: Quantity | None
    """Given log deviations by year, NaN where they are drawn."""
    biology_year: int
    """The position of the year whose biology defines the unfished state behind r0 and steepness."""
    settlement: Quantity | None = None
    """The share of the year's recruits that enters at the start of each season. None: all in the first."""
    shape: float = 1.0
    """The power of the curves that have one."""


@dataclass(frozen=True, eq=False)
class Movement:
    """Survivors move at the end of the year, at the rates of the age they are about to have."""

    rates: Floats
    """(from, to, sex or 1, age or 1); sums to 1 over `to`."""
    mobile: Quantity
    """The share of fish that follows the rates. The rest stay."""
    sd: float
    """Yearly lognormal noise in each rate."""
    within_year: tuple[Floats | None, ...] = ()
    """Like `rates`, after each season but the last, by the age that the fish have. Empty if none has any."""


@dataclass(frozen=True, eq=False)
class Gear:
    """What fleets and surveys share."""

    name: str
    areas: Bools
    selectivity: Quantity
    selected_ages: Bools
    """Selectivity is 0 at the other ages, whatever its curve."""
    weight: Quantity
    time: float
    """The share of the year that has passed when length, and weight through length, are taken. For a fleet in a model
    with seasons, the share of each season."""
    length: Quantity | None
    """Mean length as this gear meets it, in place of the population's."""


_SEASON, _SET = ", season ", ", set "


def season_source(fleet: str, s: int) -> str:
    """The name under which a fleet's data of one season are kept."""
    return f"{fleet}{_SEASON}{s + 1}"


def set_source(gear: str, name: str) -> str:
    """The name under which a gear's named set of samples is kept."""
    return f"{gear}{_SET}{name}"


def gear_name(source: str) -> str:
    return source.partition(_SEASON)[0].partition(_SET)[0]


@dataclass(frozen=True, eq=False)
class FWalk:
    """Each group of ages has a log F that takes a normal step every year."""

    groups: Ints
    """By age: its group, in the order of their youngest ages, or -1 if it is not fished."""
    sd: Quantity
    """By age. A group takes that of its youngest."""
    correlation: AgeCorrelation
    """Of the groups' steps. Its `ages` are their youngest."""


Counts = Literal["landings", "dead_catch", "all_catch"]


class Measure(NamedTuple):
    """Which of the fish that are caught count as catch, and in what unit."""

    counts: Counts = "landings"
    unit: Literal["weight", "numbers"] = "weight"


LANDED_WEIGHT = Measure()


@dataclass(frozen=True, eq=False)
class Fleet(Gear):
    """Dead fish = selectivity x (kept + (1 - kept) x discard mortality)."""

    region: int
    retention: Quantity
    discard_mortality: Quantity
    discard_weight: Quantity
    f_max: float
    history_f: Quantity | None
    history_f_sd: float
    history_f_shared: bool
    """Whether all replicates, and all seeds, have the same deviations of historical F."""
    history_catch: Quantity | None
    start_f: Quantity | None
    """F in the equilibrium before the first year. None: see `Start`."""
    reported: tuple[float, float]
    """Each year's catch at each age is seen only in a share drawn uniformly from this range."""
    f_walk: FWalk | None = None
    data: Measure = LANDED_WEIGHT
    """Of its catch data and `history_catch`. Its catch at age and its samples are of the same fish."""
    season_shares: Quantity | None = None
    """Each season's share of the year's F or catch, by year. None in a model without seasons."""
    shares_of: Literal["effort", "catch", "catch_carried"] = "effort"
    """With the last, what a season cannot take is added to the next."""
    legal: Quantity | None = None
    """Under a size limit, the share of each length bin that it may land. See `mse.population.regulations`."""
    open: Quantity | None = None
    """Where some of its areas are closed, a factor on its selectivity."""

    @property
    def kept(self) -> tuple[Quantity, ...]:
        """Their product is the share of caught fish that is landed."""
        return (self.retention,) if self.legal is None else (self.retention, self.legal)

    start_catch: float | None = None
    """Its yearly catch in the equilibrium before the first year, as its data count it."""
    start_catch_sd: float = 0.0

    def landed_factors(self, measure: Measure) -> tuple[Quantity, ...]:
        """Selectivity times these is the part of a measure that is landed."""
        return (*self.kept, self.weight) if measure.unit == "weight" else self.kept

    def discard_factors(self, measure: Measure) -> tuple[Quantity, ...] | None:
        """Selectivity x (1 - kept) times these is the rest of it. None if discards do not count."""
        if measure.counts == "landings":
            return None
        dying = (self.discard_mortality,) if measure.counts == "dead_catch" else ()
        return (*dying, self.discard_weight) if measure.unit == "weight" else dying


@dataclass(frozen=True, eq=False)
class Survey(Gear):
    """index = catchability x (sum of selected numbers x exp(-m_before M - f_before F) x amount per fish)^power."""

    measures: Literal["biomass", "numbers", "ssb", "eggs"]
    m_before: float
    f_before: float
    catchability: Quantity
    catchability_given: bool
    """If not, an operating model takes it from the survey's real index, where there is one."""
    power: Quantity
    """By age, for an index at age."""
    at_spawning: bool = False
    """The shares of M and F before spawning stand in for `m_before` and `f_before`."""
    selectivity_of: str | None = None
    """A fleet, whose selectivity of death, scaled to sum to 1 over ages, multiplies the survey's own."""


@dataclass(frozen=True, eq=False)
class Start:
    """The population at the start of the first year of history."""

    fished: bool
    """In equilibrium with the first year's F (or each fleet's `start_f`), rather than unfished."""
    deviations: bool
    """Whether each cohort, the first year's recruits too, has its own recruitment deviation."""
    numbers: Quantity | None
    """Given numbers at age, in place of the equilibrium."""
    depletion: Quantity | None
    """Scale historical F until SSB in the last year of history is this share of unfished SSB."""
    history_numbers: Quantity | None = None
    """Given numbers at age in every year of an operating model's history."""
    has_unfished_recruits: bool = False
    """Whether a fished equilibrium keeps the recruits of the unfished one."""
    recruits_factor: Quantity | None = None


@dataclass(frozen=True, eq=False)
class ReferenceBasis:
    """What reference points are computed from. Spans are calendar years; an integer n is the last n years."""

    spr: float
    biology_years: tuple[int, int] | int
    fishing_years: tuple[int, int] | int
    recruitment_years: tuple[int, int] | int | None
    """Behind mean recruitment; None is every year."""
    at_start_of_year: bool
    """Take SSB before any mortality, rather than at spawning."""
    other_regions: Literal["same", "unfished"]
    limit: tuple[float, str | None]
    """A factor and the reference point it multiplies, or an amount and None."""
    upper: tuple[float, str | None]
    maximise: Counts | None = None
    """The catch whose weight is the yield behind FMSY, F0.1 and Fmax. None is what the TAC counts."""
    selectivity_years: tuple[int, int] | int | None = None
    """None is `fishing_years`."""
    relative_f: Mapping[str, float] | None = None
    """By fleet, in place of its mean F in `fishing_years`."""
    msy_spr: float | None = None
    """The F that leaves this share of unfished spawners per recruit stands for FMSY."""
