"""Which stored embedding or graph the user's own work points to."""

import re
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..._format.slots import PCA_KEY, PCA_LOADINGS, PCA_MARK, PCA_NOTES
from ..._matrix.blocks import is_lazy, leading_columns, numeric, read_embedding
from ..._matrix.fingerprint import matches
from ..._matrix.rows import Matrix
from ..arguments.container import Container, in_memory
from ..findings import Notes
from ..recipe import Fingerprint
from .agreement import genes_of_plain_pca

# As scanpy names a PCA by default and under its next defaults, and as converters from R do.
_PCA_KEYS = (PCA_KEY, "pca", "PCA", "X_PCA")
_LSI = re.compile("(X_)?(lsi|spectral|iterativelsi)", re.IGNORECASE)
_CORRECTIONS = re.compile(
    "harmony|scvi|scanvi|totalvi|multivi|scanorama|mnn|combat|integrated|corrected", re.IGNORECASE
)
# A picture of the cells, or their place in the tissue, is nothing to cluster by default.
_PICTURES = re.compile("umap|tsne|t_sne|mde|draw_graph|phate|diffmap|spatial", re.IGNORECASE)
PICTURE_COLUMNS = 3


def pca_key(adata: Container, *, skip_ours: bool = False) -> str | None:
    """Give the key of the PCA."""
    keys = _PCA_KEYS[1:] if skip_ours and _has_our_pca(adata) else _PCA_KEYS
    return next((key for key in keys if key in adata.obsm), None)


def _has_our_pca(adata: Container) -> bool:
    """Detect an `X_pca` that one of our runs wrote, and that nobody has changed since."""
    notes = adata.uns.get(PCA_NOTES)
    mark = in_memory(notes.get(PCA_MARK, {})) if isinstance(notes, Mapping) else {}
    if set(mark) != set(Fingerprint.__annotations__) or PCA_KEY not in adata.obsm:
        return False
    fingerprint, scores = Fingerprint(**mark), adata.obsm[PCA_KEY]
    if scores.shape[1:] != (width := fingerprint.shape[1],) or isinstance(scores, pd.DataFrame):
        return False
    return bool(matches(fingerprint, Matrix.of(scores, PCA_KEY), adata.obs_names, np.arange(width)))


def probe_of_embedding(adata: Container, key: str) -> np.ndarray:
    """Read an embedding at the rows of the matrix's probe."""
    name = f'`obsm["{key}"]`'
    scores = leading_columns(adata.obsm[key], name, None)
    return read_embedding(Matrix.of(scores if is_lazy(scores) else numeric(scores, name), name).subsample, name)


def pca_loadings(adata: Container, key: str) -> Any:
    """Give that PCA's loadings, if they were kept."""
    return adata.varm.get(key, adata.varm.get(PCA_LOADINGS))


def lsi_key(adata: Container) -> str | None:
    """Give the key of the user's embedding of peaks."""
    return next((key for key in adata.obsm if _LSI.fullmatch(key)), None)


def _neighbors_rep(params: Mapping[str, Any]) -> str | None:
    """Give the embedding that a graph was made from, unless that is the default or a mere picture."""
    rep = params.get("use_rep")
    return rep if isinstance(rep, str) and rep not in ("X", *_PCA_KEYS) and not _PICTURES.search(rep) else None


def _graph_entries(data: Container) -> dict[str, Mapping[str, Any]]:
    """Give the entries of the user's graphs by key. If scanpy's default one is there, it alone counts."""
    entries = {
        key: entry
        for key, entry in data.uns.items()
        if isinstance(entry, Mapping) and isinstance(entry.get("params"), Mapping) and "format_version" not in entry
        if key == "neighbors" or "connectivities_key" in entry
    }
    return {"neighbors": entries["neighbors"]} if "neighbors" in entries else entries


def _bbknn_graph(data: Container) -> str | None:
    """Give the key in `obsp` of the graph that BBKNN left, which is the only place that holds its correction."""
    for entry in _graph_entries(data).values():
        key = str(entry.get("connectivities_key", "connectivities"))
        if "bbknn" in entry["params"] and key in data.obsp:
            return key
    return None


def rep_of_neighbors(data: Container, notes: Notes) -> str | None:
    """Give the embedding, other than the PCA, that the user's neighbours were made from."""
    reps = list(
        dict.fromkeys(filter(None, (_neighbors_rep(entry["params"]) for entry in _graph_entries(data).values())))
    )
    if len(reps) == 1 and reps[0] in data.obsm:
        return reps[0]
    if reps:
        why = "your neighbours were made from it, but it is gone" if len(reps) == 1 else "each has a graph of yours"
        notes.leave_out(", ".join(f'`obsm["{rep}"]`' for rep in reps), why, "Name what to cluster in `use_rep`.")
    return None


def warn_of_unused_corrections(data: Container, notes: Notes, ours: Collection[str]) -> None:
    """Point out corrected embeddings that nothing says are the ones to use."""
    named = [key for key in data.obsm if key not in ours and _CORRECTIONS.search(key) and not _PICTURES.search(key)]
    if found := [key for key in named if data.obsm[key].shape[-1] > PICTURE_COLUMNS]:
        names = " or ".join(f'`obsm["{key}"]`' for key in found)
        notes.leave_out(names, "no graph of yours was made from it")
        notes.warn(f"{names} looks batch-corrected but is not used. To use it, name it in `use_rep`.")


def warn_if_our_pca_is_stale(adata: Container, notes: Notes) -> None:
    """Warn when the user names an `X_pca` of ours that `X` no longer gives."""
    if not _has_our_pca(adata) or adata.X is None or (loadings := pca_loadings(adata, PCA_KEY)) is None:
        return
    if genes_of_plain_pca(loadings, [(Matrix.of(adata.X, "`X`"), probe_of_embedding(adata, PCA_KEY))]) is None:
        notes.warn(
            f'`obsm["{PCA_KEY}"]` is from an earlier run, and `X` or its genes have changed since. It is used as '
            "you asked. To have it made again, leave out `use_rep`."
        )


def reps_beside_graphs(data: Container, graphs: list[Mapping[str, Any]], notes: Notes) -> list[str] | None:
    """Choose the `use_rep` to go with the user's graphs, given their `params`, so that no correction is undone."""
    if any("bbknn" in params for params in graphs):
        notes.leave_out("the embeddings", "they still hold the batch effect that BBKNN removed")
        return []
    if data.is_mudata:
        return None
    if reps := list(filter(None, map(_neighbors_rep, graphs))):
        return [rep for rep in reps if rep in data.obsm]
    return None if pca_key(data) or data.X is not None else []


def default_graph(data: Container, notes: Notes, *, is_batched: bool, wants_embeddings: bool) -> str | None:
    """Take BBKNN's graph, as Leiden would, unless the arguments ask for embeddings."""
    for name, adata in data.modalities.items():
        if not is_batched and (key := _bbknn_graph(adata)):
            remedy = "To correct the embeddings, pass `batch_key`."
            notes.of(name).leave_out(f'BBKNN\'s graph `obsp["{key}"]`', "it covers one modality", remedy)
    if (key := _bbknn_graph(data)) is None or not (is_batched or wants_embeddings):
        return key
    remedy = "" if is_batched else "They hold the batch effect that it removed, so pass `batch_key` too."
    notes.leave_out(f'BBKNN\'s graph `obsp["{key}"]`', "the arguments ask for embeddings", remedy)
    return None
