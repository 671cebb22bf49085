"""Reads the numbers of one table, whose points and commas may mark decimals or thousands."""

import re

from .text import MISSING

NUMBER = re.compile(r"[+-]?(\d+([.,]\d*)?|[.,]\d+)([eE][+-]?\d+)?")
GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,' ]\d{3})+([.,]\d+)?")
_PLAINLY = "Save the table with plain numbers, without thousands separators."


class Spelling:
    """Learns the decimal mark. 1.200 could be either number, so it is trusted only if another value settles that."""

    def __init__(self) -> None:
        self.mark = ""
        self._unsettled: dict[str, str] = {}

    def __call__(self, text: str, where: str) -> float:
        """Read a value."""
        if text.lower() in MISSING:
            raise ValueError(f"{where} lacks a value: it has {text!r}. If no count was seen there, write 0.")
        if not NUMBER.fullmatch(text):
            remedy = _PLAINLY if GROUPED.fullmatch(text) else "Delete any notes or labels among the counts."
            raise ValueError(f"{where} has {text!r} where a number should be. {remedy}")
        if mark := "." * ("." in text) or "," * ("," in text):
            if GROUPED.fullmatch(text) or self.mark not in ("", mark):
                self._unsettled.setdefault(mark, f"{where} has {text!r}")
            else:
                self.mark = mark
        return float(text.replace(",", "."))

    def check(self) -> None:
        """Refuse, once all values are read, those with a mark that is not known to be the decimal one."""
        for mark, found in self._unsettled.items():
            if mark != self.mark:
                raise ValueError(f"{found}, in which {mark!r} may mark decimals or thousands. {_PLAINLY}")
