"""`pl.tree`."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

from .._diagnostics.markers import split_genes
from .._diagnostics.splits import split_evidence
from .._format.slots import DEFAULT_KEY
from .._input.arguments.checks import whole_number
from .._result.groups import Groups
from .._result.result import Result
from ._axes import drawable, finish, prepare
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

    If `n_clusters` was a list, each number is instead a row of clusters, and lines follow the cells from row to row.
    A line that brings less than 5% of a cluster's cells is left out.

    Parameters
    ----------
    adata
        An AnnData or a MuData on which :func:`scemkcf.tl.emkcf` has run.
    key
        The `key_added` of that run.
    n_genes
        The most genes to write on each branch.
    gene_symbols
        A column of `var` with the names to show. None finds the symbols, or else shows `var_names`.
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
    n_genes = whole_number(n_genes, "n_genes", 0)
    result = Result.open(adata, key)
    size, draw = plan_tree(result, drawable(result.groups(groupby)), n_genes, gene_symbols)
    ax = prepare(ax, size)
    draw(ax)
    return finish(ax, show)


def plan_tree(
    result: Result, groups: Groups, n_genes: int = 0, gene_symbols: str | None = None
) -> tuple[tuple[float, float], Callable[["Axes"], None]]:
    """Read all that the tree of some groups needs. Give the inches that it wants, and a function that draws it."""
    are_runs_own = groups.column in (result.clusters.key, result.clusters.subclusters.key)
    if not result.run.has_hierarchy or (are_runs_own and len(result.run.cluster_numbers) > 1):
        layout = lay_out(result)
        return flows_size(layout), partial(draw_flows, layout)
    named = result.named_tree if are_runs_own else result.tree_of(groups)
    genes = split_genes(result.expression, named, n_genes, gene_symbols)
    dendrogram = Dendrogram(named, genes, split_evidence(result, named), None if are_runs_own else groups.column)
    return dendrogram.size, dendrogram.draw
