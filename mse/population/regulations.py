"""Size limits and closures, as a model whose fleets obey them.

A size limit multiplies retention at length by the legal share of each bin. What is released dies as other discards do.

A closure leaves the share open(s, a) of a fleet's fishing in season s and area a. With level(s) the largest of these
over the fleet's areas, its shares of the seasons are multiplied by level(s) and rescaled, and its selectivity by
open(s, a) / level(s). So F stays the year's rate where the fleet is least restricted. A fleet with nothing open is left
as it is, for `mse.population.effort` to stop.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from hashlib import blake2b
from operator import is_

import numpy as np

from mse.base.types import Bools, Floats
from mse.population.lengths import has_spread
from mse.population.model import Model
from mse.population.parts import Axes, Fleet
from mse.population.quantity import BySeason, Quantity, Tabulated, Values, joined_tables

_MODELS_KEPT = 8


@dataclass(frozen=True, eq=False)
class Regulations:
    """Arrays are (replicate or 1, year or 1, fleet), with NaN where nothing is set."""

    axes: Axes
    min_size: Floats
    max_size: Floats
    discard_mortality: Floats
    open: Floats
    """With the further axes (season, area)."""

    @property
    def arrays(self) -> tuple[Floats, ...]:
        return self.min_size, self.max_size, self.discard_mortality, self.open

    @cached_property
    def key(self) -> bytes:
        return blake2b(b"".join(repr(values.shape).encode() + values.tobytes() for values in self.arrays)).digest()

    def as_in(self, year: int) -> "Regulations":
        """Those of one calendar year, for all years."""
        t = year - int(self.axes.years[0])
        return Regulations(self.axes, *(values[:, t, None] for values in self.arrays))

    def with_year(self, t: int, arrays: Sequence[Floats]) -> "Regulations":
        """With other `arrays` in year t."""
        found = []
        for by_year, new in zip(self.arrays, arrays, strict=True):
            if not _same(by_year[:, t], new):
                by_year = np.broadcast_to(by_year, (max(len(by_year), len(new)), *by_year.shape[1:])).copy()
                by_year[:, t] = new
            found.append(by_year)
        return self if all(map(is_, found, self.arrays)) else Regulations(self.axes, *found)

    def of_replicate(self, r: int) -> "Regulations":
        return Regulations(self.axes, *(values[r % len(values), None] for values in self.arrays))

    def held_after(self, years: int) -> "Regulations":
        """The first so many years as they are, and the last of those from then on."""
        positions = np.minimum(np.arange(len(self.axes.years)), years - 1)
        return Regulations(self.axes, *(values.take(positions, axis=1) for values in self.arrays))

    def agree_with(self, other: "Regulations", years: int) -> bool:
        """In the first so many years."""
        return all(_same(a[:, :years], b[:, :years]) for a, b in zip(self.arrays, other.arrays, strict=True))

    def pooled(self, members: Sequence[Sequence[int]]) -> "Regulations":
        """For fleets that each stand for some of these, and have the gear of the first."""
        return Regulations(self.axes, *(values[:, :, [own[0] for own in members]] for values in self.arrays))

    def without_closures(self) -> "Regulations":
        return replace(self, open=np.ones(self.open.shape))


def _same(one: Floats, other: Floats) -> bool:
    return bool(((one == other) | (np.isnan(one) & np.isnan(other))).all())


def regulated(model: Model, regulations: Regulations) -> Model:
    """The model may be an assessment's, with fewer years, seasons or areas. The latest results are kept."""
    kept = model.memo.setdefault("regulated", {})
    fresh = regulations.key not in kept
    found = kept[regulations.key] = _regulated(model, regulations) if fresh else kept.pop(regulations.key)
    if len(kept) > _MODELS_KEPT:
        del kept[next(iter(kept))]
    return found or model


def _regulated(model: Model, regulations: Regulations) -> Model | None:
    """None if they change nothing, since a model that held itself would outlive its use."""
    years = len(model.axes.years)
    min_size, max_size, mortality, open_share = (values[:, -years:] for values in regulations.arrays)
    open_share = _on_axes(open_share, regulations.axes, model.axes)
    fleets = []
    for k, fleet in enumerate(model.fleets):
        fleet = _with_size_limits(fleet, model, min_size[:, :, k], max_size[:, :, k])
        fleet = _with_discard_mortality(fleet, mortality[:, :, k])
        fleets.append(_with_closures(fleet, model, open_share[:, :, k]))
    return None if tuple(fleets) == model.fleets else replace(model, fleets=tuple(fleets))


def _on_axes(open_share: Floats, given: Axes, wanted: Axes) -> Floats:
    """An annual model takes the mean of the seasons. One that has merged areas cannot tell which are closed."""
    if wanted.durations != given.durations:
        closed = sum((1 - open_share[..., s, None, :]) * duration for s, duration in enumerate(given.durations))
        open_share = np.repeat(np.maximum(1 - closed, 0.0), wanted.seasons, axis=-2)
    if wanted.areas != given.areas:
        open_share = np.repeat(open_share.max(axis=-1, keepdims=True), len(wanted.areas), axis=-1)
    return open_share


def lacks_for_sizes(model: Model) -> list[str]:
    """The keys of `population` that a size limit needs, and the model does not have."""
    has = {
        "`growth` or `length`": model.biology.growth is not None or model.biology.length is not None,
        "`length_cv` or `length_sd`": has_spread(model),
        "`length_bins`": model.axes.length_edges is not None,
    }
    return [keys for keys, is_there in has.items() if not is_there]


class _ByLengthBin(Tabulated):
    @property
    def by_length(self) -> bool:
        return True


@dataclass(frozen=True, eq=False)
class MeanWeight(Tabulated):
    """A table that stands for a curve of length, which holds only while the same sizes are kept."""

    curve: Quantity

    @staticmethod
    def by_season(pieces: Sequence["MeanWeight"], durations: Sequence[float]) -> Quantity:
        numbered = (
            MeanWeight(f"{own.key}.{s}", own.table, replace(own.curve, key=f"{own.curve.key}.{s}"))
            for s, own in enumerate(pieces, 1)
        )
        return BySeason(pieces[0].key, tuple(numbered), np.array(durations))


def _as_curve(weight: Quantity) -> Quantity:
    if isinstance(weight, BySeason) and isinstance(weight.pieces[0], MeanWeight):
        return BySeason(f"{weight.key} by length", tuple(map(_as_curve, weight.pieces)), weight.weights)
    return weight.curve if isinstance(weight, MeanWeight) else weight


def _with_size_limits(fleet: Fleet, model: Model, min_size: Floats, max_size: Floats) -> Fleet:
    """Lengths are taken to be even within a bin, so that catch changes smoothly with a limit."""
    edges = model.axes.length_edges
    if edges is None or lacks_for_sizes(model) or (np.isnan(min_size) & np.isnan(max_size)).all():
        return fleet
    low, high = edges[:-1], edges[1:]
    legal = np.fmin(high, max_size[..., None]) - np.fmax(low, min_size[..., None])
    share = np.maximum(legal, 0.0) / (high - low)
    legal_sizes = _ByLengthBin(f"legal sizes of {fleet.name}", share[:, :, None, None])
    weight, discarded = _as_curve(fleet.weight), _as_curve(fleet.discard_weight)
    return replace(fleet, legal=legal_sizes, weight=weight, discard_weight=discarded)


@dataclass(frozen=True, eq=False)
class _Overridden(Quantity):
    usual: Quantity
    table: Floats
    """NaN where the usual one holds."""

    @property
    def by_length(self) -> bool:
        return self.usual.by_length

    def leaves(self) -> Iterator[tuple[Quantity, Bools]]:
        for leaf, where in self.usual.leaves():
            yield leaf, where & np.isnan(self.table)
        yield Tabulated(self.key, np.nan_to_num(self.table)), ~np.isnan(self.table)

    def _given(self, values: Values, lengths: Floats | None) -> Floats:
        return np.where(np.isnan(self.table), self.usual.evaluate(values, lengths), self.table)


def _with_discard_mortality(fleet: Fleet, mortality: Floats) -> Fleet:
    def overridden(usual: Quantity) -> Quantity:
        if isinstance(usual, BySeason):
            return replace(usual, pieces=tuple(map(overridden, usual.pieces)))
        return _Overridden(f"deaths of discards of {fleet.name}", usual, mortality[..., None, None, None])

    if np.isnan(mortality).all():
        return fleet
    return replace(fleet, discard_mortality=overridden(fleet.discard_mortality))


def _with_closures(fleet: Fleet, model: Model, open_share: Floats) -> Fleet:
    """`open_share` is (replicate, year, season, area)."""
    level = open_share[..., fleet.areas].max(axis=-1, keepdims=True)
    by_area = np.divide(open_share, level, out=np.ones(open_share.shape), where=(level > 0) & fleet.areas)
    if (by_area != 1).any():
        tables = [by_area[:, :, s, :, None, None] for s in range(model.axes.seasons)]
        fleet = replace(fleet, open=joined_tables(f"open areas of {fleet.name}", tables, model.axes.durations))
    if fleet.season_shares is None or (level == 1).all():
        return fleet
    usual = [model.evaluate(own) for own in fleet.season_shares.in_seasons()]
    left = [share * level[:, :, s, None, None] for s, share in enumerate(usual)]
    total = sum(left[1:], left[0])
    changes = (total > 0) & (level != 1).any(axis=2)[..., None, None]
    shares = [np.where(changes, new / np.where(changes, total, 1.0), old) for new, old in zip(left, usual, strict=True)]
    key = f"open seasons of {fleet.name}"
    pieces = tuple(Tabulated(f"{key}.{s + 1}", share) for s, share in enumerate(shares))
    return replace(fleet, season_shares=BySeason(key, pieces, None))
