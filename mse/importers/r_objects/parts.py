"""A part of an R object, which knows its place and so can say what is wrong with it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mse.base.errors import InputError
from mse.base.types import Floats
from mse.r.serialised import NULL, Value

_MISSING_INTEGER = -(2**31)
_MOST_VALUES = 20_000_000
_MOST_LABELS = 100_000
_LARGEST = 1e60  # So that no product of a few values overflows.


@dataclass(frozen=True)
class Part:
    file: str
    place: str
    """As R would name it, such as ``fit$data$years`` or ``om@stock``."""
    value: Value

    def error(self, problem: str) -> InputError:
        return InputError(problem, self.place or "its object", self.file)

    @property
    def exists(self) -> bool:
        return self.value.kind != "NULL"

    @property
    def classes(self) -> list[str]:
        found = self.slot("class")
        return found.texts() if found.value.kind == "texts" else []

    def slot(self, name: str) -> "Part":
        """An attribute, which is also how a slot of an S4 object is stored. NULL if there is none."""
        return Part(self.file, f"{self.place}@{name}", self.value.attributes.get(name, NULL))

    def __getitem__(self, name: str) -> "Part":
        """An element of a list. NULL if there is none."""
        found = next((part for own, part in self.elements() if own == name), None)
        return found or Part(self.file, f"{self.place}${name}", NULL)

    def elements(self) -> Iterator[tuple[str, "Part"]]:
        """Of a list, with their names, or else their positions from 1."""
        if self.value.kind != "list":
            return
        given = self.slot("names").value
        names = given.content if given.kind == "texts" else ()
        for i, value in enumerate(self.value.content):
            name = (i < len(names) and names[i]) or str(i + 1)
            yield name, Part(self.file, f"{self.place}${name:.100}", value)

    def numbers(self, count: int | None = None) -> Floats:
        """In R's order. NA is NaN."""
        if self.value.kind != "numbers":
            raise self.error(f"found {self.value.kind}, expected numbers")
        content = self.value.content
        most = _MOST_LABELS if isinstance(content, range) else _MOST_VALUES  # A range takes no room in its file.
        if len(content) > most or count not in (None, len(content)):
            expected = f"at most {most:,}" if len(content) > most else count
            raise self.error(f"found {len(content):,} values, expected {expected}")
        return _as_floats(content)

    def wholes(self, low: int, high: int, count: int | None = None) -> list[int]:
        found = self.numbers(count)
        for value in found[~((found >= low) & (found <= high) & (found == np.round(found)))][:1]:
            raise self.error(f"found {value:g}, expected whole numbers from {low} to {high}")
        return [int(value) for value in found]

    def array(self, *shape: int | None) -> Floats:
        """A matrix or array with R's indices. `shape`, if given, has None for any size."""
        sizes = self.slot("dim").wholes(0, _MOST_VALUES) if self.slot("dim").exists else [len(self.numbers())]
        fits = len(sizes) == len(shape) and all(own in (None, size) for own, size in zip(shape, sizes, strict=True))
        if (shape and not fits) or not 0 < len(sizes) < 8 or math.prod(filter(None, sizes)) > _MOST_VALUES:
            expected = " x ".join("n" if size is None else str(size) for size in shape) or "an array"
            raise self.error(f"found the size {' x '.join(map(str, sizes[:8]))}, expected {expected}")
        return self.numbers(math.prod(sizes)).reshape(sizes, order="F")

    def named_numbers(self) -> dict[str, Floats]:
        """Those of one name together, in their order."""
        names = np.array(self.slot("names").texts())
        values = self.numbers(len(names))
        return {name: values[names == name] for name in list(dict.fromkeys(names.tolist()))[:1000]}

    def texts(self) -> list[str]:
        """Text, the levels of a factor, or numbers as R would print them. NA is "NA"."""
        kind, content = self.value.kind, self.value.content
        if kind not in ("texts", "numbers", "numbers as text") or len(content) > _MOST_LABELS:
            raise self.error(f"found {kind}, expected text, or at most {_MOST_LABELS:,} labels")
        if kind == "texts":
            return ["NA" if text is None else text[:200] for text in content]
        levels = self.slot("levels").texts() if self.slot("levels").value.kind == "texts" else []
        named = {float(code): level for code, level in enumerate(levels, 1)}
        return ["NA" if math.isnan(x) else named.get(x, f"{x:.15g}") for x in _as_floats(content).tolist()]

    def text(self) -> str:
        """The first text, or none."""
        return next(iter(self.texts()), "") if self.value.kind == "texts" else ""

    def refuse(self, wrong: np.ndarray, values: Floats, expected: str) -> None:
        for value in values[wrong][:1]:
            raise self.error(f"found {'NA' if np.isnan(value) else f'{value:g}'}, expected {expected}")


def _as_floats(content: np.ndarray | range) -> Floats:
    """Infinite and absurd values count as missing, as the log of 0 does in SAM."""
    if isinstance(content, range):
        return np.arange(content.start, content.stop, content.step, dtype=float)
    with np.errstate(invalid="ignore"):
        found = content.astype(float)
        is_missing = content == _MISSING_INTEGER if content.dtype.kind == "i" else ~(np.abs(found) < _LARGEST)
    found[is_missing] = np.nan
    return found
