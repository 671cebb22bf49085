"""Pieces of the messages that users read."""

from collections.abc import Sequence
from typing import Any


def listed(names: Sequence[Any] | Any, most: int = 5) -> str:
    """Join the first `most` names with commas, and say how many more there are."""
    shown = ", ".join(map(str, list(names[:most])))
    if len(names) > most:
        return f"{shown} and {len(names) - most:,} more"
    return shown


def joined(names: Sequence[str]) -> str:
    """Join all the names as a sentence does: "a, b and c"."""
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def counted(number: int, noun: str) -> str:
    """Spell a number with its noun, as in "1 cell" and "1,200 cells"."""
    ending = "" if number == 1 else "s"
    return f"{number:,} {noun}{ending}"
