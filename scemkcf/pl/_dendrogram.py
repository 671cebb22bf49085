"""Clusters and subclusters as a tree that grows to the right, with a row for each leaf, for `pl.tree`."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from .._store.tree import Branch, StoredTree
from ._axes import as_typed, describe
from ._colors import FAINT, MUTED, TRUNK, line_color, text_color

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Inches: a row, a letter of a gene's name, and a branch with no genes.
_ROW, _LETTER, _BARE = 0.23, 0.068, 0.3


class Dendrogram:
    """Gives each branch a row, and a column by its depth that is wide enough for its genes."""

    def __init__(self, tree: StoredTree, genes: Mapping[Branch, list[str]]) -> None:
        self._tree, self._texts = tree, {branch: ", ".join(names) for branch, names in genes.items()}
        self._depth, self._y = {tree.root: 0}, {}
        self._tips: list[Branch] = []
        waiting = [tree.root]
        while waiting:
            branch = waiting.pop()
            self._depth |= dict.fromkeys(branch.sides, self._depth[branch] + 1)
            waiting += reversed(branch.sides)
            if not branch.sides:
                self._y[branch] = float(len(self._tips))
                self._tips.append(branch)
        for split in reversed(tree.splits):
            self._y[split] = sum(self._y[side] for side in split.sides) / 2
        widths = np.full(max(self._depth.values()) + 1, _BARE)
        for branch, text in self._texts.items():
            widths[self._depth[branch]] = max(widths[self._depth[branch]], 0.16 + _LETTER * len(text))
        self._starts = np.cumsum([0, *widths])
        self._width = self._starts[-1] + 0.9 + 0.08 * max(len(leaf.name) for leaf in tree.leaves)

    @property
    def size(self) -> tuple[float, float]:
        """The inches that leave room for every name."""
        return max(4.8, self._width + 0.2), 0.9 + _ROW * len(self._tips)

    def draw(self, ax: "Axes") -> None:
        """Draw the branches, their genes, and a tag for each leaf."""
        from matplotlib.collections import LineCollection

        tree, end = self._tree, self._starts[-1]
        above = {side: split for split in tree.splits for side in split.sides}
        points, styles = [], []
        for branch, depth in self._depth.items():
            x, y, split = self._starts[depth], self._y[branch], above.get(branch, branch)
            points.append([(x, self._y[split]), (x, y), (self._starts[depth + 1] if branch.sides else end, y)])
            clusters = tree.clusters_in(branch)
            color = line_color(tree.clusters[clusters[0]][1] or FAINT) if len(clusters) == 1 else TRUNK
            width = 0.8 + 2.5 * (tree.n_cells(branch) / max(tree.n_cells(tree.root), 1)) ** 0.5
            styles.append((color, width, "dotted" if branch in above and split.support < 0.5 else "solid"))
            if text := self._texts.get(branch):
                ax.text(x + 0.06, y - 0.1, text, fontsize=7, style="italic", va="bottom", **as_typed(text))
        colors, widths, dashes = zip(*styles, strict=True)
        ax.add_collection(
            LineCollection(points, colors=colors, linewidths=widths, linestyles=list(dashes), joinstyle="round")
        )

        for tip in self._tips:
            leaf = tree.leaves[tip.leaves[0]]
            box = {"boxstyle": "round,pad=0.25", "fc": leaf.color or FAINT, "ec": "white", "lw": 0.5}
            ink = text_color(leaf.color or FAINT)
            ax.text(end, self._y[tip], leaf.name, color=ink, size=8, va="center", bbox=box, **as_typed(leaf.name))
        # On wider axes the branches stretch, and the tags and sizes keep their inches.
        inches, margin = max(ax.bbox.width / ax.figure.dpi, self._width), self._width - end
        ax.set(xlim=(0, end * inches / (inches - margin)), ylim=(len(self._tips) - 0.4, -0.9), xticks=[])
        ax.set_yticks(
            range(len(self._tips)), [f"{tree.n_cells(tip):,} cells" for tip in self._tips], size=7, color=MUTED
        )
        ax.yaxis.tick_right()
        ax.tick_params(length=0, pad=-36)
        ax.spines[:].set_visible(False)
        describe(ax, self._title, self._legend)
        ax.xaxis.label.set(size=8, color=MUTED)

    @property
    def _title(self) -> str:
        n_clusters, n_leaves, n_tips = len(self._tree.clusters), len(self._tree.leaves), len(self._tips)
        if n_leaves > n_clusters:
            return f"How {n_clusters} clusters and {n_leaves} subclusters split"
        return "How clusters split" + (f", as far as {n_tips} of the {n_leaves}" if n_tips < n_leaves else "")

    @property
    def _legend(self) -> str:
        notes = ["Genes are higher on their branch than on its sibling."] * any(self._texts.values())
        return " ".join(notes + ["Dotted: weak support."] * any(split.support < 0.5 for split in self._tree.splits))
