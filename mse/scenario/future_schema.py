"""The keys that say how an operating model's future differs from its history."""

from typing import Any, Literal, get_args

from pydantic import Field, field_validator

from mse.base.section import Interval, NonNegative, Positive, Q, Section, Span

FittedCurve = Literal["hockey_stick", "beverton_holt", "ricker"]


class FutureRecruitment(Section):
    curve: Literal["beverton_holt", "ricker", "hockey_stick", "mean", "resample"] | None = None
    """Another curve through the same unfished point, the mean of `years`, or recruits resampled from `years`."""
    fit: FittedCurve | list[FittedCurve] | None = None
    """In place of `curve`: one or several curves to fit to each replicate's own spawners and recruits of `years`."""
    bootstrap: bool = False
    """Fit each replicate to its own resample of those pairs."""
    choose: Literal["best", "akaike"] | list[NonNegative] = "best"
    """Among several fitted curves, each replicate takes the best, draws one by its Akaike weight, or draws one by these
    weights."""
    years: Span | None = None
    """The years of the recruits behind `fit`, `mean`, `resample`, `residuals` and an autocorrelation from history.
    Default: all of history."""
    average: Literal["arithmetic", "geometric"] = "arithmetic"
    """Which mean of those years' recruits becomes the curve."""
    r0: Q = None
    """Unfished recruitment, or for `mean` the mean itself. Default: as in history, or that of `years`."""
    steepness: Q = None
    """Default: as in history."""
    break_point: Q = None
    """Of a hockey stick, in place of `steepness`: the spawners from which recruitment is level. A `fit` keeps it."""
    residuals: Literal["normal", "resampled", "smoothed"] = "normal"
    """Log deviations are normal, are drawn from those of `years` about the curve, or from their kernel density."""
    clip: Positive | None = None
    """Hold normal log deviations within so many times `sigma`."""
    sigma: Q = None
    """Default: as in history, as fitted, or for `mean` the sd of those years' log recruits."""
    autocorrelation: Q = None
    """Default: as in history. `"history"` takes that of each replicate's own past deviations."""
    bias_correction: Literal["none", "mean", "median"] | None = None
    """Default: as in history, `median` for a `fit`, or for `mean` whatever makes that average the future's."""

    @field_validator("fit", mode="before")
    @classmethod
    def _names_curves(cls, given: Any) -> Any:
        names, known = given if isinstance(given, list) else [given], get_args(FittedCurve)
        if not names or any(name not in known or names.count(name) > 1 for name in names):
            raise ValueError(f"found {given!r:.60}, expected one of {', '.join(known)}, or a list of different ones")
        return given

    @property
    def fitted_curves(self) -> list[str]:
        return [self.fit] if isinstance(self.fit, str) else list(self.fit or ())


class FutureBiology(Section):
    method: Literal["hold", "average", "resample", "perturb"] = "hold"
    """Keep the last year's values, take the mean of `years`, draw one of `years` each year, or add to the last year's
    values noise with the covariance between ages of `years`, within each age's historical range."""
    years: Span | None = None
    """Default: the last ten of history."""


class FutureSelectivity(Section):
    method: Literal["hold", "average", "resample", "walk"] = "hold"
    """Keep the last year's selectivity and retention, take the mean of `years`, draw one of `years` each year, or let
    each fleet's `f_walk` go on."""
    years: Span | None = None
    """Default: the last ten of history."""


class SelectivityDrift(Section):
    sd: Q
    """The sd of each age's yearly step in log selectivity. The curve keeps its largest value."""
    plus_group: int | None = None
    """Older ages take the steps of this one."""


class Factors(Section):
    natural_mortality: Q = None
    """Multiplies M."""
    weight: Q = None
    """Multiplies all weights at age."""
    linf: Q = None
    """Multiplies asymptotic length."""
    k: Q = None
    """Multiplies the growth rate. Asymptotic length stays as it is."""
    recruitment: Q = None
    """Multiplies recruitment."""
    catchability: dict[str, Q] = Field(default_factory=dict)
    """Multiplies q, by survey."""


class OutsideTac(Section):
    fleet: str | None = None
    """The fleet whose gear takes it. Default: the only one."""
    mean: Q = 0.0
    """Its mean, by year."""
    of_tac: bool = False
    """The amounts are shares of the region's TAC."""
    sd: NonNegative = 0.0
    """The sd of each year's normal innovation."""
    cv: NonNegative = 0.0
    """The same, as a share of the mean."""
    autocorrelation: float = Field(default=0.0, gt=-1, lt=1)
    """The share of last year's departure from the mean that remains."""
    last: NonNegative | None = None
    """Its value in the last year of history. Default: the mean."""
    ssb_range: Interval | None = None
    """Hold it between these shares of the region's SSB at the start of the year. A share of no TAC stays zero."""
    max_ratio: Positive | None = None
    """Then cap it at this many times last year's, unless that was zero."""
    cap: Positive | None = None
    """Then cap it at this amount."""
    share: Interval = (1.0, 1.0)
    """The part of it that comes from this population: starts uniform in this range, and stays within it."""
    share_sd: NonNegative = 0.0
    """The sd of that share's yearly step."""
    reported: bool = False
    """Whether the catch data include it."""


class FutureSection(Section):
    recruitment: FutureRecruitment = Field(default_factory=FutureRecruitment)
    """How recruitment differs from history's."""
    biology: FutureBiology = Field(default_factory=FutureBiology)
    """What follows the end of the tables of M, weight, maturity and fecundity."""
    survival_sd: Q = None
    """In place of `population.survival_sd`."""
    f_before_spawning: Q = None
    """In place of `population.f_before_spawning`."""
    selectivity: FutureSelectivity = Field(default_factory=FutureSelectivity)
    """What follows a selectivity or retention that changed over history."""
    selectivity_drift: SelectivityDrift | None = None
    """A random walk in each fleet's selectivity."""
    factors: Factors = Field(default_factory=Factors)
    """Steps and trends: quantities that multiply others in future years."""
    creep: dict[str, Q] = Field(default_factory=dict)
    """By fleet, the yearly rise in the F that a unit of its effort gives: 0.02 is 2%, compounded."""
    outside_tac: dict[str, OutsideTac] = Field(default_factory=dict)
    """Catches that no TAC controls, by name."""
