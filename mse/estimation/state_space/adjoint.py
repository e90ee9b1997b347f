"""Derivatives of the Laplace objective by the inputs, in reverse mode.

With J the joint negative log-likelihood, H its Hessian and S = H^-1, the objective is J + log det(H) / 2 at the mode.
Its gradient is that of

    G = J + tr(S H) / 2 - v' grad J,    with S and v held constant,

where v = H^-1 grad(J + tr(S H) / 2) accounts for the shift of the mode. Only entries of S within the band appear.
The first two parts of G take one sweep, which also gives v, and the third takes another.
"""

import math

from mse.base.kernel import kernel
from mse.base.types import Floats
from mse.estimation.state_space.arrays import (
    BY_SD,
    D1,
    D1_BY_SD,
    D2,
    D2_BY_SD,
    D3,
    Inputs,
    Layout,
    Natural,
    Observations,
    Work,
)
from mse.estimation.state_space.losses import ABSENT


@kernel
def sweep_trace(layout: Layout, seen: Observations, work: Work, moved: Floats, by_cell: Floats, by: Inputs) -> None:
    """Add the derivatives of J + tr(S H) / 2 to `by`, and to `by_cell`: by each cell's log, `by_f` and `by_f2`.

    A term gives loss + (loss' tr(S hess r) + loss'' grad r' S grad r) / 2. `moved` is scratch, (3, term states).
    """
    _, layers, block = layout.m_before.shape
    s, middle = work.inverse, max(work.band.shape[1] - 1, 0)
    for t in range(seen.fished.size):
        for k in range(layout.weight.size):
            if seen.loss[t, k] == ABSENT:
                continue
            variance = bend = 0.0
            for i in range(layout.first_state[k], layout.first_state[k + 1]):
                row, left, total = max(t * block + layout.states[i], 0), middle - layout.states[i], 0.0
                for other in range(layout.first_state[k], layout.first_state[k + 1]):
                    total += s[row, max(left + layout.states[other], 0)] * work.slopes[t, other]
                moved[0, i] = total
                variance += total * work.slopes[t, i]
            d1, d2 = work.terms[t, k, D1], work.terms[t, k, D2]
            for j in range(layout.first_total[k], layout.first_total[k + 1]):
                cell, share = max(t * layers * block + layout.cell[j], 0), layout.first_share[j]
                size, at = int(layout.first_share[j + 1]) - int(share), layout.at[j]
                first = max(t * block + layout.states[at], 0)
                f = max(t * block + layout.states[layout.f_at[j]], 0)
                by_f, g1 = work.totals[t, j, 0], work.totals[t, j, 1]
                g2, g3, s_ff = work.totals[t, j, 2], work.totals[t, j, 3], s[f, middle]
                # With m the gradient of the log sum: `across` is m' S m, and `within` the mean of the cells' own.
                moved_f = s_ff * by_f
                across = within = along = 0.0
                for i in range(size):
                    p, h = work.shares[t, share + i], work.by_f[cell + i]
                    s_af, left = s[first + i, max(middle + f - first - i, 0)], max(middle - i, 0)
                    total = s_af * by_f
                    for other in range(size):
                        total += s[first + i, left + other] * work.shares[t, share + other]
                    own = s[first + i, middle] + 2 * h * s_af + (h * h + work.by_f2[cell + i]) * s_ff
                    moved[1, i], moved[2, i] = total, own
                    moved_f += s_af * p
                    across += p * total
                    within += p * own
                    along += p * moved[0, at + i]
                across += by_f * moved_f
                along += by_f * moved[0, layout.f_at[j]]
                bend += (g2 - g1) * across + g1 * within
                by_mean_f = g1 * d2 * moved[0, layout.f_at[j]] + d1 * (g2 - g1) * moved_f
                by_log_sum = g2 * d2 * along + 0.5 * d1 * ((g3 - g2) * across + g2 * within)
                mean = g1 * d2 * along + d1 * (g2 - g1) * across + 0.5 * d1 * g1 * within
                for i in range(size):
                    p, h = work.shares[t, share + i], work.by_f[cell + i]
                    s_af = s[first + i, max(middle + f - first - i, 0)]
                    by_share = g1 * d2 * moved[0, at + i] + d1 * ((g2 - g1) * moved[1, i] + 0.5 * g1 * moved[2, i])
                    by_cell[cell + i, 0] += p * (by_log_sum + by_share + by_mean_f * h - mean)
                    by_cell[cell + i, 1] += p * (by_mean_f + d1 * g1 * (s_af + h * s_ff))
                    by_cell[cell + i, 2] += p * 0.5 * d1 * g1 * s_ff
            by_r = d1 + 0.5 * (d2 * bend + work.terms[t, k, D3] * variance)
            by.offset[t, k] += by_r
            by.log_sd[t, k] += work.terms[t, k, BY_SD]
            by.log_sd[t, k] += 0.5 * (work.terms[t, k, D1_BY_SD] * bend + work.terms[t, k, D2_BY_SD] * variance)
            for j in range(layout.first_total[k], layout.first_total[k + 1]):
                cell, share = max(t * layers * block + layout.cell[j], 0), layout.first_share[j]
                for i in range(int(layout.first_share[j + 1]) - int(share)):
                    by_cell[cell + i, 0] += by_r * work.totals[t, j, 1] * work.shares[t, share + i]


@kernel
def sweep_shift(layout: Layout, seen: Observations, work: Work, v: Floats, by_cell: Floats, by: Inputs) -> None:
    """Likewise for -v' grad J, to which a term gives -loss' v' grad r."""
    _, layers, block = layout.m_before.shape
    for t in range(seen.fished.size):
        for k in range(layout.weight.size):
            if seen.loss[t, k] == ABSENT:
                continue
            shift = 0.0
            for i in range(layout.first_state[k], layout.first_state[k + 1]):
                shift += v[max(t * block + layout.states[i], 0)] * work.slopes[t, i]
            d1, by_r = work.terms[t, k, D1], -work.terms[t, k, D2] * shift
            by.offset[t, k] += by_r
            by.log_sd[t, k] -= work.terms[t, k, D1_BY_SD] * shift
            for j in range(layout.first_total[k], layout.first_total[k + 1]):
                cell, share = max(t * layers * block + layout.cell[j], 0), layout.first_share[j]
                size = int(layout.first_share[j + 1]) - int(share)
                first = max(t * block + layout.states[layout.at[j]], 0)
                v_f = v[max(t * block + layout.states[layout.f_at[j]], 0)]
                g1, g2, along = work.totals[t, j, 1], work.totals[t, j, 2], work.totals[t, j, 0] * v_f
                for i in range(size):
                    along += work.shares[t, share + i] * v[first + i]
                common = by_r * g1 - d1 * (g2 - g1) * along
                for i in range(size):
                    p = work.shares[t, share + i]
                    by_cell[cell + i, 0] += p * (common - d1 * g1 * (v[first + i] + v_f * work.by_f[cell + i]))
                    by_cell[cell + i, 1] -= p * d1 * g1 * v_f


@kernel
def sweep_cells(layout: Layout, natural: Natural, work: Work, by_cell: Floats, by_state: Floats, by: Inputs) -> None:
    """Pass the derivatives by cells on: set `by_state`, add to `by`, and clear `by_cell`."""
    _, layers, block = layout.m_before.shape
    ages = max(block - 1, 0)
    for t in range(work.dying.shape[0]):
        here = max(t * block, 0)
        for a in range(block):
            by_state[here + a] = by_cell[max(here * layers, 0) + a, 0]
        for layer in range(1, layers):
            first = max(here * layers + layer * block, 0)
            for a in range(ages):
                f, c0, c1, c2 = work.f[here + a], by_cell[first + a, 0], by_cell[first + a, 1], by_cell[first + a, 2]
                if layout.caught[layer]:
                    k1, k2, k3 = work.dying[t, a, 1], work.dying[t, a, 2], work.dying[t, a, 3]
                    by_f3 = f * (k1 + f * (3 * k2 + f * k3))
                    by_m = c0 * k1 + c1 * k2 * f + c2 * f * (k2 + f * k3)
                else:
                    by_f3, by_m = work.by_f[first + a], -c0 * layout.m_before[t, layer, a]
                by_log_f = c0 * work.by_f[first + a] + c1 * work.by_f2[first + a] + c2 * by_f3
                by_state[here + a] += c0
                by_state[here + ages] += by_log_f
                by.log_amount[t, layer, a] += c0
                by.log_selectivity[t, a] += by_log_f
                by.log_m[t, a] += by_m * natural.m[t, a]
    for i in range(by_cell.shape[0]):
        by_cell[i, 0] = by_cell[i, 1] = by_cell[i, 2] = 0.0


@kernel
def respond(
    layout: Layout, natural: Natural, seen: Observations, work: Work, change: Inputs, standard: Floats, pull: Floats
) -> None:
    """For a change in the inputs, fill each term's change in `standard` residual and their `pull` on the states.

    A change in log sd counts sqrt(2) times, as it does in the average information of a mixed model.
    """
    _, layers, block = layout.m_before.shape
    for t in range(seen.fished.size):
        for k in range(layout.weight.size):
            if seen.loss[t, k] == ABSENT or not work.terms[t, k, D2] > 1e-12:
                continue
            by_r = change.offset[t, k]
            for j in range(layout.first_total[k], layout.first_total[k + 1]):
                cell, share = t * layers * block + layout.cell[j], layout.first_share[j]
                year, layer, first = cell // (layers * block), cell // block % layers, cell % block
                for i in range(int(layout.first_share[j + 1]) - int(share) if layer > 0 else 0):
                    a = first + i
                    by_m = work.dying[year, a, 1] if layout.caught[layer] else -layout.m_before[year, layer, a]
                    by_log = change.log_amount[year, layer, a] + work.by_f[cell + i] * change.log_selectivity[year, a]
                    by_log += by_m * natural.m[year, a] * change.log_m[year, a]
                    by_r += work.totals[t, j, 1] * work.shares[t, share + i] * by_log
            root = math.sqrt(work.terms[t, k, D2])
            standard[t, k] = root * by_r - math.sqrt(2.0) * work.terms[t, k, D1] / root * change.log_sd[t, k]
            for i in range(layout.first_state[k], layout.first_state[k + 1]):
                pull[t * block + layout.states[i]] += root * standard[t, k] * work.slopes[t, i]
