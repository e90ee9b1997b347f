"""Options that several commands share, and the reading of their values."""

import tomllib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any, get_args

import typer

from mse.base.errors import InputError

ScenarioFile = Annotated[
    Path, typer.Argument(metavar="SCENARIO", help="A TOML file, or a cube or fit whose scenario is used again.")
]
Set = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change one key of the scenario. May be repeated."),
]
Replicates = Annotated[
    int | None, typer.Option("--replicates", metavar="N", help="Number of replicates, in place of the scenario's.")
]
Seed = Annotated[int | None, typer.Option("--seed", metavar="N", help="Random seed, in place of the scenario's.")]
Jobs = Annotated[
    int | None, typer.Option("--jobs", metavar="N", help="Number of processes. Default: all cores, if that gains.")
]
Oms = Annotated[str | None, typer.Option("--oms", metavar="A,B", help="Only these operating models.")]
Procedures = Annotated[str | None, typer.Option("--procedures", metavar="A,B", help="Only these procedures.")]
Scheduler = Annotated[
    str | None, typer.Option("--scheduler", metavar="ADDRESS", help="Run on the Dask cluster at this address.")
]


def accept_whole_numbers(command: Callable[..., Any]) -> None:
    """Let each of its integer options be written as 2.0 or 1e+05 too."""
    for annotation in command.__annotations__.values():
        parts = get_args(annotation)
        if parts and parts[0] in (int, int | None):
            parts[1].parser = _whole_number


def _whole_number(text: str) -> int:
    with suppress(ValueError):
        return int(text)
    from mse.base.whole_numbers import whole

    with suppress(ValueError):
        if isinstance(found := whole(float(text)), int):
            return found
    raise typer.BadParameter(f"found {text!r}, expected a whole number")


def changes(assignments: list[str] | None) -> dict[str, Any]:
    """The values of ``--set`` by key. A value is read as TOML, and failing that taken as text."""
    found: dict[str, Any] = {}
    for assignment in assignments or ():
        key, equals, text = (part.strip() for part in assignment.partition("="))
        if not (key and equals and text):
            raise InputError(f"found {assignment!r}, expected KEY=VALUE, such as recruitment.steepness=0.7", "--set")
        if key in found:
            raise InputError(f"found {key} twice, expected each key once", "--set")
        try:
            found[key] = tomllib.loads(f"value = {text}")["value"]
        except tomllib.TOMLDecodeError:
            found[key] = text
    return found


def names(listed: str | None) -> list[str] | None:
    """The names in an option such as ``--oms a,b``."""
    return None if listed is None else [name.strip() for name in listed.split(",") if name.strip()]
