"""``mse fit``."""

from pathlib import Path
from typing import Annotated

import typer

from mse.cli.options import ScenarioFile, Set, changes


def fit(
    file: ScenarioFile,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FIT.nc", help="Write the fit and its diagnostics here.")
    ] = None,
    variant: Annotated[
        str | None, typer.Option("--variant", metavar="NAME", help="Fit this variant in place of the base.")
    ] = None,
    retro: Annotated[int, typer.Option("--retro", metavar="N", help="Refit without the last 1 to N years.")] = 0,
    leave_out: Annotated[bool, typer.Option("--leave-out", help="Refit without each survey in turn.")] = False,
    profile: Annotated[
        list[str] | None,
        typer.Option(
            "--profile",
            metavar="NAME[=VALUES]",
            help="Refit with a parameter fixed at LOW:HIGH, LOW:HIGH:STEPS or A,B,C; by default around its estimate. "
            "May be repeated.",
        ),
    ] = None,
    set: Set = None,
) -> None:
    """Assess a stock from its real data.

    A fit that fails still prints and writes its diagnostics, and exits with status 1.
    """
    from mse.assessment.fit import fit as assess
    from mse.assessment.fit_summary import summary
    from mse.scenario.code_uses import listing
    from mse.scenario.scenario import Scenario

    result = assess(file, output, variant=variant, retro=retro, leave_out=leave_out, profile=profile, set=changes(set))
    print(summary(result))
    for line in listing(Scenario.from_json(result.attrs["scenario"])):
        print(line)
    if result.attrs["status"] != "converged":
        raise typer.Exit(1)
