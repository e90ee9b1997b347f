"""Why there are two searches: each on the other's ground.

Fisher scoring is compiled and cannot call Python, so for the state-space model it runs uncompiled, and both searches
are judged by the CPU time inside the objective alone.
"""

import time
import warnings
from pathlib import Path
from types import FunctionType, SimpleNamespace
from unittest.mock import patch

import numpy as np

import mse
from mse.estimation.methods import build_method
from mse.estimation.state_space.laplace import Laplace
from mse.fitting import cholesky, fisher_scoring
from mse.fitting.convergence import Outcome
from mse.fitting.objective import ROUGH
from mse.fitting.taped_fitter import TapedFitter
from mse.fitting.trust_region import TrustRegion
from mse.simulation.history import simulate_history

SCENARIOS = Path(__file__).resolve().parents[2] / "scenarios"


def uncompiled(*modules):
    """The modules' kernels as Python functions that call each other."""
    names = {name: value for module in modules for name, value in vars(module).items()}
    kernels = {name: value.py_func for name, value in names.items() if hasattr(value, "py_func")}
    names |= {name: FunctionType(kernel.__code__, names) for name, kernel in kernels.items()}
    return names


def scoring_for_laplace(region, x, free, tolerance, limit):
    costly = region._objective

    def evaluate(objective, first, years, x, gradient):
        value, gradient[:] = costly.evaluate(x, 0.0)
        if np.isfinite(value):
            costly.accept()
        return value

    def inform(objective, years, negligible):
        objective.information = costly.information().ravel()

    program = SimpleNamespace(years=np.full((1, 4), x.size))
    objective = SimpleNamespace(program=program, stride=x.size, evaluate_entry=evaluate, inform_entry=inform)
    search = fisher_scoring.new_search(*region._bounds)
    tolerance = 0.5 if region._enough else tolerance
    value = uncompiled(cholesky, fisher_scoring)["minimise"](objective, search, 0, x, free, tolerance, limit)
    return Outcome(value, search.outcome[0], int(search.outcome[1]))


def trust_region_for_tape(fitter, x, free, tolerance, limit):
    n = fitter.taped.count(fitter.years)

    def information():
        return np.pad(fitter.information(np.arange(n), ROUGH), (0, x.size - n))

    objective = SimpleNamespace(evaluate=lambda x, _: fitter.evaluate(x), accept=lambda: None, information=information)
    outcome = TrustRegion(objective, fitter.lower, fitter.upper).minimise(x, free, tolerance, limit)
    return outcome._replace(objective=fitter.nll(x))


def inside_laplace(method, data):
    """The CPU time inside the objective in one cold fit, and that fit's last SSB."""
    spent = []

    def timed(work):
        def call(*arguments):
            started = time.process_time()
            result = work(*arguments)
            spent.append(time.process_time() - started)
            return result

        return call

    with patch.multiple(Laplace, evaluate=timed(Laplace.evaluate), information=timed(Laplace.information)):
        estimate = build_method(method.system, method.settings).estimate(data)
    return sum(spent), estimate.ssb[0, -1, 0]


def whole_fits(method, data):
    started = time.process_time()
    estimate = build_method(method.system, method.settings).estimate(data)
    return time.process_time() - started, estimate.ssb[0, -1, 0]


def compare(label, measure, method, data, swapped):
    usual, other = [], []
    for _ in range(3):  # in turns, so that both sides share the machine's moods
        usual.append(measure(method, data))
        with swapped:
            other.append(measure(method, data))
    (own, ssb), (others, other_ssb) = min(usual), min(other)
    print(f"{label}: {others / own:.1f} times the CPU time; last SSB {other_ssb:.6g} against {ssb:.6g}")


def main():
    with warnings.catch_warnings(action="ignore"):
        mackerel = mse.load(SCENARIOS / "mackerel" / "assessment.toml").assessment()
        bottomfish = mse.load(SCENARIOS / "bottomfish" / "mse.toml")
    swapped = patch.object(TrustRegion, "minimise", scoring_for_laplace)
    compare("Mackerel by Fisher scoring", inside_laplace, mackerel, mackerel.system.observed, swapped)
    om = bottomfish.om_names[0]
    data = simulate_history(bottomfish, om, np.arange(24)).data
    swapped = patch.object(TapedFitter, "minimise", trust_region_for_tape)
    compare("Catch-at-age by the trust region", whole_fits, bottomfish.estimator(om, "catch_at_age"), data, swapped)


if __name__ == "__main__":
    main()
