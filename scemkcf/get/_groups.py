"""`get.clusters` and `get.markers`."""

from typing import TYPE_CHECKING

import pandas as pd

from .._diagnostics.clusters import cluster_tables
from .._diagnostics.markers import PUBLIC_COLUMNS, group_markers
from .._format.slots import DEFAULT_KEY
from .._input.arguments.checks import whole_number
from .._result.result import Result

if TYPE_CHECKING:
    from anndata import AnnData
    from mudata import MuData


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
        A column of `var` with the names to show. None shows `var_names`, so that Ensembl IDs can index `adata`.
        Row numbers, and symbols that are joined to an ID or a genome, become plain symbols.

    Returns
    -------
    A table with a row for each group and marker, clearest first:

    `group`, `gene`
        The category, and the gene, protein or peak.
    `effect`
        Cohen's d of its log-normalised values, between the group and the others. It is lowered, by up to half, as
        more of the other cells have the gene.
    `log2_fold_change`
        As in `sc.tl.rank_genes_groups`. NaN for scaled values, as are the fractions.
    `fraction_in`, `fraction_out`
        The share of cells that have it, in the group and outside.
    """
    n_genes = whole_number(n_genes, "n_genes", 0)
    result = Result.open_for(adata, key, groupby)
    labels = result.groups(groupby).labels
    comparison = group_markers(result.expression.require_matrix(), labels, is_wanted=n_genes > 0)
    comparison.remark_on_incomparable()
    return comparison.table(n_genes, gene_symbols, keeps_ids=True)[PUBLIC_COLUMNS].copy()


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
    small libraries, and heart muscle is rich in mitochondria. After a run, the same cells get the same flags in
    whichever column they form a group.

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
        The median library size, or number of detected genes where the values do not give counts back, and the median
        mitochondrial share.

    After :func:`scemkcf.tl.annotate`, it also explains each category's name:

    `type`, `type_share`
        The commonest type among its cells, and the share of them that bear it. None and NaN if most have no name yet.
    `doubts`
        A list, mostly empty, of `"one marker"`, `"weak"`, `"mixed"` and `"follows <column>"`: see :doc:`/howto/naming`.
    `markers_for`, `markers_against`, `markers_missing`
        Lists of that type's markers: those that its cells bear out, those that they do not, and those that the data
        lack. Against a mixed name also stand the rival's markers that its cells have. A name that you gave has none for
        it, and against it those of the type that it overruled, if the two are known to differ.
    `marker_shares`
        For each marker for or against the name, the share of the type's cells that have it.
    `rival`
        The type that fits next best, or that your name overruled.
    `ontology_id`
        The Cell Ontology term of a built-in name.
    """
    n_genes = whole_number(n_genes, "n_genes", 0)
    result = Result.open_for(adata, key, groupby)
    groups = result.groups(groupby)
    comparison = group_markers(result.expression, groups.labels, is_wanted=n_genes > 0)
    (table,) = cluster_tables(result, [groups], [comparison], n_genes, gene_symbols)
    return table
