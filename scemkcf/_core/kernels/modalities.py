"""Modality weights: how much each modality counts, from 0 to 1.

A shallowly sequenced modality has clusters of its own, made of cells that happen to share a few counts, and they would
part or merge every real type. So a modality counts as far as it agrees with the best one, or is of good quality itself.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..compute.nearest import exact_neighbors
from ..compute.workers import SERIAL
from ..embed import Coordinates, ViewSet
from .constants import (
    AGREEMENT_RAMP,
    GOOD_QUALITY,
    PRIOR_NEIGHBORS,
    QUALITY_RAMP,
    QUALITY_STEPS,
    RELATED_MORANS_I,
    SPECIFIC_CLUSTER_PURITY,
    TIES_RAMP,
    UNEVENNESS_RAMP,
)
from .formula import without_diagonal
from .snn import snn_kernel

FindClusters = Callable[[sparse.csr_matrix, Coordinates], np.ndarray]
"""Clusters cells by their graph and coordinates, and gives labels from 0. A later stage supplies it."""


def morans_i(points: np.ndarray, neighbor_means: np.ndarray) -> float:
    """Compute Moran's I, pooled over columns: 0 for neighbours chosen at random, and 1 for identical ones.

    Both arrays are (n_cells, n_columns): the cells' values, and the mean of each one's neighbours' values.
    """
    mean = points.mean(axis=0)
    centred = points - mean
    return float((centred * (neighbor_means - mean)).sum() / max((centred**2).sum(), 1e-30))


@dataclass(frozen=True)
class SubsampleGraph:
    """The nearest-neighbour graph of a subsample of cells, in some of the embeddings.

    Attributes
    ----------
    neighbors : (n_cells, `PRIOR_NEIGHBORS`)
    coordinates
        The subsample in those embeddings.
    """

    neighbors: np.ndarray
    coordinates: Coordinates

    @classmethod
    def of(cls, views: ViewSet, embeddings: list[np.ndarray], sources: list[int], rows: np.ndarray) -> "SubsampleGraph":
        """Search among the cells at `rows`, in the views of the embeddings whose indices are `sources`."""
        views = views.only(sources)
        subsample = [embeddings[source][rows] for source in sources]
        joint = views.joint(subsample, SERIAL)
        return cls(exact_neighbors(joint, PRIOR_NEIGHBORS).indices, Coordinates.of(views, joint, subsample))

    def morans_i_of(self, other: "SubsampleGraph", steps: int = 1) -> float:
        """Compute Moran's I of the `other`'s leading views on this graph, between cells that are `steps` apart."""
        points = np.hstack(other.coordinates.leading)
        means = points
        for _ in range(steps):
            means = means.take(self.neighbors.T, axis=0).mean(axis=0)
        return morans_i(points, means)

    def clusters(self, find_clusters: FindClusters) -> np.ndarray:
        """Cluster the subsample on this graph alone, and give its labels."""
        return find_clusters(without_diagonal(snn_kernel(self.neighbors)), self.coordinates)

    def evenness_and_ties(self) -> tuple[float, float]:
        """Measure two signs of sparse counts.

        Returns
        -------
        evenness
            The 10th percentile of the cells' distances to their farthest neighbour, over the 90th. Sparse counts put
            some cells almost on top of each other and others far out, so it is then near 0.
        ties
            The fraction of cells that coincide with their nearest neighbour.
        """
        points = self.coordinates.principal(np.arange(len(self.neighbors)))
        to_nearest = np.linalg.norm(points - points[self.neighbors[:, 0]], axis=1)
        to_farthest = np.linalg.norm(points - points[self.neighbors[:, -1]], axis=1)
        tight, wide = np.quantile(to_farthest, [0.1, 0.9])
        return float(tight / max(wide, 1e-30)), float((to_nearest <= 1e-6 * wide).mean())

    def purity(self, labels: np.ndarray) -> np.ndarray:
        """Compute, for each label, the fraction of its cells' neighbours that have it too, shape (n_labels,)."""
        by_cell = (labels[self.neighbors] == labels[:, None]).mean(axis=1)
        return np.bincount(labels, by_cell) / np.bincount(labels)


def cross_morans_i(graphs: list[SubsampleGraph]) -> np.ndarray:
    """Tabulate Moran's I, shape (n_graphs, n_graphs): entry (i, j) is that of j's values on i's neighbours."""
    return np.array([[graph.morans_i_of(other) for other in graphs] for graph in graphs])


def related_pairs(morans: np.ndarray) -> np.ndarray:
    """Mark the pairs of different graphs that share structure, in a table from `cross_morans_i`."""
    return (np.maximum(morans, morans.T) > RELATED_MORANS_I) & ~np.eye(len(morans), dtype=bool)


def _ramp(value: float, ends: tuple[float, float]) -> float:
    """Rise linearly from 0 at the first end to 1 at the second, and stay level beyond them."""
    return float(np.clip((value - ends[0]) / (ends[1] - ends[0]), 0, 1))


def _weight_for_specific_cluster(
    graph: SubsampleGraph, best: SubsampleGraph, evenness: float, find_clusters: FindClusters
) -> float:
    """Weigh a modality, from 0 to 1, by whether it shows a type, however rare, that the `best` modality does not.

    Sparse counts make such clusters too, so the weight falls with the unevenness of the modality's noise.
    """
    unevenness = -np.log(max(evenness, 1e-9)) * np.sqrt(max(graph.coordinates.n_axes_in_use))
    credibility = _ramp(unevenness, UNEVENNESS_RAMP)
    if not credibility:
        return 0
    labels = graph.clusters(find_clusters)
    is_pure_here = graph.purity(labels) > SPECIFIC_CLUSTER_PURITY
    is_mixed_in_best = 1 - best.purity(labels) > 4 * (1 - SPECIFIC_CLUSTER_PURITY)
    return credibility if (is_pure_here & is_mixed_in_best).any() else 0


def modality_weights(graphs: list[SubsampleGraph], find_clusters: FindClusters) -> np.ndarray:
    """Weigh each modality from 0 to 1, given its graph of the same subsample. Return shape (n_modalities,).

    A modality's *quality* is high if its variance outlasts many steps on its own graph, its noise is even, and few of
    its cells are tied. The best gets 1. Each other gets the highest weight that it earns by agreeing with the best, by
    its quality, or by a cluster of its own.
    """
    evenness, ties = np.array([graph.evenness_and_ties() for graph in graphs]).T
    untied = np.array([_ramp(fraction, TIES_RAMP) for fraction in ties])
    structure = np.array([max(graph.morans_i_of(graph, QUALITY_STEPS), 0) ** 2 for graph in graphs])
    quality = structure * evenness * untied + 1e-9
    morans = cross_morans_i(graphs)
    is_related = related_pairs(morans)

    # Where a good modality is related to another, one that is related to none has its cells in the wrong order.
    is_good = quality >= QUALITY_RAMP[1] * min(quality.max(), GOOD_QUALITY)
    is_usable = is_related.any(axis=1) | ~is_related[is_good].any()
    best = int(np.where(is_usable, quality, 0).argmax())

    weights = np.zeros(len(graphs))
    for i in np.flatnonzero(is_usable):
        by_agreement = _ramp(morans[i, best] / max(morans[best, best], 1e-9), AGREEMENT_RAMP)
        by_quality = _ramp(quality[i] / min(quality[best], GOOD_QUALITY), QUALITY_RAMP)
        weights[i] = max(by_agreement, by_quality)
        if weights[i] < 1:
            by_cluster = _weight_for_specific_cluster(graphs[i], graphs[best], evenness[i], find_clusters)
            weights[i] = max(weights[i], by_cluster)
        weights[i] *= min(1, (untied[i] + 1e-9) / (untied[best] + 1e-9))
    weights[best] = 1
    return weights
