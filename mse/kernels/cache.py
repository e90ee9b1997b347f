"""A cache of compiled kernels that cannot go stale.

Numba keys its cache on the file that defines a function, so it misses edits to a callee in another file. Here the
key is the processor, and the source of the module and of everything it imports from this package. The cache lives in
the user's folder (or ``MSE_CACHE_DIR``), so a read-only install works. With nowhere to write, kernels compile in
memory.
"""

import getpass
import hashlib
import os
import pickle
import re
import sys
import tempfile
import uuid
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core import caching, serialize
from numba.core.registry import cpu_target
from numba.core.runtime import rtsys

_ROOT = Path(__file__).resolve().parents[2]
_IMPORT = re.compile(r"^from (mse[\w.]*) import \(?([\w\s,]+?)\)?$", re.MULTILINE)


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
    return _short_hash("\0".join(sources))


@cache
def processor_stamp() -> str:
    """A hash of what Numba compiles for: the system, the processor and its instruction sets."""
    return _short_hash(repr(cpu_target.target_context.codegen().magic_tuple()))


def _short_hash(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:16]


class _Locator(caching._CacheLocator):
    def __init__(self, function: Callable[..., Any]) -> None:
        self._module = function.__module__
        self._py_file = function.__code__.co_filename
        self._line = function.__code__.co_firstlineno

    def get_cache_path(self) -> str:
        return os.path.join(str(cache_folder()), processor_stamp(), f"{self._module}-{self.get_source_stamp()}")

    def get_source_stamp(self) -> str:
        return source_stamp(self._module)

    def get_disambiguator(self) -> str:
        return str(self._line)

    @classmethod
    def from_function(cls, function: Callable[..., Any], file: str) -> "_Locator":
        return cls(function)


class _CacheImpl(caching.CompileResultCacheImpl):
    _locator_classes = (_Locator,)


class _Files:
    """One file for each compiled form of a kernel, which starts with a checksum. A damaged file is a miss.

    There is no index, so processes that compile different forms at once cannot take each other's place.
    """

    def __init__(self, folder: str, stem: str) -> None:
        self._folder = Path(folder)
        self._stem = stem

    def _path(self, key: Any) -> Path:
        return self._folder / f"{self._stem}.{_short_hash(repr(key))}.nbc"

    def load(self, key: Any) -> Any:
        try:
            content = self._path(key).read_bytes()
        except OSError:
            return None
        checksum, body = content[:32], content[32:]
        if hashlib.sha256(body).digest() != checksum:
            return None
        stored_key, compiled = pickle.loads(body)
        return compiled if stored_key == key else None

    def save(self, key: Any, compiled: Any) -> None:
        body = serialize.dumps((key, compiled))
        draft = self._folder / f"{uuid.uuid4().hex[:16]}.tmp"
        try:
            draft.write_bytes(hashlib.sha256(body).digest() + body)
            draft.replace(self._path(key))
        finally:
            draft.unlink(missing_ok=True)

    def flush(self) -> None:
        for path in self._folder.glob(f"{self._stem}.*.nbc"):
            path.unlink(missing_ok=True)


class KernelCache(caching.FunctionCache):
    _impl_class = _CacheImpl

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file = _Files(self._cache_path, self._impl.filename_base)

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Without the import of everything that compiling would need, which takes a tenth of a short run."""
        rtsys.initialize(context)
        return self._load_overload(signature, context)

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(OSError):  # a full disk costs the next run a compile, and nothing else
            super().save_overload(signature, compiled)
