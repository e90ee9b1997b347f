"""Layers and terms as they are declared, and their packing into the kernels' arrays. `arrays` explains the words."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from mse.base.types import Floats, Ints
from mse.estimation.state_space.arrays import IDENTITY, Inputs, Layout, Natural
from mse.estimation.state_space.fields import Field, constant

STATES, SURVIVORS = 0, 1
"""The first two layers."""


class Layer(NamedTuple):
    amount: Field
    m_before: Floats | float = 0.0
    f_before: Floats | float = 0.0
    caught: bool = False


class Total(NamedTuple):
    layer: int
    first: int
    end: int
    """One past its last age, as a position."""
    coefficient: float = 1.0
    lag: int = 0
    link: int = IDENTITY


@dataclass(frozen=True, eq=False)
class Term:
    component: str
    totals: Sequence[Total]
    log_sd: Field
    offset: Field = field(default_factory=lambda: constant(0.0))
    weight: float = 1.0
    years: slice = field(default_factory=lambda: slice(0))
    """Where a process term applies. Terms of data apply where there are data."""


def pack_layout(layers: Sequence[Layer], terms: Sequence[Term], years: int, ages: int) -> Layout:
    block, shares = ages + 1, 0
    by_term, by_total, places = [], list[tuple[int, ...]](), list[int]()
    for term in terms:
        spans = [_states(total, ages) for total in term.totals]
        own = sorted({state for span in spans for state in span})
        by_term.append((len(by_total), len(by_total) + len(spans), len(places), len(places) + len(own)))
        for total, span in zip(term.totals, spans, strict=True):
            size, (place, f_place) = total.end - total.first, (len(places) + own.index(span[i]) for i in (0, -1))
            by_total.append((total.layer * block + total.first, size, total.lag, shares, place, f_place, total.link))
            shares += size
        places += own
    before = np.zeros((2, len(layers) * block, years))
    for i, layer in enumerate(layers):
        by_layer(before[0], ages)[:, i], by_layer(before[1], ages)[:, i] = layer.m_before, layer.f_before
    return Layout(
        terms=np.array(by_term, np.int64),
        totals=np.array(by_total, np.int64),
        places=np.array([(place % block, -(place // block), place) for place in places], np.int64),
        weight=np.array([term.weight for term in terms], float),
        coefficient=np.array([total.coefficient for term in terms for total in term.totals], float),
        caught=np.array([layer.caught for layer in layers]),
        m_before=before[0],
        f_before=before[1],
    )


def by_layer(by_cell: Floats, ages: int) -> Floats:
    """A view (year, layer, age) of an array (cell, year)."""
    return by_cell.reshape(-1, ages + 1, by_cell.shape[1])[:, :-1].transpose(2, 0, 1)


def _states(total: Total, ages: int) -> list[int]:
    """The states behind a total, its year's log f last."""
    own = [*range(total.first, total.end), *([] if total.layer == STATES else [ages])]
    return [state - total.lag * (ages + 1) for state in own]


def pack_inputs(
    layout: Layout, layers: Sequence[Layer], terms: Sequence[Term], selectivity: Field, m: Field
) -> tuple[Floats, Ints]:
    """The known part and the slot of every input, flat."""
    size = sum(_heights(layout)) * layout.m_before.shape[1]
    packed = np.zeros(size), np.zeros(size, np.int64)
    for part, flat in enumerate(packed):
        inputs = as_inputs(layout, flat)
        for i, layer in enumerate(layers):
            by_layer(inputs.log_amount, len(inputs.log_m))[:, i] = layer.amount[part]
        for k, term in enumerate(terms):
            inputs.offset[k], inputs.log_sd[k] = term.offset[part], term.log_sd[part]
        inputs.log_selectivity.T[:], inputs.log_m.T[:] = selectivity[part], m[part]
    return packed


def _heights(layout: Layout) -> list[int]:
    cells, terms = len(layout.m_before), len(layout.terms)
    return [cells, terms, terms, *[cells // len(layout.caught) - 1] * 2]


def as_inputs(layout: Layout, flat: Floats) -> Inputs:
    rows, ends = flat.reshape(-1, layout.m_before.shape[1]), accumulate(_heights(layout), initial=0)
    return Inputs(*(rows[start:end] for start, end in pairwise(ends)))


def as_natural(layout: Layout, flat: Floats) -> Natural:
    return Natural(*as_inputs(layout, flat)[2:])
