"""Fine groups of cells, each meant to lie within one type: the pieces from which the start is merged."""

import heapq

import numpy as np
from scipy import sparse

from ..compute.arrays import group_means, group_rows, membership, row_blocks, row_sums, without_gaps
from ..compute.compiled import compiled
from ..compute.graphs import weight_between_labels
from .constants import COMPACTING_STEPS, LARGE_GRAPH, MOST_SWEEPS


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
    """Move each node to the neighbouring group that raises modularity most, and count the moves."""
    moves = 0
    for node in order:
        n_touched = 0
        for entry in range(np.uintp(indptr[node]), np.uintp(indptr[node + 1])):
            other = indices[entry]
            if other != node and values[entry] > 0:
                group = np.uintp(groups[np.uintp(other)])
                touched[n_touched] = group
                n_touched += links[group] == 0
                links[group] += values[entry]
        best = old = groups[node]
        volumes[old] -= degrees[node]
        cost = penalty * degrees[node]
        best_gain = links[old] - cost * volumes[old]
        for i in range(n_touched):
            candidate = touched[i]
            gain = links[candidate] - cost * volumes[candidate]
            if gain > best_gain + 1e-9:
                best, best_gain = candidate, gain
            links[candidate] = 0
        volumes[best] += degrees[node]
        groups[node] = best
        moves += best != old
    return moves


def _between_groups(graph: sparse.csr_matrix, groups: np.ndarray) -> sparse.csr_matrix:
    """Sum a graph's edge weights within and between groups."""
    if (int(groups.max()) + 1) ** 2 < graph.nnz // 4:  # a small table is far quicker to fill
        return sparse.csr_matrix(weight_between_labels(graph, groups))
    one_hot = membership(groups)
    relabelled = sparse.csr_matrix((graph.data, groups.astype(np.int32)[graph.indices], graph.indptr), one_hot.shape)
    return one_hot.T.tocsr() @ relabelled


def fine_groups(graph: sparse.csr_matrix, resolution: float, rng: np.random.Generator) -> np.ndarray:
    """Group cells by the Louvain method."""
    groups = np.arange(graph.shape[0], dtype=np.int32)
    penalty = resolution / max(float(graph.data.sum(dtype=np.float64)), 1e-30)
    while True:
        n = graph.shape[0]
        degrees = row_sums(graph).astype(np.float64)
        # Random within windows only, so that cells which are close in memory are visited together.
        order = np.argsort(np.arange(n) // 4096 + rng.random(n))
        level, volumes = np.arange(n, dtype=np.int32), degrees.copy()
        links, touched = np.zeros(n), np.zeros(n + 1, np.int32)
        for _ in range(MOST_SWEEPS if n < LARGE_GRAPH else MOST_SWEEPS // 2):
            if not _sweep(
                graph.indptr, graph.indices, graph.data, order, degrees, penalty, level, volumes, links, touched
            ):
                break
        level = without_gaps(level)
        if level.max() + 1 == n:
            return groups
        groups = level[groups].astype(np.int32)
        graph = _between_groups(graph, level)


def split_until(groups: np.ndarray, coordinates: np.ndarray, n_groups: int) -> np.ndarray:
    """Halve the largest group along its widest coordinate until there are at least `n_groups`."""
    count = int(groups.max()) + 1
    if count >= n_groups:
        return groups
    groups = groups.copy()
    largest = [(-len(rows), group, rows) for group, rows in enumerate(group_rows(groups, count))]
    heapq.heapify(largest)
    for new in range(count, n_groups):
        _, group, rows = heapq.heappop(largest)
        points = coordinates[rows]
        low, high = np.array_split(rows[np.argsort(points[:, points.var(axis=0).argmax()], kind="stable")], 2)
        groups[high] = new
        heapq.heappush(largest, (-len(low), group, low))
        heapq.heappush(largest, (-len(high), new, high))
    return groups


def compacted(groups: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Take a few k-means steps, so that groups from a graph of all cells follow what varies among these `points`."""
    for _ in range(COMPACTING_STEPS):
        groups = without_gaps(nearest_centroids(points, group_means(groups, points).astype(points.dtype)))
    return groups


def nearest_centroids(points: np.ndarray, centroids: np.ndarray) -> np.ndarray:
    """Find each point's nearest centroid."""
    offsets = (centroids**2).sum(axis=1) / 2
    return np.concatenate(
        [(points[rows] @ centroids.T - offsets).argmax(axis=1) for rows in row_blocks(len(points), 1024)]
    )
