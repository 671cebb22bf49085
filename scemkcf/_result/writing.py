"""Lays out kernels and clusterings in their slots."""

from dataclasses import dataclass, field, replace
from functools import cache, partial
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .._core.compute.arrays import parents_of
from .._core.compute.workers import Workers
from .._core.kernels import neighbor_matrix, restore_kernel
from .._core.records import KernelSet, Outcome
from .._core.solve import Clustering, Subclusters
from .._format.slots import PCA_KEY, PCA_LOADINGS, PCA_MARK, PCA_NOTES, Slots, subcluster_names
from .._input.arguments.checks import Settings
from .._input.arguments.container import Container
from .._input.arguments.limits import neighbors_used
from .._input.arguments.request import Request
from .._input.embed.sources import Sources
from .._input.form import NARROW
from .._input.recipe import WHOLE
from .._matrix.fingerprint import take_fingerprint
from .._matrix.rows import Matrix
from .._matrix.scratch import for_the_user
from .changes import Changes
from .colors import palette, shades
from .stored_recipe import as_entry, recipe_entry
from .stored_tree import tree_slots
from .tables import branch_table, candidate_table, kernel_table, split_table
from .tree import NO_NODE, ClusterTree


def _among_all_cells(matrix: Any, rows: np.ndarray | None, n_cells: int, *, square: bool = False) -> Any:
    """Place a matrix over some cells, given in rising order, among all cells. The other rows are empty."""
    if rows is None:
        return matrix
    if not sparse.issparse(matrix):
        whole = np.zeros((n_cells, *matrix.shape[1:]), matrix.dtype)
        whole[rows] = matrix
        return whole
    indptr = np.concatenate([[0], np.cumsum(_among_all_cells(np.diff(matrix.indptr), rows, n_cells))])
    indices, width = (rows[matrix.indices], n_cells) if square else (matrix.indices, matrix.shape[1])
    return sparse.csr_matrix((matrix.data, indices, indptr), shape=(n_cells, width))


def _graphs(kernels: KernelSet, weights: np.ndarray) -> tuple[sparse.csr_matrix, sparse.csr_matrix]:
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
    is_new = tuple(map(int, version("scanpy").split(".")[:2])) >= (1, 13)
    return {"zero_center": True, "use_highly_variable": False, **({"mask_var": None} if is_new else {})}


@dataclass(frozen=True)
class Writer:
    """Lays out one call's results as changes that replace an earlier run's. `data` is only read."""

    data: Container
    sources: Sources
    settings: Settings
    names: Slots
    workers: Workers
    changes: Changes = field(default_factory=Changes)

    def kernels(self, kernels: KernelSet) -> Changes:
        """Lay out the result of `pp.kernels`."""
        self._add_embeddings()
        return self._replace_run(self._add_graphs(kernels, kernels.priors, None, fallback_rep="X"))

    def outcome(self, request: Request, outcome: Outcome) -> Changes:
        """Lay out the result of `tl.emkcf`. The first count's weights make the graph."""
        self._add_embeddings()
        rows, sketch = request.rows, outcome.sketch
        solved_rows = rows if sketch is None else sketch if rows is None else rows[sketch]
        for column, clustering in zip(request.columns, outcome.clusterings, strict=True):
            self._add_labels(column, clustering, request)
        first, found = outcome.clusterings[0], [clustering.n_clusters for clustering in outcome.clusterings]
        entry = self._add_graphs(outcome.kernels, first.weights, solved_rows, request.columns[0].factor)
        entry |= {"objective": first.objective, "candidates": candidate_table(outcome.hierarchy, found)}
        params = entry["params"]
        params |= {
            "n_clusters": found if request.column_for_each else found[0],
            "count_was_given": request.counts is not None,
        }
        if first.subclusters:
            entry["subclusters"] = self._add_subclusters(first, first.subclusters, request)
        entry |= self._add_tree(outcome, request)
        if request.column_for_each:
            entry["by_count"] = {
                str(one.n_clusters): {"objective": one.objective, "weights": one.weights} for one in outcome.clusterings
            }
        if request.restriction:
            params["restrict_to"] = {"column": request.restriction.column, "categories": request.restriction.categories}
        if request.sketch:
            params["sketch"] = request.sketch
            in_sketch = _among_all_cells(np.ones(request.sketch, bool), solved_rows, self.data.n_obs)
            self.changes["obs"][self.names.in_sketch] = in_sketch
        return self._replace_run(entry)

    def _add_tree(self, outcome: Outcome, request: Request) -> dict[str, Any]:
        """Add each cell's leaf at the first count, and return the tree's tables. Without splits it is a bare root."""
        first, tables = outcome.clusterings[0], {}
        finest = (first.subclusters or first).labels
        clusters = parents_of(finest, first.labels)
        splits, branches = list[tuple[int, float]](), np.zeros_like(clusters)
        if hierarchy := outcome.hierarchy:
            groups = hierarchy.groups[outcome.kernels.order.places]
            solved = slice(None) if outcome.sketch is None else outcome.sketch
            tables["splits"] = split_table(hierarchy, groups, first.labels[solved])
            tables["branches"], branches = branch_table(hierarchy, groups, finest[solved])
            splits = list(zip(tables["splits"]["parent"], tables["branches"]["support"], strict=False))[1:]
        labels = subcluster_names(request.label_names(first.n_clusters), clusters)
        tree, leaves = ClusterTree.from_splits(splits, branches, clusters, labels)
        numbers = _among_all_cells(finest + 1, request.rows, self.data.n_obs)
        tree = replace(tree, cell_leaves=np.append(NO_NODE, leaves)[numbers])
        tables["tree"], self.changes["obs"][self.names.leaf] = tree_slots(tree, self.data.obs_names, numbers)
        return tables

    def _replace_run(self, entry: dict[str, Any]) -> Changes:
        self.changes.replace_run(self.data, self.names, entry, keep=self.sources.input_reps)
        return self.changes

    def _add_embeddings(self) -> None:
        """Add the embeddings that were computed on the way. A plain PCA goes where `sc.pp.pca` puts its own."""
        # A corrected embedding of our own takes the place of the uncorrected one.
        for one in [*self.sources.uncorrected, *self.sources.embeddings]:
            if one.computed is not None:
                self.changes["obsm"][one.rep] = for_the_user(one.computed)
            if (pca := one.pca) is not None:
                self.changes["varm"][PCA_LOADINGS] = pca.loadings
                self.changes["uns"][PCA_NOTES] = {
                    "params": _pca_params(),
                    "variance": pca.variances,
                    "variance_ratio": pca.variances / max(pca.total_variance, 1e-30),
                    PCA_MARK: as_entry(take_fingerprint(Matrix.of(one.computed, one.rep), self.data.obs_names)),
                }

    def _add_column(
        self, column: Slots, labels: np.ndarray, names: list[str], confidence: np.ndarray, request: Request
    ) -> None:
        if (empty := self.sources.empty) is not None:
            confidence = confidence * ~(empty if request.rows is None else empty[request.rows])
        if restriction := request.restriction:
            values, confidence = restriction.labels(labels, names), restriction.confidence(confidence)
        else:
            values = pd.Categorical.from_codes(labels, names)
        self.changes["obs"].update({column.key: values, column.confidence: confidence})

    def _add_labels(self, column: Slots, clustering: Clustering, request: Request) -> None:
        self._add_column(
            column, clustering.labels, request.label_names(clustering.n_clusters), clustering.confidence, request
        )
        self.changes["obsm"][column.factor] = _among_all_cells(clustering.factor, request.rows, self.data.n_obs)

    def _add_subclusters(self, clustering: Clustering, inner: Subclusters, request: Request) -> pd.DataFrame:
        """Add their columns, and colours for both levels so that the two agree. Return their table."""
        parents, column = parents_of(inner.labels, clustering.labels), self.names.subclusters
        names = subcluster_names(request.label_names(clustering.n_clusters), parents)
        self._add_column(column, inner.labels, names, inner.confidence, request)
        coarse, fine = self.changes["obs"][self.names.key], self.changes["obs"][column.key]
        colors, labelled = palette(len(coarse.categories)), fine.codes >= 0
        self.changes["uns"][self.names.colors] = colors
        self.changes["uns"][column.colors] = shades(
            colors, parents_of(fine.codes[labelled].astype(int), coarse.codes[labelled])
        )
        return pd.DataFrame({"cluster": parents, "n_cells": np.bincount(inner.labels)}, names)

    def _add_graphs(
        self, kernels: KernelSet, weights: np.ndarray, rows: np.ndarray | None, fallback_rep: str
    ) -> dict[str, Any]:
        """Add the kernels over `rows` and their consensus graph. Return their entry for `uns`."""
        names, settings, recipe = self.names, self.settings, self.sources.recipe
        table, earlier = kernel_table(kernels, weights, self.sources, names), self.sources.kernels_from
        jobs = [partial(restore_kernel, matrix, kernels.order) for matrix in kernels.matrices]
        graphs, *restored = self.workers.map(lambda job: job(), [partial(_graphs, kernels, weights), *jobs], "storing")
        keys = [names.connectivities, names.distances, *table["obsp"]]
        for key, matrix in zip(keys, [*graphs, *restored], strict=True):
            self.changes["obsp"][key] = _among_all_cells(matrix, rows, self.data.n_obs, square=True)
        params = {
            "preset": settings.preset_name,
            "n_neighbors": int(earlier.params["n_neighbors"]) if earlier else neighbors_used(kernels, settings),
            "random_state": settings.seed,
            "search": kernels.search,
            "embeddings": self.sources.reps or None,
            "shares": self.sources.priors if self.sources.reps else None,
            "modalities": self.sources.modalities if len(set(self.sources.modalities)) > 1 else None,
            **self._batch_params(),
            "n_leading_columns": self.sources.n_pcs,
            "method": "umap",  # scanpy's UMAP warns about any other
            "metric": "euclidean",
            **(self._rep_for_muon() if self.data.is_mudata else self._rep_for_scanpy(fallback_rep)),
        }
        return {
            # Older anndata cannot read None.
            "params": {name: value for name, value in params.items() if value is not None},
            "connectivities_key": names.connectivities,
            "distances_key": names.distances,
            "kernels": table,
            "input": self.sources.notes,
            "recipe": recipe_entry(recipe),
            # The earlier releases read these, and the recipe holds them too.
            **({"read_as": as_entry(given)} if (given := recipe.options.get(WHOLE)) and not recipe.use_rep else {}),
        }

    def _batch_params(self) -> dict[str, Any]:
        """Record a correction, whether this call made it or the one whose kernels it used."""
        sources = self.sources
        if earlier := sources.kernels_from:
            return {name: earlier.listed(name) or None for name in ("batch_key", "uncorrected")}
        if not sources.batches:
            return {}
        return {"batch_key": sources.batches.columns, "uncorrected": [one.rep for one in sources.uncorrected]}

    def _rep_for_scanpy(self, fallback: str) -> dict[str, Any]:
        """Name the one array that UMAP asks for. Without it, UMAP might run a PCA."""
        for one in self.sources.embeddings:
            stored = self.changes["obsm"].get(one.rep, self.data.obsm.get(one.rep))
            if one.is_plain_pca and one.rep == PCA_KEY and self.data.n_vars > NARROW:
                return {"n_pcs": one.values.shape[1]}  # with a `use_rep`, ingest would not project new cells
            if isinstance(stored, np.ndarray) and stored.ndim == 2:
                return {"use_rep": one.rep, "n_pcs": one.values.shape[1] if self.sources.n_pcs else None}
        return {"use_rep": fallback}

    def _rep_for_muon(self) -> dict[str, Any]:
        """Name one modality's array: muon's UMAP fails on a second modality that lacks cells. −1 stands for None."""
        modalities = self.data.modalities
        keys = (self.data.split_key(one.rep) for one in reversed(self.sources.uncorrected))
        reps = {name: key for name, key in keys if name is not None}
        modality = max(reps or modalities, key=lambda name: modalities[name].n_obs)
        return {"use_rep": {modality: reps.get(modality, -1)}, "n_pcs": {modality: -1}}


def provenance(said: list[str]) -> dict[str, str]:
    """Give the entries by which a report tells how a run was made: its warnings, one to a line, and the versions."""
    return {
        "warnings": "\n".join(dict.fromkeys(" ".join(one.replace("\0", "").split()) for one in said)),
        "versions": versions(),
    }


@cache
def versions() -> str:
    """Name the packages that decide a result."""
    return ", ".join(f"{name} {version(name)}" for name in ("scemkcf", "scanpy", "anndata", "numpy", "scipy"))
