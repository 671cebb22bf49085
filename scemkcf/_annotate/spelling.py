"""How people write markers: several in one field, and with a sign after the name."""

import re
from collections.abc import Callable

from .._io.text import MISSING
from .aliases import genes_behind_date

IsGene = Callable[[str], object]
"""Tells whether the data have a feature by this name."""

_DASHES = str.maketrans(dict.fromkeys("‐‑‒–—−⁻", "-") | {"⁺": "+"})
# A name that the data have is never cut, so spaces and slashes part genes only after the surer marks.
_SEPARATORS = (r"[,;|\n，；]", r"[\s/]+|(?<=\+)(?=\w)")


def is_missing(field: str) -> bool:
    """Detect the ways of leaving a field empty."""
    return field.casefold() in MISSING


def signed_markers(field: str, is_gene: IsGene, depth: int = 0) -> list[tuple[str, int]]:
    """Part a field into markers, each with 1, or with −1 if it is written as `CD8A-`."""
    if field and is_gene(field):
        return [(field, 1)]
    if is_missing(field := field.translate(_DASHES).strip(" \t\n[]{}'\"")):
        return []
    name, sign = field.strip("+- "), -1 if field.endswith("-") or field.startswith("-") else 1
    if depth == len(_SEPARATORS) or is_gene(name) or genes_behind_date(name) is not None:
        return [(name, sign)] if name else []
    return [one for piece in re.split(_SEPARATORS[depth], field) for one in signed_markers(piece, is_gene, depth + 1)]
