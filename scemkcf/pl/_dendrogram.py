"""Clusters and subclusters as a tree that grows to the right, with a row for each leaf, for `pl.tree`."""

from collections.abc import Mapping
from string import ascii_lowercase
from typing import TYPE_CHECKING, Any

import numpy as np

from .._diagnostics.splits import Evidence
from .._result.named_tree import Branch, NamedTree
from ._axes import as_typed, describe
from ._colors import ACCENT, MUTED, TRUNK, line_color, text_color

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# In inches: a row, a letter of a gene's name and of a label, and a branch with no genes.
_ROW_HEIGHT = 0.23
_GENE_LETTER_WIDTH = 0.068
_TAG_LETTER_WIDTH = 0.08
_BARE_BRANCH_WIDTH = 0.3


def _caveats(evidence: Evidence) -> str:
    """Name the covariates that a split follows, and say if it is no stronger than noise."""
    caveats = list(evidence.follows)
    if evidence.signal < 1:
        caveats.append("noise?")
    return ", ".join(caveats)


class Dendrogram:
    """The layout of a tree: each tip has a row, and each level of branches a column that is wide enough for its genes.

    x is in inches from the root, and y in rows from the top.
    """

    def __init__(
        self,
        tree: NamedTree,
        genes: Mapping[Branch, list[str]],
        evidence: Mapping[Branch, Evidence],
        column: str | None = None,
    ) -> None:
        """Take the marker `genes` of each branch and the `evidence` for each split, as far as they are to be shown.

        `column` names the column of `obs` that the tips come from, unless they are the run's own clusters.
        """
        self._tree = tree
        self._column = column
        self._genes = {branch: ", ".join(names) for branch, names in genes.items()}
        self._caveats = {split: _caveats(evidence[split]) for split in evidence}
        self._gradients = {split for split in evidence if evidence[split].boundary == "gradient"}

        branches = list(tree.root.descendants())
        splits = [branch for branch in branches if branch.sides]
        self._tags = {branch: branch.tag for branch in branches if branch.tag}
        self._levels = {tree.root: 0}
        for split in splits:
            for side in split.sides:
                self._levels[side] = self._levels[split] + 1
        self._y = {tip: float(row) for row, tip in enumerate(self._tags)}
        for split in reversed(splits):
            self._y[split] = sum(self._y[side] for side in split.sides) / 2

        level_widths = np.full(max(self._levels.values()) + 1, _BARE_BRANCH_WIDTH)
        for branch, text in [*self._genes.items(), *self._caveats.items()]:
            level = self._levels[branch]
            level_widths[level] = max(level_widths[level], 0.16 + _GENE_LETTER_WIDTH * len(text))
        self._level_x = np.cumsum([0, *level_widths])

        # A tag such as "3a" tells its cluster. Once either is renamed, the cluster's name stands beside it.
        self._clusters_beside = {
            tip: tip.cluster
            for tip, tag in self._tags.items()
            if tip.cluster and tip.cluster.name not in (tag.name, tag.name.rstrip(ascii_lowercase))
        }
        self._indent_letters = 2 + max((len(self._tags[tip].name) for tip in self._clusters_beside), default=0)
        n_letters = [self._indent_letters + len(cluster.name) for cluster in self._clusters_beside.values()]
        n_letters += [len(tag.name) for tag in self._tags.values()]
        self._width = self._level_x[-1] + 0.9 + _TAG_LETTER_WIDTH * max(n_letters)

    @property
    def size(self) -> tuple[float, float]:
        """The figure's width and height, in inches, that leave room for every name."""
        return max(4.8, self._width + 0.2), 1.1 + _ROW_HEIGHT * len(self._tags)

    def draw(self, ax: "Axes") -> None:
        """Draw the branches with their genes and caveats, and each tip's tag and number of cells."""
        self._draw_branches(ax)
        self._draw_tags(ax)
        # On wider axes the branches stretch, and the tags and sizes keep their inches.
        tips_x = self._level_x[-1]
        axes_width = max(ax.bbox.width / ax.figure.dpi, self._width)
        margin = self._width - tips_x
        n_tips = len(self._tags)
        ax.set(xlim=(0, tips_x * axes_width / (axes_width - margin)), ylim=(n_tips - 0.4, -0.9), xticks=[])
        ax.set_yticks(range(n_tips), [f"{tip.n_cells:,} cells" for tip in self._tags], size=7, color=MUTED)
        ax.yaxis.tick_right()
        ax.tick_params(length=0, pad=-36)
        ax.spines[:].set_visible(False)
        describe(ax, self._title, self._legend)
        ax.xaxis.label.set(size=8, color=MUTED)

    def _draw_branches(self, ax: "Axes") -> None:
        """Draw each branch as an elbow from its parent. It is thicker with more cells, and dotted after a gradient."""
        from matplotlib.collections import LineCollection

        parents = {side: split for split in self._tree.splits for side in split.sides}
        elbows = []
        colors = []
        widths = []
        styles = []
        for branch, level in self._levels.items():
            parent = parents.get(branch)
            x = self._level_x[level]
            y = self._y[branch]
            end_x = self._level_x[level + 1] if branch.sides else self._level_x[-1]
            elbows.append([(x, self._y[parent or branch]), (x, y), (end_x, y)])
            colors.append(line_color(branch.cluster.color) if branch.cluster else TRUNK)
            widths.append(0.8 + 2.5 * (branch.n_cells / self._tree.root.n_cells) ** 0.5)
            styles.append("dotted" if parent in self._gradients else "solid")

            genes = self._genes.get(branch)
            if genes:
                ax.text(x + 0.06, y - 0.1, genes, fontsize=7, style="italic", va="bottom", **as_typed(genes))
            caveats = self._caveats.get(branch)
            if caveats:
                style: dict[str, Any] = {"ha": "right", "va": "top", **as_typed(caveats)}
                ax.text(self._level_x[level + 1] - 0.06, y + 0.14, caveats, fontsize=7, color=ACCENT, **style)
        ax.add_collection(
            LineCollection(elbows, colors=colors, linewidths=widths, linestyles=styles, joinstyle="round")
        )

    def _draw_tags(self, ax: "Axes") -> None:
        x = self._level_x[-1]
        for tip, (_, name, color) in self._tags.items():
            box = {"boxstyle": "round,pad=0.25", "fc": color, "ec": "white", "lw": 0.5}
            ax.text(x, self._y[tip], name, color=text_color(color), size=8, va="center", bbox=box, **as_typed(name))
        indent_points = 72 * _TAG_LETTER_WIDTH * self._indent_letters
        offset: dict[str, Any] = {"xytext": (indent_points, 0), "textcoords": "offset points", "va": "center"}
        for tip, (_, name, color) in self._clusters_beside.items():
            ax.annotate(name, (x, self._y[tip]), color=line_color(color), size=8, **offset, **as_typed(name))

    @property
    def _title(self) -> str:
        if self._column:
            return f"How the groups of {self._column} split"
        n_clusters = len(self._tree.root.labels)
        n_tips = len(self._tags)
        if n_tips > n_clusters:
            return f"How {n_clusters} clusters and {n_tips} subclusters split"
        return "How clusters split"

    @property
    def _legend(self) -> str:
        legend = ""
        if self._caveats:  # there is an entry, maybe empty, for each split that was tested
            legend += "Solid: a gap. Dotted: a gradient."
        if any(self._caveats.values()):
            legend += " Red: what a split follows."
        if any(self._genes.values()):
            legend += "\nGenes are higher on their branch than on its sibling."
        return legend
