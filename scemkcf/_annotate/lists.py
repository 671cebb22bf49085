"""Turns a list of markers, in any form, into cell types."""

import os
import re
from collections import Counter
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from .._io.sheets import MAX_FIELDS
from .._log import warn
from .._result.annotation import UNKNOWN
from .._text import listed
from .builtin import AUTO, BUILT_IN, built_in_list
from .cell_types import MAX_LEVELS, CellType, all_markers, require_few_types, with_parents
from .marker_tables import file_list, frame_list
from .spelling import IsGene, signed_markers

# In a nested dict, these keys hold a type's own markers, and the last its subtypes.
_POSITIVE = re.compile(r"|\+|self|(positive|pos)([_ ]?(markers?|genes))?|markers?|genes", re.IGNORECASE)
_NEGATIVE = re.compile(r"-|(negative|neg)([_ ]?(markers?|genes))?", re.IGNORECASE)
_SUBTYPES = re.compile(r"subtypes?|children", re.IGNORECASE)
_ABOUT_TYPE = re.compile(r"description|notes?|comments?|references?|colou?r|ontology(.?id)?|species", re.IGNORECASE)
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
            elif not _ABOUT_TYPE.fullmatch(str(key)):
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
    both = [positive.pop(caseless) for caseless in list(positive) if negative.pop(caseless, None)]
    if both and not (positive or negative or subtypes):
        raise ValueError(f"{name!r} has {listed(both)} as a positive and as a negative marker. Keep one of the two.")
    return CellType(name, tuple(positive.values()), tuple(negative.values()), tuple(subtypes), tuple(both))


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


def _check_nesting(markers: Mapping[Any, Any]) -> None:
    """Refuse a list that is too deep or too long to be walked, such as a dict that holds itself."""
    level: list[Any] = [markers]
    # A type's entry, its "subtypes" and a list around those are up to three steps for each level of types.
    for _ in range(3 * MAX_LEVELS + 1):
        level = [entry for entry in level if isinstance(entry, Mapping | list | tuple)]
        if not level:
            return
        if sum(map(len, level)) > MAX_FIELDS:
            break
        level = [inner for entry in level for inner in (entry.values() if isinstance(entry, Mapping) else entry)]
    raise ValueError(
        f"The list of markers is nested too deeply: the limit is {MAX_LEVELS} levels of types. "
        "Does a type lie within itself?"
    )


def as_mapping(markers: Any, is_gene: IsGene) -> Mapping[Any, Any]:
    """Give a dict, a DataFrame, a file or a built-in list as a nested dict. `is_gene` tells the data's names."""
    if isinstance(markers, str) and markers.lower() in BUILT_IN:
        return built_in_list(markers.lower())
    if isinstance(markers, str | os.PathLike):
        return file_list(list_path(markers), is_gene)
    if isinstance(markers, pd.Series) and markers.index.is_unique:
        return dict(markers.to_dict())
    if isinstance(markers, pd.DataFrame | pd.Series):
        return frame_list(pd.DataFrame(markers), is_gene)
    if not isinstance(markers, Mapping):
        raise TypeError(
            f"`markers` is of type {type(markers).__name__}. Pass a dict such as {_EXAMPLE}, a DataFrame, "
            "a file, or the name of a built-in list."
        )
    return markers


def list_path(markers: "str | os.PathLike[str]") -> Path:
    """Find a file of markers."""
    path = Path(markers).expanduser()
    if not path.is_file():
        raise MissingListError(
            f"{str(path)!r} is neither a file nor a built-in list. Check the path, or choose from: "
            f"{', '.join(map(repr, [AUTO, *BUILT_IN]))}."
        )
    return path


def read_list(markers: Any, is_gene: IsGene) -> list[CellType]:
    """Read and check a list of markers in any form."""
    markers = as_mapping(markers, is_gene)
    require_few_types(len(markers), "The list of markers")
    _check_nesting(markers)
    types = [_cell_type(key, entry, is_gene) for key, entry in markers.items()]
    all_types = [cell_type for cell_type, _ in with_parents(types)]
    require_few_types(len(all_types), "The list of markers")
    if not any(cell_type.positive or cell_type.negative for cell_type in all_types):
        raise ValueError(f"The list holds no markers. Give each type its genes, as in {_EXAMPLE}.")
    if both := [f"{gene} in {cell_type.name}" for cell_type in all_types for gene in cell_type.contradictory]:
        warn(f"These are listed as positive and as negative markers of one type, and are left out: {listed(both)}.")
    _check_distinct(types)
    return types


def none_found(types: list[CellType], features: Any) -> ValueError:
    """Word the failure of a list whose markers the data lack."""
    return ValueError(
        f"The markers, such as {listed(all_markers(types)[:3])}, are not among the features, such as "
        f"{listed(features[:3])}. Check the species, and that types and genes are not swapped. If the symbols are in "
        "a column of `var`, name it with `gene_symbols`."
    )
