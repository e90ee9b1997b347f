"""What a rule in R adds to a replicate-year, beside the same rule in Python and beside a built-in one."""

import os
import time
import warnings

import numpy as np

import mse
from mse.r.process import find_rscript
from scripts.benchmarks.processes import HERE

FEW, MANY, YEARS = 10, 1_010, 30
RULES = {
    "from_index": ("reads its data and memory", None, "index_ratio", 0.3),
    "from_status": ("reads three levels", "perfect", "sixty_forty", 0.3),
    "at_an_f": ("calls catch_at", "perfect", "hockey_stick", 2),
}


def _now() -> np.ndarray:
    return np.array([sum(os.times()[:4]), time.perf_counter()])


def milliseconds(rule: object, estimator: str | None) -> np.ndarray:
    """Of CPU time, R's too, and on the clock, which also counts the waits between the two. Start-up is left out."""
    procedure = {"rule": rule} | ({"estimator": estimator} if estimator else {})
    scenario = mse.load(HERE / "index.toml", set={"procedures.timed": procedure})

    def seconds(replicates: int) -> np.ndarray:
        started = _now()
        cube = mse.run(scenario, replicates=replicates, procedures=["timed"], jobs=1, progress=False)
        assert not cube["failed"].any()
        return _now() - started

    seconds(FEW)
    return 1e3 * (seconds(MANY) - seconds(FEW)) / ((MANY - FEW) * YEARS)


def main() -> None:
    if find_rscript() is None:
        print("skipped, as R is not installed")
        return
    warnings.simplefilter("ignore")
    for name, (about, estimator, built_in, target) in RULES.items():
        own = {"type": built_in} | ({"harvest_rate": 0.1} if built_in == "sixty_forty" else {})
        rules = own, f"rules/twins.py:{name}", f"rules/twins.R:{name}"
        base, python, r = (milliseconds(rule, estimator) for rule in rules)
        (cpu, clock), (twin, _) = r - base, python - base
        print(
            f"a rule in R that {about}: adds {cpu:.2f} CPU ms a replicate-year ({clock:.2f} on the clock), "
            f"where its Python twin adds {twin:.2f}; target at most {target}"
        )


if __name__ == "__main__":
    main()
