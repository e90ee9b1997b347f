"""The root of a falling function, for every replicate at once."""

from collections.abc import Callable

import numpy as np

from mse.base.types import Floats

_STEPS = 10


def falling_root(function: Callable[[Floats], Floats], shape: tuple[int, ...]) -> Floats:
    """Between 0 and 1, or the nearer end if there is none; NaN where the function is.

    Ridders' method, which is nearly exact for an exponential decline. Every replicate takes the same number of steps.
    """
    low, high = np.zeros(shape), np.ones(shape)
    at_low, at_high = function(low), function(high)
    settled = np.where(at_high >= 0, 1.0, np.where(at_low <= 0, 0.0, np.nan))
    for _ in range(_STEPS if np.isnan(settled).any() else 0):
        middle = (low + high) / 2
        at_middle = function(middle)
        new = middle + (middle - low) * np.nan_to_num(at_middle / np.sqrt(at_middle**2 - at_low * at_high))
        for x, at in ((middle, at_middle), (new, function(np.clip(new, 0, 1)))):
            inside = (x >= low) & (x <= high)
            low, at_low = np.where(inside & (at >= 0), [x, at], [low, at_low])
            high, at_high = np.where(inside & (at < 0), [x, at], [high, at_high])
    found = np.where(at_low <= -at_high, low, high)
    return np.where(np.isnan(settled), found, settled) + 0 * at_low
