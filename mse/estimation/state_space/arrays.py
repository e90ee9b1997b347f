"""The arrays that the kernels share.

The *states* are, year after year, log numbers at each age and then log f. The joint negative log-likelihood is built
from them in three steps:

- A *cell* is the fish of one year and age as one *layer* counts them: survivors, spawners, catch, a survey's fish.
  Its log is log N + log amount - f_before F - m_before M, plus log(F / Z (1 - exp(-Z))) in a layer of catch.
  Layer 0 holds the states themselves, so every layer is one wider than the ages.
- A *total* is the log of a sum of neighbouring cells, passed through a link for a stock-recruit curve.
- A *term* is a loss of the prediction r = offset + sum of coefficient x total. Each year has the same terms.

So the year is the last axis here: the kernels work on whole rows of years, which vectorise.
"""

from typing import NamedTuple

import numpy as np

from mse.base.types import Bools, Floats, Ints
from mse.kernels.decorators import inner_kernel

LOG_ZERO = -1000.0
IDENTITY, BEVERTON_HOLT, RICKER = range(3)

F, Z, SURVIVAL, K0, K1, K2, K3 = range(7)
"""Rows of `Work.rates`. K0 is log((1 - exp(-Z)) / Z), and the next are its derivatives by Z."""
MINUS_LOG, VALUE, BY_F, BY_F2 = range(4)
"""Rows of `Work.cells`. The last two are derivatives of a cell's log by log f."""
MEAN_BY_F, G1, G2, G3 = range(4)
"""Rows of `Work.totals`: the derivative of the log sum by log f, then the link's times the coefficient."""
PREDICTION, LOSS, D1, D2, D3, BY_SD, D1_BY_SD, D2_BY_SD = range(8)
"""Rows of `Work.terms`: r, then what a function of `losses` gives, times the term's weight."""


class Layout(NamedTuple):
    """One year's terms. A *place* is one state of one term; a term's places are in the order of the states."""

    terms: Ints
    """(term, 4): its first total and one past its last, then likewise for its places."""
    totals: Ints
    """(total, 7): first cell, number of cells, years back, first share, first place, place of log f, and link."""
    places: Ints
    """(place, 3): the state within a year, years back, and its position counted from this year's first state."""
    weight: Floats
    """By term."""
    coefficient: Floats
    """By total."""
    caught: Bools
    """By layer."""
    m_before: Floats
    """(cell, year), like the next. Cells are (layer, age) flattened."""
    f_before: Floats


class Inputs(NamedTuple):
    """All that parameters can change, or derivatives by it. Views of one flat array."""

    log_amount: Floats
    """(cell, year)."""
    offset: Floats
    """(term, year), like the next."""
    log_sd: Floats
    log_selectivity: Floats
    """(age, year), like the next."""
    log_m: Floats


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
    """What the kernels compute at the current states. Totals and their shares are under the year of their term."""

    rates: Floats
    """(age, 7, year)."""
    cells: Floats
    """(cell, 4, year)."""
    shares: Floats
    """(share, year): each cell's share of its total."""
    totals: Floats
    """(total, 4, year)."""
    slopes: Floats
    """(place, year): the derivative of the term's prediction by that state."""
    terms: Floats
    """(term, 8, year)."""
    rows: Floats
    """(state, width, year): the band of the Hessian, or of its inverse."""
    scratch: Floats
    """(:, year)."""


def new_work(layout: Layout, years: int) -> Work:
    cells, block = len(layout.m_before), len(layout.m_before) // len(layout.caught)
    width = int((layout.places[layout.terms[:, 3] - 1, 2] - layout.places[layout.terms[:, 2], 2]).max()) + 1
    shapes = [(block - 1, 7), (cells, 4), (layout.totals[:, 1].sum(),), (len(layout.totals), 4), (len(layout.places),)]
    shapes += [(len(layout.terms), 8), (block, width), (16,)]
    return Work(*(np.zeros((*shape, years)) for shape in shapes))


@inner_kernel
def clear(row: Floats) -> None:
    for t in range(row.size):
        row[t] = 0.0


@inner_kernel
def multiply(out: Floats, a: Floats, b: Floats) -> None:
    for t in range(out.size):
        out[t] = a[t] * b[t]


@inner_kernel
def add_back(earlier: Floats, a: Floats, b: Floats, lag: int) -> None:
    """Add each year's a x b to the year `lag` before."""
    lag = max(lag, 0)  # tells the compiler that no index wraps around
    for t in range(earlier.size - lag):
        earlier[t] += a[t + lag] * b[t + lag]


@inner_kernel
def add_from(out: Floats, earlier: Floats, b: Floats, lag: int) -> None:
    """Add b times the value of `lag` years before."""
    lag = max(lag, 0)
    for t in range(out.size - lag):
        out[t + lag] += earlier[t] * b[t + lag]


@inner_kernel
def add(out: Floats, a: Floats, b: Floats) -> None:
    for t in range(out.size):
        out[t] += a[t] * b[t]
