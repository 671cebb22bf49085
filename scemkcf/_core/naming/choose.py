"""Gives each cell the type whose markers are highest around it, from the broadest types down."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..compute.workers import Workers
from .constants import BACKGROUND_QUANTILE, COMMONNESS, LEAST_LEVEL, LONG_LIST, WELL_UP, WITHOUT_POSITIVE
from .contest import UNNAMED, Contest, Signatures, sums_by_type, support
from .levels import MarkerValues, Scale, completed, marker_levels, reached_by_few


class Naming(NamedTuple):
    """Each cell's type and confidence, and by type, with a last row for the unnamed cells, what speaks for it.

    `is_on` marks the markers that its cells have. `rivals` are the next best types beside it, or `UNNAMED`.
    """

    types: np.ndarray
    confidence: np.ndarray
    is_on: np.ndarray
    rivals: np.ndarray


def _weigh_markers(
    markers: list[MarkerValues], signatures: Signatures, graph: sparse.csr_matrix, workers: Workers
) -> tuple[np.ndarray, Signatures, Scale]:
    """Sum each signature's positive and negative levels in each cell. Give the weights used too, and the scale."""
    weights, scales, at = np.array([signatures.positive, signatures.negative], np.float32), [], 0
    is_long, sums = weights[0].sum(axis=1) > LONG_LIST, np.zeros((*weights.shape[:2], graph.shape[0]), np.float32)
    for levels, scale in (block for modality in markers for block in marker_levels(modality, graph, workers)):
        columns = slice(at, at := at + levels.shape[1])
        if is_long.any():
            weights[0, is_long, columns] *= (levels.max(axis=0) - np.quantile(levels, BACKGROUND_QUANTILE, axis=0)) ** 2
        for total, own in zip(sums, weights[:, :, columns], strict=True):
            used = own.any(axis=1)
            total[used] += own[used] @ levels.T
        scales.append(scale)
    return sums, signatures._replace(positive=weights[0]), Scale(*np.hstack(scales))


def _type_fits(positive: np.ndarray, negative: np.ndarray, signatures: Signatures, n_types: int) -> np.ndarray:
    """Give how well each cell fits each type."""
    fits = np.zeros((n_types, positive.shape[1]), np.float32)
    for (weights, against, n_listed, owner), high, low in zip(
        zip(*signatures, strict=True), positive, negative, strict=True
    ):
        total = max(weights.sum(), 1e-9)
        fit = high * (support(total, n_listed) / total) if n_listed else WITHOUT_POSITIVE
        np.maximum(fits[owner], fit * (1 - low / max(against.sum(), 1)), out=fits[owner])
    return fits.T


def _rivals(fits: np.ndarray, types: np.ndarray, parents: np.ndarray) -> np.ndarray:
    """Give each type's best sibling in its own cells, and last the best broad type in the unnamed cells."""
    rivals, common = np.full(len(parents) + 1, UNNAMED), COMMONNESS * fits.mean(axis=0)
    # A type whose markers are nowhere would otherwise pass for the closest where no other is near.
    is_seen = reached_by_few(fits) >= LEAST_LEVEL
    for own in np.unique(types):
        siblings = np.flatnonzero(is_seen & (parents == np.append(parents, UNNAMED)[own]))
        if len(siblings := siblings[siblings != own]):
            rivals[own] = siblings[(fits[types == own].mean(axis=0) - common)[siblings].argmax()]
    return rivals


def _markers_on(values: sparse.csr_matrix, scale: Scale, types: np.ndarray, n_types: int) -> np.ndarray:
    """Mark the markers that each type's cells have. One that is lower there than in most cells must be well up."""
    sums = sums_by_type(values, types, n_types)
    usual = scale.levels(sums.values.sum(axis=0) / len(types))
    return scale.levels(sums.values / np.maximum(sums.n_cells, 1)[:, None]) >= np.clip(usual, LEAST_LEVEL, WELL_UP)


def name_cells(
    markers: list[MarkerValues],
    signatures: Signatures,
    parents: np.ndarray,
    graph: sparse.csr_matrix,
    groups: np.ndarray,
    workers: Workers,
) -> Naming:
    """Name the cells of a graph, whose `groups` are its finest clusters.

    Signatures weigh all modalities' markers, side by side. `parents` gives each type's parent, which comes before it.
    """
    markers = [completed(one, graph, workers) for one in markers]
    sums, signatures, scale = _weigh_markers(markers, signatures, graph, workers)
    fits = _type_fits(sums[0], sums[1], signatures, len(parents))
    del sums
    values = sparse.hstack([one.values for one in markers]).tocsr()
    types, confidence = np.full(len(groups), UNNAMED), np.ones(len(groups), np.float32)
    for parent in np.unique(parents):
        if len(cells := np.flatnonzero(types == parent)):
            siblings = np.flatnonzero(parents == parent)
            own = Signatures(*(field[parents[signatures.owners] == parent] for field in signatures))
            own = own._replace(owners=np.searchsorted(siblings, own.owners))
            found, sureness = Contest(values[cells], scale, fits[np.ix_(cells, siblings)], groups[cells], own).decide()
            named = found != UNNAMED
            types[cells[named]] = siblings[found[named]]
            confidence[cells[named]] *= sureness[named]
    confidence[types == UNNAMED] = 0
    is_on = _markers_on(values, scale, types, len(parents))
    return Naming(types, confidence, is_on, _rivals(fits, types, parents))
