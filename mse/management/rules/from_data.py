"""Rules that read an index, the catch or samples as they are."""

from typing import Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from mse.base.section import NonNegative, Positive, Span
from mse.base.types import Floats
from mse.management import indicators
from mse.management.levels import AMOUNTS, RATES, Amount, Either, checked, names_in
from mse.management.ramp import Ramp
from mse.management.rules.base import Output, RampRule, Rule
from mse.management.view import View


class FromData(Rule):
    """The keys of a rule that reads a series of data."""

    INDICATOR: ClassVar[str] = "index"

    source: str | list[str] | None = None
    """The survey or fleet; the indices or catches of a list are summed. Default: the region's only survey."""
    last: int = Field(default=3, ge=1, le=100)
    """How many of the latest values are used."""

    def series_name(self) -> str:
        return self.INDICATOR

    def multiplies_tac(self) -> bool:
        return True

    def can_advise_effort(self) -> bool:
        return self.multiplies_tac() and "catch" not in self.other_data()

    def newest_value(self, view: View) -> Floats | None:
        if not self.multiplies_tac():
            return None
        return indicators.latest(view.series(self.series_name(), self.source), 1)[1]


class Averaged(FromData):
    average: indicators.Average = "arithmetic"
    """Which mean of them is taken."""
    reference_years: Span | None = None
    """Divide by the mean of these years."""

    def recent(self, view: View) -> Floats:
        series = view.series(self.series_name(), self.source)
        recent = indicators.mean(indicators.latest(series, self.last)[0], self.average)
        span = self.reference_years
        return recent if span is None else recent / indicators.mean(view.in_years(series, span), self.average)


class PiecewiseLinear(Averaged, RampRule):
    """Any ramp in any indicator."""

    indicator: Literal["ssb", "biomass", "index", "catch", "mean_age", "mean_length"] = "ssb"
    """The first two are estimated; the others come from the data."""
    output: Output = "f"
    """What the values are. A harvest rate multiplies biomass, and a `tac_factor` the last TAC. An `effort` takes
    the place of a TAC."""
    knots: list[Amount] = Field(min_length=1)
    """Rising levels of the indicator. Repeat one for a step."""
    values: list[Either]
    """One for each knot; constant outside them."""
    powers: list[Positive] | None = None
    """One for each segment, to bend it: 3 is a cubic."""

    @model_validator(mode="after")
    def _parts_fit(self) -> Self:
        if len(self.values) != len(self.knots) or len(self.powers or self.knots[1:]) != len(self.knots) - 1:
            raise ValueError(f"expected {len(self.knots)} values, one for each knot, and one power for each segment")
        for value in self.values:
            checked(value, AMOUNTS if self.output == "catch" else RATES)
        if self.output == "tac_factor" and names_in(*self.values):
            raise ValueError(f"found the values {self.values}, expected numbers by which to multiply the TAC")
        if self.output == "effort" and names_in(*self.values):
            raise ValueError(f"found the values {self.values}, expected efforts as numbers, such as 0.8")
        if self.indicator in AMOUNTS and self.model_fields_set & {"source", "last", "average", "reference_years"}:
            raise ValueError(f"found keys for reading data beside the indicator {self.indicator}, which is estimated")
        return self

    def series_name(self) -> str:
        return self.indicator

    def multiplies_tac(self) -> bool:
        follows_tac = self.output == "tac_factor" or "last_tac" in names_in(*self.values)
        return follows_tac and self.indicator not in AMOUNTS

    def can_advise_effort(self) -> bool:
        return self.output in ("tac_factor", "effort")

    def usual_settings(self) -> dict[str, Any]:
        return {"advises": "effort"} if self.output == "effort" else {}

    def ramp(self) -> Ramp:
        return Ramp(self.knots, self.values, self.powers)

    def measures(self) -> tuple[str, Output]:
        return self.indicator, self.output

    def read(self, view: View) -> Floats:
        return view.level(self.indicator) if self.indicator in AMOUNTS else self.recent(view)


class IndexRatio(Averaged):
    """The last TAC times the mean of the `last` index values over the mean of the `previous` ones. With
    `reference_years`: those years' mean catch, times the recent index over theirs."""

    previous: int = Field(default=3, ge=1, le=100)
    """How many values before the latest ones make the denominator."""
    times: NonNegative = 1.0
    """Multiplies the result."""

    @model_validator(mode="after")
    def _has_one_denominator(self) -> Self:
        if {"previous", "reference_years"} <= self.model_fields_set:
            raise ValueError("found both `previous` and `reference_years`, expected one of them")
        return self

    def multiplies_tac(self) -> bool:
        return self.reference_years is None

    def other_data(self) -> dict[str, str | None]:
        return {} if self.reference_years is None else {"catch": None}

    def advise(self, view: View) -> Floats:
        if self.reference_years is not None:
            catch = indicators.mean(view.in_years(view.series("catch", None), self.reference_years))
            return self.times * catch * self.recent(view)
        values = indicators.latest(view.series("index", self.source), self.last + self.previous)[0]
        earlier, later = (indicators.mean(part, self.average) for part in np.hsplit(values, [self.previous]))
        return self.times * view.last_tac * later / earlier


class IndexTarget(Averaged):
    """The last TAC times 1 + `gain` x (recent index / `target` - 1)."""

    target: Positive = 1.0
    """In the index's units, or relative to `reference_years`."""
    gain: NonNegative = 1.0
    """How strongly the TAC responds."""

    @model_validator(mode="after")
    def _has_target(self) -> Self:
        if not self.model_fields_set & {"target", "reference_years"}:
            raise ValueError("expected `target`, `reference_years` or both")
        return self

    def factor(self, index: Floats) -> Floats:
        return np.maximum(1 + self.gain * (index / self.target - 1), 0.0)

    def advise(self, view: View) -> Floats:
        return view.last_tac * self.factor(self.recent(view))


class IndexSlope(FromData):
    """The last TAC times 1 + `gain` x the yearly slope of the log index."""

    last: int = Field(default=5, ge=2, le=100)
    """How many of the latest values the line is fitted to."""
    gain: NonNegative = 1.0
    """How strongly the TAC responds."""

    def factor(self, slope: Floats) -> Floats:
        return np.maximum(1 + self.gain * slope, 0.0)

    def advise(self, view: View) -> Floats:
        return view.last_tac * self.factor(indicators.log_slope(view.series("index", self.source), self.last))
