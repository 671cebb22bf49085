"""A run's tree, which knows its cells by their leaves and not by their labels."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

NO_NODE = -1


@dataclass(frozen=True)
class ClusterTree:
    """Nodes, numbered from the root in the order of their splits, and each cell's leaf.

    For each node: its parent, the `support` of its split (NaN for a leaf), its cluster's number (−1 if it holds
    several), and the label that the run gave it ("" if it is no leaf). The root's parent is `NO_NODE`, and so is the
    leaf of a cell that the run did not cluster.
    """

    parents: np.ndarray
    support: np.ndarray
    clusters: np.ndarray
    labels: np.ndarray
    cell_leaves: np.ndarray

    @classmethod
    def from_splits(
        cls, splits: Iterable[tuple[int, float]], branches: np.ndarray, clusters: np.ndarray, labels: Sequence[str]
    ) -> tuple["ClusterTree", np.ndarray]:
        """Build a tree without cells, and give the node of each of the finest `labels`.

        Branch 1 holds all cells at first. Each split, given as a branch and a support, takes the next branch out of
        that one. `branches` and `clusters` are each label's. A label of an unknown branch gets the root.
        """
        parents, support, tips = [NO_NODE], [np.nan], {1: 0}
        for branch, evidence in splits:
            support[tips[branch]] = evidence
            parents, support = parents + [tips[branch]] * 2, [*support, np.nan, np.nan]
            tips[branch], tips[len(tips) + 1] = len(parents) - 2, len(parents) - 1
        leaves = np.array([tips.get(branch, 0) for branch in branches])
        node_clusters, node_labels = np.full(len(parents), -1), np.full(len(parents), "", object)
        node_clusters[leaves], node_labels[leaves] = clusters, labels
        for left in range(len(parents) - 2, 0, -2):
            node_clusters[parents[left]] = node_clusters[left] if node_clusters[left] == node_clusters[left + 1] else -1
        return cls(np.array(parents), np.array(support), node_clusters, node_labels, leaves[:0]), leaves

    @property
    def n_cells(self) -> np.ndarray:
        """The cells at or below each node."""
        sizes = np.bincount(self.cell_leaves - NO_NODE, minlength=len(self.parents) + 1)[1:]
        for node in range(len(sizes) - 1, 0, -1):
            sizes[self.parents[node]] += sizes[node]
        return sizes

    def is_inside_cluster(self, node: int) -> bool:
        """Detect a node that is only a part of its cluster."""
        return bool(node > 0 and self.clusters[self.parents[node]] >= 0)

    def common_ancestor(self, nodes: Iterable[int]) -> int:
        """Give the lowest node that holds all of these. It is `NO_NODE` if one of them is."""
        remaining = set(nodes)
        while len(remaining) > 1:
            remaining.remove(lowest := max(remaining))
            remaining.add(int(self.parents[lowest]))
        return remaining.pop()
