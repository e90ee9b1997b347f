"""A cube, or one block of it, as an xarray dataset in memory."""

from typing import Any

import numpy as np
import xarray as xr

from mse.cube.layout import COORDINATES, GRID, Block, Layout
from mse.cube.variables import Variable


class CubeInMemory:
    """Is filled as `CubeWriter` is, and gives what opening that file would."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._variables = {**layout.future, **layout.history}
        self._arrays = {name: np.empty(layout.shape(layout.dims(name)), v.dtype) for name, v in self._variables.items()}

    def write(self, om: int, procedure: int | None, position: int, block: Block) -> None:
        cell = (om,) if procedure is None else (om, procedure)
        for name, values in block.items():
            self._arrays[name][(*cell, slice(position, position + len(values)))] = values

    def dataset(self) -> xr.Dataset:
        layout = self._layout
        small = {name: _small(layout, GRID[name], values) for name, values in layout.grid.items()}
        large = {
            name: (layout.dims(name), values, layout.described(self._variables[name]))
            for name, values in self._arrays.items()
        }
        coordinates = {name: _small(layout, COORDINATES[name], labels) for name, labels in layout.labels.items()}
        return xr.Dataset(small | large, coordinates, dict(layout.attributes))


def block_dataset(layout: Layout, om: str, procedure: str, replicates: range, block: Block) -> xr.Dataset:
    """What selecting these from the cube would give."""
    variables = {**layout.future, **layout.history}
    labels = {name: labels for name, labels in layout.labels.items() if name not in ("om", "procedure")}
    labels["replicate"] = replicates
    coordinates = {name: _small(layout, COORDINATES[name], values) for name, values in labels.items()}
    arrays = {
        name: (("replicate", *variables[name].dims), values, layout.described(variables[name]))
        for name, values in block.items()
    }
    return xr.Dataset(arrays, {"om": om, "procedure": procedure, **coordinates})


def _small(layout: Layout, variable: Variable, given: Any) -> tuple[Any, ...]:
    values = np.asarray(given)
    dtype = {"U": "O", "i": "i4"}.get(values.dtype.kind, values.dtype)
    return variable.dims, values.astype(dtype), layout.described(variable)
