"""`pl.convergence`."""

from typing import TYPE_CHECKING

import numpy as np

from .._format.slots import DEFAULT_KEY
from .._result.result import Result
from ._axes import describe, finish, prepare, whole_ticks
from ._colors import INK

if TYPE_CHECKING:
    from anndata import AnnData
    from matplotlib.axes import Axes
    from mudata import MuData


def convergence(
    adata: "AnnData | MuData", *, key: str = DEFAULT_KEY, show: bool | None = None, ax: "Axes | None" = None
) -> "Axes | None":
    """Plot the solver's objective by iteration. It should fall and level off.

    Parameters
    ----------
    adata
        An AnnData or a MuData on which :func:`scemkcf.tl.emkcf` has run.
    key
        The `key_added` of that run. If `n_clusters` was a list, each has a line; `"emkcf_12"` picks one.
    show
        Show the figure. None follows `sc.settings.autoshow`.
    ax
        Axes to draw on. None makes a figure.

    Returns
    -------
    The axes, or None if the figure is shown.
    """
    result = Result.open(adata, key)
    ax = prepare(ax)
    draw_convergence(result, ax)
    return finish(ax, show)


def draw_convergence(result: Result, ax: "Axes") -> None:
    """Draw a line for each number of clusters."""
    from matplotlib import colormaps

    numbers = sorted(result.cluster_numbers)
    colors = [INK] if len(numbers) == 1 else colormaps["viridis"](np.linspace(0, 0.85, len(numbers)))
    for n_clusters, color in zip(numbers, colors, strict=True):
        values = result.objective(n_clusters)
        ax.plot(np.arange(1, len(values) + 1), values, "o-", color=color, markersize=3, label=str(n_clusters))
    if result.run.is_list:
        ax.legend(title="Clusters", fontsize=8, title_fontsize=8, ncols=1 + len(numbers) // 8, framealpha=0.8)
    whole_ticks(ax.xaxis)
    ax.ticklabel_format(axis="y", useOffset=False)
    describe(ax, "Convergence", "Iteration", "Objective")
