"""The keys of the catch-at-age estimator. The population, the gears and the likelihoods come from the scenario."""

from typing import Annotated, Literal

from pydantic import Field, Strict, field_validator

from mse.base.section import NonNegative, Positive, Section, Share, Span
from mse.estimation.settings import FittedSettings


class BiasRamp(Section):
    years: Annotated[tuple[int, int, int, int], Strict(False)]
    """The last year without bias correction, the first and last with the most, and the first without it again."""
    largest: Share = 1.0
    """The largest share of the full correction."""

    @field_validator("years")
    @classmethod
    def _in_order(cls, years: tuple[int, int, int, int]) -> tuple[int, int, int, int]:
        if not years[0] < years[1] <= years[2] < years[3]:
            raise ValueError(f"found {list(years)}, expected four rising years (the middle two may be equal)")
        return years


class CatchAtAgeSettings(FittedSettings):
    method: Literal["catch_at_age"] = "catch_at_age"
    """Which estimator this is."""
    f: Literal["estimated", "solved"] = "estimated"
    """Each fleet's F in each year is a parameter, or is solved so that the catch is taken exactly."""
    start: Literal["equilibrium", "deviations", "free"] | None = None
    """The first year's numbers: an equilibrium (fished if `start.fished`), the same with a deviation for each cohort,
    or free young ages with the older ones following from a past harvest rate. Default: as the scenario's `start`."""
    last_free_age: int | None = None
    """With `start = "free"`, the oldest age whose numbers are a parameter. Default: the plus group."""
    catchability: Literal["weighted_mean", "mean"] = "weighted_mean"
    """Log q in closed form: the mean log ratio of index to abundance, weighted by precision or plain. A q that is
    named under `parameters` is an ordinary parameter instead."""
    stock_size: Literal["joint", "marginal"] | None = None
    """Each stock's R0 is fitted jointly with the recruitment deviations, or by the likelihood with them integrated out,
    which is slower but does not favour one stock over its neighbour. Default: marginal if there are several stocks."""
    deviation_years: Span | None = None
    """The years whose recruits have a deviation; earlier years than the first stand for the cohorts of the start.
    Default: all."""
    bias_ramp: BiasRamp | None = None
    """Scale the bias correction of recruitment by year (Methot and Taylor 2011)."""
    sum_to_zero: NonNegative = 0.0
    """The weight of a penalty on the squared sum of each stock's recruitment deviations after the first year."""
    missing_catch_sd: Positive = 0.3
    """Where catch is missing, the sd of the steps in log F from the year before and to the year after."""
    gradient_tolerance: Positive = 1e-3
    """A fit has converged when no derivative of the objective is larger, those that press on a bound aside."""
    max_iterations: int = Field(1000, ge=1)
    """The most steps in one phase."""
