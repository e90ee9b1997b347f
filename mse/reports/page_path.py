"""Where a page is written."""

from pathlib import Path

from mse.base.errors import InputError
from mse.decision_tables.table import Result, check_output, path_of


def page_path(result: Result, output: str | Path | None, ending: str = ".html") -> Path:
    """By default beside the result, with its name and this ending."""
    if output is None:
        if (source := path_of(result)) is None:
            raise InputError("missing; expected a name ending in .html, since the result has no file", "output")
        output = source.parent / f"{source.stem}{ending}"
    check_output(output := Path(output), result)
    if output.suffix.lower() not in (".html", ".htm") and not (output.exists() and not output.is_file()):
        raise InputError("expected a name ending in .html", file=str(output))
    return output
