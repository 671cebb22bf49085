"""PCAs that are fitted on a sample of cells, and applied to any block: dense ones, or counts that stay sparse."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

from ..compute.arrays import principal_axes, row_blocks, row_sums
from ..compute.products import padded, product_rows
from ..compute.workers import Workers
from .constants import LOG_TOTALS, N_COMPONENTS, POWER_STEPS
from .expression import Normalisation


@dataclass(frozen=True)
class PCA:
    """A fitted PCA."""

    mean: np.ndarray
    loadings: np.ndarray
    variances: np.ndarray
    total_variance: float

    @classmethod
    def fit(cls, sample: np.ndarray) -> "PCA":
        """Fit up to `N_COMPONENTS` components."""
        mean = sample.mean(axis=0, dtype=np.float64).astype(sample.dtype)
        centred = sample - mean
        variances, loadings = principal_axes(centred, min(N_COMPONENTS, max(1, len(sample) - 1)))
        total = np.einsum("ij,ij->i", centred, centred).sum(dtype=np.float64) / max(1, len(sample) - 1)
        return cls(mean, loadings, variances, float(total))

    @classmethod
    def of_covariance(cls, mean: np.ndarray, covariance: np.ndarray) -> "PCA":
        """Fit by subspace iteration. It finds the axes that a randomised SVD of the cells would."""
        basis = np.random.RandomState(0).normal(size=(len(mean), 2 * N_COMPONENTS)).astype(np.float32)
        for _ in range(POWER_STEPS):
            basis = linalg.qr(covariance @ basis, mode="economic", check_finite=False)[0]
        image = (covariance @ basis).astype(np.float64)
        squares, axes = np.linalg.eigh(basis.T @ image)
        whitened = image @ (axes / np.sqrt(np.maximum(squares, 1e-6 * squares[-1] + 1e-30)))
        loadings, singular, _ = np.linalg.svd(whitened, full_matrices=False)
        loadings = loadings[:, :N_COMPONENTS].astype(np.float32)
        loadings *= np.sign(loadings[np.abs(loadings).argmax(axis=0), np.arange(N_COMPONENTS)])
        return cls(mean, loadings, singular[:N_COMPONENTS] ** 2, float(covariance.trace(dtype=np.float64)))

    def __call__(self, rows: np.ndarray) -> np.ndarray:
        """Project rows. Summing in float64 keeps a row's position in the block from showing in the result."""
        return (np.subtract(rows, self.mean, dtype=np.float64) @ self.loadings).astype(rows.dtype)


def _covariance(sample: sparse.csr_matrix, normalise: Normalisation, workers: Workers) -> tuple[np.ndarray, np.ndarray]:
    """Give the mean and covariance of normalised rows, of which only a block is dense at a time."""
    n, shift = sample.shape[0], normalise(sample[:: max(1, sample.shape[0] // 256)]).mean(axis=0)

    def moments(rows: slice) -> tuple[np.ndarray, np.ndarray]:
        values = np.empty((rows.stop - rows.start, len(shift)), np.float32)
        for part in row_blocks(len(values), 128):  # few enough to stay in the processor's cache
            np.subtract(normalise(sample[rows.start + part.start : rows.start + part.stop]), shift, out=values[part])
        return values.sum(axis=0, dtype=np.float64), values.T @ values

    sums, products, blocks = np.zeros(len(shift)), np.zeros((len(shift),) * 2, np.float32), row_blocks(n, 3_000)
    for batch in row_blocks(len(blocks), workers.n_threads):
        for block_sums, block_products in workers.map(moments, blocks[batch]):
            sums += block_sums
            products += block_products
    offset = (sums / n).astype(np.float32)
    products -= np.outer(n * offset, offset)
    return shift + offset, np.divide(products, n - 1, out=products)


@dataclass(frozen=True)
class SparsePCA:
    """The PCA of a normalisation, at a cost that goes with the stored values alone.

    The dense part's scores depend only on a cell's total, so they are looked up in a `table` over `LOG_TOTALS`.
    """

    normalisation: Normalisation
    pca: PCA
    loadings: np.ndarray
    table: np.ndarray

    @classmethod
    def fit(cls, sample: sparse.csr_matrix, normalisation: Normalisation, workers: Workers) -> "SparsePCA":
        """Fit to a sample of the cells."""
        if sample.shape[0] > sample.shape[1] > 10 * N_COMPONENTS:
            pca = PCA.of_covariance(*_covariance(sample, normalisation, workers))
        else:
            pca = PCA.fit(np.concatenate([normalisation(sample[rows]) for rows in row_blocks(sample.shape[0], 128)]))
        table = -(pca.mean.astype(np.float64) @ pca.loadings)[None]
        if (zeros := normalisation.dense_part(np.exp(np.arange(*LOG_TOTALS)))) is not None:
            table = table + zeros @ pca.loadings
        return cls(normalisation, pca, padded(pca.loadings), table)

    def __call__(self, block: sparse.csr_matrix) -> np.ndarray:
        """Project rows."""
        values, rest = self.normalisation.sparse_part(block), self.table
        if len(rest) > 1:
            first, _, step = LOG_TOTALS
            places = (np.log(np.maximum(row_sums(block), 1e-30), dtype=np.float64) - first) / step
            below, within = np.divmod(np.clip(places, 0, len(rest) - 1.001), 1)
            rest = rest[below.astype(int)] * (1 - within[:, None]) + rest[below.astype(int) + 1] * within[:, None]
        scores = product_rows(values, slice(0, block.shape[0]), self.loadings)[:, : rest.shape[1]]
        return (scores + rest).astype(np.float32)
