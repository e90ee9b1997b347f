"""``mse import``: another program's files, as a scenario."""

import shlex
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from mse.importers.draft import Draft


def import_(
    path: Annotated[
        list[Path],
        typer.Argument(
            metavar="PATH...",
            help="A Lowestoft folder, an ASAP3 .dat file, an SS3 Report.sso (or .gz), or an FLStock, FLIndices or SAM "
            "fit in .RData or .rds (FILE:NAME chooses an object). Several models become one grid.",
        ),
    ],
    output: Annotated[Path, typer.Option("--output", "-o", metavar="DIR", help="A new or empty folder.")],
    weights: Annotated[
        str | None, typer.Option(metavar="W1,W2,...", help="A weight for each model of a grid. Default: equal.")
    ] = None,
    no_check: Annotated[
        bool, typer.Option("--no-check", help="Only write the files: do not fit or run them to check the import.")
    ] = False,
) -> None:
    """Turn Lowestoft, ASAP3, Stock Synthesis or R files into a scenario, and check it against their results."""
    from mse.importers import convert

    convert.check_target(output)
    draft = convert.convert_all(path, weights)
    convert.save(draft.files(), output)
    print(draft.report(), end="", flush=True)
    if not draft.scenarios:
        print(f"\nWrote {output}, with this list in NOTES.md.")
        return
    if not no_check:
        _check(draft, output)
    print()
    print(f"Wrote {output}, with this list in NOTES.md. Next:")
    if "assessment.toml" in draft.scenarios:
        print(f"  mse fit {shlex.quote((output / 'assessment.toml').as_posix())} -o fit.nc")
    print(f"  mse run {shlex.quote((output / 'mse.toml').as_posix())} -o results.nc")


def _check(draft: "Draft", folder: Path) -> None:
    """The files are saved by now, so nothing that happens here can lose them."""
    from mse.base.safe_write import replacing
    from mse.simulation.import_check import check_import
    from mse.simulation.import_report import report, warnings_of

    checks = check_import(folder / "mse.toml", draft.results)
    print(report(checks), end="", flush=True)
    with replacing(folder / "NOTES.md") as notes:
        notes.write_text(draft.report() + report(checks), encoding="utf-8")
    for doubt in warnings_of(checks):
        warnings.warn(doubt, stacklevel=2)
