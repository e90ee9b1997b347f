"""Simulating a search's candidates. Every block is saved, so that nothing is simulated twice, even after a crash."""

import json
import shutil
import sys
import tempfile
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from filelock import FileLock, Timeout

from mse.base.errors import InputError, RunError
from mse.kernels.cache import cache_folder
from mse.metrics import wording
from mse.scenario.load import check_procedure_in
from mse.scenario.merge import Tree
from mse.simulation.batch.batch import Options, run_in_memory
from mse.simulation.batch.plan import Timings
from mse.simulation.batch.request import Request, digest
from mse.simulation.tune.dials import Dials, Point
from mse.simulation.tune.scoring import Scores, Scoring

if TYPE_CHECKING:
    import xarray as xr

_MOST_SIMULATIONS = 5_000  # in memory at once, unless one candidate has more


@contextmanager
def saved_work(request: Request, question: Any, progress: bool) -> Iterator[Path]:
    """A folder that only this search uses. It is deleted at the end, unless the search is cut short."""
    scenario = request.scenario
    asked = [str(Path(scenario.name).resolve()), scenario.document, request.oms, repr(question)]
    with ExitStack() as stack:
        folder = _locked_folder(digest(json.dumps(asked, default=str)), stack)
        if folder is None:
            yield Path(stack.enter_context(tempfile.TemporaryDirectory()))
            return
        if progress and any(folder.rglob("*.npz")):
            print(f"Resuming from the work saved in {folder}.", file=sys.stderr)
        try:
            yield folder
        except (KeyboardInterrupt, RunError, MemoryError):
            if progress:
                print(f"Finished work is saved in {folder}. The same command carries on from it.", file=sys.stderr)
            raise
        stack.close()
        shutil.rmtree(folder, ignore_errors=True)


def _locked_folder(name: str, stack: ExitStack) -> Path | None:
    """None if there is nowhere to write, or the same search is under way elsewhere."""
    if cache := cache_folder():
        folder = cache / "tune" / name
        with suppress(Timeout, OSError):
            folder.mkdir(parents=True, exist_ok=True)
            stack.enter_context(FileLock(folder / "lock", timeout=0))
            return folder
    return None


def refusal(request: Request, keys: Tree) -> InputError | None:
    """Why the request's procedure cannot have these keys, if it cannot."""
    (name,) = request.procedures
    try:
        scenario = request.scenario.with_procedures({name: keys})
        for om in request.oms:
            check_procedure_in(scenario, om, name)
    except InputError as error:
        return error
    return None


class Runs:
    """`request` is that of a run of the procedure as it was written."""

    def __init__(self, request: Request, dials: Dials, scoring: Scoring, options: Options, folder: Path) -> None:
        self._request = request
        self._dials = dials
        self._scoring = scoring
        self._timings: Timings = {}
        self._options = replace(options, timings=self._timings, is_prepared=True)
        self._folder = folder
        self._replicates: dict[tuple[int, Point], int] = {}
        self.units: dict[str, str] = {}
        """Of each criterion, once anything has been run."""

    @property
    def simulations(self) -> int:
        return len(self._request.oms) * sum(self._replicates.values())

    def scores(self, points: Sequence[Point], replicates: int, later_seed: int = 0) -> list[Scores]:
        """On the first replicates of the scenario's seed, or of one that is so much later."""
        size = max(_MOST_SIMULATIONS // (replicates * len(self._request.oms)), 1)
        found = []
        for start in range(0, len(points), size):
            cube = self.cube(points[start : start + size], replicates, later_seed)
            found += [self._scoring.scores(cube, i) for i in range(cube.sizes["procedure"])]
        return found

    def cube(self, points: Sequence[Point], replicates: int, later_seed: int = 0) -> "xr.Dataset":
        written = self._request.scenario
        procedures = {self._dials.label(point): self._dials.keys(point) for point in points}
        scenario = written.with_procedures(procedures, seed=written.settings.run.seed + later_seed)
        request = replace(self._request, scenario=scenario, procedures=tuple(procedures), replicates=range(replicates))
        if timed := [name for name in self._timings if name is not None]:  # candidates cost much the same
            self._timings |= dict.fromkeys(procedures, self._timings[timed[-1]])
        with warnings.catch_warnings():  # failures are counted in each candidate's scores
            warnings.simplefilter("ignore")
            cube = run_in_memory(request, replace(self._options, saved_as=self._folder / f"seed{later_seed}"))
        self._replicates |= {(later_seed, point): replicates for point in points}
        self.units = self.units or {one.label: wording.units(one.metric, cube) for one in self._scoring.criteria}
        return cube
