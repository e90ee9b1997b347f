"""A run from request to cube: find what is already done, simulate the rest, and merge."""

import os
import sys
import time
import warnings
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mse.base.errors import InputError, RunError
from mse.base.safe_write import check_writable, replacing
from mse.base.whole_numbers import whole
from mse.cube.layout import Block, Labels
from mse.cube.netcdf import CubeReader, CubeWriter
from mse.r.process import stopping_r
from mse.simulation.batch.assemble import Tally, Write, merge
from mse.simulation.batch.earlier import check_replaceable, cube_pieces, open_cube
from mse.simulation.batch.failures import reusable
from mse.simulation.batch.local import run_locally
from mse.simulation.batch.plan import Plan, Timings
from mse.simulation.batch.progress import progress_bar
from mse.simulation.batch.request import Cell, Request
from mse.simulation.batch.request_layout import make_layout, model_labels
from mse.simulation.batch.saved import SavedBlocks, report_damage, size_text
from mse.simulation.batch.store import DamagedError, Piece, Store, piece_in_memory
from mse.simulation.batch.task import Outcome
from mse.simulation.batch.worker import one_thread
from mse.simulation.prepare import prepare

if TYPE_CHECKING:
    import xarray as xr

Save = Callable[[Cell, range, Labels, Block], Piece]


@dataclass(frozen=True)
class Options:
    """How to run. None of these changes a result."""

    jobs: int | None = None
    scheduler: Any = None
    overwrite: bool = False
    progress: bool = True
    source: Path | None = None
    """A cube that the scenario came from. Its results are used where they still hold."""
    afresh: bool = False
    """Use no earlier work."""
    timings: Timings | None = None
    """Shared by a series of like runs, so that only the first must feel its way to a size of block."""
    is_prepared: bool = False
    """Whether an earlier run of such a series has made the checks and fits that come before a run."""
    saved_as: Path | None = None
    """A run in memory saves its blocks as if this were its output, and leaves them for later runs."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "jobs", whole(self.jobs))
        if self.jobs is not None and not (isinstance(self.jobs, int) and (1 <= self.jobs <= 1024 or self.jobs == -1)):
            raise InputError(f"found {self.jobs!r}, expected a number of processes from 1 to 1024", "jobs")
        if self.jobs is not None and self.scheduler is not None:
            warnings.warn("jobs: no effect, since the scheduler's workers do the work", stacklevel=4)


@stopping_r()
def run_in_memory(request: Request, options: Options) -> "xr.Dataset":
    from mse.cube.memory import CubeInMemory

    if options.overwrite:
        warnings.warn("overwrite: no effect, since there is no output file", stacklevel=3)
    with ExitStack() as stack:
        batch = _Batch(request, options, stack)
        _check_memory(2 * batch.layout.total_bytes)
        batch.use_cubes([_opened(options.source, stack)])
        save: Save = piece_in_memory
        if options.saved_as is not None:
            saved = stack.enter_context(SavedBlocks(options.saved_as, request))
            batch.use(saved.pieces(batch.labels))
            save = saved.save
        cube = CubeInMemory(batch.layout)
        tally = batch.complete(save, lambda: batch.merge(cube.write))
    _warn(tally)
    return cube.dataset()


@stopping_r()
def run_to_file(request: Request, output: Path, options: Options) -> Tally:
    _check_output(output)
    with SavedBlocks(output, request) as saved, ExitStack() as stack:
        cubes = [_opened(path, stack) for path in dict.fromkeys([output, options.source])]
        if not options.overwrite:
            check_replaceable(output, cubes[0], request)
        batch = _Batch(request, options, stack)
        batch.use_cubes(cubes)
        batch.use(saved.pieces(batch.labels))
        saved.check_space(batch.missing_bytes() + batch.layout.total_bytes + len(batch.layout.attributes["scenario"]))

        def write() -> Tally:
            with replacing(output, saved.folder) as temporary:
                with CubeWriter(temporary, batch.layout) as writer:
                    tally = batch.merge(writer.write)
                stack.close()  # some systems cannot replace a file that is open
            return tally

        try:
            tally = batch.complete(saved.save, write)
        except (KeyboardInterrupt, RunError, MemoryError):
            if saved.holds_work:
                batch.say(f"Finished blocks are saved in {saved.folder}. The same command carries on from them.")
            raise
        saved.clear()
    _warn(tally)
    batch.say(f"Wrote {output}: {batch.summary()}")
    return tally


class _Batch:
    def __init__(self, request: Request, options: Options, stack: ExitStack) -> None:
        self._request, self._options = request, options
        self._started, self._simulated = time.monotonic(), 0
        stack.enter_context(one_thread())
        if not options.is_prepared:
            prepare(request.scenario, request.oms, request.procedures)
        self.layout = make_layout(request)
        self.labels = {om: model_labels(request.scenario.om(om).system) for om in request.oms}
        self._store = Store(request.replicates)

    def use_cubes(self, cubes: Iterable[CubeReader | None]) -> None:
        for cube in filter(None, cubes):
            self.use(cube_pieces(cube, self._request, self.layout))

    def use(self, pieces: Iterable[Piece]) -> None:
        for piece in () if self._options.afresh else pieces:
            try:
                for part in reusable(piece):
                    self._store.add(part)
            except DamagedError as damage:
                report_damage(damage.path)

    def missing_bytes(self) -> int:
        history, future = (self.layout.replicate_bytes(*v.values()) for v in (self.layout.history, self.layout.future))
        return sum(
            len(gap) * (history if cell.procedure is None else future)
            for cell in self._request.keys
            for gap in self._store.missing(cell)
        )

    def complete(self, save: Save, finish: Callable[[], Tally]) -> Tally:
        """Simulate and merge. Earlier work that proves damaged in the merge is simulated again."""
        for _ in range(3):
            self._simulate(save)
            try:
                return finish()
            except DamagedError as damage:
                report_damage(damage.path)
                self._store.forget(damage.path)
        raise RunError("saved blocks keep proving damaged; check the disk, and that nothing else deletes them")

    def merge(self, write: Write) -> Tally:
        with progress_bar("Merging", self._request.simulations, self._options.progress) as advance:
            return merge(self._request, self.layout, self._store, write, advance)

    def say(self, text: str) -> None:
        if self._options.progress:
            print(text, file=sys.stderr)

    def summary(self) -> str:
        reused = max(self._request.simulations - self._simulated, 0)
        earlier = f" and {reused:,} taken from earlier work" if reused else ""
        return f"{self._simulated:,} simulations run{earlier}, in {time.monotonic() - self._started:.1f} s."

    def _simulate(self, save: Save) -> None:
        request, options = self._request, self._options
        plan = Plan(request, self.layout, self._store.missing, options.timings)
        no_history = {om: self._store.missing(Cell(om, None)) for om in request.oms}

        def keep(advance: Callable[[int], None], outcome: Outcome) -> None:
            om, procedures, replicates = outcome.task
            for name, block in outcome.blocks.items():
                if name is not None or any(_overlap(gap, replicates) for gap in no_history[om]):
                    self._store.add(save(Cell(om, name), replicates, self.labels[om], block))
            plan.learn(outcome)
            self._simulated += len(procedures) * len(replicates)
            advance(len(procedures) * len(replicates))

        with progress_bar("Simulating", plan.simulations_left, options.progress) as advance:
            if options.scheduler is None:
                run_locally(request, plan, options.jobs, partial(keep, advance))
            elif plan:
                from mse.simulation.batch.cluster import connected, run_on_cluster

                with connected(options.scheduler) as client:
                    run_on_cluster(request, plan, client, partial(keep, advance))


def _opened(path: Path | None, stack: ExitStack) -> CubeReader | None:
    if cube := open_cube(path) if path else None:
        stack.callback(cube.close)
    return cube


def _warn(tally: Tally) -> None:
    for warning in tally.warnings():
        warnings.warn(warning, stacklevel=4)


def _overlap(first: range, second: range) -> bool:
    return first.start < second.stop and second.start < first.stop


def _check_output(output: Path) -> None:
    check_writable(output)
    if output.suffix.lower() in (".toml", ".py", ".r", ".csv", ".xlsx") or (output.exists() and not output.is_file()):
        raise InputError("expected the name of a NetCDF file to write, such as results.nc", file=str(output))


def _check_memory(needed: int) -> None:
    if hasattr(os, "sysconf") and needed > (memory := os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")):
        raise RunError(
            f"the run needs {size_text(needed)} in memory, and this machine has {size_text(memory)}; give it an "
            "output file, which is written a block at a time"
        )
