"""The usual normalisations of counts, proteins and a cytometer's channels."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import sparse

from ..compute.arrays import to_entries, with_values
from ..compute.products import times_vector
from .constants import COFACTORS, DEEP_PANEL, MIN_FOR_TOTALS

Method = Literal["log1p", "library_size", "clr", "arcsinh"]


def _n_detected(counts: np.ndarray | sparse.csr_matrix) -> np.ndarray:
    """Count the positive values in each row."""
    if not isinstance(counts, np.ndarray) and counts.data.min(initial=1) > 0:
        return counts.getnnz(axis=1)
    return (counts > 0) @ np.ones(counts.shape[1])


@dataclass(frozen=True)
class Transform:
    """A fitted normalisation of a matrix of shape (n_cells, n_features).

    "library_size" scales each cell to a total of `constant`, as `sc.pp.normalize_total` does to its `target_sum`, and
    takes log1p. "clr" takes centred log ratios within each cell. "arcsinh" has `constant` as its cofactor.
    """

    method: Method
    constant: float = 0

    @classmethod
    def of_counts(cls, counts: np.ndarray | sparse.csr_matrix) -> "Transform":
        """Fit log-normalisation to the median library size. Very few features get log1p alone."""
        if counts.shape[1] < MIN_FOR_TOTALS:
            return cls("log1p")
        library_sizes = times_vector(counts, np.ones(counts.shape[1]))
        has_counts = library_sizes > 0
        if not has_counts.any():
            return cls("library_size", 1)
        # However small the units, a detected feature has one count or more.
        target_sum = max(np.median(library_sizes[has_counts]), np.median(_n_detected(counts)[has_counts]))
        return cls("library_size", float(target_sum))

    @classmethod
    def of_proteins(cls, counts: np.ndarray) -> "Transform":
        """Choose centred log ratios, unless the counts are so few that their mean would only add noise."""
        is_shallow = np.median(counts.sum(axis=1)) < DEEP_PANEL and np.median(counts) <= 1
        return cls("log1p" if counts.shape[1] < MIN_FOR_TOTALS or is_shallow else "clr")

    @classmethod
    def of_intensities(cls, intensities: np.ndarray) -> "Transform":
        """Fit arcsinh, with the cofactor of the instrument that has this range, or the noise's width if larger."""
        low, high = np.median(np.quantile(intensities, [0.01, 0.99], axis=0), axis=1)
        usual_cofactors = [cofactor for least_range, cofactor in COFACTORS if high >= least_range]
        return cls("arcsinh", float(max(-low, *usual_cofactors, 1)))

    def scale_counts(self, counts: sparse.csr_matrix, all_counts: sparse.csr_matrix) -> sparse.csr_matrix:
        """Divide some features' counts by each cell's size factor, which comes from its total in `all_counts`."""
        if self.method != "library_size":
            return counts
        library_sizes = times_vector(all_counts, np.ones(all_counts.shape[1]))
        factors = self.constant / np.maximum(library_sizes, 1e-20)
        return with_values(counts, counts.data * to_entries(factors.astype(np.float32), counts))

    def __call__(self, values: np.ndarray) -> np.ndarray:
        """Transform dense rows, into float64."""
        values = np.asarray(values, np.float64)
        if self.method == "arcsinh":
            return np.arcsinh(values / self.constant)
        values = np.maximum(values, 0)
        if self.method == "library_size":
            values *= self.constant / np.maximum(values.sum(axis=1, keepdims=True), 1e-30)
        logs = np.log1p(values)
        return logs - logs.mean(axis=1, keepdims=True) if self.method == "clr" else logs

    def __str__(self) -> str:
        return {
            "log1p": "logged with log1p",
            "library_size": "scaled to equal library sizes and logged",
            "clr": "turned into centred log ratios",
            "arcsinh": f"transformed by arcsinh with cofactor {self.constant:.3g}",
        }[self.method]
