"""The keys of each series of data: how it is sampled, and its real values."""

from collections.abc import Iterator
from typing import Any, Literal

from pydantic import Field, field_validator, model_validator

from mse.base.section import Interval, NonNegative, Positive, Q, Section, Share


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


class EstimateSection(AmountsSection):
    """An amount or a mean that is estimated from a part of the catch."""

    likelihood: Literal["student_t", "lognormal", "normal"] = "lognormal"
    """The Student-t's scale is `cv` times the observed value. So is the normal's, unless `sd` gives it as it is."""
    degrees_of_freedom: Positive = 30.0
    """Of the Student-t."""


class DiscardsSection(EstimateSection):
    likelihood: Literal["student_t", "lognormal", "normal"] = "student_t"
    """The Student-t's scale is `cv` times the observed discards. So is the normal's, unless `sd` gives it as it is."""
    unit: Literal["weight", "numbers"] = "weight"
    """Numbers are in the units of the population's."""


class DiscardFractionSection(DiscardsSection):
    likelihood: Literal["student_t", "lognormal", "normal"] = "normal"
    """The normal's scale is `sd` as it is, or `cv` times the observed fraction, as the Student-t's is."""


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
    catch_rate_of: str | None = None
    """A fleet. The index then follows what that fleet lands over the year for a unit of F, in the survey's areas."""


class SampledSection(SeriesSection):
    """Which fish are in a sample."""

    fish: Literal["landings", "discards", "dead_catch", "all_catch"] | None = None
    """Of a fleet. Discards are dead and alive. Default: what the fleet's `data` count."""
    sex: Literal["female", "male"] | None = None
    """The only sex that is sampled. Default: both."""
    time: Share | None = None
    """The share of the year at which it is drawn from the fish alive. Default: with the survey, or from the catch."""


class MeanSection(EstimateSection, SampledSection):
    pass


class BinnedSection(SampledSection):
    by_sex: bool = False
    """Whether the sample tells the sexes apart."""
    bins: list[NonNegative] | LengthBins | None = None
    """The lower edges of its own bins of age or length. Both ends are open. Default: the model's."""


class AgedSection(Section):
    ageing_error: Any = None
    """As `population.ageing_error`, for this sample alone."""


class CompositionSection(BinnedSection):
    likelihood: Literal[
        "multinomial", "dirichlet_multinomial", "sqrt_normal", "adjusted_lognormal", "continuation_logit"
    ] = "multinomial"
    """How samples are drawn and fitted."""
    sample_size: Q = None
    """Fish in a year's sample. Default: the sum of that year's observed counts."""
    min_sample_size: NonNegative = 0.0
    """Leave out years with a smaller sample."""
    minus_group: float | None = None
    """Pool this age, or the length bin with this lower edge, with all below it."""
    plus_group: float | None = None
    """Pool this age, or the length bin with this lower edge, with all above it."""
    unsexed_below: float | None = None
    """In a sample `by_sex`, the males below this age or length are counted with the females."""
    tail_compression: float | None = Field(default=None, ge=0, lt=0.25)
    """In a fit, pool each end of each sample, for each sex, until it holds more than this share of the sample."""
    added_constant: float = Field(default=0.0, ge=0, le=0.1)
    """In a fit, add this to each observed and predicted proportion, and scale both to sum to 1 again."""
    skip_zeros: bool = False
    """Leave groups observed as zero out of the likelihood."""
    theta: Q = 1.0
    """Dirichlet-multinomial: the effective sample size is (1 + theta n) / (1 + theta)."""
    sd: Q = None
    """For simulating the three likelihoods that have no sample size. A fit estimates it."""


class AgesSection(AgedSection, CompositionSection):
    pass


class AgesAtLengthSection(AgesSection):
    likelihood: Literal["multinomial", "dirichlet_multinomial"] = "multinomial"
    """How the ages of each length are drawn and fitted."""
    sample_size: Q = None
    """Fish aged in a year, or a table by year and length. Default: the observed counts."""
    min_sample_size: NonNegative = 0.0
    """Leave out the real samples of a year and length that are smaller."""
    allocation: Literal["as_observed", "proportional", "even"] | None = None
    """How simulated fish are spread over lengths: as the real ones were, as the gear's fish are, or evenly. Default:
    `as_observed` if there are real data, and otherwise `proportional`."""


class LengthAtAgeSection(AgedSection, BinnedSection):
    sample_size: Q
    """Fish measured, by year, sex and age."""


class SampleSet(Section):
    """One series of each kind of sample."""

    ages: AgesSection | None = None
    """Age samples."""
    lengths: CompositionSection | None = None
    """Length samples."""
    ages_at_length: AgesAtLengthSection | None = None
    """The ages of the fish of each length, as in an age-length key. They tell of growth."""
    length_at_age: LengthAtAgeSection | None = None
    """The mean length of the fish that are read as each age."""
    mean_weight: MeanSection | None = None
    """The mean weight of one fish."""
    mean_length: MeanSection | None = None
    """The mean length of one fish."""


class SampledGear(SampleSet):
    samples: dict[str, SampleSet] = Field(default_factory=dict)
    """Further sets of samples, by name: of other fish, times or sexes, or read in another way."""

    def sample_sections(self) -> Iterator[tuple[str | None, Any, SampledSection]]:
        """Each with the name of its set, if it has one, and its kind."""
        for name, own in ((None, self), *self.samples.items()):
            for kind in _KINDS_OF_SAMPLE:
                if (section := getattr(own, kind, None)) is not None:
                    yield name, kind, section


_KINDS_OF_SAMPLE = ("ages", "discard_ages", "lengths", "ages_at_length", "length_at_age", "mean_weight", "mean_length")
