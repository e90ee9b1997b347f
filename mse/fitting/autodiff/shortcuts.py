"""Shorter ways through a tape's edges, for the Jacobian.

The Jacobian follows every edge once for each chunk of parameters. So it pays to pass over a vector that does little
but rescale others, and to multiply the two edges' coefficients once instead: vertex elimination. Those products are
made year by year.
"""

from collections import Counter
from collections.abc import Collection, Sequence
from typing import NamedTuple

from mse.fitting.autodiff.sweeps import DOT, ELEMENTS, MATRIX, NOTHING, SCALE, SPREAD
from mse.fitting.autodiff.tape import Edge, Node, Stored, Tape

_OVERHEAD = 5
"""What an edge costs besides its numbers, in numbers."""


class _Run(NamedTuple):
    """Coefficients: numbers at an address, or a sum of products (code, a, b) that is yet to be made."""

    size: int
    address: int = -1
    products: tuple[tuple[int, "_Run", "_Run"], ...] = ()

    def part(self, first: int, size: int) -> "_Run":
        if size == self.size or self.size == 1:
            return self
        if not self.products:
            return _Run(size, self.address + first)
        return _Run(size, -1, tuple((c, a.part(first, size), b.part(first, size)) for c, a, b in self.products))


class _Link(NamedTuple):
    code: int
    coefficients: _Run
    source: Stored


class _Segment(NamedTuple):
    offset: int
    size: int
    links: list[_Link]


class Shortcuts:
    def __init__(self, tape: Tape, outputs: Collection[int]) -> None:
        """`outputs` are the nodes whose derivatives are wanted."""
        self._tape, self._one = tape, _Run(1, tape.one.address)
        self._uses = Counter(edge.source.node for node in tape.nodes for edge in node.edges)
        self._kept = set(outputs)
        for node in tape.nodes:
            for edge in node.edges:
                if edge.code == MATRIX or (edge.code != NOTHING and tape.nodes[edge.source.node].year < node.year):
                    self._kept.add(edge.source.node)
        self._segments: list[list[_Segment]] = []
        for node in tape.nodes:
            self._segments.append([self._shortened(segment, node.year) for segment in _segments(node.edges)])
        self._needed = set(outputs)
        self.cost = 0.0
        """Of following all the edges, in blocks of numbers."""
        for index in reversed(range(len(self._segments))):
            for _, size, links in self._segments[index] if index in self._needed else ():
                self._needed.update(link.source.node for link in links)
                self.cost += sum(self._cost(link, size) for link in links)
        self.nodes: list[Node] = []
        """As the tape's, but those that are passed over have no edges."""
        self.operations: list[list[tuple[int, ...]]] = [[] for _ in range(tape.year + 1)]
        """By year, those that make the coefficients."""
        self.size = tape.size
        """Of the values, with the room for them."""

    def _shortened(self, segment: _Segment, year: int) -> _Segment:
        merged: dict[tuple[int, Stored, int], _Link] = {}
        for link in segment.links:
            for own in self._passing_over(link, segment.size, year):
                key = own.code, own.source, own.coefficients.size
                if key in merged:
                    both = self._as_products(merged[key].coefficients) + self._as_products(own.coefficients)
                    own = own._replace(coefficients=_Run(own.coefficients.size, -1, both))
                merged[key] = own
        return segment._replace(links=list(merged.values()))

    def _passing_over(self, link: _Link, size: int, year: int) -> list[_Link]:
        """The links from the sources of its source, if those cost less than it and its share of that source."""
        index, first, n = link.source.node, link.source.offset, link.source.size
        if link.code == MATRIX or self._tape.nodes[index].year < year:
            return [link]
        within = [one for one in self._segments[index] if one.offset <= first and first + n <= one.offset + one.size]
        if not within or any(inner.code == MATRIX for inner in within[0].links):
            return [link]
        offset, length, inner = within[0]
        if size > 1 and any(one.code == DOT for one in inner):
            return [link]
        found = [self._joined(link, one, first - offset, length) for one in inner]
        if link.code == DOT:  # which turns spread numbers into plain ones, however far back they lie
            found = [own for one in found for own in (self._passing_over(one, 1, year) if one.code == DOT else [one])]
        saved = 0.0 if index in self._kept else sum(self._cost(one, n) for one in inner) / self._uses[index]
        made = sum(_OVERHEAD + one.coefficients.size / 8 for one in found if one.coefficients.products)
        return found if sum(self._cost(one, size) for one in found) + made < self._cost(link, size) + saved else [link]

    def _cost(self, link: _Link, size: int) -> float:
        numbers = size if link.code in (ELEMENTS, SCALE) else 0.4 * size * link.source.size
        return self._tape.chunks(link.source).bit_count() * (_OVERHEAD + numbers)

    def _joined(self, outer: _Link, inner: _Link, first: int, length: int) -> _Link:
        a, n = outer.coefficients, outer.source.size
        if length == 1:  # a number, from a number or from a vector's dot product
            return _Link(
                inner.code if inner.code == DOT else outer.code, self._times(a, inner.coefficients), inner.source
            )
        b = inner.coefficients.part(first, n)
        if inner.code == SPREAD and outer.code == DOT:
            return _Link(ELEMENTS, _Run(1, -1, ((DOT, a, b),)), inner.source)
        product = self._times(a, b)
        if inner.code == SPREAD:
            return _Link(SPREAD if product.size > 1 else ELEMENTS, product, inner.source)
        code = outer.code if outer.code in (DOT, SPREAD) else ELEMENTS if product.size == n else SCALE
        return _Link(code, product, inner.source.part(first, n))

    def _times(self, a: _Run, b: _Run) -> _Run:
        a, b = (a, b) if a.size <= b.size else (b, a)
        if self._one in (a, b):
            return b if a == self._one else a
        return _Run(b.size, -1, ((ELEMENTS if a.size == b.size else SCALE, a, b),))

    def _as_products(self, run: _Run) -> tuple[tuple[int, _Run, _Run], ...]:
        return run.products or ((SCALE, self._one, run),)

    def write(self, keeps_coefficients: bool) -> None:
        """Fill `nodes` and `operations`. Unless they are kept, a year's coefficients take the room of the last's."""
        year, made = -1, dict[_Run, int]()
        for index, node in enumerate(self._tape.nodes):
            if node.year > year:
                year, made, self._free = node.year, {}, self.size if keeps_coefficients else self._tape.size
            edges = []
            for offset, size, links in self._segments[index] if index in self._needed else ():
                for i, (code, coefficients, source) in enumerate(links):
                    n, m = (source.size, size) if code in (DOT, MATRIX) else (size, 1)
                    edges.append(Edge(code, offset, self._made(coefficients, year, made), source, n, m, i == 0))
                if not links:
                    edges.append(Edge(NOTHING, offset, 0, self._tape.one, size, 1, True))
            self.nodes.append(node._replace(edges=edges))

    def _made(self, run: _Run, year: int, made: dict[_Run, int]) -> int:
        """Its address."""
        if not run.products:
            return run.address
        if run not in made:
            factors = [(c, self._made(a, year, made), self._made(b, year, made), b.size) for c, a, b in run.products]
            made[run], self._free = self._free, self._free + run.size
            self.size = max(self.size, self._free)
            self.operations[year] += [(c, made[run], a, b, n, 1, i == 0) for i, (c, a, b, n) in enumerate(factors)]
        return made[run]


def _segments(edges: Sequence[Edge]) -> list[_Segment]:
    found: list[_Segment] = []
    for code, offset, address, source, n, m, first in edges:
        if first:
            found.append(_Segment(offset, m if code in (DOT, MATRIX) else n, []))
        if n == m == 1 and code != NOTHING:
            found[-1].links.append(_Link(ELEMENTS, _Run(1, address), source))
        elif code != NOTHING:
            found[-1].links.append(_Link(code, _Run(1 if code == SCALE else n * m, address), source))
    return found
