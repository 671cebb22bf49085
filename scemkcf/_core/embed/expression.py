"""The normalisations of counts, fitted on a sample of cells, and the choice of genes."""

import numpy as np
from scipy import sparse

from ..compute.arrays import row_sums, to_entries, with_values
from ..compute.sums import Sums
from .constants import DISPERSION_BINS, LEAST_CELLS_OF_GENE, OVERDISPERSION


def dispersions_within(
    counts: sparse.csr_matrix, batches: np.ndarray, genes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Give those `genes` that a few cells have, and their scores.

    They are scored as `sc.pp.highly_variable_genes` does by default, but by their variance within batches.
    The variance is pooled, so batches of a few cells do no harm, and a type in one batch keeps its markers.
    """
    totals, explained = np.zeros((3, counts.shape[1])), np.zeros(counts.shape[1])
    # One batch at a time, because a table of thousands of batches by all genes would be large.
    for batch in (present := np.unique(batches)):
        own = Sums.of(counts, np.where(batches == batch, 0, -1), 1)
        totals += own.totals([0])
        explained += own.values[0] ** 2 / own.n_cells[0]
    n_detected, sums, squares = totals
    if not len(genes := genes[n_detected[genes] >= LEAST_CELLS_OF_GENE]):
        return genes, np.empty(0)
    means, variances = sums[genes] / len(batches), (squares - explained)[genes] / max(len(batches) - len(present), 1)
    dispersions, levels = np.log(np.maximum(variances / means, 1e-12)), np.log1p(means)
    bins = np.digitize(levels, np.linspace(levels.min(), levels.max(), DISPERSION_BINS + 1)[1:-1], right=True)
    scores = np.ones(len(means))
    for alike in (np.flatnonzero(bins == number) for number in range(DISPERSION_BINS)):
        if len(alike) > 1:
            scores[alike] = (dispersions[alike] - dispersions[alike].mean()) / (dispersions[alike].std(ddof=1) or 1)
    return genes, scores


class Normalisation:
    """Normalised values as sparse ones plus a dense part that depends on each cell's total alone.

    This base class leaves values as they are. Blocks are float32, and store each value once.
    """

    def sparse_part(self, block: sparse.csr_matrix) -> sparse.csr_matrix:
        """Give what the stored values add to the dense part."""
        return block

    def dense_part(self, totals: np.ndarray) -> np.ndarray | None:
        """Give the rows of cells with these totals at the genes that they lack. None is all zeros."""
        return None

    def __call__(self, block: sparse.csr_matrix) -> np.ndarray:
        """Normalise a block in full."""
        values, rest = self.sparse_part(block).toarray(), self.dense_part(row_sums(block))
        return values if rest is None else np.add(values, rest, out=values)


class PearsonResiduals(Normalisation):
    """Residuals of counts under a negative binomial in which cells differ only in depth, clipped at √n."""

    def __init__(self, sample: sparse.csr_matrix) -> None:
        sums = np.ones(sample.shape[0]) @ sample
        self._fractions = (sums / max(sums.sum(), 1e-30)).astype(np.float32)
        self._limit = np.float32(np.sqrt(sample.shape[0]))

    @staticmethod
    def _spread(expected: np.ndarray) -> np.ndarray:
        spread = expected / np.float32(OVERDISPERSION)
        spread += 1
        spread *= expected
        spread += np.float32(1e-12)
        return np.sqrt(spread, out=spread)

    def sparse_part(self, block: sparse.csr_matrix) -> sparse.csr_matrix:
        """Give each count's residual, less that of a zero in its place."""
        expected = to_entries(row_sums(block), block) * self._fractions.take(block.indices)
        spread = self._spread(expected)
        residuals = np.clip((block.data - expected) / spread, -self._limit, self._limit)
        return with_values(block, residuals + np.minimum(expected / spread, self._limit))

    def dense_part(self, totals: np.ndarray) -> np.ndarray:
        """Give the residuals of zeros."""
        expected = np.outer(totals.astype(np.float32), self._fractions)
        expected /= self._spread(expected)
        return np.maximum(np.negative(expected, out=expected), -self._limit, out=expected)


class DetectionTfidf(Normalisation):
    """TF-IDF of which genes are detected: rarely seen genes weigh more, and rows have length 1."""

    def __init__(self, sample: sparse.csr_matrix) -> None:
        self._rarity = np.log((1 + sample.shape[0]) / (1 + sample.getnnz(axis=0))).astype(np.float32)

    def sparse_part(self, block: sparse.csr_matrix) -> sparse.csr_matrix:
        """Give all of it."""
        values = self._rarity.take(block.indices)
        lengths = np.sqrt(row_sums(with_values(block, values**2)))
        return with_values(block, values / to_entries(np.maximum(lengths, 1e-30), block))


FURTHER_NORMALISATIONS = {"pearson": PearsonResiduals, "tfidf": DetectionTfidf}
