"""``mse tune``."""

import warnings
from pathlib import Path
from typing import Annotated

import typer

from mse.cli.options import Jobs, Oms, Replicates, ScenarioFile, Scheduler, Seed, Set, changes, names
from mse.cli.output import Format, PrintFormat, check_picture, save_plot, show


def tune(
    file: ScenarioFile,
    procedure: Annotated[str | None, typer.Option("--procedure", metavar="NAME", help="The procedure to tune.")] = None,
    setting: Annotated[
        list[str] | None, typer.Option("--setting", metavar="KEY", help="Its key, such as rule.f. May be repeated.")
    ] = None,
    bounds: Annotated[
        list[float] | None, typer.Option("--bounds", metavar="LOW HIGH", help="The range of each setting, in turn.")
    ] = None,
    maximise: Annotated[
        list[str] | None, typer.Option("--maximise", "--maximize", metavar="METRIC", help="Such as mean_catch.")
    ] = None,
    minimise: Annotated[
        list[str] | None,
        typer.Option("--minimise", "--minimize", metavar="METRIC", help="Two metrics in all give their trade-off."),
    ] = None,
    whole: Annotated[
        list[str] | None, typer.Option("--whole", metavar="KEY", help="A setting of yours that takes whole numbers.")
    ] = None,
    budget: Annotated[
        int | None, typer.Option("--budget", metavar="RUNS", help="The most to simulate, in runs of the procedure.")
    ] = None,
    plot: Annotated[
        Path | None,
        typer.Option("--plot", metavar="SEARCH.png", help="Draw the candidates and the answer."),
    ] = None,
    form: PrintFormat = Format.text,
    metric: Annotated[
        str | None, typer.Option("--metric", metavar="NAME", help="Make this meet a target, with one setting.")
    ] = None,
    target: Annotated[
        float | None, typer.Option("--target", metavar="X", help="Default: the bound of the metric's objective.")
    ] = None,
    over_oms: Annotated[
        str | None, typer.Option("--over-oms", metavar="mean|worst", help="How operating models are combined.")
    ] = None,
    fresh_replicates: Annotated[
        int | None, typer.Option("--fresh-replicates", metavar="N", help="How many check the result.")
    ] = None,
    replicates: Replicates = None,
    jobs: Jobs = None,
    seed: Seed = None,
    oms: Oms = None,
    set: Set = None,
    scheduler: Scheduler = None,
) -> None:
    """Find the best settings of a procedure that meet the objectives, or the one that meets a target.

    The flags replace the keys of the scenario's [tune] table.
    """
    from mse.simulation.tune.target_result import Tuning
    from mse.simulation.tune.tune import tune as search

    check_picture(plot)
    found = search(
        file,
        procedure=procedure,
        setting=setting,
        bounds=bounds and [bounds[i : i + 2] for i in range(0, len(bounds), 2)],
        metric=metric,
        target=target,
        maximise=maximise,
        minimise=minimise,
        whole=whole,
        budget=budget,
        over_oms=over_oms,
        fresh_replicates=fresh_replicates,
        replicates=replicates,
        jobs=jobs,
        seed=seed,
        oms=names(oms),
        set=changes(set),
        scheduler=scheduler,
    )
    if isinstance(found, Tuning):
        print(found)
        if plot is not None or form != Format.text:
            warnings.warn("--plot, --format: no effect, since there is no --maximise or --minimise", stacklevel=1)
    else:
        show(found, form, found.notes)
        save_plot(found, "search", plot)
