"""Equilibria of a model, and the stock-recruit curve that its unfished equilibrium anchors."""

from typing import NamedTuple

import numpy as np

from mse.base.types import Floats
from mse.population import schedule
from mse.population.ageing import NO_MOVEMENT
from mse.population.equilibrium_kernel import Regime, new_state, settle_block
from mse.population.model import Model
from mse.population.quantity import in_year
from mse.population.schedule import Fishing, Life
from mse.population.spatial import recruit_shares
from mse.population.step import as_cells, calendar, fleet_layout
from mse.population.stock_recruit import CODES, MEAN, StockRecruit, from_alpha_beta, from_steepness, make


class Equilibrium(NamedTuple):
    numbers: Floats
    """(replicate or 1, area, sex, age)."""
    ssb: Floats
    """(replicate or 1, area)."""
    spawners: Floats
    catch: Floats
    """(replicate or 1, fleet)."""
    recruits: Floats
    """(replicate or 1, stock)."""
    effort: Floats
    """(replicate or 1, fleet, season): the shares of F."""


def regime(
    model: Model, t: int, curve: StockRecruit, life: Life | None = None, fishing: Fishing | None = None
) -> Regime:
    """The conditions of year t, held for ever."""
    cells = as_cells(life or schedule.life(model, t), fishing or schedule.fishing(model, t))
    movement = schedule.movement(model, t)
    rates, shares = NO_MOVEMENT if movement is None else movement, recruit_shares(model, t)
    return Regime(cells, rates, shares, model.axes.area_stock, fleet_layout(model), calendar(model), curve)


def with_mean_survival(model: Model, t: int, held: Regime) -> Regime:
    """The regime in which survivors are multiplied by exp(sd^2 / 2), the mean of noise whose median is 1.

    Noise acts on the fish that arrive in an area and age, so the factor goes into the rates of movement.
    """
    sd = in_year(model.evaluate(model.biology.survival_sd), t)
    if not sd.any():
        return held
    areas, sexes, ages = model.axes.shape
    staying = np.broadcast_to(np.eye(areas)[:, :, None, None], (1, areas, areas, sexes, ages))
    rates = held.movement if held.movement.size else staying
    return held._replace(movement=np.ascontiguousarray(rates * np.exp(sd[:, None] ** 2 / 2)))


def expected_regime(
    model: Model, t: int, curve: StockRecruit | None = None, life: Life | None = None, fishing: Fishing | None = None
) -> Regime:
    """The regime of the start and of reference points, which allows for noise as the bias corrections say."""
    held = regime(model, t, curve or equilibrium_curve(model, t), life, fishing)
    return with_mean_survival(model, t, held) if model.biology.survival_bias_correction == "median" else held


def block_size(held: Regime, *others: Floats) -> int:
    """1 if all replicates are alike, and otherwise their number."""
    return max(map(len, (*held.cells, held.movement, held.shares, held.curve.p, held.maximised, *others)))


def equilibrium(model: Model, held: Regime, f: Floats | float = 0.0) -> Equilibrium:
    """The population at each fleet's constant f (replicate or 1, fleet)."""
    n, axes = block_size(held, np.atleast_2d(f)), model.axes
    rates, catch = np.empty((2, n, len(model.fleets)))
    rates[:] = f
    numbers, by_area = np.empty((n, *axes.shape)), np.empty((2, n, len(axes.areas)))
    recruits, effort = np.empty((n, len(axes.stocks))), np.empty((*rates.shape, axes.seasons))
    settle_block(held, rates, new_state(held), numbers.reshape(n, -1), by_area, catch, recruits, effort)
    return Equilibrium(numbers, by_area[0], by_area[1], catch, recruits, effort)


def constant(recruits: Floats) -> StockRecruit:
    """The curve that always gives these recruits (replicate or 1, stock)."""
    with np.errstate(divide="ignore"):
        return make(MEAN, np.zeros(1), 1 / recruits)


def stock_recruit(model: Model) -> StockRecruit:
    """The model's curve as given, before any bias correction."""
    if "curve" not in model.memo:
        given, code = model.recruitment, CODES[model.recruitment.curve]
        if given.alpha is not None and given.beta is not None:
            curve = from_alpha_beta(code, model.by_stock(given.alpha)[:, 0], model.by_stock(given.beta)[:, 0])
        else:
            assert given.r0 is not None
            r0 = model.by_stock(given.r0)[:, 0]
            unfished = equilibrium(model, regime(model, given.biology_year, constant(r0)))
            spawners = model.axes.by_stock(unfished.spawners)
            curve = from_steepness(code, r0, model.by_stock(given.steepness)[:, 0], spawners, given.shape)
        model.memo["curve"] = curve
    return model.memo["curve"]


def equilibrium_curve(model: Model, t: int = 0) -> StockRecruit:
    """The curve that equilibria use: exp(sigma^2 / 2) times the given one if that is declared to be the median."""
    curve = stock_recruit(model)
    if model.recruitment.bias_correction != "median":
        return curve
    sigma = model.by_stock(model.recruitment.sigma)
    return curve.times(np.exp(sigma[:, t % sigma.shape[1]] ** 2 / 2))
