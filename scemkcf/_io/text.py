"""Decodes a table's file into lines, however it was packed or saved."""

import gzip
import io
import re
import unicodedata
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from .._log import warn

MISSING = {"", "na", "n/a", "#n/a", "nan", "<na>", "null", "none", "-", "?"}
"""The ways of leaving a field empty, in lower case."""

# The first bytes of xlsx (and any other zip archive), of xls, and of gzip.
WORKBOOK = b"PK\x03\x04"
OLD_WORKBOOK = b"\xd0\xcf\x11\xe0"
_GZIP = b"\x1f\x8b"
# A table's few accents cannot tell code pages apart: offered more, chardet reads "5 µM" as Korean.
_ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
_ANOTHER_SCRIPT = re.compile(r"[\xc0-\xff]{4,20}")
_DETECTED_BYTES = 2**20
_ODD_SPACE = re.compile("[\xa0\u1680\u2000-\u200a\u202f\u205f\u3000]")
_NO_WIDTH = re.compile("[\u200b\u2060\ufeff]")


def as_it_looks(line: str) -> str:
    """Even out what is invisible but would make two names of one. Symbols such as ⁺ and µ stay as they are."""
    if line.isascii():
        return line
    return unicodedata.normalize("NFC", _ODD_SPACE.sub(" ", _NO_WIDTH.sub("", line)))


def first_bytes(stream: IO[bytes], n_bytes: int) -> bytes:
    """Read the start of a stream, and go back to it."""
    start = stream.read(n_bytes)
    stream.seek(0)
    return start


@contextmanager
def unpacked(stream: IO[bytes], source: str) -> Iterator[Any]:
    """Give a file's content. That tells whether it is gzipped: browsers unpack without renaming."""
    try:
        yield gzip.GzipFile(fileobj=stream) if first_bytes(stream, 2) == _GZIP else stream
    except (EOFError, gzip.BadGzipFile, zlib.error) as error:
        raise ValueError(f"{source} is damaged or cut short ({error}). Delete it, and download it again.") from error


def text_lines(stream: IO[bytes], source: str) -> Iterator[str]:
    """Give the lines without their ends. Messages call the file by `source`."""
    import chardet

    not_text = f"{source} is not text in one encoding, or is damaged. Save the table as 'CSV UTF-8'."
    with unpacked(stream, source) as content:
        start = first_bytes(content, _DETECTED_BYTES)
        if start.startswith((WORKBOOK, OLD_WORKBOOK)):
            raise ValueError(f"{source} is a workbook or an archive, not text. Unpack it, or save it as 'CSV UTF-8'.")
        if start.lstrip().lower().startswith((b"<!", b"<html", b"<?xml", b"<head", b"<body")):
            raise ValueError(f"{source} is a web page, not a table. Download the file again.")
        encoding = chardet.detect(start, max_bytes=_DETECTED_BYTES, include_encodings=_ENCODINGS)["encoding"]
        if encoding is None:
            raise ValueError(not_text)
        if garbled := _ANOTHER_SCRIPT.search(start.decode(encoding, "ignore")):
            warn(f"{Path(source).name} has an unknown encoding, read as {garbled[0]!r}. Save it as 'CSV UTF-8'.")
        try:
            with io.TextIOWrapper(content, encoding) as text:
                yield from (as_it_looks(line.rstrip("\n")) for line in text)
        except UnicodeError:
            raise ValueError(not_text) from None


def plain_heading(heading: str) -> str:
    """Reduce a heading to its letters and digits, in lower case."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", heading).casefold())
