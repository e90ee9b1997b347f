"""Harvest control rules. To add one, write a class here and give it a row in `RULES`.

A rule's fields are its scenario keys. `advise` gives the catch, (replicate, 1); NaN brings in the fallback.
"""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from mse.base.errors import InputError, unknown
from mse.base.level import parse_level
from mse.base.section import NonNegative, Positive, Section, Span, validate
from mse.base.types import Floats
from mse.management import indicators
from mse.management.levels import AMOUNTS, RATES, Amount, Either, Rate, checked, names_in, times
from mse.management.ramp import Ramp
from mse.management.view import RuleState, View

Output = Literal["f", "catch", "harvest_rate", "tac_factor"]


class Rule(Section):
    type: str
    """Which rule this is."""

    def advise(self, view: View) -> Floats:
        raise NotImplementedError

    def needs(self) -> set[str]:
        """The levels that it asks an assessment for."""
        return set()

    def newest_value(self, view: View) -> Floats | None:
        """For a rule that multiplies the last TAC by a response to data: the position of its latest value.

        Such a rule is applied only when that is new, since it would otherwise count one change again and again.
        """
        return None


class RampRule(Rule):
    """A rule whose output is a ramp in an indicator."""

    def ramp(self) -> Ramp:
        raise NotImplementedError

    def measures(self) -> tuple[str, Output]:
        """The indicator, and what the ramp gives."""
        return "ssb", "f"

    def read(self, view: View) -> Floats:
        return view.level(self.measures()[0])

    def advise(self, view: View) -> Floats:
        y, output = self.ramp().at(self.read(view), view.level), self.measures()[1]
        if output == "f":
            return view.catch_at(y)
        if output == "harvest_rate":
            return view.harvest(y)
        return y if output == "catch" else y * view.last_tac

    def needs(self) -> set[str]:
        (indicator, output), ramp = self.measures(), self.ramp()
        status = {"ssb"} if output in ("f", "harvest_rate") or indicator in AMOUNTS else set()
        return status | names_in(*ramp.knots, *ramp.values)

    @model_validator(mode="after")
    def _knots_rise(self) -> Self:
        for (low, name), (high, other) in pairwise(map(parse_level, self.ramp().knots)):
            if name == other and low > high:
                raise ValueError(f"found the break points {list(self.ramp().knots)}, expected them in rising order")
        return self


class NoFishing(Rule):
    """A TAC of zero."""

    def advise(self, view: View) -> Floats:
        return view.level(0.0)


class ConstantCatch(Rule):
    """The same catch every year."""

    catch: Amount
    """The catch."""

    def advise(self, view: View) -> Floats:
        return view.level(self.catch)

    def needs(self) -> set[str]:
        return names_in(self.catch)


class ConstantF(RampRule):
    """The catch at one F."""

    f: Rate = "f_msy"
    """The F."""

    def ramp(self) -> Ramp:
        return Ramp([0.0], [self.f])


class HockeyStick(RampRule):
    """F is `f_min` up to `limit`, and rises in a line to `f` at `trigger`."""

    f: Rate = "f_msy"
    """F above the trigger."""
    f_min: Rate = 0.0
    """F below the limit."""
    limit: Amount = 0.0
    """The SSB at which F starts to rise."""
    trigger: Amount = "ssb_msy"
    """The SSB at which F stops rising."""

    def ramp(self) -> Ramp:
        return Ramp([self.limit, self.trigger], [self.f_min, self.f])


class ThreeZone(HockeyStick):
    """Canada's precautionary approach: a hockey stick across the cautious zone, from the critical to the healthy."""

    limit: Amount = "ssb_limit"
    """The limit reference point."""
    trigger: Amount = "ssb_upper"
    """The upper stock reference."""


class Ices(RampRule):
    """The ICES advice rule: F = `f` x min(SSB / `trigger`, 1). Below `limit`, F is cut further until next year's SSB
    is back at the limit, and is zero if no F achieves that."""

    f: Rate = "f_msy"
    """FMSY."""
    trigger: Amount = "ssb_upper"
    """MSY Btrigger."""
    limit: Amount = "ssb_limit"
    """Blim. With 0 the line runs to the origin without a further cut."""

    def ramp(self) -> Ramp:
        return Ramp([0.0, self.trigger], [0.0, self.f])

    def advise(self, view: View) -> Floats:
        ssb, limit = view.level("ssb"), view.level(self.limit)
        f = self.ramp().at(ssb, view.level)
        return view.catch_at(np.where(ssb < limit, view.f_leaving(limit, f), f) if (ssb < limit).any() else f)

    def needs(self) -> set[str]:
        return super().needs() | names_in(self.limit)


class Tier3(RampRule):
    """Alaska's Tier 3. With x = SSB / `trigger`: F = `f` x (x - `alpha`) / (1 - `alpha`), between 0 and `f`."""

    f: Rate = "f_spr40"
    """`f_spr35` gives the overfishing limit."""
    trigger: Amount = "ssb_spr40"
    """B40%."""
    alpha: float = Field(default=0.05, ge=0, lt=1)
    """The share of the trigger at which fishing stops."""

    def ramp(self) -> Ramp:
        return Ramp([times(self.alpha, self.trigger), self.trigger], [0.0, self.f])


class SixtyForty(RampRule):
    """British Columbia's 60:40 rule: the catch is a harvest rate times biomass, and the rate rises with SSB."""

    harvest_rate: float = Field(ge=0, le=1)
    """The rate above the trigger."""
    limit: Amount = "0.4 * ssb_msy"
    """The rate is 0 up to here."""
    trigger: Amount = "0.6 * ssb_msy"
    """The rate stops rising here."""

    def ramp(self) -> Ramp:
        return Ramp([self.limit, self.trigger], [0.0, self.harvest_rate])

    def measures(self) -> tuple[str, Output]:
        return "ssb", "harvest_rate"


class FortyTen(Rule):
    """The US West Coast's 40-10 rule: `buffer` x the catch at `f`, and below the trigger times
    (`trigger` / SSB) (SSB - `limit`) / (`trigger` - `limit`)."""

    f: Rate = "f_spr45"
    """The F of the overfishing limit."""
    buffer: Positive | list[Positive] = 1.0
    """With `between = "forecast"`, a list runs over the years that one assessment advises on. Its last value holds
    after that."""
    limit: Amount = "0.1 * ssb0"
    """The catch is 0 up to here."""
    trigger: Amount = "0.4 * ssb0"
    """The catch is cut below here."""

    def share(self, ssb: Floats, level: Any, years_since_assessment: int = 0) -> Floats:
        """Of the catch at `f`."""
        buffers = self.buffer if isinstance(self.buffer, list) else [self.buffer]
        cut = Ramp([self.limit, self.trigger], [0.0, 1.0]).at(ssb, level)
        scaled = np.where(cut > 0, cut * np.maximum(level(self.trigger) / np.maximum(ssb, 1e-300), 1.0), cut)
        return (buffers or [1.0])[min(years_since_assessment, len(buffers) - 1)] * scaled

    def advise(self, view: View) -> Floats:
        share = self.share(view.level("ssb"), view.level, view.years_since_assessment)
        return share * view.catch_at(view.level(self.f))

    def needs(self) -> set[str]:
        return {"ssb", *names_in(self.f, self.limit, self.trigger)}


class Escapement(Rule):
    """The largest catch that leaves a given SSB in the year after."""

    escapement: Amount
    """The SSB to leave."""
    f: Rate = 3.0
    """A cap on F."""

    def advise(self, view: View) -> Floats:
        return view.catch_at(view.f_leaving(view.level(self.escapement), view.level(self.f)))

    def needs(self) -> set[str]:
        return {"ssb", *names_in(self.escapement, self.f)}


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
    """What the values are. A harvest rate multiplies biomass, and a `tac_factor` the last TAC."""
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
        if self.indicator in AMOUNTS and self.model_fields_set & {"source", "last", "average", "reference_years"}:
            raise ValueError(f"found keys for reading data beside the indicator {self.indicator}, which is estimated")
        return self

    def series_name(self) -> str:
        return self.indicator

    def multiplies_tac(self) -> bool:
        follows_tac = self.output == "tac_factor" or "last_tac" in names_in(*self.values)
        return follows_tac and self.indicator not in AMOUNTS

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


class PythonRule(Rule):
    """A function of your own, which is given one replicate's state and returns its TAC."""

    function: str
    """`file.py:function`."""
    settings: dict[str, Any] = Field(default_factory=dict)
    """Passed to it as keyword arguments."""

    def advise(self, view: View) -> Floats:
        levels: dict[str, Floats] = {}
        rows = np.flatnonzero(view.usable).tolist()
        states = (RuleState(view, row, levels) for row in rows)
        advice = np.full(view.last_tac.shape, np.nan)
        for row, catch in zip(rows, view.code.call(self.function, self.settings, states, _as_catch), strict=True):
            if catch is not None and 0 <= catch < np.inf:
                advice[row] = catch
            else:
                view.code.warn(self.function, row, view.year, catch)
        return advice


def _as_catch(result: Any) -> float | None:
    try:
        return None if result is None else float(result)
    except (TypeError, ValueError):
        raise TypeError(f"it returned {result!r:.60}, expected one number") from None


RULES: dict[str, type[Rule]] = {
    "no_fishing": NoFishing,
    "constant_catch": ConstantCatch,
    "constant_f": ConstantF,
    "hockey_stick": HockeyStick,
    "three_zone": ThreeZone,
    "ices": Ices,
    "tier_3": Tier3,
    "forty_ten": FortyTen,
    "sixty_forty": SixtyForty,
    "escapement": Escapement,
    "piecewise_linear": PiecewiseLinear,
    "index_ratio": IndexRatio,
    "index_target": IndexTarget,
    "index_slope": IndexSlope,
    "python": PythonRule,
}


def read_rule(given: Any, place: str) -> Rule:
    """From a table, a rule's bare name, or ``file.py:function``."""
    if isinstance(given, str):
        is_code = ":" in given or given.startswith("<python>") or given.lower().endswith(".py")
        given = {"type": "python", "function": given} if is_code else {"type": given}
    if not isinstance(given, Mapping) or "type" not in given:
        raise InputError(f"found {given!r:.60}, expected a table whose `type` is one of: {', '.join(RULES)}", place)
    if not isinstance(given["type"], str) or given["type"] not in RULES:
        raise InputError(unknown("rule", given["type"], RULES), f"{place}.type")
    return validate(RULES[given["type"]], given, place)
