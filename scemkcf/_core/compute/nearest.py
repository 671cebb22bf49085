"""Exact nearest neighbours by inner product, a tile at a time, and spherical k-means."""

import numpy as np

from .arrays import group_sums, row_blocks
from .ranking import Neighbors, Ranking, stack
from .workers import SERIAL, Workers

# A tile of scores stays in the processor's cache.
TILE_ROWS = 512
TILE_COLUMNS = 1024
# Enough to cut space into compact pieces, which is all that k-means is used for.
_KMEANS_STEPS = 5
_KMEANS_POINTS_PER_CENTRE = 30


def chord_lengths(cosines: np.ndarray) -> np.ndarray:
    """Convert cosine similarities of unit vectors into their Euclidean distances."""
    return np.sqrt(np.maximum(2 - 2 * cosines, 0))


def exact_search(
    points: np.ndarray, queries: np.ndarray, k: int, workers: Workers = SERIAL, own: np.ndarray | None = None
) -> Neighbors:
    """Find the `k` points of largest inner product with each query, by brute force.

    Parameters
    ----------
    points : (n_points, n_dimensions)
    queries : (n_queries, n_dimensions)
    own : (n_queries,)
        If the queries are among the points, their indices there. A query is then not its own neighbour.

    Returns
    -------
    The neighbours' indices and inner products, each (n_queries, k), best first.
    """

    def search(block: slice) -> Neighbors:
        rows = np.arange(block.stop - block.start)
        ranking = Ranking(len(rows), k, None if own is None else own[block])
        # Cells that are close in order tend to be close in space: their tile goes first, leaving less to insert.
        tiles = row_blocks(len(points), TILE_COLUMNS)
        for tile in sorted(tiles, key=lambda tile: abs(tile.start - block.start)):
            ranking.offer(queries[block] @ points[tile].T, rows, np.arange(tile.start, tile.stop))
        return ranking.best

    return stack(workers.map(search, row_blocks(len(queries), TILE_ROWS), "finding neighbours"))


def exact_neighbors(points: np.ndarray, k: int, workers: Workers = SERIAL) -> Neighbors:
    """Find, for each row of `points`, the `k` other rows of largest inner product with it."""
    return exact_search(points, points, k, workers, np.arange(len(points)))


def nearest_centres(centres: np.ndarray, points: np.ndarray, workers: Workers) -> np.ndarray:
    """Find the index of the centre of largest inner product with each point, shape (n_points,)."""
    blocks = row_blocks(len(points), max(64, TILE_ROWS * TILE_COLUMNS // (2 * len(centres))))
    return np.concatenate(workers.map(lambda rows: (points[rows] @ centres.T).argmax(axis=1), blocks))


def spherical_kmeans(points: np.ndarray, n_centres: int, rng: np.random.Generator, workers: Workers) -> np.ndarray:
    """Run a few steps of k-means by cosine similarity, on a subsample of `points`, (n_points, n_dimensions).

    Return centres of unit length, shape (at most n_centres, n_dimensions): those that lose all points are dropped.
    """
    size = min(len(points), _KMEANS_POINTS_PER_CENTRE * n_centres)
    subsample = points[rng.choice(len(points), size, replace=False)]
    centres = subsample[:n_centres]
    for _ in range(_KMEANS_STEPS):
        sums = group_sums(nearest_centres(centres, subsample, workers), subsample)
        lengths = np.linalg.norm(sums, axis=1, keepdims=True)
        if lengths.any():
            centres = (sums / np.maximum(lengths, 1e-30))[lengths[:, 0] > 0]
    return centres
