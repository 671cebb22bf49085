"""`pl.weights`."""

from typing import TYPE_CHECKING

import numpy as np

from .._edge.slots import DEFAULT_KEY
from ._axes import describe, finish, prepare
from ._colors import INK, MUTED
from ._run import Run

if TYPE_CHECKING:
    from anndata import AnnData
    from matplotlib.axes import Axes
    from mudata import MuData

_REP_COLORS = (INK, "#7fa6c9", "#b08d57", "#6b8f71")


def weights(
    adata: "AnnData | MuData", *, key: str = DEFAULT_KEY, show: bool | None = None, ax: "Axes | None" = None
) -> "Axes | None":
    """Plot the weight of each kernel: its share of the say in the clusters.

    A dashed line marks equal shares. After :func:`scemkcf.pp.kernels` alone, these are the starting weights.

    Parameters
    ----------
    adata
        An AnnData or a MuData on which :func:`scemkcf.tl.emkcf` has run.
    key
        The `key_added` of that run. After a list of counts, the first is drawn; `"emkcf_12"` picks another.
    show
        Show the figure. None follows `sc.settings.autoshow`.
    ax
        Axes to draw on. None makes a figure.

    Returns
    -------
    The axes, or None if the figure is shown.
    """
    run = Run.read(adata, key, needs_clusters=False)
    ax = prepare(ax, (5.2, weights_height(run)))
    draw_weights(run, ax)
    return finish(ax, show)


def weights_height(run: Run) -> float:
    """Give the inches that leave room for every kernel's name."""
    return 1.5 + 0.16 * len(run.entry["kernels"])


def draw_weights(run: Run, ax: "Axes") -> None:
    """Draw a bar for each kernel, coloured by the embedding or graph that it came from."""
    table, values = run.entry["kernels"], run.weights()
    reps = table["rep"].to_numpy(str)
    distinct = list(dict.fromkeys(reps))
    for place, rep in enumerate(distinct):
        rows = np.flatnonzero(reps == rep)
        color = _REP_COLORS[place % len(_REP_COLORS)]
        bars = ax.barh(rows, values[rows], 0.7, color=color, label=f"{rep}: {values[rows].sum():.0%}")
        ax.bar_label(bars, fmt="{:.1%}", padding=3, fontsize=8, bbox={"fc": ax.get_facecolor(), "lw": 0, "pad": 0.5})
    ax.axvline(1 / len(values), color=MUTED, linestyle="--", linewidth=1, zorder=0)
    ax.set_yticks(range(len(table)), list(table.index), fontsize=9 if len(table) <= 12 else 8)
    ax.set_ylim(len(table) - 0.4, -0.6)

    has_totals = 1 < len(distinct) < len(table) and len(distinct) <= len(_REP_COLORS)
    ax.set_xlim(0, values.max() * (2 if has_totals else 1.25))
    ax.xaxis.set_major_formatter(lambda share, _: f"{100 * share:.3g}%" if share <= 1 else "")
    if has_totals:
        ax.legend(loc="best", fontsize=8, frameon=False, handlelength=1)
    title = "Kernel weights" if run.counts else "Starting kernel weights"
    describe(ax, f"{title}, {run.counts[0]} clusters" if run.is_list else title, "Weight")
