"""A list of cell types and their markers."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class CellType:
    """A cell type with its `positive` and `negative` markers, as the user spelled them, and its `subtypes`."""

    name: str
    positive: tuple[str, ...] = ()
    negative: tuple[str, ...] = ()
    subtypes: tuple["CellType", ...] = ()


def with_parents(
    types: Sequence[CellType], parent: CellType | None = None
) -> Iterator[tuple[CellType, CellType | None]]:
    """List the types and all their subtypes, depth first, each with its parent, which is None at the top."""
    for cell_type in types:
        yield cell_type, parent
        yield from with_parents(cell_type.subtypes, cell_type)
