"""Yearly series of the whole stock or of one region, read from a cube a block of replicates at a time."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from mse.base.errors import InputError
from mse.base.types import Bools, Floats
from mse.cube.variables import CONTROLS, PER_RECRUIT
from mse.metrics.vocabulary import REFERENCE_POINTS, WITH_HISTORY, Level

BLOCK_SIZE = 256
_MOST_ROWS = 8 * BLOCK_SIZE
_REGION_OF = {"area": "area_region", "fleet": "fleet_region", "region": "region"}


def labels(result: xr.Dataset, name: str) -> list[Any]:
    """A coordinate's values, also after the user has selected a single one."""
    return np.atleast_1d(result[name].values).tolist() if name in result.variables else []


def stored_as(cube: xr.Dataset, name: str) -> str:
    """A cube whose catch is landed weight holds its landings under that name alone."""
    is_landed = cube.attrs.get("tac_counts", "landings") == "landings" and cube.attrs.get("tac_unit") != "numbers"
    return name.replace("landings", "catch") if is_landed and name in ("landings", "history_landings") else name


def om_groups(cube: xr.Dataset) -> list[slice]:
    """Runs of operating models to read together. With few replicates, reading each alone would be most of the work."""
    count, replicates = len(labels(cube, "om")), cube.sizes["replicate"]
    size = _MOST_ROWS // replicates if replicates <= BLOCK_SIZE else 1
    return [slice(first, min(first + size, count)) for first in range(0, count, size)]


def blocks(cube: xr.Dataset, om: int | slice, procedure: int) -> Iterator["Block"]:
    """The replicates of one procedure, in the pieces that the file stores together."""
    size = min(cube["ssb"].encoding.get("preferred_chunks", {}).get("replicate", BLOCK_SIZE), 4 * BLOCK_SIZE)
    size *= max(BLOCK_SIZE // size, 1)
    for start in range(0, cube.sizes["replicate"], size):
        yield Block(cube, om, procedure, slice(start, start + size))


class Block:
    """Series are (replicate, year), and NaN in a replicate that failed. A region of None is the whole stock.

    With a slice of operating models, the replicates of one follow those of another.
    """

    def __init__(self, cube: xr.Dataset, om: int | slice, procedure: int, replicates: slice) -> None:
        self._cube, self._where = cube, {"om": om, "procedure": procedure, "replicate": replicates}
        self._read: dict[str, Any] = {}

    def stored(self, name: str) -> Any:
        """A variable as the cube has it."""
        name = stored_as(self._cube, name)
        if name not in self._read:
            if name in PER_RECRUIT and name not in self._cube.variables:
                raise InputError(f'found no {name} in the result, expected a run with "per_recruit" in `run.keep`')
            if name in CONTROLS and name not in self._cube.variables:
                raise InputError(f'found no {name} in the result, expected a run with "controls" in `run.keep`')
            if name not in self._cube.variables:
                raise InputError(f"found no variable {name!r} in the result, expected all that `mse run` wrote")
            found = self._cube.variables[name].isel(self._where, missing_dims="ignore")
            self._read[name] = found.values.reshape(-1, *found.shape[1 + ("om" in found.dims) :])
        return self._read[name]

    @cached_property
    def finished(self) -> Bools:
        return self.stored("failed") == 0

    def masked(self, values: Floats) -> Floats:
        return np.where(self.finished[:, None], values, np.nan)

    def series(self, name: str, region: str | None = None) -> Floats:
        if name in ("ssb_error", "ssb_absolute_error"):
            error = ratio(self.series("ssb_estimate", region), self.series("ssb", region)) - 1
            return error if name == "ssb_error" else np.abs(error)
        if name == "fit_failed":
            status = self._part("fit_status", region)
            fitted = (status >= 0).any(axis=-1)
            counted = fitted | ~fitted.any(axis=1, keepdims=True)  # without any fit, none failed
            return self.masked(np.where(counted, (status > 0).any(axis=-1), np.nan))
        if flag := {"fallback": "fallback", "f_capped": "f_capped", "tac_limited": "tac_limit"}.get(name):
            return self.masked((self._part(flag, region) > 0).any(axis=-1))
        if name in CONTROLS:
            by_fleet = self._part(name, region)
            return self.masked(ratio(by_fleet.sum(axis=-1), by_fleet.shape[-1]))
        return self.masked(self._rate(name, region) if name == "f" else self._total(name, region))

    def history(self, name: str, region: str | None = None) -> Floats:
        return self._rate("history_f", region) if name == "f" else self._total(f"history_{name}", region)

    def earlier(self, name: str, years: int, region: str | None = None) -> Floats:
        """A series as it was so many years before; NaN where there is no history of it."""
        values = self.series(name, region)
        history = [self.history(name, region)] if name in WITH_HISTORY else []
        whole = np.hstack([np.full((len(values), years), np.nan), *history, values])
        return whole[:, -years - values.shape[1] : -years]

    def reference_point(self, name: str, region: str | None = None) -> Floats:
        """(replicate, 1)."""
        if name == "ssb_lowest" and region is None:  # regions need not be lowest in the same year
            return np.fmin.reduce(self.history("ssb"), axis=1)[:, None]
        return (self._rate(name, region) if name.startswith("f_") else self._total(name, region))[:, None]

    def level(self, level: Level, region: str | None = None) -> Floats | float:
        """Broadcasts against a series."""
        if level.name is None:
            return level.factor
        if level.name in REFERENCE_POINTS:
            return level.factor * self.reference_point(level.name, region)
        values = self.series(level.name, region)
        if level.year is None:
            return level.factor * values
        if level.year == "previous":
            return level.factor * self.earlier(level.name, 1, region)
        years = labels(self._cube, "year")
        if level.year != "first" and level.year not in years:
            values, years = self.history(level.name, region), labels(self._cube, "history_year")
        return level.factor * values[:, [0 if level.year == "first" else years.index(level.year)]]

    def _part(self, name: str, region: str | None) -> Any:
        """A variable, with only the region's areas or fleets on its last axis."""
        values = self.stored(name)
        if region is None:
            return values
        members = labels(self._cube, _REGION_OF[str(self._cube.variables[stored_as(self._cube, name)].dims[-1])])
        return values[..., np.array(members) == region]

    def _total(self, name: str, region: str | None) -> Floats:
        return self._part(name, region).sum(axis=-1)

    def _rate(self, name: str, region: str | None) -> Floats:
        """A region's F is the sum over its fleets; the whole stock's is their mean, weighted by unfished SSB."""
        regions = labels(self._cube, "region")
        if region is not None or len(regions) == 1:
            return self._total(name, region)
        rates, ssb0 = np.stack([self._total(name, one) for one in regions], axis=-1), self.stored("ssb0")
        return np.einsum("i...r,ir->i...", rates, ratio(ssb0, ssb0.sum(axis=1, keepdims=True)))


def ratio(top: Floats, bottom: Floats | float) -> Floats:
    """NaN where the divisor is 0, or so near it that the ratio overflows."""
    with np.errstate(all="ignore"):
        quotient = top / bottom
    return np.where(np.isfinite(quotient), quotient, np.nan)
