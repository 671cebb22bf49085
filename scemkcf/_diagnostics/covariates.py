"""Which columns of `obs` a split may follow. A column is judged by what it holds, and never by its name."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.stats import entropy

from .._format.slots import Slots
from .._input.arguments.container import Container, in_memory, qualified
from .._result.quality import quality_columns
from .._result.result import Result
from .._result.tree import NO_NODE, ClusterTree

# Numbers with no more distinct values than this are categories.
_FEW_VALUES = 20
# A column that holds more than this share of the clusters' entropy is another labelling of the cell types.
_ANOTHER_LABELLING = 0.5
# That is, unless it puts more than this share of the cells with others from across the tree's first split. A cell type
# lies on one side of that, and a sample that holds several types on both.
_MAX_ACROSS = 0.1
# A column is compared with the leading columns of each embedding, in this many cells.
_COMPARED_COLUMNS = 50
_COMPARED_CELLS = 100

_LABELLING = "much the same as the clusters: another labelling of the types, or else what drove the clustering"
_IDENTIFIER = "a value of its own for most cells"
_COORDINATE = "the coordinates of an embedding"


class Covariates(NamedTuple):
    """The `columns` that are tested, and the names of those `left_out`, by the reason.

    A number is an array of floats, and a category an array of codes from 0, or −1 where it is missing.
    """

    columns: dict[str, np.ndarray]
    left_out: dict[str, list[str]]


def _our_columns(result: Result) -> set[str]:
    """Name the columns that our own calls wrote, by their records."""
    columns = {column for run in result.runs.values() for column in run.written("obs")}
    columns |= {Slots(key).leaf for key in result.runs} | set(quality_columns(result.data))
    for column in map(str, result.data.obs.columns):
        slots = Slots(column)
        records = [result.data.uns.get(key) for key in (slots.key, slots.transfer)]
        if any(isinstance(record, Mapping) and "format_version" in record for record in records):
            columns |= {slots.key, slots.confidence}
        if isinstance(records[0], Mapping) and "class_key" in records[0]:
            columns.add(str(in_memory(records[0])["class_key"]))
    return columns


def _entropy_of(codes: np.ndarray) -> float:
    return float(entropy(np.unique(codes, return_counts=True)[1]))


def _sides_of_first_split(tree: ClusterTree) -> np.ndarray:
    """Mark the nodes below the root's first child."""
    is_left = np.zeros(len(tree.parents), bool)
    for node in range(1, len(is_left)):
        is_left[node] = node == 1 or is_left[tree.parents[node]]
    return is_left


def _is_another_labelling(codes: np.ndarray, tree: ClusterTree) -> bool:
    """Detect categories that tell most of what the clusters do, by mutual information, and do not cross the tree."""
    is_clustered = tree.cell_leaves != NO_NODE
    leaves = tree.cell_leaves[is_clustered]
    clusters = tree.clusters[leaves].astype(np.intp)
    codes = codes[is_clustered] + 1
    mutual_information = _entropy_of(codes) + _entropy_of(clusters) - _entropy_of(clusters * (codes.max() + 1) + codes)
    if not mutual_information > _ANOTHER_LABELLING * _entropy_of(clusters) > 0:
        return False
    if np.isclose(mutual_information, _entropy_of(codes)):  # it only merges or renames clusters
        return True
    is_left = _sides_of_first_split(tree)[leaves]
    n_across = np.minimum(np.bincount(codes, is_left), np.bincount(codes, ~is_left)).sum()
    return bool(n_across <= _MAX_ACROSS * len(codes))


def _is_clustering(data: Container, name: str) -> bool:
    """Detect a column that a tool such as Leiden wrote, by the settings that it left in `uns`."""
    modality, key = data.split_key(name)
    record = data.holder(modality).uns.get(key)
    return isinstance(record, Mapping) and "params" in record


def _repeats_an_embedding(values: np.ndarray, data: Container) -> bool:
    head = values[:_COMPARED_CELLS, None]
    for table in data.obsm.values():
        if isinstance(table, np.ndarray) and table.ndim == 2 and table.dtype.kind == "f":
            is_same = np.isclose(table[:_COMPARED_CELLS, :_COMPARED_COLUMNS], head, rtol=1e-4, atol=0)
            if np.ptp(head) > 0 and is_same.all(axis=0).any():
                return True
    return False


def _as_numbers(column: pd.Series, distinct: pd.Index) -> np.ndarray | None:
    """Give a measurement or a time as floats. None for categories, which whole numbers without gaps may be too."""
    if len(distinct) <= _FEW_VALUES or column.dtype.kind not in "iufmM":
        return None
    if column.dtype.kind in "mM":
        return column.rank().to_numpy(float, na_value=np.nan)
    is_numbering = column.dtype.kind != "f" and distinct.min() in (0, 1) and distinct.max() <= len(distinct)
    return None if is_numbering and 2 * len(distinct) <= len(column) else column.to_numpy(float, na_value=np.nan)


def read_covariates(result: Result) -> Covariates:
    """Read the user's columns, in a MuData those of its modalities too, and set aside the ones that explain nothing.

    Samples that each hold one type of their own cannot be told from a labelling of the types, so the user is told of
    every column that is left out. One that the run corrected for is always tested.
    """
    data = result.data
    of_modalities = [
        qualified(name, str(column)) for name, adata in data.modalities.items() for column in adata.obs.columns
    ]
    ours = _our_columns(result)
    covariates = Covariates({}, {})
    for key in dict.fromkeys([*data.obs.columns, *of_modalities]):
        name = str(key)
        if name in ours:
            continue
        column = data.column(key)
        if column.dtype == object:  # it may hold lists, which cannot be hashed
            column = column.astype(str).mask(column.isna())
        codes, distinct = pd.factorize(column)
        numbers = _as_numbers(column, distinct)
        if numbers is not None:
            reason = _COORDINATE if _repeats_an_embedding(numbers, data) else ""
        elif len(distinct) > max(_FEW_VALUES, len(codes) / 2):
            reason = _IDENTIFIER
        elif _is_clustering(data, name):
            reason = _LABELLING
        elif name in result.run.param_list("batch_key"):
            reason = ""
        else:
            reason = _LABELLING if _is_another_labelling(codes, result.tree) else ""
        if reason:
            covariates.left_out.setdefault(reason, []).append(name)
        else:
            covariates.columns[name] = codes if numbers is None else numbers
    return covariates
