"""`get.differential_abundance`, `get.differential_expression` and `get.pseudobulk`."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .._compare.samples import Samples, Strata, default_groupby
from .._format.slots import DEFAULT_KEY
from .._input.arguments.container import Container
from .._input.expression.gene_counts import find_gene_counts
from .._log import working
from .._result.comparison import DEFAULT_COMPARISON, RELATIVE, genes_of, read_comparison
from .._result.result import Result

if TYPE_CHECKING:
    from anndata import AnnData
    from mudata import MuData


def differential_abundance(adata: "AnnData | MuData", *, key: str = DEFAULT_COMPARISON) -> pd.DataFrame:
    """Give the tests of each group's share of the cells.

    Shares are relative: when one group grows, the others shrink, though none of their cells was lost.

    Parameters
    ----------
    adata
        An object on which :func:`scemkcf.tl.compare` has run, with the same cells and groups.
    key
        The `key_added` of that call.

    Returns
    -------
    A table with a row for each group and condition:

    `group`, `condition`, `reference`
        What is compared.
    `share`, `share_reference`, `log2_fold_change`
        The mean of the samples' shares in each, and their ratio. These are not adjusted for covariates.
    `pval`, `pval_adj`
        Of the moderated t-test, which is. They are adjusted by Benjamini and Hochberg within each condition.
    """
    table = read_comparison(Container(adata), key)["abundance"].rename_axis(columns="shares are relative")
    table.attrs["note"] = RELATIVE
    return table


def differential_expression(
    adata: "AnnData | MuData", group: str | None = None, *, key: str = DEFAULT_COMPARISON
) -> pd.DataFrame:
    """Give PyDESeq2's tests of the genes.

    Parameters
    ----------
    adata
        An object on which :func:`scemkcf.tl.compare` has run, with the same cells and groups.
    group
        One cell type. None gives all that could be tested.
    key
        The `key_added` of that call.

    Returns
    -------
    A table with a row for each group, condition and gene, smallest p-values first. Genes with few counts have none.

    `group`, `condition`, `reference`, `gene`
        What is compared.
    `mean_count`
        The samples' mean sum of counts, normalised by their size factors.
    `log2_fold_change`
        Above 0 if the gene is higher than in the reference. It is not shrunk, so is noisy for genes with few counts.
    `pval`, `pval_adj`
        Of the Wald test, adjusted within the group and condition. NaN where PyDESeq2 saw an outlier, or too few counts.
    """
    return genes_of(read_comparison(Container(adata), key), group)


def pseudobulk(
    adata: "AnnData | MuData",
    sample_key: str,
    *,
    groupby: str | None = None,
    key: str = DEFAULT_KEY,
    layer: str | None = None,
) -> "AnnData":
    """Sum the raw counts by sample and group, in one pass, for edgeR or any other tool for bulk RNA.

    Parameters
    ----------
    adata
        An AnnData or a MuData. It may be backed, or on Dask.
    sample_key
        The column of `obs` with each cell's sample.
    groupby
        Any column of cell types or clusters. None takes the types, or else the clusters.
    key
        The `key_added` of the run whose types or clusters are the default groups.
    layer
        The layer with the counts, or `"raw"`. None looks in `X`, the layers and `raw`, and takes that with most genes.

    Returns
    -------
    An AnnData with a row for each sample and group that has cells. Its `obs` has both columns, `n_cells`, and every
    column that has one value in each sample.
    """
    from anndata import AnnData
    from anndata.utils import make_index_unique

    result = Result.open(adata, key, needs="nothing")
    samples = Samples.read(result.data, sample_key)
    strata = Strata.read(samples, default_groupby(result, groupby))
    counts = find_gene_counts(result.data, layer, None, "Summing the counts", allows_panel=True)
    codes = np.where(counts.rows >= 0, strata.codes, -1)
    present, n_cells = np.unique(codes[codes >= 0], return_counts=True)
    with working(1) as workers:
        sums = counts.sums(np.where(codes >= 0, np.searchsorted(present, codes), -1), len(present), workers)

    of_samples, of_groups = np.divmod(present, len(strata.groups))
    obs = samples.table.iloc[of_samples].reset_index(drop=True)
    obs[sample_key] = pd.Categorical.from_codes(of_samples, samples.names)
    obs[strata.groupby] = pd.Categorical.from_codes(of_groups, strata.groups)
    obs["n_cells"] = n_cells
    names = [f"{sample}_{group}" for sample, group in zip(obs[sample_key], obs[strata.groupby], strict=True)]
    obs.index = make_index_unique(pd.Index(names, dtype=object))
    var = counts.assay.layer.holder.var
    var = var if isinstance(var, pd.DataFrame) else var.to_memory()
    return AnnData(sums, obs, var.iloc[counts.assay.matrix.positions].copy())
