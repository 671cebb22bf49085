"""The single-cell preset: SNN kernels from views of each embedding, a merged over-clustering, and our weights."""

from copy import deepcopy
from dataclasses import replace

import numpy as np
from scipy import sparse

from ..compute.nearest import chord_lengths
from ..compute.order import CellOrder, order_by_locality
from ..compute.ranking import Neighbors
from ..compute.workers import SERIAL, Workers
from ..embed import Coordinates, ViewSet
from ..kernels import (
    NEGLIGIBLE_PRIOR,
    closest_in_views,
    graph_prior,
    n_neighbors_and_candidates,
    prior_factors,
    snn_kernel,
)
from ..records import Inputs, Kernel, KernelSet, Start
from ..search import EXACT_SEARCH_LIMIT, Search, find_neighbors
from ..solve import Schedule, Weighing, diffusion_embedding, factor_from_labels, logarithmic_weighing
from ..tree import build_tree

# The start is close to the solution, and more iterations change few labels.
SCHEDULE = Schedule(u_steps=3, min_iterations=2, max_iterations=10, tolerance=0.02)


def _find_clusters(graph: sparse.csr_matrix, coordinates: Coordinates, rng: np.random.Generator) -> np.ndarray:
    """Label cells with the clusters that the hierarchy suggests, without the solver."""
    hierarchy = build_tree(graph, coordinates, rng, SERIAL).hierarchy
    return hierarchy.cut(hierarchy.suggested)


def fit_views(embeddings: list[np.ndarray], inputs: Inputs, rng: np.random.Generator, workers: Workers) -> ViewSet:
    """Fit views, with lower priors for weak modalities and useless embeddings.

    `embeddings` are some or all rows of those that `inputs` describes.
    """
    same_rng = deepcopy(rng)  # the same subsamples again, so that a useless embedding changes nothing for the others
    views = ViewSet.fit(embeddings, inputs.priors, rng, workers)
    factors = prior_factors(views, embeddings, inputs.by_modality, _find_clusters, rng, workers)
    if (factors == 1).all():
        return views
    return ViewSet.fit(embeddings, inputs.priors * np.maximum(factors, NEGLIGIBLE_PRIOR), same_rng, workers)


def _locate(
    inputs: Inputs, order: CellOrder, rng: np.random.Generator, workers: Workers
) -> tuple[CellOrder, np.ndarray, Coordinates]:
    """Fit the views and place the cells in them.

    Return the final order of the cells, and in that order their joint coordinates, (n_distinct, all views' columns),
    and what later stages need of their positions.
    """
    embeddings = [embedding.take(order.rows, axis=0) for embedding in inputs.embeddings]
    views = fit_views(embeddings, inputs, rng, workers)
    joint = views.joint(embeddings, workers)
    if len(joint) > EXACT_SEARCH_LIMIT:
        permutation = order_by_locality(joint, rng, workers)
        order = order.reordered(permutation)
        joint = joint.take(permutation, axis=0)
    coordinates = Coordinates.of(views, joint, inputs.embeddings, order.rows)
    if inputs.batches is not None:
        coordinates = replace(coordinates, batches=inputs.batches[order.rows])
    return order, joint, coordinates


def _view_kernels(views: ViewSet, neighbors: list[np.ndarray], workers: Workers) -> list[Kernel]:
    """Build each view's shared nearest neighbour kernel from its `neighbors`, (n_cells, k)."""
    matrices = workers.map(snn_kernel, neighbors, "building kernels")
    return [
        Kernel(matrix, view.source, str(view.n_axes), prior)
        for matrix, view, prior in zip(matrices, views.members, views.view_priors, strict=True)
    ]


def build_kernels(inputs: Inputs, rng: np.random.Generator, workers: Workers) -> KernelSet:
    """Build a kernel for each view of each embedding, and add the precomputed ones."""
    if not inputs.embeddings:
        order = CellOrder.unchanged(inputs.n_cells)
        return KernelSet.of(inputs.arranged_kernels(order), order, workers)

    order = CellOrder.by_content(inputs.embeddings)
    order, joint, coordinates = _locate(inputs, order, rng, workers)
    precomputed = inputs.arranged_kernels(order)
    if inputs.kernels_stand_alone:
        return KernelSet.of(precomputed, order, workers, coordinates=coordinates)

    search: Search = inputs.search or ("exact" if len(joint) <= EXACT_SEARCH_LIMIT else "partitions")
    k, n_candidates = n_neighbors_and_candidates(len(joint), inputs.n_neighbors)
    candidates = find_neighbors(joint, n_candidates, search, rng, workers)
    neighbors = closest_in_views(joint, joint, candidates.indices, coordinates.views.columns, k, workers)
    nearest = Neighbors(candidates.indices[:, :k].copy(), chord_lengths(candidates.scores[:, :k]))
    del joint, candidates
    kernels = _view_kernels(coordinates.views, neighbors, workers)
    reference = max(kernels, key=lambda kernel: kernel.prior).matrix
    for kernel in precomputed:
        # A graph that is as good as our own counts as much as one embedding.
        rating = graph_prior(kernel.matrix, reference, np.hstack(coordinates.leading), workers)
        kernels.append(replace(kernel, prior=rating / len(inputs.embeddings)))
    return KernelSet.of(kernels, order, workers, nearest=nearest, search=search, coordinates=coordinates)


def start(kernels: KernelSet, rng: np.random.Generator, workers: Workers) -> Start:
    """Start from a hierarchy of the prior-weighted consensus graph. Without embeddings, diffusion gives coordinates."""
    coordinates = kernels.coordinates
    if coordinates is None:
        embeddings = [diffusion_embedding(kernels.summed(kernels.priors), rng, workers)]
        views = ViewSet.fit(embeddings, np.ones(1), rng)
        coordinates = Coordinates.of(views, views.joint(embeddings, workers), embeddings)
    tree = build_tree(kernels.summed.graph(kernels.priors, workers), coordinates, rng, workers)
    return Start(lambda n_clusters: factor_from_labels(tree.hierarchy.cut(n_clusters)), tree)


def weighing(kernels: KernelSet, n_clusters: int) -> Weighing:
    """Weigh each kernel by its prior over its loss."""
    return logarithmic_weighing(kernels.priors, n_clusters)
