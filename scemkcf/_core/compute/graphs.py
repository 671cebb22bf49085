"""Single passes over a sparse graph, where SciPy would take several and copy the graph for each."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from .arrays import group_rows, membership, without_gaps
from .compiled import compiled, compiled_or
from .simd import SIMD_WIDTH, count_below

# Sorting a row by counting its smaller entries is quadratic, so longer rows are left to SciPy.
_LONGEST_SORTED_ROW = 1024
_INT32_MAX = np.iinfo(np.int32).max


def _copy_rows_uncompiled(
    indptr: np.ndarray,
    indices: np.ndarray,
    values: np.ndarray,
    rows: np.ndarray,
    new_columns: np.ndarray,
    out_indptr: np.ndarray,
    out_indices: np.ndarray,
    out_values: np.ndarray,
    *_: np.ndarray,
) -> None:
    picked = sparse.csr_matrix((values, indices, indptr), shape=(len(indptr) - 1, len(new_columns)))[rows]
    is_kept = new_columns[picked.indices] >= 0
    out_indptr[:] = np.concatenate([[0], np.cumsum(is_kept)])[picked.indptr]
    out_indices[: out_indptr[-1]] = new_columns[picked.indices[is_kept]]
    out_values[: out_indptr[-1]] = picked.data[is_kept]


@compiled_or(_copy_rows_uncompiled)
def _copy_rows(
    indptr: np.ndarray,
    indices: np.ndarray,
    values: np.ndarray,
    rows: np.ndarray,
    new_columns: np.ndarray,
    out_indptr: np.ndarray,
    out_indices: np.ndarray,
    out_values: np.ndarray,
    index_buffer: np.ndarray,
    value_buffer: np.ndarray,
) -> None:
    """Copy some CSR `rows`, moving column j to `new_columns[j]`, or dropping it if that is −1.

    Rows that fit in `value_buffer` are sorted by their new columns.
    """
    stop = np.uintp(0)
    for i in range(len(rows)):
        first = stop
        for entry in range(np.uintp(indptr[rows[i]]), np.uintp(indptr[rows[i] + 1])):
            column = new_columns[np.uintp(indices[entry])]
            out_values[stop] = values[entry]
            out_indices[stop] = column
            stop += np.uintp(column >= 0)
        out_indptr[i + 1] = stop
        length = np.intp(stop - first)
        if length <= len(value_buffer):
            for j in range(np.uintp(length)):
                index_buffer[j] = out_indices[first + j]
                value_buffer[j] = out_values[first + j]
            for j in range(np.uintp(length), np.uintp(length + SIMD_WIDTH)):
                index_buffer[j] = _INT32_MAX
            for j in range(np.uintp(length)):
                position = first
                for offset in range(0, length, SIMD_WIDTH):
                    position += count_below(index_buffer, offset, index_buffer[j])
                out_indices[position] = index_buffer[j]
                out_values[position] = value_buffer[j]


def reindexed(
    graph: sparse.csr_matrix, rows: np.ndarray, columns: np.ndarray, destinations: np.ndarray
) -> sparse.csr_matrix:
    """Take some `rows` of a graph, move its `columns` to distinct `destinations`, and drop the other columns.

    The graph must store no entry twice. The result has shape (len(rows), len(rows)) and sorted indices.
    """
    new_columns = np.full(graph.shape[1], -1, np.int32)
    new_columns[columns] = destinations
    max_entries = int((graph.indptr[rows + 1] - graph.indptr[rows]).sum(dtype=np.int64))
    index_dtype = np.int32 if max_entries < _INT32_MAX else np.int64
    indptr = np.zeros(len(rows) + 1, index_dtype)
    indices = np.empty(max_entries, index_dtype)
    values = np.empty(max_entries, graph.dtype)

    keeps_order = (np.diff(new_columns[new_columns >= 0]) > 0).all()
    longest = 0 if keeps_order else _LONGEST_SORTED_ROW
    buffers = (np.empty(longest + SIMD_WIDTH, np.int32), np.empty(longest, graph.dtype))
    source = (graph.indptr, graph.indices, graph.data)
    _copy_rows(*source, rows.astype(np.intp), new_columns, indptr, indices, values, *buffers)
    result = sparse.csr_matrix((values[: indptr[-1]], indices[: indptr[-1]], indptr), shape=(len(rows), len(rows)))
    result.sort_indices()
    return result


def subgraph(graph: sparse.csr_matrix, rows: np.ndarray) -> sparse.csr_matrix:
    """Compute the induced subgraph `graph[rows][:, rows]`, for distinct rows."""
    return reindexed(graph, rows, rows, np.arange(len(rows)))


@compiled
def _add_by_label(
    indptr: np.ndarray,
    indices: np.ndarray,
    values: np.ndarray,
    labels: np.ndarray,
    out_rows: np.ndarray,
    out: np.ndarray,
) -> None:
    """Add the weight of each edge (i, j) to `out[out_rows[i], labels[j]]`."""
    for row in range(len(out_rows)):
        target = np.uintp(out_rows[row])
        for entry in range(np.uintp(indptr[row]), np.uintp(indptr[row + 1])):
            out[target, np.uintp(labels[np.uintp(indices[entry])])] += values[entry]


def weight_by_label(graph: sparse.csr_matrix, rows: slice, labels: np.ndarray, n_labels: int) -> np.ndarray:
    """Sum the weight of some cells' edges by the neighbour's label, shape (n_rows, n_labels).

    `labels` is int32, and covers all cells of the graph.
    """
    out = np.zeros((rows.stop - rows.start, n_labels), np.float32)
    out_rows = np.arange(len(out), dtype=np.int32)
    _add_by_label(graph.indptr[rows.start :], graph.indices, graph.data, labels, out_rows, out)
    return out


def weight_between_labels(graph: sparse.csr_matrix, labels: np.ndarray) -> np.ndarray:
    """Sum the edge weight within and between labels into a dense table, shape (n_labels, n_labels)."""
    labels = labels.astype(np.int32, copy=False)
    n_labels = labels.max() + 1
    out = np.zeros((n_labels, n_labels), np.float32)
    _add_by_label(graph.indptr, graph.indices, graph.data, labels, labels, out)
    return out


def unconnected_sets(graph: sparse.csr_matrix, labels: np.ndarray, labels_per_set: int) -> list[np.ndarray]:
    """Divide the cells into sets that no edge and no label joins, and list each set's cells.

    Connected components are packed together until a set has about `labels_per_set`. A larger component stays whole.
    """
    one_hot = membership(labels)
    _, component_of_label = connected_components(one_hot.T @ graph @ one_hot, directed=False)
    set_of_component = without_gaps(np.cumsum(np.bincount(component_of_label)) // labels_per_set)
    return group_rows(set_of_component[component_of_label][labels], int(set_of_component.max()) + 1)
