"""What is sampled, how, and the data that result."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal, Self, get_args

import numpy as np

from mse.base.types import Bools, Floats, Ints
from mse.population.age_correlation import AgeCorrelation
from mse.population.annual import annual
from mse.population.model import Model
from mse.population.parts import gear_name, season_source
from mse.population.quantity import Quantity

Kind = Literal[
    "catch", "catch_bounds", "catch_at_age", "discards", "index", "index_at_age", "ages", "lengths", "discard_ages"
]
KINDS: tuple[Kind, ...] = get_args(Kind)
SAMPLES: tuple[Kind, ...] = ("ages", "lengths", "discard_ages")
"""The kinds that are compositions."""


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

    @property
    def gear(self) -> str:
        return gear_name(self.source)

    def of_season(self, s: int) -> Self:
        return replace(self, key=f"{self.key}.{s + 1}", source=season_source(self.source, s), season=s)


@dataclass(frozen=True, eq=False)
class Amounts(Series):
    """Catch, bounds on catch, discards (all discarded fish, in weight) or an index. See also `AmountsAtAge`."""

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


@dataclass(frozen=True, eq=False)
class Composition(Series):
    """Ages or lengths, in numbers: the fish that a fleet's data count or that it discards, or that a survey selects."""

    sample_size: Quantity
    """By year."""
    by_sex: bool
    """If so, the proportions sum to 1 over sexes and bins together."""
    groups: Ints
    """For each age or length bin, its group after pooling the minus and plus groups: 0, 0, 1, 2, 2."""
    ageing_error: Floats | None
    """(true age, read age), applied as given and before pooling; the result is scaled to sum to 1."""
    skip_zeros: bool
    """Leave groups observed as zero out of the likelihood."""
    theta: Quantity
    """Dirichlet-multinomial: the Dirichlet's parameters are theta x sample size x proportion."""
    sd: Quantity
    """Of the square-root normal, adjusted lognormal and continuation-ratio logit likelihoods; 0 if not given."""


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
    """(replicate, year, sex or 1, age), not yet pooled, on any scale. A year without a sample is all NaN."""
    lengths: Mapping[str, Floats] = field(default_factory=dict)
    """(replicate, year, sex or 1, length bin), likewise."""
    catch_at_age: Mapping[str, Floats] = field(default_factory=dict)
    """(replicate, year, age): numbers."""
    discard_ages: Mapping[str, Floats] = field(default_factory=dict)
    """As `ages`."""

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
