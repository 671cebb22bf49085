"""Metacells: small groups of close neighbours, whose pooled counts are deep enough to compare with a profile."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..compute.arrays import collapsed, parents_of, row_blocks, row_sums, to_entries, with_values, without_gaps
from ..compute.compiled import compiled
from ..compute.products import product
from ..compute.workers import SERIAL, Workers
from .constants import METACELL_GROWTH, MIN_METACELL

# This many genes are smoothed at a time, which keeps them in the processor's cache.
_BLOCK_COLUMNS = 128


@compiled
def _strongest_neighbors(indptr: np.ndarray, indices: np.ndarray, weights: np.ndarray, out: np.ndarray) -> None:
    """Write each row's heaviest column other than itself to `out`. A row without a positive one is left as it is."""
    for row in range(len(out)):
        heaviest = 0.0
        for entry in range(indptr[row], indptr[row + 1]):
            if weights[entry] > heaviest and indices[entry] != row:
                heaviest = weights[entry]
                out[row] = indices[entry]


@dataclass(frozen=True)
class Metacells:
    """A division of the cells into metacells.

    Attributes
    ----------
    of_cells : (n_cells,)
        Each cell's metacell.
    sizes, subclusters, clusters : (n_metacells,)
        Each metacell's number of cells, and the subcluster and the cluster that hold them.
    graph : (n_metacells, n_metacells)
        The summed weights of the cells' edges. Those inside a metacell are on the diagonal.
    """

    of_cells: np.ndarray
    sizes: np.ndarray
    subclusters: np.ndarray
    clusters: np.ndarray
    graph: sparse.csr_matrix

    @classmethod
    def of(cls, graph: sparse.csr_matrix, subclusters: np.ndarray, clusters: np.ndarray) -> "Metacells":
        """Let every group that is too small join its strongest neighbour in its subcluster, starting from single cells.

        As in Borůvka's algorithm, all join at once, so the order of the cells plays no part.
        """
        min_size = max(MIN_METACELL, METACELL_GROWTH * np.sqrt(len(subclusters)))
        of_cells = np.arange(len(subclusters))
        sizes: np.ndarray = np.ones(len(subclusters), int)
        while True:
            nodes = np.arange(len(sizes))
            is_allowed = to_entries(subclusters, graph) == subclusters[graph.indices]
            is_allowed &= to_entries(sizes < min_size, graph)
            partners = nodes.copy()
            _strongest_neighbors(graph.indptr, graph.indices, is_allowed * graph.data / sizes[graph.indices], partners)
            if (partners == nodes).all():
                return cls(of_cells, sizes, without_gaps(subclusters), parents_of(of_cells, clusters), graph)
            links = sparse.csr_matrix((np.ones(len(nodes)), (nodes, partners)), graph.shape)
            _, merged = connected_components(links, directed=False)
            of_cells = merged[of_cells]
            sizes = np.bincount(merged, sizes)
            subclusters = parents_of(merged, subclusters)
            graph = collapsed(graph, merged)

    def smooth(self, values: np.ndarray, workers: Workers) -> None:
        """Replace each row of `values`, (n_metacells, n_genes), by the mean of its cells' neighbours, if it has any."""
        graph = self.graph + sparse.diags((row_sums(self.graph) == 0).astype(np.float32), format="csr")
        averaging = with_values(graph, graph.data / to_entries(row_sums(graph), graph))

        def smooth_block(columns: slice) -> None:
            values[:, columns] = product(averaging, values[:, columns], SERIAL)

        workers.map(smooth_block, row_blocks(values.shape[1], _BLOCK_COLUMNS))
