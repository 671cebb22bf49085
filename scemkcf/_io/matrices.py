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
from .numbers import GROUPED, NUMBER, Spelling
from .tables import Delimited, Line
from .text import MISSING

_BLOCK_VALUES = 2**19
# Columns of numbers that describe a gene, as featureCounts writes them.
_NOT_COUNTS = re.compile(r"(gene[\s._]?)?(chr(om(osome)?)?|start|end|length)|entrez([\s._]?(gene)?[\s._]?id)?", re.I)
_TOTALS = {"total", "totals", "sum", "grand total"}
# What becomes of Sept7 and March1: 7-Sep, 01. Mrz, Sep-07, 2018-09-07, 9/7/18 or the day number 43350.
_DATE = re.compile(r"\d\d?[-. ]+[^\W\d]{3,5}\.?([- ]\d+)?|(Mar|Sep|Oct|Dec)[- ]\d\d|\d+([-./]\d+){2}( .*)?|\d{5}")

ReadNumber = Callable[[str, str], float]
"""Reads a field, and is told where it stands."""


@dataclass(frozen=True)
class Table:
    """The float32 `values` as the file lays them out. `rows` has their names as its index, and any further text."""

    values: sparse.csr_matrix
    rows: pd.DataFrame
    columns: list[str]


def _is_text(field: str) -> bool:
    return not (NUMBER.fullmatch(field) or GROUPED.fullmatch(field) or field.lower() in MISSING)


def _are_distinct(names: list[str]) -> bool:
    """Tell names from counts or labels. A few genes share a symbol."""
    return len(set(names)) > 0.9 * len(names)


class _Parser:
    """Splits lines into the fields that hold `texts`, which are gathered, and those that hold counts."""

    def __init__(self, table: Delimited, read_number: ReadNumber) -> None:
        self.table, self.read_number = table, read_number
        rows = [table.fields(line) for line in table.first]
        filled = min(max(place for place, field in enumerate(row) if field or not place) + 1 for row in rows)
        # R leaves out the heading of the names' column.
        self.header = ["", *table.header] if filled == len(table.header) + 1 else table.header
        is_text = [
            not name
            or bool(_NOT_COUNTS.fullmatch(name))
            or 2 * sum(_is_text(row[place]) for row in rows if place < len(row)) > len(rows)
            for place, name in enumerate(self.header)
        ]
        # The first column may be names that are numbers, which only the whole of it can tell.
        self.texts: dict[int, list[str]] = {place: [] for place, is_one in enumerate(is_text) if is_one or not place}
        self.counted = np.setdiff1d(np.arange(len(self.header)), list(self.texts))
        if len(self.counted) < len(self.texts) and len(self.counted) < 2:
            raise ValueError(f"{table.source} holds text, and no matrix of counts. Give the file with the counts.")

    def quickly(self, lines: list[Line], dtype: type) -> np.ndarray:
        """Parse plain numbers with NumPy's compiled reader. Anything unusual raises a ValueError."""
        found: dict[int, list[str]] = {place: [] for place in self.texts}

        def keep(place: int, field: str) -> int:
            found[place].append(field.strip(' "'))
            return 0

        with warnings.catch_warnings():
            warnings.simplefilter("error")  # older NumPy only warns when it cuts a fraction to a whole number
            block: np.ndarray = np.loadtxt(
                [line.text for line in lines],
                dtype,
                comments=None,
                delimiter=self.table.delimiter,
                converters={place: partial(keep, place) for place in found},
                ndmin=2,
                encoding=None,
                quotechar='"',
            )
        is_plain = np.isfinite(block).all() if block.dtype.kind == "f" else block.min() >= 0
        if block.shape != (len(lines), len(self.header)) or not is_plain:
            raise ValueError
        for place, fields in found.items():
            self.texts[place] += fields
        return block.take(self.counted, axis=1)

    def carefully(self, line: Line) -> np.ndarray:
        """Parse any spelling, or say what is wrong with the line."""
        fields, where, width = self.table.fields(line), self.table.where(line), len(self.header)
        if len(fields) < width or any(fields[width:]):
            raise ValueError(
                f"{where} has {len(fields) - len(self.texts)} counts, but the header names {len(self.counted)} "
                "columns. Was the file cut short, a column moved or a note added? Mend that line, or download it again."
            )
        for place, texts in self.texts.items():
            texts.append(fields[place])
        fields = [fields[place] for place in self.counted.tolist()]
        numbers = {field: self.read_number(field, where) for field in dict.fromkeys(fields)}
        return np.array([numbers[field] for field in fields], np.float64)


def read_matrix(table: Delimited, read_whole_number: ReadNumber | None = None) -> Table:
    """Read a table. A caller that wants whole counts gives the way to read those that are not plain digits."""
    spelling = Spelling()
    parser = _Parser(table, read_whole_number or spelling)
    # These grow in place, where joining blocks at the end would take twice the room.
    values, columns, sizes = bytearray(), bytearray(), [0]
    while lines := list(islice(table.lines, max(1, _BLOCK_VALUES // len(parser.header)))):
        try:
            block = parser.quickly(lines, np.float64 if spelling.mark == "." else np.int64)
        except (ValueError, DeprecationWarning):
            block = np.array([parser.carefully(line) for line in lines])
        places = np.flatnonzero(is_stored := block != 0)
        values += block.ravel()[places].astype(np.float32).data
        columns += (places % block.shape[1]).astype(np.int32).data
        sizes += np.count_nonzero(is_stored, axis=1).tolist()
    entries = np.frombuffer(values, np.float32), np.frombuffer(columns, np.int32), np.cumsum(sizes)
    named = _named(sparse.csr_matrix(entries, (len(sizes) - 1, len(parser.counted))), parser)
    spelling.check()
    return named


def _named(values: sparse.csr_matrix, parser: _Parser) -> Table:
    """Name the rows by the first column of text, or failing that by a first column of distinct whole numbers."""
    header, texts, source = parser.header, dict(parser.texts), parser.table.source
    columns, first = [header[place] for place in parser.counted], texts[0]
    if any(place and not header[place] and not any(map(_is_text, own)) and any(own) for place, own in texts.items()):
        raise ValueError(f"{source} has a column of counts without a name. Name it in the header, or delete it.")
    # R's row names never repeat, so numbers that do are counts, and the heading is missing somewhere else.
    if len(header) > len(parser.table.header) and not (any(map(_is_text, first)) or _are_distinct(first)):
        raise ValueError(f"{source} has one heading fewer than it has columns. Give the column of names a heading.")
    may_be_counts = header[0] and not (_NOT_COUNTS.fullmatch(header[0]) or any(map(_is_text, first)))
    if may_be_counts and not (all(map(str.isdigit, first)) and _are_distinct(first)):
        counts = sparse.csr_matrix(
            [[parser.read_number(one, f"{source}, column {header[0]!r}")] for one in texts.pop(0)]
        )
        values, columns = sparse.hstack([counts, values], "csr", np.float32), [header[0], *columns]
    # Row numbers may stand before the names. A later column that repeats itself holds labels.
    named = (place for place, own in texts.items() if any(map(_is_text, own)) and (not place or _are_distinct(own)))
    names = texts.pop(next(named, 0), None) or [str(number) for number in range(values.shape[0])]
    for kind, own in (("row", names), ("column", columns)):
        if total := next((name for name in own if name.lower() in _TOTALS), None):
            raise ValueError(f"{source} has a {kind} {total!r}, which is not a gene or a cell. Delete that {kind}.")
    if "" in names:
        raise ValueError(
            f"{source} has a row without a name, row {names.index('') + 1} of the counts. Name or delete it."
        )
    described = {header[place]: own for place, own in texts.items() if header[place]}
    return Table(values, pd.DataFrame(described, pd.Index(names, dtype=object), dtype=object), columns)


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
