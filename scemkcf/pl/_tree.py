"""`pl.tree`."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

from .._diagnostics.markers import higher_genes
from .._diagnostics.splits import split_evidence
from .._format.slots import DEFAULT_KEY
from .._input.arguments.container import Container
from .._input.expression.cells import Expression
from .._result.grouping import Grouping
from .._result.result import Result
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
    groupby: str | None = None,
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
    groupby
        A column of `obs`, such as `"emkcf_type"`, whose groups become the tips. Each is placed where most of its cells
        are, and the genes and the evidence are those of the groups. None draws the clusters and subclusters.

    Returns
    -------
    The axes, or None if the figure is shown.
    """
    run = Result.read(Container(adata), key)
    size, draw = plan_tree(run, groupby, partial(Expression.of_run, run.data, run), n_genes, gene_symbols)
    ax = prepare(ax, size)
    draw(ax)
    return finish(ax, show)


def plan_tree(
    run: Result,
    groupby: str | None,
    read: Callable[[], Expression],
    n_genes: int = 0,
    gene_symbols: str | None = None,
) -> tuple[tuple[float, float], Callable[["Axes"], None]]:
    """Read all that the tree needs. Give the inches that it wants, and a function that draws it."""
    is_own = groupby in (None, run.clusters.key, run.clusters.subclusters.key)
    grouping = None if groupby is None else Grouping.of_run(run, groupby)
    if not run.has_hierarchy or (is_own and len(run.solved_counts) > 1):
        layout = lay_out(run)
        return flows_size(layout), partial(draw_flows, layout)
    named, expression = grouping.named_tree() if grouping and not is_own else run.named_tree(), read()
    genes, evidence = higher_genes(expression, named, n_genes, gene_symbols), split_evidence(run, named, expression)
    dendrogram = Dendrogram(named, genes, evidence, None if is_own else str(groupby))
    return dendrogram.size, dendrogram.draw
