"""`pl.markers`."""

from typing import TYPE_CHECKING

from .._format.slots import DEFAULT_KEY
from .._input.arguments.checks import whole_number
from .._result.result import Result
from ._axes import drawable, finish, prepare
from ._dots import Dots

if TYPE_CHECKING:
    from anndata import AnnData
    from matplotlib.axes import Axes
    from mudata import MuData


def markers(
    adata: "AnnData | MuData",
    key: str = DEFAULT_KEY,
    *,
    groupby: str | None = None,
    n_genes: int = 3,
    gene_symbols: str | None = None,
    show: bool | None = None,
    ax: "Axes | None" = None,
) -> "Axes | None":
    """Plot each group's clearest markers as dots, with the groups in the order of the tree.

    The genes are those of :func:`scemkcf.get.markers`: they are found in the data, and not taken from your list. A dot
    is larger where more cells have the gene, and darker where its mean is nearer to that of the highest group.

    Parameters
    ----------
    adata
        An AnnData or a MuData. With `groupby`, it needs no run of ours.
    key
        The `key_added` of a run of :func:`scemkcf.tl.emkcf`.
    groupby
        A column of `obs`, such as `"emkcf_type"` or `"leiden"`. None takes the run's clusters.
    n_genes
        The most genes for each group.
    gene_symbols
        A column of `var` with the names to show. None finds the symbols, or else shows `var_names`.
    show
        Show the figure. None follows `sc.settings.autoshow`.
    ax
        Axes to draw on. None makes a figure.

    Returns
    -------
    The axes, or None if the figure is shown.
    """
    n_genes = whole_number(n_genes, "n_genes")
    result = Result.open_for(adata, key, groupby)
    groups = drawable(result.groups(groupby))
    dots = Dots.read(result.expression.require_matrix(), result.in_tree_order(groups), n_genes, gene_symbols)
    if dots is None:
        raise ValueError(
            f'No gene marks any group of `obs["{groups.column}"]` beside the others. Choose another `groupby`.'
        )
    ax = prepare(ax, dots.size())
    dots.draw_with_keys(ax)
    return finish(ax, show)
