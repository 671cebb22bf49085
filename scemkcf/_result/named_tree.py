"""A run's tree as the user sees it now: with today's labels as its tips, and today's cells on its branches."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from .tree import NO_NODE, ClusterTree


class Label(NamedTuple):
    """A category of a column: its position, its name and its colour."""

    code: int
    name: str
    color: str


@dataclass(eq=False)
class Branch:
    """A set of clusters, or of one cluster's subclusters, with their cells.

    Attributes
    ----------
    labels
        Its clusters, or its subclusters if it lies inside a cluster.
    groups
        The values that its cells have in `NamedTree.cell_groups`.
    inside
        The cluster that it is a part of, if any.
    sides
        The two branches that it splits into, the larger first. A tip has none.
    node, support
        The run's node for that split, and its support, which is NaN if the run never made the split.
    tag
        The label to show, if it is a tip.
    """

    labels: list[Label]
    groups: list[int]
    n_cells: int
    inside: Label | None = None
    sides: list["Branch"] = field(default_factory=list)
    node: int = NO_NODE
    support: float = np.nan
    tag: Label | None = None

    @property
    def cluster(self) -> Label | None:
        """Its cluster, if it holds just one."""
        return self.inside or (self.labels[0] if len(self.labels) == 1 else None)

    def descendants(self) -> Iterator["Branch"]:
        """List it and all below it, depth first."""
        waiting = [self]
        while waiting:
            branch = waiting.pop()
            yield branch
            waiting += reversed(branch.sides)


class _Placement(NamedTuple):
    """Where a label lies: at the `leaf` with most of its cells, and in the `cluster` with most of them, by its code.

    `ancestor` is the lowest node that holds all its cells.
    """

    branch: Branch
    leaf: int
    ancestor: int
    cluster: int


class NamedTree:
    """A run's tree with the present labels, which the user may have renamed, merged or moved cells between.

    Each label is placed at the leaf that has most of its cells, and labels are joined as the run's tree joins those
    leaves. So a label that is gone takes its split with it, and merged clusters part again among their subclusters.

    Attributes
    ----------
    root
        The branch of all clusters.
    splits
        The branches that split: those between clusters first, and then in the run's order.
    cell_groups
        For each cell, a number that stands for its pair of cluster and subcluster.
    misfits
        The names of the labels whose cells span several branches.
    """

    def __init__(self, tree: ClusterTree, codes: np.ndarray, labels: list[list[Label]]) -> None:
        """Take the cells' clusters and subclusters as `codes` of shape (2, n_cells), −1 for none, and their labels."""
        self._tree = tree
        self.misfits: list[str] = []
        cells = pd.DataFrame({"cluster": codes[0], "subcluster": codes[1], "leaf": tree.cell_leaves})
        self.cell_groups = cells.groupby(["cluster", "subcluster"]).ngroup().to_numpy()
        # The contingency table of labels and leaves, with a row for each combination that has cells.
        contingency = cells.assign(group=self.cell_groups).value_counts(sort=False).reset_index(name="n_cells")
        contingency["original_cluster"] = tree.clusters[contingency["leaf"]]

        cluster_labels, subcluster_labels = labels
        clusters = self._place(contingency, "cluster", cluster_labels)
        subclusters_by_cluster: dict[int, list[_Placement]] = {}
        for subcluster in self._place(contingency, "subcluster", subcluster_labels):
            subclusters_by_cluster.setdefault(subcluster.cluster, []).append(subcluster)
        for cluster in clusters:
            self._attach_subclusters(cluster.branch, subclusters_by_cluster.get(cluster.cluster, []))
        self.root = self._join_all(clusters)
        splits = [branch for branch in self.root.descendants() if branch.sides]
        self.splits = sorted(splits, key=self._order_of_split)

    def _order_of_split(self, split: Branch) -> tuple[bool, float]:
        """Sort splits between clusters first, and then as the run made them. Those that it never made come last."""
        first_child = np.inf if np.isnan(split.support) else np.argmax(self._tree.parents == split.node)
        return split.sides[0].inside is not None, float(first_child)

    def _place(self, contingency: pd.DataFrame, column: str, labels: list[Label]) -> list[_Placement]:
        """Place each label of a `column`, "cluster" or "subcluster", that has cells in the tree and in a cluster."""
        placements = []
        for code, rows in contingency[contingency[column] >= 0].groupby(column):
            in_tree = rows[(rows["leaf"] != NO_NODE) & (rows["cluster"] >= 0)]
            if in_tree.empty:
                continue
            label = labels[code]
            branch = Branch([label], rows["group"].unique().tolist(), int(rows["n_cells"].sum()), tag=label)
            # The run's cluster is chosen first, or one that has many small leaves would lose to an undivided one.
            original_cluster = _commonest(in_tree, "original_cluster")
            leaf = _commonest(in_tree[in_tree["original_cluster"] == original_cluster], "leaf")
            ancestor = self._tree.common_ancestor(rows["leaf"])
            placements.append(_Placement(branch, leaf, ancestor, _commonest(in_tree, "cluster")))
            if in_tree["cluster"].nunique() > 1:
                self.misfits.append(label.name)
        return placements

    def _attach_subclusters(self, cluster: Branch, subclusters: list[_Placement]) -> None:
        """Hang a cluster's subclusters below its branch."""
        for subcluster in subclusters:
            subcluster.branch.inside = cluster.cluster
        if len(subclusters) > 1:
            subtree = self._join_all(subclusters)
            cluster.sides = subtree.sides
            cluster.node = subtree.node
            cluster.support = subtree.support
            cluster.tag = None
        elif subclusters:
            # An undivided cluster's subcluster merely repeats its first name, unless the user has changed that.
            (label,) = subclusters[0].branch.labels
            leaf = subclusters[0].leaf
            if label.name != self._tree.labels[leaf] or self._tree.is_inside_cluster(leaf):
                cluster.tag = label

    def _join_all(self, placements: list[_Placement]) -> Branch:
        """Climb from the labels' leaves toward the root, join branches where they meet, and give the last one."""
        ancestors = {placement.branch: placement.ancestor for placement in placements}

        def join(node: int, support: float, first: Branch, second: Branch) -> Branch:
            sides = sorted([first, second], key=lambda side: -side.n_cells)
            # A label with cells beyond its own side does not fit. It may fill a leaf that it shares with another.
            too_high = node - 1 if np.isnan(support) else node
            self.misfits += [side.labels[0].name for side in sides if ancestors.get(side, np.inf) <= too_high]
            labels = sorted(first.labels + second.labels)
            n_cells = first.n_cells + second.n_cells
            return Branch(labels, first.groups + second.groups, n_cells, first.inside, sides, node, support)

        placed_at: dict[int, list[Branch]] = {}
        for placement in placements:
            placed_at.setdefault(placement.leaf, []).append(placement.branch)
        from_children: dict[int, list[Branch]] = {}
        while True:
            node = max([*placed_at, *from_children])  # children have higher numbers, so they come first
            meeting = from_children.pop(node, [])
            if len(meeting) == 2:
                right, left = meeting
                meeting = [join(node, float(self._tree.support[node]), left, right)]
            branch, *others = meeting + placed_at.pop(node, [])
            for other in others:  # labels that share a node, which the run never split
                branch = join(node, np.nan, branch, other)
            if not (placed_at or from_children):
                return branch
            from_children.setdefault(int(self._tree.parents[node]), []).append(branch)


def _commonest(contingency: pd.DataFrame, column: str) -> int:
    """Give the value of a column that has the most cells."""
    return int(contingency.groupby(column)["n_cells"].sum().idxmax())
