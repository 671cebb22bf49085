"""Which stored embedding or graph the user's own work points to."""

import re
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..._format import schema
from ..._format.slots import PCA_KEY, PCA_LOADINGS, PCA_MARK, PCA_NOTES
from ..._matrix.blocks import as_dask, dense, is_lazy, leading_columns, numeric, read_embedding
from ..._matrix.fingerprint import Fingerprint
from ..._matrix.rows import Matrix
from ..arguments.container import Container, in_memory
from ..findings import Finding, about, left_out, warning
from .agreement import genes_of_plain_pca

# As scanpy names a PCA by default and under its next defaults, and as converters from R do.
_PCA_KEYS = (PCA_KEY, "pca", "PCA", "X_PCA")
_LSI = re.compile("(X_)?(lsi|spectral|iterativelsi)", re.IGNORECASE)
_CORRECTIONS = re.compile(
    "harmony|scvi|scanvi|totalvi|multivi|scanorama|mnn|combat|integrated|corrected", re.IGNORECASE
)
# A picture of the cells, or their place in the tissue, is named like this and has no more than so many columns.
_PICTURES = re.compile("umap|tsne|t_sne|mde|draw_graph|phate|diffmap|spatial", re.IGNORECASE)
PICTURE_COLUMNS = 3
# scanpy's diffusion map is wider, but is made from an earlier graph, to smooth it.
_DIFFUSION_MAP = "X_diffmap"


def _pca_mark(adata: Container) -> Any:
    notes = adata.uns.get(PCA_NOTES)
    return in_memory(notes.get(PCA_MARK)) if isinstance(notes, Mapping) else None


def _mark_faults(mark: Any) -> list[str]:
    return schema.faults(mark, schema.FINGERPRINT, f'uns["{PCA_NOTES}"]["{PCA_MARK}"]')


def _has_our_pca(adata: Container) -> bool:
    """Detect an `X_pca` that one of our runs wrote, and that nobody has changed since."""
    mark = _pca_mark(adata)
    if _mark_faults(mark) or PCA_KEY not in adata.obsm:
        return False
    fingerprint = Fingerprint.from_entry(mark)
    scores = adata.obsm[PCA_KEY]
    width = fingerprint.shape[1]
    if scores.shape[1:] != (width,) or isinstance(scores, pd.DataFrame):
        return False
    return bool(fingerprint.matches(Matrix.of(scores, PCA_KEY), adata.obs_names, np.arange(width)))


def unreadable_mark_warning(adata: Container) -> list[Finding]:
    """Warn if the mark by which we know our own `X_pca` is there, but cannot be read."""
    mark = _pca_mark(adata)
    if mark is None or PCA_KEY not in adata.obsm or not (faults := _mark_faults(mark)):
        return []
    return warning(
        f'{faults[0]}, so `obsm["{PCA_KEY}"]` is taken for your own, and not for an earlier run\'s. '
        "Delete the PCA to have it made again."
    )


def stale_pca_warning(adata: Container) -> list[Finding]:
    """Warn of an `X_pca` of ours that `X` no longer gives, for a user who names it."""
    loadings = pca_loadings(adata, PCA_KEY)
    if not _has_our_pca(adata) or adata.X is None or loadings is None:
        return []
    if genes_of_plain_pca(loadings, [(Matrix.of(adata.X, "`X`"), subsample_of_embedding(adata, PCA_KEY))]) is not None:
        return []
    return warning(
        f'`obsm["{PCA_KEY}"]` is from an earlier run, and `X` or its genes have changed since. It is used as '
        "you asked. To have it made again, leave out `use_rep`."
    )


def pca_key(adata: Container, *, skip_ours: bool = False) -> str | None:
    """Give the key in `obsm` of the PCA, if there is one."""
    keys = _PCA_KEYS[1:] if skip_ours and _has_our_pca(adata) else _PCA_KEYS
    return next((key for key in keys if key in adata.obsm), None)


def pca_loadings(adata: Container, key: str) -> Any:
    """Give the loadings of the PCA with this key, if they were kept."""
    return adata.varm.get(key, adata.varm.get(PCA_LOADINGS))


def lsi_key(adata: Container) -> str | None:
    """Give the key of the user's embedding of peaks."""
    return next((key for key in adata.obsm if _LSI.fullmatch(key)), None)


def subsample_of_table(table: Any, name: str) -> np.ndarray:
    """Read a table of `obsm` at the rows of the matrix's subsample."""
    if hasattr(table, "__dask_graph__"):
        table = as_dask(table)
    elif not (is_lazy(table) or isinstance(table, np.ndarray)):
        table = numeric(table, name)
    matrix = Matrix.of(table, name)
    return read_embedding(dense(matrix.take(matrix.subsample_rows)), name)


def subsample_of_embedding(adata: Container, key: str) -> np.ndarray:
    """Read all columns of `obsm[key]` at the rows of the matrix's subsample."""
    name = f'`obsm["{key}"]`'
    return subsample_of_table(leading_columns(adata.obsm[key], name, None), name)


def _is_picture(data: Container, key: str) -> bool:
    """Detect coordinates that were made to be looked at. A name alone does not make a wide embedding one."""
    is_wide = key in data.obsm and data.obsm[key].shape[-1] > PICTURE_COLUMNS
    return key == _DIFFUSION_MAP or (bool(_PICTURES.search(key)) and not is_wide)


def _neighbors_reps(data: Container, graph_params: list[Mapping[str, Any]]) -> list[str]:
    """Give the embeddings that graphs were made from, other than the PCA, `X` and pictures."""
    reps = [params.get("use_rep") for params in graph_params]
    named = [rep for rep in reps if isinstance(rep, str) and rep not in ("X", *_PCA_KEYS)]
    return [rep for rep in dict.fromkeys(named) if not _is_picture(data, rep)]


def _graph_entries(data: Container) -> list[Mapping[str, Any]]:
    """Give the entries in `uns` of the user's graphs. If scanpy's default one is there, it alone counts."""
    entries = {}
    for key, entry in data.uns.items():
        is_users = isinstance(entry, Mapping) and "format_version" not in entry
        if (
            is_users
            and isinstance(entry.get("params"), Mapping)
            and (key == "neighbors" or "connectivities_key" in entry)
        ):
            entries[key] = entry
    return [entries["neighbors"]] if "neighbors" in entries else list(entries.values())


def _bbknn_graph(data: Container) -> str | None:
    """Give the key in `obsp` of the graph that BBKNN left, which is the only place that holds its correction."""
    for entry in _graph_entries(data):
        key = str(entry.get("connectivities_key", "connectivities"))
        if "bbknn" in entry["params"] and key in data.obsp:
            return key
    return None


def rep_of_neighbors(data: Container) -> tuple[str | None, list[Finding]]:
    """Give the embedding, other than the PCA, that the user's neighbours were made from."""
    reps = _neighbors_reps(data, [entry["params"] for entry in _graph_entries(data)])
    if not reps:
        return None, []
    if len(reps) == 1 and reps[0] in data.obsm:
        return reps[0], []
    why = "your neighbours were made from it, but it is gone" if len(reps) == 1 else "each has a graph of yours"
    return None, left_out(", ".join(f'`obsm["{rep}"]`' for rep in reps), why, "Name what to cluster in `use_rep`.")


def unused_corrections_warning(data: Container, our_keys: Collection[str]) -> list[Finding]:
    """Point out batch-corrected embeddings that nothing says are the ones to use."""
    corrected = [key for key in data.obsm if key not in our_keys and _CORRECTIONS.search(key)]
    wide = [key for key in corrected if data.obsm[key].shape[-1] > PICTURE_COLUMNS]
    if not wide:
        return []
    names = " or ".join(f'`obsm["{key}"]`' for key in wide)
    findings = left_out(names, "no graph of yours was made from it")
    return findings + warning(f"{names} looks batch-corrected but is not used. To use it, name it in `use_rep`.")


def reps_beside_graphs(
    data: Container, graph_params: list[Mapping[str, Any]]
) -> tuple[list[str] | None, list[Finding]]:
    """Choose the `use_rep` to go with the user's graphs, so that no correction is undone. None is the default."""
    if any("bbknn" in params for params in graph_params):
        return [], left_out("the embeddings", "they still hold the batch effect that BBKNN removed")
    if data.is_mudata:
        return None, []
    if reps := _neighbors_reps(data, graph_params):
        return [rep for rep in reps if rep in data.obsm], []
    has_default = pca_key(data) or data.X is not None
    return None if has_default else [], []


def default_graph(data: Container, *, is_batched: bool, wants_embeddings: bool) -> tuple[str | None, list[Finding]]:
    """Take BBKNN's graph, as Leiden would, unless the arguments ask for embeddings."""
    findings = []
    for name, adata in data.modalities.items():
        if not is_batched and (key := _bbknn_graph(adata)):
            remedy = "To correct the embeddings, pass `batch_key`."
            findings += about(name, left_out(f'BBKNN\'s graph `obsp["{key}"]`', "it covers one modality", remedy))
    key = _bbknn_graph(data)
    if key is None or not (is_batched or wants_embeddings):
        return key, findings
    remedy = "" if is_batched else "They hold the batch effect that it removed, so pass `batch_key` too."
    return None, findings + left_out(f'BBKNN\'s graph `obsp["{key}"]`', "the arguments ask for embeddings", remedy)
