"""The published preset: twelve base kernels, a spectral start, and the published weights and stopping rule."""

import warnings
from dataclasses import replace

import numpy as np

from ..compute.arrays import membership, unit_rows
from ..compute.order import CellOrder, order_by_locality
from ..compute.workers import Workers
from ..kernels import base_kernels, sparse_kernel
from ..records import Inputs, Kernel, KernelSet, Start
from ..search import EXACT_SEARCH_LIMIT, Search
from ..solve import Schedule, Weighing, leading_subspace, published_weighing

SCHEDULE = Schedule(u_steps=10, min_iterations=20, max_iterations=200, tolerance=1e-8)
# Up to here, exact search takes no longer than pynndescent needs to compile on its first use.
_MAX_EXACT_CELLS = 100_000


def build_kernels(inputs: Inputs, rng: np.random.Generator, workers: Workers) -> KernelSet:
    """Build twelve kernels for each embedding, and add the precomputed ones. All have equal priors."""
    embeddings = inputs.embeddings
    order = CellOrder.by_content(embeddings) if embeddings else CellOrder.unchanged(inputs.n_cells)
    n_cells = len(order.rows)
    if embeddings and n_cells > EXACT_SEARCH_LIMIT:
        ordered = embeddings[0][order.rows]
        directions = unit_rows(ordered / np.abs(ordered).max(initial=1e-30)).astype(np.float32)
        order = order.reordered(order_by_locality(directions, rng, workers))
    search: Search = inputs.search or ("exact" if n_cells <= _MAX_EXACT_CELLS else "pynndescent")
    k = min(inputs.n_neighbors, n_cells - 1)
    kernels = []
    nearest = None
    for source, embedding in enumerate([] if inputs.kernels_stand_alone else embeddings):
        bases, distances = base_kernels(embedding[order.rows], k, search, rng, workers)
        matrices = workers.map(lambda base: sparse_kernel(*base), bases.values(), "building kernels")
        kernels += [Kernel(matrix, source, name, 1) for name, matrix in zip(bases, matrices, strict=True)]
        if nearest is None:
            nearest = distances
    kernels += [replace(kernel, prior=1) for kernel in inputs.arranged_kernels(order)]
    return KernelSet.of(kernels, order, workers, nearest=nearest, search=search if nearest else None)


def start(kernels: KernelSet, rng: np.random.Generator, workers: Workers) -> Start:
    """Start from spectral clustering: k-means on the leading eigenvectors of the summed kernels."""
    from sklearn.cluster import KMeans
    from sklearn.exceptions import ConvergenceWarning
    from threadpoolctl import threadpool_limits

    seed = int(rng.integers(2**31 - 1))

    def factor(n_clusters: int) -> np.ndarray:
        points = unit_rows(leading_subspace(kernels.summed, n_clusters, np.random.default_rng(seed), workers))
        with threadpool_limits(1, user_api="openmp"), warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)  # too few distinct points: the labelling repairs that
            one_hot = membership(KMeans(n_clusters, n_init=10, random_state=seed).fit_predict(points))
        one_hot.resize(len(points), n_clusters)
        return one_hot.toarray() + np.float32(0.2)

    return Start(factor)


def weighing(kernels: KernelSet, n_clusters: int) -> Weighing:
    """Weigh kernels as published."""
    return published_weighing(kernels.matrices)
