"""What each cell costs: `run`, `table` and `report` of many operating models and procedures, with start-up."""

import tempfile
from pathlib import Path

import numpy as np
import tomli_w

from scripts.benchmarks.processes import HERE, command

SHAPES = ((200, 30, 10), (10, 30, 10), (4, 100, 100))
"""Operating models, procedures and replicates."""


def scenario(oms: int, procedures: int, replicates: int) -> str:
    """The `index` workload's stock, under cheap rules: on the index, on the true stock, and a constant catch."""
    rules = (
        lambda x: {"rule": {"type": "index_slope", "gain": x}, "max_increase": 0.2},
        lambda x: {"estimator": "perfect", "rule": {"type": "hockey_stick", "f": f"{x} * f_msy"}},
        lambda x: {"estimator": "perfect", "rule": {"type": "constant_catch", "catch": f"{x / 2} * msy"}},
    )
    steepnesses, sizes = np.linspace(0.5, 0.9, oms).tolist(), np.linspace(0.3, 1.5, procedures).round(3).tolist()
    return tomli_w.dumps(
        {
            "format": 1,
            "base": (HERE / "index.toml").as_posix(),
            "run": {"replicates": replicates},
            "oms": {f"om{i}": {"recruitment": {"steepness": h}} for i, h in enumerate(steepnesses)},
            "procedures": {f"p{i}": rules[i % len(rules)](x) for i, x in enumerate(sizes)},
            "objectives": {"risk3": {"at_most": 0.05}},
        }
    )


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        file, cube = Path(folder) / "mse.toml", Path(folder) / "cube.nc"
        file.write_text(scenario(1, 3, 2))
        command("run", file, "-o", cube, "--jobs", 1)
        for oms, procedures, replicates in SHAPES:
            file.write_text(scenario(oms, procedures, replicates))
            cube.unlink()
            print(f"{oms} operating models by {procedures} procedures, {replicates} replicates")
            for name, *arguments in (("run", file, "-o", cube, "--jobs", 1), ("table", cube), ("report", cube)):
                cost = command(name, *arguments)
                each = 1000 * cost.cpu_seconds / (oms * procedures)
                print(f"  mse {name}: {cost.cpu_seconds:.1f} CPU s, {each:.1f} ms a cell, {cost.peak_mb:.0f} MB")
