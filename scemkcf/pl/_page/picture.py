"""Chooses the cells that the page draws, and their places."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse
from threadpoolctl import threadpool_limits

from ..._core.compute.arrays import unit_rows
from ..._core.compute.products import neighbor_means
from ..._core.compute.workers import SERIAL
from ..._diagnostics.subsampling import Draw
from ..._format.slots import Slots
from ..._matrix.blocks import dense, numeric
from ..._result.embeddings import run_embeddings
from ..._result.positions import read_positions
from ..._result.result import Result

# The most cells that are drawn: from a stored embedding, and from one that has to be computed.
MOST_STORED, MOST_COMPUTED = 30_000, 4_000
# Each group is sure of this many cells, or of fewer if the groups would otherwise take over half of all.
_EACH_GROUP = 30
_COLUMNS, _PERPLEXITY, _STEPS = 30, 30, 500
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


def _sample(names: pd.Index, rows: np.ndarray, groupings: list[np.ndarray], most: int) -> np.ndarray:
    """Draw some of these rows evenly, but first a few from every group, so that a rare one is seen."""
    if len(rows) <= most:
        return rows
    each = int(np.clip(most // (2 * sum(int(codes.max()) + 2 for codes in groupings)), 1, _EACH_GROUP))
    sure = np.unique(np.concatenate([Draw(names[rows], codes[rows], each).from_each() for codes in groupings]))
    others = np.random.default_rng(0).permutation(np.setdiff1d(np.arange(len(rows)), sure))
    return rows[np.union1d(sure, others[: max(most - len(sure), 0)])]


def _stored_basis(run: Result) -> str | None:
    holders = {"": run.data} | {f"{name}:": one for name, one in run.data.modalities.items()}
    return next((owner + name for name in _TITLES for owner, one in holders.items() if f"X_{name}" in one.obsm), None)


def _from_embeddings(run: Result, rows: np.ndarray) -> list[np.ndarray]:
    """Give the cells' directions in each embedding that the run clustered, scaled by its weight."""
    weights, parts = run.entry["kernels"].groupby("rep", observed=True)["weight"].sum(), []
    for rep, (matrix, places) in run_embeddings(run.data, run).items():
        own = rows if places is None else places[rows]
        wanted, order = np.unique(own[own >= 0], return_inverse=True)
        if len(wanted):
            values = np.nan_to_num(dense(matrix.take(wanted)).astype(np.float64))[order]
            values -= values.mean(axis=0)
            values = values[:, np.argsort(-np.abs(values).mean(axis=0), kind="stable")[:_COLUMNS]]
            values /= np.abs(values).max() or 1
            part = np.zeros((len(rows), values.shape[1] + 1))
            # The further column keeps apart what lies on one ray from the centre.
            part[own >= 0] = unit_rows(np.column_stack([values, np.full(len(values), values.std() or 1)]))
            parts.append(part * np.sqrt(weights.get(rep, 1)))
    return parts


def _computed(run: Result, rows: np.ndarray) -> np.ndarray:
    """Lay the cells out by t-SNE, which unlike UMAP has nothing to compile first."""
    from sklearn.manifold import TSNE

    if not (parts := _from_embeddings(run, rows)):
        if (key := Slots(run.key).connectivities) not in run.data.obsp:
            raise KeyError("The run's embeddings and graph have been removed. Compute a UMAP, or pass `basis`.")
        graph = sparse.csr_matrix(numeric(run.data.obsp[key], f'`obsp["{key}"]`'), dtype=np.float32)
        probes = np.random.default_rng(0).normal(size=(graph.shape[0], _COLUMNS))
        parts = [unit_rows(neighbor_means(graph, probes, _SPREADING_STEPS, SERIAL)[rows])]
    # A trace of noise parts cells that are equal, and gives a single column a second.
    points = np.hstack([*parts, np.zeros((len(rows), 1))])
    points += np.random.default_rng(0).normal(0, 1e-4, points.shape)
    if len(rows) < 4:
        return points[:, :2]
    tsne = TSNE(perplexity=min(_PERPLEXITY, (len(rows) - 1) / 3), max_iter=_STEPS, random_state=0)
    # On a busy machine its threads wait for each other, and take many times as long as one.
    with threadpool_limits(1):
        return tsne.fit_transform(points)


def make_picture(run: Result, basis: str | None, groupings: list[np.ndarray]) -> Picture:
    """Take the embedding that is named, or else a stored UMAP or t-SNE, or else compute one. `adata` is not changed."""
    names = run.data.obs_names
    if basis := basis or _stored_basis(run):
        positions = read_positions(run, basis)
        if not len(rows := np.flatnonzero(np.isfinite(positions).all(axis=1))):
            raise ValueError(f'No cell has a position in "{basis}". Compute it again, or choose another `basis`.')
        rows, (owner, name) = _sample(names, rows, groupings, MOST_STORED), run.data.split_key(basis)
        title = _TITLES.get(name.removeprefix("X_"), name) + f" of {owner}" * bool(owner)
        return Picture(rows, positions[rows], title)
    rows = _sample(names, np.arange(len(names)), groupings, MOST_COMPUTED)
    return Picture(rows, _computed(run, rows), "t-SNE", is_computed=True)
