"""What `mse run` adds to its kernels, the cost of the four workloads, and start-up."""

import sys
import tempfile
import time
import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from numba.core.dispatcher import Dispatcher

import mse
from scripts.benchmarks.processes import HERE, command, run_workload

OVERHEAD = {"catch_at_age": (1_000, 1.25), "index": (10_000, 2.0)}
REPLICATES = {"index": 10_000, "catch_at_age": 200, "production": 500, "spatial": 1_000}
DEMO = HERE.parents[1] / "scenarios" / "bottomfish" / "mse.toml"


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for workload, (replicates, target) in OVERHEAD.items():
            overhead(workload, replicates, target, folder / f"{workload}.nc")
        for workload, replicates in REPLICATES.items():
            cost(workload, replicates, folder / "cube.nc")
        start_up(folder)


def overhead(workload: str, replicates: int, target: float, output: Path) -> None:
    """CPU time of a run with its cube written, over that inside compiled kernels, which include the random draws."""
    options: dict[str, Any] = {"jobs": 1, "progress": False}
    with warnings.catch_warnings(action="ignore"):
        mse.run(HERE / f"{workload}.toml", replicates=3, **options)
        with timed_kernels() as inside:
            started = time.process_time()
            mse.run(HERE / f"{workload}.toml", output, replicates=replicates, **options).close()
            total = time.process_time() - started
    print(
        f"mse run of {workload}, {replicates:,} replicates: {total / inside.total():.2f} times the time inside kernels "
        f"({total:.2f} s, {inside.total():.2f} s); target at most {target}"
    )


class _Timed:
    """Stands in for a kernel."""

    def __init__(self, kernel: Dispatcher, seconds: Counter[str]) -> None:
        self._kernel, self._seconds = kernel, seconds

    def __getattr__(self, name: str) -> Any:
        return getattr(self._kernel, name)

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        started = time.process_time()
        result = self._kernel(*arguments, **keywords)
        self._seconds[self._kernel.__name__] += time.process_time() - started  # type: ignore[assignment]
        return result


@contextmanager
def timed_kernels() -> Iterator[Counter[str]]:
    """CPU seconds by kernel, for calls from Python. The kernels must have been compiled already."""
    seconds: Counter[str] = Counter()

    spaces = [vars(module) for name, module in sys.modules.items() if name.startswith("mse.")]
    found = [(s, name, k) for s in spaces for name, k in s.items() if isinstance(k, Dispatcher) and k.signatures]
    for space, name, kernel in found:
        space[name] = _Timed(kernel, seconds)
    try:
        yield seconds
    finally:
        for space, name, kernel in found:
            space[name] = kernel


def cost(workload: str, replicates: int, output: Path) -> None:
    run_workload(workload, output, 2)
    start, whole = (run_workload(workload, output, n) for n in (1, replicates + 1))
    each = (whole.cpu_seconds - start.cpu_seconds) / replicates
    print(f"{workload}: {each:.5f} CPU s a replicate, start-up aside; peak memory {whole.peak_mb:.0f} MB (limit 1,000)")


def start_up(folder: Path) -> None:
    def demo(seed: int) -> Any:
        flags = ("--replicates", 1, "--seed", seed, "--overwrite")
        return command("run", DEMO, "-o", folder / "demo.nc", *flags, MSE_CACHE_DIR=str(folder / "kernels"))

    first, cached, help_ = demo(0), min(demo(seed) for seed in (1, 2, 3)), min(command("--help") for _ in range(5))
    announced = "announced" if "Compiling" in first.said else "NOT announced"
    for label, found, target in (
        ("mse --help", help_, 0.3),
        ("one replicate of the demo, kernels cached", cached, 2),
        (f"the same with its first compile, {announced}", first, 60),
    ):
        print(f"{label}: {found.seconds:.2f} s ({found.cpu_seconds:.2f} CPU s); aim {target} s")


if __name__ == "__main__":
    main()
