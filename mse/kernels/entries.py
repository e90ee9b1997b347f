"""Calls between large kernels by address.

Numba copies a callee into each of its callers and optimises it there again, so nested kernels take several times as
long to compile as their parts. A kernel that is called by its address is compiled once, and only if it is asked for.
"""

from collections.abc import Callable
from typing import Any

import numba
from numba import types
from numba.extending import lower_builtin, type_callable


def entry(kernel: Any, *examples: Any) -> Any:
    """What `call` takes, for a kernel that returns a float and always gets arguments of the examples' types."""
    if numba.config.DISABLE_JIT:
        return kernel
    kinds = tuple(map(numba.typeof, examples))
    kernel.compile(kinds)
    compiled = kernel.overloads[kinds]
    assert compiled.signature.return_type == types.float64
    return compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)


def call(address: Any, *arguments: Any) -> float:
    return address(*arguments)


@type_callable(call)
def _type_call(context: Any) -> Callable[..., Any]:
    def typer(
        address: Any, a: Any, b: Any, c: Any = None, d: Any = None, e: Any = None, f: Any = None, g: Any = None,
        h: Any = None,
    ) -> Any:  # fmt: skip
        return types.float64

    return typer


@lower_builtin(call, types.VarArg(types.Any))
def _lower_call(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    convention, kinds = context.call_conv, signature.args[1:]
    function = builder.inttoptr(arguments[0], convention.get_function_type(types.float64, kinds).as_pointer())
    status, result = convention.call_function(builder, function, types.float64, kinds, arguments[1:])
    with builder.if_then(status.is_error, likely=False):
        convention.return_status_propagate(builder, status)
    return result
