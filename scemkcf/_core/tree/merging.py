"""Groups of cells that can be compared in pairs and merged greedily."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..compute.arrays import membership, row_blocks
from .moments import distances_and_separations, group_covariances

_PAIRS_AT_ONCE = 2**14


class Pairs(NamedTuple):
    """Pairs of groups.

    `distance` is between centroids, on the scale of the whole data set, and `separation` in the pair's own standard
    deviations. `edges` is the weight between them, `size` is ab / (a + b) for a and b cells, and `smaller` min(a, b).
    `confounding` runs from 0 to 1, where the two divide the batches between them.
    """

    distance: np.ndarray
    separation: np.ndarray
    edges: np.ndarray
    size: np.ndarray
    smaller: np.ndarray
    confounding: np.ndarray

    @classmethod
    def joined(cls, parts: list["Pairs"]) -> "Pairs":
        """Put one or more lists of pairs end to end."""
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    @property
    def n_cells(self) -> np.ndarray:
        """The cells in both groups."""
        return self.smaller**2 / (self.smaller - self.size)

    @property
    def ward_cost(self) -> np.ndarray:
        """The variance that each merge would add."""
        return self.distance**2 * self.size


def _stacked(parts: list[np.ndarray]) -> np.ndarray:
    """Stack arrays by group, then by embedding, padding their further axes with zeros."""
    width = max(part.shape[-1] for part in parts)
    padded = [np.pad(part, [(0, 0)] + [(0, width - part.shape[-1])] * (part.ndim - 1)) for part in parts]
    return np.ascontiguousarray(np.stack(padded, axis=1), np.float64)


class Groups:
    """Sizes, moments and shared edge weight of groups, kept current as they merge."""

    def __init__(
        self,
        labels: np.ndarray,
        edges: np.ndarray,
        positions: list[np.ndarray],
        leading: list[np.ndarray],
        priors: np.ndarray,
        batches: np.ndarray | None = None,
    ) -> None:
        """Take the cells' `positions`, which give distances, and `leading` views, which give separations."""
        totals = membership(labels).T.tocsr()
        self.sizes = np.bincount(labels).astype(np.float64)
        self.edges = (edges * (len(labels) / max(edges.sum(), 1e-30))).astype(np.float32)
        self.alive, self.owner = np.ones(len(edges), bool), np.arange(len(edges))
        self._make_up = None if batches is None else (totals @ membership(batches)).toarray()
        self._shares = np.ones(1) if batches is None else np.bincount(batches) / len(batches)
        self._priors = priors / priors.sum()
        self._centroids = _stacked([totals @ part / self.sizes[:, None] for part in positions])
        means = [totals @ part.astype(np.float64) / self.sizes[:, None] for part in leading]
        self._means = _stacked(means)
        self._covariances = _stacked(
            [group_covariances(part, labels, mean) for part, mean in zip(leading, means, strict=True)]
        )

    def disagreement(self) -> float:
        """Measure how differently two embeddings, drawn by prior, arrange the groups: 1 − their RV coefficient."""
        centred = self._centroids - np.average(self._centroids, axis=0, weights=self.sizes)
        weighted = (centred * np.sqrt(self.sizes)[:, None, None]).swapaxes(0, 1)
        overlaps = np.array([[((first.T @ second) ** 2).sum() for second in weighted] for first in weighted]) + 1e-30
        scale = self._priors / np.sqrt(overlaps.diagonal())
        return float(1 - scale @ overlaps @ scale)

    def pairs(self, firsts: np.ndarray, seconds: np.ndarray) -> Pairs:
        """Compare groups in pairs. Embeddings are averaged unsquared, so what only one of them sees counts less."""
        apart = distances_and_separations(
            firsts, seconds, self._centroids, self._means, self._covariances, self._priors
        )
        a, b = self.sizes[firsts], self.sizes[seconds]
        edges, confounding = self.edges[firsts, seconds], self._confounding(firsts, seconds)
        return Pairs(apart[0], apart[1], edges, a * b / (a + b), np.minimum(a, b), confounding)

    def _confounding(self, firsts: np.ndarray, seconds: np.ndarray) -> np.ndarray:
        """Measure how far the two lean to opposite batches. A type that one batch has, beside a mixed one, does not."""
        if self._make_up is None:
            return np.zeros(len(firsts))
        first, second = (self._make_up[rows] / self.sizes[rows, None] - self._shares for rows in (firsts, seconds))
        return np.clip(-(first * second / np.maximum(self._shares, 1e-30)).sum(axis=1), 0, 1)

    def merge(self, kept: int, absorbed: int) -> Pairs:
        """Join two groups, and return how they compared."""
        pair = self.pairs(np.array([kept]), np.array([absorbed]))
        fraction = self.sizes[absorbed] / (self.sizes[kept] + self.sizes[absorbed])
        axes = self._means[absorbed] - self._means[kept]
        for moments in (self._centroids, self._means, self._covariances):
            moments[kept] += fraction * (moments[absorbed] - moments[kept])
        self._covariances[kept] += fraction * (1 - fraction) * axes[:, :, None] * axes[:, None, :]
        self.sizes[kept] += self.sizes[absorbed]
        if self._make_up is not None:
            self._make_up[kept] += self._make_up[absorbed]
        self.edges[kept] += self.edges[absorbed]
        self.edges[:, kept] += self.edges[:, absorbed]
        self.alive[absorbed] = False
        self.owner[self.owner == absorbed] = kept
        return pair

    def agglomerate(
        self, cost: Callable[[Pairs], np.ndarray], allowed: Callable[[np.ndarray], np.ndarray], below: float = np.inf
    ) -> list[tuple[int, int, Pairs]]:
        """Keep merging the cheapest allowed pair while it costs less than `below`. List those kept and absorbed.

        `allowed` marks, in a row for each of some groups, those that it may merge with.
        """
        costs, every = np.full(self.edges.shape, np.inf, np.float32), np.arange(len(self.edges))

        def refresh(groups: np.ndarray, among: np.ndarray) -> None:
            places, seconds = np.divmod(np.flatnonzero(among & self.alive & allowed(groups)), len(every))
            firsts = groups[places]
            costs[firsts, seconds] = costs[seconds, firsts] = cost(self.pairs(firsts, seconds))

        alive = np.flatnonzero(self.alive)
        for block in row_blocks(len(alive), max(1, _PAIRS_AT_ONCE // len(every))):
            refresh(alive[block], every < alive[block, None])
        partners, merges = costs.argmin(axis=1), []
        # Every pair's cost is known to whichever of the two changed last, so the cheapest pair is never missed.
        while (best := costs[every, partners]).min() < below:
            kept = int(best.argmin())
            absorbed = int(partners[kept])
            merges.append((kept, absorbed, self.merge(kept, absorbed)))
            costs[absorbed] = costs[:, absorbed] = costs[kept] = costs[:, kept] = np.inf
            refresh(every[kept : kept + 1], every != kept)
            stale = self.alive & ((partners == kept) | (partners == absorbed))  # which includes `kept`
            partners[stale] = costs[stale].argmin(axis=1)
        return merges
