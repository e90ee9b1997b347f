"""A rule that follows an estimate of spawning potential, which says nothing of the size of the stock."""

from pydantic import Field

from mse.base.types import Floats
from mse.management.rules.base import Rule
from mse.management.view import View


class SprTarget(Rule):
    """The last TAC or effort times 1 + `gain` (SPR / `target` - 1), with SPR from a `length_spr` estimator."""

    target: float = Field(default=0.4, gt=0, lt=1)
    """The spawning potential ratio at which nothing changes."""
    gain: float = Field(default=0.2, gt=0, le=1)
    """The cut at an SPR of 0. Lengths answer to a change only over a lifetime, so a high gain overshoots."""

    def advise(self, view: View) -> Floats:
        return view.last_tac * (1 + self.gain * (view.level("spr") / self.target - 1))

    def needs(self) -> set[str]:
        return {"spr"}

    def can_advise_effort(self) -> bool:
        return True

    def newest_value(self, view: View) -> Floats:
        return view.level("sample_year")
