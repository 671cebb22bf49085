"""Reads the published tables, which hold whole counts and distinct names, and matches their cells."""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import IO

import numpy as np
import pandas as pd
from scipy import sparse

from .._io.matrices import check_gene_names, read_matrix
from .._io.tables import Delimited
from .._io.text import MISSING

_REMEDY = "Use the file as it was published, without saving it from a spreadsheet."
# Three digits after a point or comma may be thousands, so they match only before an exponent.
_NUMBER = re.compile(r"\d+([.,](?!000$)0+)?|\d+([.,]\d+)?[eE][+-]?\d{1,3}", re.ASCII)
_FULL_WIDTH_DIGITS = str.maketrans("０１２３４５６７８９", "0123456789")


@dataclass(frozen=True)
class Counts:
    """A cells × features matrix, with features sorted by name so that the order of a file's rows has no effect."""

    matrix: sparse.csr_matrix
    cells: pd.Index
    features: pd.Index


def read_counts(stream: IO[bytes], source: str) -> Counts:
    """Read a features × cells table of counts."""
    table = read_matrix(Delimited.open(stream, source), whole_number)
    if all(_NUMBER.fullmatch(cell) for cell in table.columns):
        raise ValueError(f"{source} starts with counts, not cell names: was the header sorted with the rows? {_REMEDY}")
    _require_unique(table.columns, "cell", source)
    features = list(table.rows.index)
    # Marc1 and March1 become the same date, so dates may repeat.
    dates = check_gene_names(features, source)
    _require_unique([name for name in features if name not in dates], "row", source)
    order = sorted(range(len(features)), key=features.__getitem__)
    return Counts(table.values[order].T.tocsr(), _index(table.columns), _index(features[row] for row in order))


def read_records(stream: IO[bytes], source: str, *, key: str, columns: Sequence[str]) -> pd.DataFrame:
    """Read the named columns as text, `None` where missing, indexed and sorted by the column `key`."""
    table = Delimited.open(stream, source)
    header = [name.lower() for name in table.header]
    wanted = [key, *columns]
    absent = [name for name in wanted if name not in header]
    if absent:
        raise ValueError(
            f"{source} has no column {absent[0]!r}; its header starts with {header[:3]}. "
            f"Was a column renamed, or the header sorted with the rows? {_REMEDY}"
        )
    _require_unique([name for name in header if name in wanted], "column", source)

    rows = []
    for line in table.lines:
        fields = table.fields(line)
        if len(fields) < len(header) or any(fields[len(header) :]):
            raise ValueError(
                f"{table.where(line)} has {len(fields)} fields, but the header has {len(header)}. {_REMEDY}"
            )
        rows.append([fields[header.index(name)] for name in wanted])
    rows.sort()
    keys = [row[0] for row in rows]
    _require_unique(keys, key, source)
    texts = [list(map(_none_if_missing, row[1:])) for row in rows]
    return pd.DataFrame(texts, index=_index(keys), columns=list(columns), dtype=object)


def _none_if_missing(field: str) -> str | None:
    return None if field.lower() in MISSING else field


def whole_number(text: str | None, where: str) -> int:
    """Read a non-negative integer, refusing any spelling that could mean two numbers."""
    plain = (text or "").translate(_FULL_WIDTH_DIGITS)
    if _NUMBER.fullmatch(plain):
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
    positions = names.get_indexer(wanted)
    unclaimed = defaultdict(list)
    for position in np.setdiff1d(np.arange(len(names)), positions):
        unclaimed[_caseless(names[position])].append(position)
    unmatched = {row: _caseless(wanted[row]) for row in np.flatnonzero(positions < 0)}
    times_wanted = Counter(unmatched.values())
    for row, caseless_name in unmatched.items():
        candidates = unclaimed.get(caseless_name)
        if not candidates:
            continue
        if len(candidates) > 1 or times_wanted[caseless_name] > 1:
            raise ValueError(
                f"{wanted[row]!r} cannot be matched in {source}: several names differ from it only in letter case. "
                f"{_REMEDY}"
            )
        positions[row] = candidates[0]
    return positions


def published_spelling(names: pd.Index, matches: pd.Index) -> pd.Index:
    """Choose between two tables' spellings of each cell's name. The published ones are in capitals."""
    return _index(match if match.isupper() else name for name, match in zip(names, matches, strict=True))


def _caseless(name: str) -> str:
    return unicodedata.normalize("NFKC", name).casefold()


def _require_unique(names: list[str], kind: str, source: str) -> None:
    for name, times in Counter(names).items():
        if not name:
            raise ValueError(f"{source} has a {kind} without a name. {_REMEDY}")
        if times > 1:
            raise ValueError(f"{source} has the {kind} {name!r} {times} times. {_REMEDY}")


def _index(names: Iterable[str]) -> pd.Index:
    # Not the string type of pandas 3, which older versions of anndata refuse to save.
    return pd.Index(list(names), dtype=object)
