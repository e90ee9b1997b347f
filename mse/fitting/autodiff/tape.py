"""The tape of a model's arithmetic: where each vector is stored, the operations that fill it, and its edges."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from mse.base.types import Floats
from mse.fitting.autodiff.sweeps import DOT, ELEMENTS, MATRIX, NOTHING, OWN_KERNEL, SCALE, SPREAD
from mse.kernels.lanes import BLOCK

CONSTANT = -1
CHANGE_ONLY = 100
"""Added to a product's code, it leaves out the product's value but keeps its derivatives."""


class Stored(NamedTuple):
    """A run of numbers in `values`."""

    address: int
    size: int
    node: int = CONSTANT
    """The vector that it is part of, if it has derivatives."""
    offset: int = 0

    def part(self, first: int, size: int) -> "Stored":
        return Stored(self.address + first, size, self.node, self.offset + first)


Product = tuple[int, Stored, Stored]
"""A code, a and b. For SCALE a is one number; for MATRIX it is a matrix without derivatives."""
Segment = tuple[int, tuple[Product, ...]]
"""A size, and the products whose sum fills it."""


class Edge(NamedTuple):
    code: int
    offset: int
    """Within the result."""
    coefficients: int
    source: Stored
    n: int
    m: int
    first: bool


class Node(NamedTuple):
    size: int
    year: int
    chunks: int
    """A bit for each chunk of parameters that it depends on."""
    edges: Sequence[Edge]


class Tape:
    """Equal constants are stored once, and equal operations are done once."""

    def __init__(self) -> None:
        self.size = 0
        self.constants: list[tuple[int, Floats]] = []
        self.operations: list[tuple[int, ...]] = []
        self.nodes: list[Node] = []
        self.parameters: list[tuple[Stored, Stored]] = []
        self.year_ends: list[tuple[int, int]] = []
        self.kernels: list[Callable[..., float]] = []
        self._known: dict[object, Stored] = {}
        self._addresses: dict[object, int] = {}
        self.one = self.constant(np.ones(1))

    @property
    def year(self) -> int:
        return len(self.year_ends)

    def end_year(self) -> None:
        self.year_ends.append((len(self.operations), len(self.parameters)))

    def reserve(self, size: int) -> Stored:
        self.size += size
        return Stored(self.size - size, size)

    def constant(self, numbers: Floats) -> Stored:
        key = np.asarray(numbers, dtype=float).tobytes()
        if key not in self._known:
            self._known[key] = self.reserve(numbers.size)
            self.constants.append((self._known[key].address, np.frombuffer(key)))
        return self._known[key]

    def parameter(self) -> tuple[Stored, Stored]:
        """A new parameter, on the search scale and on its own."""
        chunk = 1 << len(self.parameters) // BLOCK
        both = Stored(self.reserve(2).address, 2, len(self.nodes))
        self.nodes.append(Node(2, self.year, chunk, ()))
        self.parameters.append((both.part(0, 1), both.part(1, 1)))
        return self.parameters[-1]

    def code_of(self, kernel: Callable[..., float]) -> int:
        """The operation that calls a model's own kernel, with the values and five whole numbers."""
        if kernel not in self.kernels:
            self.kernels.append(kernel)
        return OWN_KERNEL + self.kernels.index(kernel)

    def sums(self, segments: tuple[Segment, ...]) -> Stored:
        """A vector whose segments are sums of products."""
        if segments not in self._known:
            edges: list[Edge] = []
            offset = 0
            for size, products in segments:
                edges += self._edges(offset, size, products)
                offset += size
            self._known[segments] = self._with_edges(Stored(self._summed(segments, offset), offset), edges)
        return self._known[segments]

    def _summed(self, segments: tuple[Segment, ...], whole: int) -> int:
        """The address of their values, which vectors that differ only in their derivatives share."""
        rows, offset = [], 0
        for size, products in segments:
            for i, (code, a, b) in enumerate(products):
                if code < CHANGE_ONLY:
                    rows.append((code, offset, a.address, b.address, b.size, size if code == MATRIX else 1, i == 0))
            offset += size
        if len(rows) == 1 and rows[0][0] == SCALE and rows[0][2] == self.one.address:
            return rows[0][3]
        if (key := tuple(rows)) not in self._addresses:
            self._addresses[key] = first = self.reserve(whole).address
            self.operations += [(row[0], first + row[1], *row[2:]) for row in rows]
        return self._addresses[key]

    def _edges(self, offset: int, size: int, products: tuple[Product, ...]) -> list[Edge]:
        edges: list[Edge] = []
        for kind, a, b in products:
            code = kind % CHANGE_ONLY
            n, m = b.size, size if code == MATRIX else 1
            if b.node != CONSTANT:
                edges.append(Edge(code, offset, a.address, b, n, m, not edges))
            if a.node != CONSTANT:
                edges.append(Edge(SPREAD if code == SCALE else code, offset, b.address, a, n, m, not edges))
        return edges or [Edge(NOTHING, offset, 0, self.one, size, 1, True)]

    def function(self, code: int, x: Stored, extra: int = 0, size: int | None = None) -> Stored:
        """A function of each element of x or, given a `size`, one whose every element depends on all of x."""
        key, n = (code, x, extra), size or x.size
        if key not in self._known:
            if (of_values := (code, x.address, x.size, extra)) not in self._addresses:
                self._addresses[of_values] = first = self.reserve(n + x.size * (size or 1)).address
                self.operations.append((code, first, x.address, first + n, n, extra, True))
            first, kind = self._addresses[of_values], ELEMENTS if size is None else MATRIX if size > 1 else DOT
            edge = Edge(kind, 0, first + n, x, x.size, size or 1, True)
            self._known[key] = self._with_edges(Stored(first, n), [edge])
        return self._known[key]

    def table(self, kernel: Callable[..., float], x: Stored, given: Stored, size: int) -> Stored:
        """Numbers without derivatives, from `kernel(values, result, x, 0, x's size, given)`."""
        key = (kernel, x, given)
        if key not in self._known:
            self._known[key] = result = self.reserve(size)
            self.operations.append((self.code_of(kernel), result.address, x.address, 0, x.size, given.address, True))
        return self._known[key]

    def _with_edges(self, result: Stored, edges: list[Edge]) -> Stored:
        chunks = 0
        for edge in edges:
            chunks |= self.chunks(edge.source)
        if not chunks:
            return result
        self.nodes.append(Node(result.size, self.year, chunks, edges))
        return Stored(result.address, result.size, len(self.nodes) - 1)

    def chunks(self, stored: Stored) -> int:
        return 0 if stored.node == CONSTANT else self.nodes[stored.node].chunks
