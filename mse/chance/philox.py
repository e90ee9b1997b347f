"""Kernels behind `Streams`: the Philox generator and the distributions made from it."""

import math

import numpy as np

from mse.base.types import Floats, Ints
from mse.kernels.decorators import bare_kernel, exact_kernel, inline_kernel

_LOW = np.uint64(0xFFFFFFFF)
_32 = np.uint64(32)
Words = tuple[np.uint64, np.uint64, np.uint64, np.uint64]


@bare_kernel
def philox(key: tuple[int, int], counter: tuple[int, int, int, int]) -> Words:
    """Four 32-bit words."""
    k0, k1 = np.uint64(key[0]), np.uint64(key[1])
    c0, c1 = np.uint64(counter[0] & 0xFFFFFFFF), np.uint64(counter[1] & 0xFFFFFFFF)
    c2, c3 = np.uint64(counter[2] & 0xFFFFFFFF), np.uint64(counter[3] & 0xFFFFFFFF)
    for _ in range(10):
        p0, p1 = np.uint64(0xD2511F53) * c0, np.uint64(0xCD9E8D57) * c2
        c0, c1, c2, c3 = (p1 >> _32) ^ c1 ^ k0, p1 & _LOW, (p0 >> _32) ^ c3 ^ k1, p0 & _LOW
        k0, k1 = (k0 + np.uint64(0x9E3779B9)) & _LOW, (k1 + np.uint64(0xBB67AE85)) & _LOW
    return c0, c1, c2, c3


@inline_kernel
def _uniform_pair(key: tuple[int, int], replicate: int, year: int, position: int, attempt: int) -> tuple[float, float]:
    a, b, c, d = philox(key, (replicate, year, position, attempt))
    first = np.int64(((a << _32) | b) >> np.uint64(12))
    second = np.int64(((c << _32) | d) >> np.uint64(12))
    return (float(first) + 0.5) * 2.0**-52, (float(second) + 0.5) * 2.0**-52


@exact_kernel
def uniforms(key: tuple[int, int], replicates: Ints, years: Ints, size: int) -> Floats:
    out = np.empty((replicates.size, years.size, size))
    for r in range(replicates.size):
        for t in range(years.size):
            for i in range(0, size, 2):
                out[r, t, i], second = _uniform_pair(key, replicates[r], years[t], i, -1)
                if i + 1 < size:
                    out[r, t, i + 1] = second
    return out


@exact_kernel
def normals(key: tuple[int, int], replicates: Ints, years: Ints, size: int) -> Floats:
    """By Marsaglia's polar method; a rejected point moves the attempt counter alone."""
    out = np.empty((replicates.size, years.size, size))
    for r in range(replicates.size):
        for t in range(years.size):
            for i in range(0, size, 2):
                attempt, u, v = 0, 1.0, 1.0
                while u * u + v * v >= 1:
                    u, v = _uniform_pair(key, replicates[r], years[t], i, attempt)
                    u, v, attempt = 2 * u - 1, 2 * v - 1, attempt + 1
                radius = u * u + v * v
                scale = math.sqrt(-2 * math.log(radius) / radius)
                out[r, t, i] = u * scale
                if i + 1 < size:
                    out[r, t, i + 1] = v * scale
    return out


@exact_kernel
def _binomial(u: float, n: int, p: float) -> int:
    """Invert the distribution, spending u on outcomes ever further from the mode."""
    if p <= 0 or n == 0:
        return 0
    if p >= 1:
        return n
    mode, odds = min(int((n + 1) * p), n), p / (1 - p)
    ways = math.lgamma(n + 1.0) - math.lgamma(mode + 1.0) - math.lgamma(n - mode + 1.0)
    below = above = math.exp(ways + mode * math.log(odds) + n * math.log1p(-p))
    low = high = mode
    u -= above
    while u > 0 and ((low > 0 and below > 0) or (high < n and above > 0)):
        if high < n:
            above *= odds * (n - high) / (high + 1)
            high += 1
            u -= above
            if u <= 0:
                return high
        if low > 0:
            below *= low / (odds * (n - low + 1))
            low -= 1
            u -= below
            if u <= 0:
                return low
    return mode


@exact_kernel
def multinomials(u: Floats, weights: Floats, sizes: Ints) -> Floats:
    """Each bin's count is binomial, given the fish and the weight that the earlier bins left."""
    counts = np.zeros(weights.shape)
    bins = weights.shape[1]
    rest = np.zeros(bins + 1)
    for r in range(weights.shape[0]):
        for i in range(bins - 1, -1, -1):
            rest[i] = rest[i + 1] + weights[r, i]
        left = sizes[r]
        for i in range(bins):
            if rest[i] > 0:
                drawn = _binomial(u[r, i], left, weights[r, i] / rest[i])
                counts[r, i] = drawn
                left -= drawn
    return counts


@exact_kernel
def _log_gamma(key: tuple[int, int], replicate: int, year: int, position: int, shape: float) -> float:
    """The log of a gamma draw: Marsaglia and Tsang's (2000) for shape + 1, times a uniform to the power 1 / shape."""
    d, attempt = shape + 2 / 3, 0
    while True:
        radius, angle = _uniform_pair(key, replicate, year, position, attempt)
        test, boost = _uniform_pair(key, replicate, year, position, attempt + 1)
        normal = math.sqrt(-2 * math.log(radius)) * math.cos(2 * math.pi * angle)
        cube = (1 + normal / math.sqrt(9 * d)) ** 3
        if cube > 0 and math.log(test) < normal**2 / 2 + d * (1 - cube + math.log(cube)):
            return math.log(d * cube) + math.log(boost) / shape
        attempt += 2


@exact_kernel
def gammas(key: tuple[int, int], replicates: Ints, year: int, shapes: Floats) -> Floats:
    """Each row is divided by its largest, on the log scale, since draws with small shapes underflow."""
    out = np.empty(shapes.shape)
    for r in range(shapes.shape[0]):
        largest = -1e308
        for i in range(shapes.shape[1]):
            usable = 1e-300 < shapes[r, i] < 1e300
            out[r, i] = _log_gamma(key, replicates[r], year, i, shapes[r, i]) if usable else -math.inf
            largest = max(largest, out[r, i])
        for i in range(shapes.shape[1]):
            out[r, i] = math.exp(out[r, i] - largest)
    return out
