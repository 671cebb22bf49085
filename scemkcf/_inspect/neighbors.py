"""Which stored embedding or graph the user's own work points to."""

import re
from collections.abc import Mapping
from typing import Any

from .._model.names import PCA_KEY, PCA_LOADINGS
from .._read.container import Container
from .._read.notes import Notes

# As scanpy names a PCA by default and under its next defaults, and as converters from R do.
_PCA_KEYS = (PCA_KEY, "pca", "PCA", "X_PCA")
_LSI = re.compile("(X_)?(lsi|spectral|iterativelsi)", re.IGNORECASE)
_CORRECTIONS = re.compile(
    "harmony|scvi|scanvi|totalvi|multivi|scanorama|mnn|combat|integrated|corrected", re.IGNORECASE
)
# A picture of the cells, or their place in the tissue, is nothing to cluster by default.
_PICTURES = re.compile("umap|tsne|t_sne|mde|draw_graph|phate|diffmap|spatial", re.IGNORECASE)


def _looks_corrected(rep: str) -> bool:
    """Tell by its name an embedding that a batch correction made."""
    return bool(_CORRECTIONS.search(rep)) and not _PICTURES.search(rep)


def pca_key(adata: Container) -> str | None:
    """Give the key of the user's PCA."""
    return next((key for key in _PCA_KEYS if key in adata.obsm), None)


def pca_loadings(adata: Container, key: str) -> Any:
    """Give that PCA's loadings, if they were kept."""
    return adata.varm.get(key, adata.varm.get(PCA_LOADINGS))


def lsi_key(adata: Container) -> str | None:
    """Give the key of the user's embedding of peaks."""
    return next((key for key in adata.obsm if _LSI.fullmatch(key)), None)


def neighbors_rep(params: Mapping[str, Any]) -> str | None:
    """Give the embedding that a graph was made from, unless that is the default or a mere picture."""
    rep = params.get("use_rep")
    return rep if isinstance(rep, str) and rep not in ("X", *_PCA_KEYS) and not _PICTURES.search(rep) else None


def _graphs(data: Container) -> dict[str, Mapping[str, Any]]:
    """Give the entries of the user's graphs by key. If scanpy's default one is there, it alone counts."""
    entries = {
        key: entry
        for key, entry in data.uns.items()
        if isinstance(entry, Mapping) and isinstance(entry.get("params"), Mapping) and "format_version" not in entry
        if key == "neighbors" or "connectivities_key" in entry
    }
    return {"neighbors": entries["neighbors"]} if "neighbors" in entries else entries


def balanced_graph(data: Container) -> str | None:
    """Give the key in `obsp` of the graph that BBKNN left, which is the only place that holds its correction."""
    for entry in _graphs(data).values():
        key = str(entry.get("connectivities_key", "connectivities"))
        if "bbknn" in entry["params"] and key in data.obsp:
            return key
    return None


def pointed_to(data: Container, notes: Notes) -> str | None:
    """Give the embedding, other than the PCA, that the user's neighbours were made from."""
    reps = list(dict.fromkeys(filter(None, (neighbors_rep(entry["params"]) for entry in _graphs(data).values()))))
    if len(reps) == 1 and reps[0] in data.obsm:
        return reps[0]
    if reps:
        why = "your neighbours were made from it, but it is gone" if len(reps) == 1 else "each has a graph of yours"
        notes.leave_out(", ".join(f'`obsm["{rep}"]`' for rep in reps), why, "Name what to cluster in `use_rep`.")
    return None


def warn_of_unused_corrections(data: Container, notes: Notes) -> None:
    """Point out corrected embeddings that nothing says are the ones to use."""
    if found := [key for key in data.obsm if _looks_corrected(key) and data.obsm[key].shape[-1] > 3]:
        names = " or ".join(f'`obsm["{key}"]`' for key in found)
        notes.leave_out(names, "no graph of yours was made from it")
        notes.warn(f"{names} looks batch-corrected but is not used. To use it, name it in `use_rep`.")
