"""Sixteen numbers at a time in the processor's vector registers, and two routines of BLAS and LAPACK, for kernels.

Each function is given twice: as plain Python, which runs where compiling is switched off, and as the code that Numba
emits for it.
"""

from collections.abc import Callable
from functools import wraps
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import get_cython_function_address, lower_builtin, models, register_model, type_callable
from scipy.linalg import lapack

from mse.base.types import Floats

WIDTH = 16
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_INT = ir.IntType(32)


class _Lanes(types.Type):
    pass


_LANES = _Lanes("lanes")
register_model(_Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def aligned_zeros(size: int) -> Floats:
    """Zeros that start on a cache line."""
    room = np.zeros(size + 8)
    first = -room.ctypes.data % 64 // 8
    return room[first : first + size]


def _register(function: Callable[..., Any], result: Any, emit: Callable[..., Any]) -> None:
    """Make `emit` write the code for `function`. It gets arrays as pointers to their first elements."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        plain = [
            context.make_array(kind)(context, builder, value).data if isinstance(kind, types.Array) else value
            for kind, value in zip(signature.args, arguments, strict=True)
        ]
        return emit(builder, *plain) or context.get_dummy_value()

    type_callable(function)(lambda context: wraps(function)(lambda *arguments: result))
    lower_builtin(function, types.VarArg(types.Any))(lower)


def zero() -> Floats:
    return np.zeros(WIDTH)


def load(array: Floats, block: int) -> Floats:
    """The numbers from position block x WIDTH of a flat array."""
    return array[block * WIDTH : (block + 1) * WIDTH].copy()


def store(array: Floats, block: int, lanes: Floats) -> None:
    array[block * WIDTH : (block + 1) * WIDTH] = lanes


def add_multiple(lanes: Floats, factor: float, other: Floats) -> Floats:
    return lanes + factor * other


def add_products(matrix: Floats, rows: Floats, n: int, count: int, stride: int) -> None:
    """Add J'J to the lower triangle of n rows of a matrix, for J of `count` rows. Both are flat, with one stride."""
    used = rows[: count * stride].reshape(count, stride)[:, :n]
    matrix[: n * stride].reshape(n, stride)[:, :n] += np.tril(used.T @ used)


def cholesky(matrix: Floats, n: int) -> int:
    """Overwrite the upper triangle of a flat n x n matrix with U, where U'U is the matrix. 0 if that exists."""
    square = matrix[: n * n].reshape(n, n)
    square[:], failure = lapack.dpotrf(square) if n else (square, 0)
    return failure


def _block(builder: Any, array: Any, block: Any) -> Any:
    return builder.gep(builder.bitcast(array, _VECTOR.as_pointer()), [block])


def _add_multiple(builder: Any, lanes: Any, factor: Any, other: Any) -> Any:
    first = builder.insert_element(_VECTOR(None), factor, _INT(0))
    spread = builder.shuffle_vector(first, first, ir.VectorType(_INT, WIDTH)(None))
    return builder.fadd(lanes, builder.fmul(spread, other, flags=["contract"]), flags=["contract", "nsz"])


def _fortran(builder: Any, name: str, *arguments: Any) -> list[Any]:
    """Call a routine, with every argument passed by address. Returns those addresses."""
    addresses = []
    for value in arguments:
        if isinstance(value, str):
            value = ir.IntType(8)(ord(value))
        elif value.type == ir.IntType(64):
            value = builder.trunc(value, _INT)
        addresses.append(value if value.type.is_pointer else cgutils.alloca_once_value(builder, value))
    kind = ir.FunctionType(ir.VoidType(), [address.type for address in addresses])
    builder.call(cgutils.get_or_insert_function(builder.module, kind, f"mse_{name}"), addresses)
    return addresses


def _add_products(builder: Any, matrix: Any, rows: Any, n: Any, count: Any, stride: Any) -> None:
    one = ir.DoubleType()(1.0)
    _fortran(builder, "dsyrk", "U", "N", n, count, one, rows, stride, one, matrix, stride)


def _cholesky(builder: Any, matrix: Any, n: Any) -> Any:
    return builder.load(_fortran(builder, "dpotrf", "L", n, matrix, n, _INT(0))[-1])


def _store(builder: Any, array: Any, block: Any, lanes: Any) -> None:
    builder.store(lanes, _block(builder, array, block), align=8)


binding.add_symbol("mse_dsyrk", get_cython_function_address("scipy.linalg.cython_blas", "dsyrk"))
binding.add_symbol("mse_dpotrf", get_cython_function_address("scipy.linalg.cython_lapack", "dpotrf"))
_register(zero, _LANES, lambda builder: _VECTOR(None))
_register(load, _LANES, lambda builder, array, block: builder.load(_block(builder, array, block), align=8))
_register(store, types.none, _store)
_register(add_multiple, _LANES, _add_multiple)
_register(add_products, types.none, _add_products)
_register(cholesky, types.int32, _cholesky)
