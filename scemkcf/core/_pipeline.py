"""The whole method, from kernels to labels, for any preset."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from . import _cells, _paper
from ._hierarchy import Hierarchy
from ._labels import centrality, confidence, labels_from_factor, order_by_size
from ._records import Inputs, KernelSet, Preset
from ._solver import solve
from ._workers import Workers

PRESETS: dict[str, Preset] = {"cells": _cells, "paper": _paper}


@dataclass(frozen=True)
class Clustering:
    """One count's result, over the input rows. Labels run by falling size, and `factor` has its columns so."""

    labels: np.ndarray
    confidence: np.ndarray
    factor: np.ndarray | sparse.csr_matrix
    weights: np.ndarray
    objective: np.ndarray

    @property
    def n_clusters(self) -> int:
        """The number of clusters, none of them empty."""
        return self.factor.shape[1]

    def numbered_by_size(self) -> "Clustering":
        """Renumber the clusters by falling size."""
        order = order_by_size(self.labels)
        labels = np.argsort(order).astype(np.int32)[self.labels]
        return Clustering(labels, self.confidence, self.factor[:, order], self.weights, self.objective)


def build_kernels(inputs: Inputs, preset: Preset, seed: int, workers: Workers) -> KernelSet:
    """Make the kernels. They have their own random stream, so solving from stored ones gives the same result."""
    return preset.build_kernels(inputs, np.random.default_rng([seed, 0]), workers)


def cluster(
    kernels: KernelSet, counts: list[int] | None, preset: Preset, seed: int, workers: Workers
) -> tuple[list[Clustering], Hierarchy | None]:
    """Solve for each count, or for the count that the start suggests."""
    places, n_distinct = kernels.arrangement.places, len(kernels.arrangement.rows)
    if counts and max(counts) > n_distinct:
        raise ValueError(
            f"`n_clusters` is {max(counts):,}, but there are only {n_distinct:,} distinct cells. Ask for fewer."
        )
    start = preset.start(kernels, np.random.default_rng([seed, 1]), workers)
    if counts is None:
        if start.hierarchy is None:
            raise ValueError("This preset cannot choose the number of clusters. Give `n_clusters`.")
        counts = [start.hierarchy.suggested]

    def solve_for(n_clusters: int) -> Clustering:
        weigh = preset.weighing(kernels, n_clusters)
        solution = solve(kernels.summed, start.factor(n_clusters), kernels.trust, weigh, preset.SCHEDULE, workers)
        labels = labels_from_factor(solution.factor)
        sureness = confidence(kernels.summed.graph(solution.weights), labels, workers)
        if kernels.geometry:
            sureness *= centrality(kernels.geometry.features, labels, workers)
        factor = solution.factor[places]
        return Clustering(
            labels[places], sureness[places], factor, solution.weights, solution.objective
        ).numbered_by_size()

    return [solve_for(count) for count in counts], start.hierarchy
