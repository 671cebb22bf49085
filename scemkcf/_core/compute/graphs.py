"""Single passes over a sparse graph, where scipy would take several and copy the graph for each."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from .arrays import group_rows, membership, without_gaps
from .compiled import compiled, compiled_or
from .simd import LANES, count_below

# Ranking by counting is quadratic, so longer rows are left to scipy's sort.
_LONGEST_RANKED = 1024
_LAST = np.iinfo(np.int32).max


def _take_plainly(
    indptr: np.ndarray,
    indices: np.ndarray,
    values: np.ndarray,
    rows: np.ndarray,
    places: np.ndarray,
    to_indptr: np.ndarray,
    to_indices: np.ndarray,
    to: np.ndarray,
    *_: np.ndarray,
) -> None:
    picked = sparse.csr_matrix((values, indices, indptr), shape=(len(indptr) - 1, len(places)))[rows]
    kept = places[picked.indices] >= 0
    to_indptr[:] = np.concatenate([[0], np.cumsum(kept)])[picked.indptr]
    to_indices[: to_indptr[-1]], to[: to_indptr[-1]] = places[picked.indices[kept]], picked.data[kept]


@compiled_or(_take_plainly)
def _take(
    indptr: np.ndarray,
    indices: np.ndarray,
    values: np.ndarray,
    rows: np.ndarray,
    places: np.ndarray,
    to_indptr: np.ndarray,
    to_indices: np.ndarray,
    to: np.ndarray,
    row_indices: np.ndarray,
    row_values: np.ndarray,
) -> None:
    """Copy rows with their columns renamed, and sort those that fit in `row_values`."""
    stop = np.uintp(0)
    for i in range(len(rows)):
        first = stop
        for entry in range(np.uintp(indptr[rows[i]]), np.uintp(indptr[rows[i] + 1])):
            column = places[np.uintp(indices[entry])]
            to_indices[stop], to[stop] = column, values[entry]
            stop += np.uintp(column >= 0)
        to_indptr[i + 1] = stop
        length = np.intp(stop - first)
        if length <= len(row_values):
            for j in range(np.uintp(length)):
                row_indices[j], row_values[j] = to_indices[first + j], to[first + j]
            for j in range(np.uintp(length), np.uintp(length + LANES)):
                row_indices[j] = _LAST
            for j in range(np.uintp(length)):
                place = first
                for lane in range(0, length, LANES):
                    place += count_below(row_indices, lane, row_indices[j])
                to_indices[place], to[place] = row_indices[j], row_values[j]


def renamed(graph: sparse.csr_matrix, rows: np.ndarray, columns: np.ndarray, names: np.ndarray) -> sparse.csr_matrix:
    """Make a square graph of `rows`, in which `columns` have distinct new `names` and the others are dropped.

    The graph must hold no entry twice. The result has sorted indices.
    """
    places = np.full(graph.shape[1], -1, np.int32)
    places[columns] = names
    room = int((graph.indptr[rows + 1] - graph.indptr[rows]).sum(dtype=np.int64))
    kind = np.int32 if room < _LAST else np.int64
    indptr, indices, values = np.zeros(len(rows) + 1, kind), np.empty(room, kind), np.empty(room, graph.dtype)
    longest = 0 if (np.diff(places[places >= 0]) > 0).all() else _LONGEST_RANKED
    scratch = np.empty(longest + LANES, np.int32), np.empty(longest, graph.dtype)
    _take(graph.indptr, graph.indices, graph.data, rows.astype(np.intp), places, indptr, indices, values, *scratch)
    taken = sparse.csr_matrix((values[: indptr[-1]], indices[: indptr[-1]], indptr), shape=(len(rows), len(rows)))
    taken.sort_indices()
    return taken


def subgraph(graph: sparse.csr_matrix, rows: np.ndarray) -> sparse.csr_matrix:
    """Compute `graph[rows][:, rows]` for distinct rows."""
    return renamed(graph, rows, rows, np.arange(len(rows)))


@compiled
def _add_by_label(
    indptr: np.ndarray, indices: np.ndarray, values: np.ndarray, labels: np.ndarray, into: np.ndarray, out: np.ndarray
) -> None:
    for row in range(len(into)):
        target = np.uintp(into[row])
        for entry in range(np.uintp(indptr[row]), np.uintp(indptr[row + 1])):
            out[target, np.uintp(labels[np.uintp(indices[entry])])] += values[entry]


def weight_by_label(graph: sparse.csr_matrix, rows: slice, labels: np.ndarray, n_labels: int) -> np.ndarray:
    """Sum each of some rows' edge weight to each of the int32 `labels`."""
    out = np.zeros((rows.stop - rows.start, n_labels), np.float32)
    into = np.arange(len(out), dtype=np.int32)
    _add_by_label(graph.indptr[rows.start :], graph.indices, graph.data, labels, into, out)
    return out


def weight_between_labels(graph: sparse.csr_matrix, labels: np.ndarray) -> np.ndarray:
    """Sum the edge weight within and between labels into a dense table."""
    labels = labels.astype(np.int32, copy=False)
    out = np.zeros((labels.max() + 1,) * 2, np.float32)
    _add_by_label(graph.indptr, graph.indices, graph.data, labels, labels, out)
    return out


def unconnected_sets(graph: sparse.csr_matrix, labels: np.ndarray, n_labels: int) -> list[np.ndarray]:
    """Divide the cells into sets that no edge and no label joins. Each has about `n_labels`, or more if it must."""
    one_hot = membership(labels)
    pieces = connected_components(one_hot.T @ graph @ one_hot, directed=False)[1]
    sets = without_gaps(np.cumsum(np.bincount(pieces)) // n_labels)
    return group_rows(sets[pieces][labels], int(sets.max()) + 1)
