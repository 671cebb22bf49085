"""Each cluster's markers as a dot plot, with its flags beside it, for `pl.summary`."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._explain.flags import judge_groups
from .._explain.markers import Markers
from .._prepare.expression import Expression
from ._axes import as_typed, describe
from ._colors import ACCENT, MUTED

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Each cluster brings up to this many markers, and fewer where all together would be more than the second number.
_MOST_EACH, _MOST_GENES = 3, 60
# Inches for a row and for a column, and the area in points of a dot for all cells.
_ROW, _COLUMN, _DOT = 0.22, 0.15, 70


@dataclass(frozen=True)
class Dots:
    """By group and gene, the mean over the gene's highest mean, and the share of cells that have it."""

    groups: list[str]
    flags: list[list[str]]
    genes: list[str]
    levels: np.ndarray
    shares: np.ndarray

    @classmethod
    def read(cls, expression: Expression, labels: pd.Categorical, gene_symbols: str | None) -> "Dots | None":
        """Find the markers and flags. None if there are no markers."""
        labels = labels.remove_unused_categories()
        n_groups, found = len(labels.categories), Markers.read(expression, labels)
        table = found.table(int(np.clip(_MOST_GENES // max(n_groups, 1), 1, _MOST_EACH)), gene_symbols)
        if (table := table.drop_duplicates(["part", "feature"])).empty:
            return None
        means, shares = np.array([found.profile(row.part, row.feature) for row in table.itertuples()]).transpose(
            1, 2, 0
        )
        means -= np.minimum(means.min(axis=0), 0)
        flags = judge_groups(expression, labels.codes, n_groups)["flags"].tolist()
        return cls(
            list(map(str, labels.categories)),
            flags,
            table["gene"].tolist(),
            means / np.maximum(means.max(axis=0), 1e-30),
            shares,
        )

    @property
    def size(self) -> tuple[float, float]:
        """The inches that leave room for every name."""
        margins = 0.07 * max(
            len(name) + len(", ".join(flags)) for name, flags in zip(self.groups, self.flags, strict=True)
        )
        return 1 + margins + _COLUMN * len(self.genes), 0.8 + 0.07 * max(map(len, self.genes)) + _ROW * len(self.groups)

    def draw(self, ax: "Axes") -> None:
        """Draw a row for each group."""
        y, x = np.indices(self.shares.shape).reshape(2, -1)
        look: dict[str, Any] = {"cmap": "Blues", "vmin": 0, "vmax": 1, "edgecolors": MUTED, "linewidths": 0.3}
        ax.scatter(x, y, _DOT * self.shares.ravel(), self.levels.ravel(), **look)
        ax.set_xticks(range(len(self.genes)), self.genes, rotation=90, size=8, style="italic", **as_typed(*self.genes))
        ax.set_yticks(range(len(self.groups)), self.groups, size=8, **as_typed(*self.groups))
        ax.set(xlim=(-0.7, len(self.genes) - 0.3), ylim=(len(self.groups) - 0.4, -0.6))
        for row, flags in enumerate(self.flags):
            if flags:
                ax.text(len(self.genes) - 0.3, row, ", ".join(flags), color=ACCENT, size=8, va="center")
        describe(ax, "Markers and flags", "Larger: in more of the cells. Darker: higher.")
        ax.xaxis.label.set(size=8, color=MUTED)
