"""The ``mse`` command. Commands import heavy libraries inside their bodies, so that help is quick."""

import atexit
import gc
import os
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from typing import Annotated, Any, NoReturn

import typer
from typer.core import TyperCommand

from mse.base.errors import InputError, RunError
from mse.base.version import __version__
from mse.cli.options import accept_whole_numbers

# Each is a module of this package, with a function of the same name. Help lists them in this order.
COMMANDS = (
    "init",
    "check",
    "run",
    "table",
    "report",
    "explore",
    "tune",
    "exceptional",
    "refpoints",
    "fit",
    "simtest",
    "import_",
)


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a command and exit: with 0 when it is done, 2 for bad input and 1 for anything else."""
    if arguments is None:
        _set_up_process()
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            _application()(args=arguments, prog_name="mse")
    except SystemExit as stop:
        if stop.code == 130:  # typer's status for Ctrl-C
            _exit("interrupted", 1)
        raise
    except Exception as error:
        if os.environ.get("MSE_DEBUG"):
            raise
        _exit(f"error: {_describe(error)}", 2 if isinstance(error, InputError) else 1)


class _Command(TyperCommand):
    """Refuses a flag that takes one value and is given twice. The parser alone would drop the first."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        args = _with_pairs_apart(args, [option.opts[0] for option in self.params if option.metavar == "LOW HIGH"])
        _, _, given = self.make_parser(ctx).parse_args(list(args))
        for option in given:
            if given.count(option) > 1 and not (option.multiple or getattr(option, "is_flag", False)):
                hint = ", with commas between the names" if str(option.metavar).startswith("A,B") else ""
                raise InputError(f"found it {given.count(option)} times, expected it once{hint}", option.opts[0])
        return super().parse_args(ctx, args)


def _with_pairs_apart(args: list[str], flags: list[str]) -> list[str]:
    """Typer cannot take a list of pairs, so `--bounds 1 2` is passed on as `--bounds 1 --bounds 2`."""
    found: list[str] = []
    for i, arg in enumerate(args):
        for flag in flags:
            if (i >= 2 and args[i - 2] == flag) or (i >= 1 and args[i - 1].startswith(f"{flag}=")):
                found.append(flag)
        found.append(arg)
    return found


def _application() -> typer.Typer:
    application = typer.Typer(
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 120},
    )
    application.callback()(_top)
    for name in COMMANDS:
        command = getattr(import_module(f"mse.cli.{name}"), name)
        accept_whole_numbers(command)
        application.command(name.rstrip("_"), cls=_Command)(command)
    return application


def _print_version(asked: bool) -> None:
    if asked:
        print(f"mse {__version__}")
        raise typer.Exit


def _top(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version and exit.")
    ] = False,
) -> None:
    """Fisheries management strategy evaluation with a real assessment in the loop.

    Start with `mse init`, which lists the examples.
    """


def _set_up_process() -> None:
    # Before NumPy loads, so that no threads are started at all. The second is for Accelerate, the BLAS of macOS.
    os.environ.update(OPENBLAS_NUM_THREADS="1", VECLIB_MAXIMUM_THREADS="1")
    gc.set_threshold(50_000)  # importing makes many objects and little garbage
    atexit.register(gc.freeze)  # and none is worth searching for at exit
    if reconfigure := getattr(sys.stdout, "reconfigure", None):
        reconfigure(errors="backslashreplace")  # for a name that the terminal's encoding lacks
        if sys.platform == "win32" and "PYTHONIOENCODING" not in os.environ:
            reconfigure(encoding="utf-8", errors="backslashreplace")  # output sent to a file would be in a code page


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    print(f"warning: {message}", file=sys.stderr)


def _describe(error: Exception) -> str:
    if isinstance(error, InputError | RunError):
        return str(error)
    if isinstance(error, MemoryError):
        return f"out of memory. {error}".strip()
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    return f"unexpected {type(error).__name__}: {error} (set MSE_DEBUG=1 to see where it arose)"


def _exit(message: str, status: int) -> NoReturn:
    print(message, file=sys.stderr)
    sys.exit(status)
