"""Reads the numbers of one table, whose points and commas may mark decimals or thousands."""

import re

from .text import MISSING

NUMBER = re.compile(r"[+-]?(\d+([.,]\d*)?|[.,]\d+)([eE][+-]?\d+)?")
# A number whose digits may be grouped in thousands, such as 1,200 or 1 200.5.
GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,' ]\d{3})+([.,]\d+)?")
_REMEDY = "Save the table with plain numbers, without thousands separators."


class NumberReader:
    """Reads a table's fields as numbers, and learns its decimal mark on the way.

    1.200 could mean 1.2 or 1200. It is read as the first, and `check` refuses the table in the end unless another
    value, such as 0.5, has shown that the point marks decimals.
    """

    def __init__(self) -> None:
        self.decimal_mark = ""
        self._first_doubtful: dict[str, str] = {}  # by mark: where the value stands, and what it is

    def __call__(self, text: str, where: str) -> float:
        """Read one field. `where` names its line, for an error's message."""
        if text.lower() in MISSING:
            raise ValueError(f"{where} lacks a value: it has {text!r}. If no count was seen there, write 0.")
        if not NUMBER.fullmatch(text):
            remedy = _REMEDY if GROUPED.fullmatch(text) else "Delete any notes or labels among the counts."
            raise ValueError(f"{where} has {text!r} where a number should be. {remedy}")
        if "." in text or "," in text:
            mark = "." if "." in text else ","
            if GROUPED.fullmatch(text) or self.decimal_mark not in ("", mark):
                self._first_doubtful.setdefault(mark, f"{where} has {text!r}")
            else:
                self.decimal_mark = mark
        return float(text.replace(",", "."))

    def check(self) -> None:
        """Refuse, once all values are read, those with a mark that is not known to be the decimal one."""
        for mark, description in self._first_doubtful.items():
            if mark != self.decimal_mark:
                raise ValueError(f"{description}, in which {mark!r} may mark decimals or thousands. {_REMEDY}")
