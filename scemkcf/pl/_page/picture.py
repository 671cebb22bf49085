"""Chooses the cells that the page draws, and their places."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse
from threadpoolctl import threadpool_limits

from ..._core.compute.arrays import unit_rows
from ..._core.compute.products import neighbor_means
from ..._core.compute.workers import SERIAL
from ..._diagnostics.subsampling import Subsampler, order_by_name
from ..._format.slots import Slots
from ..._matrix.blocks import dense, numeric
from ..._result.embeddings import read_positions, run_embeddings
from ..._result.result import Result

# The most cells that are drawn: from a stored embedding, and from one that has to be computed.
MAX_STORED = 30_000
MAX_COMPUTED = 4_000
# Each group is sure of this many cells, or of fewer if the groups would otherwise take over half of all.
_EACH_GROUP = 30
# The t-SNE reads this many columns of each embedding.
_N_COLUMNS = 30
_PERPLEXITY = 30
_N_ITERATIONS = 500
# Without embeddings, random signals spread over the graph for this many steps, which makes neighbours alike.
_SPREADING_STEPS = 6
_TITLES = {"umap": "UMAP", "tsne": "t-SNE"}


@dataclass(frozen=True)
class Picture:
    """The `rows` of the cells that are drawn, their `positions`, and what kind of picture that is."""

    rows: np.ndarray
    positions: np.ndarray
    title: str
    is_computed: bool = False


def _subsample(cell_names: pd.Index, rows: np.ndarray, columns: list[np.ndarray], n_cells: int) -> np.ndarray:
    """Pick up to `n_cells` of these rows evenly, but first a few from every group, so that a rare one is seen."""
    if len(rows) <= n_cells:
        return rows
    n_groups = sum(int(codes.max()) + 2 for codes in columns)
    n_each = int(np.clip(n_cells // (2 * n_groups), 1, _EACH_GROUP))
    order = order_by_name(cell_names[rows])
    is_sure = np.zeros(len(rows), bool)
    for codes in columns:
        for picked in Subsampler(order, codes[rows], n_each).of_each().values():
            is_sure[picked] = True
    others = np.random.default_rng(0).permutation(np.flatnonzero(~is_sure))
    return rows[np.union1d(np.flatnonzero(is_sure), others[: max(n_cells - is_sure.sum(), 0)])]


def _stored_basis(result: Result) -> str | None:
    holders = {"": result.data} | {f"{name}:": adata for name, adata in result.data.modalities.items()}
    bases = (prefix + name for name in _TITLES for prefix, holder in holders.items() if f"X_{name}" in holder.obsm)
    return next(bases, None)


def _from_embeddings(result: Result, rows: np.ndarray) -> list[np.ndarray]:
    """Give the cells' directions in each embedding that the run clustered, scaled by its weight."""
    weights = result.run.entry["kernels"].groupby("rep", observed=True)["weight"].sum()
    all_directions = []
    for rep, embedding in run_embeddings(result).items():
        own_rows = rows if embedding.rows is None else embedding.rows[rows]
        distinct, positions = np.unique(own_rows[own_rows >= 0], return_inverse=True)
        if not len(distinct):
            continue
        values = np.nan_to_num(dense(embedding.matrix.take(distinct)).astype(np.float64))[positions]
        values -= values.mean(axis=0)
        values = values[:, np.argsort(-np.abs(values).mean(axis=0), kind="stable")[:_N_COLUMNS]]
        values /= np.abs(values).max() or 1
        directions = np.zeros((len(rows), values.shape[1] + 1))
        # The further column keeps apart what lies on one ray from the centre.
        directions[own_rows >= 0] = unit_rows(np.column_stack([values, np.full(len(values), values.std() or 1)]))
        all_directions.append(directions * np.sqrt(weights.get(rep, 1)))
    return all_directions


def _from_graph(result: Result, rows: np.ndarray) -> np.ndarray:
    key = Slots(result.run.key).connectivities
    if key not in result.data.obsp:
        raise KeyError("The run's embeddings and graph have been removed. Compute a UMAP, or pass `basis`.")
    graph = sparse.csr_matrix(numeric(result.data.obsp[key], f'`obsp["{key}"]`'), dtype=np.float32)
    signals = np.random.default_rng(0).normal(size=(graph.shape[0], _N_COLUMNS))
    return unit_rows(neighbor_means(graph, signals, _SPREADING_STEPS, SERIAL)[rows])


def _computed(result: Result, rows: np.ndarray) -> np.ndarray:
    """Lay the cells out by t-SNE, which unlike UMAP has nothing to compile first."""
    from sklearn.manifold import TSNE

    directions = _from_embeddings(result, rows) or [_from_graph(result, rows)]
    # A trace of noise parts cells that are equal, and gives a single column a second.
    points = np.hstack([*directions, np.zeros((len(rows), 1))])
    points += np.random.default_rng(0).normal(0, 1e-4, points.shape)
    if len(rows) < 4:
        return points[:, :2]
    tsne = TSNE(perplexity=min(_PERPLEXITY, (len(rows) - 1) / 3), max_iter=_N_ITERATIONS, random_state=0)
    # On a busy machine its threads wait for each other, and take many times as long as one.
    with threadpool_limits(1):
        return tsne.fit_transform(points)


def make_picture(result: Result, basis: str | None, columns: list[np.ndarray]) -> Picture:
    """Take the embedding that is named, or else a stored UMAP or t-SNE, or else compute one. `adata` is not changed.

    `columns` has the cells' codes in each column whose groups must all be seen.
    """
    cell_names = result.data.obs_names
    basis = basis or _stored_basis(result)
    if not basis:
        rows = _subsample(cell_names, np.arange(len(cell_names)), columns, MAX_COMPUTED)
        return Picture(rows, _computed(result, rows), "t-SNE", is_computed=True)
    positions = read_positions(result, basis)
    rows = np.flatnonzero(np.isfinite(positions).all(axis=1))
    if not len(rows):
        raise ValueError(f'No cell has a position in "{basis}". Compute it again, or choose another `basis`.')
    rows = _subsample(cell_names, rows, columns, MAX_STORED)
    modality, name = result.data.split_key(basis)
    title = _TITLES.get(name.removeprefix("X_"), name)
    return Picture(rows, positions[rows], f"{title} of {modality}" if modality else title)
