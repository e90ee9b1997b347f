"""How a batch's time and memory grow with its replicates, and what a second worker gains. Start-up is included."""

import tempfile
from pathlib import Path

import joblib

from scripts.benchmarks.processes import command, run_workload

FEW, MANY = 5_000, 50_000
SHARED_REPLICATES = 4_000
TURNS = (1, 2, 2, 1)  # the jobs of each run, so that both share the drift in the machine's speed


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        output = Path(folder) / "cube.nc"
        _growth(output)
        _workers(output)


def _growth(output: Path) -> None:
    run_workload("index", output, 2)
    start = run_workload("index", output, 1)
    (few, few_table), (many, many_table) = (
        (run_workload("index", output, replicates), command("table", output)) for replicates in (FEW, MANY)
    )
    net = (many.cpu_seconds - start.cpu_seconds) / (few.cpu_seconds - start.cpu_seconds)
    print(f"index, {MANY:,} replicates against {FEW:,}")
    print(
        f"  time: {many.seconds / few.seconds:.1f} times ({many.seconds:.1f} s, {few.seconds:.1f} s); "
        f"CPU time, start-up aside: {net:.1f} times; target at most 11"
    )
    for label, small, large in (("mse run", few, many), ("mse table", few_table, many_table)):
        print(
            f"  peak memory of {label}: {large.peak_mb / small.peak_mb:.2f} times "
            f"({large.peak_mb:.0f} MB, {small.peak_mb:.0f} MB); target at most 1.3"
        )


def _workers(output: Path) -> None:
    if joblib.cpu_count() < 2:
        print("two workers against one: skipped, as this machine has one core")
        return
    run_workload("catch_at_age", output, 2)
    runs = [(jobs, run_workload("catch_at_age", output, SHARED_REPLICATES, jobs)) for jobs in TURNS]
    one, two = ([cost.seconds for jobs, cost in runs if jobs == n] for n in (1, 2))
    busy = sum(cost.cpu_seconds for jobs, cost in runs if jobs == 2) / sum(two)
    listed = " against ".join(", ".join(f"{seconds:.0f}" for seconds in times) for times in (two, one))
    print(
        f"catch_at_age, {SHARED_REPLICATES:,} replicates: two workers are {sum(one) / sum(two):.2f} times as fast as "
        f"one ({listed} s), and keep {busy:.2f} cores busy; target at least 1.7"
    )


if __name__ == "__main__":
    main()
