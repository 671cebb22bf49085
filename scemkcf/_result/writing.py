"""Lays out kernels and clusterings in their slots, as changes that replace an earlier run's."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .._core.compute.arrays import parents_of
from .._core.kernels import neighbor_matrix, restore_kernel
from .._core.records import KernelSet, Outcome
from .._core.solve import Clustering
from .._format.slots import PCA_KEY, PCA_LOADINGS, PCA_MARK, PCA_NOTES, Slots, subcluster_names
from .._input.arguments.limits import neighbors_used
from .._input.arguments.request import Request
from .._input.embed.embedded import Embedded
from .._input.form import NARROW
from .._input.recipe import WHOLE
from .._matrix.fingerprint import Fingerprint
from .._matrix.rows import Matrix
from .._matrix.scratch import for_the_user
from .changes import Changes
from .colors import palette, shades
from .stored_recipe import recipe_entry
from .stored_tree import tree_slots
from .tables import branch_table, candidate_table, kernel_table, split_table
from .tree import NO_NODE, ClusterTree


def _among_all_cells(matrix: Any, rows: np.ndarray | None, n_cells: int, *, square: bool = False) -> Any:
    """Place a matrix over the cells at rising `rows` among all cells. The other rows are empty."""
    if rows is None:
        return matrix
    if not sparse.issparse(matrix):
        whole = np.zeros((n_cells, *matrix.shape[1:]), matrix.dtype)
        whole[rows] = matrix
        return whole
    row_lengths = _among_all_cells(np.diff(matrix.indptr), rows, n_cells)
    indptr = np.concatenate([[0], np.cumsum(row_lengths)])
    if square:
        return sparse.csr_matrix((matrix.data, rows[matrix.indices], indptr), shape=(n_cells, n_cells))
    return sparse.csr_matrix((matrix.data, matrix.indices, indptr), shape=(n_cells, matrix.shape[1]))


def _consensus_graphs(kernels: KernelSet, weights: np.ndarray) -> tuple[sparse.csr_matrix, sparse.csr_matrix]:
    """Make the consensus graph's connectivities, with 1 as the strongest, and its distances."""
    connectivities = kernels.order.restore_graph(kernels.summed.graph(weights))
    connectivities.data /= connectivities.data.max(initial=1e-30)
    if kernels.nearest is None:
        distances = connectivities.copy()
        distances.data = 1 - distances.data
    else:
        distances = neighbor_matrix(*kernels.order.restore_neighbors(kernels.nearest))
        distances.sort_indices()
    np.maximum(distances.data, 1e-6, out=distances.data)  # a stored 0 would be dropped as "no edge"
    return connectivities, distances


def _pca_params() -> dict[str, Any]:
    """Tell ingest that the loadings cover all genes. From 1.13 it asks for a None, which older anndata cannot read."""
    params: dict[str, Any] = {"zero_center": True, "use_highly_variable": False}
    if tuple(map(int, version("scanpy").split(".")[:2])) >= (1, 13):
        params["mask_var"] = None
    return params


def _embedding_changes(embedded: Embedded) -> Changes:
    """Lay out the embeddings that were computed on the way. A plain PCA goes where `sc.pp.pca` puts its own."""
    changes = Changes()
    # A corrected embedding of our own takes the place of the uncorrected one.
    for embedding in [*embedded.uncorrected, *embedded.embeddings]:
        if embedding.computed is not None:
            changes["obsm"][embedding.rep] = for_the_user(embedding.computed)
        if pca := embedding.pca:
            fingerprint = Fingerprint.of(Matrix.of(embedding.computed, embedding.rep), embedded.plan.data.obs_names)
            changes["varm"][PCA_LOADINGS] = pca.loadings
            changes["uns"][PCA_NOTES] = {
                "params": _pca_params(),
                "variance": pca.variances,
                "variance_ratio": pca.variances / max(pca.total_variance, 1e-30),
                PCA_MARK: fingerprint.to_entry(),
            }
    return changes


def _batch_params(embedded: Embedded) -> dict[str, Any]:
    """Record a correction, whether this call made it or the one whose kernels it used."""
    plan = embedded.plan
    if plan.kernels_from:
        return {name: plan.kernels_from.param_list(name) or None for name in ("batch_key", "uncorrected")}
    if not plan.batches:
        return {}
    return {"batch_key": plan.batches.columns, "uncorrected": [embedding.rep for embedding in embedded.uncorrected]}


def _rep_for_scanpy(embedded: Embedded, changes: Changes, fallback: str) -> dict[str, Any]:
    """Name the one array that UMAP asks for. Without it, UMAP might run a PCA."""
    data = embedded.plan.data
    for embedding in embedded.embeddings:
        width = embedding.values.shape[1]
        if embedding.is_plain_pca and embedding.rep == PCA_KEY and data.n_vars > NARROW:
            return {"n_pcs": width}  # with a `use_rep`, ingest would not project new cells
        stored = changes["obsm"].get(embedding.rep, data.obsm.get(embedding.rep))
        if isinstance(stored, np.ndarray) and stored.ndim == 2:
            return {"use_rep": embedding.rep, "n_pcs": width if embedded.n_pcs else None}
    return {"use_rep": fallback}


def _rep_for_muon(embedded: Embedded) -> dict[str, Any]:
    """Name one modality's array: muon's UMAP fails on a second modality that lacks cells. −1 stands for None."""
    mdata = embedded.plan.data
    keys = [mdata.split_key(embedding.rep) for embedding in reversed(embedded.uncorrected)]
    first_reps = {modality: key for modality, key in keys if modality is not None}
    largest = max(first_reps or mdata.modalities, key=lambda modality: mdata.modalities[modality].n_obs)
    return {"use_rep": {largest: first_reps.get(largest, -1)}, "n_pcs": {largest: -1}}


def _params(embedded: Embedded, kernels: KernelSet, changes: Changes, fallback_rep: str) -> dict[str, Any]:
    plan = embedded.plan
    settings = plan.call.settings
    earlier = plan.kernels_from
    params = {
        "preset": settings.preset_name,
        "n_neighbors": int(earlier.params["n_neighbors"]) if earlier else neighbors_used(kernels, settings),
        "random_state": settings.seed,
        "search": kernels.search,
        "embeddings": embedded.reps or None,
        "shares": embedded.priors if embedded.reps else None,
        "modalities": embedded.modalities if len(set(embedded.modalities)) > 1 else None,
        **_batch_params(embedded),
        "n_leading_columns": embedded.n_pcs,
        "method": "umap",  # scanpy's UMAP warns about any other
        "metric": "euclidean",
        **(_rep_for_muon(embedded) if plan.data.is_mudata else _rep_for_scanpy(embedded, changes, fallback_rep)),
    }
    return {name: value for name, value in params.items() if value is not None}  # older anndata cannot read None


def _kernel_changes(
    embedded: Embedded,
    slots: Slots,
    kernels: KernelSet,
    weights: np.ndarray,
    rows: np.ndarray | None,
    fallback_rep: str,
) -> Changes:
    """Lay out the embeddings, the kernels over `rows` and their consensus graph, with the start of the run's entry."""
    plan = embedded.plan
    changes = _embedding_changes(embedded)
    table = kernel_table(kernels, weights, embedded, slots)
    jobs: list[Callable[[], Any]] = [partial(_consensus_graphs, kernels, weights)]
    jobs += [partial(restore_kernel, matrix, kernels.order) for matrix in kernels.matrices]
    graphs, *restored = plan.call.workers.map(lambda job: job(), jobs, "storing")
    keys = [slots.connectivities, slots.distances, *table["obsp"]]
    for key, matrix in zip(keys, [*graphs, *restored], strict=True):
        changes["obsp"][key] = _among_all_cells(matrix, rows, plan.data.n_obs, square=True)

    recipe = embedded.recipe
    entry = {
        "params": _params(embedded, kernels, changes, fallback_rep),
        "connectivities_key": slots.connectivities,
        "distances_key": slots.distances,
        "kernels": table,
        "input": embedded.summary,
        "recipe": recipe_entry(recipe),
    }
    if recipe.options.get(WHOLE) and not recipe.use_rep:
        entry["read_as"] = dict(recipe.options[WHOLE])  # the earlier releases read these, and the recipe has them too
    changes["uns"][slots.key] = entry
    return changes


def _replacing_earlier_run(changes: Changes, embedded: Embedded, slots: Slots) -> Changes:
    input_reps = [embedding.rep for embedding in [*embedded.embeddings, *embedded.uncorrected]]
    changes.replace_run(embedded.plan.call.runs, slots, keep=input_reps)
    return changes


def lay_out_kernels(embedded: Embedded, slots: Slots, kernels: KernelSet) -> Changes:
    """Lay out the result of `pp.kernels`."""
    changes = _kernel_changes(embedded, slots, kernels, kernels.priors, None, fallback_rep="X")
    return _replacing_earlier_run(changes, embedded, slots)


def _label_columns(
    slots: Slots, labels: np.ndarray, names: list[str], confidence: np.ndarray, embedded: Embedded, request: Request
) -> dict[str, Any]:
    """Give the columns of labels and confidence over all cells. Rows that are no cells get a confidence of 0."""
    is_empty = embedded.is_empty
    if is_empty is not None:
        confidence = np.where(is_empty if request.rows is None else is_empty[request.rows], 0, confidence)
    if restriction := request.restriction:
        return {slots.key: restriction.labels(labels, names), slots.confidence: restriction.confidence(confidence)}
    return {slots.key: pd.Categorical.from_codes(labels, names), slots.confidence: confidence}


def _matching_colors(slots: Slots, columns: dict[str, Any]) -> dict[str, list[str]]:
    """Colour the clusters, and their subclusters in shades of the same."""
    clusters = columns[slots.key]
    subclusters = columns[slots.subclusters.key]
    colors = palette(len(clusters.categories))
    is_labelled = subclusters.codes >= 0
    parents = parents_of(subclusters.codes[is_labelled].astype(int), clusters.codes[is_labelled])
    return {slots.colors: colors, slots.subclusters.colors: shades(colors, parents)}


def _tree_of(outcome: Outcome, request: Request, n_cells: int) -> tuple[ClusterTree, dict[str, pd.DataFrame]]:
    """Build the first clustering's tree, and give the hierarchy's tables. Without a hierarchy it is a bare root."""
    first = outcome.clusterings[0]
    finest = (first.subclusters or first).labels
    clusters = parents_of(finest, first.labels)
    tables = {}
    splits = []
    branches = np.zeros_like(clusters)
    if hierarchy := outcome.hierarchy:
        groups = hierarchy.groups[outcome.kernels.order.places]
        solved = slice(None) if outcome.sketch is None else outcome.sketch
        tables["splits"] = split_table(hierarchy, groups, first.labels[solved])
        tables["branches"], branches = branch_table(hierarchy, groups, finest[solved])
        splits = list(zip(tables["splits"]["parent"], tables["branches"]["support"], strict=False))[1:]
    names = subcluster_names(request.label_names(first.n_clusters), clusters)
    tree, leaves = ClusterTree.from_splits(splits, branches, clusters, names)
    cell_leaves = np.append(NO_NODE, leaves)[_finest_numbers(first, request, n_cells)]
    return replace(tree, cell_leaves=cell_leaves), tables


def _finest_numbers(clustering: Clustering, request: Request, n_cells: int) -> np.ndarray:
    """Give each cell's subcluster, or cluster if there are none, numbered from 1. It is 0 outside `restrict_to`."""
    return _among_all_cells((clustering.subclusters or clustering).labels + 1, request.rows, n_cells)


def _request_params(request: Request, cluster_numbers: list[int]) -> dict[str, Any]:
    params: dict[str, Any] = {
        "n_clusters": cluster_numbers if request.is_list else cluster_numbers[0],
        "count_was_given": request.cluster_numbers is not None,
    }
    if request.restriction:
        params["restrict_to"] = {"column": request.restriction.column, "categories": request.restriction.categories}
    if request.sketch:
        params["sketch"] = request.sketch
    return params


def lay_out_run(embedded: Embedded, request: Request, outcome: Outcome) -> tuple[Changes, ClusterTree]:
    """Lay out the result of `tl.emkcf`, and give its tree. The first clustering's weights make the consensus graph."""
    data = embedded.plan.data
    slots = request.slots
    first = outcome.clusterings[0]
    solved_rows = request.rows
    if outcome.sketch is not None:
        solved_rows = outcome.sketch if request.rows is None else request.rows[outcome.sketch]
    changes = _kernel_changes(embedded, slots, outcome.kernels, first.weights, solved_rows, request.columns[0].factor)
    obs = changes["obs"]
    entry = changes["uns"][slots.key]

    for column, clustering in zip(request.columns, outcome.clusterings, strict=True):
        names = request.label_names(clustering.n_clusters)
        obs |= _label_columns(column, clustering.labels, names, clustering.confidence, embedded, request)
        changes["obsm"][column.factor] = _among_all_cells(clustering.factor, request.rows, data.n_obs)
    if subclusters := first.subclusters:
        parents = parents_of(subclusters.labels, first.labels)
        names = subcluster_names(request.label_names(first.n_clusters), parents)
        obs |= _label_columns(slots.subclusters, subclusters.labels, names, subclusters.confidence, embedded, request)
        changes["uns"].update(_matching_colors(slots, obs))
        entry["subclusters"] = pd.DataFrame({"cluster": parents, "n_cells": np.bincount(subclusters.labels)}, names)
    tree, hierarchy_tables = _tree_of(outcome, request, data.n_obs)
    entry |= hierarchy_tables
    entry["tree"], obs[slots.leaf] = tree_slots(tree, data.obs_names, _finest_numbers(first, request, data.n_obs))
    if request.sketch:
        obs[slots.in_sketch] = _among_all_cells(np.ones(request.sketch, bool), solved_rows, data.n_obs)

    cluster_numbers = [clustering.n_clusters for clustering in outcome.clusterings]
    entry["params"] |= _request_params(request, cluster_numbers)
    entry["objective"] = first.objective
    entry["candidates"] = candidate_table(outcome.hierarchy, cluster_numbers)
    if request.is_list:
        entry["by_count"] = {
            str(clustering.n_clusters): {"objective": clustering.objective, "weights": clustering.weights}
            for clustering in outcome.clusterings
        }
    return _replacing_earlier_run(changes, embedded, slots), tree


def provenance(messages: list[str]) -> dict[str, str]:
    """Give the entries by which a report tells how a run was made: its warnings, one to a line, and the versions."""
    lines = [" ".join(message.replace("\0", "").split()) for message in messages]
    return {"warnings": "\n".join(dict.fromkeys(lines)), "versions": versions()}


@cache
def versions() -> str:
    """Name the packages that decide a result."""
    return ", ".join(f"{name} {version(name)}" for name in ("scemkcf", "scanpy", "anndata", "numpy", "scipy"))
