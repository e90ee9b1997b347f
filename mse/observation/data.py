"""What is sampled, how, and the data that result."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal, Self, get_args

import numpy as np

from mse.base.errors import unknown
from mse.base.types import Bools, Floats, Ints
from mse.population.age_correlation import AgeCorrelation
from mse.population.annual import annual
from mse.population.model import Model
from mse.population.parts import Axes, Counts, gear_name, season_source
from mse.population.quantity import Quantity

SampleKind = Literal["ages", "lengths", "discard_ages", "ages_at_length", "length_at_age", "mean_weight", "mean_length"]
Kind = Literal[
    "catch", "catch_bounds", "catch_at_age", "discards", "discard_fraction", "index", "index_at_age", SampleKind
]
KINDS: tuple[Kind, ...] = get_args(Kind)
SAMPLES: tuple[Kind, ...] = get_args(SampleKind)
"""The kinds that come from measuring or ageing some of a gear's fish."""
Fish = Literal[Counts, "discards"]


@dataclass(frozen=True, eq=False)
class Series:
    """One kind of data from one fleet or survey. The simulator draws from its likelihood; estimators fit by it."""

    key: str
    """Its place in the scenario, such as ``surveys.trawl.index``."""
    source: str
    kind: Kind
    likelihood: str
    weight: float
    """Multiplies its negative log-likelihood. With 0 the series is predicted but not fitted."""
    lag: int
    sampled: Bools
    """The years in which it is simulated."""
    precision: float = field(default=1.0, kw_only=True)
    """It is simulated with this many times its sample size, or its variance over this."""
    season: int | None = field(default=None, kw_only=True)
    """Set for one season of a fleet's data. Its `source` is then that of `parts.season_source`."""
    is_sum: bool = field(default=False, kw_only=True)
    """Whether it is the year's sum of such series, which come before it."""
    fish: Fish | None = field(default=None, kw_only=True)
    """Which of a fleet's fish a sample is of. None is what the fleet's data count."""
    sex: int | None = field(default=None, kw_only=True)
    """The position of the only sex in a sample."""
    time: float | None = field(default=None, kw_only=True)
    """The share of the year at which a sample is drawn from the fish alive, whatever its gear's time."""
    catch_rate_of: str | None = field(default=None, kw_only=True)
    """The fleet whose landings for a unit of F an index follows."""

    @property
    def gear(self) -> str:
        return gear_name(self.source)

    @property
    def is_at_time_of_gear(self) -> bool:
        return self.time is None and self.catch_rate_of is None

    def of_season(self, s: int) -> Self:
        return replace(self, key=f"{self.key}.{s + 1}", source=season_source(self.source, s), season=s)


@dataclass(frozen=True, eq=False)
class Amounts(Series):
    """One number a year: catch, its bounds, discards, their fraction, a mean size or an index. See `AmountsAtAge`."""

    error: Quantity
    """By year, and by age for an index at age."""
    error_is_cv: bool
    added_sd: Quantity
    added_variance: Quantity
    degrees_of_freedom: float
    """Of the Student-t likelihood, whose scale is cv x observed."""
    bound_factors: tuple[float, float] | None
    """Simulated bounds are the simulated catch times these."""
    exact: bool = False
    """Simulated without error, whatever `error` an estimator assumes."""
    variance_power: Quantity | None = None
    """With one, `sd` is that of an expected value of 1: see `sd_of_expected`."""
    in_numbers: bool = False
    """Of discards and their fraction, which are otherwise in weight."""
    length: Quantity | None = None
    """Of a mean length: the curve that gives each fish's own."""

    @property
    def has_plain_sd(self) -> bool:
        """Whether its error is normal, with an sd in its own units. It may then be 0 or less."""
        return self.likelihood == "normal" and not self.error_is_cv

    def given_sd(self, model: Model) -> Floats:
        """The field of log-scale standard deviations, before anything is added."""
        error = model.evaluate(self.error)
        return np.sqrt(np.log1p(error**2)) if self.error_is_cv else error

    def sd(self, model: Model) -> Floats:
        """The field sqrt((given + added_sd)^2 + added_variance)."""
        widened = self.given_sd(model) + model.evaluate(self.added_sd)
        return np.sqrt(widened**2 + model.evaluate(self.added_variance))


def sd_of_expected(sd: Any, variance_power: Any, log_expected: Any) -> Any:
    """The log-scale sd where the variance follows a power of the expected value: cv^2 = cv(1)^2 expected^(power - 2).

    It serves arrays and the state-space estimator's formulas alike.
    """
    return np.log(1 + np.expm1(sd**2) * np.exp((variance_power - 2) * log_expected)) ** 0.5


@dataclass(frozen=True, eq=False, kw_only=True)
class AmountsAtAge(Amounts):
    """An index at age, or a fleet's catch in numbers at age. The logs of a year's errors are jointly normal."""

    correlation: AgeCorrelation
    """Its `ages` are those that have a value."""
    has_plus_group: bool
    """Whether the last of them also counts all older fish that are selected."""
    scale: Quantity
    """Of catch, by year and age: what is reported is the true number over this. 1 for an index."""
    scaled_years: Ints
    """The positions of the years in which a fit estimates the scale."""

    @property
    def ages(self) -> Ints:
        return self.correlation.ages

    def pooled(self, by_age: Floats) -> Floats:
        """From fish (..., age) to what is counted, with NaN at the other ages."""
        counted = np.full(by_age.shape, np.nan)
        counted[..., self.ages] = by_age[..., self.ages]
        if self.has_plus_group:
            counted[..., self.ages[-1]] = by_age[..., self.ages[-1] :].sum(axis=-1)
        return counted


@dataclass(frozen=True, eq=False, kw_only=True)
class Binned(Series):
    """A sample of fish that are sorted into bins of age or length. A `length_at_age` is no more than this."""

    sample_size: Quantity
    """By year, and for mean lengths by sex and age too."""
    by_sex: bool
    edges: Floats
    """One more than its bins. The first and last bin also hold all fish below and above them."""
    binning: Floats | None
    """(model's bin, its bin): the share of the one that lies in the other. None if they are the same."""
    ageing_error: Floats | None
    """(true age, read age), applied as given and before any pooling."""

    @property
    def bins(self) -> Floats:
        """Their lower edges."""
        return self.edges[:-1]

    @cached_property
    def reading(self) -> Floats | None:
        """(model's bin, its bin): ageing error and binning together."""
        if self.ageing_error is None or self.binning is None:
            return self.binning if self.ageing_error is None else self.ageing_error
        return self.ageing_error @ self.binning

    @property
    def shape(self) -> tuple[int, ...]:
        """Of a year's data."""
        return 1 + self.by_sex, len(self.bins)

    @property
    def sexes(self) -> slice:
        """Where its data stand along a model's sexes. Those of both together stand under the first."""
        return slice(self.sex or 0, (self.sex or 0) + 1 + self.by_sex)

    def is_laid_out_as(self, other: "Binned") -> bool:
        """Whether the data of the two are of the same sexes and bins."""
        return self.sex == other.sex and self.shape == other.shape and np.allclose(self.bins, other.bins)

    def of_its_fish(self, field: Floats, axes: Axes) -> Floats:
        """From a field by year, sex and age to (replicate or 1, year, sex or 1, bin of age)."""
        whole = np.broadcast_to(field[:, :, 0], (len(field), len(axes.years), *axes.shape[1:]))
        return whole[:, :, self.sexes, self.bins.astype(int) - axes.ages[0]]


@dataclass(frozen=True, eq=False, kw_only=True)
class Composition(Binned):
    """Proportions in numbers at age or length. If `by_sex`, they sum to 1 over sexes and bins together."""

    groups: Ints
    """For each of its bins, its group after pooling the minus and plus groups: 0, 0, 1, 2, 2."""
    unsexed_bins: int
    """In so many of the first bins, males are counted with the females."""
    tail_compression: float | None
    """A fit pools each end of a sample until it holds more than this share."""
    added_constant: float
    """A fit adds it to each observed and predicted proportion."""
    skip_zeros: bool
    """Leave groups observed as zero out of the likelihood."""
    theta: Quantity
    """Dirichlet-multinomial: the Dirichlet's parameters are theta x sample size x proportion."""
    sd: Quantity
    """Of the square-root normal, adjusted lognormal and continuation-ratio logit likelihoods; 0 if not given."""


@dataclass(frozen=True, eq=False, kw_only=True)
class AgesAtLength(Composition):
    """A composition of ages for each of several ranges of length. Each one's values sum to its own sample size."""

    ranges: Floats
    """(range, 2): its lower and upper edge."""
    shares: Floats
    """(range, model's length bin): how much of the bin lies in it."""
    allocation: Floats | None
    """(year, range): in proportion to the fish that are taken from each. None is as the gear's fish are."""

    @property
    def shape(self) -> tuple[int, ...]:
        return len(self.ranges), *super().shape

    def is_laid_out_as(self, other: Binned) -> bool:
        is_alike = super().is_laid_out_as(other)
        return is_alike and isinstance(other, AgesAtLength) and np.allclose(self.ranges, other.ranges)


LEAST_LENGTH_CV = 1e-4
"""Its square is added to the squared cv of length at age, which would be 0 where all the fish fall in one bin."""


def with_unsexed(fish: Floats, bins: int, left: float) -> Floats:
    """(..., sex, bin), with the males of the first `bins` moved to the females, and `left` in their place."""
    if bins:
        fish = fish.copy()
        fish[..., 0, :bins] += np.nan_to_num(fish[..., 1, :bins])
        fish[..., 1, :bins] = left
    return fish


@dataclass(frozen=True, eq=False)
class Data:
    """Observations of a block of replicates, by source name, from the first year of history on. NaN is missing."""

    years: Ints
    catch: Mapping[str, Floats] = field(default_factory=dict)
    """(replicate, year)."""
    catch_bounds: Mapping[str, Floats] = field(default_factory=dict)
    """(replicate, year, 2): lower and upper."""
    discards: Mapping[str, Floats] = field(default_factory=dict)
    """(replicate, year)."""
    index: Mapping[str, Floats] = field(default_factory=dict)
    """(replicate, year)."""
    index_at_age: Mapping[str, Floats] = field(default_factory=dict)
    """(replicate, year, age)."""
    ages: Mapping[str, Floats] = field(default_factory=dict)
    """(replicate, year, sex or 1, age), not yet pooled, on any scale. A year without a sample is all NaN.

    A series with `bins` of its own has those in place of the model's."""
    lengths: Mapping[str, Floats] = field(default_factory=dict)
    """(replicate, year, sex or 1, length bin), likewise."""
    catch_at_age: Mapping[str, Floats] = field(default_factory=dict)
    """(replicate, year, age): numbers."""
    discard_ages: Mapping[str, Floats] = field(default_factory=dict)
    """As `ages`."""
    discard_fraction: Mapping[str, Floats] = field(default_factory=dict)
    """(replicate, year)."""
    ages_at_length: Mapping[str, Floats] = field(default_factory=dict)
    """(replicate, year, range of length, sex or 1, age). Each range's values sum to its sample size."""
    length_at_age: Mapping[str, Floats] = field(default_factory=dict)
    """(replicate, year, sex or 1, age): mean lengths."""
    mean_weight: Mapping[str, Floats] = field(default_factory=dict)
    """(replicate, year)."""
    mean_length: Mapping[str, Floats] = field(default_factory=dict)
    """(replicate, year)."""

    def of(self, series: Series) -> Floats | None:
        return getattr(self, series.kind).get(series.source)

    def entries(self) -> Iterator[tuple[Kind, str, Floats]]:
        for kind in KINDS:
            for source, values in getattr(self, kind).items():
                yield kind, source, values

    @classmethod
    def collect(cls, years: Ints, entries: Iterator[tuple[Kind, str, Floats]]) -> "Data":
        found: dict[str, dict[str, Floats]] = {kind: {} for kind in KINDS}
        for kind, source, values in entries:
            found[kind][source] = values
        return cls(years, **found)

    def until(self, year: int) -> "Data":
        """The data up to and including a calendar year."""
        n = int(np.searchsorted(self.years, year, side="right"))
        return Data.collect(self.years[:n], ((kind, source, v[:, :n]) for kind, source, v in self.entries()))

    def select(self, replicates: slice | Ints | Bools) -> "Data":
        return Data.collect(self.years, ((kind, source, v[replicates]) for kind, source, v in self.entries()))


@dataclass(frozen=True, eq=False)
class System:
    """A population, how it is sampled, and its real data: an operating model, or what an estimator assumes."""

    model: Model
    series: tuple[Series, ...]
    observed: Data
    """One replicate over the years of history, holding only the series that have real data."""

    def binned(self, kind: str, source: str) -> Binned:
        """A source's series of ages or lengths, which knows its bins."""
        own = {series.source: series for series in self.series if series.kind == kind and isinstance(series, Binned)}
        if source not in own:
            raise KeyError(unknown(f"source of {kind}", source, own))
        return own[source]

    def with_series(self, series: Iterable[Series]) -> "System":
        """With only these, and their real data."""
        kept = tuple(series)
        found = ((s.kind, s.source, values) for s in kept if (values := self.observed.of(s)) is not None)
        return System(self.model, kept, Data.collect(self.observed.years, found))

    def by_year(self) -> "System":
        """An annual model, with the yearly sums of the data."""
        if not self.model.has_seasons:
            return self
        yearly = self.with_series(replace(s, is_sum=False) for s in self.series if s.season is None)
        return replace(yearly, model=annual(self.model))


def pooled_samples(samples: Floats, amounts: Floats) -> Floats:
    """The mean of several compositions (sample, ..., sex, bin), weighted by their `amounts` (sample, ...).

    It holds as many fish as they do together. Where a sample has no amount, they are simply added.
    """
    counts = np.nan_to_num(samples)
    sizes = counts.sum(axis=(-2, -1), keepdims=True)
    weights = np.where(sizes > 0, amounts[..., None, None], 0.0)
    weights = np.where(weights.sum(axis=0) > 0, weights, sizes)
    with np.errstate(invalid="ignore"):
        shares = counts / np.where(sizes > 0, sizes, 1.0) * weights / weights.sum(axis=0)
    return shares.sum(axis=0) * sizes.sum(axis=0)
