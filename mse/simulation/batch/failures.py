"""Which earlier failures stand, and which are tried again."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import groupby

import numpy as np

from mse.base.types import Bools
from mse.cube.layout import MOST_REPLICATES, Block
from mse.simulation.batch.store import Piece

_SCENARIOS_OWN = "impossible stock: "
"""How the message of a failure begins that would come again. Any other may be due to a disk, a package or memory."""


def reusable(piece: Piece) -> Iterator[Piece]:
    """The stretches of earlier work that are free of failures which another try might not repeat."""
    size = len(piece.replicates)
    parts = [slice(start, min(start + MOST_REPLICATES, size)) for start in range(0, size, MOST_REPLICATES)]
    start = 0
    for stands, run in groupby(np.concatenate([_stands(piece, part) for part in parts]).tolist()):
        stop = start + len(list(run))
        if stands:
            yield replace(piece, replicates=piece.replicates[start:stop], read=partial(_read_from, piece, start))
        start = stop


def _stands(piece: Piece, part: slice) -> Bools:
    if piece.cell.procedure is None:  # a history has no message, so every one that failed is tried again
        ssb = piece.read(part, ["history_ssb"]).get("history_ssb", np.full((part.stop - part.start, 1), np.nan))
        return np.isfinite(ssb).reshape(len(ssb), -1).sum(axis=1) > 0
    failed = piece.read(part, ["failed"])["failed"] != 0
    if not failed.any():
        return ~failed
    return ~failed | np.char.startswith(piece.read(part, ["message"])["message"].astype(str), _SCENARIOS_OWN)


def _read_from(piece: Piece, offset: int, part: slice, names: list[str] | None) -> Block:
    return piece.read(slice(offset + part.start, offset + part.stop), names)
