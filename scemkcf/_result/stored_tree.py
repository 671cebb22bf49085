"""Stores a run's tree and each cell's leaf, and reads them back."""

import numpy as np
import pandas as pd

from .._format.slots import Slots
from .._input.arguments.container import Container, run_column
from .._input.run import Run
from .older import UnknownCellsError, recover_tree
from .tree import NO_NODE, ClusterTree

_NOT_ONE_RUN = (
    "as after objects that were clustered apart are concatenated: the same label may then mean different types. "
    "Run `scemkcf.tl.emkcf` on all these cells together, or look at each object by itself."
)
# A node's identifier is its number plus a multiple of the first, which differs between runs.
_MAX_NODES = 10**5
_MAX_RUNS = 10**7


def tree_slots(tree: ClusterTree, cell_names: pd.Index, cell_labels: np.ndarray) -> tuple[pd.DataFrame, np.ndarray]:
    """Give the table of nodes and the column of leaves. Their identifiers tell this run's cells from any other's."""
    # The run is known by which cell got which label. A sum does not depend on the cells' order.
    hashes = pd.util.hash_array(np.asarray(cell_names, object), categorize=False) % _MAX_RUNS
    run_number = int(hashes.astype(np.int64) @ (cell_labels + 1) % _MAX_RUNS + 1)
    nodes = np.arange(len(tree.parents))
    identifiers = np.append(run_number * _MAX_NODES + nodes, NO_NODE)
    columns = {
        "node": identifiers[nodes],
        "parent": identifiers[tree.parents],
        "level": ["subcluster" if tree.is_inside_cluster(node) else "cluster" for node in nodes.tolist()],
        "cluster": tree.clusters,
        "label": tree.labels.tolist(),
        "n_cells": tree.n_cells,
        "support": tree.support,
    }
    return pd.DataFrame(columns, nodes.astype(str).tolist()), identifiers[tree.cell_leaves]


def _read_stored_tree(data: Container, run: Run) -> tuple[ClusterTree, bool]:
    """Read the table of nodes and the column of leaves, and tell whether all these cells can be the run's."""
    table = run.entry["tree"]
    leaves = pd.to_numeric(data.column(Slots(run.key).leaf), errors="coerce").to_numpy(float, na_value=np.nan)
    nodes = pd.Index(table["node"].to_numpy(float))
    tree = ClusterTree(
        parents=nodes.get_indexer(table["parent"].to_numpy(float)),
        support=table["support"].to_numpy(),
        clusters=table["cluster"].to_numpy(),
        labels=table["label"].to_numpy(),
        cell_leaves=nodes.get_indexer(leaves),
    )
    is_labelled = pd.notna(run_column(data, run.slots(run.cluster_numbers[0]).key).array)
    is_foreign = (tree.cell_leaves == NO_NODE) & (leaves != NO_NODE) & is_labelled
    return tree, not is_foreign.any() and (tree.n_cells <= table["n_cells"].to_numpy()).all()


def read_tree(data: Container, run: Run) -> ClusterTree:
    """Read the tree behind a run's first clustering. Refuse it if the object has cells that the run never saw."""
    column = Slots(run.key).leaf
    if column in run.written("obs") and "tree" not in run.entry:
        raise UnknownCellsError(f'`uns["{run.key}"]` is incomplete, {_NOT_ONE_RUN}')
    is_stored = "tree" in run.entry and column in data.obs
    tree, are_own_cells = _read_stored_tree(data, run) if is_stored else recover_tree(data, run)
    if not are_own_cells:
        raise UnknownCellsError(f'Some cells are not from the run in `uns["{run.key}"]`, {_NOT_ONE_RUN}')
    return tree
