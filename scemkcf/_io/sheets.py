"""Reads a small table as rows of text, from delimited text or a workbook, however it was saved."""

import csv
import datetime
import io
import re
import warnings
import zipfile
import zlib
from pathlib import Path
from typing import Any

from .text import OLD_WORKBOOK, WORKBOOK, as_it_looks, text_lines

Rows = list[list[str]]

# Where several marks part as many rows, the first wins: the later ones also part the genes inside a field.
_DELIMITERS = "\t;:,|"
_MONTHS = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"]
_SAVE_AGAIN = "Save it as .xlsx or as 'CSV UTF-8'."


def _text_rows(text: str, source: str, delimiters: str) -> Rows:
    if stated := re.match(r'"?sep=(.)"?.*\n', text):
        text, delimiters = text[stated.end() :], stated[1]

    def parted(delimiter: str) -> Rows:
        try:
            return list(csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=True))
        except csv.Error:
            return []

    def n_parted(rows: Rows) -> int:
        return sum(len(row) > 1 for row in rows)

    rows = max(map(parted, delimiters), key=n_parted)
    if n_parted(rows):
        return rows
    # R's `write.table` parts quoted fields by spaces. Without quotes, a space is part of a name.
    if '" "' in text and (rows := parted(" ")):
        return rows
    if text.strip() and not all(map(parted, delimiters)):
        raise ValueError(f"{source} has a quote that is not closed, or text after a closing quote. Mend that line.")
    return parted(delimiters[0])


def _cell_text(cell: Any) -> str:
    """Give a cell as it is shown. A date, which was a gene such as SEPT2, is spelled 2-Sep."""
    if not isinstance(value := cell.value, datetime.date):
        return "" if value is None else str(int(value) if isinstance(value, float) and value.is_integer() else value)
    return f"{value.day if 'd' in cell.number_format.lower() else value.year % 100}-{_MONTHS[value.month - 1]}"


def _workbook_sheets(content: bytes, source: str) -> dict[str, Rows]:
    try:
        from openpyxl import load_workbook
    except ImportError:
        raise ImportError(
            f"Reading {source} takes openpyxl. Run `pip install openpyxl`, or save the sheet as CSV."
        ) from None
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of styles and extensions, which do not matter here
            book = load_workbook(io.BytesIO(content), data_only=True)
    except (zipfile.BadZipFile, zlib.error, KeyError, OSError, SyntaxError, ValueError) as error:
        raise ValueError(f"{source} is damaged, or is not an Excel workbook. {_SAVE_AGAIN}") from error
    shown = (sheet for sheet in book.worksheets if sheet.sheet_state == "visible")
    return {sheet.title: [[_cell_text(cell) for cell in row] for row in sheet.iter_rows()] for sheet in shown}


def tidy_rows(rows: Rows) -> Rows:
    """Strip the fields, even out their invisible characters, and drop the empty rows."""
    return [row for row in ([as_it_looks(field).strip() for field in row] for row in rows) if any(row)]


def read_sheets(path: Path, *, by_tabs: bool = False) -> dict[str, Rows]:
    """Give the rows of each sheet that holds anything. A text file is one sheet, and may be gzipped."""
    content, source = path.read_bytes(), path.name
    if content.startswith(OLD_WORKBOOK):
        raise ValueError(f"{source} is in Excel's old format, or has a password. {_SAVE_AGAIN}")
    if content.startswith(WORKBOOK):
        sheets = _workbook_sheets(content, source)
    else:
        text = "\n".join(text_lines(io.BytesIO(content), source))
        sheets = {"": _text_rows(text, source, "\t" if by_tabs and "\t" in text else _DELIMITERS)}
    return {name: rows for name, sheet in sheets.items() if (rows := tidy_rows(sheet))}
