"""Text files as people save them: any common encoding, any line ends, Windows paths."""

import codecs
import gzip
import os
import re
import warnings
import zlib
from itertools import islice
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
# What other code pages come out as: a word of accented letters alone, a control code, or a symbol inside a word.
_GARBLED = re.compile(
    r"(?<![A-Za-z\xc0-\xff])[\xc0-\xff]{3,}(?![A-Za-z\xc0-\xff])|[\x80-\x9f]|[A-Za-z][£¥³¹¿¯¼½¾][a-z]"
)
_LETTER = re.compile(r"[^\x00-\x7f\xa0\u2013\u2014\u2018\u2019\u201c\u201d\u2026]")
_DECLARED = re.compile(rb"(?:#.*\n)?[ \t]*#.*?coding[:=][ \t]*([-\w.]+)")
_BEFORE_COMMENT = re.compile(r"""(?:"[^"]*"|'[^']*'|[^#])*""")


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


def read_text(path: Path, *, max_bytes: int = MAX_BYTES, refuse_garbled: bool = False) -> str:
    """A file's text, with "\\n" for every line end. What is not Unicode is read as Windows-1252, with a warning."""
    content = read_bytes(path, max_bytes)
    declared = _DECLARED.match(content) if path.suffix.lower() == ".py" else None
    encoding = declared[1].decode() if declared else _guess_encoding(content)
    text = decode(content, str(path), encoding)
    if not declared and encoding in ("cp1252", "latin-1") and not content.startswith(tuple(dict(_MARKS))):
        _doubt_code_page(text, str(path), refuse_garbled)
    return text


def _doubt_code_page(text: str, file: str, refuse_garbled: bool) -> None:
    """No file says which code page it is in. In comments, spaces and punctuation, it makes no difference."""
    doubtful = {}
    for number, line in enumerate(text.split("\n"), 1):
        if not line.isascii() and (said := _BEFORE_COMMENT.match(line[:1000])) and _LETTER.search(said[0]):
            doubtful[number] = said[0].strip()
    garbled = [number for number, said in doubtful.items() if _GARBLED.search(said)]
    for number in (garbled or list(doubtful))[:1]:
        problem = f"the file is not UTF-8, and as Windows-1252 this line reads {doubtful[number]!r:.80}"
        if garbled and refuse_garbled:
            raise InputError(f"{problem}; save the file as UTF-8", f"line {number}", file)
        warnings.warn(f"{file}: line {number}: {problem}; if that is wrong, save the file as UTF-8", stacklevel=3)


def read_bytes(path: Path, max_bytes: int = MAX_BYTES) -> bytes:
    """A file's content, unpacked if it is gzipped."""
    try:
        if not path.is_file():
            raise InputError(_why_absent(path), file=str(path))
        with path.open("rb") as stream:
            packed = stream.read(2) == b"\x1f\x8b"
            stream.seek(0)
            source = gzip.GzipFile(fileobj=stream) if packed else stream
            blocks = iter(lambda: source.read(2**20), b"")
            content = b"".join(islice(blocks, max_bytes // 2**20 + 1))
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
