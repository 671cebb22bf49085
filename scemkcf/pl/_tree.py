"""`pl.tree`."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

from .._explain.markers import higher_genes
from .._explain.splits import split_evidence
from .._model.names import DEFAULT_KEY
from .._prepare.expression import Expression
from .._read.container import Container
from .._store.runs import StoredRun
from ._axes import finish, prepare
from ._dendrogram import Dendrogram
from ._flows import draw_flows, flows_size, lay_out

if TYPE_CHECKING:
    from anndata import AnnData
    from matplotlib.axes import Axes
    from mudata import MuData


def tree(
    adata: "AnnData | MuData",
    *,
    key: str = DEFAULT_KEY,
    n_genes: int = 2,
    gene_symbols: str | None = None,
    show: bool | None = None,
    ax: "Axes | None" = None,
) -> "Axes | None":
    """Plot the tree of clusters and subclusters, with the genes behind each split. Thicker lines hold more cells.

    Each branch bears the genes that are higher on it than on its sibling, as in :func:`scemkcf.get.splits`. It takes
    a cluster's colour once it holds no other. A split is solid if it is a gap and dotted if it is a gradient. What it
    follows stands before it in red, with "noise?" if its signal is under 1. The tree joins what is alike, and is not a
    lineage. The paper's preset has none. Labels and cells are shown as they are now, after any renaming, merging or
    filtering.

    After a list of counts, each count is instead a row of clusters, and lines follow the cells from row to row. A line
    that brings less than 5% of a cluster's cells is left out.

    Parameters
    ----------
    adata
        An AnnData or a MuData on which :func:`scemkcf.tl.emkcf` has run.
    key
        The `key_added` of that run.
    n_genes
        The most genes to write on each branch.
    gene_symbols
        A column of `var` with the names to show. None shows `var_names`.
    show
        Show the figure. None follows `sc.settings.autoshow`.
    ax
        Axes to draw on. None makes a figure.

    Returns
    -------
    The axes, or None if the figure is shown.
    """
    run = StoredRun.read(Container(adata), key)
    size, draw = plan_tree(run, Expression.of_run(run.data, run), n_genes, gene_symbols)
    ax = prepare(ax, size)
    draw(ax)
    return finish(ax, show)


def plan_tree(
    run: StoredRun, expression: Expression, n_genes: int = 0, gene_symbols: str | None = None
) -> tuple[tuple[float, float], Callable[["Axes"], None]]:
    """Read all that the tree needs. Give the inches that it wants, and a function that draws it."""
    if run.has_hierarchy and len(run.solved_counts) == 1:
        named = run.named_tree()
        dendrogram = Dendrogram(
            named, higher_genes(expression, named, n_genes, gene_symbols), split_evidence(run, named, expression)
        )
        return dendrogram.size, dendrogram.draw
    layout = lay_out(run)
    return flows_size(layout), partial(draw_flows, layout)
