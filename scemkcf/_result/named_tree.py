"""A run's tree as the user sees it now: with today's labels as its tips, and today's cells on its branches."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial, reduce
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
    """The cells that bear some `labels`, which are subclusters if it lies `inside` a cluster, and otherwise clusters.

    If it splits, it has two `sides`, the larger first, and the run's `node` and `support` for that split. A tip has
    the `tag` to show for it.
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
            yield (branch := waiting.pop())
            waiting += reversed(branch.sides)


class NamedTree:
    """Places each label at the leaf that has most of its cells, and joins the labels as the tree joins those leaves.

    So a label that is gone takes its split with it, and clusters that were merged part again among their subclusters.
    Cells with the same cluster and subcluster make a group. `misfits` are the labels that span several branches.
    """

    def __init__(self, tree: ClusterTree, codes: np.ndarray, labels: list[list[Label]]) -> None:
        """Take each cell's cluster and subcluster as two rows of `codes`, −1 for none, and the labels of each."""
        self._tree, self.misfits = tree, list[str]()
        cells = pd.DataFrame({"cluster": codes[0], "subcluster": codes[1], "leaf": tree.cell_leaves})
        self.cell_groups = cells.groupby(["cluster", "subcluster"]).ngroup().to_numpy()
        table = cells.assign(group=self.cell_groups).value_counts(sort=False).reset_index(name="n")
        table["home"] = tree.clusters[table["leaf"]]
        clusters, subclusters = (
            self._tips(table, *level) for level in zip(("cluster", "subcluster"), labels, strict=True)
        )
        members: dict[int, list[_Tip]] = {}
        for tip in subclusters:
            members.setdefault(tip.owner, []).append(tip)
        for tip in clusters:
            self._divide(tip.branch, members.get(tip.owner, []))
        self.root = self._joined(clusters)
        splits = (branch for branch in self.root.descendants() if branch.sides)
        self.splits = sorted(splits, key=self._order_of_split)

    def _order_of_split(self, split: Branch) -> tuple[bool, float]:
        """Sort splits between clusters first, and then as the run made them. Those that it never made come last."""
        made = np.inf if np.isnan(split.support) else np.argmax(self._tree.parents == split.node)
        return split.sides[0].inside is not None, float(made)

    def _tips(self, table: pd.DataFrame, level: str, labels: list[Label]) -> list["_Tip"]:
        """Make a tip for each label that has cells in the tree and in a cluster."""
        tips = []
        for code, rows in table[table[level] >= 0].groupby(level):
            if (placed := rows[(rows["leaf"] != NO_NODE) & (rows["cluster"] >= 0)]).empty:
                continue
            branch = Branch([labels[code]], rows["group"].unique().tolist(), int(rows["n"].sum()), tag=labels[code])
            leaf = _commonest(placed[placed["home"] == _commonest(placed, "home")], "leaf")
            tips.append(_Tip(branch, leaf, self._tree.common_ancestor(rows["leaf"]), _commonest(placed, "cluster")))
            if placed["cluster"].nunique() > 1:
                self.misfits.append(labels[code].name)
        return tips

    def _divide(self, cluster: Branch, tips: list["_Tip"]) -> None:
        """Hang a cluster's subclusters below it."""
        for tip in tips:
            tip.branch.inside = cluster.cluster
        if len(tips) > 1:
            whole = self._joined(tips)
            cluster.sides, cluster.node, cluster.support, cluster.tag = whole.sides, whole.node, whole.support, None
        elif tips:
            # An undivided cluster's subcluster merely repeats its first name, unless the user has changed that.
            (label,), leaf = tips[0].branch.labels, tips[0].leaf
            is_repeat = label.name == self._tree.labels[leaf] and not self._tree.is_inside_cluster(leaf)
            cluster.tag = cluster.tag if is_repeat else label

    def _joined(self, tips: list["_Tip"]) -> Branch:
        """Climb from the tips to the root, and join branches where they meet."""
        tops = {tip.branch: tip.top for tip in tips}

        def join(node: int, support: float, first: Branch, second: Branch) -> Branch:
            sides = sorted([first, second], key=lambda side: -side.n_cells)
            limit = node - 1 if np.isnan(support) else node  # a label may fill a leaf that it shares with another
            self.misfits += [side.labels[0].name for side in sides if tops.get(side, np.inf) <= limit]
            labels, n_cells = sorted(first.labels + second.labels), first.n_cells + second.n_cells
            return Branch(labels, first.groups + second.groups, n_cells, first.inside, sides, node, support)

        at: dict[int, list[Branch]] = {}
        for tip in tips:
            at.setdefault(tip.leaf, []).append(tip.branch)
        from_below: dict[int, list[Branch]] = {}
        while True:
            node = max([*at, *from_below])
            children = from_below.pop(node, [])
            if len(children) == 2:
                children = [join(node, float(self._tree.support[node]), *reversed(children))]
            branch = reduce(partial(join, node, np.nan), children + at.pop(node, []))
            if not (at or from_below):
                return branch
            from_below.setdefault(int(self._tree.parents[node]), []).append(branch)


class _Tip(NamedTuple):
    """A label's branch, the `leaf` that it is placed at, the `top` node that holds all its cells, and its cluster."""

    branch: Branch
    leaf: int
    top: int
    owner: int


def _commonest(table: pd.DataFrame, column: str) -> int:
    return int(table.groupby(column)["n"].sum().idxmax())
