"""Formulas: arithmetic that is written down rather than done, so that it can be differentiated.

A `Formula` stands for one number in each year. It takes + - * /, and NumPy's `exp`, `expm1` and `log`, alone or in
arrays. All the formulas of a model are nodes of one `Graph`, in which a repeated calculation is one node.
"""

from collections.abc import Callable, Iterable
from typing import Any, Literal, NamedTuple

import numpy as np

from mse.estimation.state_space import row_kernels as codes

Formulas = Any
"""A formula, or a NumPy array of them."""
ZERO, ONE = 0, 1
"""The first two nodes of every graph."""
PARAMETERS, SEEDS, STATES = 1, 2, ~3
"""Bits of `Graph.depends`. Each leaf that is a state has one of its own."""
LEAF = -1
NO_FISH = 1e-100


class Leaf(NamedTuple):
    kind: Literal["number", "known", "slot", "state", "seed"]
    """A seed is a row that a derivative is multiplied by."""
    label: Any
    lag: int | None = None
    """Years back, or None if it is the same in all years."""


class Graph:
    def __init__(self) -> None:
        self.nodes: list[tuple[int, int, int, int]] = []
        """Each is an operation and three earlier nodes."""
        self.depends: list[int] = []
        self.leaves: dict[int, Leaf] = {}
        self._numbered: dict[tuple, int] = {}
        self._slopes: dict[int, tuple[tuple[int, int], ...]] = {}
        self.number(0.0)
        self.number(1.0)

    def number(self, value: float) -> int:
        return self._numbered.get(("number", value, None)) or self.leaf(Leaf("number", float(value)))

    def leaf(self, leaf: Leaf) -> int:
        if leaf not in self._numbered:
            bits = {"slot": PARAMETERS, "seed": SEEDS, "state": 1 << len(self.leaves)}
            self._numbered[leaf] = len(self.nodes)
            self.leaves[len(self.nodes)] = leaf
            self.nodes.append((LEAF, ZERO, ZERO, ZERO))
            self.depends.append(bits.get(leaf.kind, 0))
        return self._numbered[leaf]

    def operation(self, code: int, a: int, b: int = ZERO, c: int = ZERO) -> int:
        node = code, a, b, c
        number = self._numbered.setdefault(node, len(self.nodes))
        if number == len(self.nodes):
            self.nodes.append(node)
            self.depends.append(self.depends[a] | self.depends[b] | self.depends[c])
        return number

    def multiply_add(self, a: int, b: int, c: int = ZERO) -> int:
        if a > b:
            a, b = b, a
        if a == ZERO:
            return c
        if a == ONE and c == ZERO:
            return b
        return self.operation(codes.MULTIPLY_ADD, a, b, c)

    def behind(self, nodes: Iterable[int], bits: int | None = None) -> list[int]:
        """These nodes and all that they are computed from, in order. With `bits`, only those that depend on one."""
        found = set()
        waiting = list(nodes)
        while waiting:
            node = waiting.pop()
            if node not in found and (bits is None or self.depends[node] & bits):
                found.add(node)
                waiting += self.nodes[node][1:]
        return sorted(found)

    def slopes(self, node: int) -> tuple[tuple[int, int], ...]:
        """Each operand of a node, with the node's derivative by it."""
        code, a, b, c = self.nodes[node]
        if code == codes.MULTIPLY_ADD:
            return (a, b), (b, a), (c, ONE)
        if node not in self._slopes:
            found = SLOPES[code](Formula(self, node), Formula(self, a), Formula(self, b))
            self._slopes[node] = tuple(zip((a, b), (slope.node for slope in found), strict=False))
        return self._slopes[node]

    def push_forward(self, changes: dict[int, int], results: list[int], bits: int) -> list[int]:
        """Forward mode: the change in each result, for changes in some nodes, all of which depend on `bits`."""
        found = dict(changes)
        for node in self.behind(results, bits):
            if node not in changes:
                total = ZERO
                for operand, slope in self.slopes(node):
                    if operand in found:
                        total = self.multiply_add(found[operand], slope, total)
                found[node] = total
        return [found.get(node, ZERO) for node in results]

    def pull_back(self, weights: Iterable[tuple[int, int]], leaves: list[int]) -> list[int]:
        """Reverse mode: the derivative by each leaf of a sum of (node, weight), with the weights held constant."""
        bits = 0
        for leaf in leaves:
            bits |= self.depends[leaf]
        found: dict[int, int] = {}
        for node, weight in weights:
            if weight != ZERO:
                found[node] = self.multiply_add(weight, ONE, found.get(node, ZERO))
        for node in reversed(self.behind(found, bits)):
            for operand, slope in self.slopes(node):
                if self.depends[operand] & bits:
                    found[operand] = self.multiply_add(found.get(node, ZERO), slope, found.get(operand, ZERO))
        return [found.get(leaf, ZERO) for leaf in leaves]


class Formula:
    __slots__ = ("graph", "node")

    def __init__(self, graph: Graph, node: int) -> None:
        self.graph = graph
        self.node = node

    def _node_of(self, other: "Formula | float") -> int:
        return other.node if isinstance(other, Formula) else self.graph.number(other)

    def apply(self, code: int, second: "Formula | None" = None) -> "Formula":
        return Formula(self.graph, self.graph.operation(code, self.node, second.node if second else ZERO))

    def __add__(self, other: Formulas) -> Formulas:
        if isinstance(other, np.ndarray):
            return NotImplemented  # the array then calls again for each element
        addend = self._node_of(other)
        return Formula(self.graph, self.graph.multiply_add(ONE, self.node, addend))

    def __mul__(self, other: Formulas) -> Formulas:
        if isinstance(other, np.ndarray):
            return NotImplemented
        return Formula(self.graph, self.graph.multiply_add(self.node, self._node_of(other)))

    __radd__ = __add__
    __rmul__ = __mul__

    def __neg__(self) -> Formulas:
        return self * -1.0

    def __sub__(self, other: Formulas) -> Formulas:
        return other.__rsub__(self) if isinstance(other, Formula) else self + -other

    def __rsub__(self, other: Formulas) -> Formulas:
        return Formula(self.graph, self.graph.multiply_add(self.graph.number(-1.0), self.node, self._node_of(other)))

    def __truediv__(self, other: Formulas) -> Formulas:
        return self * (1 / other)

    def __rtruediv__(self, other: Formulas) -> Formulas:
        return self.apply(codes.RECIPROCAL) * other

    def __pow__(self, power: Formulas) -> Formulas:
        """Of a positive number, unless the power is 2."""
        return self * self if power == 2 else (self.log() * power).exp()

    def exp(self) -> "Formula":
        return Formula(self.graph, ONE) if self.node == ZERO else self.apply(codes.EXP)

    def expm1(self) -> "Formula":
        return self.apply(codes.EXPM1)

    def log(self) -> "Formula":
        return self.apply(codes.LOG)

    def is_positive(self) -> "Formula":
        """1 or 0. It gives kinks: max(x, 0) is `x * x.is_positive()`."""
        return self.apply(codes.IS_POSITIVE)


SLOPES: dict[int, Callable[[Formula, Formula, Formula], list[Formula]]] = {
    LEAF: lambda y, a, b: [],
    codes.EXP: lambda y, a, b: [y],
    codes.EXPM1: lambda y, a, b: [y + 1],
    codes.LOG: lambda y, a, b: [1 / a],
    codes.RECIPROCAL: lambda y, a, b: [-y * y],
    codes.IS_POSITIVE: lambda y, a, b: [],
    codes.INTERVAL_LOSS: lambda y, a, b: [a.apply(codes.LOWER_HAZARD, b), -a.apply(codes.UPPER_HAZARD, b)],
    codes.LOWER_HAZARD: lambda y, a, b: [y * (y - a), -y * a.apply(codes.UPPER_HAZARD, b)],
    codes.UPPER_HAZARD: lambda y, a, b: [y * a.apply(codes.LOWER_HAZARD, b), -y * (y + b)],
}
"""The derivatives of y = operation(a, b) by a and by b. All others follow from these by the chain rule."""


def lagged(formulas: Formulas, years: int = 1) -> Formulas:
    """The same, some years earlier. The first year stands in for those before it."""
    given = np.ravel(formulas)
    graph = given[0].graph
    moved: dict[int, int] = {}
    for node in graph.behind(formula.node for formula in given):
        code, a, b, c = graph.nodes[node]
        if code != LEAF:
            moved[node] = graph.operation(code, moved[a], moved[b], moved[c])
        else:
            leaf = graph.leaves[node]
            moved[node] = node if leaf.lag is None else graph.leaf(Leaf(leaf.kind, leaf.label, leaf.lag + years))
    found = [Formula(graph, moved[formula.node]) for formula in given]
    return found[0] if isinstance(formulas, Formula) else np.array(found, object)


def log_of_sum(total: Formulas) -> Formulas:
    """The log of a sum of fish, kept finite where there are none, since a term that is not used is still computed."""
    return np.log(total + NO_FISH)


def log_sum_exp(logs: Formulas) -> Formula:
    return logs[0] if len(logs) == 1 else log_of_sum(np.exp(logs).sum())
