"""``mse import``: another program's files, as a scenario."""

import shlex
from pathlib import Path
from typing import Annotated

import typer


def import_(
    path: Annotated[
        Path,
        typer.Argument(metavar="PATH", help="A Lowestoft folder, an ASAP3 .dat file or an SS3 Report.sso (or .gz)."),
    ],
    output: Annotated[Path, typer.Option("--output", "-o", metavar="DIR", help="A new or empty folder.")],
) -> None:
    """Turn Lowestoft, ASAP3 or Stock Synthesis files into a scenario."""
    from mse.importers import convert

    convert.check_target(output)
    draft = convert.convert(path)
    convert.save(draft.files(), output)
    print(draft.report())
    print(f"Wrote {output}, with this list in NOTES.md. Next:")
    if "assessment.toml" in draft.scenarios:
        print(f"  mse fit {shlex.quote((output / 'assessment.toml').as_posix())} -o fit.nc")
    print(f"  mse run {shlex.quote((output / 'mse.toml').as_posix())} -o results.nc")
