"""Finished cubes: the work that a run can take from one, and whether it may replace one."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from mse.base.errors import InputError
from mse.base.version import __version__
from mse.cube.layout import Block, Layout, kept_variables
from mse.cube.netcdf import CubeReader
from mse.simulation.batch.request import Cell, Request
from mse.simulation.batch.request_layout import model_labels, possible
from mse.simulation.batch.store import DamagedError, Piece

METRIC_WARNING = "metric "
"""How a message begins that came from a user's metric, and so from the merge and not from the simulation."""


def open_cube(path: Path) -> CubeReader | None:
    """None for anything but a readable cube."""
    try:
        return CubeReader(path) if path.is_file() else None
    except (OSError, RuntimeError, ValueError, LookupError):
        return None


def check_replaceable(output: Path, cube: CubeReader | None, request: Request) -> None:
    """Refuse to replace a file, unless the new cube will hold all its results."""
    if output.exists() and output.stat().st_size and (loss := _loss(cube, request)):
        raise InputError(
            f"already exists, and {loss}; use --overwrite to replace it, or another name", file=str(output)
        )


def _loss(cube: CubeReader | None, request: Request) -> str:
    if cube is None or not cube.fingerprints:
        return "is not a readable result of `mse run`"
    for dim, kept, what in (
        ("om", request.oms, "operating model"),
        ("procedure", request.procedures, "procedure"),
        ("replicate", request.replicates, "replicate"),
    ):
        if dropped := [label for label in cube.labels.get(dim, ()) if label not in kept]:
            return f"holds {what} {dropped[-1]!r}, which this run leaves out"
    for (om, procedure), key in cube.fingerprints.items():
        if key != request.keys[Cell(om, procedure)]:
            if cube.version != __version__:
                return f"was written by mse {cube.version}, not {__version__}"
            what = f"operating model {om!r}" if procedure is None else f"procedure {procedure!r}"
            return f"its results for {what} came from other settings, tables or code, or another build of mse"
    return ""


def cube_pieces(cube: CubeReader, request: Request, layout: Layout) -> Iterator[Piece]:
    """The cells whose keys still hold. A cube that has been cut or reordered since may give none."""
    numbers = cube.labels.get("replicate")
    if not numbers or numbers != list(replicates := range(int(numbers[0]), int(numbers[0]) + len(numbers))):
        return
    names = [name for name in (*layout.history, *layout.future) if not name.startswith("metric_")]
    held = {name for name in names if cube.has(name, layout.dims(name))}
    for name, key in cube.fingerprints.items():
        if request.keys.get(cell := Cell(*name)) == key and _is_whole(cube, held, request, cell.om):
            wanted = [name for name in (layout.history if cell.procedure is None else layout.future) if name in held]
            yield Piece(cell, replicates, cube.labels, partial(_read, cube, cell, wanted), cube.path)


def _is_whole(cube: CubeReader, held: set[str], request: Request, om: str) -> bool:
    """Whether the cube has every variable that this operating model gives, at every label."""
    labels = model_labels(request.scenario.om(om).system)
    history, future = kept_variables(request.scenario.kept(om))
    needed = possible(history | future, labels)
    dims = {dim for variable in needed.values() for dim in variable.dims}
    return held.issuperset(needed) and all(set(labels[dim]) <= set(cube.labels.get(dim, ())) for dim in dims)


def _read(cube: CubeReader, cell: Cell, names: list[str], part: slice, wanted: list[str] | None) -> Block:
    try:
        block = cube.read(cell.om, cell.procedure, part, wanted or names)
    except (OSError, RuntimeError, ValueError):
        raise DamagedError(cube.path) from None
    if "message" in block:
        block["message"] = np.array(["" if text.startswith(METRIC_WARNING) else text for text in block["message"]])
    return block
