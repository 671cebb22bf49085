"""The effect size of each feature between two groups of cells."""

import numpy as np


def cohens_d(differences: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Compute a moderated Cohen's d: differences of means, over the root of the two groups' mean variance.

    `first` and `second` are the groups' variances, and all arrays have shape (n_features,). The mean variance of all
    features is added to each one's, or a gene that hardly varies would win with a trifling difference. The result is 0
    where an input is not finite.
    """
    variances = (first + second) / 2
    is_finite = np.isfinite(variances)
    mean_variance = variances[is_finite].mean() if is_finite.any() else 0
    return np.where(is_finite & np.isfinite(differences), differences / np.sqrt(variances + mean_variance + 1e-30), 0)
