"""`pl.candidates`."""

from typing import TYPE_CHECKING

from .._format.slots import DEFAULT_KEY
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

    The score is 1 at the suggested number and falls on both sides. One that scores nearly 1 is nearly as well
    supported. The paper's preset gives no scores, so only the solved ones are marked.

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
    result = Result.open(adata, key)
    ax = prepare(ax)
    draw_candidates(result, ax)
    return finish(ax, show)


def draw_candidates(result: Result, ax: "Axes") -> None:
    """Draw the scores as a line."""
    table = result.run.entry["candidates"]
    numbers = table["n_clusters"].to_numpy()
    scores = table["score"].to_numpy()
    solved = table["n_clusters"].isin(result.cluster_numbers).to_numpy()
    ax.plot(numbers[solved], scores[solved], "o", color=ACCENT, fillstyle="none", markersize=9, mew=1.5, zorder=3)
    title = "Number of clusters"
    if result.run.has_hierarchy:
        ax.plot(numbers, scores, "o-", color=INK, markersize=3.5 if len(numbers) <= 40 else 2, linewidth=1)
        title += f": {numbers[scores.argmax()]} suggested"
    else:
        note(ax, "The paper's preset gives no scores.")
        ax.set_yticks([])
    ax.set(xlim=(numbers.min() - 0.9, numbers.max() + 0.9), ylim=(-0.06, 1.08))
    whole_ticks(ax.xaxis)
    describe(ax, title, "Clusters", "Score" if result.run.has_hierarchy else "")
