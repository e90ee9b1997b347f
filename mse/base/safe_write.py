"""Writing a file so that the old one is whole until the new one is."""

import errno
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from mse.base.errors import InputError, RunError


def check_writable(path: Path) -> None:
    """Refuse, before any work is done, a place where the file cannot be written."""
    if path.is_dir():
        raise InputError("found a folder, expected the name of a file to write", file=str(path))
    if not path.parent.is_dir():
        raise InputError(f"the folder {path.parent} does not exist", file=str(path))
    if _is_stream(path):
        return
    probe = _temporary_name(path.resolve())
    try:
        probe.touch(exist_ok=False)
        probe.unlink()
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT):
            raise write_failure(path, error) from error
        raise InputError(f"cannot write in the folder {path.parent} ({error.strerror})", file=str(path)) from None


@contextmanager
def replacing(path: str | Path, scratch: Path | None = None) -> Iterator[Path]:
    """Give a temporary name to write to, which replaces `path` if the body ends without an error.

    The temporary file has the same suffix, and lies beside `path` or in `scratch`, a folder on the same disk.
    """
    path = Path(path)
    check_writable(path)
    if _is_stream(path):
        yield path
        return
    target = path.resolve()  # write through a link, not over it
    temporary = _temporary_name(scratch / target.name if scratch else target)
    try:
        yield temporary
        with temporary.open("rb+") as written:
            os.fsync(written.fileno())
        if target.exists():
            with suppress(OSError):
                temporary.chmod(target.stat().st_mode)
        temporary.replace(target)
    except (OSError, RuntimeError) as error:
        if isinstance(error, OSError) or str(error).startswith("NetCDF"):
            raise write_failure(path, error) from error
        raise
    finally:
        with suppress(OSError):
            temporary.unlink()


def write_failure(path: Path, error: Exception) -> RunError:
    """Word the failure to write a file."""
    reason = getattr(error, "strerror", None) or str(error)
    if reason.startswith("NetCDF"):  # the library hides the system's reason
        reason += "; is the disk full?"
    elif isinstance(error, PermissionError):
        reason += "; is it open in another program?"
    return RunError(f"{path}: could not be written ({reason})")


def _is_stream(path: Path) -> bool:
    """A device or a pipe, such as standard output, which must be written to and never replaced."""
    return path.exists() and not path.is_file()


def _temporary_name(path: Path) -> Path:
    return path.with_name(f".{path.stem[:40]}.{secrets.token_hex(4)}.tmp{path.suffix}")
