"""Finished work by cell and replicate, wherever it lies: in memory, in saved blocks or in an earlier cube."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mse.cube.layout import Block, Labels, Layout, relabelled
from mse.cube.variables import Variable
from mse.simulation.batch.request import Cell


class DamagedError(Exception):
    """Saved work cannot be read back."""

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self.path = path


@dataclass(frozen=True, eq=False)
class Piece:
    """Consecutive replicates of one cell."""

    cell: Cell
    replicates: range
    labels: Labels
    read: Callable[[slice, list[str] | None], Block]
    """Takes positions within the piece, and the variables wanted or None for all. May raise `DamagedError`."""
    path: Path | None = None


class Store:
    def __init__(self, replicates: range, pieces: Iterable[Piece] = ()) -> None:
        self._replicates = replicates
        self._pieces: dict[Cell, list[Piece]] = defaultdict(list)
        self._covers: dict[Cell, list[tuple[range, Piece]]] = {}
        for piece in pieces:
            self.add(piece)

    def add(self, piece: Piece) -> None:
        self._pieces[piece.cell].append(piece)
        self._covers.pop(piece.cell, None)

    def forget(self, path: Path) -> None:
        for pieces in self._pieces.values():
            pieces[:] = [piece for piece in pieces if piece.path != path]
        self._covers.clear()

    def missing(self, cell: Cell) -> list[range]:
        covered = [span for span, _ in self._cover(cell)]
        starts = [self._replicates.start, *(span.stop for span in covered)]
        stops = [*(span.start for span in covered), self._replicates.stop]
        return [range(start, stop) for start, stop in zip(starts, stops, strict=True) if start < stop]

    def read(self, cell: Cell, replicates: range, variables: Mapping[str, Variable], layout: Layout) -> Block:
        """Some replicates, on the cube's labels."""
        block = {name: layout.blank(variable, len(replicates)) for name, variable in variables.items()}
        filled = 0
        for span, piece in self._overlapping(cell, replicates):
            rows = _within(span, replicates)
            for name, values in piece.read(_within(span, piece.replicates), None).items():
                if name in block:
                    placed = relabelled(np.asarray(values), variables[name].dims, piece.labels, layout.labels)
                    block[name][rows] = placed
            filled += len(span)
        if filled != len(replicates):
            raise RuntimeError(f"{len(replicates) - filled} replicates of {cell} never came back")
        return block

    def _overlapping(self, cell: Cell, replicates: range) -> Iterator[tuple[range, Piece]]:
        cover = self._cover(cell)
        for i in range(bisect_right(cover, replicates.start, key=lambda entry: entry[0].stop), len(cover)):
            span, piece = cover[i]
            if span.start >= replicates.stop:
                return
            yield range(max(span.start, replicates.start), min(span.stop, replicates.stop)), piece

    def _cover(self, cell: Cell) -> list[tuple[range, Piece]]:
        """The piece that gives each wanted replicate, in order and without overlap."""
        if cell not in self._covers:
            cover, reached = [], self._replicates.start
            for piece in sorted(self._pieces[cell], key=lambda piece: piece.replicates.start):
                first, stop = max(reached, piece.replicates.start), min(piece.replicates.stop, self._replicates.stop)
                if first < stop:
                    cover.append((range(first, stop), piece))
                    reached = stop
            self._covers[cell] = cover
        return self._covers[cell]


def piece_in_memory(cell: Cell, replicates: range, labels: Labels, block: Block) -> Piece:
    return Piece(cell, replicates, labels, lambda part, names: {name: block[name][part] for name in names or block})


def _within(part: range, whole: range) -> slice:
    return slice(part.start - whole.start, part.stop - whole.start)
