"""The keys of the catch-at-age estimator. The population, the gears and the likelihoods come from the scenario."""

import sys
from collections.abc import Callable
from typing import Annotated, Literal, Self

from pydantic import Field, Strict, field_validator, model_validator

from mse.base.section import NonNegative, Positive, Section, Share, Span
from mse.estimation.settings import FittedSettings

_NO_SUM = 1e4


class BiasRamp(Section):
    years: Annotated[tuple[float, float, float, float], Strict(False)]
    """The last year without bias correction, the first and last with the most, and the first without it again."""
    largest: Share = 1.0
    """The largest share of the full correction."""

    @field_validator("years")
    @classmethod
    def _in_order(cls, years: tuple[float, ...]) -> tuple[float, ...]:
        if not years[0] < years[1] <= years[2] < years[3]:
            found = ", ".join(f"{year:g}" for year in years)
            raise ValueError(f"found [{found}], expected four rising years (the middle two may be equal)")
        return years

    def moved(self, shift: int) -> Self:
        """With its falling side `shift` years later, but not before the rising side."""
        last_without, first_full, last_full, first_without = self.years
        last_full = max(last_full + shift, first_full)
        first_without = first_without + shift if first_without + shift > last_full else last_full + 1
        return self.model_copy(update={"years": (last_without, first_full, last_full, first_without)})


class LogExpected(Section):
    """ASAP's objective holds these terms. They pull the stock's size down, so use them only to repeat its fits."""

    recruits: NonNegative = 0.0
    """Add this many times the sum over years of the log of the curve's recruits."""
    start: NonNegative = 0.0
    """Add this many times the sum over ages of the log of the numbers that `start_sd` pulls towards."""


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
    first_recruits: Literal["free", "curve"] = "free"
    """The first year's recruits are those of the `start`, or have a deviation as in any other year, from the curve at
    that year's older spawners."""
    plus_group_deviation: Literal["youngest", "whole"] = "youngest"
    """With deviations in the start, that of the last age acts on its own cohort, or on the whole plus group."""
    start_sd: Positive | None = None
    """With `start = "free"`, the sd of a penalty on the first year's log numbers at each age. Default: none."""
    start_around: Literal["equilibrium", "given"] = "equilibrium"
    """That penalty pulls towards what the curve's recruits leave under the first year's mortality, or towards
    `start.numbers`."""
    catchability: Literal["weighted_mean", "mean"] = "weighted_mean"
    """Log q in closed form: the mean log ratio of index to abundance, weighted by precision or plain. A q that is
    named under `parameters` is an ordinary parameter instead."""
    catchability_step_sd: dict[str, Positive] = Field(default_factory=dict)
    """By survey: its log q is a random walk, with steps of this sd from each year of its index to the next."""
    f_step_sd: dict[str, Positive] = Field(default_factory=dict)
    """By fleet: the sd of a penalty on the yearly steps in its log F."""
    shared: list[list[str]] = Field(default_factory=list)
    """Lists of parameters, or of whole curves, that are one: `[["fleets.a.selectivity", "surveys.b.selectivity"]]`."""
    stock_size: Literal["joint", "marginal"] | None = None
    """Each stock's R0 is fitted jointly with the recruitment deviations, or by the likelihood with them integrated out,
    which is slower but does not favour one stock over its neighbour. Default: marginal if there are several stocks."""
    deviation_years: Span | None = None
    """The years whose recruits have a deviation; earlier years than the first stand for the cohorts of the start.
    Default: all."""
    main_years: Span | None = None
    """The deviations of these years sum to zero. Earlier and later ones are free."""
    bias_ramp: BiasRamp | None = None
    """Scale the bias correction of recruitment by year (Methot and Taylor 2011)."""
    tied_years: int = Field(10, ge=0)
    """The end of `deviation_years`, `main_years` or `bias_ramp` moves with the last year of data, in the loop and in
    peels, unless it lies this many years or more before the last year of history. With 0, all stay as written."""
    deviation_weight: NonNegative = 1.0
    """Multiplies the penalty on recruitment deviations. With 0 they are free, and `sum_to_zero` must tie the curve."""
    sum_to_zero: NonNegative = 0.0
    """The weight of a penalty on the squared sum of each stock's recruitment deviations after the start, or in
    `main_years`. With those, 0 stands for a weight that leaves no sum to speak of."""
    soft_bounds: NonNegative = 0.0
    """The strength of a penalty that eases selectivity and retention parameters away from `bounds` that are set."""
    added_spawners: NonNegative = 0.0
    """Added to the spawners behind each year's recruits, but not in equilibria or forecasts. Stock Synthesis adds 0.1,
    which matters where spawners are counted in large units, so use it only to repeat its fits."""
    log_expected: LogExpected = Field(default_factory=LogExpected)
    """Terms that only ASAP has."""
    missing_catch_sd: Positive = 0.3
    """Where catch is missing, the sd of the steps in log F from the year before and to the year after."""
    gradient_tolerance: Positive = 1e-3
    """A fit has converged when no derivative of the objective is larger, those that press on a bound aside."""
    max_iterations: int = Field(1000, ge=1)
    """The most steps in one phase."""

    @model_validator(mode="after")
    def _parts_agree(self) -> Self:
        if self.start_sd is not None and self.start != "free":
            raise ValueError('found `start_sd`, expected start = "free" too')
        if self.first_recruits == "curve" and self.start is None:
            raise ValueError("found `first_recruits`, expected `start` too")
        main, every = self.main_years, self.deviation_years
        if main and every and not every[0] <= main[0] <= main[1] <= every[1]:
            raise ValueError(f"found `main_years` of {list(main)}, expected them within `deviation_years`")
        of_f = {"start_sd": self.start_sd is not None, "f_step_sd": bool(self.f_step_sd)}
        for key in (key for key, is_used in of_f.items() if is_used and self.f == "solved"):
            raise ValueError(f'found `{key}`, expected f = "estimated" with it')
        if self.log_expected.start and self.start_sd is None:
            raise ValueError("found `log_expected.start`, expected `start_sd` too")
        if self.deviation_weight == 0 and self.weight_of_sum == 0:
            raise ValueError("found a `deviation_weight` of 0, expected `sum_to_zero` above 0 to tie the curve")
        return self

    @property
    def weight_of_sum(self) -> float:
        return self.sum_to_zero or (_NO_SUM if self.main_years else 0.0)

    def restricted(self, applies: Callable[[str], bool]) -> Self:
        shared = [kept for names in self.shared if len(kept := list(filter(applies, names))) > 1]
        f = {name: sd for name, sd in self.f_step_sd.items() if applies(f"fleets.{name}")}
        q = {name: sd for name, sd in self.catchability_step_sd.items() if applies(f"surveys.{name}")}
        changes = {"shared": shared, "f_step_sd": f, "catchability_step_sd": q}
        return super().restricted(applies).model_copy(update=changes)

    def for_data_until(self, last_year: int, last_of_history: int) -> Self:
        """The settings for data that end in `last_year`. As written, they are for data to the end of history."""

        def is_tied(end: float) -> bool:
            return self.tied_years > 0 and end > last_of_history - self.tied_years

        shift = last_year - last_of_history
        changes: dict[str, object] = {}
        for name, span in (("deviation_years", self.deviation_years), ("main_years", self.main_years)):
            if span and is_tied(span[1]):
                changes[name] = (span[0], sys.maxsize if span[1] >= last_of_history else span[1] + shift)
        if self.bias_ramp and is_tied(self.bias_ramp.years[-1]):
            changes["bias_ramp"] = self.bias_ramp.moved(shift)
        return self.model_copy(update=changes) if changes else self
