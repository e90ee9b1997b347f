"""Writing a cube to NetCDF a block at a time, and reading blocks back."""

import math
from collections.abc import Iterable
from contextlib import ExitStack, closing
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from mse.cube import windows
from mse.cube.layout import COORDINATES, GRID, MESSAGE_BYTES, MOST_REPLICATES, Block, Layout
from mse.cube.opening import check_attributes, small_chunk_cache
from mse.cube.variables import Variable

if TYPE_CHECKING:
    from mse.cube.chunks import ChunkWriter

_CHUNK_BYTES = 2**18
_BLOCK_BYTES = 2**26
_LARGE_BYTES, _MANY_CELLS = 2**23, 100  # less does not repay importing what a `ChunkWriter` needs


def replicates_per_write(layout: Layout) -> int:
    """A power of two, so that a write covers whole chunks and none is compressed twice."""
    return _power_of_two(_BLOCK_BYTES // layout.replicate_bytes(*layout.history.values(), *layout.future.values()))


def _power_of_two(most: int) -> int:
    return 1 << (min(max(most, 1), MOST_REPLICATES).bit_length() - 1)


class CubeWriter:
    """A new file. Text is stored as characters, which unlike NetCDF strings compress and load lazily."""

    def __init__(self, path: Path, layout: Layout) -> None:
        self._path, self._layout = path, layout
        self._chunks: ChunkWriter | None = None
        self._open = ExitStack()

    def __enter__(self) -> "CubeWriter":
        with ExitStack() as stack:
            self._file = stack.enter_context(windows.created(self._path))
            with small_chunk_cache():
                self._define()
            cells = math.prod(self._layout.shape(("om", "procedure")))
            if self._layout.total_bytes > _LARGE_BYTES or cells > _MANY_CELLS:
                from mse.cube.chunks import ChunkWriter

                stack.close()
                self._chunks = stack.enter_context(closing(ChunkWriter(self._path)))
            self._open = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._open.close()

    def write(self, om: int, procedure: int | None, position: int, block: Block) -> None:
        """Put a block at these positions along om, procedure (None for history) and replicate."""
        cell = (om,) if procedure is None else (om, procedure)
        for name, values in block.items():
            if not _reads_right_unwritten(values):
                stored = _characters(values, MESSAGE_BYTES) if name == "message" else values
                if self._chunks:
                    self._chunks.write(name, cell, position, stored)
                else:
                    self._file[name][(*cell, slice(position, position + len(values)))] = stored

    def _define(self) -> None:
        layout = self._layout
        self._file.setncatts(dict(layout.attributes))
        for name, labels in layout.labels.items():
            if COORDINATES[name].dims == (name,):
                self._file.createDimension(name, len(labels))
        self._file.createDimension("message_characters", MESSAGE_BYTES)
        # Every variable is defined before any is filled: each switch between the two rewrites the file's metadata.
        small = {**layout.labels, **layout.grid}
        stored = {name: self._define_small(name, (COORDINATES | GRID)[name], values) for name, values in small.items()}
        for name, variable in {**layout.future, **layout.history}.items():
            self._define_large(name, variable)
        self._file.set_auto_maskandscale(False)
        self._file.set_auto_chartostring(False)
        for name, values in stored.items():
            self._file[name][:] = values

    def _define_small(self, name: str, variable: Variable, given: Any) -> NDArray[Any]:
        values, dims, attributes = np.asarray(given), variable.dims, self._layout.described(variable)
        if values.dtype.kind == "U":
            values = _characters(values, max(1, *(len(text.encode()) for text in values.flat)))
            dims += (self._file.createDimension(f"{name}_characters", values.shape[-1]).name,)
            attributes["_Encoding"] = "utf-8"
        elif values.dtype.kind == "i":
            values = values.astype("i4")  # R has no 64-bit integers
        self._file.createVariable(name, values.dtype, dims).setncatts(attributes)
        return values

    def _define_large(self, name: str, variable: Variable) -> None:
        layout = self._layout
        dims, attributes, dtype = layout.dims(name), layout.described(variable), variable.dtype
        replicates = min(
            _power_of_two(_CHUNK_BYTES // layout.replicate_bytes(variable)),
            replicates_per_write(layout),
            len(layout.labels["replicate"]),
        )
        chunks = (*(1,) * dims.index("replicate"), replicates, *layout.shape(variable.dims))
        if name == "message":
            dims, chunks, dtype = (*dims, "message_characters"), (*chunks, MESSAGE_BYTES), "S1"
            attributes["_Encoding"] = "utf-8"
        if groupings := [key for key, c in COORDINATES.items() if c.dims[0] in dims and c.dims[0] != key]:
            attributes["coordinates"] = " ".join(groupings)
        fill = np.nan if dtype == "f8" else None
        self._file.createVariable(
            name, dtype, dims, compression="zlib", complevel=1, shuffle=True, chunksizes=chunks, fill_value=fill
        ).setncatts(attributes)


class CubeReader:
    """A finished cube, as a source of blocks for a later run. Raises OSError or InputError for any other file."""

    def __init__(self, path: Path) -> None:
        self.path = path
        with small_chunk_cache():
            self._file = windows.opened(path)
        try:
            self._file.set_auto_mask(False)
            check_attributes(self._file.__dict__, "run", str(path))
            self.version = str(self._file.__dict__.get("version"))
            self.labels = {name: self._values(name) for name in COORDINATES if name in self._file.variables}
            self.fingerprints = self._fingerprints()
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        if self._file.isopen():
            self._file.close()

    def read(self, om: str, procedure: str | None, positions: slice, names: Iterable[str]) -> Block:
        """Those of some variables that the file has."""
        cell = [self.labels["om"].index(om)]
        if procedure is not None:
            cell.append(self.labels["procedure"].index(procedure))
        return {name: self._file[name][(*cell, positions)] for name in names if name in self._file.variables}

    def has(self, name: str, dims: tuple[str, ...]) -> bool:
        return name in self._file.variables and self._file[name].dimensions[: len(dims)] == dims

    def _values(self, name: str) -> list[Any]:
        return np.atleast_1d(self._file[name][...]).tolist()

    def _fingerprints(self) -> dict[tuple[str, str | None], str]:
        found: dict[tuple[str, str | None], str] = {}
        if self.has("fingerprint", GRID["fingerprint"].dims) and self.has("history_fingerprint", ("om",)):
            rows = zip(self.labels["om"], self._values("history_fingerprint"), self._values("fingerprint"), strict=True)
            for om, history, row in rows:
                found[om, None] = history
                found |= {(om, name): key for name, key in zip(self.labels["procedure"], row, strict=True)}
        return found


def _reads_right_unwritten(values: NDArray[Any]) -> bool:
    """A chunk that is never written reads as NaN, or as empty text."""
    if values.dtype.kind == "f":
        return bool(np.isnan(values.flat[0]) and np.isnan(values).all())
    return values.dtype.kind == "O" and not any(values)


def _characters(texts: NDArray[Any], width: int) -> NDArray[Any]:
    encoded = np.array([text.encode() for text in texts.flat], f"S{width}")
    return encoded.view("S1").reshape(*texts.shape, width)
