"""Errors that are correlated over ages, as a chain of normal terms: each age's, given the younger ones that are used.

`mse.population.age_correlation` defines the structures. Each function here gives, for standardised errors z, every
age's conditional mean and variance.
"""

from collections.abc import Iterator

import numpy as np

from mse.estimation.state_space.densities import Density, normal
from mse.estimation.state_space.fields import Fields
from mse.estimation.state_space.formulas import Formulas
from mse.estimation.state_space.slots import guess
from mse.population.age_correlation import AgeCorrelation

LARGEST_RHO = 0.999
Moments = Iterator[tuple[Formulas, Formulas]]


def correlated_normals(
    fields: Fields, given: AgeCorrelation, errors: Formulas, log_sds: Formulas, used: Formulas, lowest_rho: float
) -> list[Density]:
    """Declares the correlation's parameters. `used` is 1 or 0 for each error."""
    if given.structure == "independent" or len(errors) == 1:
        return [normal(error, 0, log_sd) for error, log_sd in zip(errors, log_sds, strict=True)]
    z = errors * np.exp(-log_sds)
    if given.structure == "autoregressive":
        lowest_rho = -LARGEST_RHO if fields.given(given.rho).min() < 0 else lowest_rho
        rhos = fields.unlogged(given.rho, (lowest_rho, LARGEST_RHO), given.ages[:-1], one_more_group=True)
        moments = _autoregressive(z, used, rhos)
    elif given.structure == "equal":
        bounds = -LARGEST_RHO / (len(z) - 1), LARGEST_RHO
        moments = _equal(z, used, fields.unlogged(given.rho, bounds, None, one_more_group=True)[0])
    else:
        moments = _unstructured(z, used, _matrix(fields, given))
    return [
        normal(error - np.exp(log_sd) * mean, 0, log_sd + np.log(variance) / 2)
        for error, log_sd, (mean, variance) in zip(errors, log_sds, moments, strict=True)
    ]


def _autoregressive(z: Formulas, used: Formulas, rhos: Formulas) -> Moments:
    mean: Formulas = 0.0
    variance: Formulas = 1.0
    yield mean, variance
    for i, rho in enumerate(rhos):
        mean = rho * (used[i] * z[i] + (1 - used[i]) * mean)
        variance = 1 - rho**2 * (1 - (1 - used[i]) * variance)
        yield mean, variance


def _equal(z: Formulas, used: Formulas, rho: Formulas) -> Moments:
    count: Formulas = 0.0
    total: Formulas = 0.0
    for i in range(len(z)):
        gain = rho / (1 + (count - 1) * rho)
        yield gain * total, 1 - gain * count * rho
        count = count + used[i]
        total = total + used[i] * z[i]


def _unstructured(z: Formulas, used: Formulas, covariance: Formulas) -> Moments:
    means = 0 * z
    for i in range(len(z)):
        yield means[0], covariance[0, 0]
        gains = covariance[1:, 0] * (used[i] / covariance[0, 0])
        means = means[1:] + gains * (z[i] - means[0])
        covariance = covariance[1:, 1:] - np.outer(gains, covariance[1:, 0])


def _matrix(fields: Fields, given: AgeCorrelation) -> Formulas:
    """The correlations of L z, with a parameter for each entry of L below its diagonal."""
    ages = fields.model.axes.ages[given.ages]
    start = np.linalg.cholesky(given.matrix(fields.model.values)[0])
    root = np.eye(len(ages)).astype(object)
    positions = []
    for i, j in zip(*np.tril_indices(len(ages), -1), strict=True):
        name = f"{given.loadings_key}[{ages[i]},{ages[j]}]"
        positions.append(fields.slots.add(guess(name, start[i, j] / start[i, i], (-100.0, 100.0), unit=1.0)))
        root[i, j] = fields.joint.estimated(fields.slots.of_parameters[positions[-1]])
    fields.slots.positions_by_key[given.loadings_key] = np.array(positions)
    root[0, 0] = fields.joint.given(1.0)
    root = root / (root**2).sum(axis=1, keepdims=True) ** 0.5
    return root @ root.T
