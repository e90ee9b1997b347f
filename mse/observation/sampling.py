"""Drawing a composition from expected numbers, by the same law as its likelihood."""

import numpy as np

from mse.base.types import Floats
from mse.chance.streams import Streams
from mse.observation.data import Composition
from mse.population.model import Model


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
    return counts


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
