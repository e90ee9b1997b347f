"""`mse.run`: the closed loop over operating models, procedures and replicates."""

from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mse.cube.opening import open_result
from mse.scenario.scenario import Scenario
from mse.simulation.batch.batch import Options, run_in_memory, run_to_file
from mse.simulation.batch.request import cube_path, make_request

if TYPE_CHECKING:
    import xarray as xr


def run(
    scenario: str | PathLike[str] | Scenario,
    output: str | PathLike[str] | None = None,
    *,
    replicates: int | None = None,
    jobs: int | None = None,
    seed: int | None = None,
    oms: Sequence[str] | None = None,
    procedures: Sequence[str] | None = None,
    set: Mapping[str, Any] | None = None,
    scheduler: Any = None,
    overwrite: bool = False,
    rerun: int | None = None,
    progress: bool = True,
) -> "xr.Dataset":
    """Simulate every procedure in every operating model, and return the cube.

    Args:
        scenario: A scenario file, a loaded scenario, or a cube, whose results are used where they still hold.
        output: The NetCDF file to write, which is returned opened lazily. Finished blocks are saved beside it, so the
            same call carries on after an interruption, and a call that asks for more computes only what is new.
            Without it, the cube is built in memory.
        replicates: In place of the scenario's.
        jobs: The number of processes. Default: all cores, if the run is long enough to gain.
        seed: In place of the scenario's.
        oms: Only these operating models.
        procedures: Only these procedures.
        set: Changes to the scenario, by dotted key.
        scheduler: The address of a Dask scheduler, or a client, to run on in place of this machine.
        overwrite: Replace an output whose results this run does not extend.
        rerun: Run only the replicate of this number, afresh, keeping numbers at age and the simulated data.
        progress: Show progress on stderr. Failed replicates, failed fits and fallbacks give warnings regardless.

    Example::

        cube = mse.run("bottomfish/mse.toml", "results.nc", replicates=200)
        cube["ssb"].sum("area").median("replicate")
    """
    options = Options(jobs, scheduler, overwrite, progress, cube_path(scenario), afresh=rerun is not None)
    request = make_request(scenario, set, oms, procedures, rerun, replicates=replicates, seed=seed)
    if output is None:
        return run_in_memory(request, options)
    run_to_file(request, Path(output), options)
    return open_result(Path(output))
