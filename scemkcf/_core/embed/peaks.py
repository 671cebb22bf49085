"""Latent semantic indexing of accessible regions: TF-IDF, then an SVD, less the components that follow depth."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from .constants import DEPTH_CORRELATION, LASTING_VARIANCE, LSI_COMPONENTS, LSI_SCALE


def follows_library_size(scores: np.ndarray, n_detected: np.ndarray) -> np.ndarray:
    """Mark the components that mostly tell how deeply each cell was sequenced. One is always left unmarked."""
    depth = np.log1p(n_detected) - np.log1p(n_detected).mean()
    centred = scores - scores.mean(axis=0)
    lengths = np.linalg.norm(centred, axis=0) * np.linalg.norm(depth)
    marked = np.abs(depth @ centred) > DEPTH_CORRELATION * np.maximum(lengths, 1e-9)
    return marked & ~marked.all()


def _tfidf(peaks: sparse.csr_matrix, rarity: np.ndarray) -> sparse.csr_matrix:
    """Weigh which peaks are open. That needs no raw counts, so values that were normalised before do as well."""
    n_open = np.diff(peaks.indptr)
    frequency = np.repeat(np.log1p(LSI_SCALE / np.maximum(n_open, 1)).astype(np.float32), n_open)
    return sparse.csr_matrix((frequency * rarity[peaks.indices], peaks.indices, peaks.indptr), peaks.shape)


@dataclass(frozen=True)
class LSI:
    """A fitted LSI. Blocks must store no zeros."""

    rarity: np.ndarray
    loadings: np.ndarray

    @classmethod
    def fit(cls, sample: sparse.csr_matrix, *, is_partial: bool) -> "LSI":
        """Fit up to `LSI_COMPONENTS` components.

        With so many peaks, a component of noise is wide among the fitted cells and narrow among others, and would tell
        the two apart. So if the sample `is_partial`, components must hold up in a tenth of it that is kept back.
        """
        from sklearn.utils.extmath import randomized_svd

        is_fitted = (np.arange(sample.shape[0]) % 10 > 0) | (not is_partial)
        n_cells, width = sample[is_fitted].getnnz(axis=0), min(LSI_COMPONENTS + 1, is_fitted.sum(), sample.shape[1])
        rarity = (np.log1p(is_fitted.sum() / np.maximum(n_cells, 1)) * (n_cells > 0)).astype(np.float32)
        weighted = _tfidf(sample, rarity)
        loadings = randomized_svd(weighted[is_fitted], width, n_oversamples=width, n_iter=5, random_state=0)[2].T
        scores = weighted @ loadings
        kept = ~follows_library_size(scores, np.diff(sample.indptr))
        if is_partial:
            lasting = np.where(kept, scores[~is_fitted].var(axis=0) / (scores[is_fitted].var(axis=0) + 1e-30), -1)
            kept &= lasting >= min(LASTING_VARIANCE, lasting.max())
        return cls(rarity, np.ascontiguousarray(loadings[:, kept][:, :LSI_COMPONENTS]))

    def __call__(self, peaks: sparse.csr_matrix) -> np.ndarray:
        """Project rows."""
        return _tfidf(peaks, self.rarity) @ self.loadings
