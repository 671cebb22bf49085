"""Each marker's scaled expression: smoothed over the graph, and min-max scaled from 0 to 1."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..compute.arrays import row_blocks, with_values
from ..compute.products import neighbor_means
from ..compute.workers import Workers
from .batches import BatchEffects
from .constants import (
    BACKGROUND_NOISE,
    BACKGROUND_QUANTILE,
    MIN_CELLS,
    MIN_DETECTION_RATE,
    MIN_EXPRESSION,
    MIN_SPAN,
    SMOOTHING_STEPS,
)

# So many markers are dense at a time.
_BLOCK_COLUMNS = 32


class MarkerValues(NamedTuple):
    """The markers of one modality.

    Attributes
    ----------
    values : (n_cells, n_markers)
        Normalised expression.
    measured : (n_cells,)
        False for the cells that the modality lacks.
    has_background
        Whether a marker that is off has values other than 0, as antibodies and z-scored genes do.
    """

    values: sparse.csc_matrix
    measured: np.ndarray
    has_background: bool


class MinMaxScale(NamedTuple):
    """For each marker, the value that is scaled to 0 and the range from there to 1. Both are (n_markers,)."""

    starts: np.ndarray
    spans: np.ndarray

    def apply(self, values: np.ndarray) -> np.ndarray:
        """Scale values, shape (..., n_markers), and clip them to run from 0 to 1."""
        return np.clip((values - self.starts) / self.spans, 0, 1)

    def detected(self, values: sparse.csr_matrix) -> sparse.csr_matrix:
        """Mark with 1 the stored values, (n_cells, n_markers), that are above the background."""
        return with_values(values, (values.data > self.starts[values.indices]).astype(np.float32))


def robust_max(values: np.ndarray) -> np.ndarray:
    """Give the highest value in each column that `MIN_CELLS` rows reach, shape (n_columns,)."""
    rank = max(len(values) - MIN_CELLS, 0)
    return np.partition(np.asfortranarray(values), rank, axis=0)[rank]


def impute_unmeasured(markers: MarkerValues, graph: sparse.csr_matrix, workers: Workers) -> MarkerValues:
    """Give each cell that a modality lacks the mean of the measured cells around it in the graph."""
    if markers.measured.all():
        return markers
    is_measured = markers.measured[:, None]
    measured_fraction = neighbor_means(graph, is_measured, SMOOTHING_STEPS, workers) + 1e-20
    blocks = []
    for columns in row_blocks(markers.values.shape[1], _BLOCK_COLUMNS):
        values = markers.values[:, columns].toarray(order="C")
        means = neighbor_means(graph, values, SMOOTHING_STEPS, workers) / measured_fraction
        blocks.append(sparse.csc_matrix(np.where(is_measured, values, means)))
    return markers._replace(values=sparse.hstack(blocks, "csc"))


def scaled_expression(
    markers: MarkerValues, graph: sparse.csr_matrix, batch_effects: BatchEffects | None, workers: Workers
) -> Iterator[tuple[np.ndarray, MinMaxScale, np.ndarray]]:
    """Smooth the markers over the graph, and scale each from its background to its robust maximum.

    Yield consecutive blocks of markers, to bound memory: their scaled expression, (n_cells, n_in_block); its scale;
    and the share of each one's variance that smoothing left.
    """
    for columns in row_blocks(markers.values.shape[1], _BLOCK_COLUMNS):
        block = markers.values[:, columns]
        values = block.toarray(order="C")
        if batch_effects:
            batch_effects.remove(values)
        smoothed = neighbor_means(graph, values, SMOOTHING_STEPS, workers)
        signals = np.minimum(smoothed.var(axis=0) / np.maximum(values.var(axis=0), 1e-20), 1)
        if markers.has_background:
            values = values[markers.measured]
            smoothed_measured = smoothed[markers.measured]
            backgrounds = np.quantile(smoothed_measured, BACKGROUND_QUANTILE, axis=0)
            # Where a marker is on, its dropouts would pass for noise, and hide the commonest type.
            ranges = np.maximum(robust_max(smoothed_measured) - backgrounds, 0)
            is_off = smoothed_measured <= backgrounds + MIN_EXPRESSION * ranges
            distances = np.where(is_off, np.abs(values - smoothed_measured), np.nan)
            starts = backgrounds + BACKGROUND_NOISE * np.nanmedian(distances, axis=0)
            above_background = np.maximum(values - starts, 0)
            totals = above_background.sum(axis=0)
            n_detected = (above_background > 0).sum(axis=0)
            min_spans = MIN_SPAN * values.std(axis=0)
        else:
            totals = np.asarray(block.sum(axis=0)).ravel()
            n_detected = block.getnnz(axis=0)
            starts = np.zeros_like(totals)
            min_spans = np.zeros_like(totals)
        min_spans = np.maximum(min_spans, MIN_DETECTION_RATE * totals / np.maximum(n_detected, 1))
        spans = np.maximum(robust_max(smoothed) - starts, np.maximum(min_spans, 1e-6))
        scale = MinMaxScale(starts.astype(np.float32), spans.astype(np.float32))
        yield scale.apply(smoothed), scale, signals
