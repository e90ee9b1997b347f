"""The decorators that own Numba's options."""

import logging
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event

from mse.kernels.cache import KernelCache, cache_folder

F = TypeVar("F", bound=Callable[..., Any])

# Sums may be reordered so that they vectorise, but NaN and infinity keep their meaning.
_FASTMATH = {"reassoc", "contract", "arcp", "nsz"}


def kernel(function: F) -> F:
    """Compile a module-level function on first use."""
    return _compile(function, fastmath=_FASTMATH)


def exact_kernel(function: F) -> F:
    """As `kernel`, for arithmetic whose order matters."""
    return _compile(function, fastmath={"contract"})


def bare_kernel(function: F) -> F:
    """As `kernel`, for one that makes no arrays. It counts no references, which speeds compiling and small calls."""
    return _compile(function, fastmath=_FASTMATH, _nrt=False)


def inner_kernel(function: F) -> F:
    """As `bare_kernel`, for one that only other kernels call."""
    return _compile(function, fastmath=_FASTMATH, _nrt=False, no_cpython_wrapper=True)


def inline_kernel(function: F) -> F:
    """As `inner_kernel`, for one that must melt into its caller's loop."""
    return _compile(function, fastmath=_FASTMATH, _nrt=False, no_cpython_wrapper=True, forceinline=True)


def view_kernel(function: F) -> F:
    """For one that gives other kernels a part of an array. Numba allows a bare kernel that only as its own code."""
    return _compile(function, fastmath=_FASTMATH, inline="always")


def _compile(function: F, **options: Any) -> F:
    options.setdefault("_nrt", True)  # or a kernel would take this from whichever caller compiles it first
    compiled = numba.njit(error_model="numpy", nogil=True, no_cfunc_wrapper=True, **options)(function)
    if numba.config.DISABLE_JIT:
        return function
    # Numba would otherwise compile a callee once more for each constant that it is called with.
    template = compiled.get_call_template
    compiled.get_call_template = lambda kinds, named: template(tuple(map(numba.types.unliteral, kinds)), named)
    if function.__module__.startswith("mse.") and cache_folder():
        compiled._cache = KernelCache(function)
    return cast(F, compiled)


class _Announcer(event.Listener):
    """Says once in a process why it has gone quiet. Loading from the cache is no compile event."""

    announced = False

    def on_start(self, started: event.Event) -> None:
        if not self.announced and started.data["dispatcher"].py_func.__module__.startswith("mse."):
            self.announced = True
            later = "Later runs start at once." if cache_folder() else "Set MSE_CACHE_DIR to a folder to keep them."
            logging.getLogger("mse").warning("Compiling kernels for this machine, which can take a minute. %s", later)

    def on_end(self, ended: event.Event) -> None:
        return


event.register("numba:compile", _Announcer())
