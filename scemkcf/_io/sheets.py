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
    """Split text by whichever of the `delimiters` divides the most rows, or by the one that Excel's "sep=" states."""
    stated = re.match(r'"?sep=(.)"?.*\n', text)
    if stated:
        text = text[stated.end() :]
        delimiters = stated[1]

    def split_by(delimiter: str) -> Rows:
        try:
            return list(csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=True))
        except csv.Error:
            return []

    def n_divided(rows: Rows) -> int:
        return sum(len(row) > 1 for row in rows)

    rows = max(map(split_by, delimiters), key=n_divided)
    if n_divided(rows):
        return rows
    # R's `write.table` parts quoted fields by spaces. Without quotes, a space is part of a name.
    if '" "' in text:
        rows = split_by(" ")
        if rows:
            return rows
    if text.strip() and not all(map(split_by, delimiters)):
        raise ValueError(f"{source} has a quote that is not closed, or text after a closing quote. Mend that line.")
    return split_by(delimiters[0])


def _cell_text(cell: Any) -> str:
    """Give a workbook's cell as it is shown. A date, which was a gene such as SEPT2, is spelled 2-Sep."""
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, datetime.date):
        # A format without a day, such as Sep-02, took the gene's number for the year.
        number = value.day if "d" in cell.number_format.lower() else value.year % 100
        return f"{number}-{_MONTHS[value.month - 1]}"
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return str(value)


def _workbook_sheets(content: bytes, source: str) -> dict[str, Rows]:
    """Give the rows of each visible sheet of an xlsx file, by the sheet's title."""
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
    sheets = {}
    for sheet in book.worksheets:
        if sheet.sheet_state == "visible":
            sheets[sheet.title] = [list(map(_cell_text, row)) for row in sheet.iter_rows()]
    return sheets


def tidy_rows(rows: Rows) -> Rows:
    """Strip the fields, even out their invisible characters, and drop the empty rows."""
    tidied = []
    for row in rows:
        fields = [as_it_looks(field).strip() for field in row]
        if any(fields):
            tidied.append(fields)
    return tidied


def read_sheets(path: Path, *, by_tabs: bool = False) -> dict[str, Rows]:
    """Give the rows of each sheet that holds anything, by the sheet's title.

    A text file is one sheet, titled "", and may be gzipped. With `by_tabs`, one that has a tab is split by tabs alone.
    """
    content = path.read_bytes()
    source = path.name
    if content.startswith(OLD_WORKBOOK):
        raise ValueError(f"{source} is in Excel's old format, or has a password. {_SAVE_AGAIN}")
    if content.startswith(WORKBOOK):
        sheets = _workbook_sheets(content, source)
    else:
        text = "\n".join(text_lines(io.BytesIO(content), source))
        delimiters = "\t" if by_tabs and "\t" in text else _DELIMITERS
        sheets = {"": _text_rows(text, source, delimiters)}
    sheets = {title: tidy_rows(rows) for title, rows in sheets.items()}
    return {title: rows for title, rows in sheets.items() if rows}
