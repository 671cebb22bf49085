"""Highly variable genes, and the normalisations of counts that are fitted on a subsample of cells."""

import numpy as np
from scipy import sparse

from ..compute.arrays import row_sums, to_entries, with_values
from ..compute.sums import Sums
from .constants import DISPERSION_BINS, MIN_CELLS_PER_GENE, OVERDISPERSION


def normalised_dispersions(
    counts: sparse.csr_matrix, batches: np.ndarray, genes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Compute the normalised dispersions by which highly variable genes are chosen.

    They are those of `sc.pp.highly_variable_genes` by default, but from the variance within batches. That variance is
    pooled, so batches of a few cells do no harm, and a type that only one batch has keeps its markers.

    Parameters
    ----------
    counts : (n_cells, n_genes)
        Counts, normalised for library size and not logged.
    batches : (n_cells,)
    genes
        The indices of the genes to consider.

    Returns
    -------
    genes : (n_kept,)
        Those that are detected in at least `MIN_CELLS_PER_GENE` cells.
    scores : (n_kept,)
        The z-score of each one's log dispersion among the genes of similar mean.
    """
    totals = np.zeros((3, counts.shape[1]))
    explained_by_batches = np.zeros(counts.shape[1])
    batch_codes = np.unique(batches)
    # One batch at a time, because a table of thousands of batches by all genes would be large.
    for batch in batch_codes:
        batch_sums = Sums.of(counts, np.where(batches == batch, 0, -1), 1)
        totals += batch_sums.totals([0])
        explained_by_batches += batch_sums.values[0] ** 2 / batch_sums.n_cells[0]
    n_detected, sums, squares = totals
    genes = genes[n_detected[genes] >= MIN_CELLS_PER_GENE]
    if not len(genes):
        return genes, np.empty(0)

    means = sums[genes] / len(batches)
    variances = (squares - explained_by_batches)[genes] / max(len(batches) - len(batch_codes), 1)
    dispersions = np.log(np.maximum(variances / means, 1e-12))
    log_means = np.log1p(means)
    bin_edges = np.linspace(log_means.min(), log_means.max(), DISPERSION_BINS + 1)
    bins = np.digitize(log_means, bin_edges[1:-1], right=True)
    scores = np.ones(len(means))
    for number in range(DISPERSION_BINS):
        in_bin = np.flatnonzero(bins == number)
        if len(in_bin) > 1:
            binned = dispersions[in_bin]
            scores[in_bin] = (binned - binned.mean()) / (binned.std(ddof=1) or 1)
    return genes, scores


class Normalisation:
    """A normalisation, written as a sparse matrix plus a dense one that depends on each cell's library size alone.

    A PCA can then work on the stored values only. This base class leaves values as they are. Blocks are float32, of
    shape (n_cells, n_genes), and store each entry once.
    """

    def sparse_part(self, block: sparse.csr_matrix) -> sparse.csr_matrix:
        """Give the normalised block less its dense part, which is 0 wherever the block is."""
        return block

    def dense_part(self, library_sizes: np.ndarray) -> np.ndarray | None:
        """Give what a zero count becomes at each library size, (len(library_sizes), n_genes). None means 0."""
        return None

    def __call__(self, block: sparse.csr_matrix) -> np.ndarray:
        """Normalise a block into a dense array."""
        values = self.sparse_part(block).toarray()
        dense_part = self.dense_part(row_sums(block))
        if dense_part is not None:
            values += dense_part
        return values


class PearsonResiduals(Normalisation):
    """Analytic Pearson residuals, under a negative binomial in which cells differ only in library size.

    The genes' proportions come from a subsample of n cells, and residuals are clipped at ±√n.
    """

    def __init__(self, subsample: sparse.csr_matrix) -> None:
        gene_totals = np.ones(subsample.shape[0]) @ subsample
        self._proportions = (gene_totals / max(gene_totals.sum(), 1e-30)).astype(np.float32)
        self._limit = np.float32(np.sqrt(subsample.shape[0]))

    @staticmethod
    def _standard_deviation(expected: np.ndarray) -> np.ndarray:
        """Compute √(μ + μ² / θ) with a single temporary array."""
        variance = expected / np.float32(OVERDISPERSION)
        variance += 1
        variance *= expected
        variance += np.float32(1e-12)
        return np.sqrt(variance, out=variance)

    def sparse_part(self, block: sparse.csr_matrix) -> sparse.csr_matrix:
        """Give each stored count's residual, less the residual that a zero would have in its place."""
        expected = to_entries(row_sums(block), block) * self._proportions.take(block.indices)
        deviation = self._standard_deviation(expected)
        residuals = np.clip((block.data - expected) / deviation, -self._limit, self._limit)
        return with_values(block, residuals + np.minimum(expected / deviation, self._limit))

    def dense_part(self, library_sizes: np.ndarray) -> np.ndarray:
        """Give the residuals of zero counts, shape (len(library_sizes), n_genes)."""
        expected = np.outer(library_sizes.astype(np.float32), self._proportions)
        expected /= self._standard_deviation(expected)
        residuals = np.negative(expected, out=expected)
        return np.maximum(residuals, -self._limit, out=residuals)


class DetectionTfidf(Normalisation):
    """TF-IDF of binarised counts: each detected gene gets its inverse document frequency, and rows have length 1."""

    def __init__(self, subsample: sparse.csr_matrix) -> None:
        self._idf = np.log((1 + subsample.shape[0]) / (1 + subsample.getnnz(axis=0))).astype(np.float32)

    def sparse_part(self, block: sparse.csr_matrix) -> sparse.csr_matrix:
        """Give the TF-IDF itself, since zeros stay zeros."""
        values = self._idf.take(block.indices)
        lengths = np.sqrt(row_sums(with_values(block, values**2)))
        return with_values(block, values / to_entries(np.maximum(lengths, 1e-30), block))


FURTHER_NORMALISATIONS = {"pearson": PearsonResiduals, "tfidf": DetectionTfidf}
