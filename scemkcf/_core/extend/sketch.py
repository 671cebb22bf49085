"""Sketching for atlases: subsample cells so that rare types are kept, and carry their clusters to every other cell."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import sparse

from ..compute.arrays import subsample_rows
from ..compute.chunks import ChunkedCells
from ..compute.nearest import exact_search, spherical_kmeans
from ..compute.ranking import Neighbors, stack
from ..compute.workers import SERIAL, Workers
from ..embed import ViewSet
from ..solve import Clustering, Subclusters
from .constants import CELLS_PER_REGION, MAX_REGIONS, PILOT_CELLS
from .reference import Labelling


def _nearest_centre(views: ViewSet, centres: np.ndarray, chunk: list[np.ndarray]) -> Neighbors:
    return exact_search(centres, views.joint(chunk, SERIAL), 1)


def pick_sketch(
    cells: ChunkedCells,
    size: int,
    fit_views: Callable[[list[np.ndarray]], ViewSet],
    rng: np.random.Generator,
    workers: Workers,
) -> np.ndarray:
    """Choose the cells of a sketch, and give their ascending indices, shape (size,).

    Views are fitted to a uniform pilot subsample, which k-means cuts into regions. A third of the sampling weight is
    uniform, a third is spread equally over the regions, and a third favours the cells that lie farthest from any
    region, as types too rare for the pilot do.
    """
    n_cells = len(cells)
    pilot = cells.take(subsample_rows(n_cells, PILOT_CELLS, rng))
    views = fit_views(pilot)
    n_regions = min(MAX_REGIONS, max(1, size // CELLS_PER_REGION))
    centres = spherical_kmeans(views.joint(pilot, workers), n_regions, rng, workers)
    nearest = stack(cells.map(partial(_nearest_centre, views, centres), "picking the sketch"))
    regions = nearest.indices[:, 0]
    cosines = nearest.scores[:, 0]

    by_region = 1 / (len(centres) * np.maximum(np.bincount(regions), 1))
    weights = (1 / n_cells + by_region).astype(np.float32)[regions]
    farthest = np.argpartition(cosines, size)[:size]
    farthest = farthest[np.argsort(cosines[farthest], kind="stable")]
    by_rank = 1 / (np.arange(size) + size / 100)
    weights[farthest] += by_rank / by_rank.sum()
    # The smallest of these keys are a weighted subsample without replacement.
    keys = rng.standard_exponential(n_cells, np.float32) / weights
    return np.sort(np.argpartition(keys, size)[:size])


def merge_with_sketch(
    solved: Clustering, rows: np.ndarray, clusters: Labelling, subclusters: Labelling | None
) -> Clustering:
    """Combine the clustering of a sketch with the labels that were transferred to all cells.

    The sketch's cells, at `rows`, keep their own labels, which overwrite those in `clusters` and `subclusters`. U
    becomes sparse: a cell outside the sketch has one entry, its cluster's mean entry times its confidence.
    """
    labels, confidence = clusters
    labels[rows] = solved.labels
    confidence[rows] = solved.confidence
    nested = None if subclusters is None else Subclusters(*subclusters)
    if nested and solved.subclusters:
        nested.labels[rows] = solved.subclusters.labels
        nested.confidence[rows] = solved.subclusters.confidence

    mean_entries = np.bincount(solved.labels, solved.factor.max(axis=1)) / np.bincount(solved.labels)
    values = mean_entries.astype(np.float32)[labels] * np.maximum(confidence, 1e-6)
    values[rows] = 0
    shape = (len(labels), solved.n_clusters)
    outside = sparse.csr_matrix((values, labels, np.arange(len(labels) + 1)), shape=shape)
    inside = sparse.coo_matrix(solved.factor)
    factor = outside + sparse.csr_matrix((inside.data, (rows[inside.row], inside.col)), shape=shape)
    merged = replace(solved, labels=labels, confidence=confidence, factor=factor, subclusters=nested)
    return merged.numbered_by_size()
