"""Turns the user's graphs, whole similarity matrices and our stored kernels into sparse kernels."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from ..._core.compute.arrays import row_blocks
from ..._core.compute.workers import Workers
from ..._core.kernels import kernel_from_graph, kernel_from_rows
from ..._core.records import Kernel
from ..._log import info
from ..._matrix.blocks import Block, dense, numeric, require_finite
from ..arguments.checks import require_key, storable
from ..arguments.container import Container
from ..run import Run

# A graph with more edges for each cell than this is taken for a whole similarity matrix, and is thinned.
_MOST_EDGES = 1_000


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

    n = matrix.shape[0]
    return kernel_from_rows(read, n, min(n_neighbors, n - 1), workers)


def _read_graph(matrix: Any, name: str) -> sparse.csr_matrix:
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


def _scanpy_entry(data: Container, key: str) -> Mapping[str, Any]:
    """Find the neighbours entry in `uns` that has `obsp[key]` as its distances or connectivities."""
    entries = (entry for entry in data.uns.values() if isinstance(entry, Mapping))
    return next((e for e in entries if key in (str(e.get("connectivities_key")), str(e.get("distances_key")))), {})


@dataclass(frozen=True)
class Graph:
    """A matrix from `obsp`, with the `params` it was made with, if known. Ours have a `run` and a `prior`."""

    name: str
    rep: str
    key: str
    matrix: sparse.csr_matrix
    params: Mapping[str, Any]
    prior: float | None = None
    run: Run | None = None

    @classmethod
    def read(cls, data: Container, key: str, runs: Iterable[Run]) -> "Graph":
        """Read `obsp[key]`."""
        require_key(key, data.obsp, "`obsp`")
        matrix = _read_graph(data.obsp[key], f'`obsp["{key}"]`')
        for run in runs:
            for row in run.entry["kernels"].itertuples():
                if row.obsp == key:
                    return cls(str(row.Index), str(row.rep), key, matrix, run.checked().params, float(row.trust), run)
        entry = _scanpy_entry(data, key)
        if key.endswith("distances") or str(entry.get("distances_key")) == key:
            info(f"    {key} holds distances, so its shorter edges weigh more")
            matrix.data = 1 / (1 + matrix.data / np.median(matrix.data))
        return cls(storable(key), key, key, matrix, entry.get("params", {}))

    def kernel(self, rows: np.ndarray | None, source: int, n_neighbors: int, workers: Workers) -> Kernel:
        """Make the kernel among some cells, or all."""
        label = f'`obsp["{self.key}"]`'
        matrix = self.matrix if rows is None else _read_graph(self.matrix[rows][:, rows], label)
        n = matrix.shape[0]
        if self.prior is None:
            is_whole = matrix.nnz > n * min(_MOST_EDGES, n / 2)
            return Kernel(
                read_whole_kernel(matrix, label, n_neighbors, workers) if is_whole else kernel_from_graph(matrix),
                source,
            )
        if (n_covered := np.count_nonzero(matrix.diagonal())) < n:
            raise ValueError(
                f"{label} covers only {n_covered:,} of these {n:,} cells, as after `restrict_to` or `sketch`. "
                "Run `pp.kernels` on these cells, or leave out `obsp`."
            )
        return Kernel(matrix.astype(np.float32), source, prior=self.prior)
