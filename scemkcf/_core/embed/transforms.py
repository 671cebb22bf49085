"""The usual normalisations of counts, proteins and a cytometer's channels."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import sparse

from ..compute.arrays import to_entries, with_values
from ..compute.products import times_vector
from .constants import COFACTORS, DEEP_PANEL, LEAST_FOR_TOTALS


def _n_positive(sample: np.ndarray | sparse.csr_matrix) -> np.ndarray:
    if not isinstance(sample, np.ndarray) and sample.data.min(initial=1) > 0:
        return sample.getnnz(axis=1)
    return (sample > 0) @ np.ones(sample.shape[1])


@dataclass(frozen=True)
class Transform:
    """A fitted normalisation. Its `constant` is the depth, or the cofactor of arcsinh."""

    method: Literal["log1p", "depth", "clr", "arcsinh"]
    constant: float = 0

    @classmethod
    def of_counts(cls, sample: np.ndarray | sparse.csr_matrix) -> "Transform":
        """Scale to the median depth, and take the logarithm."""
        if sample.shape[1] < LEAST_FOR_TOTALS:
            return cls("log1p")
        ones = np.ones(sample.shape[1])
        totals, n_detected = times_vector(sample, ones), _n_positive(sample)
        if not (cells := totals > 0).any():
            return cls("depth", 1)
        # However small the units, a detected feature has one count or more.
        return cls("depth", float(max(np.median(totals[cells]), np.median(n_detected[cells]))))

    @classmethod
    def of_proteins(cls, sample: np.ndarray) -> "Transform":
        """Take centred log ratios within each cell, unless counts are so few that their mean would only add noise."""
        is_shallow = np.median(sample.sum(axis=1)) < DEEP_PANEL and np.median(sample) <= 1
        return cls("log1p" if sample.shape[1] < LEAST_FOR_TOTALS or is_shallow else "clr")

    @classmethod
    def of_intensities(cls, sample: np.ndarray) -> "Transform":
        """Take arcsinh, with the cofactor of the instrument that has this range, or the noise's width if larger."""
        low, high = np.median(np.quantile(sample, [0.01, 0.99], axis=0), axis=1)
        return cls("arcsinh", float(max(-low, *(cofactor for least, cofactor in COFACTORS if high >= least), 1)))

    def scale_counts(self, counts: sparse.csr_matrix, whole: sparse.csr_matrix) -> sparse.csr_matrix:
        """Scale sparse counts as the logarithm wants them, by each cell's total in the `whole` matrix."""
        if self.method != "depth":
            return counts
        factors = self.constant / np.maximum(times_vector(whole, np.ones(whole.shape[1])), 1e-20)
        return with_values(counts, counts.data * to_entries(factors.astype(np.float32), counts))

    def __call__(self, values: np.ndarray) -> np.ndarray:
        """Transform dense rows."""
        values = np.asarray(values, np.float64)
        if self.method == "arcsinh":
            return np.arcsinh(values / self.constant)
        values = np.maximum(values, 0)
        if self.method == "depth":
            values *= self.constant / np.maximum(values.sum(axis=1, keepdims=True), 1e-30)
        logs = np.log1p(values)
        return logs - logs.mean(axis=1, keepdims=True) if self.method == "clr" else logs

    def __str__(self) -> str:
        return {
            "log1p": "logged with log1p",
            "depth": "scaled to equal depth and logged",
            "clr": "turned into centred log ratios",
            "arcsinh": f"transformed by arcsinh with cofactor {self.constant:.3g}",
        }[self.method]
