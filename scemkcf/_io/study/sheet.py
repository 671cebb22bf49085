"""Reads a sample sheet: a row for each sample, with its name or its path or both, and whatever describes it."""

import os
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from ..._log import warn
from ..._text import listed
from ..errors import CommandError, MissingFileError
from ..sheets import Rows, is_workbook, read_lines, read_workbook, split_lines
from ..tables import DELIMITERS
from ..text import plain_heading

SAMPLE = "sample"
# Of several headings for one purpose, the earliest here counts.
_NAME_HEADINGS = (SAMPLE, "sampleid", "samplename", "samples")
_PATH_HEADINGS = ("path", "filepath", "file", "filename", "folder")
# "None" and "-" may well be a treatment.
_EMPTY = ("", "NA", "#N/A")
_FORM = 'Give it a row for each sample, and a column "sample" or "path", or both.'


@dataclass(frozen=True)
class Sheet:
    """Each sample's name and path, if the sheet has those, and its other `columns`. `file` is None for a DataFrame."""

    names: list[str] | None
    paths: list[str] | None
    columns: pd.DataFrame
    file: Path | None

    @property
    def source(self) -> str:
        """What messages call it."""
        return self.file.name if self.file else "The table of samples"


def _heading_among(header: list[Any], wanted: tuple[str, ...]) -> Any:
    by_plain = {plain_heading(str(heading)): heading for heading in reversed(header)}
    return next((by_plain[name] for name in wanted if name in by_plain), None)


def _from_header(rows: Rows) -> Rows:
    """Drop any title and notes above the header, and comments below it."""
    for position, row in enumerate(rows):
        is_title = sum(map(bool, row)) == 1 and any(sum(map(bool, other)) > 1 for other in rows)
        if _heading_among(row, _NAME_HEADINGS + _PATH_HEADINGS) and not is_title:
            return [row, *(other for other in rows[position + 1 :] if not other[0].startswith("# "))]
    return []


def _read_file(path: Path) -> pd.DataFrame:
    """Read every field as text, so that 007 stays 007."""
    source = path.name
    if not path.is_file():
        raise MissingFileError(f"There is no sample sheet {path}. Check the path.")
    if is_workbook(path):
        sheets = read_workbook(path)
    else:
        sheets = {"": split_lines(read_lines(path), source, DELIMITERS.replace(" ", ""))}
    tables = {title: table for title, rows in sheets.items() if (table := _from_header(rows))}
    if not tables:
        raise CommandError(f"{source} is no sample sheet. {_FORM}")
    if len(tables) > 1:
        raise CommandError(f"{source} has samples in several sheets: {listed(list(tables))}. Save one by itself.")
    header, *body = next(iter(tables.values()))
    table = pd.DataFrame(body, dtype=object).reindex(columns=range(max(map(len, [header, *body])))).fillna("")
    table.columns = header + [""] * (table.shape[1] - len(header))
    for position, heading in enumerate(table.columns):
        fields = table.iloc[:, position]
        are_row_numbers = position == 0 and all(map(str.isdigit, fields))
        if not heading and fields.any() and not are_row_numbers:
            raise CommandError(f"{source} has values without a heading in column {position + 1}. Name or delete it.")
    return table.loc[:, table.columns != ""]


def _keys(table: pd.DataFrame, heading: Any, source: str) -> list[str] | None:
    """Take the samples' names or paths out of the table. Each must be there, and only once."""
    if heading is None:
        return None
    column = table.pop(heading)
    keys = ["" if pd.isna(value) else str(value).strip() for value in column]
    if "" in keys:
        raise CommandError(f"{source} lacks the {heading!r} of its sample number {keys.index('') + 1}. Fill it in.")
    if repeated := [repr(key) for key, times in Counter(keys).items() if times > 1]:
        raise CommandError(f"{source} has {listed(repeated)} twice or more under {heading!r}. List each sample once.")
    return keys


def _as_annotation(column: pd.Series) -> pd.Series:
    """Make categories of text, in the sheet's order. A DataFrame's numbers and categories stay as they are."""
    if isinstance(column.dtype, pd.CategoricalDtype) or column.dtype.kind in "biuf":
        return column
    texts = column.astype(str).astype(object).mask(column.isna() | column.isin(_EMPTY))
    return texts.astype(pd.CategoricalDtype(pd.Index(texts.dropna().unique(), dtype=object)))


def read_sheet(samples: Any) -> Sheet:
    """Read a DataFrame, a text table or a workbook."""
    if isinstance(samples, pd.DataFrame):
        file = None
        table = samples.reset_index(drop=samples.index.name in (None, *samples.columns))
    elif isinstance(samples, str | os.PathLike):
        file = Path(samples).expanduser()
        table = _read_file(file)
    else:
        raise TypeError(f"`samples` is of type {type(samples).__name__}. Pass a DataFrame, or the path of a table.")
    source = file.name if file else "The table of samples"
    if len(repeated := table.columns[table.columns.duplicated()]):
        raise CommandError(f"{source} has the column {repeated[0]!r} twice. Rename or delete one.")
    names = _keys(table, _heading_among(list(table.columns), _NAME_HEADINGS), source)
    paths = _keys(table, _heading_among(list(table.columns), _PATH_HEADINGS), source)
    if not (names or paths):
        raise CommandError(f"{source} names no samples. {_FORM}")

    columns = pd.DataFrame({str(heading): _as_annotation(table[heading]) for heading in table}, table.index)
    for heading, column in columns.items():
        if column.isna().any() and column.notna().any():
            lacking = [key for key, is_empty in zip(names or paths or [], column.isna(), strict=True) if is_empty]
            warn(f"{source} has no {heading!r} for {listed(lacking)}. If cells are merged there, fill in every row.")
        spellings = pd.Index(column.dropna().unique()).astype(str)
        if len(twins := spellings[spellings.str.casefold().str.rstrip(".").duplicated(keep=False)]):
            warn(f"{source} has {listed(list(map(repr, twins)))} under {heading!r}. If they are one, spell it one way.")
    return Sheet(names, paths, columns, file)
