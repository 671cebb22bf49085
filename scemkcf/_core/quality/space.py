"""The genes and the embeddings in which a sample's cells are compared."""

import numpy as np
from scipy import sparse

from ..compute.arrays import evenly_spaced, log1p, row_lengths, to_entries, unit_rows, with_values
from ..embed import Normalisation, SparsePCA, Transform, normalised_dispersions
from .constants import FITTED_CELLS, HEIGHT, HIGHEST_GENES, LANCZOS_STEPS, N_AXES, VARIABLE_GENES


def informative_genes(counts: sparse.csr_matrix, allowed: np.ndarray) -> np.ndarray:
    """Choose the highly variable and the highest among the `allowed` columns of `counts`, (n_cells, n_genes)."""
    scaled = Transform.of_counts(counts).scale_counts(counts, counts)
    genes, dispersions = normalised_dispersions(scaled, np.zeros(counts.shape[0], int), allowed)
    totals = (np.ones(counts.shape[0], np.float32) @ counts)[genes]
    most_variable = genes[np.argsort(-dispersions, kind="stable")[:VARIABLE_GENES]]
    return np.union1d(most_variable, genes[np.argsort(-totals, kind="stable")[:HIGHEST_GENES]])


def log_normalised(counts: sparse.csr_matrix, library_sizes: np.ndarray, target_sum: float) -> sparse.csr_matrix:
    """Scale some genes' counts as if each cell's library had `target_sum`, and take log1p."""
    factors = (target_sum / np.maximum(library_sizes, 1)).astype(np.float32)
    return with_values(counts, log1p(counts.data * to_entries(factors, counts)))


def embedded(values: sparse.csr_matrix, normalisation: Normalisation) -> np.ndarray:
    """Give the leading principal components, shape (n_cells, at most `N_AXES`)."""
    fitted = values[evenly_spaced(np.arange(values.shape[0]), FITTED_CELLS)]
    return SparsePCA.fit(fitted, normalisation, LANCZOS_STEPS)(values)[:, :N_AXES]


def directions(embedding: np.ndarray) -> np.ndarray:
    """Give points of length 1 for the search. An extra coordinate keeps apart the cells near the centre."""
    height = max(HEIGHT * float(np.median(row_lengths(embedding))), 1e-6)
    return unit_rows(np.column_stack([embedding, np.full(len(embedding), height, np.float32)]))
