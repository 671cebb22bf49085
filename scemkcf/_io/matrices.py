"""Reads a table of numbers into a sparse matrix, a block of lines at a time."""

import re
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import islice

import numpy as np
import pandas as pd
from scipy import sparse

from .._log import warn
from .._matrix.memory import require_memory
from .numbers import GROUPED, NUMBER, NumberReader
from .tables import Delimited, Line
from .text import MISSING

_BLOCK_VALUES = 2**19
_BYTES_TO_JUDGE_BY = 2**25
# Columns of numbers that describe a gene, as featureCounts writes them.
_NOT_COUNTS = re.compile(
    r"(gene[\s._]?)?(chr(om(osome)?)?|start|end|strand|length)|entrez([\s._]?(gene)?[\s._]?id)?", re.IGNORECASE
)
_TOTALS = {"total", "totals", "sum", "grand total"}
# What becomes of Sept7 and March1: 7-Sep, 01. Mrz, Sep-07, 2018-09-07, 9/7/18 or the day number 43350.
_DATE = re.compile(r"\d\d?[-. ]+[^\W\d]{3,5}\.?([- ]\d+)?|(Mar|Sep|Oct|Dec)[- ]\d\d|\d+([-./]\d+){2}( .*)?|\d{5}")

ReadNumber = Callable[[str, str], float]
"""Turns a field into a number. Its second argument says where the field stands, for an error's message."""


@dataclass(frozen=True)
class Table:
    """A table of numbers as its file lays it out, whichever side holds the genes.

    `values` is rows × columns, in float32. `rows` has the rows' names as its index, and any further columns of text.
    """

    values: sparse.csr_matrix
    rows: pd.DataFrame
    columns: list[str]


def _is_text(field: str) -> bool:
    return not (NUMBER.fullmatch(field) or GROUPED.fullmatch(field) or field.lower() in MISSING)


def _are_distinct(names: list[str]) -> bool:
    """Tell names from counts or labels. A few genes share a symbol."""
    return len(set(names)) > 0.9 * len(names)


class _Parser:
    """Splits a table's lines into text and counts.

    The first rows tell which columns hold text. `texts` gathers the fields of each of those, by the column's position,
    as lines are parsed. `count_columns` are the positions of all the others.
    """

    def __init__(self, table: Delimited, read_number: ReadNumber) -> None:
        self.table = table
        self.read_number = read_number
        first_rows = [table.fields(line) for line in table.first]
        # R leaves out the heading of the names' column.
        lacks_first_heading = min(map(_filled_width, first_rows)) == len(table.header) + 1
        self.header = ["", *table.header] if lacks_first_heading else table.header

        self.texts: dict[int, list[str]] = {}
        for column, heading in enumerate(self.header):
            n_texts = sum(_is_text(row[column]) for row in first_rows if column < len(row))
            # The first column may be names that are numbers, which only the whole of it can tell.
            if column == 0 or not heading or _NOT_COUNTS.fullmatch(heading) or 2 * n_texts > len(first_rows):
                self.texts[column] = []
        self.count_columns = np.setdiff1d(np.arange(len(self.header)), list(self.texts))
        if len(self.count_columns) < min(len(self.texts), 2):
            raise ValueError(f"{table.source} holds text, and no matrix of counts. Give the file with the counts.")

    def parse_plain_lines(self, lines: list[Line], dtype: type) -> np.ndarray:
        """Give the counts, lines × count columns, by NumPy's compiled reader. Anything unusual raises a ValueError."""
        new_texts: dict[int, list[str]] = {column: [] for column in self.texts}

        def keep_text(column: int, field: str) -> int:
            new_texts[column].append(field.strip(' "'))
            return 0

        with warnings.catch_warnings():
            warnings.simplefilter("error")  # older NumPy only warns when it cuts a fraction to a whole number
            block: np.ndarray = np.loadtxt(
                [line.text for line in lines],
                dtype,
                comments=None,
                delimiter=self.table.delimiter,
                converters={column: partial(keep_text, column) for column in new_texts},
                ndmin=2,
                encoding=None,
                quotechar='"',
            )
        is_plain = np.isfinite(block).all() if block.dtype.kind == "f" else block.min() >= 0
        if block.shape != (len(lines), len(self.header)) or not is_plain:
            raise ValueError
        for column, fields in new_texts.items():
            self.texts[column] += fields
        return block.take(self.count_columns, axis=1)

    def parse_any_line(self, line: Line) -> np.ndarray:
        """Give one line's counts however they are spelled, or say what is wrong with the line. This is far slower."""
        fields = self.table.fields(line)
        where = self.table.where(line)
        width = len(self.header)
        if len(fields) < width or any(fields[width:]):
            raise ValueError(
                f"{where} has {len(fields) - len(self.texts)} counts, but the header names {len(self.count_columns)} "
                "columns. Was the file cut short, a column moved or a note added? Mend that line, or download it again."
            )
        for column, texts in self.texts.items():
            texts.append(fields[column])
        count_fields = [fields[column] for column in self.count_columns.tolist()]
        # Counts repeat, so each spelling is read once.
        numbers = {field: self.read_number(field, where) for field in dict.fromkeys(count_fields)}
        return np.array([numbers[field] for field in count_fields], np.float64)


def _filled_width(row: list[str]) -> int:
    """Count a row's fields up to the last that holds anything. The first always counts."""
    return 1 + max((column for column, field in enumerate(row) if field), default=0)


def read_matrix(table: Delimited, read_whole_number: ReadNumber | None = None) -> Table:
    """Read a table. A caller that wants whole counts gives the way to read those that are not plain digits."""
    number_reader = NumberReader()
    parser = _Parser(table, read_whole_number or number_reader)
    lines_in_a_block = max(1, _BLOCK_VALUES // len(parser.header))
    # These grow in place, where joining blocks at the end would take twice the room.
    values = bytearray()
    indices = bytearray()
    row_lengths = [0]
    while lines := list(islice(table.lines, lines_in_a_block)):
        try:
            block = parser.parse_plain_lines(lines, np.float64 if number_reader.decimal_mark == "." else np.int64)
        except (ValueError, DeprecationWarning):
            block = np.array([parser.parse_any_line(line) for line in lines])
        is_nonzero = block != 0
        nonzero = np.flatnonzero(is_nonzero)
        values += block.ravel()[nonzero].astype(np.float32).data
        indices += (nonzero % block.shape[1]).astype(np.int32).data
        row_lengths += np.count_nonzero(is_nonzero, axis=1).tolist()
        _check_memory(len(values) + len(indices), table)
    csr_arrays = (np.frombuffer(values, np.float32), np.frombuffer(indices, np.int32), np.cumsum(row_lengths))
    shape = (len(row_lengths) - 1, len(parser.count_columns))
    named_table = _with_names(sparse.csr_matrix(csr_arrays, shape), parser)
    number_reader.check()
    return named_table


def _check_memory(n_bytes_held: int, table: Delimited) -> None:
    """Refuse a table as soon as its start shows that it cannot fit, with the copy that turns it to cells × genes."""
    if n_bytes_held >= _BYTES_TO_JUDGE_BY:
        n_bytes = int(2 * n_bytes_held / table.share_read()) - n_bytes_held
        require_memory(n_bytes, f"Reading {table.source}", "Use a machine with more, or a part of the cells.")


def _with_names(values: sparse.csr_matrix, parser: _Parser) -> Table:
    """Name the rows by the first column of text, or failing that by a first column of distinct whole numbers."""
    header = parser.header
    source = parser.table.source
    texts = dict(parser.texts)
    column_names = [header[column] for column in parser.count_columns]
    _check_headings(parser)

    if _holds_counts(header[0], texts[0]):
        where = f"{source}, column {header[0]!r}"
        counts = sparse.csr_matrix([[parser.read_number(field, where)] for field in texts.pop(0)])
        values = sparse.hstack([counts, values], "csr", np.float32)
        column_names = [header[0], *column_names]
    row_names = texts.pop(_column_of_names(texts), None) or [str(row) for row in range(values.shape[0])]

    _refuse_totals(row_names, "row", source)
    _refuse_totals(column_names, "column", source)
    if "" in row_names:
        raise ValueError(
            f"{source} has a row without a name, row {row_names.index('') + 1} of the counts. Name or delete it."
        )
    further_texts = {header[column]: fields for column, fields in texts.items() if header[column]}
    return Table(values, pd.DataFrame(further_texts, pd.Index(row_names, dtype=object), dtype=object), column_names)


def _has_text(fields: list[str]) -> bool:
    return any(map(_is_text, fields))


def _check_headings(parser: _Parser) -> None:
    """Refuse a table in which a column of counts has no heading."""
    source = parser.table.source
    for column, fields in parser.texts.items():
        if column > 0 and not parser.header[column] and not _has_text(fields) and any(fields):
            raise ValueError(f"{source} has a column of counts without a name. Name it in the header, or delete it.")
    # R's row names never repeat, so numbers that do are counts, and the heading is missing somewhere else.
    first_column = parser.texts[0]
    if len(parser.header) > len(parser.table.header) and not (_has_text(first_column) or _are_distinct(first_column)):
        raise ValueError(f"{source} has one heading fewer than it has columns. Give the column of names a heading.")


def _holds_counts(heading: str, fields: list[str]) -> bool:
    """Tell whether the first column holds counts, and not names, row numbers or Entrez IDs."""
    if not heading or _NOT_COUNTS.fullmatch(heading) or _has_text(fields):
        return False
    return not (all(map(str.isdigit, fields)) and _are_distinct(fields))


def _column_of_names(texts: dict[int, list[str]]) -> int:
    """Choose the column that names the rows. Row numbers may stand before it; a later one that repeats holds labels."""
    for column, fields in texts.items():
        if _has_text(fields) and (column == 0 or _are_distinct(fields)):
            return column
    return 0


def _refuse_totals(names: list[str], side: str, source: str) -> None:
    for name in names:
        if name.lower() in _TOTALS:
            raise ValueError(f"{source} has a {side} {name!r}, which is not a gene or a cell. Delete that {side}.")


def check_gene_names(names: list[str], source: str) -> list[str]:
    """Warn of the names that a spreadsheet has made dates of, and list them."""
    dates = [name for name in names if _DATE.fullmatch(name)]
    if sum(map(str.isdigit, names)) > len(names) / 2:  # numbered genes, of which some have a day number's length
        return []
    if dates:
        warn(
            f"{source}: a spreadsheet has turned {len(dates)} gene name(s) into dates, such as {dates[0]!r}. "
            "Their counts are kept under those names. To have the genes, use the file as it was published."
        )
    return dates
