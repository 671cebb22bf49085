"""Exact search by inner product, a tile at a time, and the k-means that is built on it."""

import numpy as np

from .arrays import group_sums, row_blocks
from .ranking import Neighbors, Ranking, stack
from .workers import SERIAL, Workers

# A tile of scores stays in the processor's cache.
TILE_ROWS, TILE_COLUMNS = 512, 1024


def chord_lengths(cosines: np.ndarray) -> np.ndarray:
    """Turn inner products of points of length 1 into their distances."""
    return np.sqrt(np.maximum(2 - 2 * cosines, 0))


def exact_search(
    points: np.ndarray, queries: np.ndarray, k: int, workers: Workers = SERIAL, own: np.ndarray | None = None
) -> Neighbors:
    """Find the `k` points of largest inner product with each query, other than the query's `own` index."""

    def search(block: slice) -> Neighbors:
        rows = np.arange(block.stop - block.start)
        ranking = Ranking(len(rows), k, None if own is None else own[block])
        # Cells that are close in order tend to be close in space: their tile goes first, leaving less to insert.
        tiles = row_blocks(len(points), TILE_COLUMNS)
        for tile in sorted(tiles, key=lambda tile: abs(tile.start - block.start)):
            ranking.offer(queries[block] @ points[tile].T, rows, np.arange(tile.start, tile.stop))
        return ranking.best

    return stack(workers.map(search, row_blocks(len(queries), TILE_ROWS), "finding neighbours"))


def nearest_centres(centres: np.ndarray, points: np.ndarray, workers: Workers) -> np.ndarray:
    """Find the centre of largest inner product with each point."""
    blocks = row_blocks(len(points), max(64, TILE_ROWS * TILE_COLUMNS // (2 * len(centres))))
    return np.concatenate(workers.map(lambda rows: (points[rows] @ centres.T).argmax(axis=1), blocks))


def spherical_kmeans(points: np.ndarray, n_centres: int, rng: np.random.Generator, workers: Workers) -> np.ndarray:
    """Place unit-length centres by a few Lloyd steps on a sample: enough to cut space into compact pieces."""
    sample = points[rng.choice(len(points), min(len(points), 30 * n_centres), replace=False)]
    centres = sample[:n_centres]
    for _ in range(5):
        sums = group_sums(nearest_centres(centres, sample, workers), sample)
        lengths = np.linalg.norm(sums, axis=1, keepdims=True)
        if lengths.any():
            centres = (sums / np.maximum(lengths, 1e-30))[lengths[:, 0] > 0]
    return centres
