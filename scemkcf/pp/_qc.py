"""`pp.qc`."""

import numpy as np

from .._core.compute.arrays import group_rows
from .._input.arguments.batches import Batches
from .._input.arguments.checks import RandomState, column_name, n_threads, seed_of
from .._input.arguments.container import Container
from .._input.arguments.types import Data
from .._input.expression.gene_counts import find_gene_counts
from .._input.inspection.samples import possible_samples
from .._log import info, remark, working
from .._quality.samples import judge_samples, tell_of_samples
from .._result.quality import DAMAGED, DOUBLET, check_quality_slots, quality_changes, quality_columns, quality_entry
from .._text import listed

_SAMPLE = "sample"
_ALL = "all cells"


def qc(
    adata: Data,
    *,
    sample_key: str | None = None,
    layer: str | None = None,
    gene_symbols: str | None = None,
    random_state: RandomState = 0,
    n_jobs: int | None = None,
    copy: bool = False,
) -> Data | None:
    """Mark the doublets and the damaged cells. No cell is removed.

    Each sample is judged by itself, and a cell against cells of its own kind, so there is no threshold to set and no
    rate to expect. Empty droplets and ambient RNA are not handled. See :doc:`/howto/quality`.

    Parameters
    ----------
    adata
        An AnnData or a MuData with raw counts of genes. It may be backed.
    sample_key
        The column of `obs` that tells which cells were captured together, such as a 10x channel. None takes `"sample"`
        if there is such a column, and otherwise all cells as one sample.
    layer
        The layer with the counts, or `"raw"`. None looks in `X`, the layers and `raw`, and takes that with most genes.
    gene_symbols
        A column of `var` with the symbols by which mitochondrial genes are known. None looks for one.
    random_state
        The seed.
    n_jobs
        Threads to use; -1 for all cores. None follows `sc.settings.n_jobs`.
    copy
        Return a changed copy, and leave `adata` as it is.

    Returns
    -------
    None, or a changed copy if `copy=True`.

    `obs["emkcf_qc"]`
        `"pass"`, `"doublet"` or `"damaged"`.
    `obs["emkcf_doublet_score"]`
        From 0 to 1. It is NaN in a sample that could not be judged.
    `obs["total_counts"]`, `obs["n_genes_by_counts"]`, `obs["pct_counts_mt"]`
        As from `sc.pp.calculate_qc_metrics`, unless you have these already.
    `uns["emkcf_qc"]`
        `samples`, a table of each sample's cells in each state, and its medians. It outlasts the removal of cells.
    """
    data = Container(adata).check_writable(copy=copy)
    seed = seed_of(random_state)
    threads = n_threads(n_jobs)
    if not data.n_obs:
        raise ValueError("The object has 0 cells. Check your filters.")
    if sample_key is None and data.has_column(_SAMPLE):
        sample_key = _SAMPLE
    check_quality_slots(data)
    genes = find_gene_counts(data, layer, gene_symbols, "Quality control")
    cells_by_sample = _cells_by_sample(data, sample_key, genes.rows >= 0)

    started = info(f"judging the cells by {genes.assay.matrix.name}")
    _remark_on_samples(data, sample_key)
    with working(threads) as workers:
        cells, samples = judge_samples(genes, cells_by_sample, seed, workers)
    tell_of_samples(samples, genes)
    params = {"random_state": seed} | ({} if sample_key is None else {"sample_key": sample_key})
    changes = quality_changes(data, cells.reindex(range(data.n_obs)), samples, params)
    copied = changes.apply(data, copy=copy)
    found = f"doublets: {samples[DOUBLET].sum():,}; damaged: {samples[DAMAGED].sum():,}; of {len(cells):,} cells"
    info(f"    finished; {found}", time=started, deep=f"added\n{changes.describe()}")
    return copied


def _cells_by_sample(data: Container, sample_key: str | None, is_measured: np.ndarray) -> dict[str, np.ndarray]:
    if sample_key is not None:
        column_name(sample_key, "sample_key")
    samples = Batches.read(data, sample_key) or Batches([], np.zeros(data.n_obs, int), [_ALL])
    by_sample = zip(samples.names, group_rows(samples.codes, len(samples.names)), strict=True)
    return {name: cells[is_measured[cells]] for name, cells in by_sample if is_measured[cells].any()}


def _remark_on_samples(data: Container, sample_key: str | None) -> None:
    if sample_key is None and (candidates := possible_samples(data, None, quality_columns(data))):
        remark(
            f"All cells are judged as one sample, though {listed(list(candidates))} may tell several apart. "
            "If they were captured separately, pass `sample_key`."
        )
    earlier = quality_entry(data)
    if earlier and earlier["samples"]["n_cells"].sum() > data.n_obs:
        remark("Cells were removed since the last quality control. This one replaces its record, and may mark more.")
