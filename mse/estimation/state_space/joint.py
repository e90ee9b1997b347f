"""The joint negative log-likelihood, with its gradient and Hessian by the states. `arrays` explains the words."""

import math

from mse.base.types import Floats
from mse.estimation.state_space.arrays import (
    BEVERTON_HOLT,
    BY_F,
    BY_F2,
    D1,
    D2,
    G1,
    G2,
    G3,
    IDENTITY,
    K0,
    K1,
    K2,
    K3,
    LOSS,
    MEAN_BY_F,
    MINUS_LOG,
    PREDICTION,
    SURVIVAL,
    VALUE,
    F,
    Inputs,
    Layout,
    Natural,
    Observations,
    Work,
    Z,
    add,
    add_back,
    add_from,
    clear,
    multiply,
)
from mse.estimation.state_space.losses import BINOMIAL, CENSORED, NORMAL, binomial, censored, normal
from mse.kernels.decorators import bare_kernel, inner_kernel
from mse.kernels.lanes_math import exp_negative


@inner_kernel
def _dying(z: float, survival: float) -> tuple[float, float, float, float]:
    """log((1 - exp(-z)) / z) and its first three derivatives."""
    if z < 0.05:
        s = z * z
        return (
            -z / 2 + s * (1 / 24 - s * (1 / 2880 - s / 181440)),
            -1 / 2 + z * (1 / 12 - s * (1 / 720 - s / 30240)),
            1 / 12 - s * (1 / 240 - s / 6048),
            -z * (1 / 120 - s / 1512),
        )
    odds, over = survival / (1 - survival), 1 / z
    spread = odds * (1 + odds)
    return math.log((1 - survival) * over), odds - over, over * over - spread, spread * (1 + 2 * odds) - 2 * over**3


@inner_kernel
def _linked(link: int, x: float) -> tuple[float, float, float, float]:
    """log(beta R / alpha) at x = log(beta S), and its first three derivatives."""
    if link == BEVERTON_HOLT:
        small = math.exp(-abs(x))
        slope = (small if x > 0 else 1.0) / (1 + small)
        bend = -small / (1 + small) ** 2
        return min(x, 0.0) - math.log1p(small), slope, bend, bend * (2 * slope - 1)
    crowding = math.exp(x)
    return x - crowding, 1 - crowding, -crowding, -crowding


@bare_kernel
def fill_cells(layout: Layout, inputs: Inputs, natural: Natural, fished: Floats, states: Floats, work: Work) -> None:
    """From the states (year, state)."""
    (years, block), cells = states.shape, work.cells
    for a in range(block):
        for t in range(years):
            cells[a, MINUS_LOG, t] = -states[t, a]
    minus_log_f, f = cells[block - 1, MINUS_LOG], work.scratch[0]
    exp_negative(minus_log_f, f)
    for a in range(block - 1):
        rates, m = work.rates[a], natural.m[a]
        for t in range(years):
            rates[F, t] = fished[t] * f[t] * natural.selectivity[a, t]
            rates[Z, t] = rates[F, t] + m[t]
        exp_negative(rates[Z], rates[SURVIVAL])
        for t in range(years):
            rates[K0, t], rates[K1, t], rates[K2, t], rates[K3, t] = _dying(rates[Z, t], rates[SURVIVAL, t])
        for layer in range(1, layout.caught.size):
            c = layer * block + a
            cell, own, amount = cells[c], cells[a, MINUS_LOG], inputs.log_amount[c]
            if layout.caught[layer]:
                for t in range(years):
                    log_rate = inputs.log_selectivity[a, t] - minus_log_f[t] + rates[K0, t]
                    cell[MINUS_LOG, t] = own[t] - amount[t] - log_rate
                for t in range(years):
                    cell[BY_F, t] = 1 + rates[K1, t] * rates[F, t]
                    cell[BY_F2, t] = (rates[K1, t] + rates[K2, t] * rates[F, t]) * rates[F, t]
            else:
                for t in range(years):
                    cell[BY_F, t] = cell[BY_F2, t] = -layout.f_before[c, t] * rates[F, t]
                for t in range(years):
                    cell[MINUS_LOG, t] = own[t] - amount[t] - cell[BY_F, t] + layout.m_before[c, t] * m[t]
            exp_negative(cell[MINUS_LOG], cell[VALUE])
            for t in range(years):  # products of such specks would be subnormal, which is very slow
                cell[VALUE, t] = 0.0 if cell[VALUE, t] < 1e-100 else cell[VALUE, t]


@bare_kernel
def fill_predictions(layout: Layout, offset: Floats, work: Work) -> None:
    """The totals, and each term's prediction and slopes, from the cells."""
    years, log_sum, over = work.slopes.shape[1], work.scratch[0], work.scratch[1]
    for place in range(len(layout.places)):
        clear(work.slopes[place])
    for k in range(len(layout.terms)):
        r = work.terms[k, PREDICTION]
        for t in range(years):
            r[t] = offset[k, t]
        for j in range(layout.terms[k, 0], layout.terms[k, 1]):
            cell, size, back, share, place, f_place, link = layout.totals[j]
            total, c, lag = work.totals[j], layout.coefficient[j], max(back, 0)
            if size == 1:
                for t in range(years - lag):
                    log_sum[t + lag], work.shares[share, t + lag] = -work.cells[cell, MINUS_LOG, t], 1.0
            else:
                clear(over)
                for i in range(size):
                    for t in range(years - lag):
                        over[t + lag] += work.cells[cell + i, VALUE, t]
                for t in range(years):
                    log_sum[t], over[t] = math.log(over[t]), 1 / over[t] if over[t] > 0 else 0.0
                for i in range(size):
                    clear(work.shares[share + i])
                    add_from(work.shares[share + i], work.cells[cell + i, VALUE], over, lag)
            if link == IDENTITY:
                for t in range(years):
                    total[G1, t] = c
                    r[t] += c * log_sum[t]
            else:
                for t in range(lag, years):
                    g0, g1, g2, g3 = _linked(link, log_sum[t])
                    total[G1, t], total[G2, t], total[G3, t] = c * g1, c * g2, c * g3
                    r[t] += c * g0
            clear(total[MEAN_BY_F])
            for i in range(size):
                add_from(total[MEAN_BY_F], work.cells[cell + i, BY_F], work.shares[share + i], lag)
                add(work.slopes[place + i], total[G1], work.shares[share + i])
            add(work.slopes[f_place], total[G1], total[MEAN_BY_F])


@bare_kernel
def fill_losses(weight: Floats, sd: Floats, log_sd: Floats, seen: Observations, terms: Floats) -> float:
    """Each term's loss and its derivatives, from its prediction. Returns the sum of the losses."""
    joint = 0.0
    for k in range(weight.size):
        for t in range(seen.fished.size):
            r, loss = terms[k, PREDICTION, t], (0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
            if seen.loss[t, k] == NORMAL:
                loss = normal(r, seen.values[t, k, 0], sd[k, t], log_sd[k, t])
            elif seen.loss[t, k] == CENSORED:
                loss = censored(r, seen.values[t, k, 0], seen.values[t, k, 1], sd[k, t])
            elif seen.loss[t, k] == BINOMIAL:
                loss = binomial(r, seen.values[t, k, 0], seen.values[t, k, 1], seen.values[t, k, 2])
            for i in range(7):
                terms[k, LOSS + i, t] = weight[k] * loss[i]
            joint += weight[k] * loss[0]
    return joint


@bare_kernel
def add_slopes(layout: Layout, work: Work, by_term: Floats, by_state: Floats) -> None:
    """Set `by_state` (state, year) to the sum over terms of `by_term` (term, year) x slopes."""
    for a in range(len(by_state)):
        clear(by_state[a])
    for k in range(len(layout.terms)):
        for i in range(layout.terms[k, 2], layout.terms[k, 3]):
            add_back(by_state[layout.places[i, 0]], by_term[k], work.slopes[i], layout.places[i, 1])


@bare_kernel
def assemble(layout: Layout, work: Work, exact: bool, gradient: Floats, band: Floats) -> None:
    """Fill the gradient and the band of the Hessian: exact, or Gauss-Newton's, which has no negative curvature."""
    rows, (block, width, years) = work.rows, work.rows.shape
    scaled, own, shared, part, moved = (
        work.scratch[0],
        work.scratch[1],
        work.scratch[2],
        work.scratch[3],
        work.scratch[4],
    )
    for a in range(block):
        clear(gradient[a])
        for d in range(width):
            clear(rows[a, d])
    for k in range(len(layout.terms)):
        first_total, end_total, first_place, end_place = layout.terms[k]
        for i in range(first_place, end_place):
            a, lag, position = layout.places[i]
            add_back(gradient[a], work.terms[k, D1], work.slopes[i], lag)
            multiply(scaled, work.terms[k, D2], work.slopes[i])
            for other in range(i, end_place):
                add_back(rows[a, layout.places[other, 2] - position], scaled, work.slopes[other], lag)
        for j in range(first_total, end_total if exact else first_total):
            # A total adds own x the mean over its cells of (slope slope' + bend), and shared x mean slope squared.
            cell, size, lag, share, _, _, link = layout.totals[j]
            if cell < block:
                continue
            total, first, corner = work.totals[j], cell % block, rows[block - 1, 0]
            multiply(own, work.terms[k, D1], total[G1])
            for t in range(years):
                shared[t] = work.terms[k, D1, t] * total[G2, t] - own[t]
            for i in range(size):
                p, a = work.shares[share + i], first + i
                clear(moved)
                add_from(moved, work.cells[cell + i, BY_F2], own, lag)
                add_back(corner, moved, p, lag)
                if size == 1 and link == IDENTITY:
                    continue
                add_back(rows[a, 0], own, p, lag)
                multiply(part, shared, p)
                for d in range(size - i):
                    add_back(rows[a, d], part, work.shares[share + i + d], lag)
                multiply(moved, shared, total[MEAN_BY_F])
                add_from(moved, work.cells[cell + i, BY_F], own, lag)
                add_back(rows[a, block - 1 - a], moved, p, lag)
                clear(part)
                add_from(part, work.cells[cell + i, BY_F], moved, lag)
                add_back(corner, part, p, lag)
    for t in range(years):
        for a in range(block):
            for d in range(width):
                band[t * block + a, d] = rows[a, d, t]
