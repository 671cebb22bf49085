"""Atlases: pick cells so that rare types are kept, and carry their clusters to every other cell."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Protocol, TypeVar

import numpy as np
from scipy import sparse

from ._arrays import sample_rows
from ._cells import fit_space
from ._extend import Reference, join_labellings
from ._neighbors import exact_search, spherical_kmeans
from ._pipeline import Clustering
from ._ranking import Neighbors, stack
from ._records import Inputs, KernelSet
from ._views import Space
from ._workers import SERIAL, Workers

Result = TypeVar("Result")
_PILOT, _REGIONS = 30_000, 256


class ChunkedCells(Protocol):
    """Embeddings that need not fit in one process."""

    def __len__(self) -> int: ...

    def take(self, rows: np.ndarray) -> list[np.ndarray]:
        """Fetch some rows, given in rising order, of each embedding."""

    def map(self, function: Callable[[list[np.ndarray]], Result], stage: str) -> list[Result]:
        """Apply a function, which can be pickled, to each chunk of rows."""


def _nearest_centre(space: Space, centres: np.ndarray, chunk: list[np.ndarray]) -> Neighbors:
    return exact_search(centres, space.joint(chunk, SERIAL), 1)


def pick_sketch(cells: ChunkedCells, size: int, shares: np.ndarray, seed: int, workers: Workers) -> np.ndarray:
    """Draw `size` rows, in rising order.

    A uniform pilot sample is cut into regions. A third of the draw is uniform, a third is shared equally among the
    regions, and a third favours the cells that lie farthest from any region, as types too rare for the pilot do.
    """
    rng, n = np.random.default_rng([seed, 2]), len(cells)
    pilot = cells.take(sample_rows(n, _PILOT, rng))
    space = fit_space(pilot, shares, rng, workers)
    centres = spherical_kmeans(space.joint(pilot, workers), min(_REGIONS, max(1, size // 20)), rng, workers)
    nearest = stack(cells.map(partial(_nearest_centre, space, centres), "picking the sketch"))
    regions, cosines = nearest.indices[:, 0], nearest.scores[:, 0]

    chances = (1 / n + 1 / (len(centres) * np.maximum(np.bincount(regions), 1))).astype(np.float32)[regions]
    farthest = np.argpartition(cosines, size)[:size]
    by_rank = 1 / (np.arange(size) + size / 100)
    chances[farthest[np.argsort(cosines[farthest], kind="stable")]] += by_rank / by_rank.sum()
    return np.sort(np.argpartition(rng.standard_exponential(n, np.float32) / chances, size)[:size])


def extend_sketch(
    cells: ChunkedCells,
    rows: np.ndarray,
    inputs: Inputs,
    kernels: KernelSet,
    clusterings: list[Clustering],
    seed: int,
    workers: Workers,
) -> list[Clustering]:
    """Carry clusterings of the cells at `rows` to all cells. U becomes sparse, with one entry for each other cell."""
    rng, distinct = np.random.default_rng([seed, 3]), kernels.arrangement.rows
    embeddings = [embedding[distinct] for embedding in inputs.embeddings]
    space = kernels.geometry.space if kernels.geometry else fit_space(embeddings, inputs.shares, rng, workers)
    reference = Reference.build(space, embeddings, inputs.n_neighbors, rng, workers)
    labellings = [(c.labels[distinct], c.weights if kernels.geometry else space.view_trust) for c in clusterings]
    extended = join_labellings(cells.map(partial(reference.label, labellings=labellings), "labelling cells"))

    def combine(solved: Clustering, labels: np.ndarray, sureness: np.ndarray) -> Clustering:
        labels[rows], sureness[rows] = solved.labels, solved.confidence
        typical = np.bincount(solved.labels, solved.factor.max(axis=1)) / np.bincount(solved.labels)
        values = typical.astype(np.float32)[labels] * np.maximum(sureness, 1e-6)
        values[rows] = 0
        n = len(labels)
        outside = sparse.csr_matrix((values, labels, np.arange(n + 1)), shape=(n, solved.n_clusters))
        inside = sparse.coo_matrix(solved.factor)
        factor = outside + sparse.csr_matrix((inside.data, (rows[inside.row], inside.col)), shape=outside.shape)
        return replace(solved, labels=labels, confidence=sureness, factor=factor).numbered_by_size()

    return [combine(solved, *result) for solved, result in zip(clusterings, extended, strict=True)]
