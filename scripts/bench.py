"""Runs every benchmark, or those that are named: ``python -m scripts.bench [population ...]``."""

import importlib
import os
import platform
import sys
from importlib.metadata import version
from pathlib import Path

FOLDER = Path(__file__).parent / "benchmarks"


def processor() -> str:
    listing = Path("/proc/cpuinfo")
    lines = listing.read_text().splitlines() if listing.exists() else []
    return next((line.partition(":")[2].strip() for line in lines if "model name" in line), platform.processor())


def main(names: list[str]) -> None:
    packages = ", ".join(f"{name} {version(name)}" for name in ("fishery-mse", "numba", "numpy"))
    print(f"{processor()}, {os.cpu_count()} cores. Python {platform.python_version()}, {packages}")
    for name in names or sorted(path.stem for path in FOLDER.glob("*.py")):
        module = importlib.import_module(f"scripts.benchmarks.{name}")
        if hasattr(module, "main"):
            print(f"\n== {name} ==", flush=True)
            module.main()


if __name__ == "__main__":
    main(sys.argv[1:])
