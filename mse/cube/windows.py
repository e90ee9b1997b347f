"""Opening NetCDF files in ways that also work on Windows.

There the library misreads a path that is not ASCII, and an open file cannot be replaced, as extending a cube must. So
Python opens such files, and the library is given their bytes.
"""

import mmap
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Literal

import netCDF4

IS_WINDOWS = sys.platform == "win32"
_MOST_COPIED_BYTES = 2**28
_STAND_IN = "in_memory.nc"


def is_misread(path: Path) -> bool:
    return IS_WINDOWS and not str(path.absolute()).isascii()


def is_copied(path: Path) -> bool:
    return IS_WINDOWS and path.stat().st_size <= _MOST_COPIED_BYTES


def opened(path: Path, mode: Literal["r"] = "r") -> netCDF4.Dataset:
    """For reading. xarray, which opens a file again when it needs to, passes the `mode`."""
    if is_copied(path):
        return netCDF4.Dataset(_STAND_IN, mode, memory=path.read_bytes())
    if not is_misread(path):
        return netCDF4.Dataset(path)
    with path.open("rb") as file:
        return netCDF4.Dataset(_STAND_IN, mode, memory=mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ))


@contextmanager
def created(path: Path) -> Iterator[netCDF4.Dataset]:
    in_memory = is_misread(path)
    file = netCDF4.Dataset(_STAND_IN, "w", memory=0) if in_memory else netCDF4.Dataset(path, "w")
    try:
        yield file
    finally:
        content = file.close()
    if in_memory:
        path.write_bytes(content)
