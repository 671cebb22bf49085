"""Each marker's level around each cell, from 0 to 1."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..compute.arrays import row_blocks
from ..compute.products import neighbor_means
from ..compute.workers import Workers
from .constants import BACKGROUND_NOISE, BACKGROUND_QUANTILE, LEAST_CELLS, LEAST_DETECTED, LEAST_SPREAD, SMOOTHING_STEPS

# So many markers are dense at a time.
_BLOCK_COLUMNS = 32


class MarkerValues(NamedTuple):
    """One modality's normalised markers, and the cells that it `measured`. With a background, 0 does not mean off."""

    values: sparse.csc_matrix
    measured: np.ndarray
    has_background: bool


class Scale(NamedTuple):
    """The value at which each marker's level starts, and that over which it runs up to 1."""

    starts: np.ndarray
    spans: np.ndarray

    def levels(self, values: np.ndarray) -> np.ndarray:
        """Turn values into levels."""
        return np.clip((values - self.starts) / self.spans, 0, 1)


def reached_by_few(values: np.ndarray) -> np.ndarray:
    """Give the highest value in each column that the cells of the smallest type could all reach."""
    place = max(len(values) - LEAST_CELLS, 0)
    return np.partition(np.asfortranarray(values), place, axis=0)[place]


def completed(markers: MarkerValues, graph: sparse.csr_matrix, workers: Workers) -> MarkerValues:
    """Give the cells that a modality lacks the means of the cells around them that it has."""
    if markers.measured.all():
        return markers
    coverage, blocks = neighbor_means(graph, markers.measured[:, None], SMOOTHING_STEPS, workers) + 1e-20, []
    for columns in row_blocks(markers.values.shape[1], _BLOCK_COLUMNS):
        values = markers.values[:, columns].toarray(order="C")
        means = neighbor_means(graph, values, SMOOTHING_STEPS, workers) / coverage
        blocks.append(sparse.csc_matrix(np.where(markers.measured[:, None], values, means)))
    return markers._replace(values=sparse.hstack(blocks, "csc"))


def marker_levels(
    markers: MarkerValues, graph: sparse.csr_matrix, workers: Workers
) -> Iterator[tuple[np.ndarray, Scale]]:
    """Average the markers over neighbours and scale each to its top, a few columns at a time."""
    for columns in row_blocks(markers.values.shape[1], _BLOCK_COLUMNS):
        block = markers.values[:, columns]
        means = neighbor_means(graph, values := block.toarray(order="C"), SMOOTHING_STEPS, workers)
        if markers.has_background:
            values, own = values[markers.measured], means[markers.measured]
            noise = BACKGROUND_NOISE * np.median(np.abs(values - own), axis=0)
            starts = np.quantile(own, BACKGROUND_QUANTILE, axis=0) + noise
            excess = np.maximum(values - starts, 0)
            totals, n_detected, least = excess.sum(axis=0), (excess > 0).sum(axis=0), LEAST_SPREAD * values.std(axis=0)
        else:
            totals, n_detected = np.asarray(block.sum(axis=0)).ravel(), block.getnnz(axis=0)
            starts = least = np.zeros_like(totals)
        least = np.maximum(least, LEAST_DETECTED * totals / np.maximum(n_detected, 1))
        spans = np.maximum(reached_by_few(means) - starts, np.maximum(least, 1e-6))
        scale = Scale(starts.astype(np.float32), spans.astype(np.float32))
        yield scale.levels(means), scale
