"""The joint negative log-likelihood, with its gradient and Hessian by the states. `arrays` explains the words."""

import math

from mse.base.kernel import inline_kernel, kernel
from mse.base.types import Floats
from mse.base.vector_exp import exp_negative
from mse.estimation.state_space.arrays import (
    BEVERTON_HOLT,
    D1,
    D2,
    IDENTITY,
    LOSS,
    PREDICTION,
    Inputs,
    Layout,
    Natural,
    Observations,
    Work,
)
from mse.estimation.state_space.losses import ABSENT, CENSORED, NORMAL, binomial, censored, normal


@inline_kernel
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


@inline_kernel
def _linked(link: int, x: float) -> tuple[float, float, float, float]:
    """log(beta R / alpha) at x = log(beta S), and its first three derivatives."""
    if link == IDENTITY:
        return x, 1.0, 0.0, 0.0
    if link == BEVERTON_HOLT:
        small = math.exp(-abs(x))
        slope = (small if x > 0 else 1.0) / (1 + small)
        bend = -small / (1 + small) ** 2
        return min(x, 0.0) - math.log1p(small), slope, bend, bend * (2 * slope - 1)
    crowding = math.exp(x)
    return x - crowding, 1 - crowding, -crowding, -crowding


@kernel
def fill_cells(layout: Layout, inputs: Inputs, natural: Natural, fished: Floats, states: Floats, work: Work) -> None:
    _, layers, block = layout.m_before.shape
    ages = max(block - 1, 0)
    for t in range(fished.size):
        f = fished[t] * math.exp(states[t * block + ages])
        for a in range(ages):
            work.f[t * block + a] = f * natural.selectivity[t, a]
            work.z[t * block + a] = f * natural.selectivity[t, a] + natural.m[t, a]
    exp_negative(work.z, work.survival)
    for t in range(fished.size):
        here = max(t * block, 0)
        for a in range(ages):
            k0, k1, k2, k3 = _dying(work.z[here + a], work.survival[here + a])
            work.dying[t, a, 0], work.dying[t, a, 1], work.dying[t, a, 2], work.dying[t, a, 3] = k0, k1, k2, k3
        for a in range(block):
            work.minus_log[max(here * layers, 0) + a] = -states[here + a]
        for layer in range(1, layers):
            first = max(here * layers + layer * block, 0)
            for a in range(ages):
                f, log_cell = work.f[here + a], states[here + a] + inputs.log_amount[t, layer, a]
                if layout.caught[layer]:
                    log_cell += states[here + ages] + inputs.log_selectivity[t, a] + work.dying[t, a, 0]
                    by_f = 1 + work.dying[t, a, 1] * f
                    by_f2 = (work.dying[t, a, 1] + work.dying[t, a, 2] * f) * f
                else:
                    by_f = by_f2 = -layout.f_before[t, layer, a] * f
                    log_cell += by_f - layout.m_before[t, layer, a] * natural.m[t, a]
                work.minus_log[first + a], work.by_f[first + a], work.by_f2[first + a] = -log_cell, by_f, by_f2
    exp_negative(work.minus_log, work.cells)
    for i in range(work.cells.size):  # products of such specks would be subnormal, which is very slow
        work.cells[i] = 0.0 if work.cells[i] < 1e-100 else work.cells[i]


@kernel
def fill_terms(layout: Layout, inputs: Inputs, natural: Natural, seen: Observations, work: Work) -> float:
    """Predictions, their slopes and their losses, from the cells. Returns the sum of the losses."""
    cells_a_year = layout.m_before.shape[1] * layout.m_before.shape[2]
    joint = 0.0
    for t in range(seen.fished.size):
        for i in range(layout.states.size):
            work.slopes[t, i] = 0.0
        for k in range(layout.weight.size):
            if seen.loss[t, k] == ABSENT:
                continue
            r = inputs.offset[t, k]
            for j in range(layout.first_total[k], layout.first_total[k + 1]):
                cell, share = max(t * cells_a_year + layout.cell[j], 0), layout.first_share[j]
                size, at = int(layout.first_share[j + 1]) - int(share), layout.at[j]
                if size == 1:
                    log_sum, by_f = -work.minus_log[cell], work.by_f[cell]
                    work.shares[t, share] = 1.0
                else:
                    total = by_f = 0.0
                    for i in range(size):
                        total += work.cells[cell + i]
                        by_f += work.cells[cell + i] * work.by_f[cell + i]
                    over = 1 / total
                    log_sum, by_f = math.log(total), by_f * over
                    for i in range(size):
                        work.shares[t, share + i] = work.cells[cell + i] * over
                g0, g1, g2, g3 = _linked(layout.link[j], log_sum)
                c = layout.coefficient[j]
                r += c * g0
                work.totals[t, j, 0], work.totals[t, j, 1] = by_f, c * g1
                work.totals[t, j, 2], work.totals[t, j, 3] = c * g2, c * g3
                for i in range(size):
                    work.slopes[t, at + i] += c * g1 * work.shares[t, share + i]
                work.slopes[t, layout.f_at[j]] += c * g1 * by_f
            if seen.loss[t, k] == NORMAL:
                loss = normal(r, seen.values[t, k, 0], natural.sd[t, k], inputs.log_sd[t, k])
            elif seen.loss[t, k] == CENSORED:
                loss = censored(r, seen.values[t, k, 0], seen.values[t, k, 1], natural.sd[t, k])
            else:
                loss = binomial(r, seen.values[t, k, 0], seen.values[t, k, 1], seen.values[t, k, 2])
            work.terms[t, k, PREDICTION] = r
            for i in range(7):
                work.terms[t, k, LOSS + i] = layout.weight[k] * loss[i]
            joint += layout.weight[k] * loss[0]
    return joint


@kernel
def assemble(layout: Layout, seen: Observations, work: Work, exact: bool) -> None:
    """Fill the gradient and the Hessian: exact, or Gauss-Newton's, which has no negative curvature."""
    _, layers, block = layout.m_before.shape
    band = work.band
    for j in range(band.shape[0]):
        work.gradient[j] = 0.0
        for d in range(band.shape[1]):
            band[j, d] = 0.0
    for t in range(seen.fished.size):
        for k in range(layout.weight.size):
            if seen.loss[t, k] == ABSENT:
                continue
            d1, d2, end = work.terms[t, k, D1], work.terms[t, k, D2], layout.first_state[k + 1]
            for i in range(layout.first_state[k], end):
                column, scaled = max(t * block + layout.states[i], 0), d2 * work.slopes[t, i]
                work.gradient[column] += d1 * work.slopes[t, i]
                for other in range(i, end):
                    band[column, max(layout.states[other] - layout.states[i], 0)] += scaled * work.slopes[t, other]
            if not exact:
                continue
            for j in range(layout.first_total[k], layout.first_total[k + 1]):
                cell, share = max(t * layers * block + layout.cell[j], 0), layout.first_share[j]
                size = int(layout.first_share[j + 1]) - int(share)
                first = max(t * block + layout.states[layout.at[j]], 0)
                f = max(t * block + layout.states[layout.f_at[j]], 0)
                own, by_f = d1 * work.totals[t, j, 1], work.totals[t, j, 0]
                if size == 1 and layout.link[j] == IDENTITY:
                    band[f, 0] += own * work.by_f2[cell]
                    continue
                shared = d1 * work.totals[t, j, 2] - own
                corner = shared * by_f * by_f
                for i in range(size):
                    p, h = work.shares[t, share + i], work.by_f[cell + i]
                    band[first + i, 0] += own * p
                    for d in range(size - i):
                        band[first + i, d] += shared * p * work.shares[t, share + i + d]
                    band[first + i, max(f - first - i, 0)] += p * (own * h + shared * by_f)
                    corner += own * p * (h * h + work.by_f2[cell + i])
                band[f, 0] += corner
