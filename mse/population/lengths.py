"""The spread of length at age over length bins, and the means of curves of length."""

import math

import numpy as np

from mse.base.types import Floats
from mse.kernels.decorators import inner_kernel, kernel
from mse.population.growth import growth_curve
from mse.population.model import Model
from mse.population.quantity import AGE, along, in_year


def has_spread(model: Model) -> bool:
    return model.biology.length_sd is not None or model.biology.length_cv is not None


def length_sd(model: Model, t: int, length: Floats, time: float = 0.0) -> Floats:
    """The sd of length at each age, around these mean lengths at a `time` of year t."""
    biology, given = model.biology, model.biology.length_cv or model.biology.length_sd
    assert given is not None
    spread = in_year(model.evaluate(given), t)
    if biology.old_spread is not None:
        old = in_year(model.evaluate(biology.old_spread), t)
        spread = growth_curve(model, t).spread(spread, old, biology.spread_linear_in, length, time)
    return spread if biology.length_cv is None else spread * length


def length_key(model: Model, t: int, length: Floats, keep: bool = False, time: float = 0.0) -> Floats:
    """The age-length key (replicate, area, sex, age, bin): normal around `length`, with both end bins open.

    With `keep`, a key that all replicates share is kept for other gears, years and parameter values.
    """
    edges = model.axes.length_edges
    assert edges is not None
    mean, sd = np.broadcast_arrays(length, length_sd(model, t, length, time))
    store = model.lasting if keep and len(mean) == 1 else {}
    name = ("length key", mean.shape, mean.tobytes(), sd.tobytes())
    if name not in store:
        store[name] = _normal_bins(mean.flatten(), sd.flatten(), edges).reshape(*mean.shape, -1)
    return store[name]


@kernel
def _normal_bins(mean: Floats, sd: Floats, edges: Floats) -> Floats:
    key = np.empty((mean.size, edges.size - 1))
    for i in range(mean.size):
        normal_bins(mean[i], sd[i], edges, key[i])
    return key


@inner_kernel
def normal_bins(mean: float, sd: float, edges: Floats, shares: Floats) -> None:
    """Each bin is a difference within its own tail, which keeps small chances accurate."""
    below, above = 0.0, 1.0
    for j in range(edges.size - 2):
        z = (edges[j + 1] - mean) / (max(sd, 1e-12) * math.sqrt(2.0))
        tail = 0.5 * math.erfc(abs(z))
        shares[j] = tail - below if z < 0 else above - tail
        below, above = (tail, 1 - tail) if z < 0 else (1 - tail, tail)
    shares[edges.size - 2] = above


class LengthTable:
    """Means of curves over length at age, as smooth functions of mean length.

    Where mean length differs between replicates and years, this replaces an age-length key for each of them by one
    key over a fine grid of mean lengths, and cubic interpolation.
    """

    POINTS = 1024

    def __init__(self, model: Model, t: int, longest: float) -> None:
        self.step = longest / (self.POINTS - 3)
        self._key = length_key(model, t, along(AGE, np.arange(self.POINTS) * self.step)[0])
        self._means: dict[object, tuple[Floats, Floats]] = {}

    def mean(self, name: object, by_bin: Floats, length: Floats) -> Floats:
        """The mean of a curve (replicate, area, sex, bin) for fish of each mean `length`."""
        if name not in self._means or not np.array_equal(self._means[name][0], by_bin):
            self._means[name] = by_bin, np.ascontiguousarray((self._key @ by_bin[..., None])[..., 0])
        return _interpolate(self._means[name][1], self.step, length)


@kernel
def _interpolate(table: Floats, step: float, length: Floats) -> Floats:
    out = np.empty(length.shape)
    for r in range(length.shape[0]):
        for a in range(length.shape[1]):
            for s in range(length.shape[2]):
                row = table[r % table.shape[0], a % table.shape[1], s % table.shape[2]]
                for g in range(length.shape[3]):
                    x = length[r, a, s, g] / step
                    i = min(max(int(x), 1), row.size - 3)
                    u = x - i
                    outer = u * (u - 1) * ((u + 1) * row[i + 2] - (u - 2) * row[i - 1]) / 6
                    out[r, a, s, g] = max(outer + (u + 1) * (u - 2) * ((u - 1) * row[i] - u * row[i + 1]) / 2, 0.0)
    return out
