"""The one decorator that owns Numba's options, and a cache that cannot go stale.

Numba keys its cache on the file that defines a function, so it misses edits to a callee in another file. Here the
key is the source of the module and of everything it imports from this package. The cache lives in the user's
folder (or ``MSE_CACHE_DIR``), so a read-only install works; with nowhere to write, kernels compile in memory.
"""

import getpass
import hashlib
import logging
import os
import re
import sys
import tempfile
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import caching, event
from numba.core.runtime import rtsys

F = TypeVar("F", bound=Callable[..., Any])

_ROOT = Path(__file__).resolve().parents[2]
_IMPORT = re.compile(r"^from (mse[\w.]*) import \(?([\w\s,]+?)\)?$", re.MULTILINE)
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
        compiled._cache = _Cache(function)
    return cast(F, compiled)


@cache
def cache_folder() -> Path | None:
    """The first folder that this user owns and can write to."""
    for folder in _candidate_folders():
        try:
            folder.mkdir(parents=True, exist_ok=True, mode=0o700)
            tempfile.TemporaryFile(dir=folder).close()
            if not hasattr(os, "getuid") or folder.stat().st_uid == os.getuid():
                return folder
        except OSError:
            continue
    return None


def _candidate_folders() -> Iterator[Path]:
    if chosen := os.environ.get("MSE_CACHE_DIR"):
        yield Path(chosen)
    try:
        yield Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "fishery-mse"
        yield Path(tempfile.gettempdir()) / f"fishery-mse-{getpass.getuser()}"
    except (OSError, KeyError, RuntimeError):  # no home folder, user name or temporary folder
        return


@cache
def _source(module: str) -> str:
    path = _ROOT.joinpath(*module.split(".")).with_suffix(".py")
    return path.read_text(encoding="utf-8") if path.is_file() else ""


@cache
def _imports(module: str) -> tuple[str, ...]:
    found = []
    for parent, names in _IMPORT.findall(_source(module)):
        found += [parent, *(f"{parent}.{name}" for name in re.findall(r"\w+", names))]
    return tuple(name for name in found if _source(name))


@cache
def source_stamp(module: str) -> str:
    """A hash of a module's source and that of all it imports from this package, directly or not."""
    seen, waiting = set(), [module]
    while waiting:
        if (name := waiting.pop()) not in seen:
            seen.add(name)
            waiting += _imports(name)
    sources = [numba.__version__, sys.version, *map(_source, sorted(seen))]
    return hashlib.sha256("\0".join(sources).encode()).hexdigest()[:16]


class _Locator(caching._CacheLocator):
    def __init__(self, function: Callable[..., Any]) -> None:
        self._module = function.__module__
        self._py_file = function.__code__.co_filename
        self._line = function.__code__.co_firstlineno

    def get_cache_path(self) -> str:
        return os.path.join(str(cache_folder()), f"{self._module}-{self.get_source_stamp()}")

    def get_source_stamp(self) -> str:
        return source_stamp(self._module)

    def get_disambiguator(self) -> str:
        return str(self._line)

    @classmethod
    def from_function(cls, function: Callable[..., Any], file: str) -> "_Locator":
        return cls(function)


class _CacheImpl(caching.CompileResultCacheImpl):
    _locator_classes = (_Locator,)


class _Cache(caching.FunctionCache):
    _impl_class = _CacheImpl

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Without the import of everything that compiling would need, which takes a tenth of a short run."""
        rtsys.initialize(context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(signature, context)

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            super().save_overload(signature, compiled)
        except OSError:  # a full disk costs the next run a compile, and nothing else
            return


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
