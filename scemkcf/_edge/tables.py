"""The core's records as the tables and matrices that users see."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..core._hierarchy import Hierarchy
from ..core._kernels import neighbor_matrix
from ..core._pipeline import consensus_graph
from ..core._records import KernelSet
from ..core._workers import Workers
from .arguments import Settings
from .limits import warn_if_fewer_neighbors
from .slots import Changes, Names, is_mudata
from .sources import Sources


def among_all_cells(matrix: Any, rows: np.ndarray | None, n_cells: int, *, square: bool = False) -> Any:
    """Place a matrix over some cells, given in rising order, among all cells. The other rows are empty."""
    if rows is None:
        return matrix
    if not sparse.issparse(matrix):
        whole = np.zeros((n_cells, *matrix.shape[1:]), matrix.dtype)
        whole[rows] = matrix
        return whole
    indptr = np.concatenate([[0], np.cumsum(among_all_cells(np.diff(matrix.indptr), rows, n_cells))])
    indices, width = (rows[matrix.indices], n_cells) if square else (matrix.indices, matrix.shape[1])
    return sparse.csr_matrix((matrix.data, indices, indptr), shape=(n_cells, width))


def kernel_table(kernels: KernelSet, weights: np.ndarray, sources: Sources, names: Names) -> pd.DataFrame:
    """Describe each kernel, under a name of its own."""
    origins: list[Any] = [*sources.embeddings, *sources.graphs]
    index: list[str] = []
    for kernel in kernels.kernels:
        name = "_".join(filter(None, [origins[kernel.source].name, kernel.variant]))
        while name in index:
            name += "_again"
        index.append(name)
    reps = [origins[kernel.source].rep for kernel in kernels.kernels]
    columns = {"rep": reps, "weight": weights, "trust": kernels.trust, "obsp": [names.kernel(name) for name in index]}
    return pd.DataFrame(columns, index=index)


def _counts_shown(hierarchy: Hierarchy, solved: list[int]) -> np.ndarray:
    return np.arange(1, min(hierarchy.n_groups, 2 * max(hierarchy.suggested, *solved) + 5) + 1)


def candidate_table(hierarchy: Hierarchy | None, solved: list[int]) -> pd.DataFrame:
    """Score the counts around the suggested one. Without a hierarchy, only the solved counts were considered."""
    if hierarchy is None:
        counts, scores = np.array(sorted(solved)), np.ones(len(solved))
    else:
        counts = np.union1d(_counts_shown(hierarchy, solved), solved)
        scores = np.append(hierarchy.scores(), 0)[np.minimum(counts - 1, hierarchy.n_groups)]
    columns = {"n_clusters": counts, "score": scores, "chosen": np.isin(counts, solved)}
    return pd.DataFrame(columns, index=counts.astype(str).tolist())


def split_table(hierarchy: Hierarchy, groups: np.ndarray, labels: np.ndarray) -> pd.DataFrame:
    """Say which branch splits on the way to each count. `groups` and `labels` are each solved cell's.

    The row for a count names the new branch and the branch it leaves, with the new branch's cells at that count and
    the final cluster that most cells of each of the two are in.
    """
    cells = sparse.coo_matrix((np.ones(len(groups)), (groups, labels))).toarray()
    rows = []
    for merge in hierarchy.merges:
        kept, absorbed = cells[merge.kept], cells[merge.absorbed]
        rows.append((merge.absorbed, merge.kept, int(absorbed.sum()), absorbed.argmax(), kept.argmax()))
        kept += absorbed
    root = hierarchy.merges[-1].kept if hierarchy.merges else 0
    rows.append((root, root, int(cells[root].sum()), cells[root].argmax(), cells[root].argmax()))
    counts = _counts_shown(hierarchy, [cells.shape[1]])
    table = pd.DataFrame(
        rows[::-1][: len(counts)],
        counts.astype(str).tolist(),
        ["branch", "parent", "n_cells", "cluster", "parent_cluster"],
    )
    # Branches are numbered by the count at which they appear.
    number = dict(zip(table["branch"], counts, strict=True))
    return table.assign(branch=counts, parent=table["parent"].map(number))


def _graphs(kernels: KernelSet, weights: np.ndarray) -> tuple[sparse.csr_matrix, sparse.csr_matrix]:
    """Make the consensus graph's connectivities, with 1 as the strongest, and its distances."""
    connectivities = kernels.arrangement.restore_graph(consensus_graph(kernels, weights))
    connectivities.data /= connectivities.data.max(initial=1e-30)
    if kernels.nearest is None:
        distances = connectivities.copy()
        distances.data = 1 - distances.data
    else:
        distances = neighbor_matrix(*kernels.arrangement.restore_neighbors(kernels.nearest))
        distances.sort_indices()
    np.maximum(distances.data, 1e-6, out=distances.data)  # a stored 0 would be dropped as "no edge"
    return connectivities, distances


def _umap_rep(data: Any, sources: Sources, changes: Changes, settings: Settings, names: Names) -> dict[str, Any]:
    """Name the one array that UMAP asks for, in scanpy's way or, for modalities, in muon's."""
    if is_mudata(data):
        reps = dict(rep.split(":", 1) for rep in reversed(sources.reps) if rep.partition(":")[0] in data.mod)
        # muon reads the array only to place unconnected parts, and cannot take a second modality that lacks cells.
        modality = max(reps or data.mod, key=lambda name: data.mod[name].n_obs)
        return {"use_rep": {modality: reps.get(modality, -1)}, "n_pcs": {modality: -1}}
    for embedding in sources.embeddings:
        stored = changes["obsm"].get(embedding.rep, data.obsm.get(embedding.rep))
        if isinstance(stored, np.ndarray) and stored.ndim == 2:
            return {"use_rep": embedding.rep, **({"n_pcs": embedding.values.shape[1]} if settings.n_pcs else {})}
    return {"use_rep": names.factor if names.factor in changes["obsm"] else next(iter(sources.reps), "X")}


def add_kernels(
    changes: Changes,
    data: Any,
    rows: np.ndarray | None,
    kernels: KernelSet,
    weights: np.ndarray,
    sources: Sources,
    settings: Settings,
    names: Names,
    workers: Workers,
) -> dict[str, Any]:
    """Add the kernels over `rows` and their consensus graph to `changes`. Return their entry for `uns`."""
    table = kernel_table(kernels, weights, sources, names)
    matrices = [
        *_graphs(kernels, weights),
        *workers.map(kernels.arrangement.restore_kernel, kernels.matrices, "storing"),
    ]
    for key, matrix in zip([names.connectivities, names.distances, *table["obsp"]], matrices, strict=True):
        changes["obsp"][key] = among_all_cells(matrix, rows, data.n_obs, square=True)

    n_neighbors = kernels.nearest.indices.shape[1] if kernels.nearest else settings.n_neighbors
    warn_if_fewer_neighbors(n_neighbors, settings, len(kernels.arrangement.rows))
    params = {
        "preset": settings.preset_name,
        "n_neighbors": n_neighbors,
        "random_state": settings.seed,
        "search": kernels.search,
        "embeddings": sources.reps or None,
        "n_leading_columns": settings.n_pcs or None,
        # scanpy's UMAP warns unless it finds this method.
        "method": "umap",
        "metric": "euclidean",
        **_umap_rep(data, sources, changes, settings, names),
    }
    return {
        "params": {
            name: value for name, value in params.items() if value is not None
        },  # older anndata cannot read None
        "connectivities_key": names.connectivities,
        "distances_key": names.distances,
        "kernels": table,
    }
