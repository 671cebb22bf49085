"""`tl.compare`."""

from collections.abc import Sequence
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd

from .._compare.abundance import abundance_table, cells_table, point_out_groups
from .._compare.design import Design
from .._compare.genes import MIN_CELLS, gene_tables, require_pydeseq2
from .._compare.samples import Samples, Strata, default_groupby
from .._format.slots import DEFAULT_KEY
from .._input.arguments.checks import n_threads, storage_key, yes_or_no
from .._input.arguments.types import Data
from .._input.expression.cells import Expression
from .._input.expression.gene_counts import find_gene_counts
from .._log import info, remark, working
from .._result.comparison import DEFAULT_COMPARISON, check_comparison_slot, comparison_changes
from .._result.result import Result
from .._text import listed


def compare(
    adata: Data,
    condition: str,
    *,
    sample_key: str,
    groupby: str | None = None,
    covariates: str | Sequence[str] | None = None,
    reference: str | None = None,
    genes: bool = True,
    key: str = DEFAULT_KEY,
    key_added: str | None = None,
    layer: str | None = None,
    gene_symbols: str | None = None,
    n_jobs: int | None = None,
    copy: bool = False,
) -> Data | None:
    """Test what a condition changed: each cell type's share of the cells, and its genes.

    Samples are the replicates, and cells are not. Shares get a moderated t-test, and are relative: when one type grows,
    the others shrink. Each type's raw counts are summed by sample and tested by PyDESeq2. See :doc:`/howto/compare`.

    Parameters
    ----------
    adata
        An AnnData or a MuData. It may be backed, or on Dask.
    condition
        The column of `obs` with each sample's condition. Each needs two samples or more.
    sample_key
        The column with each cell's sample: an animal, or one donor in one condition.
    groupby
        Any column of cell types or clusters. None takes the types, or else the clusters.
    covariates
        Columns that describe whole samples, such as the donor of paired samples, a batch or an age.
    reference
        The condition that each of the others is compared with. None takes the first category.
    genes
        Also test the genes. That needs raw counts, and the `compare` extra.
    key
        The `key_added` of the run whose types or clusters are the default groups.
    key_added
        Where the result goes in `uns`. None is `"emkcf_compare"`.
    layer
        The layer with the counts, or `"raw"`. None looks in `X`, the layers and `raw`, and takes that with most genes.
    gene_symbols
        A column of `var` with the names to show. None finds the symbols, or else shows `var_names`.
    n_jobs
        Groups to test at once, each in a process; -1 for all cores. None follows `sc.settings.n_jobs`.
    copy
        Return a changed copy, and leave `adata` as it is.

    Returns
    -------
    None, or a changed copy if `copy=True`.

    `uns["emkcf_compare"]`
        The tables behind :func:`scemkcf.get.differential_abundance` and :func:`scemkcf.get.differential_expression`.
        Its table `groups` says which samples each group's test of genes left out, and why a group has none.
    """
    if yes_or_no(genes, "genes"):
        require_pydeseq2()
    result = Result.open(adata, key, needs="nothing")
    data = result.data.check_writable(copy=copy)
    threads = n_threads(n_jobs)
    slot = DEFAULT_COMPARISON if key_added is None else storage_key(key_added)
    check_comparison_slot(data, slot)
    design = Design.read(Samples.read(data, sample_key), condition, covariates, reference)
    strata = Strata.read(design.samples, default_groupby(result, groupby))
    if strata.groupby in (condition, sample_key):
        raise ValueError(f"`groupby` is {strata.groupby!r}, which describes samples. Name a column of cell types.")
    counts = find_gene_counts(data, layer, gene_symbols, "Testing genes", allows_panel=True) if genes else None

    started = info(f"comparing {listed(design.levels.categories[1:])} with {design.reference}")
    contents: dict[str, Any] = {"cells": cells_table(strata, design), "abundance": abundance_table(strata, design)}
    design.point_out_pairs()
    point_out_groups(contents["cells"], strata.groupby, design)
    if counts:
        [gene_names] = Expression(data, {counts.owner: [counts.assay]}, None).feature_names(gene_symbols)
        with working(threads) as workers:
            sums = counts.sums(strata.codes, strata.n_cells.size, workers).reshape(*strata.n_cells.shape, -1)
            contents["genes"], contents["groups"] = gene_tables(sums, np.asarray(gene_names), strata, design, workers)
        contents["pydeseq2"] = version("pydeseq2")
        _remark_on_samples_left_out(contents["groups"], slot)

    params: dict[str, Any] = {"condition": condition, "sample_key": sample_key, "groupby": strata.groupby}
    params |= {"reference": design.reference} | ({"covariates": list(design.covariates)} if design.covariates else {})
    changes = comparison_changes(data, slot, params, contents)
    copied = changes.apply(data, copy=copy)
    info("    finished", time=started, deep=f"added\n{changes.describe()}")
    return copied


def _remark_on_samples_left_out(groups: pd.DataFrame, slot: str) -> None:
    is_tested = groups["not_tested"] == ""
    notes = []
    if len(untested := groups["group"][~is_tested].unique()):
        notes.append(f"The genes of {listed(untested, 12)} could not be tested in every condition.")
    if len(thinned := groups["group"][is_tested & (groups["left_out"] != "")].unique()):
        notes.append(f"Samples with under {MIN_CELLS} cells were left out for {listed(thinned, 12)}.")
    if notes:
        remark(f'{" ".join(notes)} `uns["{slot}"]["groups"]` tells more.')
