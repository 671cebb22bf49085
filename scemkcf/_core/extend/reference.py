"""Label transfer: query cells vote by the Nadaraya-Watson weights that they would have in a reference's kernels."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..compute.arrays import membership, parents_of, row_blocks
from ..compute.chunks import ChunkedCells
from ..compute.nearest import chord_lengths
from ..compute.ranking import Neighbors
from ..compute.workers import SERIAL, Workers
from ..embed import ViewSet
from ..kernels import closest_in_views, n_neighbors_and_candidates, nadaraya_watson, neighbor_matrix, snn_weights
from ..search import build_index
from .constants import OUTLIER_FACTOR_POWER, RADIUS_NEIGHBORS

Labelling = tuple[np.ndarray, np.ndarray]
"""Query cells' labels and confidence, each (n_queries,)."""


class KnownLabels(NamedTuple):
    """One set of labels of the reference, to be transferred.

    Attributes
    ----------
    labels : (n_reference_cells,)
    weights : (n_views,)
        How much each view's vote counts.
    is_nested
        Whether these labels subdivide the set before them in the list. A query cell then gets a label within the one
        that it got there.
    """

    labels: np.ndarray
    weights: np.ndarray
    is_nested: bool = False


def _radii(candidates: Neighbors) -> np.ndarray:
    """Compute each cell's mean distance to its few nearest neighbours, shape (n_cells,)."""
    return chord_lengths(candidates.scores[:, :RADIUS_NEIGHBORS]).mean(axis=1)


@dataclass(frozen=True)
class Reference:
    """Reference cells, indexed for queries. It is sent whole to Dask's workers.

    Attributes
    ----------
    views
        The views that were fitted to them.
    points : (n_cells, n_joint_columns)
        Their joint coordinates.
    search, n_candidates
        An index of those, and the neighbours that it is asked for.
    neighbors : list of (n_cells, n_neighbors)
        Their neighbours in each view.
    radii : (n_cells,)
        Their mean distances to their few nearest neighbours.
    """

    views: ViewSet
    points: np.ndarray
    search: Callable[..., Neighbors]
    n_candidates: int
    neighbors: list[np.ndarray]
    radii: np.ndarray

    @classmethod
    def build(
        cls, views: ViewSet, embeddings: list[np.ndarray], n_neighbors: int, rng: np.random.Generator, workers: Workers
    ) -> "Reference":
        """Index the cells of the `embeddings`, and find their neighbours among themselves in each view."""
        points = views.joint(embeddings, workers)
        search = build_index(points, rng, workers)
        k, n_candidates = n_neighbors_and_candidates(len(points), n_neighbors)
        candidates = search(points, n_candidates, workers, np.arange(len(points)))
        neighbors = closest_in_views(points, points, candidates.indices, views.columns, k, workers)
        return cls(views, points, search, n_candidates, neighbors, _radii(candidates))

    @property
    def n_neighbors(self) -> int:
        """The number of reference cells that vote for a query cell in each view."""
        return self.neighbors[0].shape[1]

    def _weigh(self, embeddings: list[np.ndarray]) -> tuple[list[sparse.csr_matrix], np.ndarray]:
        """Connect query cells to the reference.

        Returns
        -------
        weights : list of (n_queries, n_reference_cells)
            For each view, shared nearest neighbour weights whose rows sum to 1.
        typicality : (n_queries,)
            1, or less for a cell that lies farther from its neighbours than they lie from theirs, as a cell of a type
            that the reference lacks does.
        """
        queries = self.views.joint(embeddings, SERIAL)
        candidates = self.search(queries, self.n_candidates, SERIAL)
        columns = self.views.columns
        by_view = closest_in_views(self.points, queries, candidates.indices, columns, self.n_neighbors, SERIAL)
        weights = []
        for reference_neighbors, query_neighbors in zip(self.neighbors, by_view, strict=True):
            values = nadaraya_watson(snn_weights(reference_neighbors, query_neighbors))
            weights.append(neighbor_matrix(query_neighbors, values, len(self.points)))
        neighbor_radii = self.radii[candidates.indices[:, :RADIUS_NEIGHBORS]].mean(axis=1)
        outlier_factors = (_radii(candidates) + 1e-3) / (neighbor_radii + 1e-3)
        return weights, np.maximum(outlier_factors, 1) ** -OUTLIER_FACTOR_POWER

    def graph(self) -> sparse.csr_matrix:
        """Give the cells' consensus graph, with the views weighed by their priors, shape (n_cells, n_cells)."""
        n_cells = len(self.points)
        graph = sparse.csr_matrix((n_cells, n_cells), dtype=np.float32)
        for prior, neighbors in zip(self.views.view_priors, self.neighbors, strict=True):
            graph += prior * neighbor_matrix(neighbors, nadaraya_watson(snn_weights(neighbors)), n_cells)
        return (graph + graph.T).astype(np.float32)

    def nearest(self, embeddings: list[np.ndarray], k: int) -> np.ndarray:
        """Find up to `k` reference cells nearest to each query cell, shape (n_queries, k)."""
        return self.search(self.views.joint(embeddings, SERIAL), min(k, len(self.points)), SERIAL).indices

    def label(self, embeddings: list[np.ndarray], labellings: list[KnownLabels]) -> list[Labelling]:
        """Transfer each set of labels to the query cells of the `embeddings`, each (n_queries, n_columns).

        A cell gets the label with most votes. Its confidence is that label's share, times the cell's typicality.
        """
        one_hots = [membership(known.labels) for known in labellings]
        parents = {}
        for i, known in enumerate(labellings):
            if known.is_nested:
                parents[i] = parents_of(known.labels, labellings[i - 1].labels)

        def label_block(rows: slice) -> list[Labelling]:
            matrices, typicality = self._weigh([embedding[rows] for embedding in embeddings])
            results: list[Labelling] = []
            for i, (one_hot, known) in enumerate(zip(one_hots, labellings, strict=True)):
                votes = np.zeros((len(typicality), one_hot.shape[1]), np.float32)
                for weight, matrix in zip(known.weights, matrices, strict=True):
                    votes += (weight * (matrix @ one_hot)).toarray()
                if known.is_nested:
                    outer_labels, _ = results[-1]
                    votes[parents[i] != outer_labels[:, None]] = -1
                confidence = np.clip(votes.max(axis=1) / known.weights.sum() * typicality, 0, 1)
                results.append((votes.argmax(axis=1).astype(np.int32), confidence.astype(np.float32)))
            return results

        return _concatenate([label_block(rows) for rows in row_blocks(len(embeddings[0]), 16_384)])


def _concatenate(blocks: list[list[Labelling]]) -> list[Labelling]:
    """Concatenate the results of `Reference.label` for consecutive blocks of cells."""
    results = []
    for parts in zip(*blocks, strict=True):
        labels, confidence = zip(*parts, strict=True)
        results.append((np.concatenate(labels), np.concatenate(confidence)))
    return results


def label_chunks(reference: Reference, chunks: ChunkedCells, labellings: list[KnownLabels]) -> list[Labelling]:
    """Label every cell of `chunks`, as `Reference.label` does."""
    return _concatenate(chunks.map(partial(reference.label, labellings=labellings), "labelling cells"))
