"""Metrics that set SSB at one time of year against reference points at the other."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from mse.metrics.series import blocks, ratio
from mse.metrics.settings import Metric

_POINTS = ("ssb0", "ssb_msy", "ssb_spr", "ssb_limit", "ssb_upper")
_WHEN = {"ssb": "at spawning", "ssb_start": "at the start of the year"}


def timing_notes(cube: xr.Dataset, document: Mapping[str, Any], metrics: Mapping[str, Metric]) -> dict[str, str]:
    """By metric, where the two differ by more than 1%. Without a `reference_ssb`, the cube's scenario says."""
    at_start = (document.get("reference_points") or {}).get("at_start_of_year")
    comparable = cube.attrs.get("reference_ssb", "ssb_start" if at_start else None)
    if comparable not in _WHEN or "history_ssb_start" not in cube.variables:
        return {}
    other = "ssb" if comparable == "ssb_start" else "ssb_start"
    mixed = [
        name
        for name, metric in metrics.items()
        if any(series == other and level.name in _POINTS for series, level in metric.comparisons)
    ]
    if not mixed:
        return {}
    block = next(blocks(cube, 0, 0))
    ratios = ratio(block.history(other)[:, -1], block.history(comparable)[:, -1])
    if np.isnan(ratios).all() or abs((factor := np.nanmedian(ratios)) - 1) < 0.01:
        return {}
    return {
        name: f"{name} sets SSB {_WHEN[other]} against reference points {_WHEN[comparable]}. At the end of history"
        f" the one SSB was {factor:.2f} times the other; use {comparable} in the metric to compare like with like."
        for name in mixed
    }
