"""R's serialisation format, versions 2 and 3, as plain data. See "Serialization Formats" in R Internals.

An item is a word of flags, its content and its attributes. No item states its size, so functions, byte code and
environments must be walked through; nothing of them is kept or run. Later items refer to earlier symbols, environments
and pointers by number, so those are counted even when they are dropped.
"""

import re
import struct
import sys
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mse.base.errors import InputError

MOST_ITEMS = 20_000_000
MOST_LEVELS = 2_000
_LONGEST_LIST = 2_000_000

SYMBOL, PAIR, FUNCTION, ENVIRONMENT, PROMISE, CALL, SPECIAL, BUILT_IN, TEXT, LOGICAL = range(1, 11)
INTEGER, DOUBLE, COMPLEX, TEXTS, DOTS = range(13, 18)
LIST, EXPRESSIONS, BYTE_CODE, POINTER, WEAK_REFERENCE, RAW, S4 = range(19, 26)
_ALTREP, _PAIR_WITH_ATTRIBUTES, _CALL_WITH_ATTRIBUTES = range(238, 241)
_SHARED_USE, _SHARED_DEFINITION = 243, 244
NIL, REFERENCE = 254, 255
_NAMED_ENVIRONMENTS = (247, 248, 249)
_CONSTANTS = (241, 242, 250, 251, 252, 253)
"""The base, empty and global environments, and markers of missing values."""
_CHAINED = frozenset((PAIR, FUNCTION, PROMISE, CALL, DOTS))
_CHAINED_IN_CODE = (PAIR, CALL, _PAIR_WITH_ATTRIBUTES, _CALL_WITH_ATTRIBUTES)
HAS_ATTRIBUTES, HAS_TAG, IS_LATIN1 = 1 << 9, 1 << 10, 1 << 14
_ELEMENTS = {LOGICAL: "i4", INTEGER: "i4", DOUBLE: "f8", COMPLEX: "c16", RAW: "u1"}


@dataclass(slots=True)
class Value:
    kind: str
    """numbers, numbers as text, texts, list, pairs, symbol, S4, NULL, or code for all that is not kept."""
    content: Any = ()
    """Numbers are an array, or a range if R held them so. Pairs are (name or None, value)."""
    attributes: dict[str, "Value"] = field(default_factory=dict)


NULL, _CODE = Value("NULL"), Value("code")


def read(message: bytes) -> Value:
    """What R's `serialize` gave."""
    return _Reader(bytearray(message), "a message from R").objects()[""]


def read_file(content: bytearray, file: str) -> dict[str, Value]:
    """The objects of an .RData file by name; that of an .rds file is named ""."""
    reader = _Reader(content, file)
    usual_limit = sys.getrecursionlimit()
    sys.setrecursionlimit(usual_limit + 4 * MOST_LEVELS)
    try:
        return reader.objects()
    finally:
        sys.setrecursionlimit(usual_limit)


class _Reader:
    def __init__(self, data: bytearray, file: str) -> None:
        self.data = data
        self.file = file
        self.position = 0
        self.order = ">"
        self.unpack = struct.Struct(">i").unpack_from
        self.references: list[Value] = []
        self.items = 0
        self.levels = 0
        self.readers: dict[int, Callable[[int], Value]] = {
            **dict.fromkeys(_ELEMENTS, self.numbers),
            **dict.fromkeys((TEXTS, LIST, EXPRESSIONS), self.vector),
            **dict.fromkeys((SPECIAL, BUILT_IN), self.built_in),
            **dict.fromkeys(_NAMED_ENVIRONMENTS, self.named_environment),
            **dict.fromkeys((POINTER, WEAK_REFERENCE), self.pointer),
            **dict.fromkeys(_CONSTANTS, lambda _: _CODE),
            SYMBOL: self.symbol,
            TEXT: lambda flags: Value("texts", [self.text(flags)]),
            ENVIRONMENT: self.environment,
            BYTE_CODE: self.byte_code,
            S4: lambda _: Value("S4"),
            _ALTREP: self.altrep,
        }

    def error(self, problem: str) -> InputError:
        return InputError(problem, f"byte {self.position} of the unpacked data", self.file)

    def objects(self) -> dict[str, Value]:
        is_workspace = self.header()
        found = self.item()
        if not is_workspace:
            return {"": found}
        if found.kind not in ("pairs", "NULL"):
            raise self.error(f"found {found.kind}, expected the named objects of an .RData file")
        return _by_name(found)

    def header(self) -> bool:
        start = re.match(rb"(RD[ABX]\d\n)?([ABX])\n", self.data[:7])
        if start is None:
            raise self.error(f"found {bytes(self.data[:12])!r}, expected a file from R's save or saveRDS")
        if start[2] == b"A":
            raise self.error("found R's text format, expected a file saved with ascii = FALSE")
        self.position = start.end()
        if start[2] == b"B":
            self.order = "<"
            self.unpack = struct.Struct("<i").unpack_from
        version = self.whole()
        if version not in (2, 3):
            raise self.error(f"found serialisation version {version}, expected 2 or 3")
        self.take(8)
        if version == 3:
            self.take(self.whole())  # The name of the writer's encoding. Only names depend on it.
        return bool(start[1])

    def whole(self) -> int:
        try:
            found: int = self.unpack(self.data, self.position)[0]
        except struct.error:
            raise self.error("the file ends, expected more of an object") from None
        self.position += 4
        return found

    def need(self, size: int) -> None:
        if not 0 <= size <= len(self.data) - self.position:
            raise self.error(f"found an item of {size:,} bytes, expected at most the rest of the file")

    def take(self, size: int) -> bytearray:
        self.need(size)
        self.position += size
        return self.data[self.position - size : self.position]

    def length(self) -> int:
        found = self.whole()
        return (self.whole() << 32) + self.whole() % 2**32 if found == -1 else found

    def count(self, items: int) -> range:
        """Allow for so many items before any is read, so that too large a file is refused early."""
        if not 0 <= items <= _LONGEST_LIST:
            raise self.error(f"found a list of {items:,} items, expected at most {_LONGEST_LIST:,}")
        self.items += items
        if self.items > MOST_ITEMS:
            raise self.error(f"found more than {MOST_ITEMS:,} items; save the stock or fit alone")
        return range(items)

    def descend(self) -> None:
        self.levels += 1
        if self.levels > MOST_LEVELS:
            raise self.error(f"found objects within one another to more than {MOST_LEVELS:,} levels")

    def item(self, flags: int | None = None) -> Value:
        flags = self.whole() if flags is None else flags
        code = flags & 0xFF
        if code == NIL:
            return NULL
        if code == REFERENCE:
            number = flags >> 8 or self.whole()
            if not 0 < number <= len(self.references):
                raise self.error(f"found a reference to item {number}, expected one of {len(self.references)}")
            return self.references[number - 1]
        self.descend()
        if code in _CHAINED:
            found = self.pairs(flags)
        elif code in self.readers:
            found = self.readers[code](flags)
            if flags & HAS_ATTRIBUTES and code <= S4 and code not in (SYMBOL, ENVIRONMENT):
                found = Value(found.kind, found.content, _by_name(self.item()))
        else:
            raise self.error(f"found the type {code}, expected one of R's")
        self.levels -= 1
        return found

    def pairs(self, flags: int) -> Value:
        """A chain of cells, read in a loop since it may be long. One that does not end in NULL holds its end too."""
        is_data = flags & 0xFF == PAIR
        found = []
        while flags & 0xFF in _CHAINED:
            self.count(1)
            if flags & HAS_ATTRIBUTES:
                self.item()
            tag = self.item() if flags & HAS_TAG else NULL
            value = self.item()
            if is_data:
                found.append((tag.content if tag.kind == "symbol" else None, value))
            flags = self.whole()
        if (end := self.item(flags)) is not NULL:
            found.append((None, end))
        return Value("pairs", found) if is_data else _CODE

    def text(self, flags: int) -> str | None:
        if flags & 0xFF != TEXT:
            raise self.error(f"found the type {flags & 0xFF}, expected text")
        size = self.whole()
        if size == -1:
            return None
        found = self.take(size)
        try:
            return found.decode("cp1252" if flags & IS_LATIN1 else "utf-8")
        except UnicodeDecodeError:
            return found.decode("cp1252", errors="replace")

    def symbol(self, _: int) -> Value:
        self.references.append(Value("symbol", self.text(self.whole())))
        return self.references[-1]

    def numbers(self, flags: int) -> Value:
        code = flags & 0xFF
        element = np.dtype(self.order + _ELEMENTS[code])
        length = self.length()
        self.need(length * element.itemsize)
        found = np.frombuffer(self.data, element, length, self.position)
        self.position += found.nbytes
        return _CODE if code in (COMPLEX, RAW) else Value("numbers", found)

    def vector(self, flags: int) -> Value:
        items = self.count(self.length())
        if flags & 0xFF == TEXTS:
            return Value("texts", [self.text(self.whole()) for _ in items])
        return Value("list", [self.item() for _ in items])

    def built_in(self, _: int) -> Value:
        self.take(self.whole())
        return _CODE

    def named_environment(self, _: int) -> Value:
        self.whole()
        for _ in self.count(self.whole()):
            self.text(self.whole())
        self.references.append(_CODE)
        return _CODE

    def environment(self, _: int) -> Value:
        """Its lock; then its parent, variables, hash table and attributes."""
        self.whole()
        self.references.append(_CODE)
        for _ in self.count(4):
            self.item()
        return _CODE

    def pointer(self, flags: int) -> Value:
        self.references.append(_CODE)
        for _ in self.count(2 if flags & 0xFF == POINTER else 0):
            self.item()
        return _CODE

    def byte_code(self, _: int) -> Value:
        self.whole()
        self.compiled()
        return _CODE

    def compiled(self) -> None:
        """Instructions, and constants that each follow their type."""
        self.descend()
        self.item()
        for _ in self.count(self.whole()):
            code = self.whole()
            if code == BYTE_CODE:
                self.compiled()
            else:
                self.constant(code)
        self.levels -= 1

    def constant(self, code: int) -> None:
        """Within byte code, calls have a layout of their own, in which cells may be shared."""
        self.descend()
        while code == _SHARED_DEFINITION or code in _CHAINED_IN_CODE:
            self.count(1)
            if code == _SHARED_DEFINITION:
                self.whole()
                code = self.whole()
            if code in (_PAIR_WITH_ATTRIBUTES, _CALL_WITH_ATTRIBUTES):
                self.item()
            self.item()
            self.constant(self.whole())
            code = self.whole()
        if code == _SHARED_USE:
            self.whole()
        else:
            self.item()
        self.levels -= 1

    def altrep(self, _: int) -> Value:
        """A vector in a compact form: its class, its state and its attributes. A package's own form needs its code."""
        form, state, attributes = (self.item() for _ in self.count(3))
        name = str(_first(form).content) if _first(form).kind == "symbol" else ""
        inner = _first(state)
        if name.startswith("compact_"):
            found = Value("numbers", self.sequence(state))
        elif name == "deferred_string" and inner.kind == "numbers":
            found = Value("numbers as text", inner.content)
        else:
            found = inner if name.startswith("wrap_") else _CODE
        return Value(found.kind, found.content, _by_name(attributes))

    def sequence(self, state: Value) -> range:
        if state.kind != "numbers" or len(state.content) != 3 or not all(abs(x) < 2**53 for x in state.content):
            raise self.error("found a damaged sequence, expected its length, start and step")
        length, start, step = map(int, state.content)
        if abs(step) != 1:
            raise self.error(f"found a sequence with steps of {step}, expected 1 or -1")
        return range(start, start + length * step, step)


def _first(pairs: Value) -> Value:
    found: Value = pairs.content[0][1] if pairs.kind == "pairs" else NULL
    return found


def _by_name(pairs: Value) -> dict[str, Value]:
    return {name: value for name, value in pairs.content if name} if pairs.kind == "pairs" else {}
