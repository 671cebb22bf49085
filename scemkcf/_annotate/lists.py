"""Turns a list of markers, in any form, into cell types."""

import os
import re
from collections import Counter
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from .._io.sheets import read_sheets
from .._result.annotation import UNKNOWN
from .._text import listed
from .builtin import AUTO, BUILT_IN, built_in_list
from .cell_types import CellType, with_parents
from .spelling import IsGene, signed_markers
from .tables import frame_rows, gmt_list, table_list

# In a nested dict, these keys hold a type's own markers, and the last its subtypes.
_POSITIVE = re.compile(r"|\+|self|(positive|pos)([_ ]?(markers?|genes))?|markers?|genes", re.IGNORECASE)
_NEGATIVE = re.compile(r"-|(negative|neg)([_ ]?(markers?|genes))?", re.IGNORECASE)
_SUBTYPES = re.compile(r"subtypes?|children", re.IGNORECASE)
_EXAMPLE = '{"B": ["MS4A1", "CD79A"], "T": ["CD3D", "CD3E"]}'


class MissingListError(FileNotFoundError, ValueError):
    """Text that is no path and no name of a list. Either could have been meant, so both kinds catch it."""


def _contents(name: str, entry: Any, is_gene: IsGene, sign: int = 1) -> Iterable[tuple[str, int] | CellType]:
    """List what the entry of the type `name` holds: markers, each with its sign, and subtypes.

    An entry is text, a collection of entries, or a dict of entries. With a `sign` of −1, its markers are negative.
    """
    if isinstance(entry, Mapping):
        for key, inner in entry.items():
            if isinstance(inner, int | float):  # a gene and its weight
                if inner:
                    yield from _contents(name, str(key), is_gene, 1 if inner > 0 else -1)
            elif _NEGATIVE.fullmatch(str(key)):
                yield from _contents(name, inner, is_gene, -1)
            elif str(key) == name or _POSITIVE.fullmatch(str(key)) or _SUBTYPES.fullmatch(str(key)):
                yield from _contents(name, inner, is_gene)
            else:
                yield _cell_type(key, inner, is_gene)
    elif isinstance(entry, Iterable) and not isinstance(entry, str | bytes):
        ordered = sorted(entry, key=str) if isinstance(entry, set | frozenset) else entry
        for inner in ordered:
            yield from _contents(name, inner, is_gene, sign)
    elif not pd.isna(entry):
        for gene, written_sign in signed_markers(str(entry), is_gene):
            yield gene, min(sign, written_sign)


def _cell_type(key: Any, entry: Any, is_gene: IsGene) -> CellType:
    """Make a type of one item of a dict of markers. Markers that differ only in letter case count once."""
    name = str(key).strip()
    if not name or name == UNKNOWN:
        raise ValueError(f"{name!r} cannot name a type in the list of markers. Rename that type, or remove it.")
    positive: dict[str, str] = {}
    negative: dict[str, str] = {}
    subtypes = []
    for item in _contents(name, entry, is_gene):
        if isinstance(item, CellType):
            subtypes.append(item)
        else:
            gene, sign = item
            markers = positive if sign > 0 else negative
            markers[gene.casefold()] = gene
    both = [gene for caseless, gene in positive.items() if caseless in negative]
    if both:
        raise ValueError(f"{name!r} has {listed(both)} as a positive and as a negative marker. Keep one of the two.")
    return CellType(name, tuple(positive.values()), tuple(negative.values()), tuple(subtypes))


def _check_distinct(types: list[CellType]) -> None:
    """Refuse a list in which a name repeats, or in which half of the types have the same markers as a sibling."""
    times_named = Counter(cell_type.name for cell_type, _ in with_parents(types))
    repeated = [name for name, times in times_named.items() if times > 1]
    if repeated:
        raise ValueError(f"The list of markers has {listed(repeated)} in two places. Give each type a name of its own.")

    names_by_markers: dict[Any, list[str]] = {}
    for cell_type, parent in with_parents(types):
        positive = frozenset(map(str.casefold, cell_type.positive))
        negative = frozenset(map(str.casefold, cell_type.negative))
        if positive or negative:
            parent_name = parent.name if parent else None
            names_by_markers.setdefault((parent_name, positive, negative), []).append(cell_type.name)
    n_with_markers = sum(map(len, names_by_markers.values()))
    twins = [name for names in names_by_markers.values() if len(names) > 1 for name in names]
    # A database has a few such twins among many types. Those are named together, and do not spoil the rest.
    if 2 * len(twins) >= n_with_markers:
        raise ValueError(
            f"The types {listed(twins)} have the same markers, so no cell can be told to be one and not another. "
            "Add a marker that parts them, or list them as one type."
        )


def _file_list(path: Path, is_gene: IsGene) -> Mapping[str, Any]:
    """Read a text table, a GMT file or a workbook with one sheet of markers, as a nested dict."""
    if not path.is_file():
        raise MissingListError(
            f"{str(path)!r} is neither a file nor a built-in list. Check the path, or choose from: "
            f"{', '.join(map(repr, [AUTO, *BUILT_IN]))}."
        )
    is_gmt = ".gmt" in (suffix.lower() for suffix in path.suffixes)
    lists = {}
    failures = []
    for sheet, rows in read_sheets(path, by_tabs=is_gmt).items():
        try:
            lists[sheet] = gmt_list(rows, is_gene) if is_gmt else table_list(rows, is_gene, path.name)
        except ValueError as error:  # a sheet of notes is no fault beside a sheet of markers
            failures.append(error)
    if len(lists) > 1:
        raise ValueError(
            f"{path.name} has markers in several sheets: {listed(list(lists))}. Pass one, as in "
            f"`pd.read_excel({str(path)!r}, sheet_name={next(iter(lists))!r})`."
        )
    if not lists:
        raise failures[0] if failures else ValueError(f"{path.name} is empty. Choose a file with a list of markers.")
    return next(iter(lists.values()))


def read_list(markers: Any, is_gene: IsGene) -> list[CellType]:
    """Read a dict, a DataFrame, a file or a built-in list. `is_gene` tells the names that the data have."""
    if isinstance(markers, str) and markers.lower() in BUILT_IN:
        markers = built_in_list(markers.lower())
    elif isinstance(markers, str | os.PathLike):
        markers = _file_list(Path(markers).expanduser(), is_gene)
    elif isinstance(markers, pd.Series) and markers.index.is_unique:
        markers = markers.to_dict()
    elif isinstance(markers, pd.DataFrame | pd.Series):
        markers = table_list(frame_rows(pd.DataFrame(markers)), is_gene, "The table of markers")
    if not isinstance(markers, Mapping):
        raise TypeError(
            f"`markers` is of type {type(markers).__name__}. Pass a dict such as {_EXAMPLE}, a DataFrame, "
            "a file, or the name of a built-in list."
        )
    types = [_cell_type(key, entry, is_gene) for key, entry in markers.items()]
    if not any(cell_type.positive or cell_type.negative for cell_type, _ in with_parents(types)):
        raise ValueError(f"The list holds no markers. Give each type its genes, as in {_EXAMPLE}.")
    _check_distinct(types)
    return types
