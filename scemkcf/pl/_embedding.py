"""The cells on a UMAP or another embedding, for `pl.summary`."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._result.groups import Groups
from .._result.result import Result
from .._text import counted
from ._axes import add_legend, as_typed, describe
from ._colors import FAINT
from ._layout import Layout, Panel

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Labels such as "12b" are always written on the cells.
_SHORT_NAME = 4
# About the inches that the cells take.
_PANEL = np.array([4.4, 3.3])
# A name may hang over their edge by this many.
_MARGIN = 0.4


def _title(result: Result, groups: Groups) -> str:
    if not groups.is_clusters:
        return groups.column
    n_groups = groups.labels[result.is_clustered].dropna().unique().size
    return f"{groups.column}: {counted(n_groups, 'subcluster' if result.run.is_restricted else 'cluster')}"


class GroupMap:
    """The cells coloured by group. Each name is written on its cells, or in a legend if it could not be read there."""

    def __init__(self, result: Result, groups: Groups, layout: Layout) -> None:
        self._groups = groups
        self._positions = layout.positions
        self._is_spatial = layout.is_spatial
        self._title = _title(result, groups)
        self._centres = pd.DataFrame(layout.positions).groupby(groups.labels, observed=True).median().dropna()
        self._names = [str(name) for name in self._centres.index]
        self._size = 10 if len(self._names) <= 20 else 7
        self._longest = max(map(len, self._names), default=0)
        # In a tissue the types lie among each other, so the middle of one says nothing.
        self.has_legend = layout.is_spatial or (self._longest > _SHORT_NAME and self._names_collide())

    def _names_collide(self) -> bool:
        low = np.nanmin(self._positions, axis=0)
        high = np.nanmax(self._positions, axis=0)
        inches = (self._centres.to_numpy() - low) / np.maximum(high - low, 1e-30) * _PANEL
        halves = np.array([[0.33 * len(name), 0.55] for name in self._names]) * self._size / 72
        touch = (np.abs(inches[:, None] - inches) < halves[:, None] + halves).all(axis=2)
        overhang = np.maximum(halves - inches, inches + halves - _PANEL)
        return bool(touch.sum() > len(touch) or overhang.max() > _MARGIN)

    def _n_columns(self, width: float) -> int:
        return int(np.clip((width - 0.5) // (0.5 + 0.065 * self._longest), 1, max(len(self._names), 1)))

    def legend_height(self, width: float) -> float:
        """Give the inches that the legend needs in a figure of this width."""
        return 0.2 + 0.175 * -(-len(self._names) // self._n_columns(width))

    def draw(self, ax: "Axes", panel: Panel) -> None:
        """Draw a panel's cells, and the names unless they have a legend."""
        from matplotlib.colors import to_rgba_array
        from matplotlib.patheffects import withStroke

        groups = self._groups
        self._scatter(ax, panel.rows, c=to_rgba_array([*groups.colors, FAINT])[groups.labels.codes[panel.rows]])
        for name, (x, y) in [] if self.has_legend else zip(self._names, self._centres.to_numpy(), strict=True):
            tag = ax.text(x, y, name, color="black", size=self._size, weight="bold", ha="center", va="center")
            tag.set(path_effects=[withStroke(linewidth=2, foreground="white")], **as_typed(name))
        describe(ax, panel.title or self._title)

    def draw_legend(self, ax: "Axes", width: float) -> None:
        """Fill axes of their own with the names."""
        from matplotlib.lines import Line2D

        colors = dict(zip(self._groups.labels.categories, self._groups.colors, strict=True))
        dots = [Line2D([], [], ls="", marker="o", ms=6, color=colors[name]) for name in self._centres.index]
        add_legend(
            ax,
            dots,
            self._names,
            loc="upper center",
            ncols=self._n_columns(width),
            borderaxespad=0,
            handletextpad=0.2,
            columnspacing=1,
        ).set_in_layout(False)
        ax.set_axis_off()

    def draw_confidence(self, ax: "Axes", panel: Panel) -> None:
        """Colour a panel's cells by confidence, with the doubtful ones on top."""
        confidence = self._groups.confidence
        rows = panel.rows[np.argsort(-confidence[panel.rows], kind="stable")]
        points = self._scatter(ax, rows, c=confidence[rows], cmap="viridis", vmin=0, vmax=1)
        ax.figure.colorbar(points, cax=ax.inset_axes((1.02, 0.2, 0.03, 0.6))).ax.tick_params(labelsize=9)
        describe(ax, "Confidence" if self._groups.has_confidence else "Confidence of the clusters")

    def _scatter(self, ax: "Axes", rows: np.ndarray, **colors: Any) -> Any:
        ax.set(xticks=[], yticks=[])
        ax.spines[:].set(visible=True, color=FAINT)
        if self._is_spatial:
            ax.set_aspect("equal", adjustable="datalim")
        size = np.clip(15_000 / max(len(self._positions), 1), 0.3, 30)
        x, y = self._positions[rows].T
        return ax.scatter(x, y, s=size, linewidths=0, rasterized=True, **colors)
