"""Arrays over (year, season, area, sex, age) as quantities, in tables without the axes that they do not need."""

from collections.abc import Callable, Collection, Sequence
from typing import Any

import numpy as np

from mse.base.types import Floats
from mse.importers.draft import Draft, TidyTable
from mse.importers.ss3.ss3_layout import Gear, Layout
from mse.importers.ss3.ss3_model import History
from mse.importers.ss3.ss3_stock import Stock

_AXES = ("year", "season", "area", "sex", "age")
_DIGITS = 7
_SAME = 3e-6  # The report's rounding, in a ratio of two of its numbers.


class Columns:
    """The tables whose names begin with one stem."""

    def __init__(self, history: History, draft: Draft, stem: str) -> None:
        self._history = history
        self._draft = draft
        self._stem = stem
        self._tables: dict[tuple[int, ...], TidyTable] = {}

    def _labels(self, axis: int, size: int) -> Sequence[Any]:
        layout, ages = self._history.layout, self._history.tables.ages
        years = range(layout.years[0], layout.years[0] + size)
        return (years, range(1, size + 1), layout.area_names, ("female", "male"), ages)[axis]

    def _table(self, shape: tuple[int, ...]) -> TidyTable:
        if shape not in self._tables:
            axes = {_AXES[axis]: self._labels(axis, size) for axis, size in enumerate(shape) if size > 1}
            self._tables[shape] = self._draft.table(self._stem + _ending(axes), **axes)
        return self._tables[shape]

    def data(self, column: str, values: Floats) -> dict[str, str]:
        """A column with every axis that has several labels. `values` may lack the last axes."""
        return self._table(values.shape + (1,) * (len(_AXES) - values.ndim)).data(column, _shortened(values).squeeze())

    def quantity(self, column: str, values: Floats) -> float | dict[str, str]:
        """The last year holds for ever, so later ones that are like it are left out."""
        n_history = len(self._history.layout.years)
        if len(values) > n_history and _is_level(values[n_history - 1 :], 0):
            values = values[:n_history]
        for axis in range(values.ndim):
            if _is_level(values, axis):
                values = values.take([-1], axis)
        if values.ndim > 2 and 1 < values.shape[2] < len(self._history.layout.area_names):
            values = self._history.layout.everywhere(values)  # A gear's are those of its own areas.
        return float(_shortened(values).item()) if values.size == 1 else self.data(column, values)

    def course(self, column: str, part: Callable[[Stock], Floats], future: list[Stock]) -> float | dict[str, str]:
        """A part of the stock through history and the future."""
        by_year = [part(stock) for stock in (self._history.stock, *future)]
        shape = np.broadcast_shapes(*(values.shape[1:] for values in by_year))
        return self.quantity(column, np.concatenate([np.broadcast_to(x, (len(x), *shape)) for x in by_year]))


def gear_areas(layout: Layout, gear: Gear) -> list[str] | None:
    """None is everywhere."""
    return layout.area_names[layout.areas_of(gear)] if layout.n_areas > 1 else None


def _ending(axes: Collection[str]) -> str:
    if "age" in axes:
        return "_at_age" + "_by_year" * ("year" in axes)
    return "_by_season" * ("season" in axes)


def _is_level(values: Floats, axis: int) -> bool:
    return bool((np.ptp(values, axis=axis) <= _SAME * np.abs(values).max(axis=axis) + 1e-60).all())


def _shortened(values: Floats) -> Floats:
    """To a digit more than the report has."""
    size = np.abs(np.nan_to_num(values))
    unit = 10.0 ** (np.floor(np.log10(np.maximum(size, 1e-60))) - _DIGITS + 1)
    return np.round(values / unit) * unit
