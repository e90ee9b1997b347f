"""Two kernels for the information matrix J'WJ, where J is the Jacobian of the predictions.

Both go forward through the years for J, a chunk of its columns at a time. One then multiplies out its rows. The other
weights them and goes back through the years, which is cheaper where the rows are many and the stock is small.
"""

import numpy as np

from mse.fitting.autodiff.sweeps import OUTPUTS, PARAMETERS, pull_back_chunk, push_forward_year, whole
from mse.fitting.cholesky import add_products
from mse.fitting.likelihood_sums import PULL, ROOT, SHARE, WEIGHT
from mse.fitting.objective import Objective
from mse.kernels.decorators import inline_kernel, inner_kernel
from mse.kernels.entries import call
from mse.kernels.lanes import BLOCK, WIDTH, lane, load, load_block, sqrt, store, store_block, zero_block


@inline_kernel
def _seed(objective: Objective, n: int) -> None:
    """The derivatives of the first n parameters by themselves."""
    program, table = objective.shortcuts, objective.shortcuts.parameters
    for i in range(n):
        at = (i // BLOCK) * program.carried_slots * BLOCK + i % BLOCK
        objective.tangents[at + BLOCK * whole(table[i, 2])] = 1.0
        objective.tangents[at + BLOCK * whole(table[i, 3])] = _own_slope(objective, i)


@inline_kernel
def _own_slope(objective: Objective, i: int) -> float:
    table = objective.shortcuts.parameters
    return objective.values[table[i, 1]] if table[i, 4] else objective.shortcuts.units[i]


@inner_kernel
def inform_by_rows(objective: Objective, years: int, negligible: float) -> float:
    """A year's rows have no derivatives by the parameters of later years, and are multiplied out without those columns.
    Indices whose q is in closed form tie all years together, so their rows come last. A year's effect on much
    later data may be `negligible` (see `add_products`), which saves most of the work in a long series.
    """
    program, outputs, stride, tangents = objective.shortcuts, objective.outputs, objective.stride, objective.tangents
    n = program.years[years, PARAMETERS]
    _seed(objective, n)
    for i in range(n):
        for block in range(i // BLOCK, stride // BLOCK):
            store_block(objective.information, i * (stride // BLOCK) + block, zero_block())
    weights, roots = objective.terms.rows[WEIGHT], objective.terms.rows[ROOT]
    for k in range(program.years[years, OUTPUTS]):
        stop, weight = whole(outputs[k, 0]) + whole(outputs[k, 1]), objective.terms.weights[outputs[k, 2]]
        for i in range(whole(outputs[k, 0]), stop, WIDTH):
            store(roots, i, stop - i, sqrt(load(weights, i, stop - i) * weight))
    waiting = columns = 0
    for t in range(years + 1):
        last = t == years
        first, stop = (
            (program.years[-1, OUTPUTS], len(outputs))
            if last
            else (program.years[t, OUTPUTS], program.years[t + 1, OUTPUTS])
        )
        now, filled = program.years[min(t + 1, years), PARAMETERS], waiting
        for k in range(first, stop):
            filled += whole(outputs[k, 1])
        if waiting and ((now - 1) // BLOCK > (columns - 1) // BLOCK or filled * stride > objective.jacobian.size):
            add_products(
                objective.information, stride, columns, objective.jacobian, waiting, negligible, objective.kept
            )
            waiting = 0
        filled, columns = waiting, now
        if not last:
            call(objective.run_entry, program, t, t + 1, tangents[:0], objective.values)
        for chunk in range((now - 1) // BLOCK + 1):
            if not last:
                push_forward_year(program, t, chunk, objective.values, tangents)
            filled = _write_rows(objective, first, stop, chunk, waiting)
        waiting = filled
    add_products(objective.information, stride, n, objective.jacobian, waiting, negligible, objective.kept)
    return 0.0


@inline_kernel
def _write_rows(objective: Objective, first: int, stop: int, chunk: int, filled: int) -> int:
    """Write one chunk of some outputs' weighted, centred rows, after `filled` others. Returns the new count."""
    rows, outputs, tangents, slots = objective.terms.rows, objective.outputs, objective.tangents, objective.slots[1]
    weights, roots, pulls, shares = rows[WEIGHT], rows[ROOT], rows[PULL], rows[SHARE]
    local, shift = objective.shortcuts.local_slots, chunk * objective.shortcuts.carried_slots
    panel = chunk * (objective.jacobian.size // objective.stride)
    for k in range(first, stop):
        row, reached, centre = np.uint64(outputs[k, 0]), objective.reach[k, chunk], zero_block()
        end = row if outputs[k, 3] else row + np.uint64(outputs[k, 1])
        for i in range(row, end if reached else row):
            if shares[i] != 0:
                centre += shares[i] * load_block(tangents, slots[i] + (shift if slots[i] >= local else 0))
        for i in range(row, end):
            if weights[i] > 0:
                result = zero_block()
                if reached:
                    change = load_block(tangents, slots[i] + (shift if slots[i] >= local else 0))
                    result = roots[i] * (change - pulls[i] * centre)
                store_block(objective.jacobian, panel + filled, result)
                filled += 1
    return filled


@inner_kernel
def inform_by_columns(objective: Objective, years: int, negligible: float) -> float:
    """Each chunk needs only the years from its own first, since the matrix is symmetric."""
    program, outputs, values, slots = objective.shortcuts, objective.outputs, objective.values, objective.slots[1]
    table, n = program.parameters, program.years[years, PARAMETERS]
    weighted, adjoint = objective.jacobian, objective.jacobian[slots.size * BLOCK :]
    _seed(objective, n)
    call(objective.run_entry, program, 0, years, values[:0], values)
    first = 0
    for chunk in range((n - 1) // BLOCK + 1):
        while program.years[first + 1, PARAMETERS] <= chunk * BLOCK:
            first += 1
        for t in range(first, years):
            push_forward_year(program, t, chunk, values, objective.tangents)
            _weigh_rows(objective, program.years[t, OUTPUTS], program.years[t + 1, OUTPUTS], chunk)
        _weigh_rows(objective, program.years[-1, OUTPUTS], len(outputs), chunk)
        for t in range(years - 1, first - 1, -1):
            for k in range(program.years[t, OUTPUTS], program.years[t + 1, OUTPUTS]):
                if objective.reach[k, chunk] or (outputs[k, 3] and objective.reach[k, chunk:].any()):
                    row, slot = whole(outputs[k, 0]), whole(slots[outputs[k, 0]])
                    for i in range(whole(outputs[k, 1])):
                        store_block(adjoint, slot + i, load_block(adjoint, slot + i) + load_block(weighted, row + i))
            pull_back_chunk(program, t, chunk, values, adjoint)
            for j in range(max(program.years[t, PARAMETERS], chunk * BLOCK), program.years[t + 1, PARAMETERS]):
                searched, own = whole(table[j, 2]), whole(table[j, 3])
                column = load_block(adjoint, searched) + _own_slope(objective, j) * load_block(adjoint, own)
                store_block(adjoint, searched, zero_block())
                store_block(adjoint, own, zero_block())
                for i in range(BLOCK):
                    objective.information[np.uint64((chunk * BLOCK + i) * objective.stride + j)] = lane(column, i)
    return 0.0


@inline_kernel
def _weigh_rows(objective: Objective, first: int, stop: int, chunk: int) -> None:
    """For some outputs, write one chunk of WJ: their rows centred, weighted, and centred the other way round."""
    rows, outputs, tangents, slots = objective.terms.rows, objective.outputs, objective.tangents, objective.slots[1]
    weights, pulls, shares, weighted = rows[WEIGHT], rows[PULL], rows[SHARE], objective.jacobian
    local, shift = objective.shortcuts.local_slots, chunk * objective.shortcuts.carried_slots
    for k in range(first, stop):
        if outputs[k, 3] or not objective.reach[k, chunk]:
            continue
        row, weight = np.uint64(outputs[k, 0]), objective.terms.weights[outputs[k, 2]]
        end, centre, pulled = row + np.uint64(outputs[k, 1]), zero_block(), zero_block()
        for i in range(row, end):
            if shares[i] != 0:
                centre += shares[i] * load_block(tangents, slots[i] + (shift if slots[i] >= local else 0))
        for i in range(row, end):
            result = zero_block()
            if weights[i] > 0:
                change = load_block(tangents, slots[i] + (shift if slots[i] >= local else 0))
                result = weights[i] * weight * (change - pulls[i] * centre)
                pulled += pulls[i] * result
            store_block(weighted, i, result)
        for i in range(row, end):
            store_block(weighted, i, load_block(weighted, i) - shares[i] * pulled)
