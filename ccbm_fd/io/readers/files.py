"""Bytes and text from the user's files."""

import codecs
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ccbm_fd.common.errors import InputError

# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_MARKS = (
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
)
_STRAY_BYTES = {0xDC00 + b: bytes([b]).decode("cp1252", errors="replace") for b in range(128, 256)}
_DOS_END_OF_FILE = "\x1a"


def regular_file(path: Path) -> Path:
    """`path`, unless it is missing, a folder, or a pipe or device that might never end."""
    with _accessing(path):
        if not path.is_file():
            cause = "this is not a regular file" if path.exists() else "there is no such file"
            raise InputError(f"{path}: {cause}")
    return path


def read_bytes(path: Path, limit: int) -> bytes:
    """The content of a regular file of at most `limit` bytes."""
    with _accessing(path):
        size = regular_file(path).stat().st_size
        if size > limit:
            raise InputError(f"{path}: the file is beyond the limit of {limit // 2**20} MiB")
        if not size:
            raise InputError(f"{path}: the file is empty")
        return path.read_bytes()


def decode(path: Path, content: bytes) -> str:
    """The text of a file, with plain line feeds and no byte-order mark."""
    encoding = _wide_encoding(content)
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding:
            raise InputError(f"{path}: the file starts as {encoding} text but is damaged") from None
        # Only numbers and unit names are read. Every Windows code page agrees on those, the
        # micro sign included, so there is nothing to guess.
        text = content.decode("utf-8", errors="surrogateescape").translate(_STRAY_BYTES)
    if "\0" in text:
        raise InputError(f"{path}: this is not a text file")
    text = text.replace("\ufeff", "").rstrip(_DOS_END_OF_FILE)
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _wide_encoding(content: bytes) -> str | None:
    for marks, encoding in _MARKS:
        if content.startswith(marks):
            return encoding
    # Without a mark, UTF-16 shows by the zero byte in each ASCII character.
    even, odd = content[::2].count(0), content[1::2].count(0)
    if max(even, odd) > len(content) / 4 > min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


@contextmanager
def _accessing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"{path}: the file cannot be read ({error.strerror})") from None
