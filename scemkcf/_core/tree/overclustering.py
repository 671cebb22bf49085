"""The over-clustering: many small groups of cells, each meant to lie within one type, that are then merged."""

import heapq

import numpy as np
from scipy import sparse

from ..compute.arrays import group_means, group_rows, membership, row_blocks, row_sums, without_gaps
from ..compute.compiled import compiled
from ..compute.graphs import weight_between_labels
from .constants import KMEANS_STEPS, LARGE_GRAPH, MAX_SWEEPS


@compiled
def _sweep(
    indptr: np.ndarray,
    indices: np.ndarray,
    values: np.ndarray,
    order: np.ndarray,
    degrees: np.ndarray,
    penalty: float,
    groups: np.ndarray,
    volumes: np.ndarray,
    links: np.ndarray,
    touched: np.ndarray,
) -> int:
    """Move each node, in `order`, to the neighbouring group that raises modularity most. Return the number of moves.

    `penalty` is the resolution over the graph's total weight. Each node's `groups` and each group's `volumes`, its
    summed degrees, are updated in place. `links` and `touched` are working space for one node: its edge weight to each
    group, and the groups where that is not 0.
    """
    n_moves = 0
    for node in order:
        n_touched = 0
        for entry in range(np.uintp(indptr[node]), np.uintp(indptr[node + 1])):
            other = indices[entry]
            if other != node and values[entry] > 0:
                group = np.uintp(groups[np.uintp(other)])
                touched[n_touched] = group
                n_touched += links[group] == 0
                links[group] += values[entry]
        old = groups[node]
        volumes[old] -= degrees[node]
        cost = penalty * degrees[node]
        best = old
        best_gain = links[old] - cost * volumes[old]
        for i in range(n_touched):
            candidate = touched[i]
            gain = links[candidate] - cost * volumes[candidate]
            if gain > best_gain + 1e-9:
                best = candidate
                best_gain = gain
            links[candidate] = 0
        volumes[best] += degrees[node]
        groups[node] = best
        n_moves += best != old
    return n_moves


def _move_nodes(graph: sparse.csr_matrix, penalty: float, rng: np.random.Generator) -> np.ndarray:
    """Run Louvain's local moving phase from single nodes. Return each node's group, numbered from 0."""
    n_nodes = graph.shape[0]
    degrees = row_sums(graph).astype(np.float64)
    # Random within windows only, so that cells which are close in memory are visited together.
    order = np.argsort(np.arange(n_nodes) // 4096 + rng.random(n_nodes))
    groups = np.arange(n_nodes, dtype=np.int32)
    volumes = degrees.copy()
    links = np.zeros(n_nodes)
    touched = np.zeros(n_nodes + 1, np.int32)
    edges = (graph.indptr, graph.indices, graph.data)
    for _ in range(MAX_SWEEPS if n_nodes < LARGE_GRAPH else MAX_SWEEPS // 2):
        n_moves = _sweep(*edges, order, degrees, penalty, groups, volumes, links, touched)
        if not n_moves:
            break
    return without_gaps(groups)


def _aggregate(graph: sparse.csr_matrix, groups: np.ndarray) -> sparse.csr_matrix:
    """Collapse each group to one node, summing the edge weights. Return shape (n_groups, n_groups)."""
    if (int(groups.max()) + 1) ** 2 < graph.nnz // 4:  # a small table is far quicker to fill
        return sparse.csr_matrix(weight_between_labels(graph, groups))
    one_hot = membership(groups)
    relabelled = sparse.csr_matrix((graph.data, groups.astype(np.int32)[graph.indices], graph.indptr), one_hot.shape)
    return one_hot.T.tocsr() @ relabelled


def louvain(graph: sparse.csr_matrix, resolution: float, rng: np.random.Generator) -> np.ndarray:
    """Cluster a symmetric graph by the Louvain method. Return int32 labels from 0, shape (n_cells,)."""
    labels = np.arange(graph.shape[0], dtype=np.int32)
    penalty = resolution / max(float(graph.data.sum(dtype=np.float64)), 1e-30)
    while True:
        groups = _move_nodes(graph, penalty, rng)
        if groups.max() + 1 == graph.shape[0]:
            return labels
        labels = groups[labels].astype(np.int32)
        graph = _aggregate(graph, groups)


def split_until(groups: np.ndarray, points: np.ndarray, n_groups: int) -> np.ndarray:
    """Halve the largest group, along its column of `points` that varies most, until there are at least `n_groups`.

    `groups` and the result are each cell's label, and `points` is (n_cells, n_columns).
    """
    n_existing = int(groups.max()) + 1
    if n_existing >= n_groups:
        return groups
    groups = groups.copy()
    by_size = [(-len(rows), group, rows) for group, rows in enumerate(group_rows(groups, n_existing))]
    heapq.heapify(by_size)
    for new_group in range(n_existing, n_groups):
        _, group, rows = heapq.heappop(by_size)
        group_points = points[rows]
        widest = group_points[:, group_points.var(axis=0).argmax()]
        low, high = np.array_split(rows[np.argsort(widest, kind="stable")], 2)
        groups[high] = new_group
        heapq.heappush(by_size, (-len(low), group, low))
        heapq.heappush(by_size, (-len(high), new_group, high))
    return groups


def refine_by_kmeans(groups: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Take a few k-means steps from each cell's group, on `points`, (n_cells, n_columns). Return the new groups.

    Groups that came from the graph of all cells then follow what varies within one cluster.
    """
    for _ in range(KMEANS_STEPS):
        centroids = group_means(groups, points).astype(points.dtype)
        groups = without_gaps(nearest_centroids(points, centroids))
    return groups


def nearest_centroids(points: np.ndarray, centroids: np.ndarray) -> np.ndarray:
    """Find the index of the centroid at least Euclidean distance from each point, shape (n_points,)."""
    offsets = (centroids**2).sum(axis=1) / 2
    blocks = row_blocks(len(points), 1024)
    return np.concatenate([(points[rows] @ centroids.T - offsets).argmax(axis=1) for rows in blocks])
