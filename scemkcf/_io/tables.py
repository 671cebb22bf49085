"""Finds the delimiter and the header of a table of any length, as it was published or saved again."""

import csv
import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import chain, islice
from statistics import median_low
from typing import IO, NamedTuple

from .text import text_lines

DELIMITERS = "\t;,| "
_LINE_START = 10_000
# The header lies within this many lines, below any title or comments. The last few of them are rows.
_TOP_LINES = 100
_SURE_ROWS = 5


class Line(NamedTuple):
    """A line that holds anything, and its number in the file."""

    number: int
    text: str


def delimiter_of(lines: list[str], delimiters: str = DELIMITERS) -> str:
    """Choose the delimiter by which the csv module divides the most lines. Among equals, that is a tab or the first.

    `csv.Sniffer` wants rows of one length, which lists of markers and tables with a title do not have.
    """
    lines = [line for line in lines[:_TOP_LINES] if not line.startswith("#")]

    def merit(delimiter: str) -> tuple[int, bool, int]:
        rows = csv.reader((line[:_LINE_START] for line in lines), delimiter=delimiter)
        first_fields = [row[0] for row in rows if len(row) > 1]
        return len(first_fields), delimiter == "\t", -sum(map(len, first_fields))

    # R's `write.table` parts fields by spaces. Beside any other delimiter, those are within names.
    best = max(delimiters.replace(" ", ""), key=merit)
    n_filled = sum(bool(line.strip()) for line in lines)
    return " " if " " in delimiters and 2 * merit(best)[0] < min(n_filled, merit(" ")[0] + 1) else best


@dataclass(frozen=True)
class Delimited:
    """A table that is being read: its `header`, its `first` few rows, and all the `lines` below the header.

    `lines` starts with those first rows, and can be read once. Messages call the table by `source`. `share_read`
    tells how far through the file the reading is.
    """

    source: str
    delimiter: str
    header: list[str]
    first: list[Line]
    lines: Iterator[Line]
    share_read: Callable[[], float]

    @classmethod
    def open(cls, stream: IO[bytes], source: str) -> "Delimited":
        """Read as far as the header and the first rows."""
        n_bytes = stream.seek(0, os.SEEK_END)
        stream.seek(0)

        def share_read() -> float:
            return 1 if stream.closed else stream.tell() / n_bytes

        numbered = (Line(number, text) for number, text in enumerate(text_lines(stream, source), start=1))
        lines = (line for line in numbered if line.text.strip(DELIMITERS + '"'))
        top = list(islice(lines, _TOP_LINES))
        if top:
            table = cls(source, delimiter_of([line.text for line in top]), [], [], lines, share_read)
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
