"""The states of a year, and the mortality and survivors that follow from them.

The states are log numbers at the start of the year, and then each fleet's log F: one, or one for each group of ages.
"""

import numpy as np

from mse.base.types import Floats, Ints
from mse.estimation.state_space.fields import Field
from mse.estimation.state_space.formulas import Formulas, log_of_sum
from mse.estimation.state_space.joint import Joint
from mse.population.parts import Fleet


class Fishery:
    """One fleet's F at age: exp(the state of that age) x its selectivity of death, or 0 in a closure."""

    def __init__(self, joint: Joint, fleet: Fleet, selectivity: Field) -> None:
        self.fleet = fleet
        self.selectivity = selectivity
        groups = fleet.f_walk.groups if fleet.f_walk else np.zeros(selectivity.known.shape[1], int)
        first = joint.states_per_year
        self.states = joint.new_states(int(groups.max()) + 1)
        self.own_columns = slice(first, joint.states_per_year)
        self.column_by_age: Ints = first + np.maximum(groups, 0)
        """Among a year's states. An age without F has any, since its selectivity is 0."""

        [self.is_open] = joint.data((fleet.name, "fished"))
        log_selectivity = selectivity.formulas(joint)
        state_by_age = np.where(groups >= 0, self.states[groups], joint.given(0.0))
        self.log_f = state_by_age + log_selectivity
        """It means nothing in a closure."""
        self.f = self.is_open * np.exp(state_by_age) * np.exp(log_selectivity) * (groups >= 0)

    def largest_f(self) -> Formulas:
        """F at a selectivity of 1."""
        largest = self.states[0]
        for state in self.states[1:]:
            largest = largest + (state - largest) * (state - largest).is_positive()
        return self.is_open * np.exp(largest)

    def log_share_by_age(self) -> Formulas:
        return self.log_f - log_of_sum(np.exp(self.log_f).sum())


class Stock:
    """Formulas for any one year, by age."""

    def __init__(self, joint: Joint, selectivities: dict[Fleet, Field], m: Field) -> None:
        self._joint = joint
        self.log_n = joint.new_states(m.known.shape[1])
        self.fisheries = {fleet.name: Fishery(joint, fleet, field) for fleet, field in selectivities.items()}
        self.f = np.sum([fishery.f for fishery in self.fisheries.values()], axis=0)
        self.m = np.exp(m.formulas(joint))

    def log_survivors(self) -> Formulas:
        """N exp(-F - M)."""
        return self.log_n - (self.f + self.m)

    def log_alive(self, m_before: Floats | float, f_before: Floats | float) -> Formulas:
        """Likewise, at a time when these shares of M and F have acted."""
        return self.log_n - (self._joint.given(f_before) * self.f + self._joint.given(m_before) * self.m)

    def log_killed(self, fleet: str) -> Formulas:
        """Baranov's equation, N F / Z (1 - exp(-Z)), with the fleet's F. It means nothing in a closure."""
        z = self.f + (self.m + 1e-30)
        return self.log_n + (self.fisheries[fleet].log_f + np.log(-np.expm1(-z) / z))
