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
from .borders import redrawn
from .constants import CELLS_PER_RESOLUTION, CLOSE_CALL, INNER_RESOLUTIONS, MAX_GROUPS, RESOLUTION, SMOOTHING_STEPS
from .grain import Grain
from .greedy import Rule
from .groups import compacted, fine_groups
from .hierarchy import Hierarchy, Tier
from .merging import Groups
from .phases import merge_clouds, merge_indistinct, merge_kin


@dataclass(frozen=True)
class Tree:
    """The hierarchy of all cells, and what is needed to go on inside its clusters. `in_cloud` marks cells."""

    hierarchy: Hierarchy
    graph: sparse.csr_matrix
    coordinates: Coordinates
    positions: list[np.ndarray]
    grain: Grain
    inner_grain: Grain
    in_cloud: np.ndarray

    def inside(self, rows: np.ndarray, rng: np.random.Generator, *, is_tested: bool) -> tuple[Hierarchy, Coordinates]:
        """Build one cluster's hierarchy, from its part of the graph and on principal axes of its own.

        If its splits will be tested against noise in the expression, no guess is made at clouds.
        """
        graph, coordinates = subgraph(self.graph, rows), self.coordinates.refitted(rows, rng)
        resolution = np.clip(len(rows) / CELLS_PER_RESOLUTION, *INNER_RESOLUTIONS)
        fine = fine_groups(graph, float(resolution), rng)
        fine = compacted(fine, np.hstack(coordinates.leading))
        groups = _describe(graph, fine, [part[rows] for part in self.positions], coordinates)
        grain = self.inner_grain
        if is_tested:
            grain = replace(grain, merges_clouds=False)
        elif self.in_cloud[rows].mean() > 0.5:  # its slices have just been turned down, so only a gap divides it
            grain = grain.by_gaps_alone()
        # Subclusters are rated as clusters would be, so that all splits are on one scale.
        rating = replace(self.grain, gap=grain.gap).rule
        return _merge(graph, fine, groups, coordinates, grain, rating, rng, SERIAL), coordinates


def build_tree(graph: sparse.csr_matrix, coordinates: Coordinates, rng: np.random.Generator, workers: Workers) -> Tree:
    """Cut a graph into fine groups, and merge them into clusters and those into one."""
    workers.report("choosing clusters", 0, 1)

    def smoothed(part: np.ndarray) -> np.ndarray:
        # Scaled to length 1, so that a noisy cell counts as much as any.
        return unit_rows(neighbor_means(graph, part, SMOOTHING_STEPS, SERIAL))

    # Louvain's sweeps take one thread, so the others smooth meanwhile.
    jobs = [partial(smoothed, part) for part in coordinates.leading_in_use]
    fine, *positions = workers.map(lambda job: job(), [partial(fine_groups, graph, RESOLUTION, rng), *jobs])
    groups = _describe(graph, fine, positions, coordinates)
    grain = Grain.of_clusters(len(fine), groups.disagreement())
    # A border that fine groups drew by chance blurs both sides, so borders are settled before close calls are made.
    groups.agglomerate(grain.rule, -CLOSE_CALL)
    fine = without_gaps(redrawn(graph, fine, groups.owner, coordinates, workers))
    groups = _describe(graph, fine, positions, coordinates)
    hierarchy = _merge(graph, fine, groups, coordinates, grain, grain.rule, rng, workers)
    workers.report("choosing clusters", 1, 1)
    in_cloud = np.full(hierarchy.n_groups, hierarchy.suggested == 1)
    for merge in hierarchy.merges:
        in_cloud[[merge.kept, merge.absorbed]] |= merge.tier == Tier.CLOUD
    labels = hierarchy.cut(hierarchy.suggested)
    spread = np.average([_variance_within(part, labels) for part in positions], weights=coordinates.priors_in_use)
    inner_grain = Grain.of_subclusters(len(fine), hierarchy.suggested, float(spread))
    return Tree(hierarchy, graph, coordinates, positions, grain, inner_grain, in_cloud[hierarchy.groups])


def _variance_within(positions: np.ndarray, labels: np.ndarray) -> float:
    """Give the mean squared distance of rows of length 1 from their cluster's centroid."""
    return float(1 - ((group_sums(labels, positions) ** 2).sum(axis=1) / np.bincount(labels)).sum() / len(labels))


def _describe(
    graph: sparse.csr_matrix, fine: np.ndarray, positions: list[np.ndarray], coordinates: Coordinates
) -> Groups:
    if (n_groups := int(fine.max()) + 1) > MAX_GROUPS:
        raise ValueError(
            f"The neighbour graph falls apart into {n_groups:,} pieces, and at most {MAX_GROUPS:,} can be merged. "
            "Raise `n_neighbors`, or check that the input is an embedding of cells."
        )
    edges = weight_between_labels(graph, fine)
    return Groups(fine, edges, positions, coordinates.leading_in_use, coordinates.priors_in_use, coordinates.batches)


def _merge(
    graph: sparse.csr_matrix,
    fine: np.ndarray,
    groups: Groups,
    coordinates: Coordinates,
    grain: Grain,
    rating: Rule,
    rng: np.random.Generator,
    workers: Workers,
) -> Hierarchy:
    """Merge in three phases. What is apart after the second is of `grain`. Clusters have their borders redrawn."""
    merges = merge_indistinct(groups, grain, rating)
    merges = merge_clouds(groups, fine, coordinates, grain, merges, rating, rng, workers)
    owners = groups.owner.copy()
    merges += merge_kin(groups, fine, coordinates, grain.tier, rating, rng, workers)
    if grain.tier == Tier.CLUSTERS:
        fine = redrawn(graph, fine, owners, coordinates, workers)
    return Hierarchy.of(fine, merges, coordinates.leading[coordinates.views.priors.argmax()])
