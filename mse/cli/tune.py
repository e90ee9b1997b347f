"""``mse tune``."""

from typing import Annotated

import typer

from mse.cli.options import Jobs, Oms, Replicates, ScenarioFile, Scheduler, Seed, Set, changes, names


def tune(
    file: ScenarioFile,
    procedure: Annotated[str | None, typer.Option("--procedure", metavar="NAME", help="The procedure to tune.")] = None,
    setting: Annotated[str | None, typer.Option("--setting", metavar="KEY", help="Its key, such as rule.f.")] = None,
    bounds: Annotated[
        tuple[float, float] | None, typer.Option("--bounds", metavar="LOW HIGH", help="The range to search.")
    ] = None,
    metric: Annotated[str | None, typer.Option("--metric", metavar="NAME", help="Such as risk3.")] = None,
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
    """Find the setting of a procedure at which a metric meets a target.

    The flags replace the keys of the scenario's [tune] table.
    """
    from mse.simulation.tune import tune as search

    found = search(
        file,
        procedure=procedure,
        setting=setting,
        bounds=bounds,
        metric=metric,
        target=target,
        over_oms=over_oms,
        fresh_replicates=fresh_replicates,
        replicates=replicates,
        jobs=jobs,
        seed=seed,
        oms=names(oms),
        set=changes(set),
        scheduler=scheduler,
    )
    print(found)
