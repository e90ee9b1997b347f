"""The terms that tie each year's states to those before."""

import numpy as np

from mse.base.errors import InputError
from mse.estimation.state_space.correlations import LARGEST_RHO, correlated_normals
from mse.estimation.state_space.densities import normal
from mse.estimation.state_space.fields import SD_BOUNDS, SD_START, Field, Fields, check_positive
from mse.estimation.state_space.formulas import Formulas, lagged, log_of_sum, log_sum_exp
from mse.estimation.state_space.joint import Joint
from mse.estimation.state_space.slots import UNBOUNDED, guess
from mse.estimation.state_space.stock import Fishery, Stock
from mse.estimation.state_space.yearly import Yearly
from mse.population.quantity import Quantity

F_SD_START = float(np.exp(-0.7))
TYPICAL_F = 0.3
CORNER_WIDTH = 0.02
"""Of a hockey stick, in log spawners."""
STEEPNESS_BOUNDS = {"beverton_holt": (0.21, 0.999), "ricker": (0.21, 10.0), "hockey_stick": (0.21, 1.0)}


def add_f_walk(fields: Fields, fishery: Fishery) -> None:
    """Each log F is normal around last year's. The steps of a fleet's groups of ages may be correlated."""
    joint, fleet = fields.joint, fishery.fleet
    steps = fishery.states - lagged(fishery.states)
    if walk := fleet.f_walk:
        all_used = [1.0] * len(steps)
        densities = correlated_normals(fields, walk.correlation, steps, fields.of_walk(walk), all_used, -LARGEST_RHO)
    else:
        log_sd = fields.parameter(guess(f"fleets.{fleet.name}.f_step_sd", F_SD_START, SD_BOUNDS))
        densities = [normal(steps[0], 0, log_sd)]
    for density in densities:
        joint.add("f_walk", density, joint.after_first_year)


def add_idle_tie(joint: Joint, fishery: Fishery) -> None:
    """Nothing else would hold the F of a fleet that has yet to fish."""
    [is_idle] = joint.data((fishery.fleet.name, "idle"))
    for state in fishery.states:
        joint.add("first_year", normal(state, np.log(TYPICAL_F), joint.given(0.0)), is_idle)


def add_survival(fields: Fields, stock: Stock) -> None:
    """Log numbers are normal around the log of last year's survivors, summed for the plus group."""
    joint, biology = fields.joint, fields.model.biology
    given = biology.survival_sd
    sd = fields.scaled(given, guess("", SD_START, SD_BOUNDS), [np.arange(1, len(stock.log_n))])
    log_sds = check_positive(sd, np.s_[1:, 1:], given.key).formulas(joint)
    survivors = lagged(stock.log_survivors())
    expected = [*survivors[:-2], log_sum_exp(survivors[-2:])]
    for log_n, log_expected, log_sd in zip(stock.log_n[1:], expected, log_sds[1:], strict=True):
        deviation = log_n - log_expected
        if biology.survival_bias_correction == "mean":
            deviation += np.exp(2 * log_sd) / 2
        joint.add("survival", normal(deviation, 0, log_sd), joint.after_first_year)


def add_first_year_ties(joint: Joint, stock: Stock, yearly: Yearly) -> None:
    """Loose ties of each age to equilibrium with the one before, for ages that the first year's data miss."""
    expected = stock.log_survivors()[:-1]
    expected[-1] -= joint.given(np.log(-np.expm1(-yearly.m[0, -1] - TYPICAL_F / 2)))
    for deviation, is_tied in zip(stock.log_n[1:] - expected, joint.data("tied", len(expected)), strict=True):
        joint.add("first_year", normal(deviation, 0, joint.given(0.0)), is_tied)


def add_recruitment_walk(fields: Fields, stock: Stock) -> None:
    """Log recruits are normal around last year's."""
    log_sd = fields.parameter(guess("recruitment.step_sd", SD_START, SD_BOUNDS))
    step = stock.log_n[0] - lagged(stock.log_n[0])
    fields.joint.add("recruitment", normal(step, 0, log_sd), fields.joint.after_first_year)


def add_recruitment_around_curve(fields: Fields, stock: Stock, yearly: Yearly, m: Field) -> None:
    """Deviations of log recruits from the curve are normal, and autoregressive from the second year on."""
    joint, given = fields.joint, fields.model.recruitment
    rho = float(fields.given(given.autocorrelation)[0, 0])
    if not abs(rho) < 1:
        raise InputError(f"found {rho:g}, expected a value between -1 and 1", given.autocorrelation.key)
    log_sigma = _log_number(fields, given.sigma, SD_BOUNDS, SD_START)
    deviation = stock.log_n[0] - _log_curve(fields, stock, yearly, m)
    if given.bias_correction == "mean":
        deviation += np.exp(2 * log_sigma) / 2
    carried = rho * (np.arange(joint.years) > 1)
    innovation = deviation - joint.given(carried) * lagged(deviation) if rho else deviation
    log_sd = log_sigma + joint.given(np.log1p(-(carried**2)) / 2)
    joint.add("recruitment", normal(innovation, 0, log_sd), joint.after_first_year)


def _log_curve(fields: Fields, stock: Stock, yearly: Yearly, m: Field) -> Formulas:
    """R = r0, alpha S / (1 + beta S), alpha S exp(-beta S) or alpha min(S, 1 / beta), with S of `lag` years before."""
    given = fields.model.recruitment
    if given.curve == "mean":
        assert given.r0 is not None
        return _log_number(fields, given.r0, UNBOUNDED)
    if given.alpha is not None and given.beta is not None:
        log_alpha = _log_number(fields, given.alpha, UNBOUNDED)
        beta = np.exp(_log_number(fields, given.beta, UNBOUNDED))
    else:
        log_alpha, beta = _from_steepness(fields, yearly, m)
    at_spawning = np.exp(stock.log_alive(yearly.m_before, yearly.f_before))
    spawners = lagged((at_spawning * fields.joint.given(yearly.spawners)).sum(), given.lag)
    if given.curve == "hockey_stick":
        crowding = _rounded_positive_part(log_of_sum(beta * spawners))
    else:
        crowding = beta * spawners if given.curve == "ricker" else np.log(1 + beta * spawners)
    return log_alpha + log_of_sum(spawners) - crowding


def _rounded_positive_part(x: Formulas) -> Formulas:
    """w log(1 + exp(x / w)), which cannot overflow in this form. A sharp corner would often hold the mode."""
    positive_part = x * x.is_positive()
    return positive_part + CORNER_WIDTH * np.log(1 + np.exp((x - 2 * positive_part) / CORNER_WIDTH))


def _from_steepness(fields: Fields, yearly: Yearly, m: Field) -> tuple[Formulas, Formulas]:
    """log alpha and beta, from r0, steepness and the unfished spawners per recruit."""
    joint, given = fields.joint, fields.model.recruitment
    assert given.r0 is not None
    r0 = np.exp(_log_number(fields, given.r0, UNBOUNDED))
    h = np.exp(_log_number(fields, given.steepness, STEEPNESS_BOUNDS[given.curve]))
    year = [given.biology_year]
    rates = np.exp(Field(m.known[year], m.slot[year]).formulas(joint))
    alive = np.exp(rates - rates.cumsum())
    alive[-1] /= -np.expm1(-rates[-1])
    at_spawning = alive * np.exp(-joint.given(yearly.m_before[year]) * rates)
    per_recruit = (at_spawning * joint.given(yearly.spawners[year])).sum()
    if given.curve == "hockey_stick":
        return np.log(5 * h / per_recruit), 5 * h / (r0 * per_recruit)
    if given.curve == "ricker":
        log_compensation = 1.25 * np.log(5 * h)
        return log_compensation - np.log(per_recruit), log_compensation / (r0 * per_recruit)
    spare = 1 - h + 1e-14  # a steepness of 1 is the limit of the curve
    return np.log(4 * h / (spare * per_recruit)), (5 * h - 1) / (spare * r0 * per_recruit)


def _log_number(fields: Fields, quantity: Quantity, bounds: tuple[float, float], start: float = 1.0) -> Formulas:
    start = fields.start(quantity.key, float(fields.given(quantity)[0, 0]), guess("", start, bounds))
    return fields.parameter(guess(quantity.key, start, bounds), in_scenario=True)
