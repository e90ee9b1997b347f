"""What all rules share. `advise` gives the catch, (replicate, 1); NaN brings in the fallback."""

from itertools import pairwise
from typing import Any, Literal, Self

import numpy as np
from pydantic import model_validator

from mse.base.level import parse_level
from mse.base.section import Section
from mse.base.types import Bools, Floats
from mse.management.levels import AMOUNTS, names_in
from mse.management.ramp import Ramp
from mse.management.view import View

Output = Literal["f", "catch", "harvest_rate", "tac_factor", "effort"]


class Rule(Section):
    type: str
    """Which rule this is."""

    def advise(self, view: View) -> Floats:
        raise NotImplementedError

    def without_tac(self, view: View) -> Bools:
        """After `advise`: where it has chosen to set no TAC."""
        return np.zeros(view.last_tac.shape, bool)

    def can_advise_effort(self) -> bool:
        """Whether its advice means something as an effort, as when it only multiplies the last one."""
        return False

    def needs(self) -> set[str]:
        """The levels that it asks an assessment for."""
        return set()

    def newest_value(self, view: View) -> Floats | None:
        """For a rule that multiplies the last TAC by a response to data: the position of its latest value.

        Such a rule is applied only when that is new, since it would otherwise count one change again and again.
        """
        return None

    def other_data(self) -> dict[str, str | None]:
        """The kinds of fleet data that it reads besides its indicator, each with any source that it names."""
        return {}

    def usual_settings(self) -> dict[str, Any]:
        """The defaults that it brings for keys of its procedure."""
        return {}

    def lifts_limits(self, view: View) -> Bools:
        """Where the dead band and the limits on change do not apply."""
        return np.zeros(view.last_tac.shape, bool)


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
        return y if output in ("catch", "effort") else y * view.last_tac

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
