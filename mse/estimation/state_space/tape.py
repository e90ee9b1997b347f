"""Lay the nodes of a graph out as lists of operations on rows, for `row_kernels.run`."""

from collections.abc import Iterable, Mapping

import numpy as np

from mse.base.types import Ints
from mse.estimation.state_space.formulas import Graph


class Tape:
    """`stages` are lists of nodes, each of which is run as one. Only leaves, `results` and nodes that pass between
    stages keep a row. The others take turns in a few spare ones, which stay in the processor's cache."""

    def __init__(self, graph: Graph, stages: Mapping[str, list[int]], results: Iterable[int]) -> None:
        self._nodes = graph.nodes
        kept = {*graph.leaves, *results}
        for stage in stages.values():
            kept |= {operand for node in stage for operand in graph.nodes[node][1:]}.difference(stage)
        self._row = {node: row for row, node in enumerate(sorted(kept))}
        self.n_rows = len(kept)
        self.operations = {name: self._lay_out(stage) for name, stage in stages.items()}
        del self._nodes

    def rows(self, nodes: Iterable[int]) -> Ints:
        return np.array([self._row[node] for node in nodes], np.int64)

    def _lay_out(self, stage: list[int]) -> Ints:
        last_use = {operand: node for node in stage for operand in self._nodes[node][1:] if operand not in self._row}
        row = dict(self._row)
        spare = list(range(len(row) + len(stage), len(row) - 1, -1))
        operations = []
        for node in stage:
            code, a, b, c = self._nodes[node]
            spare += [row[operand] for operand in {a, b, c} if last_use.get(operand) == node]
            if node not in row:
                row[node] = spare.pop()
            operations.append((code, row[a], row[b], row[c], row[node]))
        self.n_rows = max(self.n_rows, max(row.values()) + 1)
        return np.array(operations, np.int64).reshape(-1, 5)
