"""Stores a run's tree and each cell's leaf, and reads them back."""

import numpy as np
import pandas as pd

from .._format.slots import Slots
from .._input.arguments.container import Container, run_column
from .._input.run import Run
from .older import recover_tree
from .tree import NO_NODE, ClusterTree

_NOT_ONE_RUN = (
    "as after objects that were clustered apart are concatenated: the same label may then mean different types. "
    "Run `scemkcf.tl.emkcf` on all these cells together, or look at each object by itself."
)
# A node's identity is its number plus a multiple of this, which differs between runs.
_MOST_NODES, _MOST_RUNS = 10**5, 10**7


def tree_slots(tree: ClusterTree, cell_names: pd.Index, cell_labels: np.ndarray) -> tuple[pd.DataFrame, np.ndarray]:
    """Give the table of nodes and the column of leaves. Their identities tell this run's cells from any other's."""
    # The run is known by which cell got which label. A sum does not depend on the cells' order.
    keys = pd.util.hash_array(np.asarray(cell_names, object), categorize=False) % _MOST_RUNS
    first = int(keys.astype(np.int64) @ (cell_labels + 1) % _MOST_RUNS + 1) * _MOST_NODES
    nodes = np.arange(len(tree.parents))
    identities = np.append(first + nodes, NO_NODE)
    columns = {
        "node": identities[nodes],
        "parent": identities[tree.parents],
        "level": ["subcluster" if tree.is_inside_cluster(node) else "cluster" for node in nodes.tolist()],
        "cluster": tree.clusters,
        "label": tree.labels.tolist(),
        "n_cells": tree.n_cells,
        "support": tree.support,
    }
    return pd.DataFrame(columns, nodes.astype(str).tolist()), identities[tree.cell_leaves]


def read_tree(data: Container, run: Run) -> ClusterTree:
    """Read the tree behind a run's first count. Refuse it if the object has cells that the run never saw."""
    column = Slots(run.key).leaf
    if column in run.slots("obs") and "tree" not in run.entry:
        raise ValueError(f'`uns["{run.key}"]` is incomplete, {_NOT_ONE_RUN}')
    if "tree" in run.entry and column in data.obs:
        table = run.entry["tree"]
        leaves = pd.to_numeric(data.column(column), errors="coerce").to_numpy(float, na_value=np.nan)
        find = pd.Index(table["node"].to_numpy(float)).get_indexer
        support, clusters, labels = (table[name].to_numpy() for name in ("support", "cluster", "label"))
        tree = ClusterTree(find(table["parent"].to_numpy(float)), support, clusters, labels, find(leaves))
        labelled = pd.notna(run_column(data, run.names(run.solved_counts[0]).key).array)
        is_foreign = (tree.cell_leaves == NO_NODE) & (leaves != NO_NODE) & labelled
        fits = not is_foreign.any() and (tree.n_cells <= table["n_cells"].to_numpy()).all()
    else:
        tree, fits = recover_tree(data, run)
    if not fits:
        raise ValueError(f'Some cells are not from the run in `uns["{run.key}"]`, {_NOT_ONE_RUN}')
    return tree
