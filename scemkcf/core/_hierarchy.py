"""The single-cell start: nested partitions of the cells, one for every count, and the count the data suggest."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ._arrays import group_rows, membership, unit_rows
from ._clouds import CLEAR_GAP, Moments, find_clouds, separation
from ._groups import between_groups, fine_groups, split_until
from ._kernels import row_sums
from ._merging import Groups, Merge
from ._products import product
from ._views import Geometry
from ._workers import Workers

MAX_GROUPS = 4_000
_GAP_SAMPLE, _CLOUD_SAMPLE = 400, 10_000


@dataclass(frozen=True)
class Hierarchy:
    """Each cell's fine group, the merges that lead from those groups to one, and the suggested count."""

    groups: np.ndarray
    merges: list[Merge]
    suggested: int
    features: np.ndarray

    @property
    def n_groups(self) -> int:
        """The largest count that merging alone can give."""
        return len(self.merges) + 1

    def cut_groups(self, n_clusters: int) -> np.ndarray:
        """Label the fine groups, for a count of at most `n_groups`."""
        owner = np.arange(self.n_groups)
        for merge in reversed(self.merges[: self.n_groups - n_clusters]):
            owner[merge.absorbed] = owner[merge.kept]
        return np.unique(owner, return_inverse=True)[1]

    def cut(self, n_clusters: int) -> np.ndarray:
        """Label the cells with exactly `n_clusters` labels."""
        if n_clusters > self.n_groups:
            return split_until(self.groups, self.features, n_clusters)
        return self.cut_groups(n_clusters)[self.groups]

    def scores(self) -> np.ndarray:
        """Score the counts from 1: exp(−the evidence that must be overruled to get there), 1 for the suggested one."""
        margins = np.abs([merge.distinctness for merge in reversed(self.merges)])
        coarser, finer = margins[: self.suggested - 1], margins[self.suggested - 1 :]
        return np.exp(-np.concatenate([np.cumsum(coarser[::-1])[::-1], [0], np.cumsum(finer)]))


def _smoothed(graph: sparse.csr_matrix, features: np.ndarray, workers: Workers) -> np.ndarray:
    """Average features over the graph and scale them to length 1, so that a noisy cell counts as much as any."""
    degrees = row_sums(graph)[:, None]
    for _ in range(4):
        features = np.where(degrees > 0, product(graph, features, workers) / np.maximum(degrees, 1e-30), features)
    return unit_rows(features)


def build_hierarchy(
    graph: sparse.csr_matrix, geometry: Geometry, rng: np.random.Generator, workers: Workers
) -> Hierarchy:
    """Merge fine groups of a graph while they are not distinct, then pieces of one cloud, then all by Ward's cost."""
    workers.report("choosing clusters", 0, 1)
    fine = fine_groups(graph, rng, workers)
    sizes = np.bincount(fine)
    if len(sizes) > MAX_GROUPS:
        raise ValueError(
            f"The neighbour graph falls apart into {len(sizes):,} pieces, and at most {MAX_GROUPS:,} can be merged. "
            "Raise `n_neighbors`, or check that the input is an embedding of cells."
        )
    centroids = [membership(fine).T @ _smoothed(graph, part, workers) / sizes[:, None] for part in geometry.features]
    edges = between_groups(graph, fine, workers).toarray()
    groups = Groups(sizes, centroids, geometry.space.trust, edges * (len(fine) / max(edges.sum(), 1e-30)))
    shuffled = [rng.permutation(rows) for rows in group_rows(fine, len(sizes))]

    def moments(group: int, most_cells: int) -> Moments:
        share = min(1, most_cells / groups.sizes[group])
        parts = [shuffled[part][: int(np.ceil(share * sizes[part]))] for part in np.flatnonzero(groups.owner == group)]
        return Moments.of(geometry.coordinates(np.concatenate(parts)), int(groups.sizes[group]))

    def parted(first: int, second: int) -> bool:
        return separation(moments(first, _GAP_SAMPLE), moments(second, _GAP_SAMPLE)) > CLEAR_GAP

    merges = groups.agglomerate(groups.distinctness, lambda group: groups.edges[group] > 0, 0, parted)

    clusters, owners = np.unique(groups.owner, return_inverse=True)
    parts = workers.map(lambda cluster: moments(cluster, _CLOUD_SAMPLE), clusters)
    cloud = find_clouds(parts, groups.edges[np.ix_(clusters, clusters)] > 0)[owners]
    in_clouds = groups.agglomerate(groups.ward_cost, lambda group: cloud == cloud[group])
    # A finer count should part what is nearly distinct before it cuts a cloud.
    one_cloud = {cloud[merge.kept] for merge in in_clouds}
    merges = sorted(merges + in_clouds, key=lambda merge: cloud[merge.kept] not in one_cloud)

    suggested = int(groups.alive.sum())
    merges += groups.agglomerate(groups.ward_cost, lambda _: groups.alive)
    workers.report("choosing clusters", 1, 1)
    return Hierarchy(fine, merges, suggested, geometry.features[geometry.space.trust.argmax()])
