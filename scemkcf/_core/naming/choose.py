"""Gives each cell the type whose markers are highest around it, from the broadest types down."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..compute.workers import Workers
from .constants import (
    BACKGROUND_QUANTILE,
    BASELINE_FRACTION,
    HIGH_EXPRESSION,
    LONG_LIST,
    MIN_EXPRESSION,
    WITHOUT_POSITIVE,
)
from .markers import MarkerValues, MinMaxScale, impute_unmeasured, robust_max, scaled_expression
from .siblings import UNNAMED, Siblings, Signatures, marker_coverage, sums_by_type


class Naming(NamedTuple):
    """The annotation of the cells. Arrays by type have one more row, the last, for the unnamed cells.

    Attributes
    ----------
    types, confidence : (n_cells,)
        Each cell's type or `UNNAMED`, and the confidence in it.
    is_on : (n_types + 1, n_markers)
        The markers that each type's cells express.
    rivals : (n_types + 1,)
        The sibling that scores next best in each type's cells, or `UNNAMED`.
    """

    types: np.ndarray
    confidence: np.ndarray
    is_on: np.ndarray
    rivals: np.ndarray


def _sum_signatures(
    markers: list[MarkerValues], signatures: Signatures, graph: sparse.csr_matrix, workers: Workers
) -> tuple[np.ndarray, Signatures, MinMaxScale]:
    """Sum the scaled expression of each signature's markers in each cell.

    Returns
    -------
    sums : (2, n_signatures, n_cells)
        The weighted sums of the positive markers, and of the negative ones.
    signatures
        With the weights that were used: in a long list, markers that hardly vary count for less.
    scale
        That of all markers.
    """
    weights = np.array([signatures.positive, signatures.negative], np.float32)
    is_long = weights[0].sum(axis=1) > LONG_LIST
    sums = np.zeros((2, len(signatures.owners), graph.shape[0]), np.float32)
    scales = []
    n_done = 0
    for modality in markers:
        for scaled, scale in scaled_expression(modality, graph, workers):
            columns = slice(n_done, n_done + scaled.shape[1])
            n_done = columns.stop
            if is_long.any():
                ranges = scaled.max(axis=0) - np.quantile(scaled, BACKGROUND_QUANTILE, axis=0)
                weights[0, is_long, columns] *= ranges**2
            for total, block_weights in zip(sums, weights[:, :, columns], strict=True):
                uses_block = block_weights.any(axis=1)
                total[uses_block] += block_weights[uses_block] @ scaled.T
            scales.append(scale)
    return sums, signatures._replace(positive=weights[0]), MinMaxScale(*np.hstack(scales))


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


def _runners_up(scores: np.ndarray, types: np.ndarray, parents: np.ndarray) -> np.ndarray:
    """Find the sibling that scores best in each type's cells, and last the best broad type in the unnamed cells."""
    runners_up = np.full(len(parents) + 1, UNNAMED)
    baselines = BASELINE_FRACTION * scores.mean(axis=0)
    # A type whose markers are nowhere would otherwise pass for the closest where no other is near.
    is_expressed = robust_max(scores) >= MIN_EXPRESSION
    for cell_type in np.unique(types):
        parent = UNNAMED if cell_type == UNNAMED else parents[cell_type]
        siblings = np.flatnonzero(is_expressed & (parents == parent))
        siblings = siblings[siblings != cell_type]
        if len(siblings):
            centred_scores = scores[types == cell_type].mean(axis=0) - baselines
            runners_up[cell_type] = siblings[centred_scores[siblings].argmax()]
    return runners_up


def _markers_on(values: sparse.csr_matrix, scale: MinMaxScale, types: np.ndarray, n_types: int) -> np.ndarray:
    """Mark the markers that each type's cells express, shape (n_types + 1, n_markers).

    A marker whose mean there is below its mean in all cells counts only if it is high.
    """
    sums = sums_by_type(values, types, n_types)
    in_all_cells = scale.apply(sums.values.sum(axis=0) / len(types))
    by_type = scale.apply(sums.values / np.maximum(sums.n_cells, 1)[:, None])
    return by_type >= np.clip(in_all_cells, MIN_EXPRESSION, HIGH_EXPRESSION)


def name_cells(
    markers: list[MarkerValues],
    signatures: Signatures,
    parents: np.ndarray,
    graph: sparse.csr_matrix,
    groups: np.ndarray,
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
    sums, signatures, scale = _sum_signatures(markers, signatures, graph, workers)
    scores = _signature_scores(sums, signatures, len(parents))
    del sums
    values = sparse.hstack([modality.values for modality in markers]).tocsr()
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
        ).assign()
        is_named = subtypes != UNNAMED
        types[cells[is_named]] = children[subtypes[is_named]]
        confidence[cells[is_named]] *= subtype_confidence[is_named]
    confidence[types == UNNAMED] = 0
    is_on = _markers_on(values, scale, types, len(parents))
    return Naming(types, confidence, is_on, _runners_up(scores, types, parents))
