"""Drawing a sample of fish from what is expected, by the same law as its likelihood."""

import numpy as np

from mse.base.types import Floats
from mse.chance.streams import Streams
from mse.observation.data import AgesAtLength, Binned, Composition, with_unsexed
from mse.population.model import Model

_TOO_RARE = 1e-5
"""A range of length with a smaller share of a gear's fish yields none to be aged, whatever the allocation."""


def sample(series: Composition, model: Model, t: int, expected: Floats, streams: Streams) -> Floats:
    """Fish (replicate, sex or 1, bin) in year t's sample. Where there are no fish to sample, all NaN."""
    sizes = np.broadcast_to(model.by_year(series.sample_size)[:, t] * series.precision, len(expected))
    year, totals = int(model.axes.years[t]), expected.reshape(len(expected), -1).sum(axis=1)
    taken = (totals > 0) & (sizes > 0)
    shares = expected / np.where(taken, totals, 1.0)[:, None, None]
    if series.likelihood in ("multinomial", "dirichlet_multinomial"):
        weights = shares.reshape(len(shares), -1)
        if series.likelihood == "dirichlet_multinomial":
            concentration = model.by_year(series.theta)[:, t] * sizes
            weights = streams.dirichlet(f"{series.key}/dirichlet", year, weights * concentration[:, None])
        whole = np.maximum(np.rint(sizes), 1).astype(np.int64)
        counts = streams.multinomial(series.key, year, weights, whole).reshape(shares.shape)
    else:
        counts = _with_noise(series, model, shares, streams.normal(series.key, year, shares[0].size))
        counts *= sizes[:, None, None]
    counts[~taken] = np.nan
    return with_unsexed(counts, series.unsexed_bins, np.nan)


def sample_at_length(series: AgesAtLength, model: Model, t: int, expected: Floats, streams: Streams) -> Floats:
    """Fish (replicate, range of length, sex or 1, bin): first how many are taken from each range, then their ages.

    They are scaled to the stated sample size, which need not be the whole number of fish that is drawn.
    """
    stated = np.broadcast_to(model.by_year(series.sample_size)[:, t], len(expected))
    year, whole = int(model.axes.years[t]), np.maximum(np.rint(stated * series.precision), 1).astype(np.int64)
    by_range = expected.reshape(*expected.shape[:2], -1)
    fish = chances = by_range.sum(axis=2)
    if series.allocation is not None:
        chances = series.allocation[t] * (fish > _TOO_RARE * fish.sum(axis=1, keepdims=True))
    sizes = streams.multinomial(f"{series.key}/lengths", year, chances, whole)
    weights = by_range / np.where(fish > 0, fish, 1.0)[..., None]
    if series.likelihood == "dirichlet_multinomial":
        shapes = weights * (model.by_year(series.theta)[:, t, None] * sizes)[..., None]
        weights = streams.dirichlet(f"{series.key}/dirichlet", year, shapes.reshape(len(shapes), -1))
    counts = streams.multinomial(series.key, year, weights.reshape(by_range.shape), sizes.astype(np.int64))
    counts *= (stated / whole)[:, None, None]
    counts[counts.sum(axis=2) == 0] = np.nan
    return with_unsexed(counts.reshape(expected.shape), series.unsexed_bins, np.nan)


def sample_lengths(series: Binned, model: Model, t: int, mean: Floats, variance: Floats, streams: Streams) -> Floats:
    """Mean lengths (replicate, sex or 1, bin of age), with the standard errors of the fish that are measured."""
    sizes = series.of_its_fish(model.evaluate(series.sample_size), model.axes)[:, t] * series.precision
    normals = streams.normal(series.key, int(model.axes.years[t]), mean[0].size).reshape(mean.shape)
    return mean + normals * np.sqrt(variance / np.where(sizes > 0, sizes, np.nan))


def _with_noise(series: Composition, model: Model, shares: Floats, normals: Floats) -> Floats:
    """These laws hold for the pooled groups. A group's share goes into its innermost bin."""
    starts = np.flatnonzero(np.diff(series.groups, prepend=-1))
    homes = np.r_[starts[1] - 1, starts[1:]]
    pooled = np.add.reduceat(shares, starts, axis=-1)
    sd = model.evaluate(series.sd)[:, 0, 0] / np.sqrt(series.precision)
    noise = (sd * normals.reshape(shares.shape))[..., homes]
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        drawn = _LAWS[series.likelihood](pooled, noise)
        result = np.zeros(shares.shape)
        result[..., homes] = drawn / drawn.reshape(len(drawn), -1).sum(axis=1)[:, None, None]
    return result


def _sqrt_normal(shares: Floats, noise: Floats) -> Floats:
    return np.maximum(np.sqrt(shares) + noise, 0.0) ** 2


def _adjusted_lognormal(shares: Floats, noise: Floats) -> Floats:
    """Solves sqrt(observed) ln(observed / expected) = noise; where nothing does, the group is seen as empty."""
    from scipy.special import lambertw

    x = noise / (2 * np.sqrt(shares))
    return np.where((shares > 0) & (x > -np.exp(-1)), shares * np.exp(2 * lambertw(x).real), 0.0)


def _continuation_logit(shares: Floats, noise: Floats) -> Floats:
    """Each group takes a share of what the younger ones left, with normal noise in that share's logit."""
    drawn, left = np.empty(shares.shape), shares.sum(axis=-1)
    older = np.cumsum(shares[..., ::-1], axis=-1)[..., ::-1]
    for i in range(shares.shape[-1] - 1):
        odds = shares[..., i] * np.exp(noise[..., i])
        drawn[..., i] = left * np.nan_to_num(odds / (odds + older[..., i + 1]))
        left = left - drawn[..., i]
    drawn[..., -1] = left
    return np.maximum(drawn, 0.0)


_LAWS = {
    "sqrt_normal": _sqrt_normal,
    "adjusted_lognormal": _adjusted_lognormal,
    "continuation_logit": _continuation_logit,
}
