"""Tests each group's summed counts with PyDESeq2."""

import warnings
from importlib.util import find_spec
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._core.compute.workers import Workers
from .._text import listed
from .design import MIN_REPLICATES, Design
from .samples import Strata

MIN_CELLS = 10
"""A sample with fewer cells of a group is left out of that group's test."""
# A gene is tested if it has this many counts in two samples, and in half as many as the smallest condition has.
_MIN_COUNTS = 5
# With fewer genes, neither the size factors nor the trend of the dispersions can be estimated.
_MIN_GENES = 10
_TOO_FEW = f"under {MIN_REPLICATES} samples of a condition have {MIN_CELLS} cells"
_RESULTS = {"baseMean": "mean_count", "log2FoldChange": "log2_fold_change", "pvalue": "pval", "padj": "pval_adj"}
_GENE_COLUMNS = ["group", "condition", "reference", "gene", *_RESULTS.values()]


def require_pydeseq2() -> None:
    """Refuse before any work, if the extra is missing."""
    if find_spec("pydeseq2") is None:
        raise ImportError(
            'Testing genes takes PyDESeq2. Run `pip install "scemkcf[compare]"` or `pip install pydeseq2`. To test '
            "only the groups' shares, pass `genes=False`, which is `--abundance-only` for the command."
        )


class _Fit(NamedTuple):
    """One group's `counts` of some `genes` in the samples at `rows`, and its design, which ends with the `levels`."""

    group: str
    rows: np.ndarray
    genes: np.ndarray
    counts: np.ndarray
    matrix: np.ndarray
    levels: list[str]


def _plan(group: str, counts: np.ndarray, has_cells: np.ndarray, design: Design) -> _Fit | str:
    """Choose a group's samples and genes, given its `counts`, (n_samples, n_genes); or say why it has no test."""
    codes = design.levels.codes
    n_by_level = np.bincount(codes[has_cells], minlength=len(design.levels.categories))
    is_replicated = n_by_level >= MIN_REPLICATES
    if not is_replicated[0] or is_replicated.sum() < 2:
        return _TOO_FEW
    rows = np.flatnonzero(has_cells & is_replicated[codes])
    matrix = design.matrix(rows)
    if matrix is None or len(matrix) <= matrix.shape[1]:
        return "the samples that have its cells are too few for the covariates"
    n_needed = max(MIN_REPLICATES, n_by_level[is_replicated].min() / 2)
    genes = np.flatnonzero((counts[rows] >= _MIN_COUNTS).sum(axis=0) >= n_needed)
    if len(genes) < _MIN_GENES:
        return "too few genes have counts"
    return _Fit(
        group, rows, genes, counts[np.ix_(rows, genes)], matrix, list(design.levels.categories[is_replicated][1:])
    )


def _deseq2(fit: _Fit) -> list[pd.DataFrame]:
    """Give the Wald test of each level against the reference. This may run in a process of its own."""
    from pydeseq2.dds import DeseqDataSet
    from pydeseq2.ds import DeseqStats

    samples = pd.Index([f"sample{row}" for row in fit.rows])
    has_common_gene = (fit.counts > 0).all(axis=0).any()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of the optimisers' steps and fallbacks, once for each of thousands of genes
        model = DeseqDataSet(
            counts=pd.DataFrame(fit.counts, samples).add_prefix("gene"),
            metadata=pd.DataFrame(index=samples),
            design=pd.DataFrame(fit.matrix, samples).add_prefix("column"),
            size_factors_fit_type="ratio" if has_common_gene else "poscounts",
            n_cpus=1,
            quiet=True,
        )
        model.deseq2()
        tables = []
        for contrast in np.eye(fit.matrix.shape[1])[-len(fit.levels) :]:
            statistics = DeseqStats(model, contrast, n_cpus=1, quiet=True)
            statistics.summary()
            tables.append(statistics.results_df[list(_RESULTS)].rename(columns=_RESULTS))
    return tables


def gene_tables(
    sums: np.ndarray, gene_names: np.ndarray, strata: Strata, design: Design, workers: Workers
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Test `sums`, (n_samples, n_groups, n_genes). Give a table of the genes, and one of what each group's test had."""
    from joblib import Parallel, delayed

    has_cells = (strata.n_cells >= MIN_CELLS) & sums.any(axis=2)
    plans = {
        group: _plan(group, sums[:, number], has_cells[:, number], design) for number, group in enumerate(strata.groups)
    }
    # PyDESeq2 holds the GIL, so groups go to processes. The longest start first.
    fits = sorted((plan for plan in plans.values() if isinstance(plan, _Fit)), key=lambda fit: -fit.counts.size)
    workers.report("testing genes", 0, len(fits) or 1)
    parallel = Parallel(min(workers.n_threads, len(fits) or 1), return_as="generator")
    by_group = {}
    for fit, results in zip(fits, parallel(delayed(_deseq2)(fit) for fit in fits), strict=True):
        by_group[fit.group] = [
            table.assign(group=fit.group, condition=level, reference=design.reference, gene=gene_names[fit.genes])
            .sort_values("pval", kind="stable")
            .loc[:, _GENE_COLUMNS]
            for level, table in zip(fit.levels, results, strict=True)
        ]
        workers.report("testing genes", len(by_group), len(fits))
    tables = [table for group in strata.groups for table in by_group.get(group, [])]
    empty = pd.DataFrame(dict.fromkeys(_GENE_COLUMNS, np.zeros(0))).astype(dict.fromkeys(_GENE_COLUMNS[:4], str))
    return pd.concat(tables or [empty], ignore_index=True), _groups_table(plans, has_cells, strata, design)


def _groups_table(plans: dict[str, _Fit | str], has_cells: np.ndarray, strata: Strata, design: Design) -> pd.DataFrame:
    is_reference = np.asarray(design.levels == design.reference)
    rows = []
    for (group, plan), has_enough in zip(plans.items(), has_cells.T, strict=True):
        for level in design.levels.categories[1:]:
            is_level = np.asarray(design.levels == level)
            left_out = strata.samples.names[(is_level | is_reference) & ~has_enough]
            rows.append(
                {
                    "group": group,
                    "condition": level,
                    "n_samples": (is_level & has_enough).sum(),
                    "n_samples_reference": (is_reference & has_enough).sum(),
                    "left_out": listed(left_out, len(left_out)),
                    "not_tested": plan if isinstance(plan, str) else "" if level in plan.levels else _TOO_FEW,
                }
            )
    return pd.DataFrame(rows)
