"""PCAs that are fitted on a subsample of cells and applied to any block: of dense values, or of sparse counts."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..compute.arrays import principal_axes, row_blocks, row_sums, row_view, squared_lengths
from ..compute.products import ThinMatrix, product
from ..compute.workers import SERIAL
from .constants import LANCZOS_AXES, LANCZOS_STEPS, LOG_LIBRARY_SIZE_GRID, N_COMPONENTS
from .expression import Normalisation

# The scores of this many cells stay in the processor's cache while the genes are summed over them.
_CACHED_ROWS = 1_024
_LIBRARY_SIZE_GRID = np.exp(np.arange(*LOG_LIBRARY_SIZE_GRID))


def _left_singular(tall: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Compute the left singular vectors, (n_rows, n_columns), and the squared singular values, largest first.

    They come from the small Gram matrix, since a QR decomposition takes far longer.
    """
    eigenvalues, axes = np.linalg.eigh(tall.T @ tall)
    eigenvalues = eigenvalues[::-1]
    axes = axes[:, ::-1]
    singular_values = np.sqrt(np.maximum(eigenvalues, 1e-14 * eigenvalues[0] + 1e-300))
    return tall @ (axes / singular_values), np.maximum(eigenvalues, 0)


@dataclass(frozen=True)
class PCA:
    """A fitted principal component analysis.

    Attributes
    ----------
    mean : (n_features,)
    loadings : (n_features, n_components)
    variances : (n_components,)
    total_variance
        The sum of all features' variances. It may be NaN for Pearson residuals, where users are not shown it.
    """

    mean: np.ndarray
    loadings: np.ndarray
    variances: np.ndarray
    total_variance: float

    @classmethod
    def fit(cls, subsample: np.ndarray) -> "PCA":
        """Fit up to `N_COMPONENTS` components to dense values, shape (n_cells, n_features)."""
        mean = subsample.mean(axis=0, dtype=np.float64).astype(subsample.dtype)
        centred = subsample - mean
        degrees_of_freedom = max(1, len(subsample) - 1)
        variances, loadings = principal_axes(centred, min(N_COMPONENTS, degrees_of_freedom))
        total_variance = squared_lengths(centred).sum(dtype=np.float64) / degrees_of_freedom
        return cls(mean, loadings, variances, float(total_variance))

    @classmethod
    def by_lanczos(
        cls, mean: np.ndarray, times_covariance: Callable[[np.ndarray], np.ndarray], total_variance: float, n_steps: int
    ) -> "PCA":
        """Fit by the block Lanczos method, which needs the covariance matrix only through products with it.

        `times_covariance` multiplies a block of vectors, shape (n_features, `LANCZOS_AXES`), by that matrix.
        """
        rng = np.random.default_rng(0)
        block_shape = (len(mean), LANCZOS_AXES)
        n_vectors = n_steps * LANCZOS_AXES
        # An orthonormal basis of the Krylov subspace, its image under the covariance, and basisᵀ · images.
        basis = np.empty((len(mean), n_vectors), order="F")
        images = np.empty((len(mean), n_vectors), order="F")
        projected_covariance = np.zeros((n_vectors, n_vectors))
        image = np.zeros(block_shape)
        image_in_basis = np.zeros((0, LANCZOS_AXES))
        for columns in row_blocks(n_vectors, LANCZOS_AXES):
            earlier = basis[:, : columns.start]
            # A trace of noise supplies new directions when the cells have no more.
            noise = (rng.random(block_shape) - 0.5) * (1e-6 * np.abs(image).max() or 1)
            block, _ = _left_singular(image - earlier @ image_in_basis + noise)
            block, _ = _left_singular(block - earlier @ (earlier.T @ block))  # again, for what rounding left
            basis[:, columns] = block
            image = times_covariance(block)
            images[:, columns] = image
            image_in_basis = basis[:, : columns.stop].T @ image
            projected_covariance[: columns.stop, columns] = image_in_basis

        eigenvalues, axes = np.linalg.eigh(projected_covariance, "U")
        eigenvalues = eigenvalues[-N_COMPONENTS:]
        axes = axes[:, -N_COMPONENTS:]
        # The Nyström approximation, which gains a step from the images that are already there.
        roots = np.sqrt(np.maximum(eigenvalues, 1e-6 * eigenvalues[-1] + 1e-30))
        loadings, variances = _left_singular(images @ (axes / roots))
        loadings *= np.sign(loadings[np.abs(loadings).argmax(axis=0), np.arange(N_COMPONENTS)])
        return cls(mean.astype(np.float32), loadings.astype(np.float32), variances, total_variance)

    def __call__(self, rows: np.ndarray) -> np.ndarray:
        """Project dense cells, (n_cells, n_features), to (n_cells, n_components)."""
        # In float64, so that a row's position in the block does not show in the result.
        return (np.subtract(rows, self.mean, dtype=np.float64) @ self.loadings).astype(rows.dtype)


def _interpolation_weights(block: sparse.csr_matrix) -> sparse.csr_matrix:
    """Place each cell's log library size between two points of the grid. Return weights, (n_cells, n_grid_points)."""
    first, _, step = LOG_LIBRARY_SIZE_GRID
    n_cells = block.shape[0]
    positions = (np.log(np.maximum(row_sums(block), 1e-30), dtype=np.float64) - first) / step
    below, remainder = np.divmod(np.clip(positions, 0, len(_LIBRARY_SIZE_GRID) - 1.001), 1)
    weights = np.column_stack([1 - remainder, remainder]).ravel()
    columns = (below.astype(int)[:, None] + [0, 1]).ravel()
    return sparse.csr_matrix((weights, columns, 2 * np.arange(n_cells + 1)), (n_cells, len(_LIBRARY_SIZE_GRID)))


def _fit_sparsely(subsample: sparse.csr_matrix, normalisation: Normalisation, n_steps: int) -> PCA:
    """Fit the PCA of normalised counts, (n_cells, n_genes), without making them or their covariance dense.

    The normalised matrix is `values + weights @ table`: its sparse part, plus its dense part interpolated from a
    table of library sizes by genes.
    """
    n_cells, n_genes = subsample.shape
    values = normalisation.sparse_part(subsample)
    weights = _interpolation_weights(subsample)
    grid_points = np.unique(weights.indices)
    table = normalisation.dense_part(_LIBRARY_SIZE_GRID[grid_points])
    if table is None:
        grid_points = grid_points[:0]
        table = np.zeros((0, n_genes), np.float32)
    weights = weights[:, grid_points].astype(np.float32)
    blocks = row_blocks(n_cells, _CACHED_ROWS)
    transposed_blocks = [row_view(values, rows).T.tocsr() for rows in blocks]
    mean_weights = np.asarray(weights.mean(axis=0)).ravel()
    gene_totals = sum(transposed @ np.ones(transposed.shape[1]) for transposed in transposed_blocks)
    mean = gene_totals / n_cells + mean_weights @ table

    def times_covariance(basis: np.ndarray) -> np.ndarray:
        scores = product(values, basis, SERIAL)
        if len(table):
            scores += weights @ (table @ basis.astype(np.float32))
        scores -= (mean @ basis).astype(np.float32)
        image = table.T @ (weights.T @ scores)
        for rows, transposed in zip(blocks, transposed_blocks, strict=True):
            image += product(transposed, scores[rows], SERIAL)
        return (image - np.outer(mean, scores.sum(axis=0, dtype=np.float64))) / (n_cells - 1)

    sum_of_squares = np.nan if len(table) else np.einsum("i,i", values.data, values.data, dtype=np.float64)
    total_variance = float(sum_of_squares - n_cells * mean @ mean) / (n_cells - 1)
    return PCA.by_lanczos(mean, times_covariance, total_variance, n_steps)


@dataclass(frozen=True)
class SparsePCA:
    """The PCA of normalised counts, at a cost that goes with the stored values alone.

    Attributes
    ----------
    normalisation, pca
        The fitted steps.
    loadings : (n_genes, n_components)
        Those of `pca`, ready for sparse products.
    offsets : (n_grid_points, n_components), or (1, n_components) without a dense part
        What centring and the normalisation's dense part add to a cell's scores, for each library size of the grid.
    """

    normalisation: Normalisation
    pca: PCA
    loadings: ThinMatrix
    offsets: np.ndarray

    @classmethod
    def fit(
        cls, subsample: sparse.csr_matrix, normalisation: Normalisation, n_steps: int = LANCZOS_STEPS
    ) -> "SparsePCA":
        """Fit to a subsample of the cells, (n_cells, n_genes). Fewer Lanczos steps find only the leading axes well."""
        if min(subsample.shape) > 10 * N_COMPONENTS:
            pca = _fit_sparsely(subsample, normalisation, n_steps)
        else:
            blocks = row_blocks(subsample.shape[0], 128)
            pca = PCA.fit(np.concatenate([normalisation(subsample[rows]) for rows in blocks]))
        offsets = -(pca.mean.astype(np.float64) @ pca.loadings)[None]
        dense_part = normalisation.dense_part(_LIBRARY_SIZE_GRID)
        if dense_part is not None:
            offsets = offsets + dense_part @ pca.loadings
        return cls(normalisation, pca, ThinMatrix.copy_of(pca.loadings), offsets)

    def __call__(self, block: sparse.csr_matrix) -> np.ndarray:
        """Normalise and project cells, (n_cells, n_genes), to float32 of shape (n_cells, n_components)."""
        values = self.normalisation.sparse_part(block)
        offsets = self.offsets
        if len(offsets) > 1:
            offsets = _interpolation_weights(block) @ offsets
        scores = self.loadings.premultiplied(values, slice(0, block.shape[0])).values
        return (scores + offsets).astype(np.float32)
