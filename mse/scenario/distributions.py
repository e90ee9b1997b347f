"""Parameters that differ between replicates: distributions, and tables of draws."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from mse.base.beta import beta_shapes
from mse.base.errors import InputError
from mse.base.section import Interval, Positive, Section, validate
from mse.base.types import Floats
from mse.chance.streams import Streams
from mse.population.quantity import Quantity
from mse.scenario.domain import Domain

_NEEDS = {"normal": ("mean", "sd"), "lognormal": ("median", "sd"), "uniform": ("bounds",), "beta": ("mean", "sd")}


class Distribution(Section):
    distribution: Literal["normal", "lognormal", "uniform", "beta"]
    """Its family."""
    mean: float | None = None
    """Of a normal or beta."""
    median: Positive | None = None
    """Of a lognormal."""
    sd: Positive | None = None
    """For a lognormal, on the log scale."""
    bounds: Interval | None = None
    """The range of a uniform or beta (default [0, 1]); a normal or lognormal is truncated to it."""

    def beta_shapes(self) -> tuple[float, float]:
        assert self.mean is not None and self.sd is not None
        return beta_shapes(self.mean, self.sd, *(self.bounds or (0.0, 1.0)))

    def quantile(self, p: Floats) -> Floats:
        from scipy import special

        if self.distribution in ("uniform", "beta"):
            low, high = self.bounds or (0.0, 1.0)
            unit = p if self.distribution == "uniform" else special.betaincinv(*self.beta_shapes(), p)
            return low + (high - low) * unit
        logged, ends = self.median is not None, np.array(self.bounds or (-np.inf, np.inf))
        with np.errstate(divide="ignore"):
            centre, ends = (np.log(self.median or 1), np.log(np.maximum(ends, 0))) if logged else (self.mean, ends)
        first, last = special.ndtr((ends - centre) / self.sd)
        drawn = centre + self.sd * special.ndtri(first + (last - first) * p)
        return np.exp(drawn) if logged else drawn


@dataclass(frozen=True, eq=False)
class Draws:
    """Replicate i takes draw i, and the draws start again when they run out."""

    table: str
    values: Floats
    """(draw,), or a field whose first axis is the draw."""

    @property
    def median_field(self) -> Floats:
        return np.asarray(np.median(self.values, axis=0, keepdims=True))


@dataclass(frozen=True, eq=False)
class Uncertain:
    """One parameter's source of values, and the values that make sense for it."""

    key: str
    source: Distribution | Draws
    domain: Domain
    part_of: tuple[Quantity, Domain] | None = None
    """The curve or table of which it is a parameter, and the values that make sense for that."""

    @property
    def median(self) -> float:
        source = self.source
        return float(source.quantile(np.array(0.5)) if isinstance(source, Distribution) else np.median(source.values))

    def draw(self, streams: Streams) -> Floats:
        if isinstance(self.source, Distribution):
            return self.source.quantile(streams.uniform(f"parameter/{self.key}")[:, 0])
        return self.source.values[streams.replicates % len(self.source.values)]


def read_distribution(given: Mapping[str, Any], key: str) -> Distribution:
    found = validate(Distribution, given, key)
    needed = _NEEDS[found.distribution]
    if set(needed) - given.keys() or given.keys() - {"distribution", "bounds", *needed}:
        raise InputError(f"found {dict(given)}, expected a {found.distribution} with {' and '.join(needed)}", key)
    if found.bounds and found.bounds[0] == found.bounds[1]:
        raise InputError(f"found bounds {list(found.bounds)}, expected two different values", key)
    if found.distribution == "beta" and min(found.beta_shapes()) <= 0:
        raise InputError(f"found sd {found.sd}, expected one that a beta with this mean and range can have", key)
    return found
