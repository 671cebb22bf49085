"""A list of cell types and their markers."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

MAX_TYPES = 2_000
MAX_LEVELS = 10


def require_few_types(n_types: int, source: str) -> None:
    """Refuse more types than any database has for one tissue."""
    if n_types > MAX_TYPES:
        raise ValueError(
            f"{source} has {n_types:,} types, and the limit is {MAX_TYPES:,}. Does it have a row for each cell or "
            "gene? Otherwise keep the types that your tissue may hold."
        )


@dataclass(frozen=True)
class CellType:
    """A cell type with its `positive` and `negative` markers, as the user spelled them, and its `subtypes`.

    `contradictory` markers were listed as both, and are neither.
    """

    name: str
    positive: tuple[str, ...] = ()
    negative: tuple[str, ...] = ()
    subtypes: tuple["CellType", ...] = ()
    contradictory: tuple[str, ...] = ()


def with_parents(
    types: Sequence[CellType], parent: CellType | None = None
) -> Iterator[tuple[CellType, CellType | None]]:
    """List the types and all their subtypes, depth first, each with its parent, which is None at the top."""
    for cell_type in types:
        yield cell_type, parent
        yield from with_parents(cell_type.subtypes, cell_type)


def all_markers(types: Sequence[CellType]) -> list[str]:
    """List the markers of some types and their subtypes, each once."""
    genes = (gene for cell_type, _ in with_parents(types) for gene in cell_type.positive + cell_type.negative)
    return list(dict.fromkeys(genes))
