"""Layers and terms as they are declared, and their packing into the kernels' arrays. `arrays` explains the words."""

from collections.abc import Sequence
from dataclasses import dataclass, field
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
    block = ages + 1
    states: list[int] = []
    first_state, at, f_at = [0], [], []
    for term in terms:
        spans = [_states(total, ages) for total in term.totals]
        own = sorted({state for span in spans for state in span})
        at += [len(states) + own.index(span[0]) for span in spans]
        f_at += [len(states) + own.index(span[-1]) for span in spans]
        states += own
        first_state.append(len(states))
    totals = [total for term in terms for total in term.totals]
    before = np.zeros((2, years, len(layers), block))
    for i, layer in enumerate(layers):
        before[0, :, i, :ages], before[1, :, i, :ages] = layer.m_before, layer.f_before
    return Layout(
        first_total=np.cumsum([0, *(len(term.totals) for term in terms)]).astype(np.uint32),
        first_state=np.array(first_state, np.uint32),
        states=np.array(states, np.int64),
        weight=np.array([term.weight for term in terms], float),
        cell=np.array([(total.layer - total.lag * len(layers)) * block + total.first for total in totals], np.int64),
        first_share=np.cumsum([0, *(total.end - total.first for total in totals)]).astype(np.uint32),
        at=np.array(at, np.uint32),
        f_at=np.array(f_at, np.uint32),
        link=np.array([total.link for total in totals], np.int64),
        coefficient=np.array([total.coefficient for total in totals], float),
        caught=np.array([layer.caught for layer in layers]),
        m_before=before[0],
        f_before=before[1],
    )


def _states(total: Total, ages: int) -> list[int]:
    """The states behind a total, its year's log f last."""
    own = [*range(total.first, total.end), *([] if total.layer == STATES else [ages])]
    return [state - total.lag * (ages + 1) for state in own]


def pack_inputs(
    layout: Layout, layers: Sequence[Layer], terms: Sequence[Term], selectivity: Field, m: Field
) -> tuple[Floats, Ints]:
    """The known part and the slot of every input, flat."""
    size = sum(int(np.prod(shape)) for shape in _shapes(layout))
    packed = np.zeros(size), np.zeros(size, np.int64)
    for part, flat in enumerate(packed):
        inputs = as_inputs(layout, flat)  # type: ignore[arg-type]
        for i, layer in enumerate(layers):
            inputs.log_amount[:, i, :-1] = layer.amount[part]
        for k, term in enumerate(terms):
            inputs.offset[:, k], inputs.log_sd[:, k] = term.offset[part], term.log_sd[part]
        inputs.log_selectivity[:], inputs.log_m[:] = selectivity[part], m[part]
    return packed


def _shapes(layout: Layout) -> list[tuple[int, ...]]:
    years, _, block = layout.m_before.shape
    return [layout.m_before.shape, *[(years, len(layout.weight))] * 2, *[(years, block - 1)] * 2]


def as_inputs(layout: Layout, flat: Floats) -> Inputs:
    views, start = [], 0
    for shape in _shapes(layout):
        views.append(flat[start : start + int(np.prod(shape))].reshape(shape))
        start += views[-1].size
    return Inputs(*views)


def as_natural(layout: Layout, flat: Floats) -> Natural:
    return Natural(*as_inputs(layout, flat)[2:])
