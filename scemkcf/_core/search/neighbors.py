"""k nearest neighbours by inner product: exactly, within the nearest k-means partitions, or by pynndescent."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np

from ..compute.arrays import even_blocks, group_rows, row_blocks
from ..compute.nearest import TILE_COLUMNS, TILE_ROWS, exact_neighbors, exact_search, nearest_centres, spherical_kmeans
from ..compute.ranking import Neighbors, Ranking, stack
from ..compute.workers import Workers
from .constants import COMPARED_CELLS, COMPARED_PER_NEIGHBOR, EXACT_SEARCH_LIMIT, MIN_PARTITIONS_SEARCHED

Search = Literal["exact", "partitions", "pynndescent"]


@dataclass(frozen=True)
class Partitions:
    """An inverted file (IVF) index: a query is compared only with the points of its nearest k-means partitions.

    Attributes
    ----------
    points : (n_points, n_dimensions)
        Vectors of equal length.
    centres : (n_partitions, n_dimensions)
    members
        The indices of each partition's points.
    """

    points: np.ndarray
    centres: np.ndarray
    members: list[np.ndarray]

    @classmethod
    def build(cls, points: np.ndarray, rng: np.random.Generator, workers: Workers) -> "Partitions":
        """Cut `points` into about √n partitions, which balances choosing partitions against searching them."""
        centres = spherical_kmeans(points, int(np.ceil(np.sqrt(len(points)))), rng, workers)
        return cls(points, centres, group_rows(nearest_centres(centres, points, workers), len(centres)))

    def search(self, queries: np.ndarray, k: int, workers: Workers, excluded: np.ndarray | None = None) -> Neighbors:
        """Find about the `k` points of largest inner product with each query, (n_queries, n_dimensions).

        `excluded`, shape (n_queries,), names a point that each query may not have as a neighbour: itself.
        """
        n_compared = max(COMPARED_CELLS, COMPARED_PER_NEIGHBOR * k)
        sizes = np.array([len(members) for members in self.members])
        n_partitions = len(sizes)
        n_searched = min(max(round(n_compared / sizes.mean()), MIN_PARTITIONS_SEARCHED), n_partitions)

        def search(block: slice) -> Neighbors:
            block_queries = queries[block]
            searched = exact_search(self.centres, block_queries, n_searched).indices
            # The partitions near a cell tend to be large, so fewer may hold enough. The rest get an unused number.
            is_needed = np.cumsum(sizes[searched], axis=1) - sizes[searched] / 2 < n_compared
            is_needed[:, :MIN_PARTITIONS_SEARCHED] = True
            searched[~is_needed] = n_partitions
            ranking = Ranking(len(searched), k, None if excluded is None else excluded[block])
            # The nearest partition goes first, so that little from the others needs inserting.
            for chosen in (searched[:, :1], searched[:, 1:]):
                entries_by_partition = group_rows(chosen.ravel(), n_partitions)
                for members, entries in zip(self.members, entries_by_partition, strict=False):
                    if len(members) and len(entries):
                        self._compare(block_queries, entries // chosen.shape[1], members, ranking)
            return ranking.best

        neighbors = stack(workers.map(search, even_blocks(len(queries), 16_384), "finding neighbours"))
        return _complete_exactly(neighbors, self.points, queries, excluded, workers)

    def _compare(self, queries: np.ndarray, rows: np.ndarray, members: np.ndarray, ranking: Ranking) -> None:
        """Offer the inner products of `queries[rows]` with one partition's `members` to the ranking."""
        for columns in row_blocks(len(members), 4 * TILE_COLUMNS):
            points = self.points[members[columns]]
            for block in row_blocks(len(rows), TILE_ROWS):
                ranking.offer(queries.take(rows[block], axis=0) @ points.T, rows[block], members[columns])


def _complete_exactly(
    neighbors: Neighbors, points: np.ndarray, queries: np.ndarray, excluded: np.ndarray | None, workers: Workers
) -> Neighbors:
    """Search again, exactly, for the queries that an approximate search left with a neighbour of index −1."""
    incomplete = np.flatnonzero((neighbors.indices < 0).any(axis=1))
    if len(incomplete):
        k = neighbors.indices.shape[1]
        themselves = None if excluded is None else excluded[incomplete]
        exact = exact_search(points, queries[incomplete], k, workers, themselves)
        neighbors.indices[incomplete] = exact.indices
        neighbors.scores[incomplete] = exact.scores
    return neighbors


def _descend(points: np.ndarray, k: int, rng: np.random.Generator, workers: Workers) -> Neighbors:
    """Search by nearest-neighbour descent. For points of equal length, Euclidean order is that of inner products."""
    import numba
    from pynndescent import NNDescent

    workers.report("finding neighbours with pynndescent", 0, 1)
    indices, distances = NNDescent(
        points,
        n_neighbors=k + 1,
        random_state=int(rng.integers(2**31 - 1)),
        n_jobs=min(workers.n_threads, numba.config.NUMBA_NUM_THREADS),  # type: ignore[attr-defined]
    ).neighbor_graph
    # Among duplicates a cell need not be its own first neighbour, or be listed at all.
    others = np.argsort(indices == np.arange(len(points))[:, None], axis=1, kind="stable")[:, :k]
    scores = points[0] @ points[0] - np.take_along_axis(distances, others, axis=1) ** 2 / 2
    return Neighbors(np.take_along_axis(indices, others, axis=1).astype(np.int32), scores.astype(np.float32))


def find_neighbors(points: np.ndarray, k: int, search: Search, rng: np.random.Generator, workers: Workers) -> Neighbors:
    """Find each point's `k` nearest other points.

    `points` are float32 vectors of equal length, (n_points, n_dimensions). Return the neighbours' indices and inner
    products, each (n_points, k), nearest first.
    """
    if search == "exact":
        return exact_neighbors(points, k, workers)
    themselves = np.arange(len(points))
    if search == "pynndescent":
        return _complete_exactly(_descend(points, k, rng, workers), points, points, themselves, workers)
    return Partitions.build(points, rng, workers).search(points, k, workers, themselves)


def build_index(points: np.ndarray, rng: np.random.Generator, workers: Workers) -> Callable[..., Neighbors]:
    """Index vectors of equal length, (n_points, n_dimensions), for queries.

    Return a picklable function that takes the positional arguments of `Partitions.search`. It is exact for few points.
    """
    if len(points) > EXACT_SEARCH_LIMIT:
        return Partitions.build(points, rng, workers).search
    return partial(exact_search, points)
