"""What a rule may know besides the data and an assessment. One for each region, kept from year to year."""

from collections.abc import Callable, Hashable
from functools import partial

import numpy as np

from mse.base.types import Floats
from mse.chance.streams import Streams
from mse.management.controls import Controls, check_controls
from mse.observation.data import Binned, System
from mse.population import schedule
from mse.population.annual import annual
from mse.population.seasons import seasons_of


class Background:
    def __init__(self, om: System, region: int | None, streams: Streams) -> None:
        """A `region` of None is the whole stock."""
        self._om, self._streams = om, streams
        area_region = om.model.axes.area_region
        self._areas = np.ones(len(area_region), bool) if region is None else area_region == region
        self._kept: dict[Hashable, Floats] = {}

    def check(self, controls: Controls) -> None:
        """Raises `InputError` for those that the operating model cannot follow."""
        check_controls(controls, self._om.model, "")

    @property
    def tac_counts(self) -> str:
        return self._om.model.tac.counts

    def binned(self, kind: str, source: str) -> Binned:
        return self._om.binned(kind, source)

    def once(self, name: Hashable, find: Callable[[], Floats]) -> Floats:
        """A value that is found at its first use, and then stays fixed."""
        if name not in self._kept:
            self._kept[name] = find()
        return self._kept[name]

    def length_noise(self, source: str) -> Floats:
        """Standard normal errors (replicate, year) for a source's mean length; 0 in the years of its real samples."""

        def draw() -> Floats:
            noise = self._streams.normal(f"mean_length/{source}", self._om.model.axes.years)[..., 0]
            if (real := self._om.observed.lengths.get(source)) is not None:
                noise[:, np.flatnonzero(np.isfinite(real[0]).any(axis=(1, 2)))] = 0.0
            return noise

        return self.once(("noise", source), draw)

    def weights(self, fleet: str | None, years: int) -> Floats:
        """(replicate or 1, year, sex, age) in the first years: of the stock, or of a fleet's landings."""
        by_year = [self.once(("weights", fleet, t), partial(self._weights, fleet, t)) for t in range(years)]
        return np.stack(np.broadcast_arrays(*by_year), axis=1)

    def _weights(self, fleet: str | None, t: int) -> Floats:
        model = self._om.model
        if fleet is None:
            return schedule.life(seasons_of(model)[0], t).weight[:, self._areas].mean(axis=1)
        fishing, k = schedule.fishing(annual(model), t), model.fleet_names.index(fleet)
        return fishing.landed_weight[:, k].sum(axis=1) / fishing.landed[:, k].sum(axis=1)
