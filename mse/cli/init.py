"""``mse init``: list the examples, or copy one."""

import shutil
import tomllib
from pathlib import Path
from typing import Annotated

import typer

from mse.base.errors import InputError, unknown
from mse.cli.quoting import quoted

_FIRST_COMMANDS = {
    "mse.toml": "mse run {} -o results.nc",
    "projection.toml": "mse run {} -o results.nc",
    "assessment.toml": "mse fit {} -o fit.nc",
    "simtest.toml": "mse simtest {}",
}


def init(
    name: Annotated[str | None, typer.Argument(metavar="NAME", help="The example to copy.")] = None,
    folder: Annotated[Path | None, typer.Argument(metavar="DIR", help="Where to put it. Default: NAME.")] = None,
) -> None:
    """List the examples, or copy one to edit."""
    examples = _examples()
    if name is None:
        _list(examples)
    elif name in examples:
        _copy(examples[name], folder or Path(name))
    else:
        raise InputError(unknown("example", name, examples))


def _examples() -> dict[str, Path]:
    package = Path(__file__).resolve().parents[1]
    home = package / "examples" if (package / "examples").is_dir() else package.parent / "scenarios"
    return {path.parent.name: path.parent for path in sorted(home.glob("*/*.toml"))}


def _list(examples: dict[str, Path]) -> None:
    for name, folder in examples.items():
        print(name)
        for path in sorted(folder.glob("*.toml")):
            title = tomllib.loads(path.read_text(encoding="utf-8")).get("title", "")
            print(f"  {path.name:<17}{title}".rstrip())
    print("\nCopy one with: mse init NAME [DIR]")


def _copy(example: Path, folder: Path) -> None:
    files = [path for path in sorted(example.rglob("*")) if path.is_file() and _belongs(path.relative_to(example))]
    targets = [folder / path.relative_to(example) for path in files]
    for target in targets:
        if target.exists() or target.is_symlink():
            raise InputError("already exists, so nothing was copied; name another folder", file=str(target))
    try:
        for path, target in zip(files, targets, strict=True):
            target.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(path, target)  # not its mode: the install may be read-only
    except (PermissionError, NotADirectoryError, FileExistsError) as error:
        raise InputError(f"expected a folder that can be written to ({error.strerror})", file=str(folder)) from None
    print(f"Copied {example.name} to {folder}. Next:")
    for file, command in _FIRST_COMMANDS.items():
        if folder / file in targets:
            print("  " + command.format(quoted(folder / file)))
            break


def _belongs(path: Path) -> bool:
    """Leave out what running an example in place leaves behind."""
    return not any(part.startswith((".", "__pycache__")) or ".nc" in Path(part).suffixes for part in path.parts)
