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
from .builtin import BUILT_IN, built_in_list
from .cell_types import CellType, with_parents
from .spelling import IsGene, signed_markers
from .tables import frame_rows, gmt_list, table_list

# In a nested dict, these keys hold a type's own markers, and the last its subtypes.
_POSITIVE = re.compile(r"|\+|self|(positive|pos)([_ ]?(markers?|genes))?|markers?|genes", re.IGNORECASE)
_NEGATIVE = re.compile(r"-|(negative|neg)([_ ]?(markers?|genes))?", re.IGNORECASE)
_SUBTYPES = re.compile(r"subtypes?|children", re.IGNORECASE)
_EXAMPLE = '{"B": ["MS4A1", "CD79A"], "T": ["CD3D", "CD3E"]}'


def _gather(name: str, entry: Any, is_gene: IsGene, sign: int = 1) -> Iterable[tuple[str, int] | CellType]:
    """List the signed markers and the subtypes in a type's entry."""
    if isinstance(entry, Mapping):
        for key, inner in entry.items():
            if isinstance(inner, int | float):  # a gene and its weight
                yield from _gather(name, str(key) if inner else "", is_gene, 1 if inner > 0 else -1)
            elif _NEGATIVE.fullmatch(str(key)):
                yield from _gather(name, inner, is_gene, -1)
            elif str(key) == name or _POSITIVE.fullmatch(str(key)) or _SUBTYPES.fullmatch(str(key)):
                yield from _gather(name, inner, is_gene)
            else:
                yield _cell_type(key, inner, is_gene)
    elif isinstance(entry, Iterable) and not isinstance(entry, str | bytes):
        for inner in sorted(entry, key=str) if isinstance(entry, set | frozenset) else entry:
            yield from _gather(name, inner, is_gene, sign)
    elif not pd.isna(entry):
        yield from ((gene, min(sign, own)) for gene, own in signed_markers(str(entry), is_gene))


def _cell_type(key: Any, entry: Any, is_gene: IsGene) -> CellType:
    if not (name := str(key).strip()) or name == UNKNOWN:
        raise ValueError(f"{name!r} cannot name a type in the list of markers. Rename that type, or remove it.")
    found = list(_gather(name, entry, is_gene))
    signed = [one for one in found if isinstance(one, tuple)]
    positive, negative = ({gene.casefold(): gene for gene, own in signed if own == sign} for sign in (1, -1))
    if both := [gene for key, gene in positive.items() if key in negative]:
        raise ValueError(f"{name!r} has {listed(both)} as a positive and as a negative marker. Keep one of the two.")
    subtypes = tuple(one for one in found if isinstance(one, CellType))
    return CellType(name, tuple(positive.values()), tuple(negative.values()), subtypes)


def _check_distinct(types: list[CellType]) -> None:
    if repeated := [name for name, n in Counter(one.name for one, _ in with_parents(types)).items() if n > 1]:
        raise ValueError(f"The list of markers has {listed(repeated)} in two places. Give each type a name of its own.")
    alike: dict[Any, list[str]] = {}
    for one, parent in with_parents(types):
        if any(markers := tuple(frozenset(map(str.casefold, genes)) for genes in (one.positive, one.negative))):
            alike.setdefault((parent and parent.name, markers), []).append(one.name)
    # A database has a few such twins among many types. Those are named together, and do not spoil the rest.
    if 2 * len(twins := [name for own in alike.values() if len(own) > 1 for name in own]) >= sum(
        map(len, alike.values())
    ):
        raise ValueError(
            f"The types {listed(twins)} have the same markers, so no cell can be told to be one and not another. "
            "Add a marker that parts them, or list them as one type."
        )


def _file_list(path: Path, is_gene: IsGene) -> Mapping[str, Any]:
    if not path.is_file():
        raise MissingListError(
            f"{str(path)!r} is neither a file nor a built-in list. Check the path, or choose from: "
            f"{', '.join(map(repr, BUILT_IN))}."
        )
    is_gmt = ".gmt" in (suffix.lower() for suffix in path.suffixes)
    sheets, lists, failures = read_sheets(path, by_tabs=is_gmt), {}, []
    for sheet, rows in sheets.items():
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


class MissingListError(FileNotFoundError, ValueError):
    """Text that is no path and no name of a list. Either could have been meant, so both kinds catch it."""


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
    if not any(one.positive or one.negative for one, _ in with_parents(types)):
        raise ValueError(f"The list holds no markers. Give each type its genes, as in {_EXAMPLE}.")
    _check_distinct(types)
    return types
