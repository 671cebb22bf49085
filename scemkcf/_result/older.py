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


def recover_recipe(run: Run) -> Recipe:
    """Give the arguments that the run shows. Its matrix has no recipe, and so is inspected again."""
    reps, line = run.input_reps, run.entry.get("input", "")
    # Embeddings that were all the user's own are as good as named, unless some components were dropped.
    were_named = not {"X", *run.slots("obsm")} & set(reps) and "Left out component" not in line
    return Recipe(reps if were_named else [], {WHOLE: run.entry.get("read_as", {})})


def _recover_nodes(run: Run, clusters: np.ndarray, labels: Sequence[str]) -> tuple[ClusterTree, np.ndarray]:
    if not run.has_hierarchy:
        return ClusterTree.from_splits([], clusters * 0, clusters, labels)
    table = run.entry["splits"].iloc[: len(labels)]
    if "branches" in run.entry:
        table = table.join(run.entry["branches"], how="inner")
        leaves, support = table["leaf"].to_numpy(), table["support"].to_numpy()[1:]
    else:
        # The first release stored where most cells of each side ended, and a score for each count.
        leaves = table["cluster"].to_numpy(copy=True)
        for row in table.itertuples():
            leaves[row.parent - 1] = row.parent_cluster
        scores = np.maximum(run.entry["candidates"]["score"].to_numpy()[: len(table)], 1e-300)
        support = scores[1:] / (scores[1:] + scores[:-1])
    branches = np.zeros(len(labels), int)
    branches[leaves] = table["branch"]
    return ClusterTree.from_splits(zip(table["parent"].iloc[1:], support, strict=True), branches, clusters, labels)


def _identify(labels: pd.Series, names: Sequence[str], sizes: np.ndarray) -> np.ndarray | None:
    """Give each cell's position among `names`: by name if the `sizes` allow it, or else by a size that is unique."""
    codes, found = pd.factorize(labels.to_numpy(str))
    counts, by_name = np.bincount(codes), pd.Index(names).get_indexer(found)
    if (by_name >= 0).all() and (counts <= sizes[by_name]).all():
        return by_name[codes]
    if sorted(counts) == sorted(set(sizes)):
        return pd.Index(sizes).get_indexer(counts)[codes] if len(counts) == len(sizes) else None
    return None


def _recover_clusters(data: Container, run: Run, names: list[str], prefix: str, sizes: np.ndarray) -> np.ndarray:
    """Give each cell's cluster, or −1: from U, which no renaming touches, or failing that from its label."""
    slots = run.names(len(names))
    if slots.factor in data.obsm and (factor := numeric(data.obsm[slots.factor], "U")).shape[1] == len(names):
        return np.where(factor @ np.ones(len(names)) > 0, np.asarray(factor.argmax(axis=1)).ravel(), -1)
    labels, clusters = run_column(data, slots.key), np.full(data.n_obs, -1)
    inside = (labels.notna() & labels.astype(str).str.startswith(prefix)).to_numpy(bool)
    if (found := _identify(labels[inside], names, sizes)) is None:
        raise ValueError(
            f'`obs["{slots.key}"]` has been renamed, merged or concatenated, and nothing else tells which cells are '
            f'whose: `obs["{Slots(run.key).leaf}"]` and `obsm["{slots.factor}"]` are gone. Cluster these cells again.'
        )
    clusters[inside] = found
    return clusters


def recover_tree(data: Container, run: Run) -> tuple[ClusterTree, bool]:
    """Rebuild the tree and its cells, and tell whether all these cells can be the run's."""
    count, slots = run.solved_counts[0], Slots(run.key)
    prefix = restricted_prefix(run.params["restrict_to"]["categories"]) if run.is_restricted else ""
    names = [f"{prefix}{cluster}" for cluster in range(count)]
    finest = run.entry.get("subclusters", pd.DataFrame({"cluster": range(count), "n_cells": np.inf}, names))
    parents, sizes = finest["cluster"].to_numpy(), finest["n_cells"].to_numpy(float)
    labels = subcluster_names(names, parents)
    tree, leaves = _recover_nodes(run, parents, labels)
    clusters = _recover_clusters(data, run, names, prefix, np.bincount(parents, sizes))
    cell_leaves = np.full(data.n_obs, NO_NODE)
    for cluster in range(count):
        own, cells, found = np.flatnonzero(parents == cluster), clusters == cluster, None
        if len(own) > 1 and slots.subclusters.key in data.obs:
            found = _identify(data.column(slots.subclusters.key)[cells], [labels[i] for i in own], sizes[own])
        # Where subclusters can no longer be told, their cells are known only as the cluster's.
        cell_leaves[cells] = tree.common_ancestor(leaves[own]) if found is None else leaves[own][found]
    solved = clusters >= 0
    if "sketch" in run.params:
        solved &= data.column(slots.in_sketch).isin([True]).to_numpy() if slots.in_sketch in data.obs else False
    fits = (np.bincount(clusters + 1, minlength=count + 1)[1:] <= np.bincount(parents, sizes)).all()
    fits &= not run.has_hierarchy or solved.sum() <= run.entry["splits"]["n_cells"].iloc[0]
    return replace(tree, cell_leaves=cell_leaves), bool(fits)
