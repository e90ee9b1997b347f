"""The Numba types and the LLVM instructions behind `mse.kernels.lanes`."""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import config, types
from numba.core import cgutils, codegen
from numba.extending import lower_builtin, models, register_model, type_callable

_FEATURES = codegen.get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES
_CHEAP_MASKS = "+avx512f" in _FEATURES
WIDTH = 8 if _CHEAP_MASKS else 4
BLOCK = 16
_DOUBLE, _INT, _LONG = ir.DoubleType(), ir.IntType(32), ir.IntType(64)
_VECTOR, _LONGS = ir.VectorType(_DOUBLE, WIDTH), ir.VectorType(_LONG, WIDTH)
_FLAGS = ("contract", "nsz")
_TWO_TO_52 = 0x4330000000000000  # its bits; a whole number added to it stands in the lowest ones


class _Lanes(types.Type):
    def __init__(self, width: int) -> None:
        super().__init__(f"lanes{width}")
        self.width = width


class _Mask(types.Type):
    pass


LANES, BLOCK_LANES, MASK = _Lanes(WIDTH), _Lanes(BLOCK), _Mask("mask")
register_model(_Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, ir.VectorType(_DOUBLE, kind.width)))
register_model(_Mask)(lambda manager, kind: models.PrimitiveModel(manager, kind, ir.VectorType(ir.IntType(1), WIDTH)))


def lowering(emit: Callable[..., Any]) -> Callable[..., Any]:
    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def plain(kind: Any, value: Any) -> Any:
            if isinstance(kind, types.Array):
                if kind.layout != "C" or kind.dtype != types.float64:
                    raise TypeError(f"lanes need a C-contiguous array of floats, found {kind}")
                return context.make_array(kind)(context, builder, value).data
            return context.cast(builder, value, kind, types.int64) if isinstance(kind, types.Integer) else value

        return emit(builder, *map(plain, signature.args, arguments)) or context.get_dummy_value()

    return lower


def _repeated(builder: Any, number: Any, width: int) -> Any:
    first = builder.insert_element(ir.VectorType(number.type, width)(None), number, _INT(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INT, width)(None))


def spread(builder: Any, value: Any, width: int = WIDTH) -> Any:
    if isinstance(value.type, ir.VectorType):
        return value
    return _repeated(builder, value if value.type == _DOUBLE else builder.sitofp(value, _DOUBLE), width)


def _call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}"), arguments)


def _whole_or_part(builder: Any, count: Any, whole: Callable[[], Any], part: Callable[[Any], Any]) -> None:
    """Most processors are slow with masks, and so take them only at the end of an array."""

    def masked() -> None:
        part(builder.icmp_signed("<", _LONGS(list(range(WIDTH))), _repeated(builder, count, WIDTH)))

    if isinstance(count, ir.Constant) and count.constant >= WIDTH:
        whole()
    elif _CHEAP_MASKS:
        masked()
    else:
        with builder.if_else(builder.icmp_signed(">=", count, _LONG(WIDTH))) as (is_whole, is_part):
            with is_whole:
                whole()
            with is_part:
                masked()


def load(builder: Any, array: Any, at: Any, count: Any, fill: Any = None) -> Any:
    address, name = builder.bitcast(builder.gep(array, [at]), _VECTOR.as_pointer()), f"masked.load.v{WIDTH}f64.p0"
    result, others = cgutils.alloca_once(builder, _VECTOR), spread(builder, fill or _DOUBLE(0))
    _whole_or_part(
        builder,
        count,
        lambda: builder.store(builder.load(address, align=8), result),
        lambda mask: builder.store(_call(builder, name, _VECTOR, address, _INT(8), mask, others), result),
    )
    return builder.load(result)


def number_at(builder: Any, array: Any, at: Any) -> Any:
    return builder.load(builder.gep(array, [at]))


def store(builder: Any, array: Any, at: Any, count: Any, lanes: Any) -> None:
    address, name = builder.bitcast(builder.gep(array, [at]), _VECTOR.as_pointer()), f"masked.store.v{WIDTH}f64.p0"
    _whole_or_part(
        builder,
        count,
        lambda: builder.store(lanes, address, align=8),
        lambda mask: _call(builder, name, ir.VoidType(), lanes, address, _INT(8), mask),
    )


def _block(builder: Any, array: Any, block: Any) -> Any:
    return builder.gep(builder.bitcast(array, ir.VectorType(_DOUBLE, BLOCK).as_pointer()), [block])


def load_block(builder: Any, array: Any, block: Any) -> Any:
    return builder.load(_block(builder, array, block), align=8)


def store_block(builder: Any, array: Any, block: Any, lanes: Any) -> None:
    builder.store(lanes, _block(builder, array, block), align=8)


def zero_block(builder: Any) -> Any:
    return ir.VectorType(_DOUBLE, BLOCK)(None)


def total(builder: Any, lanes: Any) -> Any:
    while half := lanes.type.count // 2:
        low, high = (ir.VectorType(_INT, half)(list(range(first, first + half))) for first in (0, half))
        halves = builder.shuffle_vector(lanes, lanes, low), builder.shuffle_vector(lanes, lanes, high)
        lanes = builder.fadd(*halves, flags=_FLAGS)
    return builder.extract_element(lanes, _INT(0))


def where(builder: Any, mask: Any, chosen: Any, otherwise: Any) -> Any:
    return builder.select(mask, spread(builder, chosen), spread(builder, otherwise))


def any_lane(builder: Any, mask: Any) -> Any:
    return _call(builder, f"vector.reduce.or.v{WIDTH}i1", ir.IntType(1), mask)


def sqrt(builder: Any, lanes: Any) -> Any:
    return _call(builder, f"sqrt.v{WIDTH}f64", _VECTOR, lanes)


def power_of_two(builder: Any, whole: Any) -> Any:
    biased = builder.fadd(whole, _VECTOR([2.0**52 + 1023] * WIDTH), flags=("nsz",))
    return builder.bitcast(builder.shl(builder.bitcast(biased, _LONGS), _LONGS([52] * WIDTH)), _VECTOR)


def binary_exponent(builder: Any, lanes: Any) -> Any:
    bits = builder.or_(builder.lshr(builder.bitcast(lanes, _LONGS), _LONGS([52] * WIDTH)), _LONGS([_TWO_TO_52] * WIDTH))
    return builder.fsub(builder.bitcast(bits, _VECTOR), _VECTOR([2.0**52 + 1023] * WIDTH), flags=("nsz",))


def _define(operation: Any, result: Callable[[_Lanes], Any], emit: Callable[..., Any]) -> None:
    """For lanes with lanes of the same width, or with a number on either side."""

    def typer(a: Any, b: Any) -> Any:
        lanes = {kind for kind in (a, b) if not isinstance(kind, types.Float | types.Integer)}
        return result(only) if len(lanes) == 1 and isinstance(only := lanes.pop(), _Lanes) else None

    def spread_and_emit(builder: Any, a: Any, b: Any) -> Any:
        width = (a if isinstance(a.type, ir.VectorType) else b).type.count
        return emit(builder, spread(builder, a, width), spread(builder, b, width))

    type_callable(operation)(lambda context: typer)
    for kinds in ((_Lanes, _Lanes), (_Lanes, types.Number), (types.Number, _Lanes)):
        lower_builtin(operation, *kinds)(lowering(spread_and_emit))


def define_arithmetic(operation: Any, instruction: str) -> None:
    _define(operation, lambda kind: kind, lambda builder, a, b: getattr(builder, instruction)(a, b, flags=_FLAGS))


def define_comparison(operation: Any, sign: str) -> None:
    _define(operation, lambda kind: MASK, lambda builder, a, b: builder.fcmp_ordered(sign, a, b))


def define_logic() -> None:
    """& for masks, and the minus sign for lanes."""
    type_callable(operator.and_)(lambda context: lambda a, b: MASK if a == b == MASK else None)
    lower_builtin(operator.and_, _Mask, _Mask)(lowering(lambda builder, a, b: builder.and_(a, b)))
    type_callable(operator.neg)(lambda context: lambda a: a if isinstance(a, _Lanes) else None)
    lower_builtin(operator.neg, _Lanes)(lowering(lambda builder, a: builder.fneg(a)))
