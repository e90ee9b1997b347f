"""Correlation between ages, of errors in data or of the yearly steps of F.

==============  ===========================================================================
independent     0
equal           rho
autoregressive  the product of rho over the gaps between two ages
unstructured    that of L z, with z independent and L a lower triangle with a diagonal of 1
==============  ===========================================================================
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from mse.base.types import Floats, Ints
from mse.population.quantity import AGE, Quantity, Values

Structure = Literal["independent", "equal", "autoregressive", "unstructured"]


@dataclass(frozen=True, eq=False)
class AgeCorrelation:
    structure: Structure
    rho: Quantity
    """Autoregressive: by age, between that one and the next of `ages`. An unstructured one starts as that."""
    ages: Ints
    """The positions of the ages, or of the youngest in each group of ages."""

    @property
    def loadings_key(self) -> str:
        """Under which `Values` hold an unstructured L's entries below the diagonal: (replicate, entry), by rows."""
        return f"{self.rho.key.removesuffix('.rho')}.loadings"

    def matrix(self, values: Values) -> Floats:
        """(replicate or 1, age, age), over `ages`."""
        n = len(self.ages)
        if self.structure == "independent":
            return np.eye(n)[None]
        if self.structure == "unstructured" and self.loadings_key in values:
            root = np.tile(np.eye(n), (len(values[self.loadings_key]), 1, 1))
            root[:, *np.tril_indices(n, -1)] = values[self.loadings_key]
            root /= np.linalg.norm(root, axis=2, keepdims=True)
            return (root[:, :, None] * root[:, None]).sum(axis=3)
        rho = self.rho.evaluate(values)
        rho = rho[:, 0, 0, 0, self.ages % rho.shape[AGE]]
        matrix = np.tile(np.eye(n), (len(rho), 1, 1))
        for i in range(1, n):
            to_younger = rho[:, :1] if self.structure == "equal" else matrix[:, i - 1, :i] * rho[:, i - 1, None]
            matrix[:, i, :i] = matrix[:, :i, i] = to_younger
        return matrix

    def correlate(self, values: Values, normals: Floats) -> Floats:
        """From independent standard normal numbers (replicate, year, one for each of `ages`) to correlated ones."""
        root = np.linalg.cholesky(self.matrix(values))
        return (root[:, None] * normals[:, :, None]).sum(axis=3)
