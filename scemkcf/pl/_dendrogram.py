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

# Inches: a row, a letter of a gene's name and of a label, and a branch with no genes.
_ROW, _LETTER, _TAG_LETTER, _BARE = 0.23, 0.068, 0.08, 0.3


class Dendrogram:
    """Gives each branch a row, and a column by its depth that is wide enough for its genes."""

    def __init__(
        self,
        tree: NamedTree,
        genes: Mapping[Branch, list[str]],
        evidence: Mapping[Branch, Evidence],
        column: str | None = None,
    ) -> None:
        """Take the `column` that the tips come from, unless they are the run's own."""
        self._column = column
        self._gradients = {split for split, one in evidence.items() if one.boundary == "gradient"}
        self._notes = {split: ", ".join(one.follows + ["noise?"] * (one.signal < 1)) for split, one in evidence.items()}
        self._tree, self._texts = tree, {branch: ", ".join(names) for branch, names in genes.items()}
        branches, self._depth = list(tree.root.descendants()), {tree.root: 0}
        self._tips = {branch: branch.tag for branch in branches if branch.tag}
        self._y = {tip: float(row) for row, tip in enumerate(self._tips)}
        for split in (splits := [branch for branch in branches if branch.sides]):
            self._depth |= dict.fromkeys(split.sides, self._depth[split] + 1)
        for split in reversed(splits):
            self._y[split] = sum(self._y[side] for side in split.sides) / 2
        # A tag such as "3a" tells its cluster. Once either is renamed, the cluster's name stands beside it.
        self._beside = {
            tip: tip.cluster
            for tip, tag in self._tips.items()
            if tip.cluster and tip.cluster.name not in (tag.name, tag.name.rstrip(ascii_lowercase))
        }
        widths = np.full(max(self._depth.values()) + 1, _BARE)
        for branch, text in [*self._texts.items(), *self._notes.items()]:
            widths[self._depth[branch]] = max(widths[self._depth[branch]], 0.16 + _LETTER * len(text))
        self._starts = np.cumsum([0, *widths])
        self._indent = 2 + max((len(self._tips[tip].name) for tip in self._beside), default=0)
        letters = [self._indent + len(cluster.name) for cluster in self._beside.values()]
        letters += [len(tag.name) for tag in self._tips.values()]
        self._width = self._starts[-1] + 0.9 + _TAG_LETTER * max(letters)

    @property
    def size(self) -> tuple[float, float]:
        """The inches that leave room for every name."""
        return max(4.8, self._width + 0.2), 1.1 + _ROW * len(self._tips)

    def draw(self, ax: "Axes") -> None:
        """Draw the branches, their genes, and a tag for each leaf."""
        from matplotlib.collections import LineCollection

        tree, end = self._tree, self._starts[-1]
        above = {side: split for split in tree.splits for side in split.sides}
        points, styles = [], []
        for branch, depth in self._depth.items():
            x, y, split = self._starts[depth], self._y[branch], above.get(branch, branch)
            points.append([(x, self._y[split]), (x, y), (self._starts[depth + 1] if branch.sides else end, y)])
            color = line_color(branch.cluster.color) if branch.cluster else TRUNK
            width = 0.8 + 2.5 * (branch.n_cells / tree.root.n_cells) ** 0.5
            styles.append((color, width, "dotted" if branch in above and split in self._gradients else "solid"))
            if text := self._texts.get(branch):
                ax.text(x + 0.06, y - 0.1, text, fontsize=7, style="italic", va="bottom", **as_typed(text))
            if text := self._notes.get(branch):
                place: dict[str, Any] = {"ha": "right", "va": "top", **as_typed(text)}
                ax.text(self._starts[depth + 1] - 0.06, y + 0.14, text, fontsize=7, color=ACCENT, **place)
        colors, widths, dashes = zip(*styles, strict=True)
        ax.add_collection(
            LineCollection(points, colors=colors, linewidths=widths, linestyles=list(dashes), joinstyle="round")
        )

        for tip, (_, name, color) in self._tips.items():
            box = {"boxstyle": "round,pad=0.25", "fc": color, "ec": "white", "lw": 0.5}
            ax.text(end, self._y[tip], name, color=text_color(color), size=8, va="center", bbox=box, **as_typed(name))
        for tip, (_, name, color) in self._beside.items():
            place = {
                "xytext": (72 * _TAG_LETTER * self._indent, 0),
                "textcoords": "offset points",
                "va": "center",
            }
            ax.annotate(name, (end, self._y[tip]), color=line_color(color), size=8, **place, **as_typed(name))
        # On wider axes the branches stretch, and the tags and sizes keep their inches.
        inches, margin = max(ax.bbox.width / ax.figure.dpi, self._width), self._width - end
        ax.set(xlim=(0, end * inches / (inches - margin)), ylim=(len(self._tips) - 0.4, -0.9), xticks=[])
        ax.set_yticks(range(len(self._tips)), [f"{tip.n_cells:,} cells" for tip in self._tips], size=7, color=MUTED)
        ax.yaxis.tick_right()
        ax.tick_params(length=0, pad=-36)
        ax.spines[:].set_visible(False)
        describe(ax, self._title, self._legend)
        ax.xaxis.label.set(size=8, color=MUTED)

    @property
    def _title(self) -> str:
        n_clusters, n_tips = len(self._tree.root.labels), len(self._tips)
        if self._column:
            return f"How the groups of {self._column} split"
        return (
            f"How {n_clusters} clusters and {n_tips} subclusters split" if n_tips > n_clusters else "How clusters split"
        )

    @property
    def _legend(self) -> str:
        notes = ["Solid: a gap. Dotted: a gradient."] * bool(self._notes)
        notes += ["Red: what a split follows."] * any(self._notes.values())
        return " ".join(notes) + "\nGenes are higher on their branch than on its sibling." * any(self._texts.values())
