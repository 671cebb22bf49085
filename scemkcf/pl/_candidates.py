"""`pl.candidates`."""

from typing import TYPE_CHECKING

from .._format.slots import DEFAULT_KEY
from .._input.arguments.container import Container
from .._result.result import Result
from ._axes import describe, finish, note, prepare, whole_ticks
from ._colors import ACCENT, INK

if TYPE_CHECKING:
    from anndata import AnnData
    from matplotlib.axes import Axes
    from mudata import MuData


def candidates(
    adata: "AnnData | MuData", *, key: str = DEFAULT_KEY, show: bool | None = None, ax: "Axes | None" = None
) -> "Axes | None":
    """Plot the score of each number of clusters, with a ring around those that were solved.

    The score is 1 at the suggested count and falls on both sides. A count that scores nearly 1 is nearly as well
    supported. The paper's preset scores no counts, so only the solved ones are marked.

    Parameters
    ----------
    adata
        An AnnData or a MuData on which :func:`scemkcf.tl.emkcf` has run.
    key
        The `key_added` of that run.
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
    draw_candidates(run, ax)
    return finish(ax, show)


def draw_candidates(run: Result, ax: "Axes") -> None:
    """Draw the scores as a line."""
    table = run.entry["candidates"]
    counts, scores = table["n_clusters"].to_numpy(), table["score"].to_numpy()
    solved = table["n_clusters"].isin(run.counts).to_numpy()
    ax.plot(counts[solved], scores[solved], "o", color=ACCENT, fillstyle="none", markersize=9, mew=1.5, zorder=3)
    title = "Number of clusters"
    if run.has_hierarchy:
        ax.plot(counts, scores, "o-", color=INK, markersize=3.5 if len(counts) <= 40 else 2, linewidth=1)
        title += f": {counts[scores.argmax()]} suggested"
    else:
        note(ax, "The paper's preset scores no counts.")
        ax.set_yticks([])
    ax.set(xlim=(counts.min() - 0.9, counts.max() + 0.9), ylim=(-0.06, 1.08))
    whole_ticks(ax.xaxis)
    describe(ax, title, "Clusters", "Score" if run.has_hierarchy else "")
