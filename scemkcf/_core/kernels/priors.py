"""The prior of each embedding and of each of the user's graphs, set before they are searched together.

Kernels cut from one list of candidates all look good, so the solver's weights cannot expose a useless embedding.
"""

from collections.abc import Callable
from copy import deepcopy

import numpy as np
from scipy import sparse

from ..compute.arrays import evenly_spaced, subsample_rows
from ..compute.products import neighbor_means
from ..compute.workers import Workers
from ..embed import Coordinates, ViewSet
from .constants import NEGLIGIBLE_PRIOR, PRIOR_CELLS, PRIOR_NEIGHBORS, QUICK_CHECK_CELLS
from .formula import without_diagonal
from .modalities import FindClusters, SubsampleGraph, cross_morans_i, modality_weights, morans_i, related_pairs


def _related_to_another(graphs: list[SubsampleGraph]) -> np.ndarray:
    """Mark the graphs that share structure with at least one other, shape (n_graphs,)."""
    return np.asarray(related_pairs(cross_morans_i(graphs)).any(axis=1))


def _useful(graphs: list[SubsampleGraph], find_clusters: FindClusters) -> np.ndarray:
    """Mark the embeddings that are related to another. If none is, mark those with several clusters, or else all."""
    is_useful = _related_to_another(graphs)
    if not is_useful.any():
        is_useful = np.array([graph.clusters(find_clusters).any() for graph in graphs])
    return is_useful if is_useful.any() else np.ones(len(graphs), bool)


def prior_factors(
    views: ViewSet,
    embeddings: list[np.ndarray],
    modalities: list[list[int]],
    find_clusters: Callable[[sparse.csr_matrix, Coordinates, np.random.Generator], np.ndarray],
    rng: np.random.Generator,
    workers: Workers,
) -> np.ndarray:
    """Compute the fraction of its prior that each embedding keeps, shape (n_embeddings,).

    That is its modality's weight, or 0 if it is unrelated to the rest of its modality. `modalities` lists the indices
    of each one's embeddings.
    """
    rows = subsample_rows(len(embeddings[0]), PRIOR_CELLS, rng)
    factors = np.ones(len(embeddings))
    if len(rows) <= 2 * PRIOR_NEIGHBORS:
        return factors
    clustering_rng = deepcopy(rng)  # so that clustering a useless embedding changes nothing for the others

    def cluster(graph: sparse.csr_matrix, coordinates: Coordinates) -> np.ndarray:
        return find_clusters(graph, coordinates, clustering_rng)

    def graph_of(sources: list[int], rows: np.ndarray = rows) -> SubsampleGraph:
        return SubsampleGraph.of(views, embeddings, sources, rows)

    for sources in modalities:
        if len(sources) == 1:
            continue
        singly = [[source] for source in sources]
        few_rows = evenly_spaced(rows, QUICK_CHECK_CELLS)
        if not _related_to_another([graph_of(single, few_rows) for single in singly]).all():
            factors[sources] = _useful(workers.map(graph_of, singly), cluster)
    if len(modalities) > 1:
        weights = modality_weights(workers.map(graph_of, modalities), cluster)
        for sources, weight in zip(modalities, weights, strict=True):
            factors[sources] *= weight
    return factors


def graph_prior(kernel: sparse.csr_matrix, reference: sparse.csr_matrix, points: np.ndarray, workers: Workers) -> float:
    """Rate a user's graph from 0 to 1, by Moran's I of `points`, (n_cells, n_columns), on it.

    The result is the squared ratio to their Moran's I on the `reference` kernel, which was built from those points.
    """

    def morans_i_on(matrix: sparse.csr_matrix) -> float:
        means = neighbor_means(without_diagonal(matrix), points, 1, workers, isolated=points.mean(axis=0))
        return morans_i(points, means)

    ratio = morans_i_on(kernel) / max(morans_i_on(reference), 1e-30)
    return float(np.clip(ratio, 0, 1) ** 2 + NEGLIGIBLE_PRIOR)
