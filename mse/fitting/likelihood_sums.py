"""Kernels that sum the likelihood of predictions, one term of the objective at a time.

A *term* is a run of *samples* under one likelihood, and each number of a sample has a *row*. `score` leaves in each row
the derivative of the objective by its prediction u, and the makings of its share of the information matrix:
weight x (du - pull x the sum of share x du)^2. That sum runs over a composition's sample, whose proportions sum to 1,
or over an index, whose catchability is in closed form.

The datum in the row of a composition's scale is its sample size. A datum of -1 - i in another row says that this group
has been pooled with group i of its sample.
"""

import math
from typing import NamedTuple

import numpy as np

from mse.base.types import Floats, Ints
from mse.fitting.likelihoods import (
    FIRST_COMPOSITION,
    FIRST_SUM_OF_SQUARES,
    LOGNORMAL,
    amount,
    counts_zeros,
    log_spread,
    proportion,
    whole_sample,
)
from mse.kernels.decorators import inline_kernel, inner_kernel
from mse.kernels.lanes import WIDTH, load, spread, store, total, where
from mse.kernels.lanes_math import log

SLOPE, WEIGHT, PULL, SHARE, DEPARTURE, ROOT = range(6)
PLAIN, WEIGHTED_Q, MEAN_Q, SKIP_ZEROS, POOLED = range(5)
CODE, OPTION, FIRST_SAMPLE, SAMPLES, FIRST_ROW, GROUPS = range(6)
NLL, CLOSED_FORM = range(2)
_FLOOR = 1e-12  # added to each predicted proportion, so that a fish where none can be is unlikely but not impossible


class Terms(NamedTuple):
    table: Ints
    """(term, the six columns above). A term's rows are (sample, group), then one for each sample's scale."""
    weights: Floats
    samples: Ints
    """Rows of: year, the address of the prediction, the address of the scale."""
    sizes: Floats
    """Each sample's shape, as its likelihood takes it. For a composition, the constant added to each proportion."""
    rows: Floats
    """Results: (the six kinds above, row). Only the root of the weight includes the weight of the term."""
    totals: Floats
    """Results: (term, its weighted negative log-likelihood and its q or sd)."""


@inner_kernel
def score(terms: Terms, values: Floats, observed: Floats, years: int) -> float:
    objective = 0.0
    for k in range(terms.weights.size):
        if terms.table[k, CODE] >= FIRST_COMPOSITION:
            nll = _score_compositions(terms, k, values, observed, years)
        elif terms.table[k, CODE] == LOGNORMAL:
            nll = _score_lognormal(terms, k, values, observed)
        else:
            nll = _score_amounts(terms, k, values, observed)
        terms.totals[k, NLL] = nll * terms.weights[k] if terms.weights[k] > 0 else 0.0
        objective += terms.totals[k, NLL]
    return objective


@inner_kernel
def _score_amounts(terms: Terms, k: int, values: Floats, all_observed: Floats) -> float:
    code, first, count = terms.table[k, CODE], terms.table[k, FIRST_SAMPLE], terms.table[k, SAMPLES]
    samples, sizes, row = terms.samples[first:], terms.sizes[first:], terms.table[k, FIRST_ROW]
    observed, slope, weight = all_observed[row:], terms.rows[SLOPE, row:], terms.rows[WEIGHT, row:]
    departure, nll = terms.rows[DEPARTURE, row:], 0.0
    terms.totals[k, CLOSED_FORM] = np.nan
    for i in range(count):
        slope[i] = weight[i] = slope[count + i] = weight[count + i] = 0.0
        if not math.isnan(observed[i]):
            found = amount(code, observed[i], values[samples[i, 1]], values[samples[i, 2]], sizes[i])
            nll += found.nll
            slope[i], weight[i], departure[i] = found.slope, found.information, found.departure
            slope[count + i], weight[count + i] = found.scale_slope, found.scale_information
    return nll


@inner_kernel
def _score_lognormal(terms: Terms, k: int, values: Floats, all_observed: Floats) -> float:
    """Most amounts, so in lanes. The scale is the variance of the log, and the shape how many times ln sd counts.

    An index may have its catchability in closed form.
    """
    option, first, count = terms.table[k, OPTION], terms.table[k, FIRST_SAMPLE], terms.table[k, SAMPLES]
    samples, sizes, row = terms.samples[first:], terms.sizes[first:], terms.table[k, FIRST_ROW]
    observed, slope, weight = all_observed[row:], terms.rows[SLOPE, row:], terms.rows[WEIGHT, row:]
    pull, share, departure = terms.rows[PULL, row:], terms.rows[SHARE, row:], terms.rows[DEPARTURE, row:]
    for i in range(count):  # the rows that are written last hold the predictions and variances till then
        slope[i], weight[i] = values[samples[i, 1]], values[samples[i, 2]]
    shares, log_qs = spread(0.0), spread(0.0)
    for i in range(0, count, WIDTH):
        left = count - i
        seen = load(observed, i, left, np.nan)
        is_seen = seen == seen
        error = where(is_seen, log(seen / load(slope, i, left)), 0.0)
        own = where(is_seen, 1 / load(weight, i, left) if option == WEIGHTED_Q else spread(1.0), 0.0)
        store(departure, i, left, error)
        shares, log_qs = shares + own, log_qs + own * error
    has_q = option != PLAIN and total(shares) > 0
    log_q = total(log_qs) / total(shares) if has_q else 0.0
    terms.totals[k, CLOSED_FORM] = math.exp(log_q) if has_q else np.nan
    nll, by_log_q = spread(0.0), spread(0.0)
    for i in range(0, count, WIDTH):
        left = count - i
        seen, predicted, variance = load(observed, i, left, np.nan), load(slope, i, left), load(weight, i, left)
        is_seen, shape = seen == seen, load(sizes, i, left)
        error, precision = load(departure, i, left) - log_q, where(is_seen, 1 / variance, 0.0)
        inverse = where(is_seen, 1 / predicted, 0.0)
        squared = error * error * precision
        nll += 0.5 * (squared + where(is_seen, where(shape == 0.0, 0.0, shape * log(variance)), 0.0))
        by_log_q -= error * precision
        store(slope, i, left, -error * precision * inverse)
        store(weight, i, left, precision * inverse * inverse)
        store(departure, i, left, error * predicted)
        store(slope, count + i, left, 0.5 * precision * (shape - squared))
        store(weight, count + i, left, 0.5 * precision * precision)
        if option != PLAIN:
            store(pull, i, left, predicted)
            own = precision if option == WEIGHTED_Q else spread(1.0)
            store(share, i, left, own * inverse * (1 / (total(shares) + 1e-300)))
    for i in range(count if option != PLAIN else 0):
        slope[i] -= share[i] * total(by_log_q)
    return total(nll)


@inner_kernel
def _score_compositions(terms: Terms, k: int, values: Floats, observed: Floats, years: int) -> float:
    code, groups, rows = terms.table[k, CODE], terms.table[k, GROUPS], terms.rows
    first_row, first, count = terms.table[k, FIRST_ROW], terms.table[k, FIRST_SAMPLE], terms.table[k, SAMPLES]
    slope, weight, pull, share, departure = rows[SLOPE], rows[WEIGHT], rows[PULL], rows[SHARE], rows[DEPARTURE]
    least = 0.0 if counts_zeros(code) and terms.table[k, OPTION] != SKIP_ZEROS else 1e-300
    nll, log_sds, cells, used = spread(0.0), spread(0.0), spread(0.0), 0
    while used < count and terms.samples[first + used, 0] < years:
        sample, row = first + used, first_row + used * groups
        at, theta, added = terms.samples[sample, 1], values[terms.samples[sample, 2]], terms.sizes[sample]
        n = observed[first_row + count * groups + used]
        if terms.table[k, OPTION] == POOLED:
            _pool(values, at, observed, rows, row, groups)
        fish, present = spread(0.0), spread(0.0)
        for i in range(0, groups, WIDTH):
            known = where(load(observed, row + i, groups - i, np.nan) >= 0, 1.0, 0.0)
            store(share, row + i, groups - i, known)
            fish, present = fish + known * load(values, at + i, groups - i), present + known
        everything, shrunk = total(fish) + 1e-300, 1.0
        with_added = everything
        if added > 0:
            shrunk = 1 / (1 + added * total(present))
            with_added = everything / shrunk
        inverse, mean_slope, by_theta, theta_information = 1 / everything, spread(0.0), spread(0.0), spread(0.0)
        per_fish = inverse * shrunk
        if total(present) > 0:
            whole, whole_by_theta = whole_sample(code, theta, n)
            nll, by_theta = nll + whole * (1 / WIDTH), whole_by_theta * (1 / WIDTH)
        for i in range(0, groups, WIDTH):
            left = groups - i
            seen, predicted = load(observed, row + i, left, np.nan), load(values, at + i, left) * inverse
            counts = seen >= least
            seen = where(counts, (seen + added) * shrunk, 1.0)
            found = proportion(code, seen, where(counts, (predicted + added) * shrunk + _FLOOR, 1.0), theta, n)
            store(pull, row + i, left, predicted)
            store(slope, row + i, left, where(counts, found.slope, 0.0))
            store(weight, row + i, left, where(counts, found.information * per_fish * per_fish, 0.0))
            store(departure, row + i, left, found.departure * with_added)
            nll, cells = nll + where(counts, found.nll, 0.0), cells + where(counts, 1.0, 0.0)
            mean_slope = mean_slope + where(counts, found.slope * predicted, 0.0)
            by_theta = by_theta + where(counts, found.scale_slope, 0.0)
            theta_information = theta_information + where(counts, found.scale_information, 0.0)
            log_sds = log_sds + log_spread(code, seen)
        mean = total(mean_slope)
        for i in range(row, row + groups, WIDTH):
            left = row + groups - i
            store(slope, i, left, (load(slope, i, left) - load(share, i, left) * mean) * per_fish)
        if terms.table[k, OPTION] == POOLED:
            _unpool(values, at, observed, rows, row, groups, inverse)
        row = first_row + count * groups + used
        slope[row], weight[row] = total(by_theta), total(theta_information)
        used += 1
    terms.totals[k, CLOSED_FORM] = np.nan
    if code < FIRST_SUM_OF_SQUARES or total(cells) == 0:
        return total(nll)
    variance, stop = 2 * total(nll) / total(cells), first_row + used * groups
    terms.totals[k, CLOSED_FORM] = math.sqrt(variance)
    for i in range(first_row, stop, WIDTH):
        store(slope, i, stop - i, load(slope, i, stop - i) * (1 / variance))
        store(weight, i, stop - i, load(weight, i, stop - i) * (1 / variance))
    return 0.5 * total(cells) * (math.log(variance) + 1) + total(log_sds)


@inner_kernel
def _pool(values: Floats, at: int, observed: Floats, rows: Floats, row: int, groups: int) -> None:
    """Add the prediction of each pooled group to that of its host. `ROOT` keeps them as they were."""
    for i in range(groups):
        rows[ROOT, row + i] = values[at + i]
    for i in range(groups):
        if observed[row + i] < 0:
            values[at - 1 - int(observed[row + i])] += values[at + i]


@inner_kernel
def _unpool(values: Floats, at: int, observed: Floats, rows: Floats, row: int, groups: int, inverse: float) -> None:
    """Undo that. Pooled groups get their host's slope, and the information that they would have if seen apart."""
    for i in range(groups):
        if observed[row + i] < 0:
            host = -1 - int(observed[row + i])
            rows[SLOPE, row + i] = rows[SLOPE, row + host]
            rows[WEIGHT, row + i] = rows[WEIGHT, row + host] * _times_larger(values[at + host], values[at + i])
            rows[SHARE, row + i] = 1.0
            rows[DEPARTURE, row + i] = np.nan
    for i in range(groups):
        own = rows[ROOT, row + i]
        if values[at + i] != own:
            factor = _times_larger(values[at + i], own)
            rows[WEIGHT, row + i] *= factor
            rows[DEPARTURE, row + i] /= math.sqrt(factor)
            rows[PULL, row + i] = own * inverse
            values[at + i] = own


@inline_kernel
def _times_larger(whole: float, part: float) -> float:
    return whole / (abs(part) + _FLOOR * whole + 1e-300)
