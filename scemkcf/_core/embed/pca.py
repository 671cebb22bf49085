"""PCAs that are fitted on a sample of cells, and applied to any block: dense ones, or counts that stay sparse."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..compute.arrays import principal_axes, row_blocks, row_sums, row_view
from ..compute.products import padded, product, product_rows
from ..compute.workers import SERIAL
from .constants import LANCZOS_AXES, LANCZOS_STEPS, LOG_TOTALS, N_COMPONENTS
from .expression import Normalisation

# The scores of this many cells stay in the processor's cache while the genes are summed over them.
_CACHED_ROWS = 1_024
_TOTALS = np.exp(np.arange(*LOG_TOTALS))


def _left_singular(tall: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give the left singular vectors and the squared singular values, from the small side: a QR takes far longer."""
    squares, axes = (one[..., ::-1] for one in np.linalg.eigh(tall.T @ tall))
    return tall @ (axes / np.sqrt(np.maximum(squares, 1e-14 * squares[0] + 1e-300))), np.maximum(squares, 0)


@dataclass(frozen=True)
class PCA:
    """A fitted PCA. Only that of plain values is shown to users, so others may have NaN as their `total_variance`."""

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
    def by_iteration(
        cls, mean: np.ndarray, times_covariance: Callable[[np.ndarray], np.ndarray], total: float
    ) -> "PCA":
        """Fit by the block Lanczos method, which seeks the axes among all that repeated products have reached."""
        rng, shape = np.random.default_rng(0), (len(mean), LANCZOS_AXES)
        basis, images = (np.empty((len(mean), LANCZOS_STEPS * LANCZOS_AXES), order="F") for _ in range(2))
        # The covariance is expressed in the basis, and `along` is the part of the last image that lies in it.
        image, along, covariance = np.zeros(shape), np.zeros((0, LANCZOS_AXES)), np.zeros((basis.shape[1],) * 2)
        for step in row_blocks(basis.shape[1], LANCZOS_AXES):
            # A trace of noise supplies new directions when the cells have no more.
            known, noise = basis[:, : step.start], (rng.random(shape) - 0.5) * (1e-6 * np.abs(image).max() or 1)
            block = _left_singular(image - known @ along + noise)[0]
            basis[:, step] = block = _left_singular(block - known @ (known.T @ block))[0]
            images[:, step] = image = times_covariance(block)
            covariance[: step.stop, step] = along = basis[:, : step.stop].T @ image
        squares, axes = (one[..., -N_COMPONENTS:] for one in np.linalg.eigh(covariance, "U"))
        loadings, variances = _left_singular(images @ (axes / np.sqrt(np.maximum(squares, 1e-6 * squares[-1] + 1e-30))))
        loadings *= np.sign(loadings[np.abs(loadings).argmax(axis=0), np.arange(N_COMPONENTS)])
        return cls(mean.astype(np.float32), loadings.astype(np.float32), variances, total)

    def __call__(self, rows: np.ndarray) -> np.ndarray:
        """Project rows. Summing in float64 keeps a row's position in the block from showing in the result."""
        return (np.subtract(rows, self.mean, dtype=np.float64) @ self.loadings).astype(rows.dtype)


def _between_totals(block: sparse.csr_matrix) -> sparse.csr_matrix:
    """Give each row's weights on the two of `_TOTALS` that its own total lies between."""
    first, _, step = LOG_TOTALS
    places = (np.log(np.maximum(row_sums(block), 1e-30), dtype=np.float64) - first) / step
    below, within = np.divmod(np.clip(places, 0, len(_TOTALS) - 1.001), 1)
    entries = np.column_stack([1 - within, within]).ravel(), (below.astype(int)[:, None] + [0, 1]).ravel()
    return sparse.csr_matrix((*entries, 2 * np.arange(len(places) + 1)), (len(places), len(_TOTALS)))


def _fit_sparsely(sample: sparse.csr_matrix, normalisation: Normalisation) -> PCA:
    """Fit without making a row or the covariance dense. The rows are their sparse part plus `weights @ table`."""
    n, values, weights = sample.shape[0], normalisation.sparse_part(sample), _between_totals(sample)
    used = np.unique(weights.indices)
    if (table := normalisation.dense_part(_TOTALS[used])) is None:
        used, table = used[:0], np.zeros((0, sample.shape[1]), np.float32)
    weights = weights[:, used].astype(np.float32)
    blocks = [(rows, row_view(values, rows).T.tocsr()) for rows in row_blocks(n, _CACHED_ROWS)]
    shares = np.asarray(weights.mean(axis=0)).ravel()
    mean = sum(by_gene @ np.ones(by_gene.shape[1]) for _, by_gene in blocks) / n + shares @ table

    def times_covariance(basis: np.ndarray) -> np.ndarray:
        scores = product(values, basis, SERIAL)
        if len(table):
            scores += weights @ (table @ basis.astype(np.float32))
        scores -= (mean @ basis).astype(np.float32)
        image = table.T @ (weights.T @ scores)
        for rows, by_gene in blocks:
            image += product(by_gene, scores[rows], SERIAL)
        return (image - np.outer(mean, scores.sum(axis=0, dtype=np.float64))) / (n - 1)

    squares = np.nan if len(table) else np.einsum("i,i", values.data, values.data, dtype=np.float64)
    return PCA.by_iteration(mean, times_covariance, float(squares - n * mean @ mean) / (n - 1))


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
    def fit(cls, sample: sparse.csr_matrix, normalisation: Normalisation) -> "SparsePCA":
        """Fit to a sample of the cells."""
        if min(sample.shape) > 10 * N_COMPONENTS:
            pca = _fit_sparsely(sample, normalisation)
        else:
            pca = PCA.fit(np.concatenate([normalisation(sample[rows]) for rows in row_blocks(sample.shape[0], 128)]))
        table = -(pca.mean.astype(np.float64) @ pca.loadings)[None]
        if (zeros := normalisation.dense_part(_TOTALS)) is not None:
            table = table + zeros @ pca.loadings
        return cls(normalisation, pca, padded(pca.loadings), table)

    def __call__(self, block: sparse.csr_matrix) -> np.ndarray:
        """Project rows."""
        values, rest = self.normalisation.sparse_part(block), self.table
        if len(rest) > 1:
            rest = _between_totals(block) @ rest
        scores = product_rows(values, slice(0, block.shape[0]), self.loadings)[:, : rest.shape[1]]
        return (scores + rest).astype(np.float32)
