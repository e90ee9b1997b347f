"""A parameter's line in the control file, with the short lines that make it vary over time."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from mse.importers.lines import Line
from mse.importers.ss3.inputs.words import Words

NO_PRIOR, SYMMETRIC_BETA, BETA, LOGNORMAL, UNBIASED_LOGNORMAL, GAMMA, NORMAL = range(7)
MULTIPLY, ADD, REPLACE, STEP = range(4)
"""What a block does."""
_GENERATED = -12345
_GENERATED_PHASE = 4
_CONSTANT = (0,) * 7


@dataclass
class Deviations:
    link: int
    years: range
    phase: int
    lasts: bool
    """Whether the last of them holds for later years."""
    sd: "Parameter"
    autocorrelation: "Parameter"
    estimates: dict[int, float] = field(default_factory=dict)
    """By year, in units of `sd`."""


@dataclass(eq=False)
class Parameter:
    what: str
    line: Line
    low: float
    high: float
    start: float
    prior_mean: float
    prior_sd: float
    prior_type: int
    phase: int
    """Negative if it is fixed."""
    timing: Sequence[int] = _CONSTANT
    """The rest of a long line: the link to the environment, four numbers on deviations, and two on blocks."""
    blocks: dict[range, "Parameter"] = field(default_factory=dict)
    deviations: Deviations | None = None
    lacked: str = ""
    """A way of varying that we lack. It matters only if the parameter does."""
    estimate: float | None = None
    """In a report of the same model."""

    @property
    def block_effect(self) -> int:
        return self.timing[6]

    @property
    def is_estimated(self) -> bool:
        return self.phase >= 0

    @property
    def varies(self) -> bool:
        return bool(self.blocks or self.deviations or self.lacked)

    @property
    def is_known(self) -> bool:
        """Whether nothing of it is estimated, though it may vary."""
        parts = (self, *self.blocks.values())
        return not (self.deviations or self.lacked or any(part.is_estimated for part in parts))

    def is_fixed_at(self, value: float) -> bool:
        return self.start == value and not (self.is_estimated or self.varies)


class ParameterReader:
    """`all` holds every parameter in the order of the file, which is also that of the report."""

    def __init__(self, words: Words, last_phase: int, designs: list[list[range]]) -> None:
        self._words, self._last_phase, self._designs = words, last_phase, designs
        self.all: list[Parameter] = []
        self._waiting: list[Parameter] = []

    def in_force(self, phase: int) -> int:
        """A phase after the starter's last never comes. A last phase of 0 is only a way to run without a fit."""
        return -1 if 0 < self._last_phase < phase else phase

    def _read(self, what: str) -> Parameter:
        words = self._words
        low = words.number(f"the lower bound of {what}")
        line = words.line
        high, start, mean, sd = (
            words.number(f"the {part} of {what}") for part in ("upper bound", "start", "prior", "prior's sd")
        )
        prior_type = int(words.number(f"the type of prior of {what}"))
        phase = self.in_force(words.whole(f"the phase of {what}"))
        return Parameter(what, line, low, high, start, mean, sd, prior_type, phase)

    def short(self, what: str) -> Parameter:
        self.all.append(self._read(what))
        return self.all[-1]

    def long(self, what: str) -> Parameter:
        words, parameter = self._words, self.short(what)
        timing = [int(words.number(f"a setting of the variation of {what}")) for _ in range(5)]
        timing.append(words.whole(f"the design of blocks of {what}", -3, len(self._designs)))
        timing.append(words.whole(f"the effect of blocks on {what}", *((0, 3) if timing[-1] > 0 else (-99, 99))))
        parameter.timing = timing
        self._waiting.append(parameter)
        return parameter

    def several(self, count: int, what: str) -> list[Parameter]:
        return [self.long(f"parameter {number} of {what}") for number in range(1, count + 1)]

    def read_variation(self, generation: int) -> None:
        """The short lines of the long ones read since the last call. With `generation` 0, the file has none."""
        for parameter in self._waiting:
            self._vary(parameter, generation)
        self._waiting = []

    def _vary(self, base: Parameter, generation: int) -> None:
        environment, link, first, last, phase, design, _ = base.timing

        def short(what: str, default: Parameter) -> Parameter:
            found = self._read(what) if generation else None
            is_generated = found is None or (generation == 2 and found.low == _GENERATED)
            default = replace(default, what=what, timing=_CONSTANT, blocks={}, phase=self.in_force(default.phase))
            self.all.append(default if found is None or is_generated else found)
            return self.all[-1]

        def fixed(what: str, start: float) -> Parameter:
            return short(f"{what} of {base.what}", replace(base, start=start, phase=-1))

        for years in self._designs[design - 1] if design > 0 else ():
            base.blocks[years] = short(f"the block from {years.start} of {base.what}", _generated_block(base))
        if design < 0:
            for _ in range(3):
                fixed("the trend", 0.0)
            base.lacked = "a trend"
        if environment:
            slopes = [fixed("the link", 1.0) for _ in range(2 if abs(environment) // 100 == 4 else 1)]
            if not slopes[-1].is_fixed_at(0):
                base.lacked = "a link to the environment" if environment > 0 else "a link to density"
        if link:
            sd, autocorrelation = fixed("the sd of deviations", 0.5), fixed("the autocorrelation of deviations", 0.0)
            if self.in_force(phase) >= 0:
                base.deviations = Deviations(link % 20, range(first, last + 1), phase, link > 20, sd, autocorrelation)


def _generated_block(base: Parameter) -> Parameter:
    """The line that Stock Synthesis makes where the file has none."""
    if base.block_effect == REPLACE:
        return base
    low, high = base.low - base.start, base.high - base.start
    if base.block_effect == MULTIPLY and min(base.low, base.start, base.high) > 0:
        low, high = np.log([base.low / base.start, base.high / base.start]).tolist()
    return Parameter(base.what, base.line, low, high, 0.0, 0.0, (high - low) / 4, NORMAL, _GENERATED_PHASE)
