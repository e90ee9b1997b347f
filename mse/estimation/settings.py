"""Settings that all estimators share."""

from collections.abc import Callable
from typing import Annotated, Any, Literal, Self

from pydantic import Field

from mse.base.section import NonNegative, Section, Span
from mse.fitting.settings import ParameterSettings

Trait = Literal["weight", "maturity", "natural_mortality", "retention"]
Years = Span | Annotated[int, Field(ge=1)]


class EstimatorSettings(Section):
    method: str
    """Which estimator this is."""
    based_on: Literal["base", "om"] = "base"
    """In the loop, whose biology it assumes: the base model's, so that a procedure is the same under every operating
    model, or that of the operating model it runs in."""
    assume: dict[str, Any] = Field(default_factory=dict)
    """In the loop, its assumptions as differences from that model, such as `population.natural_mortality = 0.3`."""
    structure: Literal["spatial", "separate", "pooled"] = "spatial"
    """The areas as they are, each region as a closed stock (in the loop only), or all as one."""
    pool: dict[str, list[str]] = Field(default_factory=dict)
    """Fleets or surveys to treat as one, under a new name: their catches or indices are summed and their
    compositions pooled."""


class ForecastSettings(Section):
    """Years are [first, last], as far as the data reach, or how many of the latest."""

    biology_years: Years | None = None
    """Weights, maturity, M and retention are their means over these years. Default: the estimator's own tables, and 3
    for what it `observes`."""
    selectivity_years: Years | None = None
    """Selectivity at age follows the mean F at age of these years with catch data. Default: the last year's."""
    recruitment: Literal["curve", "mean", "geometric_mean", "median"] = "curve"
    """Recruits follow the fitted curve, or are this average of the estimated ones."""
    recruitment_years: Years | None = None
    """The years of that average. Default: all."""


class FittedSettings(EstimatorSettings):
    observes: list[Trait] = Field(default_factory=list)
    """In the loop, it gets the operating model's values of these in the years of its data. `weight` is that of the
    stock, the surveys, landings and discards; `maturity` takes in fecundity."""
    future_biology_years: Span | None = None
    """In the loop, those of the four that it does not observe are, after history, their means over these years.
    Default: what its tables hold, or else their last year."""
    forecast: ForecastSettings = Field(default_factory=ForecastSettings)
    """In the loop, what it assumes of the years after its data."""
    parameters: dict[str, ParameterSettings] = Field(default_factory=dict)
    """Settings by parameter name. `*` matches any text, and later entries win."""
    restarts: list[dict[str, float]] = Field(default_factory=list)
    """For `mse fit`: other starting points, each a table of starting values by parameter name."""
    jitters: int = Field(default=0, ge=0, le=1000)
    """For `mse fit`: how many more fits start from random points near the best one."""

    def restricted(self, applies: Callable[[str], bool]) -> Self:
        """Without what they say of the fleets and surveys, by scenario key, that one part of a system lacks."""
        return self.model_copy(update={"parameters": {k: v for k, v in self.parameters.items() if applies(k)}})


class PerfectSettings(Section):
    """The true numbers at the start of the year of the assessment, and the operating model's reference points."""

    method: Literal["perfect"]
    """Which estimator this is."""


class ShortcutSettings(Section):
    """As `perfect`, with all numbers in a region multiplied by one lognormal error."""

    method: Literal["shortcut"]
    """Which estimator this is."""
    bias: float = Field(default=0.0, gt=-1)
    """The median error: 0.1 is 10% too high."""
    sd: NonNegative = 0.2
    """The sd of the log error."""
    autocorrelation: float = Field(default=0.0, gt=-1, lt=1)
    """Of the log error, from year to year."""


LANGUAGES = ("python", "r")
"""The methods, and the types of rule, that call a user's function."""


class PythonEstimatorSettings(Section):
    """A function of your own, in Python or R."""

    method: Literal["python", "r"]
    """Which estimator this is."""
    function: str
    """`file.py:function`, or for R `file.R:function`."""
    settings: dict[str, Any] = Field(default_factory=dict)
    """Passed to it as keyword arguments."""
