"""The folder beside the output that holds a run's lock and its finished blocks, until they are in the cube."""

import json
import logging
import math
import os
import re
import shutil
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock, Timeout

from mse.base.errors import InputError, RunError
from mse.base.safe_write import write_failure
from mse.cube.layout import Block, Labels
from mse.simulation.batch.request import Cell, Request, digest
from mse.simulation.batch.store import DamagedError, Piece

_BLOCK = re.compile(r"(\w{8})-(\w{8})-(\w{24})-(\d+)-(\d+)\.npz")
_SPARE_BYTES = 2**20


class SavedBlocks:
    """A block is an .npz file, named by hashes of its operating model and procedure, its key and its replicates.

    It holds one array of that name, into which the variables are packed. An array for each takes far longer.
    """

    def __init__(self, output: Path, request: Request) -> None:
        self._output, self._request = output, request
        self.folder = output.resolve().with_name(output.resolve().name + ".partial")
        self._lock = FileLock(self.folder / "lock", timeout=0)
        self._cells = {_cell_name(cell): cell for cell in request.keys}

    def __enter__(self) -> "SavedBlocks":
        try:
            self.folder.mkdir(exist_ok=True)
            self._lock.acquire()
        except Timeout:
            raise RunError(f"{self._output}: another run is writing it; wait, or choose another output") from None
        except FileExistsError:
            raise InputError("found a file, expected this name free for saved work", file=str(self.folder)) from None
        except OSError as error:
            raise write_failure(self.folder, error) from error
        for abandoned in self.folder.glob(".*.tmp*"):
            abandoned.unlink()
        return self

    def __exit__(self, *_: object) -> None:
        with suppress(OSError):  # while it is held, so that the next run cannot lock a file that is about to go
            Path(self._lock.lock_file).unlink()
        self._lock.release()
        if os.name == "nt":  # which deletes it only if no run holds it
            with suppress(OSError):
                Path(self._lock.lock_file).unlink()
        with suppress(OSError):
            self.folder.rmdir()

    @property
    def holds_work(self) -> bool:
        return any(self._files())

    def pieces(self, labels: Mapping[str, Labels]) -> Iterator[Piece]:
        """The whole blocks that this request can use. `labels` are by operating model."""
        for path, name, key, replicates in list(self._files()):
            if (cell := self._cells.get(name)) and key == self._request.keys[cell]:
                try:
                    _read(path, slice(0), None)
                except DamagedError:
                    report_damage(path)
                    path.unlink(missing_ok=True)
                else:
                    yield Piece(cell, replicates, labels[cell.om], partial(_read, path), path)

    def save(self, cell: Cell, replicates: range, labels: Labels, block: Block) -> Piece:
        stem = "-".join([*_cell_name(cell), self._request.keys[cell], str(replicates.start), str(replicates.stop)])
        path, temporary = self.folder / f"{stem}.npz", self.folder / f".{stem}.tmp.npz"
        try:  # Not synced to the disk: what a power cut tears fails its checksum, and is simulated again.
            np.savez(temporary, **{stem: _packed(block)})
            temporary.replace(path)
        except OSError as error:
            with suppress(OSError):
                temporary.unlink()
            raise write_failure(self._output, error) from error
        return Piece(cell, replicates, labels, partial(_read, path), path)

    def check_space(self, needed: int) -> None:
        free = shutil.disk_usage(self.folder).free
        if needed + _SPARE_BYTES > free:
            raise RunError(
                f"{self._output}: the run needs up to {size_text(needed + _SPARE_BYTES)} for its blocks and its cube, "
                f"and the disk has {size_text(free)} free; make room, write elsewhere, or run or keep less"
            )

    def clear(self) -> None:
        """Delete what is now in the cube, and what is stale. What a larger run of this scenario could use stays."""
        scenario, wanted = self._request.scenario, self._request.replicates
        oms = {_short(name) for name in scenario.om_names}
        procedures = {_short(name) for name in (None, *scenario.procedure_names)}
        for path, name, key, replicates in list(self._files()):
            if cell := self._cells.get(name):
                merged = wanted.start <= replicates.start and replicates.stop <= wanted.stop
                useful = key == self._request.keys[cell] and not merged
            else:
                useful = name[0] in oms and name[1] in procedures
            if not useful:
                path.unlink(missing_ok=True)

    def _files(self) -> Iterator[tuple[Path, tuple[str, str], str, range]]:
        for path in self.folder.glob("*.npz"):
            if match := _BLOCK.fullmatch(path.name):
                yield path, (match[1], match[2]), match[3], range(int(match[4]), int(match[5]))


def report_damage(path: Path) -> None:
    logging.getLogger("mse").warning("warning: %s is damaged, so its replicates are simulated again", path)


def size_text(size: float) -> str:
    for unit in ("kB", "MB", "GB"):
        size /= 1000
        if size < 1000:
            return f"{size:.1f} {unit}"
    return f"{size / 1000:,.1f} TB"


def _packed(block: Block) -> Any:
    """A line of JSON that lists the variables, and then their bytes."""
    contents = [(name, values.dtype.str, values.shape) for name, values in block.items()]
    parts = [json.dumps(contents).encode(), b"\n", *(values.tobytes() for values in block.values())]
    return np.frombuffer(b"".join(parts), np.uint8)


def _unpacked(packed: bytes) -> Iterator[tuple[str, Any]]:
    position = packed.index(b"\n") + 1
    for name, dtype, shape in json.loads(packed[:position]):
        values = np.frombuffer(packed, dtype, math.prod(shape), position)
        position += values.nbytes
        yield name, values.reshape(shape)


def _read(path: Path, part: slice, wanted: list[str] | None) -> Block:
    try:
        with path.open("rb") as file, np.load(file) as archive:
            packed = archive[path.stem].tobytes()
        return {name: values[part] for name, values in _unpacked(packed) if wanted is None or name in wanted}
    except MemoryError:
        raise
    except Exception:  # damage surfaces as any of a dozen types, from zipfile, zlib and NumPy's header parser
        raise DamagedError(path) from None


def _cell_name(cell: Cell) -> tuple[str, str]:
    return _short(cell.om), _short(cell.procedure)


def _short(name: str | None) -> str:
    return digest(repr(name), 8)
