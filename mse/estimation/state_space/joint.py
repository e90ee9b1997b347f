"""The joint negative log-likelihood of states and data, as a list of terms.

Each term is written once, as a formula for any year. Formulas start from the states of that year, from values that the
scenario gives, from slots of the parameters, and from data. `lagged` reaches back to earlier years.
"""

from collections.abc import Hashable
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mse.base.types import Floats, Ints
from mse.estimation.state_space.densities import Density
from mse.estimation.state_space.formulas import ONE, ZERO, Formula, Formulas, Graph, Leaf


class Term(NamedTuple):
    component: str
    """The part of the objective that it is reported under."""
    density: Density
    used: Formula
    """1 in the years where it applies, else 0. The density must be finite in all years."""
    weight: Formula


class Joint:
    def __init__(self, years: int) -> None:
        self.years = years
        self.graph = Graph()
        self.states_per_year = 0
        self.terms: list[Term] = []
        self.reported: list[Formula] = []
        """Formulas other than terms whose values are wanted."""
        self.with_variance: list[Formula] = []
        self.imputed = Formula(self.graph, ZERO)
        """See `impute`."""
        self.rows: dict[str, list[Floats | Ints]] = {"known": [], "slot": []}
        """By year: the leaves that are known, and the slots of those that depend on parameters."""
        self.data_rows: dict[Hashable, slice] = {}
        self._by_content: dict[tuple[str, bytes], Formula] = {}
        self.after_first_year = self.given(np.arange(years) > 0)

    def new_states(self, count: int) -> Formulas:
        """Add random effects to every year."""
        first = self.states_per_year
        self.states_per_year += count
        return self._leaves("state", range(first, first + count))

    def data(self, name: Hashable, columns: int = 1) -> Formulas:
        """Columns that each sample fills under this name, as (year, column)."""
        if name not in self.data_rows:
            self.data_rows[name] = slice(len(self.rows["known"]), len(self.rows["known"]) + columns)
            self.rows["known"] += [np.zeros(self.years)] * columns
        return self._leaves("known", range(self.data_rows[name].start, self.data_rows[name].stop))

    def given(self, values: ArrayLike) -> Formulas:
        """One formula from a number or (year,), or an array of them from (year or 1, column)."""
        return self._from_table("known", np.asarray(values, float))

    def estimated(self, slots: Ints | int) -> Formulas:
        """Likewise, for the values in slots of the parameters."""
        return self._from_table("slot", np.asarray(slots, np.int64))

    def add(self, component: str, density: Density, used: Formula, weight: float = 1.0) -> None:
        self.terms.append(Term(component, density, used, self.given(weight)))

    def impute(self, log_sd: Formula, missing: Formula) -> None:
        """Take a missing observation as one more random effect, as SAM does. If its sd follows the states, it adds
        log sd to the joint, and so moves their mode. Integrating it out takes the same off the objective."""
        self.imputed += missing * log_sd

    def report(self, formulas: Formulas, with_variance: bool = False) -> Formulas:
        (self.with_variance if with_variance else self.reported).extend(np.ravel(formulas))
        return formulas

    def _leaves(self, kind: Literal["state", "known"], labels: range) -> Formulas:
        return np.fromiter((Formula(self.graph, self.graph.leaf(Leaf(kind, label, 0))) for label in labels), object)

    def _from_table(self, kind: Literal["known", "slot"], table: Floats | Ints) -> Formulas:
        columns = np.empty((table.shape[1] if table.ndim == 2 else 1, self.years), table.dtype)
        columns[:] = table.T
        keys = [(kind, column.tobytes()) for column in columns]
        for i, key in enumerate(keys):
            if key not in self._by_content:  # equal columns are one leaf
                self._by_content[key] = Formula(self.graph, self._new_leaf(kind, columns[i]))
        found = [self._by_content[key] for key in keys]
        return np.fromiter(found, object) if table.ndim == 2 else found[0]

    def _new_leaf(self, kind: Literal["known", "slot"], column: Floats | Ints) -> int:
        """Zeros and ones need none, and drop out of the arithmetic."""
        first = column.item(0)
        is_constant = column.tobytes() == column[:1].tobytes() * self.years
        if is_constant and (first == 0 or (first == 1 and kind == "known")):
            return ZERO if first == 0 else ONE
        self.rows[kind].append(column)
        return self.graph.leaf(Leaf(kind, len(self.rows[kind]) - 1, None if is_constant else 0))
