"""The part of a run that one figure shows."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import xarray as xr

from mse.base.types import Floats
from mse.metrics.series import Block, blocks, labels
from mse.metrics.wording import with_units


@dataclass(frozen=True)
class View:
    cube: xr.Dataset
    om: int = 0
    region: str | None = None

    @property
    def procedures(self) -> list[str]:
        return labels(self.cube, "procedure")

    def collect(self, procedure: int, read: Callable[[Block], Floats]) -> Floats:
        """(replicate, ...) over all blocks."""
        return np.concatenate([read(block) for block in blocks(self.cube, self.om, procedure)])

    def series(self, procedure: int, name: str) -> Floats:
        return self.collect(procedure, lambda block: block.series(name, self.region))

    def history(self, name: str) -> Floats:
        return self.collect(0, lambda block: block.history(name, self.region))

    def typical(self, reference_point: str) -> float:
        """The median over replicates."""
        values = self.collect(0, lambda block: block.reference_point(reference_point, self.region))
        return float(np.median(values[~np.isnan(values)])) if not np.isnan(values).all() else np.nan

    def label(self, text: str, variable: str) -> str:
        return with_units(text, self.cube[variable].attrs.get("units") if variable in self.cube else None)
