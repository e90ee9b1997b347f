"""Kernels that score predictions against data, one term of the objective at a time.

A *term* is a run of *samples* under one likelihood, and each number of a sample has a *row*. Scoring leaves in each row
the derivative of the objective by its prediction u, and the makings of its share of the information matrix:
weight x (du - pull x the sum of share x du)^2. That sum runs over a composition's sample, whose proportions sum to 1,
or over an index, whose catchability is in closed form.
"""

import math
from typing import NamedTuple

import numpy as np

from mse.base.kernel import inner_kernel
from mse.base.types import Floats, Ints
from mse.estimation.catch_at_age.likelihoods import (
    FIRST_COMPOSITION,
    FIRST_SUM_OF_SQUARES,
    amount,
    log_spread,
    proportion,
    whole_sample,
)

SLOPE, WEIGHT, PULL, SHARE, DEPARTURE, ROOT = range(6)
PLAIN, WEIGHTED_Q, MEAN_Q, SKIP_ZEROS = range(4)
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
    """Each sample's size, or its likelihood's shape."""
    rows: Floats
    """Results: (the six kinds above, row). Only the root of the weight includes the weight of the term."""
    totals: Floats
    """Results: (term, its weighted negative log-likelihood and its q or sd)."""


@inner_kernel
def score(terms: Terms, values: Floats, observed: Floats, years: int) -> float:
    total = 0.0
    for k in range(terms.weights.size):
        if terms.table[k, CODE] >= FIRST_COMPOSITION:
            nll = _score_compositions(terms, k, values, observed, years)
        else:
            nll = _score_amounts(terms, k, values, observed)
        terms.totals[k, NLL] = nll * terms.weights[k] if terms.weights[k] > 0 else 0.0
        total += terms.totals[k, NLL]
    return total


@inner_kernel
def _score_amounts(terms: Terms, k: int, values: Floats, all_observed: Floats) -> float:
    code, option, first, count = (
        terms.table[k, CODE],
        terms.table[k, OPTION],
        terms.table[k, FIRST_SAMPLE],
        terms.table[k, SAMPLES],
    )
    samples, sizes, row = terms.samples[first:], terms.sizes[first:], terms.table[k, FIRST_ROW]
    observed, slope, weight = all_observed[row:], terms.rows[SLOPE, row:], terms.rows[WEIGHT, row:]
    pull, share, departure = terms.rows[PULL, row:], terms.rows[SHARE, row:], terms.rows[DEPARTURE, row:]
    log_q = shares = nll = by_log_q = 0.0
    for i in range(count if option != PLAIN else 0):
        share[i] = 0.0
        if not math.isnan(observed[i]):
            share[i] = 1 / values[samples[i, 2]] if option == WEIGHTED_Q else 1.0
            log_q += share[i] * math.log(observed[i] / values[samples[i, 1]])
            shares += share[i]
    q = math.exp(log_q / shares) if shares > 0 else 1.0
    terms.totals[k, CLOSED_FORM] = q if shares > 0 else np.nan
    for i in range(count):
        slope[i] = weight[i] = slope[count + i] = weight[count + i] = 0.0
        if not math.isnan(observed[i]):
            predicted = values[samples[i, 1]]
            found = amount(code, observed[i], q * predicted, values[samples[i, 2]], sizes[i])
            nll += found.nll
            slope[i], weight[i], departure[i] = q * found.slope, q * q * found.information, found.departure / q
            slope[count + i], weight[count + i] = found.scale_slope, found.scale_information
            if option != PLAIN:
                pull[i], share[i] = predicted, share[i] / (shares * predicted)
                by_log_q += slope[i] * predicted
    for i in range(count if option != PLAIN else 0):
        slope[i] -= share[i] * by_log_q
    return nll


@inner_kernel
def _score_compositions(terms: Terms, k: int, values: Floats, all_observed: Floats, years: int) -> float:
    code, groups, rows = terms.table[k, CODE], terms.table[k, GROUPS], terms.rows
    first_row, count, skip_zeros = (
        terms.table[k, FIRST_ROW],
        terms.table[k, SAMPLES],
        terms.table[k, OPTION] == SKIP_ZEROS,
    )
    nll = spread = cells = 0.0
    used = 0
    while used < count and terms.samples[terms.table[k, FIRST_SAMPLE] + used, 0] < years:
        sample, row = terms.table[k, FIRST_SAMPLE] + used, first_row + used * groups
        predicted, theta, n = values[terms.samples[sample, 1] :], values[terms.samples[sample, 2]], terms.sizes[sample]
        observed, slope, weight = all_observed[row:], rows[SLOPE, row:], rows[WEIGHT, row:]
        pull, share, departure = rows[PULL, row:], rows[SHARE, row:], rows[DEPARTURE, row:]
        total = present = mean_slope = by_theta = theta_information = 0.0
        for i in range(groups):
            share[i] = 0.0 if math.isnan(observed[i]) else 1.0
            total += share[i] * predicted[i]
            present += share[i]
        total += 1e-300
        inverse = 1 / total
        if present > 0:
            whole, by_theta = whole_sample(code, theta, n)
            nll += whole
        for i in range(groups):
            slope[i] = weight[i] = 0.0
            pull[i] = predicted[i] * inverse
            if observed[i] > 0 or (observed[i] == 0 and not skip_zeros):
                found = proportion(code, observed[i], pull[i] + _FLOOR, theta, n)
                if found.information != 0:
                    nll += found.nll
                    slope[i], weight[i], departure[i] = (
                        found.slope,
                        found.information * inverse**2,
                        found.departure * total,
                    )
                    mean_slope += found.slope * pull[i]
                    by_theta += found.scale_slope
                    theta_information += found.scale_information
                    spread += log_spread(code, observed[i])
                    cells += 1
        for i in range(groups if present > 0 else 0):
            slope[i] = (slope[i] - share[i] * mean_slope) * inverse
        row = first_row + count * groups + used
        rows[SLOPE, row], rows[WEIGHT, row] = by_theta, theta_information
        used += 1
    terms.totals[k, CLOSED_FORM] = np.nan
    if code < FIRST_SUM_OF_SQUARES or cells == 0:
        return nll
    variance = 2 * nll / cells
    terms.totals[k, CLOSED_FORM] = math.sqrt(variance)
    slope, weight = rows[SLOPE, first_row:], rows[WEIGHT, first_row:]
    for i in range(used * groups):
        slope[i] /= variance
        weight[i] /= variance
    return 0.5 * cells * (math.log(variance) + 1) + spread
