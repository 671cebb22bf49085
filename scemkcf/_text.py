"""Pieces of the messages that users read."""

from collections.abc import Sequence
from typing import Any


def listed(names: Sequence[Any] | Any, most: int = 5) -> str:
    """Join the first `most` names with commas, and say how many more there are."""
    shown = ", ".join(map(str, list(names[:most])))
    if len(names) > most:
        return f"{shown} and {len(names) - most:,} more"
    return shown


def counted(number: int, noun: str) -> str:
    """Spell a number with its noun, as in "1 cell" and "1,200 cells"."""
    ending = "" if number == 1 else "s"
    return f"{number:,} {noun}{ending}"
