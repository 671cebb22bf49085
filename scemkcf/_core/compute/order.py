"""The order in which the core works: each distinct cell once, sorted by its values and not by its input position."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.cluster.hierarchy import leaves_list, linkage

from .arrays import row_blocks
from .graphs import reindexed
from .nearest import nearest_centres, spherical_kmeans
from .ranking import Neighbors
from .streams import fixed_direction
from .workers import Workers


def sort_keys(rows: np.ndarray) -> np.ndarray:
    """Project rows on one fixed random direction, to sort cells by their values. Return shape (n_rows,).

    Equal rows get equal keys, and rescaling the matrix does not change the keys' order.
    """
    direction = fixed_direction(rows.shape[1]) / (8 * rows.shape[1])
    # Not a matrix product: BLAS rounds a row differently according to its position.
    blocks = row_blocks(len(rows), max(1, 2**18 // rows.shape[1]))
    return np.concatenate([np.multiply(rows[block], direction, order="C").sum(axis=1) for block in blocks])


@dataclass(frozen=True)
class CellOrder:
    """The mapping between the input's rows and the core's order, in which duplicate cells appear once.

    Attributes
    ----------
    rows : (n_distinct,)
        The input row at each position of the core's order.
    places : (n_input_rows,)
        The position in the core's order of each input row, or of the duplicate that stands for it.
    """

    rows: np.ndarray
    places: np.ndarray

    @classmethod
    def unchanged(cls, n_cells: int) -> "CellOrder":
        """Keep every row where it is."""
        return cls(np.arange(n_cells), np.arange(n_cells))

    @classmethod
    def by_content(cls, embeddings: list[np.ndarray]) -> "CellOrder":
        """Sort cells by their values in the embeddings, each (n_cells, n_columns), and drop duplicates."""
        keys = np.array([sort_keys(embedding) for embedding in embeddings])
        order = np.lexsort(keys[::-1])
        is_duplicate = np.concatenate([[False], (np.diff(keys[:, order]) == 0).all(axis=0)])
        for embedding in embeddings:
            tied = np.flatnonzero(is_duplicate)
            is_duplicate[tied] = (embedding[order[tied]] == embedding[order[tied - 1]]).all(axis=1)
        if is_duplicate[1:].all():
            raise ValueError(
                f"All {len(order):,} cells have the same values, so there is nothing to cluster. Check the input."
            )
        places = np.empty(len(order), np.intp)
        places[order] = np.cumsum(~is_duplicate) - 1
        return cls(order[~is_duplicate], places)

    def reordered(self, order: np.ndarray) -> "CellOrder":
        """Permute the core's order: the cell at position `order[j]` moves to position j."""
        inverse = np.empty_like(order)
        inverse[order] = np.arange(len(order))
        return CellOrder(self.rows[order], inverse[self.places])

    def restore_graph(self, graph: sparse.csr_matrix) -> sparse.csr_matrix:
        """Bring a symmetric graph back to the input rows. A duplicate gets the edges of the cell that stood for it."""
        restored = reindexed(graph, self.places, np.arange(len(self.rows)), self.rows)
        if len(self.rows) == len(self.places):
            return restored
        return restored.maximum(restored.T.tocsr())

    def restore_neighbors(self, neighbors: Neighbors) -> Neighbors:
        """Bring neighbour lists, (n_distinct, k), back to the input rows, (n_input_rows, k)."""
        indices = self.rows.astype(np.int32)[neighbors.indices[self.places]]
        return Neighbors(indices, neighbors.scores[self.places])


def order_by_locality(points: np.ndarray, rng: np.random.Generator, workers: Workers) -> np.ndarray:
    """Find a permutation of the points that puts neighbours close in memory, which speeds up every later stage.

    `points`, (n_points, n_dimensions), have equal length. They are sorted by their k-means centre, and the centres
    by a dendrogram. Return shape (n_points,).
    """
    centres = spherical_kmeans(points, 128, rng, workers)
    if len(centres) > 1:
        centres = centres[leaves_list(linkage(centres, "average"))]
    return np.argsort(nearest_centres(centres, points, workers).astype(np.uint8), kind="stable")
