"""Formulas and their derivatives, against NumPy, SciPy and differences."""

import numpy as np
import pytest
from scipy import special

from mse.estimation.state_space.densities import censored_normal
from mse.estimation.state_space.formulas import LEAF, ONE, STATES, Formula, Graph, Leaf
from mse.estimation.state_space.row_kernels import run
from mse.estimation.state_space.tape import Tape
from mse.kernels.lanes import WIDTH


def derivatives(function, *point):
    """The function at a point, and its derivatives up to the third: by the first argument, then by each argument."""
    graph = Graph()
    leaves = [graph.leaf(Leaf("state", i, 0)) for i in range(len(point))]
    orders = [function(*(Formula(graph, leaf) for leaf in leaves)).node]
    for _ in range(2):
        orders += graph.push_forward({leaves[0]: ONE}, orders[-1:], STATES)
    by_each = [node for order in orders for node in graph.pull_back([(order, ONE)], leaves)]
    needed = [node for node in graph.behind(orders + by_each) if graph.nodes[node][0] != LEAF]
    tape = Tape(graph, {"all": needed}, orders + by_each)
    values = np.zeros((tape.n_rows, WIDTH))
    for node, leaf in graph.leaves.items():
        values[tape.rows([node])] = point[leaf.label] if leaf.kind == "state" else leaf.label
    run(tape.operations["all"], values)
    return values[tape.rows(orders), 0], values[tape.rows(by_each), 0].reshape(3, -1)


def assert_derivatives(function, point, step, **tolerances):
    orders, by_each = derivatives(function, *point)
    np.testing.assert_allclose(orders[1:], by_each[:2, 0], rtol=1e-9, atol=1e-12)
    for i, move in enumerate(step * np.eye(len(point))):
        change = derivatives(function, *(point + move))[0] - derivatives(function, *(point - move))[0]
        np.testing.assert_allclose(by_each[:, i], change / (2 * step), **tolerances)


STEPS = [
    lambda a, b: a + b,
    lambda a, b: a * b - 0.3,
    lambda a, b: 2 - a / (1 + b**2),
    lambda a, b: np.exp(-(a**2)) * b,
    lambda a, b: np.log(1.5 + a * a) - b,
    lambda a, b: np.expm1(a / (2 + a**2)) + b,
    lambda a, b: (1 + a**2) ** (1 / (2 + b**2)),
]


@pytest.mark.parametrize("seed", range(20))
def test_random_arithmetic_has_numpys_value_and_exact_derivatives(seed):
    rng = np.random.default_rng(seed)
    chosen = [(STEPS[rng.integers(len(STEPS))], rng.integers(3 + i)) for i in range(8)]

    def function(*arguments):
        found = list(arguments)
        for step, other in chosen:
            found.append(step(found[-1], found[other]))
        return sum(found)

    point = rng.uniform(-1, 1, 3)
    assert derivatives(function, *point)[0][0] == pytest.approx(function(*point), rel=1e-13)
    assert_derivatives(function, point, 1e-5, rtol=1e-6, atol=1e-7)


@pytest.mark.parametrize("x", [-3.0, -0.011, -0.009, -1e-9, 1e-30, 0.5])
def test_expm1_keeps_its_digits_near_zero(x):
    assert derivatives(np.expm1, x)[0][0] == pytest.approx(np.expm1(x), rel=1e-13, abs=0)


@pytest.mark.parametrize("r", [-50.0, -2.0, -0.085, -0.02, 0.0, 0.03, 0.2, 0.39, 0.41, 0.6, 300.0])
def test_a_censored_normal_holds_far_into_the_tails(r):
    def exact(r, sd=0.01):
        near, far = sorted(special.log_ndtr([min(r, 0.4 - r) / sd, -max(r, 0.4 - r) / sd]), reverse=True)
        return -near - np.log1p(-np.exp(far - near))

    def nll(r, log_sd):
        return censored_normal(r, 0 * r, 0 * r + 0.4, log_sd).nll

    point = np.array([r, np.log(0.01)])
    orders, by_each = derivatives(nll, *point)
    assert orders[0] == pytest.approx(exact(r), rel=1e-12, abs=1e-15)
    np.testing.assert_allclose(orders[1], (exact(r + 1e-6) - exact(r - 1e-6)) / 2e-6, rtol=1e-6, atol=1e-9)
    assert np.isfinite(by_each).all()
    if abs(r) < 1:
        assert_derivatives(nll, point, 1e-6, rtol=1e-4, atol=1e-4)
