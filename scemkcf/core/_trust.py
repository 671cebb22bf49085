"""How far to trust each embedding and each of the user's graphs, judged before they are searched together.

Kernels cut from one list of candidates all look good, so the solver's weights cannot expose a useless embedding.
"""

import numpy as np
from scipy import sparse

from ._arrays import sample_rows
from ._hierarchy import build_hierarchy
from ._kernels import row_sums, without_diagonal
from ._neighbors import exact_search
from ._view_kernels import jaccard_kernel
from ._views import Geometry, Space
from ._workers import SERIAL, Workers

# Not 0, so that a distrusted embedding still has kernels of its own to show.
DISTRUST = 1e-8
_SAMPLE, _NEIGHBORS = 3_000, 15
# Neighbours in one embedding must be at least this correlated in another for the two to count as related.
_RELATED = 0.05


def _correlation(points: np.ndarray, neighbor_means: np.ndarray) -> float:
    """Compute Moran's I over all columns: 0 for neighbours drawn at random, 1 for identical ones."""
    mean = points.mean(axis=0)
    centred = points - mean
    return float((centred * (neighbor_means - mean)).sum() / max((centred**2).sum(), 1e-30))


def judge_embeddings(
    space: Space, embeddings: list[np.ndarray], rng: np.random.Generator, workers: Workers
) -> np.ndarray:
    """Give 1 to useful embeddings and `DISTRUST` to the rest.

    An embedding is useful if it is related to another. Where no two are related, those with clusters of their own are.
    """
    rows = sample_rows(len(embeddings[0]), _SAMPLE, rng)
    if len(embeddings) == 1 or len(rows) <= 2 * _NEIGHBORS:
        return np.ones(len(embeddings))
    samples = [embedding[rows] for embedding in embeddings]
    spaces = [space.only(source) for source in range(len(samples))]
    points = [alone.joint([sample], SERIAL) for alone, sample in zip(spaces, samples, strict=True)]
    neighbors = workers.map(lambda own: exact_search(own, own, _NEIGHBORS, own=np.arange(len(rows))).indices, points)
    geometries = [Geometry.of(alone, own, [sample]) for alone, own, sample in zip(spaces, points, samples, strict=True)]
    leading = [geometry.features[0] for geometry in geometries]

    correlations = np.array([[_correlation(own, own[near].mean(axis=1)) for own in leading] for near in neighbors])
    np.fill_diagonal(correlations, 0)
    useful = np.maximum(correlations, correlations.T).max(axis=1) > _RELATED

    def has_clusters(source: int) -> bool:
        graph = without_diagonal(jaccard_kernel(neighbors[source]))
        return build_hierarchy(graph, geometries[source], rng, SERIAL).suggested > 1

    if not useful.any():
        useful = np.array([has_clusters(source) for source in range(len(samples))])
    return np.where(useful | ~useful.any(), 1.0, DISTRUST)


def judge_graph(kernel: sparse.csr_matrix, reference: sparse.csr_matrix, features: np.ndarray) -> float:
    """Trust a graph by how alike its neighbours are in `features`, beside those of the `reference` kernel."""

    def correlation(matrix: sparse.csr_matrix) -> float:
        graph = without_diagonal(matrix)
        degrees = row_sums(graph)[:, None]
        return _correlation(
            features, np.where(degrees > 0, graph @ features / np.maximum(degrees, 1e-30), features.mean(axis=0))
        )

    return float(np.clip(correlation(kernel) / max(correlation(reference), 1e-30), 0, 1) ** 2 + DISTRUST)
