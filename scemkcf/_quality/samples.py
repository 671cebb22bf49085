"""Judges an object's samples one by one, and says which are poor and what could not be judged."""

from functools import partial

import numpy as np
import pandas as pd
from scipy import sparse

from .._core.compute.arrays import row_blocks
from .._core.compute.workers import SERIAL, Workers
from .._core.quality import MIN_CELLS_FOR_DAMAGE, MIN_CELLS_FOR_DOUBLETS, MIN_DOUBLET_SCORE, CellQuality, judge_sample
from .._input.expression.gene_counts import GeneCounts
from .._input.inspection.droplets import unfiltered_threshold
from .._log import remark, warn
from .._result.quality import DAMAGED, DOUBLET, GENES, MITOCHONDRIAL, PASS, SCORE, STATE, STATES, TOTAL
from .._text import listed

# A sample is poor if it loses this share of its cells; or beside the median of the other samples, if it has under this
# share of their genes, or this many times their mitochondrial percentage and over this percentage.
_MAX_LOST = 0.25
_MIN_GENES = 0.5
_MITOCHONDRIAL_FOLD = 2.5
_HIGH_MITOCHONDRIAL = 10
# A sample is poor by itself above this median percentage.
_DYING_MITOCHONDRIAL = 25
_MAX_NAMED = 12


def _judge(
    is_mitochondrial: np.ndarray, seed: int, workers: Workers, counts: sparse.csr_matrix
) -> tuple[CellQuality, int]:
    return judge_sample(counts, is_mitochondrial, seed, workers), unfiltered_threshold(counts)


def _table_of_cells(quality: CellQuality, has_mitochondrial: bool) -> pd.DataFrame:
    states = np.where(quality.doublet_scores >= MIN_DOUBLET_SCORE, DOUBLET, PASS)
    return pd.DataFrame(
        {
            STATE: pd.Categorical(np.where(quality.is_damaged, DAMAGED, states), pd.Index(STATES, dtype=object)),
            SCORE: quality.doublet_scores,
            TOTAL: quality.library_sizes.astype(np.float32),
            GENES: quality.n_genes,
            MITOCHONDRIAL: 100 * quality.mitochondrial_shares.astype(np.float32) if has_mitochondrial else np.nan,
        }
    )


def _not_judged(quality: CellQuality) -> str:
    if not quality.has_kinds:
        return f"damage or doublets (that needs {MIN_CELLS_FOR_DAMAGE} and {MIN_CELLS_FOR_DOUBLETS} cells)"
    if not np.isnan(quality.doublet_scores).all():
        return ""
    if (~quality.is_damaged).sum() < MIN_CELLS_FOR_DOUBLETS:
        return f"doublets (that needs {MIN_CELLS_FOR_DOUBLETS} cells)"
    return "doublets, because their cells are all alike"


def judge_samples(
    genes: GeneCounts, cells_by_sample: dict[str, np.ndarray], seed: int, workers: Workers
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Give a table of the cells, indexed by their positions, and one of the samples. Each thread holds one sample."""
    names = list(cells_by_sample)
    # A single sample shares its search among the threads.
    judge = partial(_judge, genes.is_mitochondrial, seed, workers if len(names) == 1 else SERIAL)
    tables = []
    rows = {}
    for block in row_blocks(len(names), workers.n_threads):
        workers.report("judging samples", block.start, len(names))
        all_counts = [genes.read(cells_by_sample[name]) for name in names[block]]
        for name, (quality, min_genes) in zip(names[block], workers.map(judge, all_counts), strict=True):
            cells = _table_of_cells(quality, bool(genes.is_mitochondrial.any())).set_axis(cells_by_sample[name])
            tables.append(cells)
            rows[name] = {
                "n_cells": len(cells),
                **cells[STATE].value_counts(sort=False).to_dict(),
                **{f"median_{column}": float(np.median(cells[column])) for column in (TOTAL, GENES, MITOCHONDRIAL)},
                "not_judged": _not_judged(quality),
                "poor": "it has empty droplets" if min_genes else "",
            }
    samples = pd.DataFrame(list(rows.values()), pd.Index(names, dtype=object))
    samples["poor"] = [_faults(samples, name) for name in names]
    return pd.concat(tables), samples.astype({"not_judged": object, "poor": object})


def _faults(samples: pd.DataFrame, name: str) -> str:
    """Say what is wrong with a sample as a whole, or give ""."""
    sample = samples.loc[name]
    others = samples.drop(name).filter(like="median_")
    usual = others.fillna(0).median()
    genes, mitochondrial = (f"median_{column}" for column in (GENES, MITOCHONDRIAL))
    faults = [sample["poor"]]
    if sample[DAMAGED] > _MAX_LOST * sample["n_cells"]:
        faults.append(f"{sample[DAMAGED] / sample['n_cells']:.0%} of its cells are damaged")
    if sample[genes] < _MIN_GENES * usual[genes]:
        faults.append(f"its cells have {sample[genes]:,.0f} genes, and the other samples' {usual[genes]:,.0f}")
    is_above_others = sample[mitochondrial] > _MITOCHONDRIAL_FOLD * usual[mitochondrial]
    if sample[mitochondrial] > (_HIGH_MITOCHONDRIAL if is_above_others else _DYING_MITOCHONDRIAL):
        faults.append(f"{sample[mitochondrial]:.0f}% of its cells' counts are mitochondrial")
    return ", and ".join(filter(None, faults))


def tell_of_samples(samples: pd.DataFrame, genes: GeneCounts) -> None:
    """Warn of the poor samples, and of all that could not be judged."""
    poor = [f"{name} ({faults})" for name, faults in samples["poor"].items() if faults]
    if poor:
        warn(
            f"These samples look poor as a whole: {listed(poor, _MAX_NAMED)}. A cell is judged only against its own "
            "sample, so theirs may pass. Look at `scemkcf.pl.qc`, and consider leaving them out. Empty droplets need a "
            "filtered matrix."
        )
    for what, names in samples.groupby("not_judged").groups.items():
        if what:
            warn(f"These samples could not be judged for {what}, and so pass: {listed(list(names), _MAX_NAMED)}.")
    if not genes.is_mitochondrial.any():
        remark(
            "No gene is named as mitochondrial, as MT-CO1 is, so damage was judged by counts and genes alone. If the "
            "symbols are in a column of `var`, name it with `gene_symbols`."
        )
