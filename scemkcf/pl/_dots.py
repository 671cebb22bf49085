"""Each group's markers as a dot plot, for `pl.markers`, `pl.summary` and the report."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._diagnostics.markers import GroupMarkers, group_markers
from .._input.expression.cells import Expression
from ._axes import as_typed, describe
from ._colors import ACCENT, MUTED

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Inches.
_ROW = 0.22
_COLUMN = 0.15
_LETTER = 0.07
_KEYS = 1.6
# The area in points of a dot for all cells.
_DOT = 70
_LOOK: dict[str, Any] = {"cmap": "Blues", "vmin": 0, "vmax": 1, "edgecolors": MUTED, "linewidths": 0.3}
_KEY_LOOK: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1, 1), "ncols": 2, "frameon": False, "fontsize": 7}
_KEY_LOOK |= {"handlelength": 1, "handletextpad": 0.5, "columnspacing": 0.3, "labelspacing": 0.6, "borderpad": 0}


@dataclass(frozen=True)
class Dots:
    """`levels`, the mean over the gene's highest, and `shares` of cells with it, each of shape (n_groups, n_genes)."""

    groups: list[str]
    genes: list[str]
    levels: np.ndarray
    shares: np.ndarray

    @classmethod
    def read(
        cls, expression: Expression, labels: pd.Categorical, n_genes: int, gene_symbols: str | None
    ) -> "Dots | None":
        """Find the markers. None if there are none."""
        return cls.of(group_markers(expression, labels), n_genes, gene_symbols, np.arange(len(labels.categories)))

    @classmethod
    def of(cls, markers: GroupMarkers, n_genes: int, gene_symbols: str | None, groups: np.ndarray) -> "Dots | None":
        """Take up to `n_genes` markers of each of some `groups`, given by their codes. None if there are none."""
        table = markers.table(n_genes, gene_symbols)
        table = table[table["group"].cat.codes.isin(groups)].drop_duplicates(["assay", "feature"])
        if table.empty:
            return None
        profiles = [markers.profile(row.assay, row.feature) for row in table.itertuples()]
        means, shares = np.array(profiles).transpose(1, 2, 0)[:, groups]
        means -= np.minimum(means.min(axis=0), 0)
        levels = means / np.maximum(means.max(axis=0), 1e-30)
        return cls(list(map(str, markers.labels.categories[groups])), table["gene"].tolist(), levels, shares)

    def size(self, flags: list[str] | None = None) -> tuple[float, float]:
        """Give the inches that leave room for every name, and for the flags or else the keys."""
        margins = _LETTER * max(map(len, self.groups)) + (_LETTER * max(map(len, flags)) + 1 if flags else _KEYS + 0.5)
        height = 0.8 + _LETTER * max(map(len, self.genes)) + _ROW * max(len(self.groups), 0 if flags else 6)
        return margins + _COLUMN * max(len(self.genes), 10), height

    def _draw(self, ax: "Axes") -> None:
        y, x = np.indices(self.shares.shape).reshape(2, -1)
        ax.scatter(x, y, _DOT * self.shares.ravel(), self.levels.ravel(), **_LOOK)
        ax.set_xticks(range(len(self.genes)), self.genes, rotation=90, size=8, style="italic", **as_typed(*self.genes))
        ax.set_yticks(range(len(self.groups)), self.groups, size=8, **as_typed(*self.groups))
        ax.set(xlim=(-0.7, len(self.genes) - 0.3), ylim=(len(self.groups) - 0.4, -0.6))

    def draw_with_flags(self, ax: "Axes", flags: list[str]) -> None:
        """Draw a row for each group, with its flags beside it."""
        self._draw(ax)
        for row, text in enumerate(flags):
            if text:
                ax.text(len(self.genes) - 0.3, row, text, color=ACCENT, size=8, va="center")
        describe(ax, "Markers and flags", "Larger: in more of the cells. Darker: higher.")
        ax.xaxis.label.set(size=8, color=MUTED)

    def draw_with_keys(self, ax: "Axes") -> None:
        """Draw a row for each group, with keys to the dots' sizes and shades."""
        from matplotlib import colormaps
        from matplotlib.lines import Line2D

        def dot(share: float, color: Any) -> Line2D:
            return Line2D([], [], ls="", marker="o", ms=(_DOT * share) ** 0.5, mfc=color, mec=MUTED, mew=0.3)

        self._draw(ax)
        steps = [1, 0.75, 0.5, 0.25, 0.05]
        texts = [f"{step:.0%}" for step in steps]
        heads = [Line2D([], [], ls="")]
        ax.legend(
            [
                *heads,
                *(dot(step, MUTED) for step in steps),
                *heads,
                *(dot(1, colormaps["Blues"](float(step))) for step in steps),
            ],
            ["Cells with\nthe gene", *texts, "Mean, of\nthe highest", *texts],
            **_KEY_LOOK,
        )
