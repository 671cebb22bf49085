"""How far a feature differs between two groups of cells."""

import numpy as np


def cohens_d(differences: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Divide differences by the spread of two sides with these variances. 0 where it cannot be told."""
    variances = (first + second) / 2
    finite = np.isfinite(variances)
    # The usual variance is added, or a gene that hardly varies would win with a trifling difference.
    usual = variances[finite].mean() if finite.any() else 0
    return np.where(finite & np.isfinite(differences), differences / np.sqrt(variances + usual + 1e-30), 0)
