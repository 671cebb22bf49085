"""`get.clusters` and `get.markers`."""

from typing import TYPE_CHECKING

import pandas as pd

from .._core.evidence import shared_cells
from .._diagnostics.flags import judge_groups
from .._diagnostics.markers import Markers
from .._diagnostics.types import type_table
from .._format.slots import DEFAULT_KEY
from .._input.arguments.checks import whole_number
from .._input.arguments.container import Container
from .._input.expression.cells import Expression
from .._log import remark
from .._result.grouping import Grouping
from .._text import listed

if TYPE_CHECKING:
    from anndata import AnnData
    from mudata import MuData


def _marker_table(
    expression: Expression, labels: pd.Categorical, n_genes: int, gene_symbols: str | None
) -> pd.DataFrame:
    table = Markers.read(expression, labels).table(n_genes, gene_symbols).drop(columns=["part", "feature"])
    if expression.batches and n_genes:
        cells = expression.batches.contingency_table(labels.codes, len(labels.categories))
        alone = [
            own.any() and (cells.sum(axis=0) > own).any() and not shared_cells(own, cells.sum(axis=0) - own)
            for own in cells
        ]
        if any(alone):
            remark(
                f"These share no batch with other cells, so they get no markers: {listed(labels.categories[alone])}."
            )
    return table


def markers(
    adata: "AnnData | MuData",
    key: str = DEFAULT_KEY,
    *,
    groupby: str | None = None,
    n_genes: int = 20,
    gene_symbols: str | None = None,
) -> pd.DataFrame:
    """List the genes that mark each cluster, or each group of any column.

    Each group is compared with all other labelled cells, in one pass over the matrix. That is read as the run read it,
    so raw counts are normalised on the way, and after `batch_key` groups are compared within batches. A marker is at
    least 1.5 times as high in its group and detected in a tenth of its cells. Ribosomal and mitochondrial genes are
    left out. There are no p-values, because the same data chose the groups.

    Parameters
    ----------
    adata
        An AnnData or a MuData. With `groupby`, it needs no run of ours.
    key
        The `key_added` of a run of :func:`scemkcf.tl.emkcf`.
    groupby
        A column of `obs`, such as `"emkcf_subcluster"` or `"leiden"`. None takes the run's clusters.
    n_genes
        The most genes to list for each group.
    gene_symbols
        A column of `var` with the names to show. None shows `var_names`.

    Returns
    -------
    A table with a row for each group and marker, clearest first:

    `group`, `gene`
        The category, and the gene, protein or peak.
    `effect`
        How much higher its log-normalised mean is in the group, in standard deviations. It is lowered, by up to half,
        as more of the other cells have the gene.
    `log2_fold_change`
        As in `sc.tl.rank_genes_groups`. NaN for scaled values, as are the fractions.
    `fraction_in`, `fraction_out`
        The share of cells that have it, in the group and outside.
    """
    n_genes, grouping = whole_number(n_genes, "n_genes", 0), Grouping.read(Container(adata), key, groupby)
    expression, labels = Expression.of_run(grouping.data, grouping.run), grouping.labels
    if not expression.parts:
        raise ValueError("Markers are found in `X`, a layer or `raw`, and this object has none. Add the expression.")
    return _marker_table(expression, labels, n_genes, gene_symbols)


def clusters(
    adata: "AnnData | MuData",
    key: str = DEFAULT_KEY,
    *,
    groupby: str | None = None,
    n_genes: int = 5,
    gene_symbols: str | None = None,
) -> pd.DataFrame:
    """Tell what each cluster, or each group of any column, is and what is odd about it.

    The arguments are those of :func:`scemkcf.get.markers`. A flag is a reason to look, not a verdict: platelets have
    low depth, and heart muscle is rich in mitochondria.

    Returns
    -------
    A table with a row for each category:

    `n_cells`
        Its cells.
    `markers`
        A list of its markers, clearest first.
    `confidence`
        Its cells' mean confidence: that of the column if it has one, or else the run's.
    `flags`
        A list, mostly empty, of `"doublets"`, `"low depth"`, `"mitochondrial"`, `"stress"`, `"cell cycle"` and, after
        `batch_key`, `"one batch"`.
    `doublets_of`
        For doublets, a list of the two groups that they mix.
    `depth`, `mitochondrial`
        A cell's median counts, or its detected genes where counts cannot be had, and the median mitochondrial share.

    After :func:`scemkcf.tl.annotate`, it also explains each category's name:

    `type`, `type_share`
        The commonest type among its cells, and the share of them that bear it.
    `markers_for`, `markers_against`, `markers_missing`
        Lists of that type's markers: those that its cells bear out, those that they do not, and those that the data
        lack. Against a name that you gave stand the markers of the type that it overruled.
    `rival`
        The type that fits next best, or that your name overruled.
    """
    n_genes, grouping = whole_number(n_genes, "n_genes", 0), Grouping.read(Container(adata), key, groupby)
    expression, labels = Expression.of_run(grouping.data, grouping.run), grouping.labels
    if not expression.genes:
        remark("Without a matrix of many genes, damage, doublets and states cannot be known, and are not flagged.")
    table, found = judge_groups(expression, labels.codes, len(labels.categories)), {}
    if n_genes and expression.parts:
        found = (
            _marker_table(expression, labels, n_genes, gene_symbols)
            .groupby("group", observed=True)["gene"]
            .apply(list)
            .to_dict()
        )
    table.insert(1, "markers", [found.get(name, []) for name in labels.categories])
    table.insert(2, "confidence", pd.Series(grouping.confidence).groupby(labels.codes).mean())
    table["doublets_of"] = [labels.categories[sorted(pair)].tolist() for pair in table["doublets_of"]]
    return table.join(type_table(grouping, key)).set_axis(labels.categories)
