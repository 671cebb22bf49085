"""The single-cell preset: views of each embedding, one search, a merged start, and weights that respond."""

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
    jaccard_kernel,
    neighbor_counts,
    prior_factors,
)
from ..records import Inputs, Kernel, KernelSet, Start
from ..search import EXACT_SEARCH_LIMIT, Search, find_neighbors
from ..solve import Schedule, Weighing, diffused_probes, factor_from_labels, logarithmic_weighing
from ..tree import build_tree

# The start is close to the solution, and more iterations change few labels.
SCHEDULE = Schedule(u_steps=3, min_iterations=2, max_iterations=10, tolerance=0.02)


def _find_clusters(graph: sparse.csr_matrix, coordinates: Coordinates, rng: np.random.Generator) -> np.ndarray:
    hierarchy = build_tree(graph, coordinates, rng, SERIAL).hierarchy
    return hierarchy.cut(hierarchy.suggested)


def fit_views(embeddings: list[np.ndarray], inputs: Inputs, rng: np.random.Generator, workers: Workers) -> ViewSet:
    """Fit views to some cells of the `inputs`, leaving less prior to weak modalities and useless embeddings."""
    replay = deepcopy(rng)  # the same samples again, so that a useless embedding changes nothing for the others
    views = ViewSet.fit(embeddings, inputs.priors, rng, workers)
    factors = prior_factors(views, embeddings, inputs.by_modality, _find_clusters, rng, workers)
    if (factors == 1).all():
        return views
    return ViewSet.fit(embeddings, inputs.priors * np.maximum(factors, NEGLIGIBLE_PRIOR), replay, workers)


def _locate(
    inputs: Inputs, order: CellOrder, rng: np.random.Generator, workers: Workers
) -> tuple[CellOrder, np.ndarray, Coordinates]:
    """Place the cells in the joint views, and settle their order."""
    arranged = [embedding.take(order.rows, axis=0) for embedding in inputs.embeddings]
    views = fit_views(arranged, inputs, rng, workers)
    joint = views.joint(arranged, workers)
    if len(joint) > EXACT_SEARCH_LIMIT:
        local = order_by_locality(joint, rng, workers)
        order, joint = order.reordered(local), joint.take(local, axis=0)
    coordinates = Coordinates.of(views, joint, inputs.embeddings, order.rows)
    return order, joint, replace(coordinates, batches=None if inputs.batches is None else inputs.batches[order.rows])


def _view_kernels(views: ViewSet, neighbors: list[np.ndarray], workers: Workers) -> list[Kernel]:
    parts = zip(
        workers.map(jaccard_kernel, neighbors, "building kernels"), views.members, views.view_priors, strict=True
    )
    return [Kernel(matrix, view.source, str(view.n_axes), prior) for matrix, view, prior in parts]


def build_kernels(inputs: Inputs, rng: np.random.Generator, workers: Workers) -> KernelSet:
    """Make a kernel for each view of each embedding, and take in the ready ones."""
    if not inputs.embeddings:
        order = CellOrder.unchanged(inputs.n_cells)
        return KernelSet.of(inputs.arranged_kernels(order), order, workers)

    order = CellOrder.by_content(inputs.embeddings)
    order, joint, coordinates = _locate(inputs, order, rng, workers)
    ready = inputs.arranged_kernels(order)
    if inputs.kernels_stand_alone:
        return KernelSet.of(ready, order, workers, coordinates=coordinates)

    search: Search = inputs.search or ("exact" if len(joint) <= EXACT_SEARCH_LIMIT else "partitions")
    k, n_candidates = neighbor_counts(len(joint), inputs.n_neighbors)
    candidates = find_neighbors(joint, n_candidates, search, rng, workers)
    kept = closest_in_views(joint, joint, candidates.indices, coordinates.views.columns, k, workers)
    nearest = Neighbors(candidates.indices[:, :k].copy(), chord_lengths(candidates.scores[:, :k]))
    del joint, candidates
    kernels = _view_kernels(coordinates.views, kept, workers)
    reference = max(kernels, key=lambda kernel: kernel.prior).matrix
    for kernel in ready:
        prior = graph_prior(kernel.matrix, reference, np.hstack(coordinates.leading), workers) / len(inputs.embeddings)
        kernels.append(replace(kernel, prior=prior))
    return KernelSet.of(kernels, order, workers, nearest=nearest, search=search, coordinates=coordinates)


def start(kernels: KernelSet, rng: np.random.Generator, workers: Workers) -> Start:
    """Start from a hierarchy of the prior-weighted kernels."""
    coordinates = kernels.coordinates
    if coordinates is None:
        probes = [diffused_probes(kernels.summed(kernels.priors), rng, workers)]
        views = ViewSet.fit(probes, np.ones(1), rng)
        coordinates = Coordinates.of(views, views.joint(probes, workers), probes)
    tree = build_tree(kernels.summed.graph(kernels.priors, workers), coordinates, rng, workers)
    return Start(lambda count: factor_from_labels(tree.hierarchy.cut(count)), tree)


def weighing(kernels: KernelSet, n_clusters: int) -> Weighing:
    """Weigh kernels by their priors and by how well they fit."""
    return logarithmic_weighing(kernels.priors, n_clusters)
