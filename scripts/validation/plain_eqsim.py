"""EqSim's method for saithe in plain NumPy, sharing no code with the engine, to tell what each difference is worth."""

import numpy as np
import pandas as pd
from scipy.interpolate import CubicSpline

F_GRID = np.linspace(0, 1.2, 40)[4:19]


def _log_curve(is_ricker, log_a, log_b, ssb):
    return log_a + np.where(is_ricker, np.log(ssb) - np.exp(log_b) * ssb, np.minimum(np.log(ssb), log_b))


def _fit(is_ricker: bool, ssb: np.ndarray, logs: np.ndarray) -> tuple[float, float, float, bool]:
    """The sd, log a and log b."""

    def residuals(log_b):
        return logs - _log_curve(is_ricker, 0.0, np.reshape(log_b, (-1, 1)), ssb)

    if is_ricker:
        log_b = np.log(max(-np.polyfit(ssb, logs - np.log(ssb), 1)[0], 1e-9))
    else:
        grid = np.linspace(np.log(ssb.min()), np.log(ssb.max()), 400)
        log_b = grid[residuals(grid).var(axis=1).argmin()]
    return residuals(log_b).std(), residuals(log_b).mean(), log_b, is_ricker


def curves(stock: pd.DataFrame, pairs: pd.DataFrame, lag: int, n: int = 4000, seed: int = 1):
    """Median catch and risk at each of `F_GRID`, with recruits from the SSB of `lag` years before."""
    rng = np.random.default_rng(seed)
    recent = stock[stock["year"] >= 2004].pivot(index="year", columns="age")
    f, weight, catch_weight, mature, m = (recent[x].to_numpy() for x in ("harvest", "stock_wt", "catch_wt", "mat", "m"))
    selectivity = f / f[:, :4].mean(axis=1, keepdims=True)
    ssb, logs = pairs["ssb"].to_numpy(), np.log(pairs["rec_age3"].to_numpy())
    resamples = rng.integers(len(ssb), size=(n, len(ssb)))
    fits = [min(_fit(is_ricker, ssb[i], logs[i]) for is_ricker in (False, True)) for i in resamples]
    sd, log_a, log_b, is_ricker = np.array(fits).T
    past = logs[:, None] - _log_curve(is_ricker, log_a, log_b, ssb[:, None])
    rho = np.array([np.corrcoef(series[1:], series[:-1])[0, 1] for series in past.T])

    numbers = np.tile(recent["stock_n"].to_numpy()[-1], (len(F_GRID), n, 1))
    spawners = [np.full((len(F_GRID), n), ssb[-1])] * lag
    deviation, error, catches = np.zeros(n), np.zeros(n), []
    for _ in range(200):
        biology, fishing = rng.integers(10, size=(2, n))
        deviation = rho * deviation + np.sqrt(1 - rho**2) * rng.normal(0, sd)
        error = 0.42 * error + rng.normal(0, 0.24, n)
        numbers[..., 0] = np.exp(_log_curve(is_ricker, log_a, log_b, spawners[-lag]) + deviation.clip(-3 * sd, 3 * sd))
        spawners.append((numbers * mature[biology] * weight[biology]).sum(axis=2))
        f = F_GRID[:, None, None] * np.exp(error)[:, None] * selectivity[fishing]
        survivors = numbers * np.exp(-f - m[biology])
        catches.append(((numbers - survivors) * f / (f + m[biology]) * catch_weight[biology]).sum(axis=2))
        numbers = np.roll(survivors, 1, axis=2)
        numbers[..., -1] += survivors[..., -1]
    return np.median(catches[-50:], axis=(0, 2)), (np.array(spawners[-50:]) < 106000).mean(axis=(0, 2))


def points(catch: np.ndarray, risk: np.ndarray, as_eqsim: bool) -> dict[str, float]:
    """EqSim joins its 40 values of F by lines, and takes the range's ends inwards to the next of 200 steps."""
    f = np.linspace(0, 1.2, 200 if as_eqsim else 12001)
    f = f[(f >= F_GRID[0]) & (f <= F_GRID[-1])]
    yields, risks = (np.interp(f, F_GRID, y) if as_eqsim else CubicSpline(F_GRID, y)(f) for y in (catch, risk))
    good = f[yields >= 0.95 * yields.max()]
    found = {"f_msy": f[yields.argmax()], "f_msy_lower": good[0], "f_msy_upper": good[-1]}
    return found | {"f_p05": np.interp(0.05, risks, f), "f_lim": np.interp(0.5, risks, f), "msy": yields.max()}
