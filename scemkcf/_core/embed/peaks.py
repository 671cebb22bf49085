"""Latent semantic indexing (LSI) of ATAC peaks: TF-IDF, then an SVD, less the components that follow library size."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from .constants import HELD_OUT_VARIANCE, LIBRARY_SIZE_CORRELATION, LSI_COMPONENTS, LSI_SCALE


def follows_library_size(scores: np.ndarray, n_detected: np.ndarray) -> np.ndarray:
    """Mark the components that correlate strongly with the log of the number of detected features.

    `scores` is (n_cells, n_components), and `n_detected` (n_cells,). The result is boolean, (n_components,). If all
    components would be marked, none is.
    """
    log_sizes = np.log1p(n_detected)
    log_sizes = log_sizes - log_sizes.mean()
    centred = scores - scores.mean(axis=0)
    norms = np.linalg.norm(centred, axis=0) * np.linalg.norm(log_sizes)
    is_correlated = np.abs(log_sizes @ centred) > LIBRARY_SIZE_CORRELATION * np.maximum(norms, 1e-9)
    return is_correlated & ~is_correlated.all()


def _tfidf(peaks: sparse.csr_matrix, idf: np.ndarray) -> sparse.csr_matrix:
    """Compute log(TF) × IDF of binarised peaks, (n_cells, n_peaks). Values that were normalised before do as well."""
    n_open = np.diff(peaks.indptr)
    log_tf = np.repeat(np.log1p(LSI_SCALE / np.maximum(n_open, 1)).astype(np.float32), n_open)
    return sparse.csr_matrix((log_tf * idf[peaks.indices], peaks.indices, peaks.indptr), peaks.shape)


@dataclass(frozen=True)
class LSI:
    """A fitted LSI. Blocks must store no zeros.

    Attributes
    ----------
    idf : (n_peaks,)
        The log inverse document frequency of each peak.
    loadings : (n_peaks, n_components)
    """

    idf: np.ndarray
    loadings: np.ndarray

    @classmethod
    def fit(cls, subsample: sparse.csr_matrix, *, is_partial: bool) -> "LSI":
        """Fit up to `LSI_COMPONENTS` components to some cells, shape (n_cells, n_peaks).

        `is_partial` says that further cells will be projected. With so many peaks, a component of noise is wide among
        the fitted cells and narrow among others, and would tell the two apart. So a tenth of the subsample is then
        held out, and components must keep their variance in it.
        """
        from sklearn.utils.extmath import randomized_svd

        is_fitted = np.ones(subsample.shape[0], bool)
        if is_partial:
            is_fitted[::10] = False
        n_fitted = is_fitted.sum()
        cells_per_peak = subsample[is_fitted].getnnz(axis=0)
        idf = np.where(cells_per_peak > 0, np.log1p(n_fitted / np.maximum(cells_per_peak, 1)), 0).astype(np.float32)
        tfidf = _tfidf(subsample, idf)

        rank = min(LSI_COMPONENTS + 1, n_fitted, subsample.shape[1])
        loadings = randomized_svd(tfidf[is_fitted], rank, n_oversamples=rank, n_iter=5, random_state=0)[2].T
        scores = tfidf @ loadings
        is_kept = ~follows_library_size(scores, np.diff(subsample.indptr))
        if is_partial:
            variance_ratios = scores[~is_fitted].var(axis=0) / (scores[is_fitted].var(axis=0) + 1e-30)
            variance_ratios = np.where(is_kept, variance_ratios, -1)
            is_kept &= variance_ratios >= min(HELD_OUT_VARIANCE, variance_ratios.max())
        return cls(idf, np.ascontiguousarray(loadings[:, is_kept][:, :LSI_COMPONENTS]))

    def __call__(self, peaks: sparse.csr_matrix) -> np.ndarray:
        """Project cells, (n_cells, n_peaks), to (n_cells, n_components)."""
        return _tfidf(peaks, self.idf) @ self.loadings
