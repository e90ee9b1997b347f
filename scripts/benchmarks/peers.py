"""What the comparisons with TMB share: running a driver of scripts/tmb, and timing our side."""

import hashlib
import re
import shutil
import subprocess
import time
from collections import defaultdict
from pathlib import Path

import numpy as np

from mse.kernels.cache import cache_folder

TEMPLATES = Path(__file__).resolve().parents[1] / "tmb"
SAME_OPTIMUM = 1e-4


def as_r(value):
    """R source for nested dicts, lists and arrays."""
    if isinstance(value, dict):
        return "list(" + ", ".join(f"{name} = {as_r(item)}" for name, item in value.items()) + ")"
    if isinstance(value, list):
        return "list(" + ", ".join(map(as_r, value)) + ")"
    array = np.asarray(value, dtype=float)
    numbers = "c(" + ",\n".join(map(repr, array.ravel(order="F").tolist())) + ")"
    return f"array({numbers}, c{array.shape})" if array.ndim > 1 else numbers


def run_tmb(name, given):
    """The rows that an R driver prints, by their first word. The compiled template is kept for the next run."""
    template = TEMPLATES / f"{name}.cpp"
    sources = [template, *(TEMPLATES / header for header in re.findall(r'#include "(.+)"', template.read_text()))]
    digest = hashlib.sha256(b"".join(source.read_bytes() for source in sources)).hexdigest()
    folder = cache_folder() / f"tmb-{name}-{digest[:12]}"
    folder.mkdir(exist_ok=True)
    for source in sources:
        shutil.copy(source, folder)
    (folder / "input.R").write_text(as_r(given))
    done = subprocess.run(["Rscript", template.with_suffix(".R"), folder], capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(done.stderr[-3000:])
    rows = defaultdict(list)
    for word, *numbers in map(str.split, filter(str.strip, done.stdout.splitlines())):
        if word.startswith(("cold", "warm", "fit")):
            rows[word].append(list(map(float, numbers)))
    return {word: np.array(found) for word, found in rows.items()}


def timed(work, *arguments):
    start = time.process_time()
    result = work(*arguments)
    return time.process_time() - start, result


def agreement(excess):
    """In words, from TMB's objectives less ours. A peer that stops elsewhere has not done the same work."""
    found = f"TMB's objective less ours is {np.min(excess):.0e} to {np.max(excess):.0e}"
    if not np.abs(excess).max() < SAME_OPTIMUM:
        raise RuntimeError(f"not the same optimum: {found}, expected less than {SAME_OPTIMUM:.0e}")
    return found
