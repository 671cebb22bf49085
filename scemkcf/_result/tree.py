"""A run's tree, which knows its cells by their leaves and not by their labels."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

NO_NODE = -1


@dataclass(frozen=True)
class ClusterTree:
    """The binary tree of a run's clusters and subclusters, and each cell's leaf.

    Node 0 is the root. Each split adds the next two nodes, so a child's number is above its parent's.

    Attributes
    ----------
    parents
        Each node's parent, of shape (n_nodes,). The root's is `NO_NODE`.
    support
        The support of each node's split, or NaN for a leaf.
    clusters
        The number of each node's cluster, or −1 if it holds several.
    labels
        The label that the run gave each leaf, or "" for a node that splits.
    cell_leaves
        Each cell's leaf, of shape (n_cells,). It is `NO_NODE` for a cell that the run did not cluster.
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
        """Build a tree without cells from a list of splits, and give it with the node of each of the `labels`.

        Branches are numbered from 1, and branch 1 holds all cells at first. Each split is a branch and a support: it
        divides that branch into one side that keeps its number, and one that takes the next free number.

        `labels` are the finest groups, and `branches` and `clusters` give each one's branch and cluster. A label of an
        unknown branch gets the root.
        """
        parents = [NO_NODE]
        support = [np.nan]
        leaf_of_branch = {1: 0}
        for branch, split_support in splits:
            node = leaf_of_branch[branch]
            support[node] = split_support
            left = len(parents)
            parents += [node, node]
            support += [np.nan, np.nan]
            leaf_of_branch[branch] = left
            leaf_of_branch[len(leaf_of_branch) + 1] = left + 1

        leaves = np.array([leaf_of_branch.get(branch, 0) for branch in branches])
        node_labels = np.full(len(parents), "", object)
        node_labels[leaves] = labels
        node_clusters = np.full(len(parents), -1)
        node_clusters[leaves] = clusters
        for left in range(len(parents) - 2, 0, -2):
            in_one_cluster = node_clusters[left] == node_clusters[left + 1]
            node_clusters[parents[left]] = node_clusters[left] if in_one_cluster else -1
        return cls(np.array(parents), np.array(support), node_clusters, node_labels, cell_leaves=leaves[:0]), leaves

    @property
    def n_cells(self) -> np.ndarray:
        """The number of cells at or below each node, of shape (n_nodes,)."""
        # The first bin takes the cells without a leaf.
        sizes = np.bincount(self.cell_leaves - NO_NODE, minlength=len(self.parents) + 1)[1:]
        for node in range(len(sizes) - 1, 0, -1):
            sizes[self.parents[node]] += sizes[node]
        return sizes

    def is_inside_cluster(self, node: int) -> bool:
        """Detect a node that is only a part of its cluster."""
        return bool(node > 0 and self.clusters[self.parents[node]] >= 0)

    def common_ancestor(self, nodes: Iterable[int]) -> int:
        """Give the lowest common ancestor of some nodes. It is `NO_NODE` if one of them is."""
        remaining = set(nodes)
        while len(remaining) > 1:
            lowest = max(remaining)
            remaining.remove(lowest)
            remaining.add(int(self.parents[lowest]))
        return remaining.pop()
