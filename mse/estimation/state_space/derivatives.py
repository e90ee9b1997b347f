"""All the derivatives that a fit needs, worked out from the terms of a `Joint` and laid out on a tape.

With J the joint negative log-likelihood, H its Hessian by the states and S = H^-1, the Laplace objective is
J + log det(H) / 2 at the mode. Its gradient by the parameters is that of

    J + tr(S H) / 2 - v' grad J,    with S and v held constant,

where v = S grad(J + tr(S H) / 2) accounts for the shift of the mode. Only entries of S within H's band appear.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from mse.base.types import Ints
from mse.estimation.state_space.formulas import LEAF, ONE, PARAMETERS, SEEDS, STATES, ZERO, Formula, Leaf
from mse.estimation.state_space.joint import Joint, Term
from mse.estimation.state_space.row_kernels import Places
from mse.estimation.state_space.tape import Tape

Entries = dict[tuple[int, int], int]
"""One triangle of a symmetric matrix, without its zeros: a node for each pair of leaves that are states."""


class Derivatives:
    """The stages of `tape`, each of which needs the one that it is indented under to have run:

    parameters              all that does not depend on the states
      joint                 J
        report              the reported formulas
        diagnosis           the parts of the terms, and slopes by the states
        hessian             grad J and H
          volume            from S: the gradient of J + tr(S H) / 2
            shift           from v: the gradient of the objective by the slots
          gauss_newton      H without the curvature of the predictions, which is never negative
            response        from a change in the slots: that in the standardised residuals, and their pull on states
    """

    def __init__(self, joint: Joint) -> None:
        self._graph = graph = joint.graph
        self._years = joint.years
        self._states_per_year = joint.states_per_year
        total = sum(term.used * term.weight * term.density.nll for term in joint.terms) + joint.imputed
        assert isinstance(total, Formula)
        # States of F come last in a year, and first here, so that most columns of H need not go through mortality.
        states = sorted(self._leaves("state"), key=lambda node: -graph.leaves[node].label)
        slots = self._leaves("slot")

        gradient = graph.pull_back([(total.node, ONE)], states)
        hessian = self._hessian(gradient, states)

        inverse = self._seeds("inverse", len(hessian))
        half = graph.number(0.5)
        trace = [
            (hessian[i, j], graph.multiply_add(entry, half if i == j else ONE))
            for (i, j), entry in zip(hessian, inverse, strict=True)
        ]
        minus = graph.number(-1.0)
        volume = graph.pull_back([(total.node, ONE), (joint.imputed.node, minus), *trace], states + slots)
        volume_by_state, volume_by_slot = volume[: len(states)], volume[len(states) :]

        shift = self._seeds("shift", len(states))
        shift_by_slot = graph.pull_back(zip(gradient, shift, strict=True), slots)
        by_slot = [graph.multiply_add(minus, a, b) for a, b in zip(shift_by_slot, volume_by_slot, strict=True)]

        predictions = [term.density.prediction.node for term in joint.terms]
        scores = [self._by_prediction(term, term.density.nll) for term in joint.terms]
        curvatures = [self._by_prediction(term, score) for term, score in zip(joint.terms, scores, strict=True)]
        weights = [term.used * term.weight for term in joint.terms]
        informations = [weight * c * c.is_positive() for weight, c in zip(weights, curvatures, strict=True)]
        with_slopes = predictions + _nodes(joint.with_variance)
        slopes = [graph.push_forward({state: ONE}, with_slopes, graph.depends[state]) for state in states]
        gauss_newton = self._gauss_newton(predictions, informations, slopes, states)

        change = self._seeds("change", len(slots))
        log_sds = [term.density.log_sd.node for term in joint.terms]
        changed = graph.push_forward(dict(zip(slots, change, strict=True)), predictions + log_sds, PARAMETERS)
        in_predictions, in_log_sds = np.reshape([Formula(graph, node) for node in changed], (2, -1))
        roots = (np.array(informations) + 1e-12) ** 0.5
        residuals = (np.array(informations) * in_predictions - 2 * np.array(weights) * scores * in_log_sds) / roots
        pull = graph.pull_back(zip(predictions, _nodes(roots * residuals), strict=True), states)
        moves_sd = np.sum(in_log_sds * in_log_sds).node

        shown = _nodes(part for term in joint.terms for part in (*term.density, term.used, term.weight))
        results = {
            "joint": [total.node, joint.imputed.node],
            "report": _nodes(joint.reported + joint.with_variance),
            "diagnosis": [
                *shown,
                *with_slopes,
                *_nodes(scores + curvatures),
                *(node for row in slopes for node in row),
            ],
            "hessian": [*gradient, *hessian.values()],
            "volume": volume,
            "shift": by_slot,
            "gauss_newton": list(gauss_newton.values()),
            "response": [*_nodes(residuals), *pull, moves_sd],
        }
        self.tape = tape = Tape(graph, self._stages(results), (node for nodes in results.values() for node in nodes))

        self.total, self.imputed, self.moves_sd = tape.rows([total.node, joint.imputed.node, moves_sd])
        self.reported = set(results["report"])
        self.scores = tape.rows(_nodes(scores))
        self.curvatures = tape.rows(_nodes(curvatures))
        self.residuals = tape.rows(_nodes(residuals))
        self.slopes = {node: tape.rows(row[i] for row in slopes) for i, node in enumerate(with_slopes)}
        self.numbers = {int(tape.rows([node])[0]): graph.leaves[node].label for node in self._leaves("number")}
        self.known = self._in_table(self._leaves("known"))
        self.slots = self._in_table(slots)
        self.change = tape.rows(change)
        self.by_slot = tape.rows(by_slot)

        positions = self._positions(states)
        self.states = Places(tape.rows(states), positions)
        self.gradient = Places(tape.rows(gradient), positions)
        self.volume = Places(tape.rows(volume_by_state), positions)
        self.shift = Places(tape.rows(shift), positions)
        self.pull = Places(tape.rows(pull), positions)
        first, distance = self._pairs(hessian)
        self.width = max(int(distance.max()) + 1, self._states_per_year)
        self.inverse = Places(tape.rows(inverse), first * (2 * self.width - 1) + self.width - 1 + distance)
        self.hessian = self._in_band(hessian)
        self.gauss_newton = self._in_band(gauss_newton)

    def _leaves(self, kind: str) -> list[int]:
        return [node for node, leaf in self._graph.leaves.items() if leaf.kind == kind]

    def _seeds(self, name: str, count: int) -> list[int]:
        return [self._graph.leaf(Leaf("seed", (name, i))) for i in range(count)]

    def _by_prediction(self, term: Term, formula: Formula) -> Formula:
        [node] = self._graph.push_forward({term.density.prediction.node: ONE}, [formula.node], STATES)
        return Formula(self._graph, node)

    def _hessian(self, gradient: list[int], states: list[int]) -> Entries:
        entries: Entries = {}
        for j, state in enumerate(states):
            column = self._graph.push_forward({state: ONE}, gradient[j:], self._graph.depends[state])
            entries |= {(other, state): node for other, node in zip(states[j:], column, strict=True) if node != ZERO}
        return entries

    def _gauss_newton(
        self, predictions: list[int], informations: list[Formula], slopes: list[list[int]], states: list[int]
    ) -> Entries:
        """The sum over terms of information x grad prediction x grad prediction'."""
        entries: Entries = {}
        for j, state in enumerate(states):
            weights = map(self._graph.multiply_add, _nodes(informations), slopes[j])
            column = self._graph.pull_back(zip(predictions, weights, strict=True), states[j:])
            entries |= {(other, state): node for other, node in zip(states[j:], column, strict=True) if node != ZERO}
        return entries

    def _stages(self, results: dict[str, list[int]]) -> dict[str, list[int]]:
        graph = self._graph
        needed = {name: set(graph.behind(nodes)) for name, nodes in results.items()}
        everything = set().union(*needed.values())
        needed["parameters"] = {node for node in everything if not graph.depends[node] & (STATES | SEEDS)}
        needed["gauss_newton"] |= {node for node in needed["response"] if not graph.depends[node] & SEEDS}
        parents = {"parameters": "", "joint": "parameters", "report": "joint", "diagnosis": "joint", "hessian": "joint"}
        parents |= {"volume": "hessian", "shift": "volume", "gauss_newton": "hessian", "response": "gauss_newton"}
        done = {"": {node for node in everything if graph.nodes[node][0] == LEAF}}
        for name, parent in parents.items():
            done[name] = done[parent] | needed[name]
        return {name: sorted(needed[name] - done[parent]) for name, parent in parents.items()}

    def _labels_and_years(self, nodes: list[int]) -> tuple[Ints, Ints]:
        """For some leaves: their labels (leaf, 1), and the year that each reads in each year (leaf, year)."""
        leaves = [self._graph.leaves[node] for node in nodes]
        labels = np.array([leaf.label for leaf in leaves], np.int64)
        lags = np.array([leaf.lag or 0 for leaf in leaves], np.int64)
        return labels[:, None], np.maximum(np.arange(self._years) - lags[:, None], 0)

    def _in_table(self, leaves: list[int]) -> Places:
        """In `Joint.rows`, as a flat table."""
        rows, years = self._labels_and_years(leaves)
        return Places(self.tape.rows(leaves), rows * self._years + years)

    def _positions(self, states: list[int]) -> Ints:
        """In the states of all years, flat."""
        within_year, years = self._labels_and_years(states)
        return years * self._states_per_year + within_year

    def _pairs(self, entries: Entries) -> tuple[Ints, Ints]:
        """(entry, year): the position of the first of its two states, and the distance to the other."""
        one, other = (self._positions([pair[side] for pair in entries]) for side in (0, 1))
        return np.minimum(one, other), np.abs(one - other)

    def _in_band(self, entries: Entries) -> Places:
        """In the first years, a state and its lagged self are one. Their entry is then on the diagonal, twice."""
        rows = self.tape.rows(entries.values())
        first, distance = self._pairs(entries)
        positions = first * self.width + distance
        twice = (distance == 0) & np.array([[i != j] for i, j in entries])
        again = twice.any(axis=1)
        return Places(np.r_[rows, rows[again]], np.vstack([positions, np.where(twice, positions, -1)[again]]))


def _nodes(formulas: Iterable[Formula]) -> list[int]:
    return [formula.node for formula in formulas]


@dataclass(frozen=True)
class _Structure:
    key: tuple
    joint: Joint = field(compare=False)


def derivatives_of(joint: Joint) -> Derivatives:
    """Models that differ only in their numbers, as replicates do, share the work."""
    graph = joint.graph
    terms = tuple(tuple(_nodes([*term.density, term.used, term.weight])) for term in joint.terms)
    others = joint.imputed.node, tuple(_nodes(joint.reported)), tuple(_nodes(joint.with_variance))
    key = joint.years, tuple(graph.nodes), tuple(graph.leaves.values()), terms, others
    return _derived(_Structure(key, joint))


@lru_cache(maxsize=16)
def _derived(structure: _Structure) -> Derivatives:
    return Derivatives(structure.joint)
