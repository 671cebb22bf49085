"""Each cluster's composition by batch, for `pl.summary`."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .._input.arguments.batches import Batches
from .._result.colors import batch_colors
from .._result.result import Result
from ._axes import add_legend, as_typed, describe
from ._colors import FAINT, INK

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# More colours than this cannot be told apart, so each cluster then shows only its largest batch.
_MAX_COLORS = 20


def batches_height(labels: pd.Categorical) -> float:
    """Give the inches that the bars need, with room for names that stand upright."""
    names = [str(name) for name in labels.categories]
    n_letters_upright = max(map(len, names), default=0) if _are_crowded(names) else 0
    return 2.4 + 0.065 * n_letters_upright


def _are_crowded(names: list[str]) -> bool:
    return (len(names) + 1) * (max([3, *map(len, names)]) + 1) > 110


def draw_batches(result: Result, labels: pd.Categorical, batches: Batches, ax: "Axes") -> None:
    """Draw a stacked bar for each group, and one for all cells, which well-mixed clusters resemble."""
    table = batches.contingency_table(np.where(result.is_clustered, labels.codes, -1), len(labels.categories))
    has_cells = table.any(axis=1)
    names = [*map(str, labels.categories[has_cells]), "all"]
    table = np.vstack([table[has_cells], table.sum(axis=0)])
    if len(batches.names) <= _MAX_COLORS:
        parts = batches.names
        colors = batch_colors(result.data, batches, len(batches.names))
    else:
        parts = ["its largest batch", f"the other {len(batches.names) - 1:,}"]
        colors = [INK, FAINT]
        table = np.column_stack([table.max(axis=1), table.sum(axis=1) - table.max(axis=1)])
    shares = table / np.maximum(table.sum(axis=1, keepdims=True), 1)
    places = np.append(np.arange(len(names) - 1), len(names) - 0.5)
    bars = [
        ax.bar(places, share, 0.85, bottom=top - share, color=color, linewidth=0)
        for share, top, color in zip(shares.T, shares.cumsum(axis=1).T, colors, strict=True)
    ]
    is_crowded = _are_crowded(names[:-1])
    ax.set_xticks(
        places, names, rotation=90 if is_crowded else 0, fontsize=9 if len(names) <= 50 else 6, **as_typed(*names)
    )
    ax.set(xlim=(-0.7, places[-1] + 0.7), ylim=(0, 1))
    ax.yaxis.set_major_formatter(lambda share, _: f"{share:.0%}")
    add_legend(
        ax, bars[::-1], list(parts[::-1]), loc="center left", bbox_to_anchor=(1, 0.5), ncols=2 if len(parts) > 10 else 1
    )
    describe(ax, f"Make-up by {' and '.join(batches.columns)}", y="Cells")
