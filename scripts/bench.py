"""Runs every benchmark, or those that are named: ``python -m scripts.bench [population ...]``."""

import importlib
import os
import platform
import sys
import time
from importlib.metadata import version
from pathlib import Path

FOLDER = Path(__file__).parent / "benchmarks"
MINUTES = {
    "batches": 3,
    "catch_at_age": 2,
    "cells": 3,
    "explorer": 1,
    "grids": 2.5,
    "growth": 0.5,
    "population": 0.5,
    "production": 0.5,
    "r_rules": 0.5,
    "sam": 4,
    "searches": 0.5,
    "seasons": 1,
    "ss3": 3,
    "state_space": 1.5,
    "workloads": 1.5,
}
"""Roughly what each takes on the machine of docs/performance.md. Any other counts as one minute."""


def processor() -> str:
    listing = Path("/proc/cpuinfo")
    lines = listing.read_text().splitlines() if listing.exists() else []
    return next((line.partition(":")[2].strip() for line in lines if "model name" in line), platform.processor())


def announcement(names: list[str]) -> str:
    minutes = {name: MINUTES.get(name, 1) for name in names}
    parts = ", ".join(f"{name} {own:g}" for name, own in minutes.items())
    return (
        f"This takes about {sum(minutes.values()):g} min on an idle server, and less without R or the reference data "
        f"({parts}).\nTo run only some: python -m scripts.bench NAME ..."
    )


def main(names: list[str]) -> None:
    chosen = names or sorted(path.stem for path in FOLDER.glob("*.py"))
    modules = {name: importlib.import_module(f"scripts.benchmarks.{name}") for name in chosen}
    benchmarks = {name: module.main for name, module in modules.items() if hasattr(module, "main")}
    packages = ", ".join(f"{name} {version(name)}" for name in ("fishery-mse", "numba", "numpy"))
    print(f"{processor()}, {os.cpu_count()} cores. Python {platform.python_version()}, {packages}")
    print(announcement(list(benchmarks)))
    for name, benchmark in benchmarks.items():
        print(f"\n== {name} ==", flush=True)
        started = time.perf_counter()
        benchmark()
        print(f"({name} took {(time.perf_counter() - started) / 60:.1f} min)")


if __name__ == "__main__":
    main(sys.argv[1:])
