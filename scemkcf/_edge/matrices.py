"""Reads a matrix of any container, as checked NumPy or CSR arrays. The user's own array is never written to."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..core._arrays import row_blocks
from ..core._kernels import kernel_from_graph
from ..core._precomputed import kernel_from_rows
from ..core._workers import Workers
from .limits import require_memory
from .report import warn

Block = np.ndarray | sparse.csr_matrix

# A graph with more edges for each cell than this is taken for a whole similarity matrix, and is thinned.
_MOST_EDGES = 1_000


def is_lazy(matrix: Any) -> bool:
    """Tell a Dask or zarr array, without importing either library."""
    return type(matrix).__module__.partition(".")[0] in ("dask", "zarr") or hasattr(matrix, "__dask_graph__")


def numeric(values: Any, name: str) -> Block:
    """Convert to float32, or to float64 where float32 could lose digits."""
    if hasattr(values, "compute"):
        values = values.compute()
    if hasattr(values, "to_memory"):
        values = values.to_memory()
    try:
        if isinstance(values, pd.DataFrame):
            if text := [column for column, kind in values.dtypes.items() if not pd.api.types.is_numeric_dtype(kind)]:
                raise TypeError(f"its columns {text} do not")
            values = values.to_numpy(np.float64, na_value=np.nan)
        if np.ma.isMaskedArray(values):
            values = values.astype(np.float64).filled(np.nan)
        values = values if sparse.issparse(values) else np.asarray(values)
        if values.dtype.kind not in "biufO":
            raise TypeError(f"it holds {values.dtype}")
        values = values.astype(
            np.float32 if values.dtype.itemsize <= 2 or values.dtype == np.float32 else np.float64, copy=False
        )
    except (TypeError, ValueError) as error:
        raise TypeError(f"{name} must hold real numbers only, but {error}. Pass the numeric part alone.") from None
    return sparse.csr_matrix(values) if sparse.issparse(values) else values


def dense(block: Block) -> np.ndarray:
    """Make a block dense, in C order."""
    return block.toarray() if sparse.issparse(block) else np.ascontiguousarray(block)


def stored_values(block: Block) -> np.ndarray:
    """Give the entries of a block, leaving out the zeros that a sparse one does not store."""
    return block.data if sparse.issparse(block) else block


def require_finite(block: Block, name: str) -> None:
    """Refuse NaN and infinity."""
    values = stored_values(block)
    if values.size and not (np.isfinite(values.min()) and np.isfinite(values.max())):
        cause = "NaN" if np.isnan(values).any() else "infinite values (inf)"
        raise ValueError(f"{name} contains {cause}. Remove those cells or columns, or compute it again.")


def are_whole_counts(block: Block) -> bool:
    """Tell whether all entries are whole numbers from 0 up."""
    values = stored_values(block)
    return bool(values.min(initial=0) >= 0) and all(
        (values[rows] == np.rint(values[rows])).all()
        for rows in row_blocks(len(values), 4096 * (100 if values.ndim == 1 else 1))
    )


def leading_columns(matrix: Any, name: str, n_pcs: int | None) -> Any:
    """Cut a matrix to its first `n_pcs` columns without reading it. One column of values may come as a vector."""
    shape = getattr(matrix, "shape", ())
    if len(shape) == 1:
        return np.asarray(matrix)[:, None]
    if len(shape) != 2 or not shape[1]:
        raise ValueError(f"{name} must be a table of cells by at least one column, but its shape is {shape}.")
    if not n_pcs or n_pcs >= shape[1]:
        return matrix
    if isinstance(matrix, pd.DataFrame):
        return matrix.iloc[:, :n_pcs]
    return (matrix.tocsr() if sparse.issparse(matrix) else matrix)[:, :n_pcs]


def read_embedding(matrix: Any, name: str) -> np.ndarray:
    """Read a whole embedding as a finite dense array."""
    if not isinstance(matrix, np.ndarray):
        n, width = matrix.shape
        remedy = "Reduce it with `sc.pp.pca` first, or for a Dask or zarr array pass `sketch=100_000`."
        require_memory(8 * n * width, f"Reading {name}, of {n:,} × {width:,} values,", remedy)
    block = numeric(matrix, name)
    require_finite(block, name)
    embedding = dense(block)
    if embedding.size and max(-float(embedding.min()), float(embedding.max())) > 1e300:
        raise ValueError(f"{name} has values beyond 1e300, too large to compute with. Scale it down.")
    return embedding


def looks_like_counts(embedding: np.ndarray) -> bool:
    """Tell raw counts, such as proteins', from an embedding stored as integers: counts have long upper tails."""
    if not are_whole_counts(embedding):
        return False
    sample = embedding[:: max(1, len(embedding) // 2_000)].astype(np.float64)
    sample = sample[:, np.ptp(sample, axis=0) > 0]
    if not sample.size or sample.max() > 2**40 or not (sample.min(axis=0) <= 0.1 * sample.mean(axis=0)).any():
        return False
    standard = (sample - sample.mean(axis=0)) / sample.std(axis=0)
    return bool(np.median((standard**3).mean(axis=0)) > 1)


def log_counts(counts: np.ndarray, name: str) -> np.ndarray:
    """Normalise a small panel of counts, saying so."""
    warn(f"{name} holds raw counts, so log1p was applied to a copy. Normalise it yourself to choose another way.")
    return np.log1p(counts, dtype=np.float64)


def read_whole_kernel(matrix: Any, name: str, n_neighbors: int, workers: Workers) -> sparse.csr_matrix:
    """Extract the sparse kernel of an n × n similarity matrix, a block of rows at a time."""

    def read(rows: slice) -> np.ndarray:
        block = dense(numeric(matrix[rows], name))
        require_finite(block, name)
        return block

    n = matrix.shape[0]
    return kernel_from_rows(read, n, min(n_neighbors, n - 1), workers)


def read_graph(matrix: Any, name: str) -> sparse.csr_matrix:
    """Read a graph as a CSR matrix of our own, with finite weights from 0 up."""
    if sparse.issparse(matrix) or hasattr(matrix, "to_memory"):
        graph = numeric(matrix, name).copy()
    else:
        blocks = row_blocks(matrix.shape[0], 256)
        graph = sparse.vstack([sparse.csr_matrix(numeric(matrix[rows], name)) for rows in blocks], "csr")
    graph.sum_duplicates()
    graph.eliminate_zeros()
    require_finite(graph, name)
    if graph.data.min(initial=0) < 0:
        raise ValueError(
            f"{name} has negative entries. Pass a graph whose weights are 0 or more, larger for closer cells."
        )
    if graph.nnz == np.count_nonzero(graph.diagonal()):
        raise ValueError(f"{name} has no edges between these cells. Build the graph again, or leave it out.")
    return graph


def graph_kernel(graph: sparse.csr_matrix, name: str, n_neighbors: int, workers: Workers) -> sparse.csr_matrix:
    """Make a kernel of a graph from `read_graph`."""
    n = graph.shape[0]
    if graph.nnz > n * min(_MOST_EDGES, n / 2):
        return read_whole_kernel(graph, name, n_neighbors, workers)
    return kernel_from_graph(graph)
