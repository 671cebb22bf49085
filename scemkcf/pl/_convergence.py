"""`pl.convergence`."""

from typing import TYPE_CHECKING

import numpy as np

from .._format.slots import DEFAULT_KEY
from .._input.arguments.container import Container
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
        The `key_added` of that run. After a list of counts, each has a line; `"emkcf_12"` picks one.
    show
        Show the figure. None follows `sc.settings.autoshow`.
    ax
        Axes to draw on. None makes a figure.

    Returns
    -------
    The axes, or None if the figure is shown.
    """
    run = Result.read(Container(adata), key)
    ax = prepare(ax)
    draw_convergence(run, ax)
    return finish(ax, show)


def draw_convergence(run: Result, ax: "Axes") -> None:
    """Draw a line for each count."""
    from matplotlib import colormaps

    counts = sorted(run.counts)
    colors = [INK] if len(counts) == 1 else colormaps["viridis"](np.linspace(0, 0.85, len(counts)))
    for count, color in zip(counts, colors, strict=True):
        values = run.objective(count)
        ax.plot(np.arange(1, len(values) + 1), values, "o-", color=color, markersize=3, label=str(count))
    if run.is_list:
        ax.legend(title="Clusters", fontsize=8, title_fontsize=8, ncols=1 + len(counts) // 8, framealpha=0.8)
    whole_ticks(ax.xaxis)
    ax.ticklabel_format(axis="y", useOffset=False)
    describe(ax, "Convergence", "Iteration", "Objective")
