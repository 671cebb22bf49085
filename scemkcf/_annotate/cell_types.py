"""A list of cell types and their markers."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class CellType:
    """A type, the markers that it has and those that it lacks, as the user spelled them, and the types within it."""

    name: str
    positive: tuple[str, ...] = ()
    negative: tuple[str, ...] = ()
    subtypes: tuple["CellType", ...] = ()


def with_parents(
    types: Sequence[CellType], parent: CellType | None = None
) -> Iterator[tuple[CellType, CellType | None]]:
    """List the types and all within them, depth first, each with its parent."""
    for one in types:
        yield one, parent
        yield from with_parents(one.subtypes, one)
