"""Arrays, compressed into one stream that `arrays.js` reads."""

import base64
import zlib
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mse.base.types import Floats

Place = dict[str, Any]
"""Where an array lies in the stream, with its type and shape."""


class Arrays:
    def __init__(self) -> None:
        self._compressor = zlib.compressobj(strategy=zlib.Z_FILTERED, level=4)
        self._parts: list[bytes] = []
        self._offset = 0
        self.size = 0
        """In bytes, once compressed."""

    def add(self, values: ArrayLike) -> Place:
        """In the smallest type that holds it exactly. Like bytes of all its numbers lie together, and so compress."""
        exact = np.ascontiguousarray(values, float)
        with np.errstate(all="ignore"):
            casts = (exact.astype(dtype) for dtype in ("u1", "<f4", "<f8"))
            stored = next(cast for cast in casts if np.array_equal(cast, exact, equal_nan=True))
        planes = stored.reshape(-1, 1).view(np.uint8).T.tobytes()
        return {**self.add_bytes(planes), "width": stored.itemsize, "shape": stored.shape}

    def add_bytes(self, content: bytes) -> Place:
        place = {"offset": self._offset, "length": len(content)}
        self._parts.append(self._compressor.compress(content) + self._compressor.flush(zlib.Z_BLOCK))
        self._offset += len(content)
        self.size += len(self._parts[-1])
        return place

    def as_text(self) -> str:
        return base64.b64encode(b"".join(self._parts) + self._compressor.copy().flush()).decode()


def rounded(values: Floats, bits: int) -> Floats:
    """To so many significant bits."""
    fraction, exponent = np.frexp(values)
    return np.ldexp(np.round(fraction * 2**bits), exponent - bits)


def rounded_by_spread(values: Floats, bits: int) -> Floats:
    """To so many bits of their range, so that values which hardly differ still do."""
    finite = values[np.isfinite(values)]
    if not finite.size or finite.min() == finite.max():
        return values
    _, exponent = np.frexp(max(np.ptp(finite), 1e-290))
    return np.ldexp(np.round(np.ldexp(values, bits - exponent)), exponent - bits)
