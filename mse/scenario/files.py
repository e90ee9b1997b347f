"""The files that a scenario names. Each is read once and kept, so a scenario can travel and be stored whole."""

import hashlib
import inspect
import json
import posixpath
import re
import tomllib
import types
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, cast

import numpy as np

from mse.base.errors import InputError, located, unknown
from mse.base.size_limits import check_limit
from mse.base.types import Floats
from mse.base.version import FORMAT_VERSION
from mse.base.whole_numbers import whole, with_whole_numbers
from mse.estimation.user_code import Function, language_of
from mse.r.functions import RFile, RFunction
from mse.scenario.code_files import declared_signature, run_file, split_name
from mse.scenario.merge import Tree, check_nesting, merge, with_defaults
from mse.scenario.passed_over import PassedOver
from mse.scenario.schema import PROSE
from mse.scenario.tables.contents import Table, packed, unpacked
from mse.scenario.tables.reader import read_table
from mse.scenario.tables.text import read_text, resolve

_PATH = re.compile(r"(.+\.(?:csv|tsv|txt|dat|xls[xm]|gz|toml|nc))|.+\.py:\w+|.+\.r:[\w.]+", re.IGNORECASE)
_TOML_HINTS = (
    (r"\\", "; write a Windows path with / or in 'single quotes'"),
    ("[\u2018\u2019\u201c\u201d]", '; use straight quotation marks (")'),
    ("[\u00a0\u2009\u200b\u202f]", "; replace its no-break or thin spaces by plain ones"),
    (r"=\s*-?\d+(,\d+)+\s*(#|$)", "; write decimals with a point, and no separator between thousands"),
    (r"=\s*(?!true\b|false\b)[A-Za-z]", '; put text and file names in "quotation marks"'),
)
HANDED_OVER = "<python>"
"""How the name begins that stands in a document for a function handed over from Python."""
TABLE_OPTIONS = ("sheet", "encoding", "decimal")


@dataclass(frozen=True, eq=False)
class StoredFit:
    """What conditioning needs of a fit's file."""

    scenario: str
    variant: str | None
    state: dict[str, Floats]


@dataclass(eq=False)
class Files:
    """By path from the scenario's folder. Without a folder, as in a stored scenario, nothing more can be read."""

    folder: Path | None = None
    tables: dict[str, Table] = field(default_factory=dict)
    texts: dict[str, str] = field(default_factory=dict)
    fits: dict[str, StoredFit] = field(default_factory=dict)
    callables: dict[str, Callable[..., Any]] = field(default_factory=dict)
    """Functions handed over from Python, by the name that stands for them in the document."""
    grids: dict[tuple[int, str], Any] = field(default_factory=dict)
    """Tables as they have been laid out, for the many variants that ask for the same."""
    signatures: dict[str, inspect.Signature | None] = field(default_factory=dict)
    """Of the functions that have been looked up without running their files."""
    modules: dict[str, types.ModuleType] = field(default_factory=dict)
    """The Python files that have been run."""
    r_files: dict[str, RFile] = field(default_factory=dict)
    code_hashes: dict[str, str] = field(default_factory=dict)
    """By function, what it used from outside the scenario when the latest run began."""
    passed_over: PassedOver = field(default_factory=PassedOver)

    def _path(self, name: str) -> Path:
        if self.folder is None:
            raise InputError(f"{name!r} is not among the files stored with this scenario; run from its TOML file")
        return resolve(self.folder, name)

    def table(self, name: str, **options: str) -> Table:
        key = _table_key(name, options)
        if key not in self.tables:
            self.tables[key] = read_table(self._path(name), name=name, **options)
        return self.tables[key]

    def text(self, name: str) -> str:
        if name not in self.texts:
            self.texts[name] = read_text(self._path(name), refuse_garbled=True)
        return self.texts[name]

    def document(self, name: str) -> Tree:
        """A scenario file, laid over its `base`, with its paths counted from this folder."""
        chain: dict[str, Tree] = {}
        while True:
            chain[name] = rebased(parse_toml(self.text(name), name), posixpath.dirname(name.replace("\\", "/")))
            base = chain[name].pop("base", None)
            if base is None:
                break
            if not isinstance(base, str):
                raise InputError(f"found {base!r}, expected the name of a scenario file", "base", name)
            if base in chain:
                raise InputError(f"found the circle {' -> '.join([*chain, base])}, expected an end", "base", base)
            check_limit("bases", len(chain), "base")
            name = base
        document = with_defaults(chain.popitem()[1])
        own_lists = ("oms", "om_grid", "procedures", "metrics", "objectives", "tune", "title")
        for child in reversed(chain.values()):
            document = with_defaults(merge({k: v for k, v in document.items() if k not in own_lists}, child))
        return document

    def fit(self, name: str) -> StoredFit:
        if name not in self.fits:
            from mse.cube.opening import open_result

            with open_result(self._path(name)) as stored:
                state = {str(k)[6:]: stored[k].values for k in stored.data_vars if str(k).startswith("state_")}
                if stored.attrs.get("kind") != "fit" or stored.attrs.get("status") != "converged" or not state:
                    raise InputError("expected a converged age-structured fit, as `mse fit` stores it", file=name)
                self.fits[name] = StoredFit(stored.attrs["scenario"], stored.attrs.get("variant") or None, state)
        return self.fits[name]

    def signature(self, name: str) -> inspect.Signature | None:
        """Read and check ``file.py:function`` without running anything. None if that leaves its arguments unknown."""
        if name not in self.signatures and not name.startswith(HANDED_OVER):
            file, function = split_name(name)
            text = self.text(file)
            self.signatures[name] = None if language_of(name) == "r" else declared_signature(file, text, function)
        return self.signatures.get(name)

    def function(self, name: str) -> Function:
        """The function ``file.py:function``. This runs the file."""
        if name in self.callables:
            return self.callables[name]
        if name.startswith(HANDED_OVER):
            raise InputError(f"{name} was handed over from Python and is not stored; pass it again with `set`")
        file, function = split_name(name)
        if language_of(name) == "r":
            if file not in self.r_files:
                self.r_files[file] = RFile(file, self.text(file), partial(self._sourced_by, file))
            return self.r_files[file].function(function)
        if file not in self.modules:
            self.modules[file] = run_file(file, self.text(file))
        names = vars(self.modules[file])
        if not callable(names.get(function)):
            defined = [key for key, value in names.items() if inspect.isfunction(value)]
            raise InputError(unknown("function", function, defined), file=file)
        return names[function]

    def _sourced_by(self, file: str, written: str) -> tuple[str, str]:
        """The name and text of what an R file sources: from beside it, or else from the scenario's folder."""
        names = [_joined(posixpath.dirname(file), written), _joined("", written)]
        found = [name for name in names if name in self.texts or (self.folder and self._path(name).is_file())]
        name = (found or names)[0]
        return name, self.text(name)

    def refresh(self, name: str) -> str:
        """A hash of what a function takes from the user's own modules. If that has changed, its file is run anew."""
        from mse.scenario.own_modules import function_hash, imports_hash

        if name.startswith(HANDED_OVER):
            function = cast(Callable[..., Any], self.function(name))
            found = function_hash(function) + imports_hash([], [function])
        elif language_of(name) == "r":
            found = cast(RFunction, self.function(name)).file.sourced_hash()
        else:
            file = split_name(name)[0]
            if name in self.code_hashes and self.code_hashes[name] != imports_hash([self.text(file)]):
                self.modules.pop(file, None)
            self.function(name)  # first, since it may add to the folders in which modules are sought
            found = imports_hash([self.text(file)])
        self.code_hashes[name] = found
        return found

    def adopt(self, value: Any) -> Any:
        """Plain TOML values from Python ones: each function is kept here and replaced by a name."""
        if isinstance(value, Mapping):
            return {str(whole(key)): self.adopt(item) for key, item in value.items()}
        if isinstance(value, np.ndarray | np.generic):
            return value.tolist()
        if isinstance(value, list | tuple | range):
            return [self.adopt(item) for item in value]
        if callable(value):
            from mse.scenario.own_modules import function_hash

            name = f"{HANDED_OVER} {getattr(value, '__qualname__', 'function')} {function_hash(value)}"
            self.callables[name] = value
            return name
        return str(value) if isinstance(value, Path) else value

    def digest(self, tree: Any) -> str:
        """A hash of some settings and of the content of the files that they name, which have been read."""
        parts: list[Any] = [tree]
        for name in sorted(set(_file_keys(tree))):
            parts.append(self.tables[name].digest if name in self.tables else None)
            parts.append(self.texts.get(name.rpartition(":")[0]))
        return hashlib.sha256(json.dumps(parts, default=str).encode()).hexdigest()

    def to_json(self) -> dict[str, Any]:
        fits = {name: [fit.scenario, fit.variant, packed(fit.state)] for name, fit in self.fits.items()}
        return {"tables": {k: table.to_json() for k, table in self.tables.items()}, "texts": self.texts, "fits": fits}

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> "Files":
        tables = {key: Table.from_json(table) for key, table in stored["tables"].items()}
        fits = {name: StoredFit(fit[0], fit[1], unpacked(fit[2])) for name, fit in stored["fits"].items()}
        return cls(None, tables, dict(stored["texts"]), fits)


def parse_toml(text: str, name: str) -> Tree:
    try:
        document = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"not valid TOML: {error}{_toml_hint(text, str(error))}", file=name) from None
    with located(name):
        check_nesting(document)
    document = with_whole_numbers(document)
    found = document.get("format")
    if type(found) is not int or found < 1:
        shown = "missing" if found is None else f"found {found!r}"
        raise InputError(f"{shown}; expected `format = {FORMAT_VERSION}` at the top of the file", "format", name)
    if found > FORMAT_VERSION:
        problem = f"found {found}, but this release reads formats up to {FORMAT_VERSION}; upgrade fishery-mse"
        raise InputError(problem, "format", name)
    return document


def _toml_hint(text: str, error: str) -> str:
    number = re.search(r"line (\d+)", error)
    line = text.split("\n")[int(number[1]) - 1].strip(" \t\r") if number else ""
    hints = (hint for pattern, hint in _TOML_HINTS if re.search(pattern, line))
    return f", in {line!r:.80}" * bool(line) + next(hints, "")


def rebased(value: Any, folder: str) -> Any:
    """Settings with their paths counted from the parent of `folder`."""
    if isinstance(value, dict):
        return {key: item if key in PROSE else rebased(item, folder) for key, item in value.items()}
    if isinstance(value, list):
        return [rebased(item, folder) for item in value]
    return _joined(folder, value) if folder and isinstance(value, str) and _PATH.fullmatch(value) else value


def _joined(folder: str, path: str) -> str:
    if re.match(r"[A-Za-z]:[/\\]|~/", path):
        return path
    return posixpath.normpath(posixpath.join(folder, path.replace("\\", "/")))


def _table_key(name: str, options: Mapping[str, Any]) -> str:
    given = sorted(option for option in TABLE_OPTIONS if options.get(option) is not None)
    return "|".join([name, *(f"{option}={options[option]}" for option in given)])


def _file_keys(tree: Any) -> Iterator[str]:
    """All text in some settings, with each table's name as `Files.tables` has it."""
    if isinstance(tree, str):
        yield tree
    elif isinstance(tree, Mapping):
        for key, item in tree.items():
            is_table = key in ("table", "draws") and isinstance(item, str)
            yield from [_table_key(item, tree)] if is_table else _file_keys(item)
    elif isinstance(tree, list | tuple):
        for item in tree:
            yield from _file_keys(item)
