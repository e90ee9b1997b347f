"""Derivatives of the Laplace objective by the inputs, in reverse mode.

With J the joint negative log-likelihood, H its Hessian and S = H^-1, the objective is J + log det(H) / 2 at the mode.
Its gradient is that of

    G = J + tr(S H) / 2 - v' grad J,    with S and v held constant,

where v = H^-1 grad(J + tr(S H) / 2) accounts for the shift of the mode. Only entries of S within the band appear.
The first two parts of G take one sweep, which also gives v, and the third takes another.
"""

from mse.base.types import Floats
from mse.estimation.state_space.arrays import (
    BY_F,
    BY_F2,
    BY_SD,
    D1,
    D1_BY_SD,
    D2,
    D2_BY_SD,
    D3,
    G1,
    G2,
    G3,
    K1,
    K2,
    K3,
    MEAN_BY_F,
    F,
    Inputs,
    Layout,
    Work,
    add,
    add_back,
    add_from,
    clear,
    multiply,
)
from mse.kernels.decorators import bare_kernel


@bare_kernel
def fill_variances(layout: Layout, work: Work, inverse: Floats, moved: Floats, variance: Floats) -> None:
    """Copy the band of S to `work.rows`; set `moved` (place, year) to S grad r, and `variance` to grad r' S grad r."""
    block, width, years = work.rows.shape
    for t in range(years):
        for a in range(block):
            for d in range(width):
                work.rows[a, d, t] = inverse[t * block + a, max(width - 1, 0) + d]
    for k in range(len(layout.terms)):
        _, _, first_place, end_place = layout.terms[k]
        clear(variance[k])
        for i in range(first_place, end_place):
            clear(moved[i])
            for other in range(first_place, end_place):
                a, lag, position = layout.places[min(i, other)]
                add_from(moved[i], work.rows[a, layout.places[max(i, other), 2] - position], work.slopes[other], lag)
            add(variance[k], moved[i], work.slopes[i])


@bare_kernel
def sweep_bends(layout: Layout, work: Work, by_cell: Floats, bend: Floats) -> None:
    """Set `bend` (term, year) to tr(S hess r), and add the derivatives of loss' bend / 2 with loss' held.

    `by_cell` (cell, 3, year) holds derivatives by each cell's log and by its first two derivatives by log f.
    With m the gradient of a total's log sum, `across` is m' S m, and `within` is the mean of its cells' own values.
    """
    s, (block, _, years), scratch = work.rows, work.rows.shape, work.scratch
    across, within, moved_f, moved, own, half = scratch[0], scratch[1], scratch[2], scratch[3], scratch[4], scratch[5]
    pulled, by_share, by_slope, part = scratch[6], scratch[7], scratch[8], scratch[9]
    for k in range(len(layout.terms)):
        clear(bend[k])
        for j in range(layout.terms[k, 0], layout.terms[k, 1]):
            cell, size, back, share, _, _, _ = layout.totals[j]
            if cell < block:
                continue
            total, first, lag, s_ff = work.totals[j], cell % block, max(back, 0), s[block - 1, 0]
            for t in range(years):
                half[t] = 0.5 * work.terms[k, D1, t] * total[G1, t]
            for t in range(years):
                pulled[t] = work.terms[k, D1, t] * total[G2, t] - 2 * half[t]
            clear(across)
            clear(within)
            clear(moved_f)
            add_from(moved_f, s_ff, total[MEAN_BY_F], lag)
            for i in range(size):
                add_from(moved_f, s[first + i, block - 1 - first - i], work.shares[share + i], lag)
            for i in range(size):
                p, h, s_af = work.shares[share + i], work.cells[cell + i, BY_F], s[first + i, block - 1 - first - i]
                clear(moved)
                add_from(moved, s_af, total[MEAN_BY_F], lag)
                for other in range(size):
                    add_from(moved, s[first + min(i, other), abs(i - other)], work.shares[share + other], lag)
                add_from(moved, h, moved_f, lag)
                clear(own)
                for t in range(years - lag):
                    bent = h[t] * h[t] + work.cells[cell + i, BY_F2, t]
                    own[t + lag] = s[first + i, 0, t] + 2 * h[t] * s_af[t] + bent * s_ff[t]
                add(across, p, moved)
                add(within, p, own)
                multiply(by_share, pulled, moved)
                add(by_share, half, own)
                add_back(by_cell[cell + i, 0], p, by_share, lag)
                multiply(by_slope, pulled, moved_f)
                for t in range(years - lag):
                    by_slope[t + lag] += 2 * half[t + lag] * (s_af[t] + h[t] * s_ff[t])
                add_back(by_cell[cell + i, 1], p, by_slope, lag)
                clear(part)
                add_from(part, s_ff, half, lag)
                add_back(by_cell[cell + i, 2], p, part, lag)
            for t in range(years):
                bend[k, t] += (total[G2, t] - total[G1, t]) * across[t] + total[G1, t] * within[t]
            for t in range(years):
                by_sum = (total[G3, t] - total[G2, t]) * across[t] + total[G2, t] * within[t]
                part[t] = 0.5 * work.terms[k, D1, t] * by_sum - pulled[t] * across[t] - half[t] * within[t]
            for i in range(size):
                add_back(by_cell[cell + i, 0], work.shares[share + i], part, lag)


@bare_kernel
def fill_pulls(layout: Layout, work: Work, bend: Floats, variance: Floats, by_slope: Floats, by: Inputs) -> None:
    """Derivatives of loss + (loss' bend + loss'' variance) / 2 by r and log sd; S grad r becomes that by slopes."""
    for k in range(len(layout.terms)):
        term = work.terms[k]
        for t in range(term.shape[1]):
            by.offset[k, t] = term[D1, t] + (term[D2, t] * bend[k, t] + term[D3, t] * variance[k, t]) / 2
        for t in range(term.shape[1]):
            by.log_sd[k, t] = term[BY_SD, t] + (term[D1_BY_SD, t] * bend[k, t] + term[D2_BY_SD, t] * variance[k, t]) / 2
        for i in range(layout.terms[k, 2], layout.terms[k, 3]):
            for t in range(term.shape[1]):
                by_slope[i, t] *= term[D2, t]


@bare_kernel
def fill_shifts(layout: Layout, work: Work, v: Floats, by_r: Floats, by_slope: Floats, by: Inputs) -> None:
    """Likewise for -loss' v' grad r, with v by (state, year). Sets `by_r` and `by_slope`, and adds to `by`."""
    shift, against = work.scratch[0], work.scratch[1]
    for k in range(len(layout.terms)):
        clear(shift)
        for t in range(shift.size):
            against[t] = -work.terms[k, D1, t]
        for i in range(layout.terms[k, 2], layout.terms[k, 3]):
            a, lag, _ = layout.places[i]
            add_from(shift, v[a], work.slopes[i], lag)
            clear(by_slope[i])
            add_from(by_slope[i], v[a], against, lag)
        for t in range(shift.size):
            by_r[k, t] = -work.terms[k, D2, t] * shift[t]
            by.offset[k, t] += by_r[k, t]
            by.log_sd[k, t] -= work.terms[k, D1_BY_SD, t] * shift[t]


@bare_kernel
def sweep_totals(layout: Layout, work: Work, by_r: Floats, by_slope: Floats, by_cell: Floats) -> None:
    """Pass derivatives by the predictions (term, year) and by their slopes (place, year) on to `by_cell`."""
    along, common, by_f, part = work.scratch[0], work.scratch[1], work.scratch[2], work.scratch[3]
    for k in range(len(layout.terms)):
        for j in range(layout.terms[k, 0], layout.terms[k, 1]):
            cell, size, lag, share, place, f_place, _ = layout.totals[j]
            total = work.totals[j]
            multiply(along, by_slope[f_place], total[MEAN_BY_F])
            for i in range(size):
                add(along, by_slope[place + i], work.shares[share + i])
            for t in range(along.size):
                common[t] = total[G1, t] * (by_r[k, t] - along[t]) + total[G2, t] * along[t]
            multiply(by_f, total[G1], by_slope[f_place])
            for i in range(size):
                multiply(part, total[G1], by_slope[place + i])
                add_from(part, work.cells[cell + i, BY_F], by_f, lag)
                add_back(by_cell[cell + i, 0], work.shares[share + i], part, lag)
                add_back(by_cell[cell + i, 0], work.shares[share + i], common, lag)
                add_back(by_cell[cell + i, 1], work.shares[share + i], by_f, lag)


@bare_kernel
def sweep_cells(layout: Layout, work: Work, by_cell: Floats, by_state: Floats, by: Inputs) -> None:
    """Pass `by_cell` on, and clear it: set `by_state` (state, year) and add to `by`, for M itself in place of log M."""
    (block, years), by_log_f = by_state.shape, work.scratch[0]
    for a in range(block):
        for t in range(years):
            by_state[a, t] = by_cell[a, 0, t]
    for c in range(block, len(by_cell)):
        a, cell, of = c % block, work.cells[c], by_cell[c]
        if a == block - 1:
            continue
        multiply(by_log_f, of[0], cell[BY_F])
        add(by_log_f, of[1], cell[BY_F2])
        if layout.caught[c // block]:
            rates = work.rates[a]
            for t in range(years):
                f, k1, k2, k3 = rates[F, t], rates[K1, t], rates[K2, t], rates[K3, t]
                by_log_f[t] += of[2, t] * f * (k1 + f * (3 * k2 + f * k3))
                by.log_m[a, t] += of[0, t] * k1 + of[1, t] * k2 * f + of[2, t] * f * (k2 + f * k3)
        else:
            add(by_log_f, of[2], cell[BY_F])
            for t in range(years):
                by.log_m[a, t] -= of[0, t] * layout.m_before[c, t]
        for t in range(years):
            by_state[a, t] += of[0, t]
            by_state[block - 1, t] += by_log_f[t]
            by.log_amount[c, t] += of[0, t]
            by.log_selectivity[a, t] += by_log_f[t]
    for c in range(len(by_cell)):
        for i in range(3):
            clear(by_cell[c, i])


@bare_kernel
def respond(layout: Layout, work: Work, m: Floats, change: Inputs, by_r: Floats) -> None:
    """Forward mode: set `by_r` (term, year) to the change in the predictions for a change in the inputs."""
    (block, _, years), by_log, part = work.rows.shape, work.scratch[0], work.scratch[1]
    for k in range(len(layout.terms)):
        for t in range(years):
            by_r[k, t] = change.offset[k, t]
        for j in range(layout.terms[k, 0], layout.terms[k, 1]):
            cell, size, lag, share, _, _, _ = layout.totals[j]
            clear(part)
            for c in range(cell, cell + size if cell >= block else cell):
                a, caught = c % block, layout.caught[c // block]
                for t in range(years):
                    by_m = work.rates[a, K1, t] if caught else -layout.m_before[c, t]
                    by_log[t] = change.log_amount[c, t] + by_m * m[a, t] * change.log_m[a, t]
                add(by_log, work.cells[c, BY_F], change.log_selectivity[a])
                add_from(part, by_log, work.shares[share + c - cell], lag)
            add(by_r[k], part, work.totals[j, G1])
