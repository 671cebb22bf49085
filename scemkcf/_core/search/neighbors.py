"""Nearest neighbours: exactly, within the nearest k-means partitions, or by pynndescent."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np

from ..compute.arrays import even_blocks, group_rows, row_blocks
from ..compute.nearest import TILE_COLUMNS, TILE_ROWS, exact_search, nearest_centres, spherical_kmeans
from ..compute.ranking import Neighbors, Ranking, stack
from ..compute.workers import Workers
from .constants import COMPARED_CELLS, COMPARED_PER_NEIGHBOR, EXACT_SEARCH_LIMIT, LEAST_PROBES

Search = Literal["exact", "partitions", "pynndescent"]


@dataclass(frozen=True)
class Partitions:
    """Points of equal length cut into k-means partitions. A query is compared with the nearest few partitions."""

    points: np.ndarray
    centres: np.ndarray
    members: list[np.ndarray]

    @classmethod
    def build(cls, points: np.ndarray, rng: np.random.Generator, workers: Workers) -> "Partitions":
        """Cut `points` into about √n partitions, which balances choosing partitions against searching them."""
        centres = spherical_kmeans(points, int(np.ceil(np.sqrt(len(points)))), rng, workers)
        return cls(points, centres, group_rows(nearest_centres(centres, points, workers), len(centres)))

    def search(self, queries: np.ndarray, k: int, workers: Workers, own: np.ndarray | None = None) -> Neighbors:
        """Search as `exact_search` does, approximately."""
        wanted, sizes = max(COMPARED_CELLS, COMPARED_PER_NEIGHBOR * k), np.array([len(one) for one in self.members])
        n_probes = min(max(round(wanted / sizes.mean()), LEAST_PROBES), len(sizes))

        def search(block: slice) -> Neighbors:
            block_queries = queries[block]
            probes = exact_search(self.centres, block_queries, n_probes).indices
            # The partitions near a cell tend to be large, so fewer may hold enough. The rest get an unused number.
            is_needed = np.cumsum(sizes[probes], axis=1) - sizes[probes] / 2 < wanted
            probes[:, LEAST_PROBES:][~is_needed[:, LEAST_PROBES:]] = len(sizes)
            ranking = Ranking(len(probes), k, None if own is None else own[block])
            # The nearest partition goes first, so that little from the others needs inserting.
            for chosen in (probes[:, :1], probes[:, 1:]):
                for members, asking in zip(self.members, group_rows(chosen.ravel(), len(sizes)), strict=False):
                    if len(members) and len(asking):
                        self._compare(block_queries, asking // chosen.shape[1], members, ranking)
            return ranking.best

        found = stack(workers.map(search, even_blocks(len(queries), 16_384), "finding neighbours"))
        return _repair(found, self.points, queries, own, workers)

    def _compare(self, queries: np.ndarray, rows: np.ndarray, members: np.ndarray, ranking: Ranking) -> None:
        for columns in row_blocks(len(members), 4 * TILE_COLUMNS):
            points = self.points[members[columns]]
            for part in row_blocks(len(rows), TILE_ROWS):
                ranking.offer(queries.take(rows[part], axis=0) @ points.T, rows[part], members[columns])


def _repair(
    found: Neighbors, points: np.ndarray, queries: np.ndarray, own: np.ndarray | None, workers: Workers
) -> Neighbors:
    """Search exactly for the rows that an approximate search left short, which it marks with index −1."""
    short = np.flatnonzero((found.indices < 0).any(axis=1))
    if len(short):
        k = found.indices.shape[1]
        exact = exact_search(points, queries[short], k, workers, None if own is None else own[short])
        found.indices[short], found.scores[short] = exact
    return found


def _descend(points: np.ndarray, k: int, rng: np.random.Generator, workers: Workers) -> Neighbors:
    """Search points of equal length with pynndescent, whose Euclidean order is then that of the inner product."""
    import numba
    from pynndescent import NNDescent

    workers.report("finding neighbours with pynndescent", 0, 1)
    indices, distances = NNDescent(
        points,
        n_neighbors=k + 1,
        random_state=int(rng.integers(2**31 - 1)),
        n_jobs=min(workers.n_threads, numba.config.NUMBA_NUM_THREADS),  # type: ignore[attr-defined]
    ).neighbor_graph
    # Among copies a cell need not come first, or at all.
    others = np.argsort(indices == np.arange(len(points))[:, None], axis=1, kind="stable")[:, :k]
    scores = points[0] @ points[0] - np.take_along_axis(distances, others, axis=1) ** 2 / 2
    return Neighbors(np.take_along_axis(indices, others, axis=1).astype(np.int32), scores.astype(np.float32))


def find_neighbors(points: np.ndarray, k: int, search: Search, rng: np.random.Generator, workers: Workers) -> Neighbors:
    """Find each point's `k` nearest others, among float32 points of equal length."""
    own = np.arange(len(points))
    if search == "exact":
        return exact_search(points, points, k, workers, own)
    if search == "pynndescent":
        return _repair(_descend(points, k, rng, workers), points, points, own, workers)
    return Partitions.build(points, rng, workers).search(points, k, workers, own)


def build_index(points: np.ndarray, rng: np.random.Generator, workers: Workers) -> Callable[..., Neighbors]:
    """Prepare points of equal length for queries, as `search(queries, k, workers, own=None)`. It can be pickled."""
    if len(points) > EXACT_SEARCH_LIMIT:
        return Partitions.build(points, rng, workers).search
    return partial(exact_search, points)
