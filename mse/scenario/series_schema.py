"""The keys of each series of data: how it is sampled, and its real values."""

from typing import Any, Literal

from pydantic import Field, field_validator, model_validator

from mse.base.section import Interval, NonNegative, Positive, Q, Section


class LengthBins(Section):
    first: NonNegative
    """The lower edge of the first bin, which also holds all shorter fish."""
    last: Positive
    """The lower edge of the last bin, which also holds all longer fish."""
    width: Positive
    """The width of each bin."""


class SeriesSection(Section):
    observed: Any = None
    """Real data. In a closed loop they stand in for simulated history."""
    weight: NonNegative = 1.0
    """Multiplies the negative log-likelihood. With 0 the series is predicted but not fitted."""
    lag: int = Field(default=1, ge=0, le=50)
    """An assessment in year y sees this series up to year y - lag."""
    every: int = Field(default=1, ge=1)
    """Simulate it every so many years, counted from `first_year`."""
    first_year: int | None = None
    """The first year in which it is simulated."""
    last_year: int | None = None
    """The last year in which it is simulated."""
    years: list[int] | None = None
    """The very years in which it is simulated, in place of the three keys above."""
    by_season: bool | None = None
    """A fleet has these data for each season, and the year's are their sum. Default: if `observed` has seasons."""

    @model_validator(mode="before")
    @classmethod
    def _is_not_bare_data(cls, given: Any) -> Any:
        if isinstance(given, str | list):
            raise ValueError(f"found {given!r:.60}, expected keys; real data go under this series' key `observed`")
        return given

    @field_validator("weight", mode="before")
    @classmethod
    def _is_not_weight_at_age(cls, given: Any) -> Any:
        if isinstance(given, str | list | dict):
            problem = f"found {given!r:.60}, expected one number, its weight in the likelihood"
            raise ValueError(f"{problem}; weights of fish go in the `weight` of the fleet or survey itself")
        return given


class AmountsSection(SeriesSection):
    cv: Q = None
    """Coefficient of variation; the log-scale sd is sqrt(ln(1 + cv^2))."""
    sd: Q = None
    """The log-scale sd, in place of `cv`."""


class CatchSection(AmountsSection):
    lower: Q = None
    """With `upper`, real bounds on catch by year, for the censored likelihood."""
    upper: Q = None
    """See `lower`."""
    bound_factors: Interval | None = None
    """Simulate bounds on catch, as the reported catch times these two factors."""


class DiscardsSection(AmountsSection):
    likelihood: Literal["student_t", "lognormal"] = "student_t"
    """The Student-t's scale is `cv` times the observed discards."""
    degrees_of_freedom: Positive = 30.0
    """Of the Student-t."""


class CorrelatedAges(Section):
    correlation: Literal["independent", "equal", "autoregressive", "unstructured"] = "independent"
    """Between ages within a year. `autoregressive`: the product of `rho` over the gaps between two ages.
    `unstructured`: a fit estimates every pair's, starting from the autoregressive ones."""
    rho: Q = 0.5
    """The correlation. If it is given by age, of that age with the next."""


class ByAgeSection(CorrelatedAges, AmountsSection):
    plus_group: int | None = None
    """The value at this age is of all selected fish of this age or older."""
    variance_power: Q = None
    """The variance follows the expected value to this power, by age; 2 is a constant cv. `cv` or `sd` is then the
    error of an expected value of 1."""


class CatchAtAgeSection(ByAgeSection):
    scale: Q = 1.0
    """True catch over reported catch, by year and age."""
    scaled_years: list[int] = Field(default_factory=list)
    """The years in which a fit estimates `scale`."""


class IndexSection(ByAgeSection):
    by_age: bool = False
    """One index for each age, as in ICES surveys."""
    added_sd: Q = 0.0
    """Added to the log-scale sd."""
    added_variance: Q = 0.0
    """Added to the log-scale variance."""


class CompositionSection(SeriesSection):
    likelihood: Literal[
        "multinomial", "dirichlet_multinomial", "sqrt_normal", "adjusted_lognormal", "continuation_logit"
    ] = "multinomial"
    """How samples are drawn and fitted."""
    sample_size: Q = None
    """Fish in a year's sample. Default: the sum of that year's observed counts."""
    min_sample_size: NonNegative = 0.0
    """Leave out years with a smaller sample."""
    by_sex: bool = False
    """Whether the sample tells the sexes apart."""
    minus_group: float | None = None
    """Pool this age, or the length bin with this lower edge, with all below it."""
    plus_group: float | None = None
    """Pool this age, or the length bin with this lower edge, with all above it."""
    skip_zeros: bool = False
    """Leave groups observed as zero out of the likelihood."""
    theta: Q = 1.0
    """Dirichlet-multinomial: the effective sample size is (1 + theta n) / (1 + theta)."""
    sd: Q = None
    """For simulating the three likelihoods that have no sample size. A fit estimates it."""


class AgesSection(CompositionSection):
    ageing_error: Any = None
    """As `population.ageing_error`, for this sample alone."""
