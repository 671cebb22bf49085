"""Works out what the first two releases did not store: a run's recipe, its nodes, and each cell's leaf."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from .._format.slots import Slots, restricted_prefix, subcluster_names
from .._input.arguments.container import Container, run_column
from .._input.recipe import WHOLE, Recipe
from .._input.run import Run
from .._matrix.blocks import numeric
from .tree import NO_NODE, ClusterTree


class UnknownCellsError(ValueError):
    """It cannot be told which of the object's cells belong to which node of a run's tree."""


def recover_recipe(run: Run) -> Recipe:
    """Give the arguments that the run shows. Its matrix has no recipe, and so is inspected again."""
    reps = run.input_reps
    dropped_components = "Left out component" in run.entry.get("input", "")
    # Embeddings that were all the user's own are as good as named, unless some components were dropped.
    were_named = {"X", *run.written("obsm")}.isdisjoint(reps) and not dropped_components
    return Recipe(reps if were_named else [], {WHOLE: run.entry.get("read_as", {})})


def _recover_nodes(run: Run, clusters: np.ndarray, labels: Sequence[str]) -> tuple[ClusterTree, np.ndarray]:
    """Build the tree from the table of splits, and give the node of each of the finest `labels`, in `clusters`."""
    if not run.has_hierarchy:
        return ClusterTree.from_splits([], np.zeros_like(clusters), clusters, labels)
    table = run.entry["splits"].iloc[: len(labels)]
    if "branches" in run.entry:
        table = table.join(run.entry["branches"], how="inner")
        leaves = table["leaf"].to_numpy()
        support = table["support"].to_numpy()[1:]
    else:
        # The first release stored where most cells of each side ended, and a score for each number of clusters.
        leaves = table["cluster"].to_numpy(copy=True)
        for row in table.itertuples():
            leaves[row.parent - 1] = row.parent_cluster
        scores = np.maximum(run.entry["candidates"]["score"].to_numpy()[: len(table)], 1e-300)
        support = scores[1:] / (scores[1:] + scores[:-1])
    branches = np.zeros(len(labels), int)
    branches[leaves] = table["branch"]
    return ClusterTree.from_splits(zip(table["parent"].iloc[1:], support, strict=True), branches, clusters, labels)


def _identify(labels: pd.Series, names: Sequence[str], sizes: np.ndarray) -> np.ndarray | None:
    """Give each cell's position among the run's `names`, which had these `sizes`, or None if it cannot be told.

    That goes by name if no label has more cells than it had, or else by size if those are unchanged and all differ.
    """
    codes, present_names = pd.factorize(labels.to_numpy(str))
    present_sizes = np.bincount(codes)
    by_name = pd.Index(names).get_indexer(present_names)
    if (by_name >= 0).all() and (present_sizes <= sizes[by_name]).all():
        return by_name[codes]
    if len(present_sizes) == len(sizes) and sorted(present_sizes) == sorted(set(sizes)):
        return pd.Index(sizes).get_indexer(present_sizes)[codes]
    return None


def _recover_clusters(data: Container, run: Run, names: list[str], prefix: str, sizes: np.ndarray) -> np.ndarray:
    """Give each cell's cluster, or −1: from U, which no renaming touches, or failing that from its label."""
    slots = run.slots(len(names))
    if slots.factor in data.obsm:
        factor = numeric(data.obsm[slots.factor], "U")
        if factor.shape[1] == len(names):
            return np.where(factor @ np.ones(len(names)) > 0, np.asarray(factor.argmax(axis=1)).ravel(), -1)
    labels = run_column(data, slots.key)
    is_clustered = (labels.notna() & labels.astype(str).str.startswith(prefix)).to_numpy(bool)
    positions = _identify(labels[is_clustered], names, sizes)
    if positions is None:
        raise UnknownCellsError(
            f'`obs["{slots.key}"]` has been renamed, merged or concatenated, and nothing else tells which cells are '
            f'whose: `obs["{Slots(run.key).leaf}"]` and `obsm["{slots.factor}"]` are gone. Cluster these cells again.'
        )
    clusters = np.full(data.n_obs, -1)
    clusters[is_clustered] = positions
    return clusters


def _n_solved(data: Container, run: Run, is_clustered: np.ndarray) -> int:
    """Count the cells that the solver saw: with a sketch, those that are known to have been in it."""
    if "sketch" not in run.params:
        return int(is_clustered.sum())
    column = Slots(run.key).in_sketch
    return int((is_clustered & data.column(column).isin([True]).to_numpy()).sum()) if column in data.obs else 0


def recover_tree(data: Container, run: Run) -> tuple[ClusterTree, bool]:
    """Rebuild the tree and its cells, and tell whether all these cells can be the run's."""
    n_clusters = run.cluster_numbers[0]
    prefix = restricted_prefix(run.params["restrict_to"]["categories"]) if run.is_restricted else ""
    names = [f"{prefix}{cluster}" for cluster in range(n_clusters)]
    finest = run.entry.get("subclusters", pd.DataFrame({"cluster": range(n_clusters), "n_cells": np.inf}, names))
    parents = finest["cluster"].to_numpy()
    sizes = finest["n_cells"].to_numpy(float)
    cluster_sizes = np.bincount(parents, sizes)
    labels = subcluster_names(names, parents)
    tree, leaves = _recover_nodes(run, parents, labels)
    clusters = _recover_clusters(data, run, names, prefix, cluster_sizes)

    column = Slots(run.key).subclusters.key
    cell_leaves = np.full(data.n_obs, NO_NODE)
    for cluster in range(n_clusters):
        members = np.flatnonzero(parents == cluster)
        is_inside = clusters == cluster
        positions = None
        if len(members) > 1 and column in data.obs:
            positions = _identify(data.column(column)[is_inside], [labels[i] for i in members], sizes[members])
        # Where subclusters can no longer be told, their cells are known only as the cluster's.
        cell_leaves[is_inside] = (
            tree.common_ancestor(leaves[members]) if positions is None else leaves[members][positions]
        )

    has_grown = (np.bincount(clusters + 1, minlength=n_clusters + 1)[1:] > cluster_sizes).any()
    if run.has_hierarchy:
        has_grown |= _n_solved(data, run, clusters >= 0) > run.entry["splits"]["n_cells"].iloc[0]
    return replace(tree, cell_leaves=cell_leaves), not has_grown
