"""The bytes of an R file, whichever way it was compressed."""

import bz2
import gzip
import lzma
import re
import zlib
from pathlib import Path
from typing import IO, Any

from mse.base.errors import InputError
from mse.r.serialised import Value, read_file

MOST_BYTES = 500 * 2**20
_CHUNK = 2**20
_OPENERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ\0": lzma.open}
_ZSTD = b"\x28\xb5\x2f\xfd"
_START = re.compile(rb"RD[ABX]\d\n|[BX]\n\0{0,3}[\2\3]|A\n[23]\n")
_SUFFIXES = (".rds", ".rda", ".rdata")
_DAMAGE = (OSError, EOFError, lzma.LZMAError, zlib.error, MemoryError)


def is_r_file(path: Path) -> bool:
    """By its name, or else by how it starts."""
    if not path.is_file():
        return False
    if path.suffix.lower() in _SUFFIXES or path.name.lower() == ".rdata":
        return True
    try:
        with _opened(path) as stream:
            return bool(_START.match(stream.read(8)))
    except (*_DAMAGE, InputError):
        return False


def read_objects(path: Path) -> dict[str, Value]:
    return read_file(unpacked(path), str(path))


def unpacked(path: Path) -> bytearray:
    data = bytearray()
    try:
        with _opened(path) as stream:
            while chunk := stream.read(_CHUNK):
                data += chunk
                if len(data) > MOST_BYTES:
                    problem = f"found more than {MOST_BYTES // 2**20} MB unpacked; save the stock or fit alone"
                    raise InputError(problem, f"byte {MOST_BYTES}", str(path))
    except _DAMAGE as error:
        if isinstance(error, OSError) and error.strerror:
            raise InputError(f"cannot be read: {error.strerror}", file=str(path)) from None
        found = "ends early" if isinstance(error, EOFError) else "is damaged"
        raise InputError(f"the compressed data {found}", f"after byte {len(data)}", str(path)) from None
    return data


def _opened(path: Path) -> IO[bytes]:
    with path.open("rb") as stream:
        start = stream.read(6)
    if start.startswith(_ZSTD):
        raise InputError("found zstd compression, expected gzip, bzip2, xz or none", "byte 0", str(path))
    opener = next((opener for magic, opener in _OPENERS.items() if start.startswith(magic)), open)
    opened: IO[bytes] = opener(path, "rb")
    return opened
