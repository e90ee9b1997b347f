"""Chance, keyed by (seed, source, replicate, year) and by nothing else.

The generator is Philox4x32-10 (Salmon et al. 2011, "Parallel random numbers: as easy as 1, 2, 3"). Its key is a hash
of the seed and the source's name; its counter is (replicate, year, position, attempt). So no draw can shift another.
"""

import hashlib
from dataclasses import dataclass

import numpy as np

from mse.base.types import Floats, Ints
from mse.chance import philox


@dataclass(frozen=True, eq=False)
class Streams:
    """The random numbers of a block of replicates. Results have the replicate axis first."""

    seed: int
    replicates: Ints

    def _key(self, source: str) -> tuple[int, int]:
        digest = hashlib.blake2b(f"{self.seed}/{source}".encode(), digest_size=8).digest()
        return int.from_bytes(digest[:4], "little"), int.from_bytes(digest[4:], "little")

    def normal(self, source: str, years: Ints | int = 0, size: int = 1) -> Floats:
        """Standard normal draws (replicate, year, size); a single year gives (replicate, size)."""
        found = philox.normals(self._key(source), self.replicates, np.array(years, np.int64, ndmin=1), size)
        return found if np.ndim(years) else found[:, 0]

    def uniform(self, source: str, years: Ints | int = 0, size: int = 1) -> Floats:
        """As `normal`, uniform strictly between 0 and 1."""
        found = philox.uniforms(self._key(source), self.replicates, np.array(years, np.int64, ndmin=1), size)
        return found if np.ndim(years) else found[:, 0]

    def multinomial(self, source: str, year: int, weights: Floats, sizes: Ints) -> Floats:
        """Counts (replicate, ..., bin) of `sizes` (replicate, ...) fish, with chances in proportion to `weights`."""
        samples = np.array(weights, order="C").reshape(-1, weights.shape[-1])
        uniforms = self.uniform(source, year, weights[0].size).reshape(samples.shape)
        return philox.multinomials(uniforms, samples, sizes.ravel()).reshape(weights.shape)

    def dirichlet(self, source: str, year: int, shapes: Floats) -> Floats:
        """Weights (replicate, bin) in proportion to a draw from the Dirichlet distribution with these parameters."""
        return philox.gammas(self._key(source), self.replicates, int(year), np.array(shapes, order="C"))

    def autocorrelated(self, source: str, years: Ints, rho: Floats | float, size: int = 1) -> Floats:
        """A stationary first-order autoregressive series (replicate, year, size) of variance 1."""
        noise = self.normal(source, years, size)
        for t in range(1, noise.shape[1]):
            noise[:, t] = rho * noise[:, t - 1] + np.sqrt(1 - rho**2) * noise[:, t]
        return noise
