"""What concatenation leaves behind: genes that a sample lacks, and a PCA for each sample."""

from collections.abc import Collection, Mapping
from functools import partial

import numpy as np
import pandas as pd
from scipy import sparse

from ..._core.compute.arrays import evenly_spaced, membership, row_blocks, with_values
from ..._core.compute.sums import Sums
from ..._core.compute.workers import Workers
from ..._matrix.blocks import Block, dense
from ..._matrix.rows import Matrix, tidy
from ..arguments.container import Container
from ..findings import Finding, left_out, refusal, warning
from . import words
from .agreement import adjusted_r2

Samples = Mapping[str, np.ndarray]
"""Ways in which the cells may have been joined from samples: each cell's sample from 0, by what told of it."""

_MAX_SAMPLES = 500
# A gene is expected in a sample if chance would leave it undetected there with a probability below e to minus this.
_SURPRISE = 14
# A sample lacks genes if this many, and this share of the expected ones, are never detected in it.
_MIN_MISSING = 5
_MIN_MISSING_SHARE = 0.03
# Genes that biology switches off are mostly still seen now and then, and those that a join fills in never are. So few
# may be faint beside the missing ones: detected at under this share of their rate elsewhere, or in very few cells.
_FAINT = 0.15
_FAINT_CELLS = 3
_MAX_FAINT = 0.15
# Fewer cells than this show nothing of a sample.
_MIN_CELLS = 10
# Fewer shared genes than this cannot be clustered.
_MIN_SHARED_GENES = 10
# Without known samples the subsample is cut into windows, and only genes that this share of other cells have count.
_WINDOWS = 12
_COMMON = 0.35
# Separate PCAs are told by a few leading components. Within a sample these are centred and uncorrelated up to
# rounding, and their running sum returns to near zero at the sample's end.
_MIN_COMPONENTS = 3
_MAX_COMPONENTS = 5
_ROUNDING = 1e-3
_NEAR_ZERO = 1e-2
# A regression is fitted to a sample with this many cells for each predictor. Without known samples, thirds stand in.
_CELLS_PER_PREDICTOR = 3
_STRETCHES = 3
# A regression for each sample explains this much more of separate PCAs than one for all does. On nine real sets it was
# 0.23 or more, and after Harmony 0.04 at most.
_BETTER_APART = 0.18
_JOIN_REMEDY = 'Concatenate with `join="inner"`, or choose the genes with `mask_var`.'


def samples_in_names(names: pd.Index) -> pd.Index | None:
    """Give what stands around each cell's barcode, as the 2 of AAACCTGA-2, if that differs between cells."""
    some = evenly_spaced(names, words.NAMES_JUDGED).astype(str)
    if not words.mostly(words.BARCODE, some) or some.str.replace(words.BARCODE, r"\1\2", regex=True).nunique() < 2:
        return None
    return names.astype(str).str.replace(words.BARCODE, r"\1\2", regex=True).str.strip("-_.: ")


def possible_samples(adata: Container, batches: np.ndarray | None, our_columns: Collection[str]) -> Samples:
    """Find the samples by `batch_key`, by each column that is named like samples, and by the cells' names."""
    candidates = {} if batches is None else {"`batch_key`": batches}
    for name in adata.obs.columns:
        if name in our_columns or not words.SAMPLE_COLUMN.search(str(name)):
            continue
        column = adata.column(name)
        if column.dtype.kind != "f":
            candidates[f'`obs["{name}"]`'] = column if column.dtype == "category" else column.astype(str)
    affixes = samples_in_names(adata.obs_names)
    if affixes is not None:
        candidates["the cells' names"] = affixes
    samples = {label: pd.factorize(values, use_na_sentinel=False)[0] for label, values in candidates.items()}
    return {label: codes for label, codes in samples.items() if 0 < codes.max(initial=0) < _MAX_SAMPLES}


def _lacks_genes(
    detected: sparse.csr_matrix, n_detected: np.ndarray, is_inside: np.ndarray, *, least_rate: float = 0
) -> bool:
    """Tell whether some cells wholly lack many genes that the others have, and have few of them faintly.

    `detected` is 1 where a cell has a gene, and `n_detected` has its column sums. Only genes that more than
    `least_rate` of the other cells have are counted.
    """
    n_inside = is_inside.sum()
    n_outside = len(is_inside) - n_inside
    if min(n_inside, n_outside) < _MIN_CELLS:
        return False
    n_detected_inside = Sums.of(detected, np.where(is_inside, 0, -1), 1).values[0]
    rates_outside = (n_detected - n_detected_inside) / (n_outside + 1)
    is_expected = (-n_inside * np.log1p(-rates_outside) > _SURPRISE) & (rates_outside > least_rate)
    is_missing = n_detected_inside == 0
    is_faint = ~is_missing & (n_detected_inside < np.maximum(_FAINT * n_inside * rates_outside, _FAINT_CELLS))
    n_missing = (is_expected & is_missing).sum()
    n_faint = (is_expected & is_faint).sum()
    return bool(n_missing >= max(_MIN_MISSING, _MIN_MISSING_SHARE * is_expected.sum(), n_faint / _MAX_FAINT))


def _detected_by_sample(codes: np.ndarray, rows: slice, block: Block) -> np.ndarray:
    """Mark the genes that each sample has in a block, as bits packed into shape (n_samples, n_genes / 8)."""
    members = membership(codes[rows])
    members.resize(block.shape[0], int(codes.max()) + 1)
    return np.packbits(dense(members.T.tocsr() @ abs(tidy(block))) > 0, axis=1)


def _detected_in_each(matrix: Matrix, codes: np.ndarray, chosen: list[int], workers: Workers) -> np.ndarray:
    """Mark the genes that each of the `chosen` samples has in some cell. This takes a pass over the matrix."""
    ranks = np.where(np.isin(codes, chosen), np.searchsorted(chosen, codes), len(chosen))
    bits = np.bitwise_or.reduce(matrix.map(partial(_detected_by_sample, ranks), workers, "comparing samples"))
    return np.asarray(np.unpackbits(bits[: len(chosen)], axis=1, count=matrix.shape[1]).all(axis=0))


def genes_in_every_sample(
    matrix: Matrix, samples: Samples, workers: Workers
) -> tuple[np.ndarray | None, list[Finding]]:
    """Mark the genes that an inner join would have kept, if an outer one filled others with zeros. Else give None."""
    detected = with_values(matrix.subsample, (matrix.subsample.data > 0).astype(np.float32))
    n_detected = np.ones(detected.shape[0]) @ detected
    for label, codes in samples.items():
        subsampled = codes[matrix.subsample_rows]
        lacking = [code for code in np.unique(subsampled) if _lacks_genes(detected, n_detected, subsampled == code)]
        if not lacking:
            continue
        # Small samples miss rare genes by chance, so only those that are known to lack genes are asked.
        is_shared = _detected_in_each(matrix, codes, lacking, workers)
        if is_shared.sum() < _MIN_SHARED_GENES:
            return None, refusal(
                f"Only {is_shared.sum()} genes of {matrix.name} are detected in all samples of {label}. An outer join "
                "of differently named genes does that: name them alike, or pass `mask_var=None` to use all."
            )
        why = f"they are zero throughout some samples of {label}, as after an outer join"
        return is_shared, left_out(f"{(~is_shared).sum():,} genes", why, _JOIN_REMEDY)

    # Without a record of the samples, neighbouring rows may as well be one cell type, so nothing is left out.
    n_rows = detected.shape[0]
    for window in row_blocks(n_rows, max(1, -(-n_rows // _WINDOWS))):
        is_inside = np.zeros(n_rows, bool)
        is_inside[window] = True
        if _lacks_genes(detected, n_detected, is_inside, least_rate=_COMMON):
            return None, warning(
                f"Many genes that are common in {matrix.name} are zero throughout a stretch of its cells. If an outer "
                f"join filled them in, the clusters will follow the samples. {_JOIN_REMEDY}"
            )
    return None, []


def _is_whole_pca(scores: np.ndarray) -> bool:
    """Detect scores of shape (n_cells, n_components) that are centred and uncorrelated among these very cells."""
    if len(scores) < _MIN_CELLS:
        return False
    products = scores.T @ scores
    norms = np.sqrt(np.maximum(products.diagonal(), 1e-300))
    correlations = products / np.outer(norms, norms) - np.eye(len(norms))
    offset = np.abs(scores.sum(axis=0) / norms).max() / len(scores) ** 0.5
    return bool(max(np.abs(correlations).max(), offset) < _ROUNDING)


def _first_centred_stretch(scores: np.ndarray) -> np.ndarray:
    """Give the leading rows up to where they first sum to zero, as the scores of one sample's own PCA do."""
    running_sums = np.abs(np.cumsum(scores, axis=0)[:-1]).max(axis=1)
    is_zero = running_sums <= max(running_sums.min(), _NEAR_ZERO * scores.std())
    return scores[: 1 + int(is_zero.argmax())]


def are_separate_pcas(scores: np.ndarray, samples: Samples) -> bool:
    """Detect a PCA that was computed for each sample, if no cell was removed since."""
    if scores.shape[1] < _MIN_COMPONENTS or len(scores) < 2 * _MIN_CELLS:
        return False
    scores = scores[:, :_MAX_COMPONENTS].astype(np.float64)
    scores /= max(np.abs(scores).max(), 1e-300)
    if _is_whole_pca(_first_centred_stretch(scores)) and _is_whole_pca(_first_centred_stretch(scores[::-1])):
        return True
    return any(_is_whole_pca(scores[codes == 0]) and _is_whole_pca(scores[codes == 1]) for codes in samples.values())


def is_rotated_by_sample(scores: np.ndarray, components: np.ndarray, rows: np.ndarray, samples: Samples) -> bool:
    """Detect scores that are another linear map of the matrix's own `components` in each sample.

    Both are of the cells at `rows`. This finds separate PCAs after cells were removed. A batch correction only shifts.
    """
    scores = scores / np.maximum(scores.std(axis=0), 1e-300)  # the leading components may well agree
    stretches = np.arange(len(rows)) * _STRETCHES // len(rows)
    for codes in [*(codes[rows] for codes in samples.values()), stretches]:
        large_samples = np.flatnonzero(np.bincount(codes) >= _CELLS_PER_PREDICTOR * components.shape[1])
        members = [np.flatnonzero(codes == code) for code in large_samples]
        if len(members) < 2:
            continue
        predictors = [components[cells] - components[cells].mean(axis=0) for cells in members]
        responses = [scores[cells] - scores[cells].mean(axis=0) for cells in members]
        r2_apart = np.average(list(map(adjusted_r2, predictors, responses)), weights=list(map(len, members)))
        r2_together = adjusted_r2(np.vstack(predictors), np.vstack(responses))
        if r2_apart - r2_together > _BETTER_APART:
            return True
    return False
