"""What concatenation leaves behind: genes that a sample lacks, and a PCA for each sample."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import pandas as pd
from scipy import sparse

from ..._core.compute.arrays import evenly_spaced, membership, row_blocks, with_values
from ..._core.compute.sums import Sums
from ..._core.compute.workers import Workers
from ..._matrix.blocks import Block, dense
from ..._matrix.rows import Matrix, tidy
from ..arguments.container import Container
from ..findings import Notes
from . import words
from .agreement import explained

_MOST_SAMPLES = 500
# A gene is missing from a sample if chance would leave it undetected there with a probability below e to minus this.
_SURPRISE = 14
# Genes that biology switches off are mostly still seen now and then. Those that a join fills in never are.
_LEAST_MISSING, _LEAST_MISSING_SHARE, _FAINT, _MOST_FAINT = 5, 0.03, 0.15, 0.15
# A gene that is detected in fewer cells than this is faint in any sample.
_FAINT_CELLS = 3
# Fewer cells than this show nothing of a sample, and fewer shared genes than this cannot be clustered.
_LEAST_CELLS, _LEAST_SHARED_GENES = 10, 10
# Without known samples the probe is cut into windows, and only genes that this share of other cells have count.
_WINDOWS, _COMMON = 12, 0.35
# Separate PCAs are told by a few leading components. Within a sample these are centred and uncorrelated up to
# rounding, and their running sum returns to near zero at the sample's end.
_LEAST_COMPONENTS, _MOST_COMPONENTS, _ROUNDING, _NEAR_ZERO = 3, 5, 1e-3, 1e-2
# A linear map is fitted to a sample with this many cells for each axis. Without known samples, thirds stand in.
_CELLS_FOR_AN_AXIS, _STRETCHES = 3, 3
# A map for each sample explains this much more of separate PCAs than one map does. On nine real sets it was 0.23 or
# more, and after Harmony 0.04 at most.
_BETTER_APART = 0.18


def samples_in_names(names: pd.Index) -> pd.Index | None:
    """Give what stands around each cell's barcode, as the 2 of AAACCTGA-2, if that differs between cells."""
    some = evenly_spaced(names, words.NAMES_JUDGED).astype(str)
    if not words.mostly(words.BARCODE, some) or some.str.replace(words.BARCODE, r"\1\2", regex=True).nunique() < 2:
        return None
    return names.astype(str).str.replace(words.BARCODE, r"\1\2", regex=True).str.strip("-_.: ")


@dataclass(frozen=True)
class Samples:
    """Ways to divide the cells into the samples that may have been joined. Cell types are never among them."""

    adata: Container
    batches: np.ndarray | None
    ours: Collection[str] = ()

    @cached_property
    def divisions(self) -> dict[str, np.ndarray]:
        """Each cell's sample from 0, for each column or pattern of names that looks like samples."""
        adata = self.adata
        found = {} if self.batches is None else {"`batch_key`": self.batches}
        for name in adata.obs.columns:
            is_named = name not in self.ours and words.SAMPLE_COLUMN.search(str(name))
            if is_named and (column := adata.column(name)).dtype.kind != "f":
                found[f'`obs["{name}"]`'] = column if column.dtype == "category" else column.astype(str)
        if (affixes := samples_in_names(adata.obs_names)) is not None:
            found["the cells' names"] = affixes
        codes = {label: pd.factorize(values, use_na_sentinel=False)[0] for label, values in found.items()}
        return {label: own for label, own in codes.items() if 0 < own.max(initial=0) < _MOST_SAMPLES}


def _lacks_genes(detected: sparse.csr_matrix, totals: np.ndarray, inside: np.ndarray, *, elsewhere: float = 0) -> bool:
    """Tell whether the rows `inside` wholly lack many genes that the others have, and have few of them faintly."""
    n_inside, n_outside = inside.sum(), (~inside).sum()
    if min(n_inside, n_outside) < _LEAST_CELLS:
        return False
    own = Sums.of(detected, np.where(inside, 0, -1), 1).values[0]
    rates = (totals - own) / (n_outside + 1)
    telling = (-n_inside * np.log1p(-rates) > _SURPRISE) & (rates > elsewhere)
    n_missing = (telling & (own == 0)).sum()
    n_faint = (telling & (own > 0) & (own < np.maximum(_FAINT * n_inside * rates, _FAINT_CELLS))).sum()
    return bool(n_missing >= max(_LEAST_MISSING, _LEAST_MISSING_SHARE * telling.sum(), n_faint / _MOST_FAINT))


def _detected_by_sample(codes: np.ndarray, rows: slice, block: Block) -> np.ndarray:
    members = membership(codes[rows])
    members.resize(block.shape[0], int(codes.max()) + 1)
    return np.packbits(dense(members.T.tocsr() @ abs(tidy(block))) > 0, axis=1)


def genes_in_every_sample(matrix: Matrix, samples: Samples, notes: Notes, workers: Workers) -> np.ndarray | None:
    """Mark the genes that an inner join would have kept, if an outer one filled others with zeros."""
    detected = with_values(matrix.subsample, (matrix.subsample.data > 0).astype(np.float32))
    totals = np.ones(detected.shape[0]) @ detected
    remedy = 'Concatenate with `join="inner"`, or choose the genes with `mask_var`.'
    for label, codes in samples.divisions.items():
        own = codes[matrix.subsample_rows]
        if lacking := [code for code in np.unique(own) if _lacks_genes(detected, totals, own == code)]:
            # Small samples miss rare genes by chance, so only those that are known to lack genes are asked.
            ranks = np.where(np.isin(codes, lacking), np.searchsorted(lacking, codes), len(lacking))
            seen = np.bitwise_or.reduce(matrix.map(partial(_detected_by_sample, ranks), workers, "comparing samples"))
            shared = np.unpackbits(seen[: len(lacking)], axis=1, count=matrix.shape[1]).all(axis=0)
            why = f"they are zero throughout some samples of {label}, as after an outer join"
            if shared.sum() < _LEAST_SHARED_GENES:
                if notes.is_quiet:  # the run was made from an embedding, and only markers are wanted
                    return None
                raise ValueError(
                    f"Only {shared.sum()} genes of {matrix.name} are detected in all samples of {label}. An outer join "
                    "of differently named genes does that: name them alike, or pass `mask_var=None` to use all."
                )
            notes.leave_out(f"{(~shared).sum():,} genes", why, remedy)
            return np.asarray(shared)
    # Without a record of the samples, neighbouring rows may as well be one cell type, so nothing is left out.
    positions = np.arange(detected.shape[0])
    windows = row_blocks(len(positions), max(1, -(-len(positions) // _WINDOWS)))
    if any(
        _lacks_genes(detected, totals, (positions >= one.start) & (positions < one.stop), elsewhere=_COMMON)
        for one in windows
    ):
        notes.warn(
            f"Many genes that are common in {matrix.name} are zero throughout a stretch of its cells. If an outer join "
            f"filled them in, the clusters will follow the samples. {remedy}"
        )
    return None


def _is_whole_pca(scores: np.ndarray) -> bool:
    """Detect scores that are centred and uncorrelated among these very cells."""
    if len(scores) < _LEAST_CELLS:
        return False
    products = scores.T @ scores
    lengths = np.sqrt(np.maximum(products.diagonal(), 1e-300))
    correlations = products / np.outer(lengths, lengths) - np.eye(len(lengths))
    offset = np.abs(scores.sum(axis=0) / lengths).max() / len(scores) ** 0.5
    return bool(max(np.abs(correlations).max(), offset) < _ROUNDING)


def _first_centred_stretch(scores: np.ndarray) -> np.ndarray:
    """Give the leading rows up to where they first sum to zero, as the scores of one sample's own PCA do."""
    sums = np.abs(np.cumsum(scores, axis=0)[:-1]).max(axis=1)
    return scores[: 1 + int((sums <= max(sums.min(), _NEAR_ZERO * scores.std())).argmax())]


def are_separate_pcas(scores: np.ndarray, samples: Samples) -> bool:
    """Detect a PCA that was computed for each sample, if no cell was removed since."""
    if scores.shape[1] < _LEAST_COMPONENTS or len(scores) < 2 * _LEAST_CELLS:
        return False
    scores = scores[:, :_MOST_COMPONENTS].astype(np.float64)
    scores /= max(np.abs(scores).max(), 1e-300)
    if all(_is_whole_pca(_first_centred_stretch(rows)) for rows in (scores, scores[::-1])):
        return True
    return any(all(_is_whole_pca(scores[codes == code]) for code in (0, 1)) for codes in samples.divisions.values())


def follows_each_sample_apart(scores: np.ndarray, axes: np.ndarray, rows: np.ndarray, samples: Samples) -> bool:
    """Detect scores that are another linear map of the matrix's `axes` in each sample. A correction only shifts."""
    scores = scores / np.maximum(scores.std(axis=0), 1e-300)  # the leading components may well agree
    stretches = np.arange(len(rows)) * _STRETCHES // len(rows)
    for own in [*(codes[rows] for codes in samples.divisions.values()), stretches]:
        large = np.flatnonzero(np.bincount(own) >= _CELLS_FOR_AN_AXIS * axes.shape[1])
        groups = [np.flatnonzero(own == code) for code in large]
        if len(groups) > 1:
            pairs = [(axes[one] - axes[one].mean(axis=0), scores[one] - scores[one].mean(axis=0)) for one in groups]
            apart = np.average([explained(*pair) for pair in pairs], weights=[len(one) for one in groups])
            if apart - explained(*(np.vstack(side) for side in zip(*pairs, strict=True))) > _BETTER_APART:
                return True
    return False
