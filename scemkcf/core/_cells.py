"""The single-cell preset: views of each embedding, one search, a merged start, and weights that respond."""

from copy import deepcopy
from dataclasses import replace

import numpy as np

from ._arrangement import Arrangement, order_by_locality
from ._arrays import membership
from ._hierarchy import build_hierarchy
from ._neighbors import EXACT_SEARCH_LIMIT, Search, chord_lengths, find_neighbors
from ._ranking import Neighbors
from ._records import Inputs, Kernel, KernelSet, Start
from ._solver import Schedule, Weighing, logarithmic_weighing
from ._spectral import diffused_probes
from ._trust import judge_embeddings, judge_graph
from ._view_kernels import closest_in_views, jaccard_kernel, neighbor_counts
from ._views import Geometry, Space
from ._workers import Workers

SCHEDULE = Schedule(u_steps=3, min_iterations=2, max_iterations=10, tolerance=0.02)


def fit_space(embeddings: list[np.ndarray], shares: np.ndarray, rng: np.random.Generator, workers: Workers) -> Space:
    """Fit the views of the embeddings, and judge each embedding."""
    replay = deepcopy(rng)  # the same samples again, so that a useless embedding changes nothing for the others
    space = Space.fit(embeddings, shares, rng)
    verdicts = judge_embeddings(space, embeddings, rng, workers)
    return space if (verdicts == 1).all() else Space.fit(embeddings, shares * verdicts, replay)


def _locate(
    embeddings: list[np.ndarray],
    shares: np.ndarray,
    arrangement: Arrangement,
    rng: np.random.Generator,
    workers: Workers,
) -> tuple[Arrangement, np.ndarray, Geometry]:
    """Place the cells in the joint space, and settle their order."""
    arranged = [embedding[arrangement.rows] for embedding in embeddings]
    space = fit_space(arranged, shares, rng, workers)
    joint = space.joint(arranged, workers)
    if len(joint) > EXACT_SEARCH_LIMIT:
        order = order_by_locality(joint, rng, workers)
        arrangement, joint = arrangement.reordered(order), joint[order]
    return arrangement, joint, Geometry.of(space, joint, embeddings, arrangement.rows)


def _view_kernels(space: Space, neighbors: list[np.ndarray], workers: Workers) -> list[Kernel]:
    parts = zip(workers.map(jaccard_kernel, neighbors, "building kernels"), space.views, space.view_trust, strict=True)
    return [Kernel(matrix, view.source, str(view.n_axes), trust) for matrix, view, trust in parts]


def build_kernels(inputs: Inputs, rng: np.random.Generator, workers: Workers) -> KernelSet:
    """Make a kernel for each view of each embedding, and take in the ready ones."""
    if not inputs.embeddings:
        arrangement = Arrangement.unchanged(inputs.n_cells)
        return KernelSet(inputs.arranged_kernels(arrangement), arrangement)

    arrangement = Arrangement.by_content(inputs.embeddings)
    arrangement, joint, geometry = _locate(inputs.embeddings, inputs.shares, arrangement, rng, workers)
    ready = inputs.arranged_kernels(arrangement)
    if inputs.kernels_stand_alone:
        return KernelSet(ready, arrangement, geometry=geometry)

    search: Search = inputs.search or ("exact" if len(joint) <= EXACT_SEARCH_LIMIT else "partitions")
    k, n_candidates = neighbor_counts(len(joint), inputs.n_neighbors)
    candidates = find_neighbors(joint, n_candidates, search, rng, workers)
    kept = closest_in_views(joint, joint, candidates.indices, geometry.space.columns, k, workers)
    nearest = Neighbors(candidates.indices[:, :k].copy(), chord_lengths(candidates.scores[:, :k]))
    del joint, candidates
    kernels = _view_kernels(geometry.space, kept, workers)
    reference = max(kernels, key=lambda kernel: kernel.trust).matrix
    for kernel in ready:
        trust = judge_graph(kernel.matrix, reference, np.hstack(geometry.features)) / len(inputs.embeddings)
        kernels.append(replace(kernel, trust=trust))
    return KernelSet(kernels, arrangement, nearest, search, geometry)


def start(kernels: KernelSet, rng: np.random.Generator, workers: Workers) -> Start:
    """Start from a hierarchy of the trust-weighted kernels."""
    geometry = kernels.geometry
    if geometry is None:
        probes = [diffused_probes(kernels.summed(kernels.trust), rng, workers)]
        space = Space.fit(probes, np.ones(1), rng)
        geometry = Geometry.of(space, space.joint(probes, workers), probes)
    hierarchy = build_hierarchy(kernels.summed.graph(kernels.trust), geometry, rng, workers)

    def factor(n_clusters: int) -> np.ndarray:
        labels = hierarchy.cut(n_clusters)
        first = membership(labels).toarray()
        # An entry that starts at 0 could never grow.
        first += 0.01
        first /= np.sqrt(np.bincount(labels)).astype(np.float32)
        return first

    return Start(factor, hierarchy)


def weighing(kernels: KernelSet, n_clusters: int) -> Weighing:
    """Weigh kernels by their trust and by how well they fit."""
    return logarithmic_weighing(kernels.trust, n_clusters)
