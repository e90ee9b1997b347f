"""``mse import``: another program's files, as a scenario."""

import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from mse.cli.quoting import quoted

if TYPE_CHECKING:
    from mse.importers.draft import Draft
    from mse.simulation.import_check import Check


def import_(
    path: Annotated[
        list[Path],
        typer.Argument(
            metavar="PATH...",
            help="A Lowestoft folder, an ASAP3 .dat file, an SS3 folder or Report.sso (or .gz), or an FLStock, "
            "FLIndices or SAM fit in .RData or .rds (FILE:NAME chooses an object). Several models become one grid.",
        ),
    ],
    output: Annotated[Path, typer.Option("--output", "-o", metavar="DIR", help="A new or empty folder.")],
    weights: Annotated[
        str | None, typer.Option(metavar="W1,W2,...", help="A weight for each model of a grid. Default: equal.")
    ] = None,
    no_check: Annotated[
        bool, typer.Option("--no-check", help="Only write the files: do not fit or run them to check the import.")
    ] = False,
    report_only: Annotated[
        bool, typer.Option("--report-only", help="For Stock Synthesis: take the report alone, and refit nothing.")
    ] = False,
) -> None:
    """Turn Lowestoft, ASAP3, Stock Synthesis or R files into a scenario, and check it against their results."""
    from mse.importers import convert

    convert.check_target(output)
    draft = convert.convert_all(path, weights, report_only)
    convert.save(draft.files(), output)
    checks = None
    if draft.fallback and not no_check:
        draft, checks = _fitted_or_plainer(draft, output)
    print(draft.report(), end="", flush=True)
    if not draft.scenarios:
        print(f"\nWrote {output}, with this list in NOTES.md.")
        return
    if not no_check:
        _show(draft, checks or _checks(draft, output), output)
    print()
    print(f"Wrote {output}, with this list in NOTES.md. Next:")
    if "assessment.toml" in draft.scenarios:
        print(f"  mse fit {quoted(output / 'assessment.toml')} -o fit.nc")
    print(f"  mse run {quoted(output / 'mse.toml')} -o results.nc")


def _checks(draft: "Draft", folder: Path) -> list["Check"]:
    """The files are saved by now, so nothing that happens here can lose them."""
    from mse.simulation.import_check import check_import

    return check_import(folder / "mse.toml", draft.results)


def _fitted_or_plainer(draft: "Draft", folder: Path) -> tuple["Draft", list["Check"] | None]:
    """An import whose fit fails gives way to its fallback, if that can be made."""
    from mse.base.errors import InputError
    from mse.importers import convert

    checks = _checks(draft, folder)
    failure = next((check.failure for check in checks if check.failure), "")
    if failure and draft.fallback:
        try:
            plainer = draft.fallback(f"With --no-check you get the assessment, whose check gave: {failure}")
        except InputError:
            return draft, checks
        convert.replace(draft.files(), plainer.files(), folder)
        return plainer, None
    return draft, checks


def _show(draft: "Draft", checks: list["Check"], folder: Path) -> None:
    from mse.base.safe_write import replacing
    from mse.simulation.import_report import report, warnings_of

    print(report(checks), end="", flush=True)
    with replacing(folder / "NOTES.md") as notes:
        notes.write_text(draft.report() + report(checks), encoding="utf-8")
    for doubt in warnings_of(checks):
        warnings.warn(doubt, stacklevel=2)
