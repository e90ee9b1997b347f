"""Catches that no TAC controls."""

import numpy as np

from mse.base.types import Floats
from mse.chance.streams import Streams
from mse.population.model import Model
from mse.scenario.build_future import Future


class OutsideCatch:
    """One series of an operating model's `future.outside_tac`, for one procedure's future."""

    def __init__(self, name: str, future: Future, model: Model, streams: Streams) -> None:
        self.section = section = future.section.outside_tac[name]
        self.fleet = model.fleet_names.index(section.fleet) if section.fleet else 0
        self._region, self._first = model.fleet_region[self.fleet], model.axes.n_history
        self._means = model.by_year(future.quantities[f"outside_tac.{name}.mean"])
        self._noise = streams.normal(f"outside_tac/{name}", model.axes.years, 2)
        low, high = section.share
        self._share = low + (high - low) * streams.uniform(f"outside_tac/{name}/share")[:, 0]
        self._last = self._means[:, self._first] if section.last is None else np.full(1, section.last)

    def catch(self, t: int, tac: Floats, ssb: Floats) -> Floats:
        """This year's catch from the population, given (replicate, region) TAC and SSB at the start of the year."""
        section, mean, (shock, step) = self.section, self._means[:, t], self._noise[:, t].T
        departure = self._last - self._means[:, max(t - 1, self._first)]
        innovation = np.hypot(section.sd, section.cv * mean) * shock
        amount = np.maximum(mean + section.autocorrelation * departure + innovation, 0)
        scale = tac[:, self._region] if section.of_tac else np.ones(1)
        if section.ssb_range is not None:
            low, high = (share * ssb[:, self._region] / np.where(scale > 0, scale, 1.0) for share in section.ssb_range)
            amount = np.where(scale > 0, np.clip(amount, low, high), amount)
        if section.max_ratio is not None:
            amount = np.minimum(amount, np.where(self._last > 0, section.max_ratio * self._last, np.inf))
        self._last = amount if section.cap is None else np.minimum(amount, section.cap)
        if t > self._first:
            self._share = np.clip(self._share + section.share_sd * step, *section.share)
        return self._last * self._share * scale
