"""Judges the cells of one sample: first for damage, and then the others for doublets."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..compute.arrays import evenly_spaced, row_sums
from ..compute.columns import take_columns
from ..compute.products import times_vector
from ..compute.streams import Stream, fixed_direction
from ..compute.workers import Workers
from .constants import FITTED_CELLS, MIN_CELLS_FOR_DAMAGE, MIN_CELLS_FOR_DOUBLETS, N_AXES
from .damage import Metrics, damaged_cells
from .doublets import doublet_scores
from .space import informative_genes


class CellQuality(NamedTuple):
    """What is known of each cell, in arrays of shape (n_cells,).

    `doublet_scores` are 0 for damaged cells, and NaN where the sample is too small or too uniform. `has_kinds`
    tells whether it was large enough to find damage.
    """

    library_sizes: np.ndarray
    n_genes: np.ndarray
    mitochondrial_shares: np.ndarray
    is_damaged: np.ndarray
    doublet_scores: np.ndarray
    has_kinds: bool


def judge_sample(counts: sparse.csr_matrix, is_mitochondrial: np.ndarray, seed: int, workers: Workers) -> CellQuality:
    """Judge one sample's raw counts, (n_cells, n_genes). A cell without counts is damaged in any sample."""
    library_sizes = times_vector(counts, np.ones(counts.shape[1]))
    n_genes = counts.getnnz(axis=1)
    mitochondrial = row_sums(take_columns(counts, np.flatnonzero(is_mitochondrial)))
    shares = mitochondrial / np.maximum(library_sizes, 1)
    is_damaged = library_sizes == 0
    scores = np.full(len(n_genes), np.nan, np.float32)
    # Random choices then fall on the same cells, whatever their order.
    rows = np.argsort(times_vector(counts, fixed_direction(counts.shape[1])), kind="stable")
    rows = rows[~is_damaged[rows]]
    genes = rows[:0]
    if len(rows):
        genes = informative_genes(counts[evenly_spaced(rows, FITTED_CELLS)], np.flatnonzero(~is_mitochondrial))
    has_kinds = len(rows) >= MIN_CELLS_FOR_DAMAGE and len(genes) >= N_AXES
    if has_kinds:
        rng = Stream.QUALITY.rng(seed)
        counts = take_columns(counts, genes)
        metrics = Metrics((library_sizes - mitochondrial)[rows], n_genes[rows], shares[rows])
        is_damaged[rows] = damaged_cells(counts[rows], metrics, rng)
        rows = rows[~is_damaged[rows]]
        if len(rows) >= MIN_CELLS_FOR_DOUBLETS:
            scores[rows] = doublet_scores(counts[rows], library_sizes[rows], rng, workers)
    if not np.isnan(scores).all():
        scores[is_damaged] = 0
    return CellQuality(library_sizes, n_genes, shares, is_damaged, scores, has_kinds)
