"""Builds the hierarchy of all cells, down to clusters, and that of one cluster, down to subclusters."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import sparse

from ..compute.arrays import group_sums, unit_rows, without_gaps
from ..compute.graphs import subgraph, weight_between_labels
from ..compute.products import neighbor_means
from ..compute.workers import SERIAL, Workers
from ..embed import Coordinates
from .borders import refine_borders
from .constants import (
    CELLS_PER_RESOLUTION,
    CLOSE_CALL,
    INNER_RESOLUTION_LIMITS,
    MAX_GROUPS,
    RESOLUTION,
    SMOOTHING_STEPS,
)
from .criterion import MergeCriterion
from .greedy import Coefficients
from .hierarchy import Hierarchy, Tier
from .merging import Groups
from .overclustering import louvain, refine_by_kmeans
from .phases import merge_by_linkage, merge_homogeneous, merge_indistinct


@dataclass(frozen=True)
class Tree:
    """The hierarchy of all cells, and what is needed to subcluster its clusters.

    Attributes
    ----------
    graph : (n_cells, n_cells)
        The consensus graph.
    smoothed : list of (n_cells, n_columns)
        Each leading view, smoothed over the graph and L2-normalised. Distances between groups are measured there.
    cluster_criterion, subcluster_criterion
        When groups stay apart as clusters, and as subclusters.
    is_homogeneous : (n_cells,)
        The cells of clusters that were put together as one homogeneous population, or all if there is one cluster.
    """

    hierarchy: Hierarchy
    graph: sparse.csr_matrix
    coordinates: Coordinates
    smoothed: list[np.ndarray]
    cluster_criterion: MergeCriterion
    subcluster_criterion: MergeCriterion
    is_homogeneous: np.ndarray

    def inside(self, rows: np.ndarray, rng: np.random.Generator, *, is_tested: bool) -> tuple[Hierarchy, Coordinates]:
        """Build the hierarchy of the cluster at `rows`, from its subgraph and a PCA of its own. Return both.

        `is_tested` says that its splits will be tested against noise in the expression, which then replaces the test
        of homogeneity.
        """
        graph = subgraph(self.graph, rows)
        coordinates = self.coordinates.refitted(rows, rng)
        resolution = np.clip(len(rows) / CELLS_PER_RESOLUTION, *INNER_RESOLUTION_LIMITS)
        overclustering = louvain(graph, float(resolution), rng)
        overclustering = refine_by_kmeans(overclustering, np.hstack(coordinates.leading))
        groups = _summarise(graph, overclustering, [view[rows] for view in self.smoothed], coordinates)

        criterion = self.subcluster_criterion
        if is_tested:
            criterion = replace(criterion, tests_homogeneity=False)
        elif self.is_homogeneous[rows].mean() > 0.5:  # its slices have just been turned down, so only a gap divides it
            criterion = criterion.by_gaps_alone()
        # Subclusters are rated as clusters would be, so that all splits are on one scale.
        rating = replace(self.cluster_criterion, gap=criterion.gap).coefficients
        return _merge(graph, overclustering, groups, coordinates, criterion, rating, rng, SERIAL), coordinates


def build_tree(graph: sparse.csr_matrix, coordinates: Coordinates, rng: np.random.Generator, workers: Workers) -> Tree:
    """Over-cluster the consensus graph, merge the groups into clusters, and join those into a dendrogram."""
    workers.report("choosing clusters", 0, 1)

    def smooth(view: np.ndarray) -> np.ndarray:
        # Scaled to length 1, so that a noisy cell counts as much as any.
        return unit_rows(neighbor_means(graph, view, SMOOTHING_STEPS, SERIAL))

    # Louvain's sweeps take one thread, so the others smooth meanwhile.
    jobs = [partial(louvain, graph, RESOLUTION, rng)]
    jobs += [partial(smooth, view) for view in coordinates.leading_in_use]
    overclustering, *smoothed = workers.map(lambda job: job(), jobs)
    n_cells = len(overclustering)
    groups = _summarise(graph, overclustering, smoothed, coordinates)
    criterion = MergeCriterion.for_clusters(n_cells, groups.disagreement())

    # A border that fell by chance blurs both sides, so a trial merge settles the borders before close calls are made.
    groups.agglomerate(criterion.coefficients, below=-CLOSE_CALL)
    overclustering = without_gaps(refine_borders(graph, overclustering, groups.merged_into, coordinates, workers))
    groups = _summarise(graph, overclustering, smoothed, coordinates)
    hierarchy = _merge(graph, overclustering, groups, coordinates, criterion, criterion.coefficients, rng, workers)
    workers.report("choosing clusters", 1, 1)

    labels = hierarchy.cut(hierarchy.suggested)
    variance = np.average([_variance_within(view, labels) for view in smoothed], weights=coordinates.priors_in_use)
    subcluster_criterion = MergeCriterion.for_subclusters(n_cells, hierarchy.suggested, float(variance))
    return Tree(hierarchy, graph, coordinates, smoothed, criterion, subcluster_criterion, _homogeneous_cells(hierarchy))


def _homogeneous_cells(hierarchy: Hierarchy) -> np.ndarray:
    """Mark the cells that were merged as one homogeneous population, or all if they are one cluster."""
    is_homogeneous = np.full(hierarchy.n_groups, hierarchy.suggested == 1)
    for merge in hierarchy.merges:
        if merge.tier == Tier.HOMOGENEOUS:
            is_homogeneous[[merge.kept, merge.absorbed]] = True
    return is_homogeneous[hierarchy.groups]


def _variance_within(unit_vectors: np.ndarray, labels: np.ndarray) -> float:
    """Compute the mean squared distance of unit vectors, (n_cells, n_columns), from their cluster's centroid."""
    explained = (group_sums(labels, unit_vectors) ** 2).sum(axis=1) / np.bincount(labels)
    return float(1 - explained.sum() / len(labels))


def _summarise(
    graph: sparse.csr_matrix, overclustering: np.ndarray, smoothed: list[np.ndarray], coordinates: Coordinates
) -> Groups:
    """Compute the statistics by which the groups of an over-clustering are compared."""
    n_groups = int(overclustering.max()) + 1
    if n_groups > MAX_GROUPS:
        raise ValueError(
            f"The neighbour graph falls apart into {n_groups:,} pieces, and at most {MAX_GROUPS:,} can be merged. "
            "Raise `n_neighbors`, or check that the input is an embedding of cells."
        )
    edges = weight_between_labels(graph, overclustering)
    leading = coordinates.leading_in_use
    return Groups(overclustering, edges, smoothed, leading, coordinates.priors_in_use, coordinates.batches)


def _merge(
    graph: sparse.csr_matrix,
    overclustering: np.ndarray,
    groups: Groups,
    coordinates: Coordinates,
    criterion: MergeCriterion,
    rating: Coefficients,
    rng: np.random.Generator,
    workers: Workers,
) -> Hierarchy:
    """Merge all groups into one, in three phases. What is still apart after the second are the (sub)clusters.

    `criterion` decides what is merged, and `rating` gives the distinctness that is recorded for each merge.
    """
    merges = merge_indistinct(groups, criterion, rating)
    merges = merge_homogeneous(groups, overclustering, coordinates, criterion, merges, rating, rng, workers)
    cluster_of_group = groups.merged_into.copy()
    merges += merge_by_linkage(groups, overclustering, coordinates, criterion.tier, rating, rng, workers)
    if criterion.tier == Tier.CLUSTERS:
        overclustering = refine_borders(graph, overclustering, cluster_of_group, coordinates, workers)
    return Hierarchy.of(overclustering, merges, coordinates.leading[coordinates.views.priors.argmax()])
