"""Measuring the command from outside, as a user meets it. Needs a POSIX system."""

import os
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

HERE = Path(__file__).parent
# An installed package has its bytecode cached.
ENVIRONMENT = {key: value for key, value in os.environ.items() if key != "PYTHONDONTWRITEBYTECODE"}
# A child's peak memory starts from its parent's, so each command is started by a small process of its own.
_LAUNCHER = """
import resource, subprocess, sys
status = subprocess.call(sys.argv[1:], stdout=subprocess.DEVNULL)
usage = resource.getrusage(resource.RUSAGE_CHILDREN)
print(usage.ru_utime + usage.ru_stime, usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024))
sys.exit(status)
"""


class Cost(NamedTuple):
    seconds: float
    cpu_seconds: float
    peak_mb: float
    said: str


def command(*arguments: object, **environment: str) -> Cost:
    started = time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-S", "-c", _LAUNCHER, sys.executable, "-m", "mse", *map(str, arguments)],
        capture_output=True,
        text=True,
        env=ENVIRONMENT | environment,
    )
    if done.returncode:
        raise RuntimeError(done.stderr)
    cpu_seconds, peak_mb = map(float, done.stdout.split())
    return Cost(time.perf_counter() - started, cpu_seconds, peak_mb, done.stderr)


def run_workload(name: str, output: Path, replicates: int, jobs: int = 1) -> Cost:
    """From nothing: an earlier cube would be reused."""
    output.unlink(missing_ok=True)
    return command("run", HERE / f"{name}.toml", "-o", output, "--replicates", replicates, "--jobs", jobs)
