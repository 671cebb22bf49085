"""Finds the delimiter and the header of a table of any length, as it was published or saved again."""

import csv
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain, islice
from statistics import median_low
from typing import IO, NamedTuple

from .text import text_lines

# In order of trust: the later marks are also found inside numbers and names.
_DELIMITERS = "\t;,|"
# The header lies within this many lines, below any title or comments. The last few of them are rows.
_TOP_LINES, _SURE_ROWS = 100, 5


class Line(NamedTuple):
    """A line that holds anything, and its number in the file."""

    number: int
    text: str


def _delimiter(rows: list[Line]) -> str:
    counts = {mark: median_low(line.text.count(mark) for line in rows) for mark in _DELIMITERS}
    # R's `write.table` parts fields by spaces.
    return next((mark for mark, count in counts.items() if count and 2 * count >= max(counts.values())), " ")


@dataclass(frozen=True)
class Delimited:
    """A table that is being read: its `header`, its `first` few rows, and all the `lines` below the header."""

    source: str
    delimiter: str
    header: list[str]
    first: list[Line]
    lines: Iterator[Line]

    @classmethod
    def open(cls, stream: IO[bytes], source: str) -> "Delimited":
        """Read as far as the header and the first rows."""
        numbered = (Line(*one) for one in enumerate(text_lines(stream, source), start=1))
        lines = (line for line in numbered if line.text.strip(_DELIMITERS + ' "'))
        if top := list(islice(lines, _TOP_LINES)):
            table = cls(source, _delimiter(top[-_SURE_ROWS:]), [], [], lines)
            usual = median_low(sum(map(bool, table.fields(line))) for line in top[-_SURE_ROWS:])
            for place, line in enumerate(top[:-1]):
                # A title, a comment or Excel's "sep=;" fills few of the columns.
                if line.text.count(table.delimiter) + 1 >= usual / 2 and not line.text.startswith(("# ", "##")):
                    header, rest = table.fields(line), top[place + 1 :]
                    if sum(map(bool, header)) >= max(2, usual / 2):
                        while not header[-1]:  # a spreadsheet adds empty columns on the right
                            header.pop()
                        return replace(table, header=header, first=rest[: 2 * _SURE_ROWS], lines=chain(rest, lines))
        raise ValueError(f"{source} holds no table with a header and rows, separated by commas, semicolons or tabs.")

    def where(self, line: Line) -> str:
        """Name a line for a message."""
        return f"{self.source}, line {line.number}"

    def fields(self, line: Line) -> list[str]:
        """Split a line."""
        if line.text.count('"') % 2:
            raise ValueError(
                f"{self.where(line)} has an unclosed quote, or a line break inside a value. Mend that line."
            )
        try:
            fields = next(csv.reader([line.text], delimiter=self.delimiter, skipinitialspace=True))
        except csv.Error as error:
            raise ValueError(f"{self.where(line)} cannot be split into fields ({error}). Mend that line.") from error
        return [field.strip() for field in fields]
