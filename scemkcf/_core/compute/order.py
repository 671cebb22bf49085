"""The order in which the core works: each distinct cell once, placed by its values and not by its position."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.cluster.hierarchy import leaves_list, linkage

from .arrays import row_blocks
from .graphs import renamed
from .nearest import nearest_centres, spherical_kmeans
from .ranking import Neighbors
from .streams import fixed_direction
from .workers import Workers


def fingerprints(rows: np.ndarray) -> np.ndarray:
    """Project rows on one fixed direction. Equal rows get equal values, in an order that units do not change."""
    direction = fixed_direction(rows.shape[1]) / (8 * rows.shape[1])
    # Not a matrix product: BLAS rounds a row differently according to its position.
    blocks = row_blocks(len(rows), max(1, 2**18 // rows.shape[1]))
    return np.concatenate([np.multiply(rows[block], direction, order="C").sum(axis=1) for block in blocks])


@dataclass(frozen=True)
class CellOrder:
    """`rows[j]` is the input row that stands at place j, and `places[i]` is the place of input row i or of its copy."""

    rows: np.ndarray
    places: np.ndarray

    @classmethod
    def unchanged(cls, n: int) -> "CellOrder":
        """Keep every row where it is."""
        return cls(np.arange(n), np.arange(n))

    @classmethod
    def by_content(cls, embeddings: list[np.ndarray]) -> "CellOrder":
        """Sort cells by their values, and keep one of each set of copies."""
        keys = np.array([fingerprints(embedding) for embedding in embeddings])
        order = np.lexsort(keys[::-1])
        is_copy = np.concatenate([[False], (np.diff(keys[:, order]) == 0).all(axis=0)])
        for embedding in embeddings:
            tied = np.flatnonzero(is_copy)
            is_copy[tied] = (embedding[order[tied]] == embedding[order[tied - 1]]).all(axis=1)
        if is_copy[1:].all():
            raise ValueError(
                f"All {len(order):,} cells have the same values, so there is nothing to cluster. Check the input."
            )
        places = np.empty(len(order), np.intp)
        places[order] = np.cumsum(~is_copy) - 1
        return cls(order[~is_copy], places)

    def reordered(self, order: np.ndarray) -> "CellOrder":
        """Move what stands at place `order[j]` to place j."""
        moved = np.empty_like(order)
        moved[order] = np.arange(len(order))
        return CellOrder(self.rows[order], moved[self.places])

    def restore_graph(self, graph: sparse.csr_matrix) -> sparse.csr_matrix:
        """Bring a symmetric graph back to the input rows. A copy gets the edges of the row that stood for it."""
        taken = renamed(graph, self.places, np.arange(len(self.rows)), self.rows)
        return taken if len(self.rows) == len(self.places) else taken.maximum(taken.T.tocsr())

    def restore_neighbors(self, neighbors: Neighbors) -> Neighbors:
        """Bring neighbour lists back to the input rows."""
        return Neighbors(self.rows.astype(np.int32)[neighbors.indices[self.places]], neighbors.scores[self.places])


def order_by_locality(points: np.ndarray, rng: np.random.Generator, workers: Workers) -> np.ndarray:
    """Order points of equal length so that neighbours lie close in memory, which speeds up every later stage."""
    centres = spherical_kmeans(points, 128, rng, workers)
    if len(centres) > 1:
        centres = centres[leaves_list(linkage(centres, "average"))]
    return np.argsort(nearest_centres(centres, points, workers).astype(np.uint8), kind="stable")
