"""Turns the user's graphs, whole similarity matrices and our stored kernels into sparse kernels."""

from typing import Any

import numpy as np
from scipy import sparse

from ..._core.compute.arrays import row_blocks
from ..._core.compute.workers import Workers
from ..._core.kernels import kernel_from_graph, kernel_from_rows
from ..._core.records import Kernel
from ..._log import info
from ..._matrix.blocks import Block, dense, numeric, require_finite
from ..arguments.container import Container
from ..plan.records import Graph

# A graph with more edges for each cell than this is taken for a whole similarity matrix, and is thinned.
_MAX_EDGES = 1_000


def read_whole_kernel(matrix: Any, name: str, n_neighbors: int, workers: Workers) -> sparse.csr_matrix:
    """Extract the sparse kernel of an n × n similarity matrix, a block of rows at a time."""

    def read(rows: slice) -> Block:
        block = numeric(matrix[rows], name)
        if isinstance(block, np.ndarray):
            block = dense(block)
        else:
            block = block.copy()  # a lazy array may hand out the user's own chunk
            block.sum_duplicates()
        require_finite(block, name)
        return block

    n_cells = matrix.shape[0]
    return kernel_from_rows(read, n_cells, min(n_neighbors, n_cells - 1), workers)


def _checked_graph(matrix: Any, name: str) -> sparse.csr_matrix:
    """Read a graph as a CSR matrix of our own, with finite weights from 0 up."""
    if sparse.issparse(matrix) or hasattr(matrix, "to_memory"):
        graph = sparse.csr_matrix(numeric(matrix, name), copy=True)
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


def read_graph(data: Container, graph: Graph) -> sparse.csr_matrix:
    """Read a graph from `obsp` as weights that are larger for closer cells."""
    matrix = _checked_graph(data.obsp[graph.key], f'`obsp["{graph.key}"]`')
    if graph.holds_distances:
        info(f"    {graph.key} holds distances, so its shorter edges weigh more")
        matrix.data = 1 / (1 + matrix.data / np.median(matrix.data))
    return matrix


def graph_kernel(
    graph: Graph, matrix: sparse.csr_matrix, rows: np.ndarray | None, source: int, n_neighbors: int, workers: Workers
) -> Kernel:
    """Make a graph's kernel among the cells at `rows`, or all. `source` is its position among the core's inputs."""
    label = f'`obsp["{graph.key}"]`'
    if rows is not None:
        matrix = _checked_graph(matrix[rows][:, rows], label)
    n_cells = matrix.shape[0]
    if graph.prior is None:
        is_whole = matrix.nnz > n_cells * min(_MAX_EDGES, n_cells / 2)
        kernel = read_whole_kernel(matrix, label, n_neighbors, workers) if is_whole else kernel_from_graph(matrix)
        return Kernel(kernel, source)
    n_covered = np.count_nonzero(matrix.diagonal())
    if n_covered < n_cells:
        raise ValueError(
            f"{label} covers only {n_covered:,} of these {n_cells:,} cells, as after `restrict_to` or `sketch`. "
            "Run `pp.kernels` on these cells, or leave out `obsp`."
        )
    return Kernel(matrix.astype(np.float32), source, prior=graph.prior)
