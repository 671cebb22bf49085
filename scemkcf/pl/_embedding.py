"""The cells on a UMAP or another embedding, for `pl.summary`."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._model.tree import NO_NODE
from .._store.runs import StoredRun
from ._axes import as_typed, describe
from ._colors import FAINT

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def read_positions(run: StoredRun, basis: str) -> np.ndarray:
    """Read the first two columns of an embedding. Cells that its modality lacks get NaN."""
    data = run.data
    modality, name = data.split_key(str(basis))
    holder = data if modality is None else data.modalities[modality]
    key = next((key for key in (name, f"X_{name}") if key in holder.obsm), None)
    if key is None:
        tool = "muon.tl.umap(mdata" if data.is_mudata else "sc.tl.umap(adata"
        other = 'an `obsm` key, or a modality and its key as in "rna:umap"' if data.is_mudata else "an `obsm` key"
        raise KeyError(
            f'There is no embedding "{basis}" to draw the cells on. Run `{tool}, neighbors_key="{run.key}")`, '
            f"or set `basis` to {other}."
        )
    positions = np.asarray(holder.obsm[key])
    if positions.ndim != 2 or positions.shape[1] < 2:
        raise ValueError(f'`obsm["{key}"]` is not a dense array of at least 2 columns. Choose another `basis`.')
    table = pd.DataFrame(positions[:, :2].astype(float), holder.obs_names)
    return (table if holder.obs_names.equals(data.obs_names) else table.reindex(data.obs_names)).to_numpy()


def draw_clusters(run: StoredRun, positions: np.ndarray, ax: "Axes") -> None:
    """Colour the cells by cluster, and write each cluster's name on it."""
    from matplotlib.colors import to_rgba_array
    from matplotlib.patheffects import withStroke

    slots = run.names(run.counts[0])
    labels, colors = run.labels(slots)
    count = labels[run.tree.cell_leaves != NO_NODE].dropna().unique().size
    _scatter(ax, positions, c=to_rgba_array([*colors, FAINT])[labels.codes])
    centres = pd.DataFrame(positions).groupby(labels, observed=True).median().dropna()
    size, outline = 10 if len(centres) <= 20 else 7, [withStroke(linewidth=2, foreground="white")]
    for name, (x, y) in centres.iterrows():
        tag = ax.text(x, y, str(name), color="black", size=size, weight="bold", ha="center", va="center")
        tag.set(path_effects=outline, **as_typed(str(name)))
    describe(ax, f"{slots.key}: {count} {'sub' if run.is_restricted else ''}cluster{'' if count == 1 else 's'}")


def draw_confidence(confidence: np.ndarray, positions: np.ndarray, ax: "Axes") -> None:
    """Colour the cells by confidence, with the doubtful ones on top."""
    order = np.argsort(-confidence, kind="stable")
    points = _scatter(ax, positions[order], c=confidence[order], cmap="viridis", vmin=0, vmax=1)
    ax.figure.colorbar(points, cax=ax.inset_axes((1.02, 0.2, 0.03, 0.6))).ax.tick_params(labelsize=9)
    describe(ax, "Confidence")


def _scatter(ax: "Axes", positions: np.ndarray, **colors: Any) -> Any:
    ax.set(xticks=[], yticks=[])
    ax.spines[:].set(visible=True, color=FAINT)
    size = np.clip(15_000 / max(len(positions), 1), 0.3, 30)
    return ax.scatter(positions[:, 0], positions[:, 1], s=size, linewidths=0, rasterized=True, **colors)
