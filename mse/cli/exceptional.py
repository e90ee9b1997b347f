"""``mse exceptional``."""

from pathlib import Path
from typing import Annotated

import typer

from mse.cli.options import Jobs, Oms, Replicates, names
from mse.cli.output import Format, PrintFormat, check_picture, save_plot, show


def exceptional(
    result: Annotated[Path, typer.Argument(metavar="RESULT.nc", help="The run on which the procedure was chosen.")],
    data: Annotated[
        list[Path], typer.Argument(metavar="DATA...", help="Tables by year and survey or fleet, or a later assessment.")
    ],
    procedure: Annotated[
        str | None, typer.Option("--procedure", metavar="NAME", help="The one that has been followed.")
    ] = None,
    level: Annotated[
        float, typer.Option("--level", metavar="X", help="The share of simulations that an interval holds.")
    ] = 0.9,
    real_catch: Annotated[
        bool, typer.Option("--real-catch", help="Simulate the other series under the catches in the data.")
    ] = False,
    run_code: Annotated[
        bool, typer.Option("--run-code", help="Allow the result's stored functions to run, if they are needed.")
    ] = False,
    plot: Annotated[Path | None, typer.Option("--plot", metavar="DATA.png", help="Draw each series.")] = None,
    form: PrintFormat = Format.text,
    replicates: Replicates = None,
    oms: Oms = None,
    jobs: Jobs = None,
) -> None:
    """Check for exceptional circumstances: whether the data observed since a run lie within what it simulated."""
    from mse.simulation.exceptional.compare import exceptional as compare

    check_picture(plot)
    found = compare(
        result,
        data,
        procedure=procedure,
        level=level,
        real_catch=real_catch,
        run_code=run_code,
        replicates=replicates,
        oms=names(oms),
        jobs=jobs,
    )
    show(found, form, found.notes)
    save_plot(found, "exceptional", plot)
