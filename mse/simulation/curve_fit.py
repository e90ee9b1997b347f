"""Stock-recruit curves fitted to each replicate's own pairs, by least squares in log recruits.

Each curve is a level times a shape with one scale b, so the best level at any b is a mean:

=============  =============  ===========================================
hockey stick   min(S, b)      b within the range of the spawners
Beverton-Holt  S / (1 + S/b)  b from 1/1000 of the fewest to 10 x the most
Ricker         S exp(-S/b)    b at most 10 x the most spawners
=============  =============  ===========================================

Without the upper bounds, pairs that show no density dependence would give a stock that grows for ever.
Arrays are (replicate, pair, stock), or (replicate, stock) for what is fitted.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mse.base.types import Bools, Floats, Ints
from mse.management.roots import falling_root
from mse.population import stock_recruit as curves

_WIDEST = 10.0
_NARROWEST = 1e-3
_GRID = 40


class CurveFit(NamedTuple):
    curve: curves.StockRecruit
    residuals: Floats
    """Log recruits over the curve's, for each pair."""
    too_straight: Bools
    """Where b is at its upper bound: recruitment rises with the spawners throughout the pairs."""
    too_flat: Bools
    """Where b is at its lower bound: the pairs do not show where recruitment falls."""

    @property
    def sigma(self) -> Floats:
        """The maximum-likelihood estimate."""
        return np.sqrt(pair_mean(self.residuals**2))


def pair_mean(values: Floats) -> Floats:
    """Added up in order, so that the size of a block changes no bit."""
    return np.cumsum(values, axis=1)[:, -1] / values.shape[1]


def fit_curve(name: str, spawners: Floats, recruits: Floats, break_point: Floats | None = None) -> CurveFit:
    """The global optimum. Only the hockey stick reads `break_point`, and keeps it."""
    per_spawner = np.log(recruits / spawners)
    lowest, highest = spawners.min(axis=1), _WIDEST * spawners.max(axis=1)
    if name == "hockey_stick":
        highest = spawners.max(axis=1)
        scale = _break_point(spawners, recruits) if break_point is None else np.broadcast_to(break_point, lowest.shape)
        shape = np.minimum(np.log(scale[:, None] / spawners), 0.0)
    elif name == "ricker":
        lowest = 0 * lowest
        scale = 1 / np.maximum(-_slope(spawners, per_spawner), 1 / highest)
        shape = -spawners / scale[:, None]
    else:
        lowest = _NARROWEST * lowest
        scale = _half_saturation(spawners, per_spawner, lowest, highest)
        shape = -np.log1p(spawners / scale[:, None])
    log_alpha = pair_mean(per_spawner - shape)
    curve = curves.from_alpha_beta(curves.CODES[name], np.exp(log_alpha), 1 / scale)
    is_free = name != "hockey_stick" or break_point is None
    too_straight, too_flat = is_free & (scale > highest * (1 - 1e-9)), is_free & (scale < lowest * (1 + 1e-9))
    return CurveFit(curve, per_spawner - shape - log_alpha[:, None], too_straight, too_flat)


def _centred(values: Floats) -> Floats:
    return values - pair_mean(values)[:, None]


def _slope(x: Floats, y: Floats) -> Floats:
    """Of the regression of y on x; 0 where x does not vary."""
    variance = pair_mean(_centred(x) ** 2)
    varies = variance > (1e-9 * pair_mean(x)) ** 2
    return np.divide(pair_mean(_centred(x) * _centred(y)), variance, out=np.zeros(variance.shape), where=varies)


def _break_point(spawners: Floats, recruits: Floats) -> Floats:
    """The sum of squares has local minima, but between neighbouring spawners it is a parabola in log b.

    With the first k pairs on the slope, its lowest point is where the two limbs, each fitted alone, meet.
    """
    order = np.argsort(spawners, axis=1, kind="stable")
    x = np.log(np.take_along_axis(spawners, order, axis=1))
    y = np.log(np.take_along_axis(recruits, order, axis=1))
    n = x.shape[1]
    k = np.arange(1, n)[:, None]

    def below(values: Floats) -> Floats:
        return np.cumsum(values, axis=1)[:, :-1]

    def above(values: Floats) -> Floats:
        return np.cumsum(values[:, ::-1], axis=1)[:, -2::-1]

    slope, level = below(y - x) / k, above(y) / (n - k)
    log_b = np.clip(level - slope, x[:, :-1], x[:, 1:])
    within_limbs = below((y - x) ** 2) - k * slope**2 + above(y**2) - (n - k) * level**2
    squares = within_limbs + k * (n - k) / n * (level - slope - log_b) ** 2
    return np.exp(np.take_along_axis(log_b, squares.argmin(axis=1)[:, None], axis=1)[:, 0])


def _half_saturation(spawners: Floats, per_spawner: Floats, lowest: Floats, highest: Floats) -> Floats:
    """The best of a grid in log b, and then the root of the gradient between its neighbours."""

    def at(step: Floats | float) -> Floats:
        return lowest * (highest / lowest) ** (step / _GRID)

    def residuals(scale: Floats) -> Floats:
        return _centred(per_spawner + np.log1p(spawners / scale[:, None]))

    best = np.argmin([pair_mean(residuals(at(step)) ** 2) for step in range(_GRID + 1)], axis=0)
    left, right = np.maximum(best - 1, 0), np.minimum(best + 1, _GRID)

    def descent(way: Floats) -> Floats:
        scale = at(left + way * (right - left))
        return pair_mean(residuals(scale) * spawners / (spawners + scale[:, None]))

    with np.errstate(invalid="ignore", divide="ignore"):
        return at(left + falling_root(descent, lowest.shape) * (right - left))


def chosen(
    fits: Sequence[CurveFit], choose: str | Sequence[float], chance: Floats, n_fitted: Sequence[int]
) -> CurveFit:
    """One of the fits for each replicate and stock, by `future.recruitment.choose`. `chance` is uniform."""
    n_pairs = fits[0].residuals.shape[1]
    deviances = [2 * n_pairs * np.log(np.maximum(fit.sigma, 1e-150)) for fit in fits]
    aic = np.array([deviance + 2 * count for deviance, count in zip(deviances, n_fitted, strict=True)])
    if choose == "best":
        return _picked(fits, aic.argmin(axis=0))
    weights = np.exp((aic.min(axis=0) - aic) / 2) if choose == "akaike" else np.array(choose)[:, None, None]
    totals = np.cumsum(weights, axis=0)
    return _picked(fits, (totals < chance * totals[-1]).sum(axis=0))


def _picked(fits: Sequence[CurveFit], picks: Ints) -> CurveFit:
    code, p, q = (np.choose(picks, values) for values in zip(*(fit.curve[:3] for fit in fits), strict=True))
    return CurveFit(
        curves.make(code, p, q),
        np.choose(picks[:, None], [fit.residuals for fit in fits]),
        np.choose(picks, [fit.too_straight for fit in fits]),
        np.choose(picks, [fit.too_flat for fit in fits]),
    )
