"""Several numbers at a time in the processor's vector registers, for kernels.

Numba vectorises a loop by itself only where it is long and calls no function of libm. Ours are often a dozen ages long.
So hot loops step by `WIDTH`, and say how many numbers are left::

    for i in range(0, n, WIDTH):
        store(out, i, n - i, 2 * load(a, i, n - i) + 1)

Lanes take + - * / and comparisons, with each other or with numbers, in the order written. Arrays must be C-contiguous,
and are indexed as if flat. Each function's body is what runs, on NumPy arrays, where compiling is switched off.
"""

import operator
from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar

import numpy as np
from numba import types
from numba.extending import lower_builtin, type_callable

from mse.base.types import Floats
from mse.kernels import lanes_code as code
from mse.kernels.lanes_code import BLOCK, WIDTH

__all__ = ["BLOCK", "WIDTH"]
F = TypeVar("F", bound=Callable[..., Any])
Lanes = Any
"""`WIDTH` numbers or, where it says so, `BLOCK`."""
Mask = Any


def _compiled(result: Any, emit: Callable[..., Any]) -> Callable[[F], F]:
    """Make `emit` write the code for a function. It gets arrays as pointers to their first elements."""

    def register(function: F) -> F:
        type_callable(function)(lambda context: wraps(function)(lambda *arguments: result))
        lower_builtin(function, types.VarArg(types.Any))(code.lowering(emit))
        return function

    return register


@_compiled(code.LANES, code.load)
def load(array: Floats, at: int, count: int, fill: float = 0.0) -> Lanes:
    """The numbers from a position on. Lanes beyond `count` read nothing, and hold `fill`."""
    lanes, count = np.full(WIDTH, fill), min(count, WIDTH)
    lanes[:count] = array.reshape(-1)[at : at + count]
    return lanes


@_compiled(types.float64, code.number_at)
def number_at(array: Floats, at: int) -> float:
    """As indexing, without its test for a position that counts from the end."""
    return array.reshape(-1)[at]


@_compiled(types.none, code.store)
def store(array: Floats, at: int, count: int, lanes: Lanes) -> None:
    count = min(count, WIDTH)
    array.reshape(-1)[at : at + count] = lanes[:count]


@_compiled(code.LANES, lambda builder, number: code.spread(builder, number, WIDTH))
def spread(number: float) -> Lanes:
    return np.full(WIDTH, number)


@_compiled(types.float64, code.total)
def total(lanes: Lanes) -> float:
    return lanes.sum()


@_compiled(types.float64, lambda builder, lanes, position: builder.extract_element(lanes, position))
def lane(lanes: Lanes, position: int) -> float:
    return lanes[position]


@_compiled(code.LANES, code.where)
def where(mask: Mask, chosen: Lanes, otherwise: Lanes) -> Lanes:
    return np.where(mask, chosen, otherwise) + np.zeros(WIDTH)


@_compiled(types.boolean, code.any_lane)
def any_lane(mask: Mask) -> bool:
    return bool(mask.any())


@_compiled(code.LANES, code.sqrt)
def sqrt(lanes: Lanes) -> Lanes:
    return np.sqrt(lanes)


@_compiled(code.LANES, code.power_of_two)
def power_of_two(whole: Lanes) -> Lanes:
    """For whole numbers from -1022 to 1023."""
    return np.exp2(whole)


@_compiled(code.LANES, code.binary_exponent)
def binary_exponent(lanes: Lanes) -> Lanes:
    """The logarithm to base 2 of positive, normal numbers, rounded down."""
    return np.frexp(lanes)[1] - 1.0


@_compiled(code.BLOCK_LANES, code.load_block)
def load_block(array: Floats, block: int) -> Lanes:
    """The `BLOCK` numbers from position block x `BLOCK`."""
    return array[block * BLOCK : (block + 1) * BLOCK].copy()


@_compiled(types.none, code.store_block)
def store_block(array: Floats, block: int, lanes: Lanes) -> None:
    array[block * BLOCK : (block + 1) * BLOCK] = lanes


@_compiled(code.BLOCK_LANES, code.zero_block)
def zero_block() -> Lanes:
    return np.zeros(BLOCK)


def aligned_zeros(size: int) -> Floats:
    """Zeros that start on a cache line."""
    room = np.zeros(size + 8)
    first = -room.ctypes.data % 64 // 8
    return room[first : first + size]


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    code.define_arithmetic(getattr(operator, _name), _instruction)
    code.define_arithmetic(getattr(operator, f"i{_name}"), _instruction)
for _name, _sign in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "=="}.items():
    code.define_comparison(getattr(operator, _name), _sign)
code.define_logic()
