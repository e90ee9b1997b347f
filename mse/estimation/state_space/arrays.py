"""The arrays that the kernels share.

The *states* are, year after year, log numbers at each age and then log f. The joint negative log-likelihood is built
from them in three steps:

- A *cell* is the fish of one year and age as one *layer* counts them: survivors, spawners, catch, a survey's fish.
  Its log is log N + log amount - f_before F - m_before M, plus log(F / Z (1 - exp(-Z))) in a layer of catch.
  Layer 0 holds the states themselves, so every layer is one wider than the ages.
- A *total* is the log of a sum of neighbouring cells, passed through a link for a stock-recruit curve.
- A *term* is a loss of the prediction r = offset + sum of coefficient x total. Each year has the same terms.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mse.base.types import Bools, Floats, Ints

Positions = NDArray[np.uint32]

LOG_ZERO = -1000.0
IDENTITY, BEVERTON_HOLT, RICKER = range(3)
PREDICTION, LOSS, D1, D2, D3, BY_SD, D1_BY_SD, D2_BY_SD = range(8)
"""The last axis of `Work.terms`: r, then what a function of `losses` gives, times the term's weight."""


class Layout(NamedTuple):
    """One year's terms. Cells and states are counted from the first of that year, so earlier years' are negative."""

    first_total: Positions
    """By term, and one more."""
    first_state: Positions
    """By term, and one more: its part of `states`."""
    states: Ints
    """The states that each term depends on, in rising order."""
    weight: Floats
    """By term."""
    cell: Ints
    """By total: its first cell."""
    first_share: Positions
    """By total, and one more: its part of `Work.shares`, as long as it has cells."""
    at: Positions
    """By total: where in `states` its first age is."""
    f_at: Positions
    """By total: where in `states` its year's log f is."""
    link: Ints
    coefficient: Floats
    caught: Bools
    """By layer."""
    m_before: Floats
    """(year, layer, age)."""
    f_before: Floats


class Inputs(NamedTuple):
    """All that parameters can change, or derivatives by it. Views of one flat array."""

    log_amount: Floats
    """(year, layer, age)."""
    offset: Floats
    """(year, term)."""
    log_sd: Floats
    """(year, term)."""
    log_selectivity: Floats
    """(year, age)."""
    log_m: Floats
    """(year, age)."""


class Natural(NamedTuple):
    """The exponentials of the last three `Inputs`."""

    sd: Floats
    selectivity: Floats
    m: Floats


class Observations(NamedTuple):
    loss: Ints
    """(year, term): which of `losses` applies."""
    values: Floats
    """(year, term, 3): its arguments."""
    fished: Floats
    """By year: 0 in a closure, else 1."""


class Work(NamedTuple):
    """What the kernels compute at the current states."""

    f: Floats
    """F, (year, age) flattened, like the next two."""
    z: Floats
    survival: Floats
    dying: Floats
    """(year, age, 4): log((1 - exp(-Z)) / Z) and its derivatives by Z."""
    minus_log: Floats
    """Of each cell, (year, layer, age) flattened, like the next three."""
    cells: Floats
    by_f: Floats
    """The derivative of a cell's log by log f."""
    by_f2: Floats
    shares: Floats
    """(year, :): each cell's share of its total."""
    totals: Floats
    """(year, total, 4): the derivative of the log sum by log f, then the link's first three times the coefficient."""
    slopes: Floats
    """(year, :): the derivatives of each term's prediction by `Layout.states`."""
    terms: Floats
    """(year, term, 8)."""
    gradient: Floats
    """Of the joint negative log-likelihood, by the states."""
    band: Floats
    """Its Hessian, or the factors of that."""
    inverse: Floats
    step: Floats


def new_work(layout: Layout, years: int) -> Work:
    _, layers, block = layout.m_before.shape
    ends = layout.first_state.astype(int)
    width = int((layout.states[ends[1:] - 1] - layout.states[ends[:-1]]).max()) + 1
    n = years * block
    shapes = [n, n, n, (years, block, 4), *[n * layers] * 4, (years, layout.first_share[-1])]
    shapes += [(years, len(layout.cell), 4), (years, len(layout.states)), (years, len(layout.weight), 8)]
    return Work(*map(np.zeros, [*shapes, n, (n, width), (n, 2 * width - 1), n]))  # type: ignore[arg-type]
