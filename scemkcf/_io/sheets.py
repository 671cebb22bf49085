"""Reads a small table, such as a list of markers or a sample sheet, as rows of text."""

import csv
import datetime
import re
import warnings
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

from .tables import DELIMITERS, delimiter_of
from .text import OLD_WORKBOOK, WORKBOOK, as_it_looks, first_bytes, text_lines, unpacked

Rows = list[list[str]]

MAX_BYTES = 200_000_000
"""The size of a small table once it is unpacked."""
MAX_FIELDS = 10_000_000
_SAVE_AGAIN = "Save it as .xlsx or as 'CSV UTF-8'."


def _require_small(is_small: bool, source: str) -> None:
    if not is_small:
        raise ValueError(
            f"{source} is too large for a list of markers or a sample sheet: unpacked, it has over "
            f"{MAX_BYTES // 10**6} MB or {MAX_FIELDS:,} fields. Is it the right file? If so, keep only the rows that "
            "you need."
        )


def is_workbook(path: Path) -> bool:
    """Detect Excel's files by their content."""
    with path.open("rb") as stream:
        return first_bytes(stream, 4) in (WORKBOOK, OLD_WORKBOOK)


def read_lines(path: Path) -> list[str]:
    """Read a small text file, which may be gzipped."""
    with path.open("rb") as stream:
        with unpacked(stream, path.name) as content:
            content.seek(MAX_BYTES)
            _require_small(not content.read(1), path.name)
        stream.seek(0)
        return list(text_lines(stream, path.name))


def split_lines(lines: list[str], source: str, delimiters: str = DELIMITERS) -> Rows:
    """Split lines into tidy rows, by one of the `delimiters`. A quoted field may span lines."""
    delimiter = delimiter_of(lines, delimiters)
    _require_small(len(lines) + sum(line.count(delimiter) for line in lines) <= MAX_FIELDS, source)
    reader = csv.reader((f"{line}\n" for line in lines), delimiter=delimiter, skipinitialspace=True, strict=True)
    try:
        return tidy_rows(reader)
    except csv.Error:
        raise ValueError(
            f"{source} has a quote that is not closed, or text after a closing quote, by line {reader.line_num}. "
            "Mend that line."
        ) from None


def _cell_text(cell: Any) -> str:
    """Give a workbook's cell as it is shown, except that a date is spelled 2024-09-02, or without a day Sep-02."""
    from openpyxl.utils.escape import unescape

    value = cell.value
    if value is None:
        return ""
    if isinstance(value, datetime.date):
        has_day = "d" in cell.number_format.lower()
        return str(value).removesuffix(" 00:00:00") if has_day else f"{value.ctime().split()[1]}-{value:%y}"
    if isinstance(value, int | float) and not isinstance(value, bool) and float(value).is_integer():
        n_digits = len(cell.number_format) if re.fullmatch("0+", cell.number_format) else 0
        return str(int(value)).zfill(n_digits)
    return str(unescape(str(value)))


def _sheet_rows(sheet: Any, source: str) -> Iterator[list[str]]:
    sheet.reset_dimensions()  # or one formatted cell, far out, would make every row that wide
    n_fields = 0
    for row in filter(None, sheet.iter_rows()):
        n_fields += len(row)
        _require_small(n_fields <= MAX_FIELDS, source)
        yield list(map(_cell_text, row))


def read_workbook(path: Path) -> dict[str, Rows]:
    """Give the rows of each visible sheet that holds anything, by the sheet's title."""
    source = path.name
    try:
        from openpyxl import load_workbook
    except ImportError:
        raise ImportError(
            f"Reading {source} takes openpyxl. Run `pip install openpyxl`, or save the sheet as CSV."
        ) from None
    with path.open("rb") as stream, warnings.catch_warnings():
        if first_bytes(stream, 4) == OLD_WORKBOOK:
            raise ValueError(f"{source} is in Excel's old format, or has a password. {_SAVE_AGAIN}")
        warnings.simplefilter("ignore")  # of styles and extensions, which do not matter here
        try:
            _require_small(sum(part.file_size for part in zipfile.ZipFile(stream).infolist()) <= MAX_BYTES, source)
            with closing(load_workbook(stream, read_only=True, data_only=True)) as book:
                visible = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
                sheets = {sheet.title: tidy_rows(_sheet_rows(sheet, source)) for sheet in visible}
        except (zipfile.BadZipFile, zlib.error, KeyError, OSError, SyntaxError) as error:
            raise ValueError(f"{source} is damaged, or is not an Excel workbook. {_SAVE_AGAIN}") from error
    return {title: rows for title, rows in sheets.items() if rows}


def tidy_rows(rows: Iterable[list[str]]) -> Rows:
    """Strip the fields, even out their invisible characters, and drop the empty rows."""
    tidied = []
    for row in rows:
        fields = [as_it_looks(field).strip() for field in row]
        if any(fields):
            tidied.append(fields)
    return tidied
