"""A user's own modules: those that are not installed, and so may be edited or reloaded between two runs."""

import ast
import hashlib
import io
import pickle
import site
import sys
import sysconfig
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from importlib.machinery import PathFinder
from pathlib import Path
from types import CodeType
from typing import Any

import cloudpickle

from mse.base.errors import InputError

_UNPICKLABLE = (pickle.PicklingError, TypeError, ValueError, AttributeError, RuntimeError)
_PARTS_OF_CODE = (
    "code", "consts", "names", "varnames", "freevars", "cellvars", "exceptiontable",
    "argcount", "posonlyargcount", "kwonlyargcount", "flags", "name",
)  # fmt: skip
_first_seen: dict[str, tuple[Any, bytes]] = {}
"""By imported module: its spec, which a reload replaces, and its source when that spec was first met."""


def function_hash(function: Callable[..., Any]) -> str:
    """Covers its code as it is in memory, and the values and own functions that it uses."""
    content = io.BytesIO()
    try:
        with suppress(*_UNPICKLABLE), _by_value():
            _SteadyPickler(content).dump(function)
            return hashlib.sha256(content.getvalue()).hexdigest()[:12]
        return hashlib.sha256(cloudpickle.dumps(function)).hexdigest()[:12] + imports_hash([], [function])[:4]
    except _UNPICKLABLE as error:
        raise InputError(f"{function!r} cannot be sent to workers: {error}") from None


def pickled(value: Any) -> bytes:
    """For a worker. Functions of own modules go whole, since a worker that imported them could find other code."""
    with suppress(*_UNPICKLABLE), _by_value():
        return cloudpickle.dumps(value)
    return cloudpickle.dumps(value)  # they use something that cannot travel, such as a lock


def imports_hash(sources: Iterable[str], functions: Iterable[Callable[..., Any]] = ()) -> str:
    """Covers the source of the own modules that some code imports, directly or not, or that functions come from."""
    waiting = [name for source in sources for name in _imported(source, "")]
    waiting += [getattr(getattr(function, "func", function), "__module__", None) or "" for function in functions]
    found: dict[str, bytes] = {}
    while waiting:
        name = waiting.pop()
        if name not in found and (path := _own_source(name)):
            source = path.read_bytes()
            found[name] = source + _source_in_memory(name, source)
            parent = name.rpartition(".")[0]
            waiting += [parent, *_imported(source, name if path.stem == "__init__" else parent)]
    return hashlib.sha256(repr(sorted(found.items())).encode()).hexdigest()[:12]


def _source_in_memory(name: str, source: bytes) -> bytes:
    """What a module said when it was imported, if it has been edited since."""
    spec = getattr(sys.modules.get(name), "__spec__", None)
    if name not in _first_seen or _first_seen[name][0] is not spec:
        _first_seen[name] = spec, source
    if spec is None or _first_seen[name][1] == source:
        return b""
    problem = f"the module {name} has been edited since it was imported, so this run may use its old code"
    warnings.warn(f"{problem}; reload it with importlib.reload, or start Python again", stacklevel=2)
    return _first_seen[name][1]


def _imported(source: str | bytes, package: str) -> Iterator[str]:
    """The names that its import statements may mean as modules."""
    with suppress(SyntaxError, ValueError):
        for node in ast.walk(ast.parse(source)):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                above = package.rsplit(".", node.level - 1)[0] if node.level else ""
                parent = ".".join(filter(None, [above, node.module]))
                yield parent
                yield from (f"{parent}.{alias.name}" for alias in node.names)


def _own_source(name: str) -> Path | None:
    """Found without importing anything."""
    file = getattr(sys.modules.get(name), "__file__", None)
    if name and name not in sys.modules:
        folders = sys.path
        for part in name.split("."):
            spec = PathFinder.find_spec(part, folders)
            file = spec and spec.origin
            folders = [str(Path(folder, part)) for folder in folders]
    return Path(file) if file and _is_own(name, file) and Path(file).is_file() else None


@cache
def _is_own(name: str, file: str) -> bool:
    if name.partition(".")[0] in ("mse", "__main__", "__mp_main__") or not file.endswith(".py"):
        return False
    return not file.startswith(_library_folders()) and not {"site-packages", "dist-packages"} & set(Path(file).parts)


@cache
def _library_folders() -> tuple[str, ...]:
    return (str(Path(ast.__file__).parent), sysconfig.get_path("purelib"), site.getusersitepackages())


@contextmanager
def _by_value() -> Iterator[None]:
    with ExitStack() as stack:
        already = cloudpickle.list_registry_pickle_by_value()
        for name, module in list(sys.modules.items()):
            attributes = getattr(module, "__dict__", {})
            is_own = attributes.get("__name__") == name and _is_own(name, str(attributes.get("__file__")))
            if is_own and name not in already:
                cloudpickle.register_pickle_by_value(module)
                stack.callback(cloudpickle.unregister_pickle_by_value, module)
        yield


def _what_it_does(constant: Any) -> str:
    """Code without its file and lines, which change when a notebook's cell is edited, moved or run in a new session."""
    if isinstance(constant, CodeType):
        return _what_it_does(tuple(getattr(constant, f"co_{part}") for part in _PARTS_OF_CODE))
    if isinstance(constant, tuple | frozenset):
        items = [_what_it_does(item) for item in constant]
        return f"({','.join(items)})" if isinstance(constant, tuple) else f"{{{','.join(sorted(items))}}}"
    return ascii(constant)


class _SteadyPickler(cloudpickle.Pickler):
    """Gives the same bytes in every process, for a hash. They cannot be loaded."""

    def persistent_id(self, value: Any) -> Any:
        if type(value) is str:  # whether two equal strings are one object is a matter of chance
            return value.encode(errors="surrogatepass")
        if type(value) in (set, frozenset):
            return sorted(value, key=repr)
        if type(value) is CodeType:
            return _what_it_does(value).encode()
        return None

    def reducer_override(self, value: Any) -> Any:
        if type(value).__module__.startswith("numba.") and hasattr(value, "py_func"):  # its pickle holds a random name
            return tuple, ((value.py_func, getattr(value, "targetoptions", None)),)
        reduced = super().reducer_override(value)
        if isinstance(value, type) and reduced is not NotImplemented and len(reduced) > 2:  # it holds a random name
            reduced[2][0].pop("__firstlineno__", None)
            return (tuple, ((value.__qualname__, value.__bases__),), *reduced[2:])
        return reduced
