"""``mse run``: the closed loop."""

from pathlib import Path
from typing import Annotated

import typer

from mse.base.errors import RunError
from mse.cli.options import Jobs, Oms, Procedures, Replicates, ScenarioFile, Scheduler, Seed, Set, changes, names


def run(
    file: ScenarioFile,
    output: Annotated[Path, typer.Option("--output", "-o", metavar="CUBE.nc", help="The cube to write or extend.")],
    replicates: Replicates = None,
    jobs: Jobs = None,
    seed: Seed = None,
    oms: Oms = None,
    procedures: Procedures = None,
    set: Set = None,
    scheduler: Scheduler = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace an output whose results this run does not extend.")
    ] = False,
    rerun: Annotated[
        int | None, typer.Option(metavar="N", help="Run only replicate N (from 0), afresh and with full detail.")
    ] = None,
) -> None:
    """Run the closed loop, and write its results.

    After an interruption, the same command carries on. With more replicates, procedures or operating models, it
    computes only what is new.
    """
    # As `mse.run`, but the cube is not opened afterwards, which spares importing xarray.
    from mse.simulation.batch.batch import Options, run_to_file
    from mse.simulation.batch.request import cube_path, make_request

    options = Options(jobs, scheduler, overwrite, source=cube_path(file), afresh=rerun is not None)
    request = make_request(file, changes(set), names(oms), names(procedures), rerun, replicates=replicates, seed=seed)
    if run_to_file(request, output, options).all_failed:
        raise RunError("every replicate failed; set MSE_DEBUG=1 and add --rerun N to see where")
