"""Gives each cell the type whose markers are highest around it, from the broadest types down."""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..compute.workers import Workers
from .batches import BatchEffects
from .constants import (
    BASELINE_FRACTION,
    ENOUGH_MARKERS,
    HIGH_EXPRESSION,
    LONG_LIST,
    MIN_EXPRESSION,
    WITHOUT_POSITIVE,
)
from .long_lists import rescored
from .markers import MarkerValues, MinMaxScale, impute_unmeasured, robust_max, scaled_expression
from .siblings import UNNAMED, Siblings, Signatures, marker_coverage, sums_by_type


class Naming(NamedTuple):
    """The annotation of the cells. Arrays by type have one more row, the last, for the unnamed cells.

    Attributes
    ----------
    types, confidence : (n_cells,)
        Each cell's type or `UNNAMED`, and the confidence in it.
    levels, is_on, shares : (n_types + 1, n_markers)
        Each marker's scaled expression in each type's cells, whether that counts as on, and the share that have it.
    rivals, other_classes : (n_types + 1,)
        The sibling that scores next best in each type's cells, and the best of the other broadest types, or `UNNAMED`.
    """

    types: np.ndarray
    confidence: np.ndarray
    levels: np.ndarray
    is_on: np.ndarray
    shares: np.ndarray
    rivals: np.ndarray
    other_classes: np.ndarray


def _sum_signatures(
    markers: list[MarkerValues],
    signatures: Signatures,
    graph: sparse.csr_matrix,
    batch_effects: BatchEffects | None,
    workers: Workers,
) -> tuple[np.ndarray, MinMaxScale]:
    """Sum the scaled expression of each signature's markers in each cell.

    Returns
    -------
    sums : (2, n_signatures, n_cells)
        The weighted sums of the positive markers, and of the negative ones. In a long list, markers that are mostly
        noise count for less.
    scale
        That of all markers.
    """
    weights = np.array([signatures.positive, signatures.negative], np.float32)
    is_long = weights[0].sum(axis=1) > LONG_LIST
    sums = np.zeros((2, len(signatures.owners), graph.shape[0]), np.float32)
    scales = []
    n_done = 0
    for modality in markers:
        for scaled, scale, signals in scaled_expression(modality, graph, batch_effects, workers):
            columns = slice(n_done, n_done + scaled.shape[1])
            n_done = columns.stop
            weights[0, is_long, columns] *= np.sqrt(signals)
            for total, block_weights in zip(sums, weights[:, :, columns], strict=True):
                uses_block = block_weights.any(axis=1)
                total[uses_block] += block_weights[uses_block] @ scaled.T
            scales.append(scale)
    return sums, MinMaxScale(*np.hstack(scales))


def _with_long_lists_rescored(
    sums: np.ndarray, signatures: Signatures, parents: np.ndarray, values: sparse.csr_matrix, scale: MinMaxScale
) -> Signatures:
    """Give the long lists new weights, and put the sums that go with them in place of their positive `sums`."""
    is_long = signatures.positive.sum(axis=1) > LONG_LIST
    weights = signatures.positive.copy()
    for parent in np.unique(parents[signatures.owners[is_long]]):
        is_sibling = parents[signatures.owners] == parent
        rows = np.flatnonzero(is_sibling & is_long)
        scores, weights[rows] = rescored(sums[0, is_sibling], weights[is_sibling], is_long[is_sibling], values, scale)
        sums[0, rows] = scores * weights[rows].sum(axis=1, keepdims=True)
    # From here on it is a short list, of which two markers or more must be on.
    n_left = np.clip(np.ceil(weights.sum(axis=1)), ENOUGH_MARKERS + 1, LONG_LIST)
    return signatures._replace(positive=weights, n_listed=np.where(is_long, n_left, signatures.n_listed))


def _signature_scores(sums: np.ndarray, signatures: Signatures, n_types: int) -> np.ndarray:
    """Score each cell for each type from 0 to 1, shape (n_cells, n_types), given the sums of `_sum_signatures`.

    A score is the mean of the positive markers, times one less the mean of the negative ones. It is lowered if the
    data lack too many of the positive markers.
    """
    positive_sums, negative_sums = sums
    scores = np.zeros((n_types, sums.shape[2]), np.float32)
    for i, (positive, negative, n_listed, cell_type) in enumerate(zip(*signatures, strict=True)):
        total = max(positive.sum(), 1e-9)
        score = positive_sums[i] * (marker_coverage(total, n_listed) / total) if n_listed else WITHOUT_POSITIVE
        score = score * (1 - negative_sums[i] / max(negative.sum(), 1))
        np.maximum(scores[cell_type], score, out=scores[cell_type])
    return scores.T


def _signatures_of_children(signatures: Signatures, parents: np.ndarray, parent: int) -> Signatures:
    """Keep the signatures of one parent's subtypes, and number those subtypes from 0."""
    is_kept = parents[signatures.owners] == parent
    kept = Signatures(*(field[is_kept] for field in signatures))
    return kept._replace(owners=np.searchsorted(np.flatnonzero(parents == parent), kept.owners))


def _runners_up(scores: np.ndarray, types: np.ndarray, parents: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give `Naming.rivals` and `Naming.other_classes`. For the unnamed cells, both are the best broad type."""
    rivals = np.full(len(parents) + 1, UNNAMED)
    other_classes = rivals.copy()
    baselines = BASELINE_FRACTION * scores.mean(axis=0)
    # A type whose markers are nowhere would otherwise pass for the closest where no other is near.
    is_expressed = robust_max(scores) >= MIN_EXPRESSION
    parents = np.append(parents, UNNAMED)

    def best_sibling(cell_type: int, centred_scores: np.ndarray) -> int:
        siblings = np.flatnonzero(is_expressed & (parents[:-1] == parents[cell_type]))
        siblings = siblings[siblings != cell_type]
        return siblings[centred_scores[siblings].argmax()] if len(siblings) else UNNAMED

    for cell_type in np.unique(types):
        centred_scores = scores[types == cell_type].mean(axis=0) - baselines
        broadest = cell_type
        while parents[broadest] != UNNAMED:
            broadest = parents[broadest]
        rivals[cell_type] = best_sibling(cell_type, centred_scores)
        other_classes[cell_type] = best_sibling(broadest, centred_scores)
    return rivals, other_classes


def _markers_by_type(
    values: sparse.csr_matrix, scale: MinMaxScale, types: np.ndarray, n_types: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Give `Naming.levels`, `Naming.is_on` and `Naming.shares`.

    A marker whose mean in a type is below its mean in all cells is on only if it is high.
    """
    sums = sums_by_type(values, types, n_types)
    n_cells = np.maximum(sums.n_cells, 1)[:, None]
    in_all_cells = scale.apply(sums.values.sum(axis=0) / len(types))
    levels = scale.apply(sums.values / n_cells)
    shares = sums_by_type(scale.detected(values), types, n_types).values / n_cells
    return levels, levels >= np.clip(in_all_cells, MIN_EXPRESSION, HIGH_EXPRESSION), shares


def name_cells(
    markers: list[MarkerValues],
    signatures: Signatures,
    parents: np.ndarray,
    graph: sparse.csr_matrix,
    groups: np.ndarray,
    batch_effects: BatchEffects | None,
    workers: Workers,
) -> Naming:
    """Annotate cells by a hierarchy of marker signatures.

    Parameters
    ----------
    markers
        Each modality's marker values.
    signatures
        Weights over the markers of all modalities, side by side.
    parents : (n_types,)
        Each type's parent, which comes before it, or `UNNAMED` for the broadest types.
    graph : (n_cells, n_cells)
        The graph that markers are smoothed over.
    groups : (n_cells,)
        Each cell's finest cluster.
    """
    markers = [impute_unmeasured(modality, graph, workers) for modality in markers]
    sums, scale = _sum_signatures(markers, signatures, graph, batch_effects, workers)
    values = sparse.hstack([modality.values for modality in markers]).tocsr()
    signatures = _with_long_lists_rescored(sums, signatures, parents, values, scale)
    scores = _signature_scores(sums, signatures, len(parents))
    del sums
    types = np.full(len(groups), UNNAMED)
    confidence = np.ones(len(groups), np.float32)
    for parent in np.unique(parents):
        cells = np.flatnonzero(types == parent)
        if not len(cells):
            continue
        children = np.flatnonzero(parents == parent)
        subtypes, subtype_confidence = Siblings(
            values=values[cells],
            scale=scale,
            scores=scores[np.ix_(cells, children)],
            clusters=groups[cells],
            signatures=_signatures_of_children(signatures, parents, parent),
        ).assign(partial(batch_effects.reconcile, cells) if batch_effects else None)
        is_named = subtypes != UNNAMED
        types[cells[is_named]] = children[subtypes[is_named]]
        confidence[cells[is_named]] *= subtype_confidence[is_named]
    confidence[types == UNNAMED] = 0
    return Naming(
        types, confidence, *_markers_by_type(values, scale, types, len(parents)), *_runners_up(scores, types, parents)
    )
