"""Rules that are constant, or that follow an estimate of the stock."""

from collections.abc import Callable
from typing import Any, Literal

import numpy as np
from pydantic import Field

from mse.base.section import Positive, Share
from mse.base.types import Bools, Floats
from mse.management.levels import Amount, Rate, names_in, times
from mse.management.ramp import Ramp
from mse.management.rules.base import Output, RampRule, Rule
from mse.management.view import View


class NoFishing(Rule):
    """A TAC of zero."""

    def advise(self, view: View) -> Floats:
        return view.level(0.0)


class NoTac(Rule):
    """No TAC: fleets fish at their `effort`."""

    def advise(self, view: View) -> Floats:
        return view.level(0.0)

    def without_tac(self, view: View) -> Bools:
        return np.ones(view.last_tac.shape, bool)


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
    """The ICES advice rule: F = `f` x min(SSB / `trigger`, 1), and below `limit` as `below_limit` says."""

    f: Rate = "f_msy"
    """FMSY."""
    trigger: Amount = "ssb_upper"
    """MSY Btrigger."""
    limit: Amount = "ssb_limit"
    """Blim. With 0 the line runs to the origin without a further cut."""
    below_limit: Literal["rebuild", "proportional", "constant", "floor", "zero"] = "rebuild"
    """`rebuild`: F is cut further until next year's SSB is back at the limit, and is zero if no F achieves that.
    `proportional`: the line goes on. `constant`: F is `low_share` x `f`. `floor`: it is at least that."""
    low_share: Share = 0.25
    """For `constant` and `floor`: the share of `f`."""

    def ramp(self) -> Ramp:
        return Ramp([0.0, self.trigger], [0.0, self.f])

    def rate(self, ssb: Floats, level: Callable[[float | str], Any]) -> Floats:
        """F, before any cut to rebuild the stock."""
        on_line = self.ramp().at(ssb, level)
        if self.below_limit in ("rebuild", "proportional"):
            return on_line
        low = 0.0 if self.below_limit == "zero" else self.low_share * level(self.f)
        below = np.maximum(on_line, low) if self.below_limit == "floor" else low
        return np.where(ssb < level(self.limit), below, on_line)

    def advise(self, view: View) -> Floats:
        ssb = view.level("ssb")
        f = self.rate(ssb, view.level)
        if self.below_limit == "rebuild":
            limit = view.level(self.limit)
            if (ssb < limit).any():
                f = np.where(ssb < limit, view.f_leaving(limit, f), f)
        return view.catch_at(f)

    def needs(self) -> set[str]:
        return super().needs() | (set() if self.below_limit == "proportional" else names_in(self.limit))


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
