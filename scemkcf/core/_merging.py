"""Greedy merging of groups of cells, by how distinct they are or by Ward's cost."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

T = {"tau": 0.2, "eps": 1e-4, "pw": 1 / 3, "size": 0.0, "floor": 0.01, "lmin": 0.5}


class Merge(NamedTuple):
    """Group `absorbed` joins group `kept`. `distinctness` is above 0 for groups that the data hold apart."""

    kept: int
    absorbed: int
    distinctness: float


class Groups:
    """Sizes, centroids and shared edge weight of groups, kept current as they merge."""

    def __init__(self, sizes: np.ndarray, centroids: np.ndarray, edges: np.ndarray) -> None:
        self.sizes = sizes.astype(np.float64)
        self.centroids = centroids.astype(np.float64)
        self.edges = edges.astype(np.float32)
        self.total = self.sizes.sum()
        self.alive = np.ones(len(sizes), bool)
        self.owner = np.arange(len(sizes))

    def _squared_distances(self, group: int, others: np.ndarray) -> np.ndarray:
        return ((self.centroids[others] - self.centroids[group]) ** 2).sum(axis=1)

    def distinctness(self, group: int, others: np.ndarray) -> np.ndarray:
        """Score pairs high when their centroids are far apart, or when a cut between them severs few edges."""
        cells = 1 / (1 / self.sizes[group] + 1 / self.sizes[others])
        severed = self.edges[group, others] / cells
        small = np.log1p(30 / np.minimum(self.sizes[group], self.sizes[others]))
        extra = T["size"] * np.log(np.maximum(cells / self.total, T["floor"]) / 0.05) - T["lmin"] * small
        return np.log(self._squared_distances(group, others) + 1e-12) - T["pw"] * np.log(severed + T["eps"]) - T["tau"] + extra

    def ward_cost(self, group: int, others: np.ndarray) -> np.ndarray:
        """Compute the variance that each merge would add, less for a handful of cells, which may be outliers."""
        handful = np.minimum(np.minimum(self.sizes[group], self.sizes[others]) / 30, 1) ** 2
        return handful * self._squared_distances(group, others) / (1 / self.sizes[group] + 1 / self.sizes[others])

    def merge(self, kept: int, absorbed: int) -> Merge:
        """Join two groups."""
        record = Merge(kept, absorbed, float(self.distinctness(kept, np.array([absorbed]))[0]))
        pair = [kept, absorbed]
        self.centroids[kept] = np.average(self.centroids[pair], axis=0, weights=self.sizes[pair])
        self.sizes[kept] += self.sizes[absorbed]
        self.edges[kept] += self.edges[absorbed]
        self.edges[:, kept] += self.edges[:, absorbed]
        self.alive[absorbed] = False
        self.owner[self.owner == absorbed] = kept
        return record

    def agglomerate(
        self,
        cost: Callable[[int, np.ndarray], np.ndarray],
        allowed: Callable[[int], np.ndarray],
        below: float = np.inf,
        parted: Callable[[int, int], bool] | None = None,
    ) -> list[Merge]:
        """Keep merging the cheapest allowed pair while it costs less than `below`.

        A pair that turns out to be `parted` loses its shared edges instead.
        """
        best, partner = np.full(len(self.sizes), np.inf), np.full(len(self.sizes), -1)

        def refresh(group: int) -> None:
            others = np.flatnonzero(self.alive & allowed(group))
            others = others[others != group]
            costs = cost(group, others)
            best[group], partner[group] = (costs.min(), others[costs.argmin()]) if len(others) else (np.inf, -1)

        for group in np.flatnonzero(self.alive):
            refresh(int(group))
        merges = []
        # Every pair's cost is known to whichever of the two changed last, so the cheapest pair is never missed.
        while best.min() < below:
            kept = int(best.argmin())
            absorbed = int(partner[kept])
            if parted and parted(kept, absorbed):
                self.edges[kept, absorbed] = self.edges[absorbed, kept] = 0
                refresh(absorbed)
            else:
                merges.append(self.merge(kept, absorbed))
                best[absorbed], partner[absorbed] = np.inf, -1
            for group in {kept, *np.flatnonzero((partner == kept) | (partner == absorbed)).tolist()}:
                refresh(group)
        return merges
