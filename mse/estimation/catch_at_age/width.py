"""A stand-in on the tape for the width term of a marginal fit: see `marginal`. It adds nothing until it is set."""

import numpy as np

from mse.base.types import Floats
from mse.fitting.autodiff.expression import Expression, Value, dot, transform
from mse.fitting.recording import Recording

WIDTH = "recruitment.width"


def unknown_width(stocks: int, *shape: int) -> Floats:
    """(..., 1 + stock, stock): the width's slopes by the log of each stock's size, and then its curvature."""
    return np.zeros((*shape, 1 + stocks, stocks))


class StandIn:
    def __init__(self, recording: Recording, log_sizes: Value) -> None:
        n = log_sizes.size
        self._inputs = recording.tape.reserve((2 + n) * n)
        inputs = Expression.of(recording.tape, self._inputs)
        centre, slopes, root = inputs[:n], inputs[n : 2 * n], inputs[2 * n :]
        recording.add_as_it_is(WIDTH, dot(log_sizes - centre, slopes), 1.0)
        bent = transform(root, log_sizes - centre)
        for k in range(n):
            recording.penalty(WIDTH).add(bent[k : k + 1], np.ones(1), target=0.0)

    def set(self, values: Floats, log_sizes: Floats, width: Floats) -> None:
        """A parabola around these sizes, which does not bend down."""
        curvatures, axes = np.linalg.eigh(width[1:])
        root = (axes * np.sqrt(np.maximum(curvatures, 0.0))).T
        values[self._inputs.address :][: self._inputs.size] = np.r_[log_sizes, width[0], root.ravel()]

    def clear(self, values: Floats) -> None:
        values[self._inputs.address :][: self._inputs.size] = 0.0
