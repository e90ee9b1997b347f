"""One year's controls as arrays, and what closures do to a fleet's effort."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from mse.base.types import Bools, Floats
from mse.management.controls import BY_FLEET, Closure, Controls
from mse.population.model import Model
from mse.population.regulations import Regulations
from mse.population.seasons import usual_split


class InForce(NamedTuple):
    """(replicate or 1, fleet), with NaN where nothing is set."""

    effort: Floats
    min_size: Floats
    max_size: Floats
    discard_mortality: Floats
    open: Floats
    """With the further axes (season, area), like the next: the share of fishing that no closure stops."""
    not_removed: Floats
    """The share of effort that is either spent there or displaced."""

    @property
    def regulations(self) -> tuple[Floats, ...]:
        """As `Regulations.arrays`, without their years."""
        return self.min_size, self.max_size, self.discard_mortality, self.open

    def beneath(self, other: "InForce") -> "InForce":
        """The other's numbers where it has them, and the closures of both."""
        numbers = (np.where(np.isnan(new), old, new) for old, new in zip(self[:-2], other[:-2], strict=True))
        return InForce._make([*numbers, self.open * other.open, self.not_removed * other.not_removed])

    def where(self, chosen: Bools, other: "InForce") -> "InForce":
        """These for the `chosen` (replicate, fleet), and the other's for the rest."""
        pairs = zip(self, other, strict=True)
        return InForce._make(np.where(chosen[(..., *[None] * (own.ndim - 2))], own, rest) for own, rest in pairs)

    def from_year(self, model: Model, t: int) -> Regulations:
        """With none before year t."""
        choice = (np.arange(len(model.axes.years)) >= t).astype(int)
        pairs = zip(no_controls(model).regulations, self.regulations, strict=True)
        return Regulations(model.axes, *(np.stack(pair, axis=1).take(choice, axis=1) for pair in pairs))


def differ(some: Sequence[Floats], others: Sequence[Floats]) -> Bools:
    """(replicate or 1, fleet): where any of these arrays of `InForce` do."""
    found = np.zeros((1, 1), bool)
    for one, other in zip(some, others, strict=True):
        unequal = (one != other) & ~(np.isnan(one) & np.isnan(other))
        found = found | unequal.reshape(*unequal.shape[:2], -1).any(axis=2)
    return found


def no_controls(model: Model, replicates: int = 1) -> InForce:
    by_fleet = (replicates, len(model.fleets))
    numbers = np.full((len(BY_FLEET), *by_fleet), np.nan)
    return InForce._make([*numbers, *np.ones((2, *by_fleet, model.axes.seasons, len(model.axes.areas)))])


def in_force(model: Model, by_region: Sequence[Mapping[int, Controls]], replicates: int = 1) -> InForce:
    """From each region's controls by replicate. They hold for that region's fleets."""
    found = no_controls(model, replicates)
    for k, fleet in enumerate(model.fleets):
        for row, controls in by_region[fleet.region].items():
            for key in BY_FLEET:
                if (value := controls.of_fleet(key, fleet.name)) is not None:
                    getattr(found, key)[row, k] = value
            for closure in controls.closures.values():
                left = 1 - closure.share * closed_cells(closure, model, k)
                found.open[row, k] *= left
                found.not_removed[row, k] *= left if closure.effort == "removed" else 1.0
    return found


def closed_cells(closure: Closure, model: Model, k: int) -> Bools:
    """(season, area): where it holds for fleet k."""
    axes, fleet = model.axes, model.fleets[k]
    seasons = [closure.seasons is None or s + 1 in closure.seasons for s in range(axes.seasons)]
    areas = [closure.areas is None or area in closure.areas for area in axes.areas]
    return np.outer(seasons, areas & fleet.areas) & (closure.fleets is None or fleet.name in closure.fleets)


def open_share(controls: InForce, model: Model, t: int) -> Floats:
    """(replicate or 1, fleet): the F that is left where the fleet is least restricted, if no effort is displaced."""
    level = np.where(model.fleet_areas[:, None], controls.open, 0.0).max(axis=3)
    return weighted_mean(level, usual_split(model, t).shares)


def weighted_mean(values: Floats, weights: Floats) -> Floats:
    """Over the axes after (replicate, fleet). It is exactly 1 where all values are."""
    values, weights = np.broadcast_arrays(values, weights)
    above, below = (np.array(x, order="C").reshape(*x.shape[:2], -1).sum(axis=2) for x in (values * weights, weights))
    return np.divide(above, below, out=np.ones(above.shape), where=below > 0)
