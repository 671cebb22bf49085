"""Effect sizes between two sets of cells, and whether a gene program is behind them."""

import numpy as np
from scipy import sparse

from .._core.compute.sums import Sums
from .._core.evidence import cohens_d

# A program drives a difference if it makes up this share of the strongest genes' squared effects.
_STRONGEST_GENES = 20
_PROGRAM_SHARE = 0.25


def compare_sides(values: sparse.csr_matrix, is_left: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give each feature's mean in the marked cells less that in the others, and its Cohen's d."""
    sums = Sums.of(values, np.where(is_left, 0, 1), 2)
    left_means, left_variances = sums.moments([0])
    right_means, right_variances = sums.moments([1])
    differences = left_means - right_means
    return differences, cohens_d(differences, left_variances, right_variances)


def is_driven_by(is_in_program: np.ndarray, effects: np.ndarray) -> bool:
    """Tell whether a program's genes make up much of the largest effects. Both have shape (n_genes,)."""
    strongest = np.argsort(-effects)[:_STRONGEST_GENES]
    squares = effects[strongest] ** 2
    return bool(squares @ is_in_program[strongest] > _PROGRAM_SHARE * squares.sum())
