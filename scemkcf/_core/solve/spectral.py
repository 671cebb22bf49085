"""Spectral embeddings: coordinates from kernels alone."""

import numpy as np
from scipy import linalg, sparse

from ..compute.products import product
from ..compute.workers import Workers
from ..kernels import KernelSum
from .constants import DIFFUSION_STEPS, DIFFUSION_VECTORS


def leading_subspace(kernels: KernelSum, n_vectors: int, rng: np.random.Generator, workers: Workers) -> np.ndarray:
    """Approximate the leading eigenvectors, (n_cells, n_vectors), of the summed kernels less the diagonal.

    This is the power iteration of the published start. For few cells the eigenvectors are exact.
    """
    graph = kernels.graph(np.ones(len(kernels.terms)))
    n_cells = graph.shape[0]
    if n_cells < 200:
        return np.linalg.eigh(graph.toarray())[1][:, -n_vectors:]
    vectors = rng.standard_normal((n_cells, n_vectors), np.float32)
    for _ in range(2 * int(np.ceil(np.log2(n_cells)))):
        vectors = product(graph, vectors, workers)
        vectors /= max(np.abs(vectors).max(), 1e-30)
    return linalg.svd(vectors.astype(np.float64), full_matrices=False)[0]


def diffusion_embedding(kernel: sparse.csr_matrix, rng: np.random.Generator, workers: Workers) -> np.ndarray:
    """Approximate a diffusion map, (n_cells, `DIFFUSION_VECTORS`), by diffusing random vectors over a kernel.

    Well-connected cells end with similar rows.
    """
    vectors = rng.standard_normal((kernel.shape[0], DIFFUSION_VECTORS), np.float32)
    for _ in range(DIFFUSION_STEPS):
        vectors = product(kernel, vectors, workers)
    return vectors * np.sqrt(kernel.diagonal())[:, None]  # takes out each cell's degree
