"""Filling a large cube with chunks that are compressed here, and not by the NetCDF library.

Its shuffle filter sorts a chunk into planes, one for each byte of a number, and zlib then spends most of its time on
the low bytes of simulated numbers, which are noise. Here such planes are stored as they are, within what a reader sees
as an ordinary zlib stream.
"""

import zlib
from functools import lru_cache
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

_SAMPLE_BYTES = 512
_WORTH_IT = 0.6  # the most that a sample may keep of its size
_HEADER, _LAST_BLOCK = b"\x78\x01", b"\x03\x00"  # RFC 1950 and 1951


class ChunkWriter:
    """Opens a closed file, whose variables have the shuffle and zlib filters and are chunked by replicate alone."""

    def __init__(self, path: Path) -> None:
        self._file = h5py.File(path, "r+")
        self._variables: dict[str, tuple[Any, tuple[int, ...], Any]] = {}

    def close(self) -> None:
        self._file.close()

    def write(self, name: str, cell: tuple[int, ...], position: int, values: NDArray[Any]) -> None:
        """`position` must be the start of a chunk, and `values` reach the end of one or of the variable."""
        if name not in self._variables:  # h5py is slow to look these up
            variable = self._file[name]
            self._variables[name] = variable.id, variable.chunks[len(cell) :], variable.dtype
        stored, shape, dtype = self._variables[name]
        within = (0,) * (values.ndim - 1)
        for first in range(0, len(values), shape[0]):
            chunk, part = np.zeros(shape, dtype), values[first : first + shape[0]]
            chunk[: len(part)] = part
            stored.write_direct_chunk((*cell, position + first, *within), deflated(chunk))


def deflated(chunk: NDArray[Any]) -> bytes:
    planes = np.ascontiguousarray(chunk.reshape(-1, 1).view(np.uint8).T)
    if planes.shape[1] < _SAMPLE_BYTES:  # too short to repay a choice for each plane
        return zlib.compress(planes.data, 1)
    checksum = zlib.adler32(planes.data).to_bytes(4, "big")
    return b"".join([_HEADER, *map(_blocks, planes), _LAST_BLOCK, checksum])


def _blocks(plane: NDArray[np.uint8]) -> bytes:
    if (plane == plane[0]).all():
        return _constant_blocks(int(plane[0]), len(plane))
    sample = plane[:_SAMPLE_BYTES].data
    return _compressed(plane.data, int(len(_compressed(sample, 1, memory=4)) < _WORTH_IT * len(sample)))


@lru_cache(256)
def _constant_blocks(byte: int, size: int) -> bytes:
    return _compressed(bytes([byte]) * size, 1)


def _compressed(data: bytes | memoryview, level: int, memory: int = zlib.DEF_MEM_LEVEL) -> bytes:
    """Blocks that end on a whole byte, so that others may follow."""
    compressor = zlib.compressobj(level, wbits=-zlib.MAX_WBITS, memLevel=memory)
    return compressor.compress(data) + compressor.flush(zlib.Z_SYNC_FLUSH)
