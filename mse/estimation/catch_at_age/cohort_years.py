"""Which cohorts have a recruitment deviation, how much bias correction, and which sum to zero.

These follow the last year of data. They are inputs of the tape, so that one recording serves every year of a loop.
"""

import numpy as np

from mse.base.types import Bools, Floats
from mse.estimation.catch_at_age.settings import CatchAtAgeSettings
from mse.fitting.autodiff.expression import Expression, Value
from mse.fitting.autodiff.tape import Tape
from mse.fitting.recording import TapedParameter
from mse.population.parts import Axes

DEVIATES, RAMP, IS_SUMMED = range(3)


class Calendar:
    """A cohort's position t is that of the year in which it recruits, and is below 0 for those of the start."""

    def __init__(self, axes: Axes, settings: CatchAtAgeSettings, tape: Tape) -> None:
        self._before = len(axes.ages) - 1
        self._years = np.arange(axes.years[0] - self._before, axes.years[-1] + 1)
        self._recorded = self._table(settings)
        self._moves = [settings.deviation_years is not None, settings.bias_ramp is not None, bool(settings.main_years)]
        self._inputs = Expression.of(tape, tape.reserve(self._recorded.size))
        self._deviations: list[tuple[int, int]] = []

    def _table(self, settings: CatchAtAgeSettings) -> Floats:
        def within(span: tuple[int, int] | None) -> Bools:
            return (
                np.ones(self._years.size, bool) if span is None else (self._years >= span[0]) & (self._years <= span[1])
            )

        deviates, ramp = within(settings.deviation_years), settings.bias_ramp
        share = 1.0 if ramp is None else ramp.largest * np.interp(self._years, ramp.years, [0, 1, 1, 0])
        return np.array([deviates, deviates * share, deviates & within(settings.main_years)], float)

    def may(self, what: int, t: int) -> bool:
        """With the settings that it was recorded for, which reach furthest."""
        return bool(self._recorded[what, t + self._before])

    def value(self, what: int, t: int) -> Value:
        if not (self._moves[what] or self._moves[DEVIATES]):
            return np.ones(1)
        at = what * self._years.size + t + self._before
        return self._inputs[at : at + 1]

    def add(self, t: int, deviations: list[TapedParameter]) -> None:
        self._deviations += [(t + self._before, parameter.position) for parameter in deviations]

    def apply(self, settings: CatchAtAgeSettings, values: Floats) -> list[int]:
        """Put these settings into a tape's values. Returns the positions of the deviations that they leave out."""
        table, first = self._table(settings), self._inputs.stored.address
        values[first : first + table.size] = table.ravel()
        return [position for cohort, position in self._deviations if not table[DEVIATES, cohort]]
