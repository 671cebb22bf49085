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
_TOP_LINES = 100
_SURE_ROWS = 5


class Line(NamedTuple):
    """A line that holds anything, and its number in the file."""

    number: int
    text: str


def _delimiter(rows: list[Line]) -> str:
    """Choose the most trusted delimiter among those that are frequent in these rows."""
    frequencies = {mark: median_low(line.text.count(mark) for line in rows) for mark in _DELIMITERS}
    for mark, frequency in frequencies.items():
        if frequency and 2 * frequency >= max(frequencies.values()):
            return mark
    return " "  # as R's `write.table` does


@dataclass(frozen=True)
class Delimited:
    """A table that is being read: its `header`, its `first` few rows, and all the `lines` below the header.

    `lines` starts with those first rows, and can be read once. Messages call the table by `source`.
    """

    source: str
    delimiter: str
    header: list[str]
    first: list[Line]
    lines: Iterator[Line]

    @classmethod
    def open(cls, stream: IO[bytes], source: str) -> "Delimited":
        """Read as far as the header and the first rows."""
        numbered = (Line(number, text) for number, text in enumerate(text_lines(stream, source), start=1))
        lines = (line for line in numbered if line.text.strip(_DELIMITERS + ' "'))
        top = list(islice(lines, _TOP_LINES))
        if top:
            table = cls(source, _delimiter(top[-_SURE_ROWS:]), [], [], lines)
            usual_width = median_low(sum(map(bool, table.fields(line))) for line in top[-_SURE_ROWS:])
            for position, line in enumerate(top[:-1]):
                if table._is_header(line, usual_width):
                    header = table.fields(line)
                    while not header[-1]:  # a spreadsheet adds empty columns on the right
                        header.pop()
                    rows = top[position + 1 :]
                    return replace(table, header=header, first=rows[: 2 * _SURE_ROWS], lines=chain(rows, lines))
        raise ValueError(f"{source} holds no table with a header and rows, separated by commas, semicolons or tabs.")

    def _is_header(self, line: Line, usual_width: int) -> bool:
        """Tell the header from a title, a comment or Excel's "sep=;", which fill few of the columns that rows fill."""
        if line.text.count(self.delimiter) + 1 < usual_width / 2 or line.text.startswith(("# ", "##")):
            return False
        return sum(map(bool, self.fields(line))) >= max(2, usual_width / 2)

    def where(self, line: Line) -> str:
        """Name a line for a message."""
        return f"{self.source}, line {line.number}"

    def fields(self, line: Line) -> list[str]:
        """Split a line into fields, without their quotes and the spaces around them."""
        if line.text.count('"') % 2:
            raise ValueError(
                f"{self.where(line)} has an unclosed quote, or a line break inside a value. Mend that line."
            )
        try:
            fields = next(csv.reader([line.text], delimiter=self.delimiter, skipinitialspace=True))
        except csv.Error as error:
            raise ValueError(f"{self.where(line)} cannot be split into fields ({error}). Mend that line.") from error
        return [field.strip() for field in fields]
