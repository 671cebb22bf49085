"""Decodes a table's file into lines, however it was packed or saved."""

import codecs
import gzip
import io
import re
import unicodedata
import zlib
from collections.abc import Iterator
from typing import IO, Any

MISSING = {"", "na", "n/a", "#n/a", "nan", "<na>", "null", "none", "-", "?"}
"""The ways of leaving a field empty, in lower case."""

# The first bytes of xlsx (and any other zip archive), of xls, and of gzip.
WORKBOOK = b"PK\x03\x04"
OLD_WORKBOOK = b"\xd0\xcf\x11\xe0"
_GZIP = b"\x1f\x8b"
_ODD_SPACE = re.compile("[\xa0\u1680\u2000-\u200a\u202f\u205f\u3000]")
_NO_WIDTH = re.compile("[\u200b\u2060\ufeff]")
_UNDECODED = re.compile("[\udc80-\udcff]")
_NOT_TEXT = re.compile("[\x00-\x08]")


def as_it_looks(line: str) -> str:
    """Even out what is invisible but would make two names of one. Symbols such as ⁺ and µ stay as they are."""
    if line.isascii():
        return line
    return unicodedata.normalize("NFC", _ODD_SPACE.sub(" ", _NO_WIDTH.sub("", line)))


def _encoding(start: bytes, source: str) -> str:
    """Tell a text's encoding from its first four bytes. Without a byte-order mark, it is taken for UTF-8."""
    if start in (WORKBOOK, OLD_WORKBOOK):
        raise ValueError(f"{source} is a workbook or an archive, not text. Unpack it, or save it as 'CSV UTF-8'.")
    if start in (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE):
        return "utf-32"
    if start[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE):
        return "utf-16"
    if b"\0" in start[:2]:  # UTF-16 without its mark: the tables are ASCII, so every other byte is zero
        return "utf-16-le" if start[0] else "utf-16-be"
    return "utf-8-sig"


def _first_bytes(stream: IO[bytes]) -> bytes:
    start = stream.read(4)
    stream.seek(0)
    return start


def text_lines(stream: Any, source: str) -> Iterator[str]:
    """Give the lines without their ends. The content tells whether it is gzipped: browsers unpack without renaming."""
    try:
        if _first_bytes(stream).startswith(_GZIP):
            stream = gzip.open(stream)  # noqa: SIM115  closed with the wrapper below
        with io.TextIOWrapper(stream, _encoding(_first_bytes(stream), source), "surrogateescape") as text:
            is_first = True  # until a line has held anything
            for line in text:
                line = line.rstrip("\n\0\x1a")
                if not line.isascii() and _UNDECODED.search(line):  # old spreadsheets write Windows' own encoding
                    line = line.encode(errors="surrogateescape").decode("cp1252")
                if "\0" in line or (is_first and _NOT_TEXT.search(line)):
                    raise UnicodeError
                if is_first and line.lstrip().lower().startswith(("<!", "<html", "<?xml", "<head", "<body")):
                    raise ValueError(f"{source} is a web page, not a table. Download the file again.")
                is_first = is_first and not line.strip()
                yield as_it_looks(line)
    except UnicodeError:
        raise ValueError(f"{source} is not text, or is damaged. Save the table as 'CSV UTF-8'.") from None
    except (EOFError, gzip.BadGzipFile, zlib.error) as error:
        raise ValueError(f"{source} is damaged or cut short ({error}). Delete it, and download it again.") from error
