"""Text files as people save them: any common encoding, any line ends, Windows paths."""

import codecs
import gzip
import os
import re
import zlib
from pathlib import Path

from mse.base.errors import InputError, unknown

MAX_BYTES = 100 * 2**20

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1f]")


def resolve(folder: Path, written: str) -> Path:
    """The file that a path in a scenario means. As on Windows, either slash serves and letter case need not match."""
    if "\0" in written:
        raise InputError(f"found {written!r}, expected the path of a file")
    path = folder / os.path.expanduser(written.replace("\\", "/"))
    if os.path.exists(path):
        return path
    found = Path()
    for part in path.parts:
        if not os.path.exists(found / part):
            alike = [name for name in _names_in(found) if name.casefold() == part.casefold()]
            if len(alike) != 1:
                return path
            part = alike[0]
        found /= part
    return found


def read_text(path: Path, encoding: str | None = None, *, max_bytes: int = MAX_BYTES) -> str:
    """A file's text, with "\\n" for every line end. Without `encoding`: UTF-8, UTF-16 or else Windows-1252."""
    return decode(read_bytes(path, max_bytes), str(path), encoding)


def read_bytes(path: Path, max_bytes: int = MAX_BYTES) -> bytes:
    """A file's content, unpacked if it is gzipped."""
    try:
        if not path.is_file():
            raise InputError(_why_absent(path), file=str(path))
        with path.open("rb") as stream:
            packed = stream.read(2) == b"\x1f\x8b"
            stream.seek(0)
            content = (gzip.GzipFile(fileobj=stream) if packed else stream).read(max_bytes + 1)
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise InputError(f"the gzip file is damaged or cut short ({error})", file=str(path)) from None
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}", file=str(path)) from None
    if len(content) > max_bytes:
        raise InputError(f"found more than {max_bytes / 2**20:g} MB, expected a smaller file", file=str(path))
    return content


def decode(content: bytes, file: str, encoding: str | None = None) -> str:
    """As `read_text`, for content that has been read. `file` is for messages."""
    marked = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    chosen = marked or encoding or _guess_encoding(content)
    try:
        text = content.decode(chosen)
    except UnicodeDecodeError as error:
        line = _unix_lines(error.object[: error.start].decode(chosen, "replace")).count("\n") + 1
        problem = (
            f"found the byte 0x{error.object[error.start]:02X}, which is not {chosen} text; "
            "retype it and save the file as UTF-8, or set `encoding` for a table"
        )
        raise InputError(problem, f"line {line}", file) from None
    except (LookupError, ValueError):
        raise InputError(f"unknown encoding {chosen!r}; expected a name such as 'cp1252'", file=file) from None
    text = _unix_lines(text).lstrip("\ufeff").rstrip("\x1a\n") + "\n"  # DOS programs end a file with Ctrl-Z.
    if control := _CONTROL.search(text):
        line = text.count("\n", 0, control.start()) + 1
        raise InputError(f"found binary data ({control[0]!r}), expected text", f"line {line}", file)
    return text


def _unix_lines(text: str) -> str:
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _guess_encoding(content: bytes) -> str:
    start = content[:2000]
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 > 4 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    # One accent in UTF-8 settles it: a stray byte elsewhere is then an error, where a code page would garble them all.
    if content.isascii() or not content.decode("utf-8", "ignore").isascii():
        return "utf-8"
    try:
        content.decode("cp1252")
    except UnicodeDecodeError:
        return "latin-1"
    return "cp1252"


def _names_in(folder: Path) -> list[str]:
    try:
        return sorted(os.listdir(folder))
    except OSError:
        return []


def _why_absent(path: Path) -> str:
    if path.is_dir():
        example = path / "mse.toml"
        return "found a folder, expected a file" + f" such as {example}" * os.path.isfile(example)
    if path.exists():
        return "found a device or pipe, expected a file"
    if os.name != "nt" and any(re.fullmatch(r"[A-Za-z]:", part) for part in path.parts):
        return "no such file: the path names a Windows drive; write it relative to the scenario file"
    alike = [name for name in _names_in(path.parent) if Path(name).suffix.lower() == path.suffix.lower()]
    hint = re.search(r" \(did you mean .*?\?\)", unknown("file", path.name, alike))
    return "no such file" + (hint[0] if hint else "")
