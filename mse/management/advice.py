"""From what a region's rule can see to the catch that it advises."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mse.base.types import Bools, Floats
from mse.management.levels import names_in
from mse.management.roots import falling_root
from mse.management.rules import Rule
from mse.management.settings import Control
from mse.management.view import View

_SSB_NAMES = {"at_last_f": "ssb", "start_of_year": "ssb_start", "last_year": "last_ssb"}
_ANY_F = 0.2
"""Only to split a catch over fleets, where the rule names no F."""
_BEYOND_ANY_CAP = 1e3


@dataclass(frozen=True, eq=False)
class Region:
    """One region in a year of advice. Amounts are columns, (replicate, 1)."""

    control: Control
    view: View
    """Of this region or, with `region_shares`, of the whole stock."""
    share: Floats
    """Its part of the advice for what is in view."""
    last_tac: Floats
    open_tac: Floats
    """Its latest TAC above zero."""

    def level(self, given: float | str) -> Floats:
        """A level in a limit or fallback; NaN if it needs a fit that failed."""
        return self._level(given, 1.0)

    def catch(self, given: float | str) -> Floats:
        """Likewise for a catch. Of an estimate, such as MSY, the region gets its share."""
        return self._level(given, self.share)

    def _level(self, given: float | str, share: Floats | float) -> Floats:
        values = replace(self.view, last_tac=self.open_tac).level(given)
        if not names_in(given) - {"last_tac"}:
            return values
        return np.where(self.view.usable[:, None], share * values, np.nan)


class Advice(NamedTuple):
    """For one region. Columns, (replicate, 1)."""

    catch: Floats
    """NaN where there is to be no TAC."""
    fallback: Bools
    newest_read: Floats
    """The latest value of data that the rule has answered to: see `Rule.newest_value`."""


def advise(region: Region, newest_read: Floats) -> Advice:
    rule, view = region.control.rule, region.view
    catch = region.share * rule.advise(view)
    failed = ~(view.usable[:, None] & (catch >= 0) & (catch < np.inf))
    if (newest := rule.newest_value(view)) is not None:
        catch = np.where(newest > newest_read, catch, region.last_tac)
        newest_read = np.where(failed, newest_read, newest)
    fallback = region.control.settings.fallback
    catch = np.where(failed, region.last_tac if fallback is None else region.catch(fallback), catch)
    without_tac = rule.without_tac(view)
    return Advice(np.where(without_tac, np.nan, catch), failed & ~without_tac, newest_read)


def ssb_to_read(choice: str, rule: Rule, view: View) -> str | Floats:
    """For `View.ssb`, from a procedure's `rule_ssb`."""
    if choice != "at_advised_f":
        return _SSB_NAMES[choice]
    return "ssb" if view.outlook is None else _ssb_after_own_advice(rule, view)


def _ssb_after_own_advice(rule: Rule, view: View) -> Floats:
    """The SSB at which the rule advises a catch that leaves that same SSB."""
    shape = view.last_tac.shape
    highest = view.ssb_at(np.zeros(shape))
    lowest = view.ssb_at(np.full(shape, _BEYOND_ANY_CAP))

    def excess(way_down: Floats) -> Floats:
        ssb = highest + way_down * (lowest - highest)
        trial = replace(view, ssb=ssb, code=view.code.for_trial())
        catch = rule.advise(trial)
        f = np.full(shape, _ANY_F) if trial.advised_f is None else trial.advised_f[:, view.columns]
        at_last_f = replace(view, ssb="ssb").level("ssb")
        return ssb - np.where(rule.without_tac(trial), at_last_f, view.ssb_at(f, catch))

    if np.array_equal(lowest, highest, equal_nan=True):
        return highest
    return np.where(lowest == highest, highest, highest + falling_root(excess, shape) * (lowest - highest))
