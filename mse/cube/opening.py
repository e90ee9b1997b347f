"""Opening the NetCDF file of a run or a fit."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import netCDF4

from mse.base.errors import InputError
from mse.base.version import FORMAT_VERSION
from mse.cube import windows

if TYPE_CHECKING:
    import xarray as xr

_EXPECTED = "expected a file written by `mse run` or `mse fit`"


def open_result(result: "str | PathLike[str] | xr.Dataset", kind: str | None = None) -> "xr.Dataset":
    """Open a result lazily, or check one that is open. `kind`, "run" or "fit", refuses the other."""
    import xarray as xr

    if isinstance(result, xr.Dataset):
        check_attributes(result.attrs, kind)
        return result
    path = Path(result)
    if not path.is_file():
        raise InputError(f"{'found a folder' if path.is_dir() else 'no such file'}; {_EXPECTED}", file=str(path))
    try:
        with small_chunk_cache():
            dataset = _open_lazily(path)
    except PermissionError as error:
        raise InputError(f"cannot be read ({error.strerror})", file=str(path)) from None
    except (OSError, RuntimeError, ValueError):
        found = "a scenario, which must be run first" if path.suffix == ".toml" else "a damaged or other kind of file"
        raise InputError(f"found {found}; {_EXPECTED}", file=str(path)) from None
    try:
        check_attributes(dataset.attrs, kind, str(path))
    except InputError:
        dataset.close()
        raise
    for variable in dataset.variables.values():
        if variable.dtype.kind == "O":  # or saving a selection warns that its text has another width
            variable.encoding = {}
    return dataset


@contextmanager
def opened(result: "str | PathLike[str] | xr.Dataset", kind: str | None = None) -> Iterator["xr.Dataset"]:
    """Open a result, and close it afterwards unless the caller had opened it."""
    import xarray as xr

    if not isinstance(result, str | PathLike | xr.Dataset):
        raise InputError(f"found a {type(result).__name__}, expected a result of `mse.run` or `mse.fit`, or its path")
    dataset = open_result(result, kind)
    with nullcontext() if dataset is result else dataset:
        yield dataset


def _open_lazily(path: Path) -> "xr.Dataset":
    import xarray as xr

    options: dict[str, Any] = {"cache": False, "decode_times": False, "decode_timedelta": False}
    if not windows.IS_WINDOWS:
        return xr.open_dataset(path, engine="netcdf4", **options)
    opener: Any = windows.opened
    file = xr.backends.CachingFileManager(opener, path.absolute(), mode="r")
    dataset = xr.open_dataset(xr.backends.NetCDF4DataStore(file, mode="r"), **options)
    dataset.encoding["source"] = str(path.absolute())
    return dataset


def check_attributes(attributes: Mapping[str, Any], kind: str | None, file: str = "") -> None:
    """Refuse another program's data, a newer format, or the wrong kind of result."""
    version, found = str(attributes.get("format_version")), str(attributes.get("kind"))
    if not version.isdecimal() or "scenario" not in attributes:
        raise InputError(f"found another program's NetCDF data; {_EXPECTED}", file=file)
    if int(version) > FORMAT_VERSION:
        raise InputError(
            f"found format {version}, written by mse {attributes.get('version', '?')}; this version reads formats up "
            f"to {FORMAT_VERSION}, so upgrade fishery-mse",
            file=file,
        )
    if kind and found != kind:
        raise InputError(f"found the result of `mse {found}`, expected that of `mse {kind}`", file=file)


@contextmanager
def small_chunk_cache() -> Iterator[None]:
    """For files opened inside. The library's default keeps 64 MB of each variable, so memory grows with the cube."""
    before = netCDF4.get_chunk_cache()
    netCDF4.set_chunk_cache(2**18)
    try:
        yield
    finally:
        netCDF4.set_chunk_cache(*before)
