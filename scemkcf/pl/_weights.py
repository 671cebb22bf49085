"""`pl.weights`."""

from itertools import cycle
from typing import TYPE_CHECKING

import numpy as np

from .._format.slots import DEFAULT_KEY
from .._result.result import Result
from ._axes import as_typed, describe, finish, prepare
from ._colors import INK, MUTED

if TYPE_CHECKING:
    from anndata import AnnData
    from matplotlib.axes import Axes
    from mudata import MuData

_REP_COLORS = (INK, "#7fa6c9")


def weights(
    adata: "AnnData | MuData", *, key: str = DEFAULT_KEY, show: bool | None = None, ax: "Axes | None" = None
) -> "Axes | None":
    """Plot the weight of each kernel: how much it counts in the clusters.

    A dashed line marks equal weights. With several embeddings, each one's total is on the right.
    After :func:`scemkcf.pp.kernels` alone, these are the starting weights.

    Parameters
    ----------
    adata
        An AnnData or a MuData on which :func:`scemkcf.tl.emkcf` has run.
    key
        The `key_added` of that run. If `n_clusters` was a list, the first is drawn; `"emkcf_12"` picks another.
    show
        Show the figure. None follows `sc.settings.autoshow`.
    ax
        Axes to draw on. None makes a figure.

    Returns
    -------
    The axes, or None if the figure is shown.
    """
    result = Result.open(adata, key, needs="kernels")
    ax = prepare(ax, (5.6, weights_height(result)))
    draw_weights(result, ax)
    return finish(ax, show)


def weights_height(result: Result) -> float:
    """Give the inches that leave room for every kernel's name."""
    return 1.5 + 0.16 * len(result.run.entry["kernels"])


def draw_weights(result: Result, ax: "Axes") -> None:
    """Draw a bar for each kernel, shaded and totalled by the embedding or graph that it came from."""
    table = result.run.entry["kernels"]
    values = result.weights
    reps = table["rep"].to_numpy(str)
    groups = {rep: np.flatnonzero(reps == rep) for rep in reps}
    for rows, color in zip(groups.values(), cycle(_REP_COLORS)):
        bars = ax.barh(rows, values[rows], 0.7, color=color)
        ax.bar_label(bars, fmt="{:.1%}", padding=3, fontsize=8, bbox={"fc": ax.get_facecolor(), "lw": 0, "pad": 1})
    ax.axvline(1 / len(values), color=MUTED, linestyle="--", linewidth=1, zorder=0)
    ax.set_yticks(range(len(table)), list(table.index), fontsize=9 if len(table) <= 12 else 8, **as_typed(*table.index))
    ax.set(xlim=(0, 1.3 * values.max()), ylim=(len(table) - 0.4, -0.6))
    ax.xaxis.set_major_formatter(lambda weight, _: f"{100 * weight:.3g}%" if weight <= 1 else "")

    if 1 < len(groups) < len(table):
        totals = ax.secondary_yaxis("right")
        labels = [f"{rep}: {values[rows].sum():.0%}" for rep, rows in groups.items()]
        totals.set_ticks([rows.mean() for rows in groups.values()], labels, fontsize=8, **as_typed(*labels))
        totals.tick_params(length=0)
        totals.spines[:].set_visible(False)
    title = "Kernel weights" if result.cluster_numbers else "Starting kernel weights"
    describe(ax, f"{title}, {result.cluster_numbers[0]} clusters" if result.run.is_list else title, "Weight")
