"""The terms for log recruits: around a stock-recruit curve, a mean, or last year's."""

from collections.abc import Callable

import numpy as np

from mse.base.errors import InputError
from mse.base.types import Floats
from mse.estimation.state_space.arrays import BEVERTON_HOLT, RICKER
from mse.estimation.state_space.fields import SD_BOUNDS, SD_START, Field, Fields, log
from mse.estimation.state_space.parameters import UNBOUNDED, Link, Unknown
from mse.estimation.state_space.terms import STATES, Layer, Term, Total
from mse.estimation.state_space.yearly import Yearly
from mse.population.model import Model
from mse.population.quantity import Quantity

COMPONENT = "recruitment"
STEEPNESS_BOUNDS = {"beverton_holt": (0.21, 0.999), "ricker": (0.21, 10.0)}


def random_walk(fields: Fields) -> list[Term]:
    step = fields.declared.slots[fields.declared.add(Unknown("recruitment.step_sd", SD_START, SD_BOUNDS))]
    totals = [Total(STATES, 0, 1), Total(STATES, 0, 1, -1.0, lag=1)]
    return [Term(COMPONENT, totals, Field(np.zeros(1), np.array(step)), years=slice(1, None))]


def walk_summary(model: Model, recruits: Floats) -> dict[str, Floats]:
    """The level and spread of a random walk's recruits (replicate, year), for a model with the curve `mean`."""
    given, logs = model.recruitment, np.log(recruits)
    assert given.r0 is not None
    level = recruits.mean(axis=1) if given.bias_correction == "mean" else np.exp(logs.mean(axis=1))
    return {given.r0.key: level, given.sigma.key: logs.std(axis=1, ddof=1)}


def around_curve(fields: Fields, yearly: Yearly, m: Field, layers: list[Layer]) -> list[Term]:
    """Terms for deviations that are autoregressive from the second year on. Adds the spawners to `layers`."""
    given, (_, ages) = fields.model.recruitment, fields.shape
    rho = float(fields.given(given.autocorrelation)[0, 0])
    if not abs(rho) < 1:
        raise InputError(f"found {rho:g}, expected a value between -1 and 1", given.autocorrelation.key)
    sigma = _declare(fields, given.sigma, SD_BOUNDS, SD_START)
    indices, coefficients = _coefficients(fields, yearly, m)

    def outputs(values: Floats) -> Floats:
        log_beta, log_scale = coefficients(values[:, 1:])
        offset = (given.bias_correction == "mean") * values[:, 0] ** 2 / 2 - log_scale
        return np.array([log_beta, offset, (1 - rho) * offset]).T

    log_beta, *offsets = fields.declared.link(Link(outputs), [sigma, *indices])
    if given.curve != "mean":
        layers.append(Layer(Field(log(yearly.spawners), log_beta), yearly.m_before, yearly.f_before))

    def deviation(t: int, back: int, coefficient: float) -> list[Total]:
        """Of year t - back. Recruits spawned before the first year take its spawners."""
        link, lag = RICKER if given.curve == "ricker" else BEVERTON_HOLT, min(given.lag + back, t)
        spawners = [] if given.curve == "mean" else [Total(len(layers) - 1, 0, ages, -coefficient, lag, link)]
        return [Total(STATES, 0, 1, coefficient, back), *spawners]

    terms, regular = [], max(given.lag, 1) + (rho != 0)
    for t in range(1, regular + 1):
        follows = rho != 0 and t > 1
        totals = deviation(t, 0, 1.0) + (deviation(t, 1, -rho) if follows else [])
        log_sd = Field(np.log1p(-np.array(rho**2 * follows)) / 2, np.array(fields.declared.slots[sigma]))
        years = slice(t, None if t == regular else t + 1)
        terms.append(Term(COMPONENT, totals, log_sd, Field(np.zeros(1), offsets[follows]), years=years))
    return terms


def _declare(fields: Fields, quantity: Quantity, bounds: tuple[float, float], start: float = 1.0) -> int:
    from_data = quantity is fields.model.recruitment.r0
    start = float(fields.given(quantity)[0, 0]) or start
    return fields.declared.number(Unknown(quantity.key, start, bounds, from_data=from_data))


def _coefficients(fields: Fields, yearly: Yearly, m: Field) -> tuple[list[int], Callable[..., tuple[Floats, Floats]]]:
    """The curve's parameters, and a function from their values to log beta and log(alpha / beta)."""
    given = fields.model.recruitment
    if given.alpha is not None and given.beta is not None and given.curve != "mean":
        indices = [_declare(fields, quantity, UNBOUNDED) for quantity in (given.alpha, given.beta)]
        return indices, lambda values: (np.log(values[:, 1]), np.log(values[:, 0] / values[:, 1]))
    assert given.r0 is not None
    r0 = _declare(fields, given.r0, UNBOUNDED)
    if given.curve == "mean":
        return [r0], lambda values: (0 * values[:, 0], np.log(values[:, 0]))
    t = given.biology_year
    used = np.unique(m.slot[t][m.slot[t] > 0])
    column = np.where(m.slot[t] > 0, 2 + np.searchsorted(used, m.slot[t]), 0)

    def from_steepness(values: Floats) -> tuple[Floats, Floats]:
        rates = np.exp(m.known[t]) * np.where(column > 0, values[:, column], 1.0)
        alive = np.exp(rates - rates.cumsum(axis=1))
        alive[:, -1] /= 1 - np.exp(-rates[:, -1])
        per_recruit = (alive * yearly.spawners[t] * np.exp(-yearly.m_before[t] * rates)).sum(axis=1)
        level, h = values[:, 0], values[:, 1]
        if given.curve == "ricker":
            alpha, beta = (5 * h) ** 1.25, 1.25 * np.log(5 * h) / level
        else:
            spare = 1 - h + 1e-14  # a steepness of 1 is the limit of the curve
            alpha, beta = 4 * h / spare, (5 * h - 1) / (spare * level)
        return np.log(beta / per_recruit), np.log(alpha / beta)

    steepness = _declare(fields, given.steepness, STEEPNESS_BOUNDS[given.curve])
    return [r0, steepness, *(fields.declared.slots.index(slot) for slot in used)], from_steepness
