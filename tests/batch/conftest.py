import os
import subprocess
import sys
from collections import Counter

import pytest
import xarray as xr

import mse
from mse.cli.main import main

SCENARIO = """
format = 1
title = "Small"

[run]
replicates = 6
future_years = 3

[population]
years = [2001, 2004]
ages = [1, 4]
natural_mortality = 0.3
weight = "weight.csv"
maturity = [0, 0.5, 1, 1]

[recruitment]
r0 = 1000
steepness = 0.8
sigma = 0.4

[fleets.trawl]
selectivity = [0.2, 0.7, 1, 1]
history_f = 0.2
catch = { cv = 0.05 }

[surveys.spring]
index = { cv = 0.2 }

[oms.usual]

[oms."pêche [low]"]
weight = 0.5
population.natural_mortality = "mortality.csv"

[procedures.mine]
rule = "rule.py:advise"

[procedures.fixed]
rule = { type = "constant_catch", catch = 200 }
"""

# A user's code, which notes each replicate that it is asked about, and misbehaves when a file tells it to.
RULE = """
import os
import signal
from pathlib import Path


def advise(state):
    if state.year == 2005:
        misbehave(f"rule {{state.replicate}}")
        with open({log!r}, "a") as log:
            log.write(f"{{state.replicate}} {{os.getpid()}}\\n")
    return 0.1 * state.data.index["spring"][-1]


def last_ssb(run):
    misbehave(f"metric {{int(run['replicate'])}}")
    return float(run["ssb"][-1].sum())


def misbehave(moment):
    for order in Path({orders!r}).glob(f"{{moment}} *"):
        action = order.name.split()[2]
        if order.name.endswith("once"):
            order.unlink()
        if action == "raise":
            raise ValueError("no survey today")
        if action == "interrupt":
            raise KeyboardInterrupt
        os.kill(os.getppid() if action == "kill_parent" else os.getpid(), signal.SIGKILL)
"""


class Study:
    """A small scenario in a folder of its own."""

    low = "pêche [low]"

    def __init__(self, folder):
        self.folder, self.log, self.orders = folder / "scenario", folder / "calls.log", folder / "orders"
        self.file, self.output, self.partial = self.folder / "mse.toml", folder / "out.nc", folder / "out.nc.partial"
        self.folder.mkdir()
        self.orders.mkdir()
        self.file.write_text(SCENARIO, encoding="utf-8")
        (self.folder / "rule.py").write_text(RULE.format(log=str(self.log), orders=str(self.orders)))
        (self.folder / "weight.csv").write_text("age,value\n1,0.5\n2,1.0\n3,1.5\n4,2.0\n")
        (self.folder / "mortality.csv").write_text("age,value\n1,0.5\n2,0.4\n3,0.35\n4,0.35\n")

    def edit(self, name, old, new):
        text = (self.folder / name).read_text(encoding="utf-8")
        assert old in text
        (self.folder / name).write_text(text.replace(old, new), encoding="utf-8")

    def add(self, toml):
        self.file.write_text(self.file.read_text(encoding="utf-8") + toml, encoding="utf-8")

    def order(self, text):
        (self.orders / text).touch()

    def calls(self, column=0):
        """How often each replicate (or with column 1, each process) ran the rule since the last look."""
        lines = self.log.read_text().splitlines() if self.log.exists() else []
        self.log.unlink(missing_ok=True)
        return Counter(int(line.split()[column]) for line in lines)

    def in_memory(self, **options):
        """An uninterrupted run, which leaves no trace in the log."""
        cube = mse.run(self.file, **{"jobs": 1} | options)
        self.calls()
        return cube

    def run(self, source=None, **options):
        with mse.run(source or self.file, self.output, **{"jobs": 1} | options) as cube:
            return cube.load()

    def stored(self):
        return xr.load_dataset(self.output)

    def arguments(self, *more):
        return ["run", str(self.file), "-o", str(self.output), *more]

    def process(self, *more):
        command = [sys.executable, "-m", "mse", *self.arguments(*more)]
        return subprocess.run(command, capture_output=True, text=True, timeout=600, env=os.environ | {"MSE_DEBUG": ""})


@pytest.fixture
def study(tmp_path):
    return Study(tmp_path)


@pytest.fixture
def command(capsys, monkeypatch):
    """Runs the command in this process, and gives its status, stdout and stderr."""
    monkeypatch.delenv("MSE_DEBUG", raising=False)

    def call(*arguments):
        capsys.readouterr()
        with pytest.raises(SystemExit) as stop:
            main(list(arguments))
        return stop.value.code, *capsys.readouterr()

    return call
