"""Python values in R's serialisation format, and back. Every number goes as a double, since R's integers overflow."""

import struct
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from numbers import Real
from typing import Any

import numpy as np

from mse.r.serialised import (
    DOUBLE,
    HAS_ATTRIBUTES,
    HAS_TAG,
    INTEGER,
    LIST,
    LOGICAL,
    NIL,
    PAIR,
    SYMBOL,
    TEXT,
    TEXTS,
    Value,
    read,
)

_TWO_WORDS = struct.Struct("=ii").pack
_HEADER = b"B\n" + struct.pack("=iii", 2, 0x040000, 0x020300)  # version 2, written as by R 4.0.0 for 2.3.0 and later
_NULL = struct.pack("=i", NIL)
_IS_UTF8 = 1 << 15


def encoded(value: Any) -> bytes:
    """A table becomes a named list, and a list of like values a vector. An array keeps its axes' order."""
    parts = [_HEADER]
    _write(value, parts.append)
    return b"".join(parts)


def _write(value: Any, put: Callable[[bytes], None]) -> None:
    if isinstance(value, np.ndarray):
        _write_array(value, put)
    elif value is None:
        put(_NULL)
    elif isinstance(value, Mapping):
        put(_TWO_WORDS(LIST | HAS_ATTRIBUTES, len(value)))
        for item in value.values():
            _write(item, put)
        put(_names(tuple(value)))
    elif isinstance(value, list | tuple):
        _write_sequence(value, put)
    elif isinstance(value, Real | np.generic) and not isinstance(value, str):
        _write_array(np.array(value), put)
    else:
        put(_texts([str(value)]))


def _write_sequence(values: Sequence[Any], put: Callable[[bytes], None]) -> None:
    kinds = set(map(type, values))
    if kinds == {str}:
        put(_texts(values))
    elif kinds and (kinds == {bool} or kinds <= {int, float, np.float64}):
        _write_array(np.array(values), put)
    else:
        put(_TWO_WORDS(LIST, len(values)))
        for item in values:
            _write(item, put)


def _write_array(values: np.ndarray, put: Callable[[bytes], None]) -> None:
    code, element = (LOGICAL, np.int32) if values.dtype == bool else (DOUBLE, np.float64)
    put(_TWO_WORDS(code | HAS_ATTRIBUTES * (values.ndim > 1), values.size))
    put(values.astype(element, copy=False).tobytes("F"))
    if values.ndim > 1:
        put(_dimensions(values.shape))


def _texts(texts: Sequence[str]) -> bytes:
    contents = [text.encode(errors="replace").replace(b"\0", b"") for text in texts]
    items = (_TWO_WORDS(TEXT | _IS_UTF8, len(content)) + content for content in contents)
    return _TWO_WORDS(TEXTS, len(texts)) + b"".join(items)


@lru_cache
def _names(names: tuple[Any, ...]) -> bytes:
    return _only_attribute(b"names", _texts([str(name) for name in names]))


@lru_cache
def _dimensions(shape: tuple[int, ...]) -> bytes:
    return _only_attribute(b"dim", _TWO_WORDS(INTEGER, len(shape)) + np.array(shape, np.int32).tobytes())


def _only_attribute(name: bytes, value: bytes) -> bytes:
    return _TWO_WORDS(PAIR | HAS_TAG, SYMBOL) + _TWO_WORDS(TEXT, len(name)) + name + value + _NULL


def decoded(message: bytes) -> Any:
    """Of a value that `plain` in server.R has made: whatever has names is a dictionary, and one element a scalar."""
    return _plain(read(message))


def _plain(value: Value) -> Any:
    if value.kind == "NULL":
        return None
    if value.kind == "list":
        items = [_plain(item) for item in value.content]
    else:
        items = list(value.content) if value.kind == "texts" else np.asarray(value.content).tolist()
    if "names" in value.attributes:
        return dict(zip(value.attributes["names"].content, items, strict=True))
    return items[0] if len(items) == 1 and value.kind != "list" else items
