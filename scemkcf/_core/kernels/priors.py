"""The prior of each embedding and of each of the user's graphs, judged before they are searched together.

Kernels cut from one list of candidates all look good, so the solver's weights cannot expose a useless embedding.
"""

from collections.abc import Callable
from copy import deepcopy

import numpy as np
from scipy import sparse

from ..compute.arrays import evenly_spaced, sample_rows
from ..compute.products import neighbor_means
from ..compute.workers import Workers
from ..embed import Coordinates, ViewSet
from .constants import GLANCED_CELLS, JUDGED_CELLS, JUDGED_NEIGHBORS, NEGLIGIBLE_PRIOR
from .formula import without_diagonal
from .modalities import FindClusters, Sample, compare, modality_weights, morans_i


def _related(samples: list[Sample]) -> np.ndarray:
    return np.asarray(compare(samples)[1].any(axis=1))


def _useful(samples: list[Sample], find: FindClusters) -> np.ndarray:
    """Mark the embeddings that are related to another. Where no two are, mark those with clusters, or else all."""
    useful = _related(samples)
    if not useful.any():
        useful = np.array([one.clusters(find).any() for one in samples])
    return useful | ~useful.any()


def prior_factors(
    views: ViewSet,
    embeddings: list[np.ndarray],
    modalities: list[list[int]],
    find_clusters: Callable[[sparse.csr_matrix, Coordinates, np.random.Generator], np.ndarray],
    rng: np.random.Generator,
    workers: Workers,
) -> np.ndarray:
    """Give the part of its prior that each embedding keeps: its modality's weight, or 0 if it is useless there."""
    rows, factors = sample_rows(len(embeddings[0]), JUDGED_CELLS, rng), np.ones(len(embeddings))
    if len(rows) <= 2 * JUDGED_NEIGHBORS:
        return factors
    aside = deepcopy(rng)  # so that judging a useless embedding changes nothing for the others

    def find(graph: sparse.csr_matrix, coordinates: Coordinates) -> np.ndarray:
        return find_clusters(graph, coordinates, aside)

    def sample(sources: list[int], rows: np.ndarray = rows) -> Sample:
        return Sample.of(views, embeddings, sources, rows)

    for sources in modalities:
        each = [[source] for source in sources]
        if len(each) > 1 and not _related([sample(one, evenly_spaced(rows, GLANCED_CELLS)) for one in each]).all():
            factors[sources] = _useful(workers.map(sample, each), find)
    if len(modalities) > 1:
        for sources, weight in zip(modalities, modality_weights(workers.map(sample, modalities), find), strict=True):
            factors[sources] *= weight
    return factors


def graph_prior(kernel: sparse.csr_matrix, reference: sparse.csr_matrix, points: np.ndarray, workers: Workers) -> float:
    """Rate a graph by how alike its neighbours' `points` are, beside those of the `reference` kernel."""
    own, best = (
        morans_i(points, neighbor_means(without_diagonal(matrix), points, 1, workers, points.mean(axis=0)))
        for matrix in (kernel, reference)
    )
    return float(np.clip(own / max(best, 1e-30), 0, 1) ** 2 + NEGLIGIBLE_PRIOR)
