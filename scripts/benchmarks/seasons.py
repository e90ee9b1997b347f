"""What four seasons cost beside one: the time of a replicate, and its memory."""

import time
import tracemalloc

import numpy as np

import mse
from mse.scenario.scenario import Scenario
from mse.simulation.loop import simulate_future, simulate_history
from scripts.benchmarks.processes import HERE

REPLICATES = {"index": 2000, "catch_at_age": 16, "production": 16, "spatial": 100}
TURNS = 8


def simulated(scenario: Scenario, replicates: int) -> list[dict[str, np.ndarray]]:
    history = simulate_history(scenario, scenario.om_names[0], np.arange(replicates))
    return [history.outputs, *(simulate_future(history, name).outputs for name in scenario.procedure_names)]


def least_times(scenarios: list[Scenario], replicates: int) -> list[float]:
    """Taken in turns, so that the first turn builds the models and compiles the kernels."""
    best = [np.inf] * len(scenarios)
    for _ in range(1 + TURNS):
        for i, scenario in enumerate(scenarios):
            started = time.process_time()
            simulated(scenario, replicates)
            best[i] = min(best[i], time.process_time() - started)
    return best


def memory(scenario: Scenario, replicates: int) -> tuple[float, float]:
    """Bytes of one replicate: those that are stored, and the most that it needs while it is simulated."""
    tracemalloc.start()
    stored = sum(values.nbytes for outputs in simulated(scenario, replicates) for values in outputs.values())
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return stored / replicates, peak / replicates


def main() -> None:
    print("Four seasons over one; the aims are at most 4 for time, and 1 for what is stored:")
    for workload, replicates in REPLICATES.items():
        both = [mse.load(HERE / f"{workload}.toml", set={"population.seasons": n}) for n in (1, 4)]
        one, four = least_times(both, replicates)
        stored, peak = np.divide(memory(both[1], replicates), memory(both[0], replicates))
        print(f"  {workload}: CPU time {four / one:.2f}; bytes stored {stored:.2f}, and at the peak {peak:.2f}")


if __name__ == "__main__":
    main()
