"""How people write markers: several in one field, and with a sign after the name."""

import re
from collections.abc import Callable

from .._io.text import MISSING
from .aliases import genes_behind_date

IsGene = Callable[[str], object]
"""Tells whether the data have a gene or other feature by this name. Only the truth of its answer counts."""

_DASHES = str.maketrans(dict.fromkeys("‐‑‒–—−⁻", "-") | {"⁺": "+"})
# A name that the data have is never cut, so spaces and slashes part genes only after the surer marks.
_SEPARATORS = (r"[,;|\n，；]", r"[\s/]+|(?<=\+)(?=\w)")


def is_missing(field: str) -> bool:
    """Detect the ways of leaving a field empty."""
    return field.casefold() in MISSING


def signed_markers(field: str, is_gene: IsGene, n_splits: int = 0) -> list[tuple[str, int]]:
    """Split a field such as "CD3E, CD4+ CD8A-" into markers, each with its sign: 1, or −1 for a negative marker.

    `n_splits` is the number of `_SEPARATORS` that the field has been split by already.
    """
    if field and is_gene(field):
        return [(field, 1)]
    field = field.translate(_DASHES).strip(" \t\n[]{}'\"")
    if is_missing(field):
        return []
    name = field.strip("+- ")
    sign = -1 if field.endswith("-") or field.startswith("-") else 1
    if n_splits == len(_SEPARATORS) or is_gene(name) or genes_behind_date(name) is not None:
        return [(name, sign)] if name else []
    markers = []
    for piece in re.split(_SEPARATORS[n_splits], field):
        markers += signed_markers(piece, is_gene, n_splits + 1)
    return markers
