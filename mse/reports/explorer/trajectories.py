"""What the page draws through time: the first replicates of each cell, and the Kobe quadrants of them all."""

from typing import Any

import numpy as np
import xarray as xr

from mse.base.types import Floats
from mse.metrics import wording
from mse.metrics.series import Block, blocks, labels
from mse.metrics.settings import BUILT_IN, Metric
from mse.metrics.values import holds
from mse.reports.explorer.arrays import Arrays, rounded

_SERIES = ("ssb", "catch", "f")
_POINTS = ("ssb0", "ssb_limit", "ssb_msy", "msy", "f_msy")
_GOOD_SIDES = Metric(**BUILT_IN["kobe_green"]).conditions
_BITS, _BYTES_EACH = 12, 1.9  # a number is right to one part in 4,000, and compresses to this
_MOST_VALUES = 1e6  # of one series, since the page sorts them at a click
_FEWEST_REPLICATES = 5


def stored_trajectories(cube: xr.Dataset, regions: list[str | None], arrays: Arrays, room: float) -> dict[str, Any]:
    """As many replicates as fit in `room` bytes."""
    future, oms, procedures = (len(labels(cube, dim)) for dim in ("year", "om", "procedure"))
    past = labels(cube, "history_year")[-max(future, 15) :]
    values = oms * (procedures * future + len(past) + len(_POINTS))
    room -= len(regions) * oms * procedures * future * 4
    most = min(_MOST_VALUES / values, room / (values * len(regions) * len(_SERIES) * _BYTES_EACH))
    kept = min(max(int(most), _FEWEST_REPLICATES), cube.sizes["replicate"])
    befores = [_before(cube, om, regions, kept, len(past)) for om in range(oms)]
    cells = [[_future(cube, om, procedure, regions, kept) for om in range(oms)] for procedure in range(procedures)]
    by_region = [
        {name: arrays.add([own[i][name] for own in befores]) for name in befores[0][i]}
        | {name: arrays.add([[cell[i][name] for cell in row] for row in cells]) for name in cells[0][0][i]}
        for i in range(len(regions))
    ]
    units = {name: cube[name].attrs.get("units") for name in _SERIES}
    titles = {"ssb": "Spawning stock", "catch": "Catch", "f": wording.f_label(cube, "Fishing mortality")}
    return {
        "replicates": kept,
        "past": past,
        "byRegion": by_region,
        "labels": {name: wording.with_units(titles[name], units[name]) for name in _SERIES},
    }


def _before(cube: xr.Dataset, om: int, regions: list[str | None], kept: int, years: int) -> list[dict[str, Floats]]:
    """History as (year, replicate), and the reference points, by region."""
    block = Block(cube, om, 0, slice(0, kept))
    return [
        {f"history_{name}": _small(block.history(name, region)[:, -years:].T) for name in _SERIES}
        | {name: _small(block.reference_point(name, region)[:, 0]) for name in _POINTS}
        for region in regions
    ]


def _future(cube: xr.Dataset, om: int, procedure: int, regions: list[str | None], kept: int) -> list[dict[str, Any]]:
    """Series as (year, replicate), and counts as (year, quadrant), by region."""
    pieces: list[dict[str, list[Any]]] = [{name: [] for name in (*_SERIES, "quadrants")} for _ in regions]
    left = kept
    for block in blocks(cube, om, procedure):
        for region, found in zip(regions, pieces, strict=True):
            found["quadrants"].append(_quadrants(block, region))
            for name in _SERIES if left > 0 else ():
                found[name].append(block.series(name, region)[:left])
        left -= len(block.finished)
    return [
        {name: _small(np.vstack(found[name]).T) for name in _SERIES} | {"quadrants": sum(found["quadrants"])}
        for found in pieces
    ]


def _quadrants(block: Block, region: str | None) -> Floats:
    """Healthy and fished lightly, healthy and fished hard, low and fished lightly, low and fished hard."""
    healthy, light = (holds(block, side, region) for side in _GOOD_SIDES)
    return np.stack([((healthy == a) & (light == b)).sum(axis=0) for a in (1, 0) for b in (1, 0)], axis=-1)


def _small(values: Floats) -> Floats:
    """Within the range of four-byte numbers."""
    return rounded(np.clip(values, 0, 1e38), _BITS).astype("f4")
