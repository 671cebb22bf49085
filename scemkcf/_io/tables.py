"""Parse delimited text, as published or as a spreadsheet has saved it again."""

import codecs
import csv
import io
import re
import unicodedata
import warnings
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from decimal import Decimal
from itertools import chain, islice
from typing import IO

import numpy as np
import pandas as pd
from scipy import sparse

_REMEDY = "Use the file as it was published, without saving it from a spreadsheet."
_DELIMITERS = ",;\t|"
_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none", "-"}
# Three digits after a point or comma may be thousands, so they match only before an exponent.
_NUMBER = re.compile(r"\d+([.,](?!000$)0+)?|\d+([.,]\d+)?[eE][+-]?\d{1,3}", re.ASCII)
_FULL_WIDTH_DIGITS = str.maketrans("０１２３４５６７８９", "0123456789")
_ODD_SPACE = re.compile("[\xa0\u1680\u2000-\u200a\u202f\u205f\u3000]")
_NO_WIDTH = re.compile("[\u200b\u2060\ufeff]")
# What becomes of Sept7 and March1: 7-Sep, 01. Mrz, Sep-07, 2018-09-07, 9/7/18 or the day number 43350.
_DATE = re.compile(r"\d\d?[-. ]+[^\W\d]{3,5}\.?([- ]\d+)?|(Mar|Sep|Oct|Dec)[- ]\d\d|\d+([-./]\d+){2}( .*)?|\d{5}")


@dataclass(frozen=True)
class Counts:
    """A cells × features matrix, with features sorted by name so that the order of a file's rows has no effect."""

    matrix: sparse.csr_matrix
    cells: pd.Index
    features: pd.Index


def read_counts(stream: IO[bytes], source: str) -> Counts:
    """Read a features × cells table of counts. Only one row is dense at a time."""
    header, delimiter, lines = _split_header(stream, source)
    cells = header[1:]
    if all(_NUMBER.fullmatch(cell) for cell in cells):
        raise ValueError(f"{source} starts with counts, not cell names: was the header sorted with the rows? {_REMEDY}")
    _require_unique(cells, "cell", source)

    names, columns, values = [], [], []
    for number, line in lines:
        name, row = _count_row(line, delimiter, len(cells), f"{source}, line {number}")
        names.append(name)
        columns.append(np.flatnonzero(row).astype(np.int32))
        values.append(row[columns[-1]].astype(np.float32))
    _check_feature_names(names, source)

    order = sorted(range(len(names)), key=names.__getitem__)
    matrix = sparse.csc_matrix(
        (
            np.concatenate([values[i] for i in order]),
            np.concatenate([columns[i] for i in order]),
            np.cumsum([0, *(len(columns[i]) for i in order)]),
        ),
        shape=(len(cells), len(names)),
    )
    return Counts(matrix.tocsr(), _index(cells), _index(names[i] for i in order))


def read_records(stream: IO[bytes], source: str, *, key: str, columns: Sequence[str]) -> pd.DataFrame:
    """Read the named columns as text, `None` where missing, indexed and sorted by the column `key`."""
    header, delimiter, lines = _split_header(stream, source)
    header = [name.lower() for name in header]
    wanted = [key, *columns]
    if absent := [name for name in wanted if name not in header]:
        raise ValueError(
            f"{source} has no column {absent[0]!r}; its header starts with {header[:3]}. "
            f"Was a column renamed, or the header sorted with the rows? {_REMEDY}"
        )
    _require_unique([name for name in header if name in wanted], "column", source)

    rows = []
    for number, line in lines:
        where = f"{source}, line {number}"
        fields = _fields(line, delimiter, where)
        if len(fields) < len(header) or any(fields[len(header) :]):
            raise ValueError(f"{where} has {len(fields)} fields, but the header has {len(header)}. {_REMEDY}")
        rows.append([fields[header.index(name)] for name in wanted])
    rows.sort()
    keys = [row[0] for row in rows]
    _require_unique(keys, key, source)
    texts = [[None if field.lower() in _MISSING else field for field in row[1:]] for row in rows]
    return pd.DataFrame(texts, index=_index(keys), columns=list(columns), dtype=object)


def whole_number(text: str | None, where: str) -> int:
    """Read a non-negative integer, refusing any spelling that could mean two numbers."""
    if _NUMBER.fullmatch(plain := (text or "").translate(_FULL_WIDTH_DIGITS)):
        value = Decimal(plain.replace(",", "."))
        # A spreadsheet's 1.23E+05 has lost its last digits. R writes 1.2e+07, in lower case, only where it is exact.
        is_exact = int(value.as_tuple().exponent) <= 0 or "e+" in plain
        if is_exact and value < 2**63 and value == int(value):
            return int(value)
    raise ValueError(
        f"{where}: expected a plain whole number but found {repr(text) if text else 'no value'}. "
        f"Were values normalised, rounded or given thousands separators, or was text added? {_REMEDY}"
    )


def find_names(wanted: pd.Index, names: pd.Index, source: str) -> np.ndarray:
    """Give each wanted name's position in `names`, or -1. Letter case is ignored where no name fits exactly."""
    places = names.get_indexer(wanted)
    unclaimed = defaultdict(list)
    for place in np.setdiff1d(np.arange(len(names)), places):
        unclaimed[_caseless(names[place])].append(place)
    missed = {row: _caseless(wanted[row]) for row in np.flatnonzero(places < 0)}
    n_asking = Counter(missed.values())
    for row, key in missed.items():
        if found := unclaimed.get(key):
            if len(found) > 1 or n_asking[key] > 1:
                raise ValueError(
                    f"{wanted[row]!r} cannot be matched in {source}: several names differ from it only in letter case. "
                    f"{_REMEDY}"
                )
            places[row] = found[0]
    return places


def published_spelling(names: pd.Index, matches: pd.Index) -> pd.Index:
    """Choose between two tables' spellings of each cell's name. The published ones are in capitals."""
    return _index(match if match.isupper() else name for name, match in zip(names, matches, strict=True))


def _caseless(name: str) -> str:
    return unicodedata.normalize("NFKC", name).casefold()


def _split_header(stream: IO[bytes], source: str) -> tuple[list[str], str, Iterator[tuple[int, str]]]:
    """Return the header's fields, the delimiter, and the numbered lines below the header."""
    lines = _lines(stream, source)
    top = list(islice(lines, 10))
    if top and top[0][1].lstrip().startswith("<"):
        raise ValueError(f"{source} is a web page, not a table. Download the file again.")
    delimiter = max(_DELIMITERS, key=lambda mark: sum(line.count(mark) for _, line in top))
    rows = [_fields(line, delimiter, f"{source}, line {number}") for number, line in top]
    widths = [sum(map(bool, row)) for row in rows]
    # A title or Excel's "sep=;" above the header fills few of the columns.
    start = next((i for i, width in enumerate(widths) if width > max(1, max(widths) / 2)), len(top))
    if start >= len(top) - 1:
        raise ValueError(f"{source} holds no table separated by commas, semicolons or tabs. {_REMEDY}")
    return _without_padding(rows[start]), delimiter, chain(top[start + 1 :], lines)


def _lines(stream: IO[bytes], source: str) -> Iterator[tuple[int, str]]:
    """Decode and number the lines that hold anything."""
    encoding = text_encoding(stream.read(4), source)
    stream.seek(0)
    try:
        with io.TextIOWrapper(stream, encoding) as text:
            for number, line in enumerate(text, start=1):
                if line.strip(_DELIMITERS + ' "\n\0\x1a'):
                    yield number, as_it_looks(line.rstrip("\n"))
    except UnicodeError as error:
        raise ValueError(f"{source} is not {encoding.removesuffix('-sig')} text. Save it as 'CSV UTF-8'.") from error


def as_it_looks(line: str) -> str:
    """Even out what is invisible but would make two names of one. Symbols such as ⁺ and µ stay as they are."""
    line = line.replace("\0", "")
    return line if line.isascii() else unicodedata.normalize("NFC", _ODD_SPACE.sub(" ", _NO_WIDTH.sub("", line)))


def text_encoding(start: bytes, source: str) -> str:
    """Tell a text's encoding from its first four bytes. Without a mark, it is taken for UTF-8."""
    if start in (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"):
        raise ValueError(f"{source} is a workbook or an archive, not text. Unpack it, or save it as 'CSV UTF-8'.")
    if start in (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE):
        return "utf-32"
    if start[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE):
        return "utf-16"
    if b"\0" in start[:2]:  # UTF-16 without its mark: the tables are ASCII, so every other byte is zero
        return "utf-16-le" if start[0] else "utf-16-be"
    return "utf-8-sig"


def _fields(line: str, delimiter: str, where: str) -> list[str]:
    if line.count('"') % 2:
        raise ValueError(f"{where} has an unclosed quote, or a line break inside a value. {_REMEDY}")
    try:
        return [field.strip() for field in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]
    except csv.Error as error:
        raise ValueError(f"{where} cannot be split into fields ({error}). {_REMEDY}") from error


def _without_padding(fields: list[str]) -> list[str]:
    """Drop the empty columns that a spreadsheet adds on the right."""
    while fields and not fields[-1]:
        fields.pop()
    return fields


def _count_row(line: str, delimiter: str, n_cells: int, where: str) -> tuple[str, np.ndarray]:
    """Split a line into a feature's name and its counts."""
    name, _, rest = line.partition(delimiter)
    # The published tables hold up to 300 million plain integers, too many to take one at a time.
    if rest and rest.isascii() and not rest.encode().translate(None, f"0123456789{delimiter}".encode()):
        try:
            row = np.loadtxt([rest], dtype=np.int64, delimiter=delimiter, ndmin=1)
        except ValueError:
            pass  # an empty field: explained or dropped below
        else:
            if len(row) == n_cells:
                return name.strip().strip('"').strip(), row

    name, *fields = _fields(line, delimiter, where)
    if len(_without_padding(fields)) != n_cells:
        raise ValueError(
            f"{where} has {len(fields)} counts, but the header names {n_cells} cells. "
            f"Was the file cut short, a column moved or a note added? {_REMEDY}"
        )
    numbers = {field: whole_number(field, where) for field in dict.fromkeys(fields)}
    return name, np.array([numbers[field] for field in fields])


def _check_feature_names(names: list[str], source: str) -> None:
    if totals := [name for name in names if name.lower() in ("total", "totals", "sum", "grand total")]:
        raise ValueError(f"{source} has a row {totals[0]!r}, which is not a gene or protein. Delete that row.")
    # Marc1 and March1 become the same date, so dates may repeat.
    _require_unique([name for name in names if not _DATE.fullmatch(name)], "row", source)
    if dates := [name for name in names if _DATE.fullmatch(name)]:
        warnings.warn(
            f"{source}: a spreadsheet has turned {len(dates)} gene name(s) into dates, such as {dates[0]!r}. "
            f"Their counts are kept under those names. {_REMEDY}",
            stacklevel=2,
        )


def _require_unique(names: list[str], kind: str, source: str) -> None:
    for name, times in Counter(names).items():
        if not name:
            raise ValueError(f"{source} has a {kind} without a name. {_REMEDY}")
        if times > 1:
            raise ValueError(f"{source} has the {kind} {name!r} {times} times. {_REMEDY}")


def _index(names: Iterable[str]) -> pd.Index:
    # Not the string type of pandas 3, which older versions of anndata refuse to save.
    return pd.Index(list(names), dtype=object)
