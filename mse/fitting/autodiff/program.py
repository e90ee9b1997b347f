"""Turn a tape into the tables that the kernels run."""

import heapq
import math
from collections import defaultdict
from collections.abc import Sequence
from itertools import accumulate, chain
from typing import NamedTuple

import numpy as np

from mse.base.types import Bools, Floats, Ints
from mse.fitting.autodiff.shortcuts import Shortcuts
from mse.fitting.autodiff.sweeps import ADD, BACK, CLEAR, SET, SPENT, Flags, Program
from mse.fitting.autodiff.tape import CONSTANT, Node, Stored, Tape
from mse.kernels.entries import entry
from mse.kernels.lanes import BLOCK

FOR_EVER = math.inf
_COST_OF_EDGE = 3.5
"""For a number on the way back, over the cost of a product of two rows' numbers."""


class Output(NamedTuple):
    """A vector whose derivatives are wanted at the end of a year or, if `lasting`, of the last year too."""

    stored: Stored
    year: int
    lasting: bool


class Layout(NamedTuple):
    program: Program
    slots: Ints
    """The first of each node."""
    size: int
    """Of the values."""
    is_by_columns: bool = False
    """Whether the information matrix is cheaper by going back through the years than from the Jacobian's rows."""


def lay_out(tape: Tape, outputs: Sequence[Output], logs: Bools, units: Floats) -> tuple[Layout, Layout]:
    """For the values and the gradient, and for the Jacobian. `outputs` are in the order of their years."""
    plain = _program(tape, tape.nodes, tape.operations, [end for end, _ in tape.year_ends], outputs, logs, units)
    short = Shortcuts(tape, {output.stored.node for output in outputs})
    row_years = [(output.year, output.stored.size) for output in outputs]
    is_by_columns = _COST_OF_EDGE * short.cost < _cost_of_rows(tape, row_years)
    short.write(keeps_coefficients=is_by_columns)
    operations, ends = list(chain(*short.operations)), list(accumulate(map(len, short.operations[:-1])))
    by_shortcuts = _program(tape, short.nodes, operations, ends, outputs, logs, units)
    return Layout(*plain, tape.size), Layout(*by_shortcuts, short.size, is_by_columns)


def _cost_of_rows(tape: Tape, rows: Sequence[tuple[int, int]]) -> float:
    """Of multiplying them out, from the year and the number of each run of them."""
    chunks = [-(-parameters // BLOCK) for _, parameters in tape.year_ends]
    return sum(count * chunks[year] ** 2 for year, count in rows) * BLOCK / 2


def _program(
    tape: Tape,
    nodes: Sequence[Node],
    operations: Sequence[tuple[int, ...]],
    year_ends: Sequence[int],
    outputs: Sequence[Output],
    logs: Bools,
    units: Floats,
) -> tuple[Program, Ints]:
    last_use = _last_uses(tape, nodes, outputs)
    slots, local, carried = _assign_slots(nodes, last_use)
    edges, masks, edge_years = [], [], []
    for index in sorted(last_use):
        node = nodes[index]
        masks += [] if nodes is tape.nodes else _action_masks(tape, node)
        edge_years += [node.year] * len(node.edges)
        for code, offset, coefficients, source, n, m, first in node.edges:
            edges.append((code, slots[index] + offset, coefficients, slots[source.node] + source.offset, n, m, first))
    kinds = (ADD, SET, CLEAR, BACK, SPENT)
    actions = sum(kind * chunk_flags(tape, [mask[i] for mask in masks]) for i, kind in enumerate(kinds))
    parameters = [
        (x.address, own.address, slots[x.node], slots[x.node] + 1, is_log)
        for (x, own), is_log in zip(tape.parameters, logs.tolist(), strict=True)
    ]
    ends, each_year = np.array([(0, 0), *tape.year_ends]), np.arange(tape.year + 1)
    before = (np.searchsorted(years, each_year) for years in (edge_years, [output.year for output in outputs]))
    program = Program(
        np.array(operations, np.uint32).reshape(-1, 7),
        np.array(edges, np.uint32).reshape(-1, 7),
        np.ascontiguousarray(np.transpose(actions)),
        np.array(parameters, np.uint32).reshape(-1, 5),
        units,
        np.stack([[0, *year_ends], next(before), ends[:, 1], next(before)], axis=1).astype(np.int64),
        local,
        carried,
        np.array([entry(kernel, np.zeros(0), 0, 0, 0, 0, 0) for kernel in tape.kernels] or [0]),
    )
    return program, np.array(slots)


def initial_values(tape: Tape, size: int) -> Floats:
    values = np.zeros(size)
    for address, numbers in tape.constants:
        values[address : address + numbers.size] = numbers
    return values


def chunk_flags(tape: Tape, masks: Sequence[int]) -> Flags:
    """(mask, chunk), from one bit for each chunk."""
    chunks = max(-(-len(tape.parameters) // BLOCK), 1)
    size = -(-chunks // 8)
    packed = np.frombuffer(b"".join(mask.to_bytes(size, "little") for mask in masks), np.uint8).reshape(-1, size)
    return np.unpackbits(packed, axis=1, count=chunks, bitorder="little")


def _last_uses(tape: Tape, nodes: Sequence[Node], outputs: Sequence[Output]) -> dict[int, tuple[float, float]]:
    """For each node that an output depends on, the year and the node that last need it."""
    last: dict[int, tuple[float, float]] = {x.node: (FOR_EVER, FOR_EVER) for x, _ in tape.parameters}
    for stored, year, lasting in outputs:
        last[stored.node] = max(last.get(stored.node, (0, 0)), (FOR_EVER if lasting else year, FOR_EVER))
    for index in reversed(range(len(nodes))):
        if index in last:
            node = nodes[index]
            for edge in node.edges:
                last[edge.source.node] = max(last.get(edge.source.node, (0, 0)), (node.year, index))
    last.pop(CONSTANT, None)
    return last


def _assign_slots(nodes: Sequence[Node], last_use: dict[int, tuple[float, float]]) -> tuple[list[int], int, int]:
    """Nodes that are never needed together share slots. Those that last for ever get slots that start as zeros."""
    free: dict[tuple[bool, int], list[int]] = defaultdict(list)
    busy: list[tuple[tuple[float, float], tuple[bool, int], int]] = []
    placed, used = {}, [0, 0]
    for index in sorted(last_use):
        node, until = nodes[index], last_use[index]
        while busy and busy[0][0] < (node.year, index):
            _, kind, slot = heapq.heappop(busy)
            free[kind].append(slot)
        carried = until[0] > node.year
        kind = (carried, node.size)
        if free[kind] and until[0] != FOR_EVER:
            slot = free[kind].pop()
        else:
            slot, used[carried] = used[carried], used[carried] + node.size
        heapq.heappush(busy, (until, kind, slot))
        placed[index] = carried, slot
    slots = [sum(used)] * (len(nodes) + 1)  # the extra one serves CONSTANT, and stays zero
    for index, (carried, slot) in placed.items():
        slots[index] = slot + carried * used[False]
    return slots, used[False], used[True] + 1


def _up_to(chunks: int) -> int:
    return (1 << chunks.bit_length()) - 1


def _action_masks(tape: Tape, node: Node) -> list[list[int]]:
    """For each edge of a node, the chunks in which it adds to its segment, sets it and clears it; and the way back."""
    masks: list[list[int]] = []
    for edge in node.edges:
        if edge.first:
            first, reached = len(masks), 0
        chunks = tape.chunks(edge.source)
        masks.append([chunks & reached, chunks & ~reached, 0, _up_to(chunks), _up_to(node.chunks) * edge.first])
        reached |= chunks
        masks[first][2] = node.chunks & ~reached
    return masks
