"""How the cost of a closed loop grows with its years, ages, areas and fleets, up to ten times the usual size."""

import time

import numpy as np

import mse
from mse.simulation.loop import simulate_future, simulate_history
from scripts.benchmarks.processes import HERE

GEAR = {
    "selectivity": {"curve": "logistic", "at50": 2, "slope": 2},
    "catch": {"cv": 0.05},
    "ages": {"sample_size": 100},
}
FITTED = {"estimators.catch_at_age": {"assume": False, "parameters": False}, "run.future_years": 3}


def sized(years=30, ages=15, areas=1, fleets=1):
    return {
        "population": {"years": [1, years], "ages": [0, ages - 1], "final_depletion": False},
        "areas": {f"a{i}": {} for i in range(areas)},
        **({"movement.rates": 0.9} if areas > 1 else {}),
        "fleets": {"fishery": False} | {f"f{i}": {**GEAR, "history_f": 0.2 / fleets} for i in range(fleets)},
    }


def ratio(workload, replicates, sizes):
    """Of the least times at two sizes, taken in turns, with the models built and the kernels compiled."""
    scenarios, best = [mse.load(HERE / f"{workload}.toml", set=changes) for changes in sizes], [np.inf, np.inf]
    for _ in range(3):
        for i, scenario in enumerate(scenarios):
            started = time.process_time()
            simulate_future(simulate_history(scenario, "base", np.arange(replicates)), workload)
            best[i] = min(best[i], time.process_time() - started)
    return best[1] / best[0]


def main():
    print("CPU time of a replicate at ten times the size, over that at the usual size:")
    for name, usual in {"years": 30, "ages": 15, "areas": 3, "fleets": 2}.items():
        sizes = [sized(**{name: size}) for size in (usual, 10 * usual)]
        futures = [30, 300] if name == "years" else [30, 30]
        loop = ratio("index", 1000, [{**size, "run.future_years": n} for size, n in zip(sizes, futures, strict=True)])
        fit = ratio("catch_at_age", 8, [size | FITTED for size in sizes])
        print(f"  {usual} to {10 * usual} {name}: index rule {loop:.1f}, catch-at-age {fit:.1f}")


if __name__ == "__main__":
    main()
